"""A mixture parted into bins of size, each of which settles to a height of its own."""

import itertools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skirtpol._checks import Floats
from skirtpol.dust.derived import Blend
from skirtpol.dust.mixture import Mixture
from skirtpol.dust.populations import size_label
from skirtpol.dust.sizes import SizeDistribution
from skirtpol.errors import ModelError

# Light meets a disk at about four scale heights, where a few percent in the height decide which sizes are left. So the
# steps in ln(1 + a / onset) are small for the smallest grains, and grow in proportion from this value on.
_FINEST = 0.05
_LEAST_MASS = 1e-12  # of a kind of grain, for which a bin is kept


@dataclass(frozen=True, eq=False)
class SizeBin(SizeDistribution):
    """The grains of a distribution between two radii in metres."""

    sizes: SizeDistribution
    smallest: float
    largest: float

    def __repr__(self) -> str:
        return f"<{size_label(*self._limits)} of {self.sizes!r}>"

    @property
    def _limits(self) -> tuple[float, float]:
        return self.smallest, self.largest

    def _log_counts(self, log_radii: Floats) -> Floats:
        return self.sizes._log_counts(log_radii)

    def _bends(self) -> Floats:
        return self.sizes._bends()


def settled_bins(mixture: Mixture, onset: float, exponent: float, count: int) -> list[tuple[float, float, Mixture]]:
    """Each bin's share of the mass, its harmonic mean of (1 + a / onset)^-exponent, and its grains."""
    kinds = _kinds(mixture)
    limits = np.array([kind.sizes._limits for _, kind in kinds])
    first, last = np.log1p(np.array([limits.min(), limits.max()]) / onset)
    edges = onset * np.expm1(first - _FINEST + np.geomspace(_FINEST, _FINEST + last - first, count + 1))
    edges[[0, -1]] = 0, np.inf
    found: list[list[tuple[float, float, Mixture]]] = [[] for _ in range(count)]
    for (share, kind), own in zip(kinds, limits, strict=True):
        radii, counts = kind.sizes._stepped_quadrature(lambda logs: 0 * logs + 0.02, 16, np.log(edges[1:-1]))
        masses = counts * radii**3 / (counts @ radii**3)
        for members, (low, high) in zip(found, itertools.pairwise(edges), strict=True):
            inside = (radii >= low) & (radii < high)
            if (mass := float(masses[inside].sum())) > _LEAST_MASS:
                height = mass / float(masses[inside] @ (1 + radii[inside] / onset) ** exponent)
                sizes = SizeBin(kind.sizes, *np.clip([low, high], *own).tolist())
                members.append((share * mass, height, kind if inside.all() else replace(kind, sizes=sizes)))
    return [_joined(members) for members in found if members]


def _joined(members: list[tuple[float, float, Mixture]]) -> tuple[float, float, Mixture]:
    if len(members) == 1:
        return members[0]
    masses, heights, mixtures = zip(*members, strict=True)
    shares = np.divide(masses, sum(masses))
    return sum(masses), 1 / float(shares @ np.reciprocal(heights)), Blend(mixtures, mass_fractions=shares)


def _kinds(mixture: Mixture) -> list[tuple[float, Any]]:
    """The parts that each have one distribution of sizes, with their shares of the mass."""
    if isinstance(mixture, Blend):
        pairs = zip(mixture._masses.tolist(), mixture.mixtures, strict=True)
        return [(share * own, kind) for share, part in pairs if share for own, kind in _kinds(part)]
    if not isinstance(getattr(mixture, "sizes", None), SizeDistribution):
        raise ModelError(
            f"only grains with sizes of their own can settle, such as Spheres or a Blend of them, not {mixture!r:.80}"
        )
    return [(1.0, mixture)]
