"""The parts of a mixture that each take a temperature of their own."""

from typing import NamedTuple

import numpy as np

from skirtpol._checks import Floats
from skirtpol.dust.heat_capacities import Grain
from skirtpol.dust.wavelengths import micron
from skirtpol.formats.text import FilePath

# Round figures in K: the true ones depend on the gas around the grains. They only decide when a run warns.
SUBLIMATION = 1500.0
CARBON_SUBLIMATION = 2000.0
# A bin with less of a material's mass than this is lost in the rounding of the cumulative mass.
_LEAST_MASS = 1e-10
_REACH = 1.02  # a radius stands for others within this factor at most, so that gaps between sizes stay empty


class GrainPopulation(NamedTuple):
    """Grains that share a temperature. `absorption` is in m² per kg of the whole mixture, at each wavelength."""

    name: str
    mass_fraction: float
    absorption: Floats
    sublimation: float = SUBLIMATION
    grain: Grain | None = None  # if the mixture knows its sizes


def joined(populations: list[GrainPopulation]) -> GrainPopulation:
    """All of the grains at one temperature, which the most volatile of them must bear."""
    _, masses, absorption, sublimation, _ = zip(*populations, strict=True)
    return GrainPopulation("dust", sum(masses), np.sum(absorption, axis=0), min(sublimation))


def size_label(smallest: float, largest: float) -> str:
    """A range of radii in metres, as the name of a population shows it."""
    low, high = (micron(float(f"{radius:.3g}")) for radius in (smallest, largest))
    return high if low == high else f"{low.removesuffix(' um')}-{high}"


def size_edges(radii: Floats, masses: Floats, limits: tuple[float, float], count: int) -> tuple[Floats, Floats]:
    """The edges of up to `count` log-spaced bins that hold grains, and the share of the mass below each edge.

    `masses` are those that the rising `radii` stand for. An empty bin is joined to its neighbour.
    """
    edges = np.geomspace(*limits, (count if len(radii) > 1 else 1) + 1)
    between = np.concatenate([limits[:1], np.sqrt(radii[1:] * radii[:-1]), limits[1:]])
    spans = np.clip([between[:-1], between[1:]], radii / _REACH, radii * _REACH)
    below = np.interp(np.log(edges), np.log(spans.T.ravel()), np.repeat(_cumulative(masses), 2)[1:-1])
    below[[0, -1]] = 0, 1
    kept = np.append(True, np.diff(below) > _LEAST_MASS) & (below < 1 - _LEAST_MASS)
    kept[-1] = True
    return edges[kept], below[kept]


def binned_populations(edges: Floats, below: Floats, absorption: Floats) -> list[GrainPopulation]:
    """From what `size_edges` returns, and the absorption (bin, wavelength)."""
    return [
        GrainPopulation(size_label(*edges[place : place + 2]), float(below[place + 1] - below[place]), own)
        for place, own in enumerate(absorption)
    ]


def with_grains(
    populations: list[GrainPopulation], radii: Floats, masses: Floats, density: float, heat_capacity: FilePath | None
) -> list[GrainPopulation]:
    """Give each bin of size its mean grain. `masses` are those that the `radii` stand for."""
    shares = shares_in_bins(masses, _cumulative(np.array([each.mass_fraction for each in populations])))
    means = 4 / 3 * np.pi * density * (shares @ masses) / (shares @ (masses / radii**3))
    pairs = zip(populations, means.tolist(), strict=True)
    return [each._replace(grain=Grain(mass, density, heat_capacity)) for each, mass in pairs]


def shares_in_bins(masses: Floats, below: Floats) -> Floats:
    """How much of each radius lies in each bin, with shape (bins, radii).

    Cutting by mass, and not by radius, keeps each bin's mass the same whichever radii a wavelength asks for.
    """
    passed = _cumulative(masses)
    widths = np.diff(passed)
    reached = np.clip((below[:, None] - passed[:-1]) / np.where(widths > 0, widths, 1e-30), 0, 1)
    reached[-1] = 1
    return np.diff(reached, axis=0)


def _cumulative(masses: Floats) -> Floats:
    return np.append(0, np.cumsum(masses)) / masses.sum()
