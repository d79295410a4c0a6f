"""The mean density of one medium in the nodes of a growing octree, good enough to decide which of them split."""

from __future__ import annotations

from typing import NamedTuple

import astropy.units as u
import numpy as np
from numpy.typing import NDArray

from skirtpol._checks import Floats
from skirtpol.geometry.base import Geometry
from skirtpol.grids.deposition import cube_means
from skirtpol.grids.field import Indices, Probes
from skirtpol.grids.levels import Level
from skirtpol.grids.octree import Octree
from skirtpol.grids.quadrature import HIDDEN, Cells, first_means, members, refined_means
from skirtpol.grids.survey import survey_octants

TOLERANCE = 0.02
EFFORT = 0.05


class Survey(NamedTuple):
    means: Floats
    errors: Floats
    dispersions: Floats | float  # (greatest - least) / greatest


def _dispersions(least: Floats, greatest: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return np.where(greatest > 0, 1 - least / greatest, 0)


class CubeEstimator:
    """Exact, for a cube whose walls are parallel to the tree's."""

    def __init__(self, geometry: Geometry, box: Floats, threads: int) -> None:
        self._geometry = geometry

    def survey(self, level: Level, with_dispersion: bool) -> Survey:
        lower = level.lower()
        means, least, greatest = cube_means(self._geometry, lower, lower + level.size[:, None])
        return Survey(means, np.zeros(len(level)), _dispersions(least, greatest))

    def close_look(self, level: Level, nodes: Indices) -> Floats:
        return self.survey(level, False).means[nodes]

    def descend(self, level: Level, split: NDArray[np.bool_]) -> None:
        """There is nothing to carry from level to level."""


class DensityEstimator:
    """By quadrature. It follows the probes down the tree, so that no small dense structure is missed."""

    def __init__(self, geometry: Geometry, box: Floats, threads: int) -> None:
        probes = Probes.draw(geometry)
        self._field, self._threads = Octree(box[:, 0] * u.m, box[:, 1] * u.m, [])._field(geometry, probes), threads
        inside = ((probes.points >= box[:, 0]) & (probes.points <= box[:, 1])).all(axis=1)
        self._points, self._densities = probes.points[inside].T, probes.densities[inside]
        self._nodes = np.zeros(len(self._densities), dtype=np.intp)

    def survey(self, level: Level, with_dispersion: bool) -> Survey:
        lower = level.lower()
        rows = survey_octants(self._field, lower[:, ::8], 2 * level.size, self._threads, spread=with_dispersion)
        if level.number == 0:  # no family of eight: the root's own children will do for its dispersion
            rows = survey_octants(self._field, lower, level.size, self._threads, spread=True)
            rows = np.array([[0], [np.inf], [rows[2].min()], [rows[3].max()]])
        means, errors = rows[0], rows[1] / 3  # the most that a step can cause
        errors[self._field.on_ridge(lower, lower + level.size[:, None]).any(axis=0)] = np.inf
        errors[self._nodes[self._densities > HIDDEN * means[self._nodes]]] = np.inf
        if not with_dispersion:
            return Survey(means, errors, 0.0)
        np.maximum.at(rows[3], self._nodes, self._densities)
        return Survey(means, errors, _dispersions(rows[2], rows[3]))

    def close_look(self, level: Level, nodes: Indices) -> Floats:
        lower = level.lower(nodes)
        inside, owners = members(self._nodes, nodes)
        cells = Cells(lower, lower + level.size[:, None], owners, self._points[:, inside], self._densities[inside])
        with np.errstate(all="ignore"):
            means, unsettled, on_edge = first_means(self._field, cells, TOLERANCE)
        if len(hard := np.flatnonzero(unsettled)):
            hard_cells = cells.select(hard)
            means[hard], lost = refined_means(
                self._field, hard_cells, means[hard], on_edge[hard], self._threads, TOLERANCE, EFFORT
            )
            counted = np.bincount(hard_cells.probe_cells, minlength=len(hard)) * self._field.probes.mass
            means[hard[lost]] = np.maximum(means[hard], counted / level.size.prod())[lost]
        return means

    def descend(self, level: Level, split: NDArray[np.bool_]) -> None:
        going = split[self._nodes]
        parents, self._points, self._densities = self._nodes[going], self._points[:, going], self._densities[going]
        x, y, z = self._points >= level.lower(parents) + level.size[:, None] / 2
        self._nodes = 8 * (np.cumsum(split)[parents] - 1) + 4 * x + 2 * y + z
