"""Maps of Stokes images, with segments for the polarization."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np
from matplotlib import colormaps, patheffects
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import AsinhNorm, LogNorm, Normalize
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D
from matplotlib.offsetbox import AnchoredOffsetbox, AuxTransformBox, HPacker, TextArea
from matplotlib.ticker import ScalarFormatter
from mpl_toolkits.axes_grid1 import make_axes_locatable

from skirtpol import _checks
from skirtpol._checks import Floats
from skirtpol.errors import ModelError
from skirtpol.instruments import Frame
from skirtpol.results.apertures import block_sums
from skirtpol.results.convolution import View
from skirtpol.results.drawing import axes_or_new, drawable, labelled, microns, shown_unit
from skirtpol.results.pixels import SkyFrame
from skirtpol.results.stokes import Stokes
from skirtpol.results.streamlines import streamlines

SEGMENTS = 24
MAX_DECADES = 6  # below the brightest extended light
MAX_ELONGATION = 12  # a frame that is thinner than this is stretched, and has no segments
SIGNED = ("Q", "U", "V", "circular_polarization")
LIMITS = ("vmin", "vmax")
BRIGHTNESSES = ("I", "polarized_intensity")
OUTLINE = [patheffects.withStroke(linewidth=2.0, foreground="black", alpha=0.6)]


class Marks(NamedTuple):
    """How the polarization is drawn: the arguments of `Image.plot`."""

    segments: Any
    significance: float
    scale: float | None
    turned: bool
    streamlines: bool


def draw_map(
    image: Stokes,
    view: View,
    ax: Axes | None,
    quantity: str,
    marks: Marks,
    axis_unit: Any,
    colorbar: bool,
    style: dict[str, Any],
) -> Axes:
    """The image has one wavelength. See `Image.plot`."""
    values, _, label = drawable(image, quantity, view.azimuthal)
    frame = view.frame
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
    x, y = (frame.shown(frame.edges(axis)[[0, -1]], axis_unit) for axis in (0, 1))

    style = style | {key: _limit(key, style[key], getattr(image, quantity).unit) for key in LIMITS if key in style}

    # A ratio means nothing where I is not known.
    hidden = image.flagged[0] & (quantity.endswith(("degree", "angle")) or quantity == "circular_polarization")
    shown = np.ma.masked_where(hidden, values[0])
    options: dict[str, Any] = {
        "origin": "lower",
        "interpolation": "nearest",
        "aspect": "auto" if stretched and not segments else 1,
    }
    options |= {"extent": (*x.value, *y.value), **_styled(quantity, shown, **style)}
    ax = axes_or_new(ax, figure_size(frame))
    picture = ax.imshow(shown, **options)
    ax.set(xlabel=labelled("$x$", x.unit), ylabel=labelled("$y$", y.unit))
    ax.set_title(f"{view.name}, {microns(image._metres[0])}", parse_math=False, usetex=False, fontsize="medium")
    if colorbar:
        _draw_colorbar(ax, picture, label)
    if segments:
        faintest = style.get("vmin") if quantity == "I" else None
        _draw_polarization(image, frame, ax, Marks(segments, significance, scale, *switches), faintest, axis_unit)
    return ax


def draw_panels(
    image: Stokes, frame: SkyFrame, plot: Callable[..., Axes], axes: Any, letters: str, options: dict[str, Any]
) -> list[Axes]:
    """One map for each Stokes parameter. Q and U share their colour scale."""
    if axes is None:
        from matplotlib import pyplot

        rows = len(letters) // 2
        axes = pyplot.subplots(rows, 2, figsize=figure_size(frame, rows, 2), layout="compressed")[1]
    panels = list(np.ravel(np.array(axes, dtype=object)))
    if len(panels) != len(letters):
        raise ModelError(f"axes must be {len(letters)} Axes, not {len(panels)}")
    shared = {} if {"norm", "vmin", "vmax"} & set(options) else {"norm": _signed_norm(image.stokes.value[1:3], True)}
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


def _draw_colorbar(ax: Axes, picture: AxesImage, label: str) -> None:
    """As tall as the map. A layout engine finds room beside the Axes; without one, the room is taken from them."""
    if ax.figure.get_layout_engine():
        bar_axes = ax.inset_axes((1.02, 0, 0.035, 1))
    else:
        bar_axes = make_axes_locatable(ax).append_axes("right", size="4%", pad=0.06)
        ax.figure.sca(ax)
    bar = ax.figure.colorbar(picture, cax=bar_axes, label=label)
    if isinstance(picture.norm, AsinhNorm):  # its own ticks crowd about zero
        lower, upper = picture.get_clim()
        first, last = (math.floor(math.log10(size)) for size in (10 * picture.norm.linear_width, max(-lower, upper)))
        decades = 10.0 ** np.arange(last, first - 1, -1 - max(0, last - first) // 4)
        ticks = [tick for tick in (*-decades, 0, *decades) if lower <= tick <= upper]
        if len(ticks) > 2:
            bar.set_ticks(ticks)
    elif isinstance(bar.formatter, ScalarFormatter):
        bar.formatter.set_powerlimits((-3, 4))
        bar.formatter.set_useMathText(True)
        bar_axes.yaxis.set_offset_position("left")


def _styled(quantity: str, shown: Any, **style: Any) -> dict[str, Any]:
    """The caller's style, with a colour map and a scale where it has none."""
    values = shown.compressed()
    norm: Normalize
    if quantity in BRIGHTNESSES:
        cmap, norm = colormaps["inferno"].with_extremes(bad="black"), _brightness_norm(values)
    elif quantity in SIGNED:
        cmap, norm = colormaps["RdBu_r"].with_extremes(bad="0.8"), _signed_norm(values, len(quantity) == 1)
    elif quantity == "polarization_angle":
        cmap, norm = colormaps["twilight"].with_extremes(bad="0.5"), Normalize(-90, 90)
    else:
        top = float(np.percentile(values, 99.5)) if values.size else 0
        cmap, norm = colormaps["viridis"].with_extremes(bad="0.8"), Normalize(0, top or 1)
    if style.get("norm") is None:
        lower, upper = (style.pop(key, None) for key in LIMITS)
        style["norm"] = _limited(norm, lower, upper, quantity in SIGNED)
    return {"cmap": cmap, **style}


def _limit(name: str, value: Any, unit: u.UnitBase) -> float | None:
    """A limit of the colour bar, from a quantity or from a number as the bar shows it."""
    if isinstance(value, u.Quantity):
        if not value.unit.is_equivalent(unit):
            raise ModelError(f"{name} must be in a unit like {shown_unit(unit)}, not {value.unit}")
        value = value.to_value(shown_unit(unit))
    return None if value is None else _checks.number(name, value)


def _limited(norm: Normalize, lower: float | None, upper: float | None, signed: bool) -> Normalize:
    bottom, top = norm.vmin or 0.0, norm.vmax or 1.0
    if upper is None:
        upper = -lower if signed and lower and lower < 0 else top
    if lower is None:
        lower = -upper if signed else min(bottom, bottom * upper / top)
    if not lower < upper:
        raise ModelError(f"vmin must be below vmax, not {lower:g} and {upper:g}")
    if isinstance(norm, LogNorm) and lower <= 0:
        return Normalize(lower, upper)
    norm.vmin, norm.vmax = lower, upper
    return norm


def _brightness_norm(values: Floats) -> Normalize:
    """Logarithmic. A star saturates, rather than leaving all else black."""
    lit = np.sort(values[values > 0])
    if not lit.size:
        return Normalize(0, 1)
    top = min(lit[-1], 10 * lit[-min(5, lit.size)])
    bottom = max(float(np.percentile(lit, 3)), top / 10**MAX_DECADES)
    return LogNorm(min(bottom, top / 10), top)


def _signed_norm(values: Floats, compress: bool) -> Normalize:
    """Symmetric about zero. With `compress` it turns logarithmic if most values lie far below the largest."""
    sizes = np.abs(values[values != 0])
    if not sizes.size:
        return Normalize(-1, 1)
    typical, top = np.percentile(sizes, [60, 99.8]).tolist()
    if not compress or typical > top / 30:
        return Normalize(-top, top)
    return AsinhNorm(max(typical, top / 1e4), -top, top)


def _draw_polarization(image: Stokes, frame: SkyFrame, ax: Axes, marks: Marks, faintest: Any, unit: Any) -> None:
    """Each segment shows the summed light of a block of pixels, if their mean I is not below `faintest`."""
    units_per_metre = float(frame.shown(1.0, unit).value)
    spacing = max(max(frame.field) / marks.segments, *frame.pixel_size)
    nx, ny = (min(n, max(1, round(side / spacing))) for n, side in zip(frame.counts, frame.field, strict=True))
    blocks = Stokes(block_sums(frame, (nx, ny)).of(image._values, cautious=True), image.unit, image._metres)
    degree, error = blocks.polarization_degree.value[0], blocks.polarization_degree_error.value[0]
    kept = ~blocks.flagged[0] & (degree > marks.significance * error) & (degree > 1e-12)
    if faintest is not None:
        kept &= blocks.I.value[0] * (nx * ny / math.prod(frame.counts)) >= faintest
    if not kept.any():
        return
    angle, coarse = (
        np.radians(blocks.polarization_angle.value[0] + (90 if marks.turned else 0)),
        frame.rebinned((nx, ny)),
    )
    if marks.streamlines:
        curves = streamlines(np.where(kept, -np.exp(2j * np.nan_to_num(angle)), 0), coarse.pixel_size, spacing)
        corner = np.array([frame.edges(0)[0], frame.edges(1)[0]])
        _draw_lines(ax, [(corner + curve) * units_per_metre for curve in curves], "streamlines")
        return
    degree, angle = degree[kept], angle[kept]
    scale = marks.scale or float(np.percentile(degree, 98))
    length_per_degree = 0.95 * spacing * units_per_metre / scale
    x, y = np.meshgrid(coarse.centers(0), coarse.centers(1))
    middles = np.column_stack([x[kept], y[kept]]) * units_per_metre
    halves = np.column_stack([-np.sin(angle), np.cos(angle)]) * (degree * length_per_degree / 2)[:, None]  # east is −x
    _draw_lines(ax, list(np.stack([middles - halves, middles + halves], axis=1)), "polarization")

    power = 10.0 ** math.floor(math.log10(scale) + 1e-9)
    key = power * max(step for step in (1, 2, 5) if step * power <= scale * 1.000001)
    bar = AuxTransformBox(ax.transData)
    bar.add_artist(Line2D([0, key * length_per_degree], [0, 0], color="white", lw=1.0, solid_capstyle="butt"))
    text = TextArea(f"{100 * key:.3g}%", textprops={"color": "white", "size": "small", "usetex": False})
    box = AnchoredOffsetbox("lower left", child=HPacker(children=[bar, text], align="center", pad=0, sep=4), pad=0.3)
    box.patch.set(facecolor="black", edgecolor="none", alpha=0.75)
    ax.add_artist(box)


def _draw_lines(ax: Axes, lines: list[Floats], name: str) -> None:
    ax.add_collection(
        LineCollection(lines, colors="white", linewidths=1.0, path_effects=OUTLINE, gid=name), autolim=False
    )
