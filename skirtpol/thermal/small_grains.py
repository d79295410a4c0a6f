"""The light of a mixture in any field, with the temperatures of its small grains fluctuating."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from skirtpol._checks import Floats
from skirtpol._core.fluctuations import Fluctuations
from skirtpol.dust.heat_capacities import BOLTZMANN, Grain
from skirtpol.dust.mixture import Mixture, MixtureView
from skirtpol.dust.populations import GrainPopulation
from skirtpol.sources.spectra import SECOND_RADIATION_CONSTANT
from skirtpol.thermal.grains import black_body
from skirtpol.thermal.ladder import COLDEST, RUNGS, STEP
from skirtpol.thermal.palette import between

HOTTEST = 3000.0  # K; what a photon would add beyond it is emitted like the rest
# Bins are joined while their share of the absorption × their squared width in ln a is below a / FINE, up to a = LARGE.
FINE, LARGE = 1e-6, 5e-8  # m
FEATURES, ACROSS = (3e-6, 2e-5), (np.arange(6) - 2.5) / 6  # m; points across a span
EXCESSES = COLDEST * np.exp(STEP * np.arange(RUNGS))  # K above the bath, on each rung

Shine = Callable[[Floats], Floats]


class SmallGrains:
    """The bins of size of one mixture. Fields are J_λ at `wavelengths` that fall in even steps of their logarithm.

    A black-body `bath` shines besides. Fields, powers and light are all counted from its own.
    """

    def __init__(self, mixture: Mixture, size_bins: int, wavelengths: Floats, bath: float) -> None:
        self._mixture, self._size_bins, self.wavelengths, self.bath = MixtureView(mixture), size_bins, wavelengths, bath
        self.step = float(np.log(wavelengths[0] / wavelengths[1]))
        self._widths = 8 * np.pi * wavelengths * np.sinh(self.step / 2)  # 4π dλ
        bins, self.planck = self._mixture.bins(wavelengths, size_bins), self._black_bodies(wavelengths)
        self._starts = _runs(bins)
        masses = np.add.reduceat([each.mass_fraction for each in bins], self._starts)
        counts = np.add.reduceat([e.mass_fraction / e.grain.mass if e.grain else 1 for e in bins], self._starts)
        absorption = self._absorption(wavelengths, self.step)
        self.uptake = sum(each.absorption for each in bins) * self._widths + 1e-100  # W/kg for a unit of J_λ
        floor = 1e-200 * np.arange(1, RUNGS + 1)  # so that every rung has some
        self._powers = np.log(np.einsum("rn,n->r", self.planck, self.uptake) + floor)
        sections, means = absorption / counts[:, None], zip(self._starts, masses / counts, strict=True)
        self._fluctuations = Fluctuations(
            energies=BOLTZMANN * SECOND_RADIATION_CONSTANT / wavelengths,
            sections=sections,
            cooling=np.log(np.einsum("rn,bn->br", self.planck, sections * self._widths) + floor),
            enthalpy=np.array([self._log_enthalpy(bins[start].grain, mass) for start, mass in means]),
            hottest=int(np.searchsorted(EXCESSES, HOTTEST)),
        )

    def fields(self, shares: Floats, rungs: Floats) -> Floats:
        """Those that keep the mixture on these rungs, with these `shares` (field, node) of the absorbed power."""
        return shares * np.exp(np.interp(rungs, np.arange(RUNGS), self._powers))[:, None] / self.uptake

    def shining(self, wavelengths: Floats, spans: Floats | float = 0) -> Shine:
        """From fields to the emissivity over the absorption at these wavelengths, which in equilibrium is B_λ.

        Each wavelength stands for one of the `spans` in ln λ.
        """
        absorption, planck = self._absorption(wavelengths, spans), self._black_bodies(wavelengths)
        weights = absorption / np.maximum(absorption.sum(axis=0), 1e-300)

        def shine(fields: Floats) -> Floats:
            # Grains cool smoothly. To keep Planck's law in a black body, they must absorb that much light smoothly too.
            powers = np.log(np.einsum("fn,n->f", fields, self.uptake) + 1e-300)
            smooth = np.minimum(
                fields, between(self.planck, np.interp(powers, self._powers[:-1], np.arange(RUNGS - 1)))
            )
            return self._fluctuations.shine((fields - smooth) * self._widths, smooth * self._widths, planck, weights)

        return shine

    def _absorption(self, wavelengths: Floats, spans: Floats | float) -> Floats:
        """(run of bins, wavelength). The features of PAHs are narrower than a span, so there it is a mean."""
        is_narrow = (np.greater(spans, 0) & (wavelengths > FEATURES[0]) & (wavelengths < FEATURES[1]))[:, None]
        points = wavelengths[:, None] * np.exp(is_narrow * np.reshape(spans, (-1, 1)) * ACROSS)
        distinct, places = np.unique(points.clip(*self._mixture.range), return_inverse=True)
        absorption = np.array([each.absorption for each in self._mixture.bins(distinct, self._size_bins)])
        return np.ascontiguousarray(np.add.reduceat(absorption, self._starts)[:, places.reshape(points.shape)].mean(-1))

    def _black_bodies(self, wavelengths: Floats) -> Floats:
        planck = black_body(wavelengths, self.bath + EXCESSES[:, None])
        return np.maximum(planck - black_body(wavelengths, self.bath), 0) if self.bath else planck

    def _log_enthalpy(self, grain: Grain | None, mass: float) -> Floats:
        if grain is None or grain.heat_capacity is None:
            return np.full(RUNGS, np.inf)
        enthalpy = grain._replace(mass=mass).enthalpy(np.append(self.bath or COLDEST / 10, self.bath + EXCESSES))
        return np.log(enthalpy[1:] - enthalpy[0])


def _runs(bins: list[GrainPopulation]) -> list[int]:
    """The first of each run of bins that one mean grain can stand for."""
    absorption, starts = np.array([each.absorption for each in bins]), [0]
    shares = absorption / np.maximum(absorption.sum(axis=0), 1e-300)
    for index in range(1, len(bins)):
        first, last, new = (bins[each].grain for each in (starts[-1], index - 1, index))
        if first and last and new and new[1:] == last[1:] and new.mass > last.mass:
            width = np.log(new.radius**2 / (first.radius * last.radius))
            if shares[starts[-1] : index + 1].sum(axis=0).max() * width**2 < min(first.radius, LARGE) / FINE:
                continue
        starts.append(index)
    return starts
