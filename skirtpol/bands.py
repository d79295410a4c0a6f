"""Bins and filter curves, and the wavelengths or bands at which an instrument records."""

from __future__ import annotations

import contextlib
import math
import os
from collections.abc import Hashable, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, Literal

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike

from skirtpol import _checks
from skirtpol._advice import advising
from skirtpol._checks import Floats, frozen_copy
from skirtpol.errors import ModelError, ModelTypeError

__all__ = ["Band"]

Counting = Literal["energy", "photon"]
COUNTINGS = '"photon" (a CCD, most filters) or "energy" (a bolometer)'
SPECTRAL_UNITS = {"um": u.um, "GHz": u.GHz, "1/cm": u.cm**-1, "eV": u.eV}
MOST_BINS = 100_000
NARROWEST = 1e-9  # relative width; rounding would decide what lies in a narrower band


@advising
@dataclass(frozen=True, eq=False, repr=False)
class Band:
    """A bin or a filter curve, over which light is averaged: the mean of L_λ is ∫L_λ T dλ / ∫T dλ.

    Parameters
    ----------
    wavelengths
        The two ends of a bin, or the points of a curve, rising or falling. Frequencies, wavenumbers and photon
        energies will do.
    response
        The curve, in any normalization. Without it the band is a bin.
    counting
        "energy" if T is the response, as for a bolometer or a bin; "photon" if it is λ times the response, as for
        a CCD. A curve needs it. T is linear between the points, and zero outside them.
    name
        Labels the band in results and files.
    pivot
        The wavelength at which the band is listed, and at which F_ν is F_λ λ²/c. By default √(∫T dλ / ∫T λ⁻² dλ),
        which makes F_ν the true mean over frequency. For a bin that is the geometric mean of its ends.
    """

    wavelengths: u.Quantity
    response: ArrayLike | None = None
    _: KW_ONLY
    counting: Counting | None = None
    name: str = ""
    pivot: u.Quantity = None

    def __post_init__(self) -> None:
        wavelengths = _as_wavelengths("wavelengths", self.wavelengths)
        if not _checks.instance("name", self.name, str).isprintable():
            raise ModelError(f"the name of a band must be printable, not {self.name!r}")
        if self.response is None and len(wavelengths) != 2:
            raise ModelError(
                f"a bin has two ends, not {len(wavelengths)}: give a response for a curve, or use Band.bins(edges)"
            )
        if self.counting not in ("energy", "photon") and not (self.counting is None and self.response is None):
            raise ModelError(f"counting must be {COUNTINGS}, not {self.counting!r}")
        response = None if self.response is None else _checked_response(self.response, len(wavelengths))
        vars(self).update(wavelengths=wavelengths, response=response, counting=self.counting or "energy")
        shortest, longest = self._curve[0][[0, -1]]
        if longest - shortest < NARROWEST * longest:
            raise ModelError(f"the band at {wavelengths[0]:g} is too narrow: use a single wavelength")
        if self.pivot is None:
            vars(self)["pivot"] = (_pivot(*self._curve) * u.m).to(wavelengths.unit)
        elif not shortest * (1 - 1e-12) <= _checks.quantity("pivot", self.pivot, "um") <= longest * (1 + 1e-12):
            raise ModelError(
                f"pivot must lie in the band, {shortest * 1e6:g} to {longest * 1e6:g} um, not {self.pivot}"
            )
        vars(self)["pivot"] = frozen_copy(self.pivot)

    @classmethod
    def bins(cls, edges: u.Quantity) -> tuple[Band, ...]:
        """Adjoining bins between the edges."""
        return tuple(cls(u.Quantity(ends)) for ends in pairwise(_as_wavelengths("edges", edges)))

    @classmethod
    def logarithmic_bins(cls, start: u.Quantity, stop: u.Quantity, count: int) -> tuple[Band, ...]:
        """Adjoining bins of equal width in log λ, from the edge `start` to the edge `stop`."""
        first = _checks.quantity("start", start, "um", positive=True)
        last = _checks.quantity("stop", stop, "um", positive=True)
        if first == last:
            raise ModelError(f"start and stop must differ, but both are {start}")
        count = _checks.integer("count", count, minimum=1, maximum=MOST_BINS)
        return cls.bins(np.geomspace(start.value, stop.to_value(start.unit), count + 1) * start.unit)

    @classmethod
    def read(
        cls,
        path: str | os.PathLike[str],
        *,
        unit: u.UnitBase | str | None = None,
        counting: Counting | None = None,
        name: str | None = None,
    ) -> Band:
        """The filter in a VOTable of the SVO service, or in a text file whose first columns are its points and curve.

        `unit`, of the first column, and `counting` are needed unless the file gives them. The `name` is by default
        the filter's, or the file's.

        A text file gives its unit as in "# column 1: wavelength (nm)", or in a heading such as "lambda [nm]". A VOTable
        gives `counting` by its DetectorType. Two rows at one wavelength make a step. A response below zero by less than
        1% of the peak is taken as zero, with a warning; a lower one is refused.
        """
        from skirtpol.formats.filters import read_curve

        curve = read_curve(_checks.path("path", path).expanduser(), None if unit is None else _spectral_unit(unit))
        if counting is None and curve.counting is None:
            raise ModelError(f"{path} does not say what its detector counts: give counting={COUNTINGS}")
        name = "".join(filter(str.isprintable, curve.name)) if name is None else name
        return cls(
            curve.wavelengths.to(u.um, u.spectral()), curve.response, counting=counting or curve.counting, name=name
        )

    @classmethod
    def named(cls, name: str) -> Band:
        """A filter of speclite, such as "lsst2023-r", or of astro-sedpy, such as "herschel_pacs_70".

        It needs the extra "filters". Both libraries give the response to a photon, also for Herschel.
        """
        from skirtpol.formats.filters import named_curve

        curve = named_curve(_checks.instance("name", name, str))
        return cls(curve.wavelengths.to(u.um), curve.response, counting=curve.counting, name=name)

    @cached_property
    def _curve(self) -> tuple[Floats, Floats]:
        """Rising wavelengths in m, without those of the zeros at either end, and T at each, with an integral of one."""
        order = np.argsort(self.wavelengths.value)
        metres = self.wavelengths.to_value(u.m)[order]
        weights = np.ones(2) if self.response is None else np.asarray(self.response)[order]
        weights = weights / weights.max() * (metres if self.counting == "photon" else 1)
        first, last = np.flatnonzero(weights)[[0, -1]]
        kept = slice(max(first - 1, 0), last + 2)
        return metres[kept], weights[kept] / np.trapezoid(weights[kept], metres[kept])

    def __repr__(self) -> str:
        shortest, longest = (self._curve[0][[0, -1]] * u.m).to(self.pivot.unit)
        kind = "bin" if self.response is None else f"{self.counting} counter"
        return (
            f"<Band {f'{self.name!r} ' * bool(self.name)}at {self.pivot:.5g}: {kind}, {shortest:.5g} to {longest:.5g}>"
        )


class BandView:
    """A band's weight T in plain SI numbers, with an integral of one. It is linear between the `nodes`."""

    def __init__(self, band: Band) -> None:
        self.nodes, self.weights = band._curve
        self.limits = float(self.nodes[0]), float(self.nodes[-1])
        self.pivot = float(band.pivot.to_value(u.m))

    def weight(self, metres: ArrayLike) -> Floats:
        """T in m⁻¹."""
        return np.interp(np.asarray(metres, dtype=float), self.nodes, self.weights, left=0, right=0)

    def cumulative(self, metres: ArrayLike) -> Floats:
        """The integral of T up to each wavelength, from 0 to 1."""
        nodes, weights = self.nodes, self.weights
        below = np.concatenate([[0], np.cumsum(np.diff(nodes) * (weights[1:] + weights[:-1]) / 2)])
        inside = np.clip(np.asarray(metres, dtype=float), *self.limits)
        row = np.searchsorted(nodes, inside, side="right") - 1
        partial = (inside - nodes[row]) * (weights[row] + self.weight(inside)) / 2
        return np.minimum((below[row] + partial) / below[-1], 1.0)


@dataclass(frozen=True, eq=False)
class Channels:
    """What one instrument records: single wavelengths, or the means over bands."""

    centres: Floats  # in m: the wavelengths, or the pivots
    bands: tuple[Band, ...] | None = None

    @classmethod
    def of(cls, wavelengths: u.Quantity | Sequence[Band]) -> Channels:
        """From what `checked_wavelengths` returns."""
        if isinstance(wavelengths, u.Quantity):
            return cls(np.asarray(wavelengths.to_value(u.m)))
        return cls(np.array([BandView(band).pivot for band in wavelengths]), tuple(wavelengths))

    @cached_property
    def key(self) -> Hashable:
        """Equal for channels that record the same, whatever their names."""
        curves = (np.concatenate([view.nodes, view.weights]).tobytes() for view in map(BandView, self.bands or ()))
        return self.centres.tobytes(), *curves

    def __len__(self) -> int:
        return len(self.centres)


def checked_wavelengths(value: Any) -> u.Quantity | tuple[Band, ...]:
    """A read-only copy of a `wavelengths` argument: single wavelengths or bands, which rise or fall."""
    items = list(value) if isinstance(value, list | tuple) else [value]
    if any(isinstance(item, str) for item in items):
        raise ModelTypeError("wavelengths must be a quantity or Band objects, not text: use sp.Band.named(name)")
    if any(isinstance(item, list | tuple) and any(isinstance(each, Band) for each in item) for item in items):
        raise ModelTypeError("wavelengths holds a list of bands within a list: write [*bins, band]")
    if not any(isinstance(item, Band) for item in items):
        metres = np.atleast_1d(_checks.quantities("wavelengths", value, "um", positive=True))
        own = np.atleast_1d(frozen_copy(value))
        _checks.in_order("wavelengths", metres, own)
        return own
    if any(isinstance(item, u.Quantity) for item in items):
        raise ModelTypeError("wavelengths mixes bands with single wavelengths: give each kind an instrument of its own")
    bands = _checks.one_or_more("wavelengths", items, Band)
    pivots = Channels.of(bands).centres
    _checks.in_order("the pivots of the bands in wavelengths", pivots, (pivots * u.m).to(u.um))
    return bands


def describe_wavelengths(wavelengths: u.Quantity | Sequence[Band], most_listed: int = 6) -> str:
    """One line on checked wavelengths or bands."""
    if isinstance(wavelengths, u.Quantity):
        kind, names = "", [f"{wavelength:g}" for wavelength in wavelengths]
    else:
        kind = "bins " if all(band.response is None for band in wavelengths) else "bands "
        names = [band.name or f"{band.pivot:.5g}" for band in wavelengths]
    if len(names) <= most_listed:
        return (kind and kind + "at ") + ", ".join(names)
    return f"{len(names)} {kind}from {names[0]} to {names[-1]}"


def _as_wavelengths(name: str, value: Any) -> u.Quantity:
    """Two or more wavelengths in order, from wavelengths, frequencies, wavenumbers or photon energies."""
    unit = getattr(value[0] if isinstance(value, list | tuple) and value else value, "unit", u.um)
    spelling = next((name for name, other in SPECTRAL_UNITS.items() if unit.is_equivalent(other)), "um")
    values = _checks.quantities(name, value, spelling, positive=True)
    if values.ndim != 1 or len(values) < 2:
        raise ModelError(f"{name} must be a list of two or more, not of shape {values.shape}")
    own = frozen_copy(value)
    _checks.in_order(name, values, own)
    return own if spelling == "um" else frozen_copy(own.to(u.um, u.spectral()))


def _spectral_unit(unit: Any) -> u.UnitBase:
    with contextlib.suppress(TypeError, ValueError):
        if u.Unit(unit).is_equivalent(u.m, u.spectral()):
            return u.Unit(unit)
    raise ModelError(f'unit must be one of wavelength or frequency, such as "Angstrom" or "GHz", not {unit!r}')


def _checked_response(response: Any, count: int) -> Floats:
    try:
        plain = u.Quantity(np.ma.filled(response, np.nan) if np.ma.isMA(response) else response)
    except (TypeError, ValueError):
        raise ModelTypeError(f"response must be a list of numbers, not {type(response).__name__}") from None
    if not isinstance(plain.unit, u.UnitBase):
        raise ModelError(f"response must be linear, not in {plain.unit}")
    values = _checks.quantities("response", plain.value * u.one, "", nonnegative=True)
    if values.shape != (count,):
        raise ModelError(f"response has shape {values.shape}, but there are {count} wavelengths")
    if not values.any():
        raise ModelError("response is zero everywhere")
    values.flags.writeable = False
    return values


def _pivot(nodes: Floats, weights: Floats) -> float:
    step = np.diff(nodes) / nodes[:-1]
    # ∫T λ⁻² dλ over each linear piece; the series keeps the digits that a narrow piece would lose.
    ramp = np.where(step > 1e-4, np.log1p(step) / step - 1 / (1 + step), step / 2 - 2 * step**2 / 3 + 0.75 * step**3)
    return math.sqrt(1 / np.sum((weights[:-1] * step / (1 + step) + np.diff(weights) * ramp) / nodes[:-1]))
