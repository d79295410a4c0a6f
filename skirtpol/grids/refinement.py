"""The octree that refines itself where the media need it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import ClassVar

import astropy.units as u
import numpy as np
from numpy.typing import NDArray

from skirtpol import _checks
from skirtpol._checks import Floats
from skirtpol.errors import ModelError
from skirtpol.geometry import arguments
from skirtpol.geometry.base import GeometryView
from skirtpol.grids import deposition
from skirtpol.grids.base import DustGrid, GridPlan, Load
from skirtpol.grids.estimators import CubeEstimator, DensityEstimator
from skirtpol.grids.field import Probes
from skirtpol.grids.levels import Level
from skirtpol.grids.octree import MAX_LEVEL, MAX_REFINED_CELLS, Octree, grow_tree, too_many_cells

DEFAULT_MASS_FRACTION = 1e-5
CELLS_PER_FRACTION = 3.4  # cells hold between an eighth of the limit and all of it


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class OctreeGrid(GridPlan):
    """An octree that is built for the media. A cell splits into eight if it breaks any of the limits given.

    Cells keep the shape of the box. A mass fraction f gives about 3.4 / f cells, and 1 sets no limit; there may be 5e7
    cells and 24 levels. The optical depth is that of all media at their mean density, so a small dense cloud can escape
    it: add a mass fraction. The dispersion is taken at 27 points, or for particles among the cell's eight parts.

    The masses that decide a split are good to a few percent, and exact for particles and upright cubes. Each set of
    particles refines the tree by itself, so several of them make it somewhat finer than it need be.

    Parameters
    ----------
    box
        [[x0, x1], [y0, y1], [z0, z1]] times a unit; by default the box around the media.
    min_level, max_level
        A cell of level n is 2^n times smaller than the box along each axis.
    max_mass_fraction
        Of all the dust of the model in one cell, and likewise of all its electrons. With no limit at all, 1e-5.
    max_electron_fraction
        Takes the place of `max_mass_fraction` for electrons.
    max_optical_depth
        Along a cell's diagonal, at `wavelength`.
    max_density_dispersion
        (greatest - least) / greatest density of each dust medium within a cell.
    """

    box: u.Quantity | None = None
    min_level: int = 3
    max_level: int = 12
    max_mass_fraction: float | None = None
    max_electron_fraction: float | None = None
    max_optical_depth: float | None = None
    wavelength: u.Quantity = field(default_factory=lambda: 0.55 * u.um)
    max_density_dispersion: float | None = None
    _AXES: ClassVar[int] = 3  # along which a level halves its cells

    def __post_init__(self) -> None:
        for name in "min_level", "max_level":
            arguments.keep(self, name, _checks.integer(name, getattr(self, name), maximum=3 * MAX_LEVEL // self._AXES))
        if self.min_level > self.max_level:
            raise ModelError(f"min_level ({self.min_level}) must not be above max_level ({self.max_level})")
        if (fewest := 2 ** (self._AXES * self.min_level)) > MAX_REFINED_CELLS:
            raise too_many_cells(f"at least {fewest}")
        limits = {"max_mass_fraction": 1, "max_electron_fraction": 1, "max_optical_depth": None}
        given = False
        for name, maximum in (limits | {"max_density_dispersion": 1}).items():
            if (value := getattr(self, name)) is not None:
                arguments.keep(self, name, _checks.number(name, value, positive=True, minimum=1e-30, maximum=maximum))
                given |= name != "max_electron_fraction"
        if not given:
            arguments.keep(self, "max_mass_fraction", DEFAULT_MASS_FRACTION)
        arguments.scalar(self, "wavelength", "um", positive=True)
        if self.box is not None:
            box = _checks.quantities("box", self.box, "pc")
            if box.shape != (3, 2):
                raise ModelError(f"box must be [[x0, x1], [y0, y1], [z0, z1]] times a unit, not of shape {box.shape}")
            arguments.own(self, "box")
            Octree(self.box[:, 0], self.box[:, 1], [])  # for its checks

    def __repr__(self) -> str:
        unused = ("box", "wavelength") if self.max_optical_depth is None else ("box",)
        values = ((each.name, getattr(self, each.name)) for each in fields(self) if each.name not in unused)
        given = (f"{name}={value}" for name, value in values if value is not None)
        return f"{type(self).__name__}({', '.join(given)})"

    @property
    def _wavelength(self) -> float | None:
        return None if self.max_optical_depth is None else arguments.si(self.wavelength)

    def _box(self, loads: Sequence[Load]) -> Floats:
        if self.box is not None:
            return arguments.si_array(self.box)
        boxes = np.array([GeometryView(load.geometry).bounds() for load in loads])
        return np.column_stack([boxes[..., 0].min(axis=0), boxes[..., 1].max(axis=0)])

    def _pressures(self, loads: Sequence[Load], size: Floats) -> Floats:
        """A matrix (limits, media). Times a cell's mean normalized densities, it gives what may not exceed one."""
        masses, electrons = np.array([load.mass for load in loads]), np.array([load.electrons for load in loads])
        rows = [np.zeros(len(loads))]
        for kind, limit in (~electrons, self.max_mass_fraction), (electrons, self._electron_limit):
            if limit is not None and limit < 1 and masses[kind].any():
                rows.append(masses * kind / masses[kind].sum() * size.prod() / limit)
        if self.max_optical_depth is not None:
            rows.append(masses * [load.opacity for load in loads] * np.linalg.norm(size) / self.max_optical_depth)
        return np.array(rows)

    @property
    def _electron_limit(self) -> float | None:
        return self.max_electron_fraction or self.max_mass_fraction

    def _dispersion(self, load: Load) -> float:
        return 1.0 if load.electrons or not load.mass else self.max_density_dispersion or 1.0

    def _cell_estimate(self, loads: Sequence[Load]) -> int:
        """From points drawn from each medium: the volume in which a level's cells break a limit, over their own."""
        box = self._box(loads)
        size = np.ptp(box, axis=1)
        splits = np.zeros(self.max_level + 1)
        pressures = np.array([self._pressures(loads, size / 2**level) for level in range(self.max_level + 1)])
        smooth = np.array([not deposition.holds_particles(load.geometry) for load in loads])
        smooth &= [not deposition.is_upright_cube(load.geometry) for load in loads]
        for index in np.flatnonzero(smooth).tolist():
            probes = Probes.draw(loads[index].geometry, 2**12)
            inside = ((probes.points >= box[:, 0]) & (probes.points <= box[:, 1])).all(axis=1)
            densities = probes.densities[inside & (probes.densities > 0)]
            with np.errstate(all="ignore"):
                found = [
                    np.sum(1 / densities[densities * pressure.max() > 1]) * probes.mass * 8.0**level / size.prod()
                    for level, pressure in enumerate(pressures[:, :, index])
                ]
            splits = np.maximum(splits, found)
        cells = 8.0**self.min_level + 7 * splits[self.min_level : self.max_level].sum()
        for load in (load for load, known in zip(loads, smooth, strict=True) if not known):
            cells += CELLS_PER_FRACTION / ((self._electron_limit if load.electrons else self.max_mass_fraction) or 1)
        return int(min(cells, 8.0**self.max_level))

    def _build(self, loads: Sequence[Load], threads: int) -> tuple[DustGrid, dict[int, Floats]]:
        if (estimate := self._cell_estimate(loads)) > 2 * MAX_REFINED_CELLS:
            raise too_many_cells(f"about {estimate:.1e}")
        box = self._box(loads)
        size = np.ptp(box, axis=1)
        particles = np.array([deposition.holds_particles(load.geometry) for load in loads])
        pressures = np.array([self._pressures(loads, size / 2**level) for level in range(self.max_level + 1)])
        # Each set of particles refines the tree by itself, so a limit is shared out among them and the other media.
        pressing = pressures[0] > 0
        pressures *= (pressing[:, particles].sum(axis=1) + pressing[:, ~particles].any(axis=1))[:, None]

        others = [load for load, apart in zip(loads, particles, strict=True) if not apart]
        tree = Octree(box[:, 0] * u.m, box[:, 1] * u.m, self._splits(others, box, pressures[..., ~particles], threads))
        known = {}
        volumes = size.prod() / 8.0 ** np.arange(self.max_level)
        for index in np.flatnonzero(particles).tolist() if self.max_level > self.min_level else ():
            with np.errstate(divide="ignore"):
                limits = volumes / pressures[:-1, :, index].max(axis=1)
            load = loads[index]
            tree, means = grow_tree(load.geometry, tree, limits, self._dispersion(load), threads)
            known = {} if deposition.holds_mesh(load.geometry) else {index: means}
        return tree, known

    def _splits(self, loads: Sequence[Load], box: Floats, pressures: Floats, threads: int) -> list[NDArray[np.bool_]]:
        estimators = [
            (CubeEstimator if deposition.is_upright_cube(load.geometry) else DensityEstimator)(
                load.geometry, box, threads
            )
            for load in loads
        ]
        dispersions = [self._dispersion(load) for load in loads]
        level, splits, cells = Level.root(box), [], 1
        while level.number < self.max_level and len(level):
            split = np.full(len(level), level.number < self.min_level)
            if loads and level.number >= self.min_level:
                split = _over_limits(estimators, level, pressures[level.number], dispersions)
            cells += 7 * int(np.count_nonzero(split))
            if cells > MAX_REFINED_CELLS:
                raise too_many_cells(f"at least {cells}")
            splits.append(split)
            for estimator in estimators:
                estimator.descend(level, split)
            level = level.below(split)
        return splits


def _over_limits(
    estimators: Sequence[CubeEstimator | DensityEstimator],
    level: Level,
    pressures: Floats,
    dispersions: Sequence[float],
) -> NDArray[np.bool_]:
    """Which nodes break a limit. Only those too near a limit for a quick estimate to tell are looked at closely."""
    surveys = [each.survey(level, dispersion < 1) for each, dispersion in zip(estimators, dispersions, strict=True)]
    means, errors = np.array([survey.means for survey in surveys]), np.array([survey.errors for survey in surveys])

    def over(densities: Floats) -> NDArray[np.bool_]:
        return (np.einsum("lm,mn->ln", pressures, densities) > 1).any(axis=0)

    split = over(np.maximum(means - errors, 0))
    for survey, dispersion in zip(surveys, dispersions, strict=True):
        split |= survey.dispersions > dispersion
    unsure = ~split & over(np.minimum(means + errors, 1e200))
    for estimator, own_means, own_errors in zip(estimators, means, errors, strict=True):
        nodes = np.flatnonzero(unsure & (own_errors > 0.02 * own_means))
        if len(nodes):
            own_means[nodes] = estimator.close_look(level, nodes)
    return split | over(means)
