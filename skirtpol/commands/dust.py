"""`skirtpol dust`: the properties of a mixture, as CSV."""

from __future__ import annotations

import argparse
import os
from typing import TYPE_CHECKING

from skirtpol.errors import ModelError, warn

if TYPE_CHECKING:
    from skirtpol.dust import Mixture, OpticalConstants

HEADER = "wavelength_um,kappa_ext_cm2_g,albedo,g,polarization_90"
_MIXTURES = ("mrn", "zubko", "milky_way", "pinte", "electrons")
_GRAIN_OPTIONS = ("size", "sizes", "density", "porosity", "rule")
_TABLE_OPTIONS = ("opacity", "albedo")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "dust",
        metavar="NAME_OR_FILE",
        help=f"{', '.join(_MIXTURES)}; the optical constants silicate, graphite_parallel, graphite_perpendicular; "
        "or a file of optical constants, a dustkappa or dustkapscatmat file, or a table of a Mueller matrix",
    )
    parser.add_argument("--wavelength", metavar="UM", type=float, nargs="+", action="extend", required=True)
    parser.add_argument("--write", metavar="FILE", help="also write a dustkapscatmat file for RADMC-3D")
    parser.add_argument("--overwrite", action="store_true", help="let --write replace a file")

    grains = parser.add_argument_group("grains made from optical constants")
    sizes = grains.add_mutually_exclusive_group()
    sizes.add_argument("--size", metavar="UM", type=float, help="the radius of all grains")
    names = ("MIN_UM", "MAX_UM", "SLOPE")
    sizes.add_argument("--sizes", metavar=names, type=float, nargs=3, help="radii with dn/da ~ a^-SLOPE")
    grains.add_argument("--density", metavar="G_CM3", type=float, help="of the solid (default: the file's)")
    grains.add_argument("--porosity", metavar="P", type=float, help="the empty fraction of a grain's volume")
    grains.add_argument("--rule", choices=("bruggeman", "maxwell-garnett"), help="for porosity (default: bruggeman)")

    table = parser.add_argument_group("a table of a Mueller matrix, which holds no opacities")
    table.add_argument("--opacity", metavar="CM2_G", type=float, help="the extinction per mass")
    table.add_argument("--albedo", metavar="A", type=float)


def run(args: argparse.Namespace) -> None:
    import astropy.units as u

    mixture, unknown = _mixture(args)
    if args.write and unknown:
        raise ModelError(f"--write needs --{' and --'.join(unknown)}, which {args.dust} does not hold")
    wavelengths = args.wavelength * u.um
    if args.write:
        if os.path.lexists(args.write) and not args.overwrite:
            raise ModelError(f"{args.write} exists: use --overwrite to replace it")
        mixture.write_dustkapscatmat(args.write, sorted(set(args.wavelength)) * u.um, overwrite=True)
    properties = mixture.properties(wavelengths)
    if unknown:
        warn(f"{args.dust} holds only a matrix: without --{' and --'.join(unknown)}, nan stands for the unknown")
    missing = [float("nan")] * len(wavelengths)
    extinction = missing if "opacity" in unknown else properties.extinction.value
    albedo = missing if "albedo" in unknown else properties.albedo
    print(HEADER)
    for row in zip(args.wavelength, extinction, albedo, properties.g, properties.polarization_90, strict=True):
        print(",".join(f"{value:.10g}" for value in row))


def _mixture(args: argparse.Namespace) -> tuple[Mixture, list[str]]:
    """The mixture that the arguments describe, and the options whose values had to be made up for it."""
    import astropy.units as u

    from skirtpol import dust
    from skirtpol.dust.library import MATERIALS
    from skirtpol.formats.dust_kinds import dust_file_kind

    name = args.dust.lower()
    if name in _MIXTURES:
        _allow_only(args, (), "a built-in mixture")
        return getattr(dust, name)(), []
    if name in MATERIALS:
        return _grains(args, dust.material(name)), []
    if not os.path.exists(args.dust):
        raise ModelError(f"{args.dust} is neither a file nor one of {', '.join(_MIXTURES + MATERIALS)}")
    kind = dust_file_kind(args.dust)
    if kind == "constants":
        return _grains(args, dust.read_optical_constants(args.dust)), []
    if kind == "mueller":
        _allow_only(args, _TABLE_OPTIONS, "a table of a Mueller matrix")
        unknown = [option for option in _TABLE_OPTIONS if getattr(args, option) is None]
        opacity, albedo = (1.0 if option in unknown else getattr(args, option) for option in _TABLE_OPTIONS)
        return dust.read_mueller_table(args.dust, opacity=opacity * u.cm**2 / u.g, albedo=albedo), unknown
    _allow_only(args, (), f"a {kind} file")
    return (dust.read_dustkappa if kind == "dustkappa" else dust.read_dustkapscatmat)(args.dust), []


def _grains(args: argparse.Namespace, constants: OpticalConstants) -> Mixture:
    from dataclasses import replace

    import astropy.units as u

    from skirtpol import _checks, dust

    _allow_only(args, _GRAIN_OPTIONS, "optical constants")
    if args.size is None and args.sizes is None:
        raise ModelError(f"{args.dust} holds optical constants: give the grains a radius with --size or --sizes")
    if args.density is not None:
        constants = replace(constants, density=_checks.number("--density", args.density, positive=True) * u.g / u.cm**3)
    if constants.density is None:
        raise ModelError(f"{args.dust} holds no density: give one with --density")
    if args.size is not None:
        sizes = _checks.number("--size", args.size, positive=True) * u.um
    else:
        sizes = dust.PowerLaw(args.sizes[0] * u.um, args.sizes[1] * u.um, slope=args.sizes[2])
    if args.porosity is None:
        return dust.Spheres(constants, sizes)
    return dust.Spheres(dust.Composite([constants], porosity=args.porosity, rule=args.rule or "bruggeman"), sizes)


def _allow_only(args: argparse.Namespace, allowed: tuple[str, ...], kind: str) -> None:
    for option in _GRAIN_OPTIONS + _TABLE_OPTIONS:
        if option not in allowed and getattr(args, option) is not None:
            raise ModelError(f"--{option} does not apply to {args.dust}, which is {kind}")
