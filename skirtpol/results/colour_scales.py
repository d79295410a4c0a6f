"""The colours of a map, and its colour bar."""

import math
from typing import Any

import astropy.units as u
import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import AsinhNorm, LogNorm, Normalize
from matplotlib.image import AxesImage
from matplotlib.ticker import ScalarFormatter

from skirtpol import _checks
from skirtpol._checks import Floats
from skirtpol.errors import ModelError
from skirtpol.grids.cuts import bar_beside
from skirtpol.results.drawing import BRIGHTNESSES, beside_star, shown_unit

MAX_DECADES = 6  # below the brightest extended light
PALE = 4  # standard errors, up to which a signed colour scale is linear
SIGNED = ("Q", "U", "V", "circular_polarization")
LIMITS = ("vmin", "vmax")


def draw_colorbar(ax: Axes, picture: AxesImage, label: str) -> None:
    bar_axes = bar_beside(ax)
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


def styled(quantity: str, shown: Any, errors: Floats, flagged: Any, **style: Any) -> dict[str, Any]:
    """The caller's style, with a colour map and a scale where it has none."""
    values = shown.compressed()
    norm: Normalize
    if quantity in BRIGHTNESSES:
        cmap, norm = colormaps["inferno"].with_extremes(bad="black"), brightness_norm(shown.data, errors, flagged)
    elif quantity in SIGNED:
        cmap, norm = (
            colormaps["RdBu_r"].with_extremes(bad="0.8"),
            signed_norm(values, errors[~np.ma.getmaskarray(shown)], len(quantity) == 1),
        )
    elif quantity == "polarization_angle":
        cmap, norm = colormaps["twilight"].with_extremes(bad="0.5"), Normalize(-90, 90)
    else:
        top = float(np.percentile(values, 99.5)) if values.size else 0
        cmap, norm = colormaps["viridis"].with_extremes(bad="0.8"), Normalize(0, top or 1)
    if style.get("norm") is None:
        lower, upper = (style.pop(key, None) for key in LIMITS)
        style["norm"] = _limited(norm, lower, upper, quantity in SIGNED)
    return {"cmap": cmap, **style}


def limit(name: str, value: Any, unit: u.UnitBase) -> float | None:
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


def brightness_norm(values: Floats, errors: Floats, flagged: Any) -> Normalize:
    """Logarithmic. A star saturates, also when it is blurred, rather than leaving all else black."""
    lit = values > 0
    if not lit.any():
        return Normalize(0, 1)
    values, errors, trusted = values[lit], errors[lit], ~flagged[lit]
    brightest = np.sort(values[beside_star(values, errors)])[-5:]
    top = min(values.max(), 10 * brightest[0])
    usual = values[trusted] if trusted.mean() > 0.25 else values
    bottom = max(float(np.percentile(usual, 3)), top / 10**MAX_DECADES)
    return LogNorm(min(bottom, top / 10), top)


def signed_norm(values: Floats, errors: Floats, compress: bool) -> Normalize:
    """Symmetric about zero, and so wide that noise stays pale.

    With `compress` it turns logarithmic above the noise, if most values lie far below the largest.
    """
    sizes, errors = np.abs(values[values != 0]), errors[values != 0]
    if not sizes.size:
        return Normalize(-1, 1)
    (typical, top), noise = np.percentile(sizes, [60, 99.8]).tolist(), PALE * float(np.percentile(errors, 90))
    top, linear = max(top, noise) if compress else top, max(typical, noise)
    if not compress or linear > top / 30:
        return Normalize(-top, top)
    return AsinhNorm(max(linear, top / 1e4), -top, top)
