"""Mixtures made from other mixtures."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from skirtpol import _checks
from skirtpol._checks import Floats
from skirtpol.dust.alignment import Alignment
from skirtpol.dust.mixture import Mixture, Unpolarized  # noqa: F401 - where older pickles look for it
from skirtpol.dust.optics import S11, SMALLEST_ANGLE, Optics, Summary, moments
from skirtpol.dust.populations import GrainPopulation
from skirtpol.dust.wavelengths import common_range, frozen, plain_numbers
from skirtpol.errors import ModelError


@dataclass(frozen=True, eq=False)
class Extended(Mixture):
    """A mixture that keeps the properties at the ends of its range beyond them, as SKIRT's tables do."""

    mixture: Mixture

    @property
    def _particle_mass(self) -> float | None:
        return self.mixture._particle_mass

    def _opacities(self, metres: Floats) -> tuple[Floats, Floats]:
        return self.mixture._opacities(np.clip(metres, *self.mixture._range))

    def _populations(self, metres: Floats, size_bins: int) -> list[GrainPopulation]:
        return self.mixture._populations(np.clip(metres, *self.mixture._range), size_bins)

    def _compute(self, wavelength: float) -> Optics:
        return self.mixture._compute(float(np.clip(wavelength, *self.mixture._range)))

    @property
    def _aligns(self) -> bool:
        return self.mixture._aligns

    def _alignment(self, wavelength: float) -> Alignment | None:
        return self.mixture._alignment(float(np.clip(wavelength, *self.mixture._range)))

    def _aligned_populations(self, wavelength: float, size_bins: int) -> list[Floats | None]:
        return self.mixture._aligned_populations(float(np.clip(wavelength, *self.mixture._range)), size_bins)


@dataclass(frozen=True, eq=False)
class Prolonged(Extended):
    """Below its range, a mixture takes the opacities of the same `grains` computed anew, and keeps its last matrix."""

    grains: Mixture

    @property
    def _range(self) -> tuple[float, float]:
        return self.grains._range[0], self.mixture._range[1]

    def _opacities(self, metres: Floats) -> tuple[Floats, Floats]:
        found, is_short = np.array(super()._opacities(metres)), metres < self.mixture._range[0]
        if is_short.any():
            found[:, is_short] = np.transpose([self._short(each) for each in metres[is_short].tolist()])
        return found[0], found[1]

    def _populations(self, metres: Floats, size_bins: int) -> list[GrainPopulation]:
        factors = self._opacities(metres)[0] / super()._opacities(metres)[0]
        return [each._replace(absorption=each.absorption * factors) for each in super()._populations(metres, size_bins)]

    def _compute(self, wavelength: float) -> Optics:
        optics = super()._compute(wavelength)
        if wavelength >= self.mixture._range[0]:
            return optics
        absorption, scattering = self._short(wavelength)
        return Optics(absorption + scattering, scattering, optics.angles, optics.matrix)

    def _short(self, wavelength: float) -> Floats:
        known = vars(self).setdefault("_known", {})
        if wavelength not in known:
            known[wavelength] = np.ravel(self.grains._opacities(np.array([wavelength])))
        return known[wavelength]


@dataclass(frozen=True, eq=False)
class Blend(Mixture):
    """Separate populations of grains in the same place. `mass_fractions` must add up to 1."""

    mixtures: Sequence[Mixture]
    _: KW_ONLY
    mass_fractions: Sequence[float] | Floats

    def __post_init__(self) -> None:
        parts = _checks.one_or_more("mixtures", self.mixtures, Mixture)  # type: ignore[type-abstract]
        vars(self).update(mixtures=parts, mass_fractions=fractions("mass_fractions", self.mass_fractions, len(parts)))
        common_range([mixture._range for mixture in self.mixtures], "mixtures")

    @property
    def _range(self) -> tuple[float, float]:
        return common_range([mixture._range for mixture in self.mixtures], "mixtures")

    def _check(self, wavelength: float) -> None:
        for mixture in self.mixtures:
            mixture._check(wavelength)

    @property
    def _masses(self) -> Floats:
        return np.asarray(self.mass_fractions) / np.sum(self.mass_fractions)

    def _opacities(self, metres: Floats) -> tuple[Floats, Floats]:
        absorption, scattering = np.tensordot(self._masses, [part._opacities(metres) for part in self.mixtures], 1)
        return absorption, scattering

    def _populations(self, metres: Floats, size_bins: int) -> list[GrainPopulation]:
        return [
            GrainPopulation(f"part {number}: {name}", float(mass * fraction), mass * absorption, limit, grain)
            for number, (mass, part) in enumerate(zip(self._masses, self.mixtures, strict=True), 1)
            if mass > 0
            for name, fraction, absorption, limit, grain in part._populations(metres, size_bins)
        ]

    def _compute(self, wavelength: float) -> Optics:
        return blended([mixture._compute(wavelength) for mixture in self.mixtures], self._masses)

    @property
    def _aligns(self) -> bool:
        return any(part._aligns for part in self.mixtures)

    def _alignment(self, wavelength: float) -> Alignment | None:
        pairs = zip(self._masses, self.mixtures, strict=True)
        return Alignment.blend((mass, part._alignment(wavelength)) for mass, part in pairs)

    def _aligned_populations(self, wavelength: float, size_bins: int) -> list[Floats | None]:
        return [
            None if sections is None else mass * sections
            for mass, part in zip(self._masses, self.mixtures, strict=True)
            if mass > 0
            for sections in part._aligned_populations(wavelength, size_bins)
        ]


@dataclass(frozen=True, eq=False, kw_only=True)
class CountedBlend(Blend):
    """A blend whose amount can be given as a number of hydrogen atoms, each with this mass of dust in kg."""

    per_hydrogen: float

    @property
    def _particle_mass(self) -> float:
        return self.per_hydrogen


def blended(parts: Sequence[Optics], masses: Floats) -> Optics:
    """The optics of these masses of grains in one place."""
    extinction, scattering, unscattered = masses @ [(p.extinction, p.scattering, p.unscattered) for p in parts]
    angles = np.unique(np.concatenate([part.angles for part in parts]))
    angles = np.append(angles[:-1][np.diff(angles) > SMALLEST_ANGLE / 10], np.pi)
    weights = masses * [part.scattering for part in parts] if scattering > 0 else masses
    matrices = [weight * part.normalized_at(angles) for weight, part in zip(weights, parts, strict=True)]
    optics = Optics(float(extinction), float(scattering), angles, np.sum(matrices, axis=0), float(unscattered))
    absorption, whole, forward = masses @ [_additive(part.summary) for part in parts]
    g = forward / whole if whole > 0 else moments(angles, optics.matrix[:, S11])[1]
    exact = Summary(absorption, whole, g, optics.summary.polarization_90)
    return replace(optics, exact=exact, fallback=float(masses @ [part.fallback for part in parts]))


def _additive(summary: Summary) -> tuple[float, float, float]:
    return summary.absorption, summary.scattering, summary.g * summary.scattering


def fractions(name: str, values: Any, count: int) -> Floats:
    """One share for each of `count` parts. They must add up to 1, but for rounding as in 0.33, 0.33, 0.33."""
    shares = plain_numbers(name, values, 0, 1)
    if shares.shape != (count,):
        raise ModelError(f"{name} must hold {count} values, not an array of shape {shares.shape}")
    if abs(shares.sum() - 1) > 0.0101:
        raise ModelError(f"{name} must add up to 1, not {shares.sum():g}")
    return frozen(shares)
