"""Plots of a mixture's properties."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from skirtpol import _checks
from skirtpol.dust.optics import S11, Optics, OpticsAt, polarization
from skirtpol.dust.properties import Properties
from skirtpol.errors import ModelError

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_AGAINST_WAVELENGTH = {
    "opacity": "Opacity (cm²/g)",
    "albedo": "Albedo",
    "g": "Mean cosine g",
    "polarization_90": "Polarization at 90°",
}
_AGAINST_ANGLE = {"phase_function": "Phase function (1/sr)", "polarization": "Polarization, −S12/S11"}
_USUAL_RANGE = (0.1e-6, 1000e-6)
_USUAL_WAVELENGTH = 0.55e-6


def plot_mixture(
    optics_at: OpticsAt, limits: tuple[float, float], ax: Axes | None, show: str, wavelengths: Any, style: Any
) -> Axes:
    """The work of `Mixture.plot`."""
    titles = _AGAINST_WAVELENGTH | _AGAINST_ANGLE
    if show not in titles:
        raise ModelError(f"show must be one of {', '.join(titles)}, not {show!r}")
    spectral = show in _AGAINST_WAVELENGTH
    if wavelengths is not None:
        metres = np.unique(_checks.quantities("wavelengths", wavelengths, "um", positive=True))
    elif spectral:
        low, high = np.clip(_USUAL_RANGE, *limits)
        metres = np.geomspace(low, high, 200 if low < high else 1)
    else:
        metres = np.clip([_USUAL_WAVELENGTH], *limits)
    curves = (_spectra if spectral else _angular_curves)(optics_at(metres), show, metres)

    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    for name, (x, y) in curves.items():
        label = ", ".join(filter(None, [style.get("label"), name])) or None
        ax.plot(x, y, **({"marker": "o"} if len(x) == 1 else {}) | style | {"label": label})
    ax.set_ylabel(titles[show])
    if spectral:
        ax.set(xlabel="Wavelength (µm)", xscale="log")
    else:
        ax.set(xlabel="Scattering angle (degrees)", xlim=(0, 180), xticks=range(0, 181, 30))
    if show in ("opacity", "phase_function") and any((y > 0).any() for _, y in curves.values()):
        ax.set_yscale("log", nonpositive="mask")
    if any(curves) or style.get("label"):
        for text in ax.legend().get_texts():
            text.set_parse_math(False)
    return ax


def _spectra(tables: list[Optics], show: str, metres: _checks.Floats) -> dict[str, tuple[Any, Any]]:
    properties = Properties._of(metres, tables)
    if show != "opacity":
        return {"": (metres * 1e6, getattr(properties, show))}
    names = ("extinction", "absorption", "scattering")
    return {name: (metres * 1e6, getattr(properties, name).value) for name in names}


def _angular_curves(tables: list[Optics], show: str, metres: _checks.Floats) -> dict[str, tuple[Any, Any]]:
    curves = {}
    for wavelength, optics in zip(metres, tables, strict=True):
        matrix = optics.normalized_at(optics.angles)
        values = matrix[:, S11] if show == "phase_function" else np.array([polarization(row) for row in matrix])
        curves[f"{wavelength * 1e6:g} µm"] = np.degrees(optics.angles), values
    return curves
