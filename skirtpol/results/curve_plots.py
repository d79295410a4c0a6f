"""Plots of spectra and profiles."""

from collections.abc import Mapping
from typing import Any

import astropy.units as u
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from skirtpol import _checks
from skirtpol._checks import Floats
from skirtpol.results.drawing import axes_or_new, drawable, labelled, microns
from skirtpol.results.stokes import Stokes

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
    style = {"fmt": ".-", "capsize": 2, **style}
    bars = ax.errorbar(wavelengths[lit], values[lit], errors[lit], **style)
    if (doubtful := spectrum.flagged & lit).any():
        color = bars.lines[0].get_color()
        ax.plot(wavelengths[doubtful], values[doubtful], "o", color=color, markerfacecolor="white", zorder=3)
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
    positions, flagged = along.value, profile.flagged
    for index in indices:
        curve = np.ma.masked_where(flagged[index], values[index])
        (line,) = ax.plot(positions, curve, **{"label": microns(profile._metres[index])} | style)
        band = curve - errors[index], curve + errors[index]
        ax.fill_between(positions, *band, color=line.get_color(), alpha=0.25, linewidth=0)
    if len(indices) > 1:
        ax.legend(frameon=False, ncols=1 + len(indices) // 9)
    symbol = f"${axis}$" if len(axis) == 1 else axis.capitalize()
    ax.set(xlabel=labelled(symbol, along.unit), ylabel=label)
    _scale_y(ax, quantity, values[indices][~flagged[indices]])
    return ax


def _scale_y(ax: Axes, quantity: str, shown: Floats) -> None:
    if quantity in ("I", "polarized_intensity") and shown.size and 0 < 30 * shown.min() < shown.max():
        ax.set_yscale("log")
    elif quantity == "polarization_angle":  # or an angle that symmetry fixes would show its rounding errors
        ax.set(ylim=(-100, 100), yticks=range(-90, 91, 45))
