"""What the plots of results share: the quantities that can be drawn, their labels, and the Axes to draw on."""

from typing import Any

import astropy.units as u
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import AutoLocator

from skirtpol import _checks
from skirtpol._checks import Floats
from skirtpol.errors import ModelError
from skirtpol.results.stokes import Stokes

SYMBOLS = {
    "I": "$I$",
    "Q": "$Q$",
    "U": "$U$",
    "V": "$V$",
    "polarized_intensity": "Polarized intensity",
    "polarization_degree": "Polarization degree",
    "debiased_polarization_degree": "Debiased polarization degree",
    "polarization_angle": "Polarization angle",
    "circular_polarization": "$V/I$",
}
BRIGHTNESSES = ("I", "polarized_intensity")
AZIMUTHAL_SYMBOLS = {"Q": r"$Q_\phi$", "U": r"$U_\phi$", "polarization_angle": "Angle from the tangent"}


class SpacedLocator(AutoLocator):
    """For an x axis. Matplotlib's own leaves room for labels of three or four digits, however long they are."""

    def __call__(self) -> Any:
        axis: Any = self.axis
        ems = 3 * axis.get_tick_space()
        for bins in range(min(9, max(2, ems // 3)), 1, -1):
            self.set_params(nbins=bins)
            ticks = super().__call__()
            widest = max(map(len, axis.get_major_formatter().format_ticks(ticks)))
            if (ticks[1] - ticks[0]) / np.ptp(axis.get_view_interval()) * ems >= 0.65 * widest + 0.7:
                break
        return ticks


def beside_star(values: Floats, errors: Floats) -> Any:
    """Which of these positive values are not mostly a point source's light, which has no noise."""
    relative = errors / values
    return relative >= min(1e-3, float(np.median(relative)) / 30)


def drawable(light: Stokes, quantity: str, azimuthal: bool = False) -> tuple[Floats, Floats, str]:
    """The values, errors and label of a quantity."""
    if not isinstance(quantity, str) or quantity not in SYMBOLS:
        raise ModelError(f"quantity must be one of {', '.join(SYMBOLS)}, not {quantity!r}")
    values, errors = getattr(light, quantity), getattr(light, f"{quantity.removeprefix('debiased_')}_error")
    unit = shown_unit(values.unit)
    symbol = (SYMBOLS | AZIMUTHAL_SYMBOLS if azimuthal else SYMBOLS)[quantity]
    return values.to_value(unit), errors.to_value(unit), labelled(symbol, unit)


def shown_unit(unit: u.UnitBase) -> u.UnitBase:
    return u.percent if unit == u.one else unit


def labelled(symbol: str, unit: u.UnitBase) -> str:
    """As in "x (kpc)" and "I (MJy sr⁻¹)", with the flux before what it is per."""
    parts = sorted(zip(unit.bases, unit.powers, strict=True), key=lambda part: part[1] < 0)
    names = [f"{unit.scale:g}"] * (unit.scale != 1)
    names += [_plain(base) + ("" if power == 1 else f"$^{{{power}}}$") for base, power in parts]
    return f"{symbol} ({' '.join(names)})"


def microns(metres: float) -> str:
    return f"{metres * 1e6:.4g} µm"


def axes_or_new(ax: Any, size: tuple[float, float] = (5.5, 3.8)) -> Axes:
    if ax is not None:
        return _checks.instance("ax", ax, Axes)
    from matplotlib import pyplot

    return pyplot.subplots(figsize=size, layout="compressed")[1]


def _plain(unit: u.UnitBase) -> str:
    return "µm" if unit == u.um else unit.to_string().replace("$", r"\$")
