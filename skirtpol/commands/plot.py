"""`skirtpol plot`: a picture of one instrument's file, or of the dust's temperatures."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from skirtpol.errors import ModelError

if TYPE_CHECKING:
    from collections.abc import Iterable

    from matplotlib.figure import Figure

    from skirtpol.results import Image, InstrumentResult, Result

MAPS = {"brightness": "I", "degree": "polarization_degree", "polarized": "polarized_intensity"}
FORMATS = ("png", "pdf", "svg", "jpg", "jpeg", "eps")
MAP_OPTIONS = ("wavelength", "band", "fwhm", "segments", "turned", "streamlines", "axis_unit", "sky")
CUT_OPTIONS = ("plane", "population", "field")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "file",
        metavar="FILE.fits",
        type=Path,
        help="an instrument's file from `skirtpol run`, or dust_temperatures.fits; for --kind inclinations, the folder",
    )
    add("-o", "--output", metavar="FILE.png", type=Path, required=True, help=f"the picture: {', '.join(FORMATS)}")
    kinds = [*MAPS, "stokes", "azimuthal", "sed", "parts", "inclinations", "temperature"]
    add("--kind", choices=kinds, help="default: brightness, or what else the file has: sed or temperature")
    add("--light", choices=["stellar", "thermal"], help="only the light of the sources, or of the dust")
    add("--wavelength", metavar="UM", type=float, help="in micron (default: the first)")
    add("--band", metavar="NAME", help="in the place of --wavelength")
    add("--fwhm", metavar="ARCSEC", type=float, help="first convolve with a Gaussian of this width")
    add("--segments", metavar="N", type=int, help="number of segments along the longer side; 0 for none")
    add("--turned", action="store_true", default=None, help="turn them by 90 degrees, to show a magnetic field")
    add("--streamlines", action="store_true", default=None, help="draw curves in their place")
    add("--axis-unit", metavar="UNIT", help="of length or angle, such as kpc or arcsec")
    add("--sky", action="store_true", default=None, help="axes in offsets of RA and Dec, with a compass")
    add("--plane", choices=["xy", "xz", "yz"], help="of a cut through the temperatures (default: xz)")
    add("--population", metavar="N", type=int, help="whose temperatures are drawn, counted from 0 (the default)")
    add("--field", metavar="WIDTH", help='of that cut, such as "10 au" (default: the whole grid)')


def run(args: argparse.Namespace) -> None:
    from skirtpol.formats.atomic import atomic_write, require_writable
    from skirtpol.results import load

    file_format = args.output.suffix.lower().removeprefix(".")
    if file_format not in FORMATS:
        raise ModelError(f"the name of the picture, {args.output}, must end in one of .{', .'.join(FORMATS)}")
    result = load(args.file)
    if args.kind == "temperature" or (result.temperatures and not len(result) and not args.kind):
        figure = _temperature_figure(result, args)
    elif args.kind == "inclinations":
        figure = _inclination_figure(result, args)
    else:
        figure = _instrument_figure(result, args)
    require_writable(args.output.parent)
    with atomic_write(args.output) as stream:
        figure.savefig(stream, format=file_format, dpi=150, bbox_inches="tight")


def _refuse(args: argparse.Namespace, options: Iterable[str], reason: str) -> None:
    for option in options:
        if getattr(args, option) is not None:
            raise ModelError(f"--{option.replace('_', '-')} {reason}")


def _temperature_figure(result: Result, args: argparse.Namespace) -> Figure:
    import astropy.units as u
    from matplotlib.figure import Figure

    if result.temperatures is None:
        raise ModelError(f"{args.file} has no temperatures: a run whose dust emits has them in dust_temperatures.fits")
    _refuse(args, [*MAP_OPTIONS, "light"], "is for an instrument, and this is a plot of temperatures")
    try:
        field = None if args.field is None else u.Quantity(args.field).to(u.m).to(u.Quantity(args.field).unit)
    except (TypeError, ValueError):
        raise ModelError(f'--field must be a length with its unit, such as "10 au", not {args.field!r}') from None
    figure = Figure(layout="compressed")
    result.temperatures.plot(figure.subplots(), population=args.population or 0, plane=args.plane or "xz", field=field)
    return figure


def _inclination_figure(result: Result, args: argparse.Namespace) -> Figure:
    import astropy.units as u
    from matplotlib.figure import Figure

    _refuse(args, [*MAP_OPTIONS[1:], *CUT_OPTIONS, "light"], "is not for a plot of inclinations")
    wavelength = None if args.wavelength is None else args.wavelength * u.um
    figure = Figure(figsize=(5.5, 5.5), layout="constrained")
    for ax, quantity in zip(figure.subplots(2, sharex=True), ("I", "polarization_degree"), strict=True):
        result.plot_inclinations(ax, quantity=quantity, wavelength=wavelength).label_outer()
    return figure


def _instrument_figure(result: Result, args: argparse.Namespace) -> Figure:
    _refuse(args, CUT_OPTIONS, "is for temperatures, and this is a plot of an instrument")
    if len(result) != 1:
        choice = f"name one of {', '.join(f'{name}.fits' for name in result)}" if len(result) else "it has none"
        raise ModelError(f"{args.file} is not the file of one instrument: {choice}")
    (seen,) = result.values()
    kind = args.kind or ("sed" if seen.instrument.field is None else "brightness")
    if args.light:
        seen = getattr(seen, args.light)
        if not seen.sed.I.value.any():
            raise ModelError(f"{args.file} has no {args.light} light")
    return (_sed_figure if kind in ("sed", "parts") else _map_figure)(seen, kind, args)


def _sed_figure(seen: InstrumentResult, kind: str, args: argparse.Namespace) -> Figure:
    from matplotlib.figure import Figure

    _refuse(args, MAP_OPTIONS, "is for maps, and this is a plot of the SED")
    figure = Figure(figsize=(5.5, 7 if kind == "sed" else 4), layout="constrained")
    if kind == "parts":
        seen.sed.plot_parts(figure.subplots())
    else:
        quantities = ("I", "polarization_degree", "polarization_angle")
        for ax, quantity in zip(figure.subplots(3, sharex=True), quantities, strict=True):
            seen.sed.plot(ax, quantity=quantity).label_outer()
    figure.axes[0].set_title(seen.instrument.name, parse_math=False, usetex=False, fontsize="medium")
    return figure


def _map_figure(seen: InstrumentResult, kind: str, args: argparse.Namespace) -> Figure:
    import astropy.units as u
    from matplotlib.figure import Figure

    from skirtpol.instruments import frame_of
    from skirtpol.results.map_plots import figure_size

    if seen.instrument.field is None:
        raise ModelError(f"{args.file} has no image: use --kind sed")
    wavelength = seen.wavelengths[0] if args.wavelength is None else args.wavelength * u.um
    if args.band is not None:
        _refuse(args, ["wavelength"], "and --band say the same: give one of them")
        pivots = {band.name: band.pivot for band in seen.bands or () if band.name}
        if args.band not in pivots:
            raise ModelError(f"{args.file} has no band {args.band!r}: it has {list(pivots) or 'none with a name'}")
        wavelength = pivots[args.band]
    image: Image = seen.at(wavelength)
    if args.fwhm is not None:
        image = image.convolve(args.fwhm * u.arcsec)
    rows, columns = {"stokes": (2, 2), "azimuthal": (1, 2)}.get(kind, (1, 1))
    figure = Figure(figsize=figure_size(frame_of(seen.instrument), rows, columns), layout="compressed")
    axes = figure.subplots(rows, columns)
    options: dict[str, Any] = {key: getattr(args, key) for key in ("axis_unit", "turned", "streamlines", "sky")}
    if args.segments is not None:
        options["segments"] = args.segments
    if kind in MAPS:
        image.plot(axes, quantity=MAPS[kind], **options)
    else:
        (image.plot_stokes if kind == "stokes" else image.plot_azimuthal)(axes, **options)
    return figure
