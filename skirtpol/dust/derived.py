"""Mixtures made from other mixtures."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, TypeVar

import numpy as np

from skirtpol import _checks
from skirtpol._checks import Floats
from skirtpol.dust.analytic import henyey_greenstein_optics
from skirtpol.dust.mixture import Mixture
from skirtpol.dust.optics import S11, SMALLEST_ANGLE, Optics, Summary, moments, unpolarizing_matrix
from skirtpol.dust.wavelengths import common_range, frozen, plain_numbers
from skirtpol.errors import ModelError, ModelTypeError

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Unpolarized(Mixture):
    """A mixture stripped of its polarization, and optionally of all of its phase function but the mean cosine."""

    mixture: Mixture
    _: KW_ONLY
    henyey_greenstein: bool = False

    def __repr__(self) -> str:
        return f"{self.mixture!r}.{'as_henyey_greenstein' if self.henyey_greenstein else 'unpolarized'}()"

    @property
    def _range(self) -> tuple[float, float]:
        return self.mixture._range

    @property
    def _electrons(self) -> bool:
        return self.mixture._electrons

    @property
    def _particle_mass(self) -> float | None:
        return self.mixture._particle_mass

    def _check(self, wavelength: float) -> None:
        self.mixture._check(wavelength)

    def _compute(self, wavelength: float) -> Optics:
        optics = self.mixture._compute(wavelength)
        summary = optics.summary._replace(polarization_90=0.0)
        if self.henyey_greenstein:
            return henyey_greenstein_optics(summary, wavelength)
        return replace(optics, matrix=unpolarizing_matrix(optics.matrix[:, S11]), exact=summary)


@dataclass(frozen=True, eq=False)
class Extended(Mixture):
    """A mixture that keeps the properties at the ends of its range beyond them, as SKIRT's tables do."""

    mixture: Mixture

    def _compute(self, wavelength: float) -> Optics:
        return self.mixture._compute(float(np.clip(wavelength, *self.mixture._range)))


@dataclass(frozen=True, eq=False)
class Blend(Mixture):
    """Separate populations of grains in the same place. `mass_fractions` must add up to 1."""

    mixtures: Sequence[Mixture]
    _: KW_ONLY
    mass_fractions: Sequence[float] | Floats

    def __post_init__(self) -> None:
        object.__setattr__(self, "mixtures", members("mixtures", self.mixtures, Mixture))  # type: ignore[type-abstract]
        shares = fractions("mass_fractions", self.mass_fractions, len(self.mixtures))
        object.__setattr__(self, "mass_fractions", shares)
        common_range([mixture._range for mixture in self.mixtures], "mixtures")

    @property
    def _range(self) -> tuple[float, float]:
        return common_range([mixture._range for mixture in self.mixtures], "mixtures")

    def _check(self, wavelength: float) -> None:
        for mixture in self.mixtures:
            mixture._check(wavelength)

    def _compute(self, wavelength: float) -> Optics:
        parts = [mixture._compute(wavelength) for mixture in self.mixtures]
        masses = np.asarray(self.mass_fractions) / np.sum(self.mass_fractions)
        extinction, scattering, unscattered = masses @ [(p.extinction, p.scattering, p.unscattered) for p in parts]
        angles = np.unique(np.concatenate([part.angles for part in parts]))
        angles = np.append(angles[:-1][np.diff(angles) > SMALLEST_ANGLE / 10], np.pi)
        weights = masses * [part.scattering for part in parts] if scattering > 0 else masses
        matrices = [weight * part.normalized_at(angles) for weight, part in zip(weights, parts, strict=True)]
        optics = Optics(float(extinction), float(scattering), angles, np.sum(matrices, axis=0), float(unscattered))
        absorption, whole, forward = masses @ [_additive(part.summary) for part in parts]
        g = forward / whole if whole > 0 else moments(angles, optics.matrix[:, S11])[1]
        return replace(optics, exact=Summary(absorption, whole, g, optics.summary.polarization_90))


def _additive(summary: Summary) -> tuple[float, float, float]:
    return summary.absorption, summary.scattering, summary.g * summary.scattering


def members(name: str, values: Any, kind: type[T]) -> tuple[T, ...]:
    """A list of one or more objects of a class, as a tuple."""
    if not isinstance(values, list | tuple) or not values:
        raise ModelTypeError(f"{name} must be a list of one or more {kind.__name__} objects")
    return tuple(_checks.instance(f"{name}[{place}]", value, kind) for place, value in enumerate(values))


def fractions(name: str, values: Any, count: int) -> Floats:
    """One share for each of `count` parts. They must add up to 1, but for rounding as in 0.33, 0.33, 0.33."""
    shares = plain_numbers(name, values, 0, 1)
    if shares.shape != (count,):
        raise ModelError(f"{name} must hold {count} values, not an array of shape {shares.shape}")
    if abs(shares.sum() - 1) > 0.0101:
        raise ModelError(f"{name} must add up to 1, not {shares.sum():g}")
    return frozen(shares)
