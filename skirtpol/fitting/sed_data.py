"""Measurements without an image: SEDs, and curves of polarization over wavelengths or observers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import astropy.units as u
import numpy as np

from skirtpol import _checks
from skirtpol._checks import Floats
from skirtpol.errors import ModelError, ModelTypeError
from skirtpol.fitting.likelihood import Comparison, seen_by
from skirtpol.results import Result, Sed
from skirtpol.results.stokes import LETTERS, listed_microns
from skirtpol.results.values import ratio

QUANTITIES = (*LETTERS, "Q/I", "U/I", "V/I", "polarization_degree", "polarization_angle")


@dataclass(frozen=True, eq=False)
class SedData:
    """Values to fit with the SEDs of the model's instruments. Their errors are independent, and NaN is left out.

    Parameters
    ----------
    values
        One for each wavelength. With a list of instruments, a row for each; or one value each, at one wavelength.
        A flux is in a unit like Jy, W/m²/µm or W/m² (for λF_λ), a ratio is a plain number or in percent, and an
        angle in degrees or radians.
    errors
        Standard errors: one for each value, or one for all.
    quantity
        "I", "Q", "U", "V", "Q/I", "U/I", "V/I", "polarization_degree" or "polarization_angle".
    instrument
        The name of the model's instrument, or a list of names, such as one for each phase angle. With None, the model
        must have only one.
    wavelengths
        Those of the values, which the instruments must record. With None, all that they do.
    free_scale
        Multiply the model's flux by the factor that fits best. The values may then be in any unit, or in none.
    """

    values: u.Quantity
    errors: u.Quantity
    _: KW_ONLY
    quantity: str = "I"
    instrument: str | Sequence[str] | None = None
    wavelengths: u.Quantity | None = None
    free_scale: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.quantity, str) or self.quantity not in QUANTITIES:
            raise ModelError(f"quantity must be one of {', '.join(QUANTITIES)}, not {self.quantity!r}")
        is_flux = len(self.quantity) == 1
        if _checks.instance("free_scale", self.free_scale, bool) and not is_flux:
            raise ModelError(f"free_scale is for fluxes, not for {self.quantity}")
        values, errors = _measured("values", self.values), _measured("errors", self.errors)
        wanted = "Jy" if is_flux else "deg" if self.quantity.endswith("angle") else "percent"
        if not (self.free_scale or (_is_flux(values.unit) if is_flux else values.unit.is_equivalent(wanted))):
            raise ModelError(f"the values of {self.quantity} must be in a unit like {wanted}, not {_named(values)}")
        if not errors.unit.is_equivalent(values.unit):
            raise ModelError(f"the errors must be in a unit like the values, {_named(values)}, not {_named(errors)}")
        if values.ndim > 2 or errors.shape not in ((), values.shape):
            raise ModelError(f"values of shape {values.shape} and errors of shape {errors.shape} do not make a table")
        errors = np.broadcast_to(errors.to_value(values.unit), values.shape) << values.unit
        if not (used := ~np.isnan(values)).any():
            raise ModelError("values has no number")
        _checks.quantities("values", np.where(used, values.value, 0) << u.one, "")
        _checks.quantities("errors", np.where(used, errors.value, 1) << u.one, "", positive=True)
        vars(self).update(values=values, errors=errors)
        if not isinstance(self.instrument, str | None):
            vars(self)["instrument"] = _checks.one_or_more("instrument", self.instrument, str)
        if self.wavelengths is not None:
            _checks.quantities("wavelengths", self.wavelengths, "um", positive=True)
            vars(self)["wavelengths"] = _checks.frozen_copy(self.wavelengths).ravel()

    def _comparison(self) -> Comparison:
        return _Points(self)

    def _seds(self, result: Result) -> list[tuple[Sed, list[int]]]:
        """That of each instrument, with the wavelengths that were observed."""
        names: Any = self.instrument if isinstance(self.instrument, tuple) else [self.instrument]
        found = []
        for sed in (seen_by(result, name).sed for name in names):
            wanted = sed.wavelengths if self.wavelengths is None else self.wavelengths
            offsets = np.abs((sed.wavelengths / wanted[:, None]).to_value(u.one) - 1)
            for missing in wanted[offsets.min(axis=1) > 0.005]:
                recorded = listed_microns(sed.wavelengths.to_value(u.m))
                raise ModelError(f"a value is at {missing:.4g}, but the model records {recorded}")
            table = len(names), len(wanted)
            if self.values.shape != table and not (1 in table and self.values.size == max(table)):
                raise ModelError(
                    f"values has shape {self.values.shape}, for {table[0]} instruments and {table[1]} wavelengths"
                )
            found.append((sed, offsets.argmin(axis=1).tolist()))
        return found

    def _stokes(self, result: Result) -> Floats:
        """Shape (4, value), in proportion to the unit of the values if that is one of flux."""
        rows = []
        for sed, indices in self._seds(result):
            stokes = sed.stokes[:, indices]
            if _is_flux(self.values.unit):
                stokes = stokes.to(self.values.unit, u.spectral_density(sed.wavelengths[indices]))
            rows.append(stokes.value)
        return np.hstack(rows)

    def _of(self, stokes: Floats) -> Floats:
        """The quantity as numbers in the unit of the values. An angle is the one that lies nearest to its value."""
        if len(self.quantity) == 1:
            return stokes[LETTERS.index(self.quantity)]
        if self.quantity == "polarization_angle":
            observed = np.nan_to_num(self.values.to_value(u.rad).ravel())
            offsets = np.angle((stokes[1] + 1j * stokes[2]) * np.exp(-2j * observed)) / 2
            return u.rad.to(self.values.unit, observed + offsets)
        part = np.hypot(*stokes[1:3]) if self.quantity.endswith("degree") else stokes[LETTERS.index(self.quantity[0])]
        return u.one.to(self.values.unit, ratio(part, stokes[0]))

    def _model(self, result: Result, scale: float) -> u.Quantity:
        return scale * self._of(self._stokes(result)).reshape(self.values.shape) << self.values.unit

    @property
    def _scale_unit(self) -> u.UnitBase:
        return u.one if _is_flux(self.values.unit) else self.values.unit / u.Jy

    def _residuals(self, model: u.Quantity) -> u.Quantity:
        return self.values - model


class _Points(Comparison):
    def __init__(self, observed: SedData) -> None:
        self._observed, self.free_scale = observed, observed.free_scale
        self._where, self._errors = ~np.isnan(observed.values).ravel(), observed.errors.value.ravel()
        self.data = (observed.values.value.ravel() / self._errors)[self._where]

    @property
    def sample_size(self) -> int:
        return 4 * len(self._where)

    def sample(self, result: Result) -> Floats:
        """Over the errors, which keeps any unit within single precision, and leaves ratios as they are."""
        return (self._observed._stokes(result) / np.where(self._where, self._errors, np.inf)).ravel()

    def predicted(self, sample: Floats) -> Floats:
        errors = np.where(self._where, self._errors, 1)
        return (self._observed._of(sample.reshape(4, -1) * errors) / errors)[self._where]


def _measured(name: str, value: Any) -> u.Quantity:
    if isinstance(value, u.Magnitude) or getattr(value, "unit", None) == u.mag:
        raise ModelError(f"{name} must be linear, not magnitudes: convert them to a unit like Jy")
    try:
        return _checks.frozen_copy(value.filled(np.nan) if hasattr(value, "filled") else value)
    except (TypeError, ValueError):
        raise ModelTypeError(f"{name} must be numbers, with or without a unit, not {value!r:.80}") from None


def _is_flux(unit: u.UnitBase) -> bool:
    return unit.is_equivalent(u.Jy, u.spectral_density(1 * u.um))


def _named(value: u.Quantity) -> str:
    return value.unit.to_string() or "plain numbers"
