"""Plots of spectra and profiles."""

from collections.abc import Mapping
from typing import Any

import astropy.units as u
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from skirtpol import _checks
from skirtpol._checks import Floats
from skirtpol.results.drawing import BRIGHTNESSES, SpacedLocator, axes_or_new, beside_star, drawable, labelled, microns
from skirtpol.results.stokes import Flag, Stokes

PROFILE_DEPTH = 1e3  # below the median, which leaves out the wings of a beam
PART_STYLES: dict[str, dict[str, Any]] = {
    "total": {"color": "black", "linewidth": 2},
    "stellar, direct": {"color": "tab:blue"},
    "stellar, scattered": {"color": "tab:blue", "linestyle": "--"},
    "thermal, direct": {"color": "tab:red"},
    "thermal, scattered": {"color": "tab:red", "linestyle": "--"},
}


def draw_spectrum(spectrum: Stokes, ax: Axes | None, quantity: str, style: dict[str, Any]) -> Axes:
    values, errors, label = drawable(spectrum, quantity)
    ax = axes_or_new(ax)
    wavelengths = spectrum.wavelengths.value
    lit = spectrum.I.value != 0  # elsewhere a degree of 0 ± 100% would set the scale
    _draw_points(ax, wavelengths[lit], values[lit], errors[lit], spectrum.flagged[lit], style)
    span = wavelengths.max() / wavelengths.min()
    if span > 4:
        ax.set_xscale("log")
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if span < 1000 else (1,)))
        ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        ax.xaxis.set_minor_formatter(NullFormatter())
    ax.set(xlabel=labelled("Wavelength", u.um), ylabel=label)
    _scale_y(ax, quantity, values[lit])
    return ax


def draw_parts(parts: Mapping[str, Stokes], ax: Axes | None, decades: float) -> Axes:
    decades = _checks.number("decades", decades, positive=True, maximum=100)
    ax, peak, unit = axes_or_new(ax), 0.0, u.W / u.m**2
    for name, part in parts.items():
        wavelengths, frequencies = part.wavelengths.value, part.wavelengths.to(u.Hz, u.spectral())
        values, errors = ((flux * frequencies).to_value(unit) for flux in (part.I, part.I_error))
        if not values.any():
            continue
        style, peak = PART_STYLES[name], max(peak, abs(values).max())
        bright = np.ma.masked_less_equal(values, 0)
        ax.plot(wavelengths, bright, label=name, marker="." if len(values) < 20 else "", **style)
        ax.fill_between(wavelengths, bright - errors, bright + errors, color=style["color"], alpha=0.2, linewidth=0)
        if (below := values < 0).any():
            ax.plot(wavelengths[below], -values[below], "v", color=style["color"], markersize=4)
    ax.set(xscale="log", xlabel=labelled("Wavelength", u.um), ylabel=labelled(r"$\lambda F_\lambda$", unit))
    if peak:
        ax.set(yscale="log", ylim=(peak * 10**-decades, peak * 10 ** (decades / 4)))  # with room for the legend
        ax.legend(frameon=False, fontsize="small", loc="upper center", ncols=2)
    return ax


def draw_profile(
    profile: Stokes, along: u.Quantity, axis: str, azimuthal: bool, ax: Any, quantity: str, wavelength: Any, style: Any
) -> Axes:
    values, errors, label = drawable(profile, quantity, azimuthal)
    indices = list(range(len(values))) if wavelength is None else [profile._wavelength_index(wavelength)]
    ax = axes_or_new(ax)
    positions, flagged, earlier = along.value, profile.flagged, ax.dataLim.intervaly.copy()
    if quantity in ("Q", "U", "V"):  # the noise of an observation makes I negative on empty sky
        flagged = profile.flags & ~np.uint8(Flag.NEGATIVE) != 0
    for index in indices:
        curve = np.ma.masked_where(flagged[index], values[index])
        (line,) = ax.plot(positions, curve, **{"label": microns(profile._metres[index])} | style)
        band = curve - errors[index], curve + errors[index]
        ax.fill_between(positions, *band, color=line.get_color(), alpha=0.25, linewidth=0)
    if len(indices) > 1:
        ax.legend(frameon=False, ncols=1 + len(indices) // 9)
    symbol = f"${axis}$" if len(axis) == 1 else axis.capitalize()
    ax.set(xlabel=labelled(symbol, along.unit), ylabel=label)
    ax.xaxis.set_major_locator(SpacedLocator())
    shown, noise = (each[indices][~flagged[indices]] for each in (values, errors))
    _scale_y(ax, quantity, shown)
    if quantity in BRIGHTNESSES or (azimuthal and quantity == "Q" and axis != "scattering angle"):
        _show_disk(ax, shown, noise, earlier)
    return ax


def _show_disk(ax: Axes, values: Floats, errors: Floats, earlier: Floats) -> None:
    """A logarithmic axis for a wide range of light, which a star may leave. What was drawn `earlier` stays in view."""
    lit = values > 3 * errors
    if not lit.any() or values[lit].max() < 30 * values[lit].min():
        return
    faintest = np.median(values[lit]) / PROFILE_DEPTH
    if (values + 3 * errors < -faintest).any():
        return
    values, errors = values[lit], errors[lit]
    lower, upper = max(values.min(), faintest), values[beside_star(values, errors)].max()
    ax.set_yscale("log")
    ax.dataLim.intervaly = min(lower, earlier[0]), max(upper, earlier[1])
    ax.autoscale_view()


def draw_inclinations(
    groups: Mapping[str, list[tuple[float, Stokes]]], ax: Axes | None, quantity: str, style: dict[str, Any]
) -> Axes:
    """Each group holds inclinations in degrees, with the light at one wavelength."""
    ax = axes_or_new(ax)
    every: list[Floats] = []
    for name, group in groups.items():
        lit = sorted(((angle, light) for angle, light in group if light.I.value[0]), key=lambda pair: pair[0])
        if not lit:
            continue
        values, errors, labels = zip(*(drawable(light, quantity) for _, light in lit), strict=True)
        doubtful = np.ravel([light.flagged for _, light in lit])
        angles = np.array([angle for angle, _ in lit])
        _draw_points(ax, angles, np.ravel(values), np.ravel(errors), doubtful, {"label": name} | style)
        every += values
        ax.set_ylabel(labels[0])
    if len(groups) > 1 and every:
        for text in ax.legend(frameon=False, ncols=1 + len(groups) // 9, fontsize="small").get_texts():
            text.set(parse_math=False, usetex=False)
    ax.set_xlabel(labelled("Inclination", u.deg))
    ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 1.5, 3, 10]))
    _scale_y(ax, quantity, np.ravel(every))
    return ax


def _draw_points(ax: Axes, x: Floats, values: Floats, errors: Floats, doubtful: Any, style: dict[str, Any]) -> None:
    bars = ax.errorbar(x, values, errors, **{"fmt": ".-", "capsize": 2, **style})
    if doubtful.any():
        ax.plot(x[doubtful], values[doubtful], "o", color=bars.lines[0].get_color(), markerfacecolor="white", zorder=3)


def _scale_y(ax: Axes, quantity: str, shown: Floats) -> None:
    if quantity in BRIGHTNESSES and shown.size and 0 < 30 * shown.min() < shown.max():
        ax.set_yscale("log")
    elif quantity == "polarization_angle":  # or an angle that symmetry fixes would show its rounding errors
        ax.set(ylim=(-100, 100), yticks=range(-90, 91, 45))
