"""Maps of Stokes images, with segments for the polarization."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.offsetbox import AnchoredOffsetbox, AuxTransformBox, HPacker, TextArea
from matplotlib.patches import Ellipse
from matplotlib.ticker import ScalarFormatter
from matplotlib.transforms import ScaledTranslation

from skirtpol import _checks
from skirtpol._checks import Floats
from skirtpol.errors import ModelError
from skirtpol.instruments import Frame
from skirtpol.results import colour_scales
from skirtpol.results.apertures import block_sums
from skirtpol.results.convolution import Gaussian, View
from skirtpol.results.drawing import BRIGHTNESSES, SpacedLocator, axes_or_new, drawable, labelled, microns
from skirtpol.results.raster import Raster
from skirtpol.results.stokes import Stokes
from skirtpol.results.streamlines import streamlines

SEGMENTS = 24
MAX_ELONGATION = 12  # a frame that is thinner than this is stretched, and has no segments
BLACK = 0.1  # the lowest part of a logarithmic colour bar, which looks like empty sky
COMPASS_ARM = 20  # in points
OUTLINE = [patheffects.withStroke(linewidth=2.0, foreground="black", alpha=0.6)]


class Framing(NamedTuple):
    """What stands around a map and in its corners: the arguments of `Image.plot`."""

    axis_unit: Any
    colorbar: bool
    sky: bool | None
    beam: bool
    compass: bool | None


class Marks(NamedTuple):
    """How the polarization is drawn: the arguments of `Image.plot`."""

    segments: Any
    significance: float
    scale: float | None
    turned: bool
    streamlines: bool


def draw_map(
    image: Raster, ax: Axes | None, quantity: str, marks: Marks, framing: Framing, style: dict[str, Any]
) -> Axes:
    """The image has one wavelength. See `Image.plot`."""
    view, frame = image._view, image._frame
    values, errors, label = drawable(image, quantity, view.azimuthal)
    stretched = max(frame.field) > MAX_ELONGATION * min(frame.field)
    segments, significance, scale, *switches = marks
    if segments is None:
        usual = quantity == "I" or quantity.endswith("degree") or any(switches)
        segments = SEGMENTS if usual and not stretched and not view.azimuthal else 0
    segments = _checks.integer("segments", segments)
    significance = _checks.number("significance", significance, minimum=0)
    scale = None if scale is None else _checks.number("scale", scale, positive=True)
    if segments:
        view.require_north("a plot with segments")
    sky = view.on_sky if framing.sky is None else framing.sky
    metre = frame.shown(1.0, u.arcsec if sky and framing.axis_unit is None else framing.axis_unit)
    per_metre = metre.value * np.array([-1 if sky else 1, 1])  # right ascension grows to the east
    x, y = (frame.edges(axis)[[0, -1]] * per_metre[axis] for axis in (0, 1))

    unit, flagged = getattr(image, quantity).unit, image.flagged[0]
    style = style | {key: colour_scales.limit(key, style[key], unit) for key in colour_scales.LIMITS if key in style}

    # A ratio means nothing where I is not known.
    is_ratio = quantity.endswith(("degree", "angle")) or quantity == "circular_polarization"
    shown = np.ma.masked_where(flagged if is_ratio else image.mask, values[0])
    options: dict[str, Any] = {
        "origin": "lower",
        "interpolation": "nearest",
        "aspect": "auto" if stretched and not segments else 1,
    }
    options |= {"extent": (*x, *y), **colour_scales.styled(quantity, shown, errors[0], flagged, **style)}
    ax = axes_or_new(ax, figure_size(frame))
    picture = ax.imshow(shown, **options)
    if quantity in BRIGHTNESSES and image.mask.any():  # or no data would look like no light
        grey = np.where(image.mask[..., None], [0.8, 0.8, 0.8, 1.0], 0.0)
        ax.imshow(grey, **{key: options[key] for key in ("origin", "interpolation", "aspect", "extent")})
    names = (r"$\Delta$RA", r"$\Delta$Dec") if sky else ("$x$", "$y$")
    ax.set(xlabel=labelled(names[0], metre.unit), ylabel=labelled(names[1], metre.unit))
    ax.xaxis.set_major_locator(SpacedLocator())
    for axis in ax.xaxis, ax.yaxis:
        if isinstance(formatter := axis.get_major_formatter(), ScalarFormatter):
            formatter.set_powerlimits((-3, 4))
    ax.set_title(f"{view.name}, {microns(image._metres[0])}", parse_math=False, usetex=False, fontsize="medium")
    if framing.colorbar:
        colour_scales.draw_colorbar(ax, picture, label)
    if segments:
        faintest = style.get("vmin") if quantity == "I" else None
        faintest = _black_level(image) if faintest is None else faintest
        _draw_polarization(image, ax, Marks(segments, significance, scale, *switches), faintest, per_metre)
    if framing.beam:
        _draw_beam(ax, view, per_metre)
    if sky if framing.compass is None else framing.compass:
        _draw_compass(ax, "white" if quantity in BRIGHTNESSES else "black")
    return ax


def draw_panels(
    image: Raster, plot: Callable[..., Axes], axes: Any, letters: str, options: dict[str, Any]
) -> list[Axes]:
    """One map for each Stokes parameter. Q and U share their colour scale."""
    if axes is None:
        from matplotlib import pyplot

        rows = len(letters) // 2
        axes = pyplot.subplots(rows, 2, figsize=figure_size(image._frame, rows, 2), layout="compressed")[1]
    panels = list(np.ravel(np.array(axes, dtype=object)))
    if len(panels) != len(letters):
        raise ModelError(f"axes must be {len(letters)} Axes, not {len(panels)}")
    norm = colour_scales.signed_norm(image.stokes.value[1:3], image.stokes_error.value[1:3], True)
    shared = {} if {"norm", "vmin", "vmax"} & set(options) else {"norm": norm}
    for letter, ax in zip(letters, panels, strict=True):
        plot(ax, quantity=letter, **{"segments": 0} | (shared if letter in "QU" else {}) | options)
    for ax in panels[1:]:
        ax.set_title("")
    return panels


def figure_size(frame: Frame, rows: int = 1, columns: int = 1) -> tuple[float, float]:
    """In inches, with room for labels and colour bars."""
    width, height = frame.field
    side = (4.4 if columns == 1 else 3.2) * (1.5 if width > 2 * height else 1)
    inches = (max(side * length / max(width, height), 1.2) for length in (width, height))
    return columns * (next(inches) + 1.9), rows * (next(inches) + 1.0)


def _draw_beam(ax: Axes, view: View, per_metre: Floats) -> None:
    """At half maximum. A PSF is shown as the round Gaussian of its area."""
    if view.beam is None or view.beam.solid_angle is None:
        return
    width = math.sqrt(view.beam.solid_angle * math.log(16) / math.pi) * view.frame.distance
    gaussian = (view.beam.gaussian or Gaussian(width, width)).scaled(per_metre[1])
    angle = math.degrees(gaussian.position_angle) * np.sign(per_metre[0])
    box = AuxTransformBox(ax.transData)
    box.add_artist(
        Ellipse((0, 0), gaussian.minor, gaussian.major, angle=angle, fc="white", ec="black", lw=0.6, gid="beam")
    )
    ax.add_artist(AnchoredOffsetbox("lower right", child=box, pad=0.4, frameon=False))


def _draw_compass(ax: Axes, color: str) -> None:
    outline = [patheffects.withStroke(linewidth=2.0, foreground="black" if color == "white" else "white", alpha=0.6)]
    arrow = {"arrowstyle": "<-", "color": color, "lw": 0.8, "shrinkA": 0, "shrinkB": 0, "path_effects": outline}
    text: dict[str, Any] = {"ha": "center", "va": "center", "color": color, "size": "small", "path_effects": outline}
    corner = ax.transAxes + ScaledTranslation(-10 / 72, -(COMPASS_ARM + 10) / 72, ax.figure.dpi_scale_trans)
    for name, end in ("N", (0, COMPASS_ARM)), ("E", (-COMPASS_ARM, 0)):
        ax.annotate(name, (1, 1), end, corner, "offset points", arrow, **text).set_in_layout(False)


def _black_level(image: Raster) -> float:
    """The I below which its map shows no light."""
    norm = colour_scales.brightness_norm(image.I.value, image.I_error.value, image.flagged)
    bottom, top = norm.vmin or 0.0, norm.vmax or 1.0
    return bottom * (top / bottom) ** BLACK if 0 < 1e3 * bottom < top else 0.0


def _draw_polarization(image: Raster, ax: Axes, marks: Marks, faintest: float, per_metre: Floats) -> None:
    """Each segment shows the summed light of a block, if its mean I is not below `faintest`, and lies on that light."""
    frame = image._frame
    spacing = max(max(frame.field) / marks.segments, *frame.pixel_size)
    nx, ny = (min(n, max(1, round(side / spacing))) for n, side in zip(frame.counts, frame.field, strict=True))
    sums = block_sums(frame, (nx, ny))
    blocks = Stokes(sums.of(image._values, cautious=True), image.unit, image._metres)
    degree, error = blocks.polarization_degree.value[0], blocks.polarization_degree_error.value[0]
    kept = ~blocks.flagged[0] & (degree > marks.significance * error) & (degree > 1e-12)
    lit = (image.I.value[0] >= faintest) & (image.I.value[0] > 0)
    lit_area, *moments = sums.apply(
        lit * np.array([np.ones(frame.shape), *np.meshgrid(frame.centers(0), frame.centers(1))])
    )
    kept &= (blocks.I.value[0] * (nx * ny / frame.pixels) >= faintest) & (lit_area > 0)
    if not kept.any():
        return
    angle, coarse = (
        np.radians(blocks.polarization_angle.value[0] + (90 if marks.turned else 0)),
        frame.rebinned((nx, ny)),
    )
    if marks.streamlines:
        curves = streamlines(np.where(kept, -np.exp(2j * np.nan_to_num(angle)), 0), coarse.pixel_size, spacing)
        corner = np.array([frame.edges(0)[0], frame.edges(1)[0]])
        _draw_lines(ax, [(corner + curve) * per_metre for curve in curves], "streamlines")
        return
    degree, angle = degree[kept], angle[kept]
    scale = marks.scale or float(np.percentile(degree, 98))
    length_per_degree = 0.95 * spacing / scale
    middles = np.column_stack([moment[kept] / lit_area[kept] for moment in moments])
    halves = np.column_stack([-np.sin(angle), np.cos(angle)]) * (degree * length_per_degree / 2)[:, None]  # east is −x
    _draw_lines(ax, list(np.stack([middles - halves, middles + halves], axis=1) * per_metre), "polarization")

    power = 10.0 ** math.floor(math.log10(scale) + 1e-9)
    key = power * max(step for step in (1, 2, 5) if step * power <= scale * 1.000001)
    bar = AuxTransformBox(ax.transData)
    bar.add_artist(
        Line2D([0, key * length_per_degree * per_metre[0]], [0, 0], color="white", lw=1.0, solid_capstyle="butt")
    )
    text = TextArea(f"{100 * key:.3g}%", textprops={"color": "white", "size": "small", "usetex": False})
    box = AnchoredOffsetbox("lower left", child=HPacker(children=[bar, text], align="center", pad=0, sep=4), pad=0.3)
    box.patch.set(facecolor="black", edgecolor="none", alpha=0.75)
    ax.add_artist(box)


def _draw_lines(ax: Axes, lines: list[Floats], name: str) -> None:
    ax.add_collection(
        LineCollection(lines, colors="white", linewidths=1.0, path_effects=OUTLINE, gid=name), autolim=False
    )
