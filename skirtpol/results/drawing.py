"""What the plots of results share: the quantities that can be drawn, their labels, and the Axes to draw on."""

from typing import Any

import astropy.units as u
from matplotlib.axes import Axes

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
AZIMUTHAL_SYMBOLS = {"Q": r"$Q_\phi$", "U": r"$U_\phi$", "polarization_angle": "Angle from the tangent"}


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
