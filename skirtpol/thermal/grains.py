"""The populations of grains that each have a temperature, and how they shine."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from skirtpol._checks import Floats
from skirtpol._estimates import FieldColours
from skirtpol.dust.mixture import MixtureView
from skirtpol.engine.nodes import NodeOptics
from skirtpol.geometry.symmetry import Flip
from skirtpol.sources.spectra import STEFAN_BOLTZMANN, planck


def black_body(wavelengths: ArrayLike, temperatures: ArrayLike) -> Floats:
    """B_λ in W/m³/sr."""
    return STEFAN_BOLTZMANN / np.pi * np.power(temperatures, 4.0) * planck(wavelengths, temperatures)


class Grains:
    """The populations of the media that have a number of `size_bins`. `absorption` is (node, population)."""

    def __init__(self, optics: NodeOptics, size_bins: Mapping[int, int]) -> None:
        assert optics.media is not None
        found, columns = [], [np.zeros((len(optics.extinction), 0))]
        for medium, bins in size_bins.items():
            own = MixtureView(optics.media.mixtures[medium]).populations(optics.nodes.wavelengths, bins)
            parts = np.array([each.absorption for each in own]).T
            total = parts.sum(axis=1, keepdims=True)
            whole = np.maximum(optics.extinction - optics.scattering, 0)[:, medium, None]
            columns.append(whole * parts / np.where(total > 0, total, 1))  # so that they add up to the last bit
            found += [(medium, each) for each in own]
        self.size_bins = size_bins
        self.absorption = np.ascontiguousarray(np.hstack(columns))
        self.media = np.array([medium for medium, _ in found], dtype=np.intc)
        self.names = tuple(each.name for _, each in found)
        self.mass_fractions = tuple(float(each.mass_fraction) for _, each in found)
        self.sublimation = np.array([each.sublimation for _, each in found])


@dataclass(frozen=True, eq=False)
class Warmth:
    """Temperatures (cell, population) in K, and what their light needs to know."""

    temperatures: NDArray[np.float32]
    deviations: NDArray[np.float32]  # (cell, draw): errors of ln T, whose squares add up to its variance
    flips: frozenset[Flip]
    hardenings: NDArray[np.float32]  # like the deviations, for the hardness of the heating; no draws if it is no matter
    colours: FieldColours | None = None

    @classmethod
    def exact(
        cls, temperatures: NDArray[np.float32], flips: frozenset[Flip], colours: FieldColours | None = None
    ) -> Warmth:
        return cls(temperatures, temperatures[:, :0], flips, temperatures[:, :0], colours)
