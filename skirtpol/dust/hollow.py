"""The distribution of hollow spheres, which stands in for irregular grains."""

import math
from dataclasses import dataclass

import numpy as np

from skirtpol import _checks
from skirtpol.dust.mie import Population
from skirtpol.dust.spheres import Spheres

_FEWEST_PAIRS, _MOST_PAIRS = 64, 4096  # of a size and a void, where there are few sizes
_TERMS = 1e5  # of the series, which set the number between those two
_GAUSS = 0.5 - 0.5 / math.sqrt(3)
_GOLDEN = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True, eq=False, kw_only=True)
class HollowSpheres(Spheres):
    """The distribution of hollow spheres (Min et al. 2005), whose optics resemble those of irregular grains.

    Each grain keeps its material, and is blown up around a void that fills any part of its volume from 0 to
    `max_void`, with equal chances. `sizes` are the radii without the void. `max_void` is the f_max of other codes, and
    may be up to 0.99; zero gives `Spheres`, whose other arguments apply.
    """

    max_void: float = 0.8

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "max_void", _checks.number("max_void", self.max_void, minimum=0, maximum=0.99))

    def __repr__(self) -> str:
        return f"HollowSpheres({self.material!r}, {self.sizes!r}, max_void={self.max_void:g})"

    def _population(self, wavelength: float) -> Population:
        """Each size has a few voids of its own, in mirrored pairs, so that neighbours fill in each other's gaps."""
        solid = super()._population(wavelength)
        if self.max_void == 0:
            return solid
        count = len(solid.sizes)
        pairs = np.clip(_TERMS / solid.sizes.max(), _FEWEST_PAIRS, _MOST_PAIRS)
        strata = max(2, math.ceil(pairs / count / 2))
        shifts = (_GAUSS + _GOLDEN * np.arange(count)[:, None, None]) % 1 - 0.5
        voids = (np.arange(strata)[:, None] + 0.5 + shifts * [1, -1]).reshape(count, -1) * (self.max_void / strata)
        sizes, weights = solid.sizes[:, None] / np.cbrt(1 - voids), np.repeat(solid.weights / (2 * strata), 2 * strata)
        return Population(solid.index, sizes.ravel(), weights, np.cbrt(voids).ravel())
