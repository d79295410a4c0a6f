"""`skirtpol plot`: a picture of one instrument's file."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from skirtpol.errors import ModelError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from skirtpol.results import Image, InstrumentResult

MAPS = {"brightness": "I", "degree": "polarization_degree", "polarized": "polarized_intensity"}
FORMATS = ("png", "pdf", "svg", "jpg", "jpeg", "eps")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE.fits", type=Path, help="an instrument's file from `skirtpol run`")
    add("-o", "--output", metavar="FILE.png", type=Path, required=True, help=f"the picture: {', '.join(FORMATS)}")
    kinds = [*MAPS, "stokes", "azimuthal", "sed"]
    add("--kind", choices=kinds, help="default: brightness, or sed for an instrument without an image")
    add("--wavelength", metavar="UM", type=float, help="in micron (default: the first)")
    add("--fwhm", metavar="ARCSEC", type=float, help="first convolve with a Gaussian of this width")
    add("--segments", metavar="N", type=int, help="number of segments along the longer side; 0 for none")
    add("--axis-unit", metavar="UNIT", help="of length or angle, such as kpc or arcsec")


def run(args: argparse.Namespace) -> None:
    from skirtpol.formats.atomic import atomic_write, require_writable
    from skirtpol.results import load

    file_format = args.output.suffix.lower().removeprefix(".")
    if file_format not in FORMATS:
        raise ModelError(f"the name of the picture, {args.output}, must end in one of .{', .'.join(FORMATS)}")
    result = load(args.file)
    if len(result) != 1:
        choice = f"name one of {', '.join(f'{name}.fits' for name in result)}" if len(result) else "it has none"
        raise ModelError(f"{args.file} is not the file of one instrument: {choice}")
    (seen,) = result.values()
    kind = args.kind or ("sed" if seen.instrument.field is None else "brightness")
    figure = _sed_figure(seen, args) if kind == "sed" else _map_figure(seen, kind, args)
    require_writable(args.output.parent)
    with atomic_write(args.output) as stream:
        figure.savefig(stream, format=file_format, dpi=150, bbox_inches="tight")


def _sed_figure(seen: InstrumentResult, args: argparse.Namespace) -> Figure:
    from matplotlib.figure import Figure

    for option in ("wavelength", "fwhm", "segments", "axis_unit"):
        if getattr(args, option) is not None:
            raise ModelError(f"--{option.replace('_', '-')} is for maps, and this is a plot of the SED")
    figure = Figure(figsize=(5.5, 7), layout="constrained")
    axes = figure.subplots(3, sharex=True)
    for ax, quantity in zip(axes, ("I", "polarization_degree", "polarization_angle"), strict=True):
        seen.sed.plot(ax, quantity=quantity).label_outer()
    axes[0].set_title(seen.instrument.name, parse_math=False, usetex=False, fontsize="medium")
    return figure


def _map_figure(seen: InstrumentResult, kind: str, args: argparse.Namespace) -> Figure:
    import astropy.units as u
    from matplotlib.figure import Figure

    from skirtpol.instruments import frame_of
    from skirtpol.results.map_plots import figure_size

    if seen.instrument.field is None:
        raise ModelError(f"{args.file} has no image: use --kind sed")
    image: Image = seen.at(seen.wavelengths[0] if args.wavelength is None else args.wavelength * u.um)
    if args.fwhm is not None:
        image = image.convolve(args.fwhm * u.arcsec)
    rows, columns = {"stokes": (2, 2), "azimuthal": (1, 2)}.get(kind, (1, 1))
    figure = Figure(figsize=figure_size(frame_of(seen.instrument), rows, columns), layout="compressed")
    axes = figure.subplots(rows, columns)
    options: dict[str, Any] = {"axis_unit": args.axis_unit}
    if args.segments is not None:
        options["segments"] = args.segments
    if kind in MAPS:
        image.plot(axes, quantity=MAPS[kind], **options)
    else:
        (image.plot_stokes if kind == "stokes" else image.plot_azimuthal)(axes, **options)
    return figure
