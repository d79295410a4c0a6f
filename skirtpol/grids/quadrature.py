"""Mean densities of boxes by adaptive quadrature, many boxes at a time.

A box gets the product of three-point Gauss rules. Two more nodes on each axis, just inside the walls, take no part
in the value. They give a fourth difference, which no step anywhere in the box escapes, as the error along that axis.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from skirtpol._checks import Floats
from skirtpol.grids.field import Field, Indices, strictly_within
from skirtpol.grids.parallel import run_pieces, slices

INSET = 1e-7  # keeps a jump that lies on a wall out of the box
POINTS_AT_ONCE = 2**16  # so that NumPy's temporaries stay in the cache
HIDDEN = 3.0  # a probe this much denser than what the nodes saw has found something new
BOXES = 100_000  # of extra work for a grid, shared equally by the cells that need it; half as much again goes by mass
MIN_BOXES, MAX_BOXES = 9, 20_000  # of a cell's equal share
MAX_HALVINGS = 100

_NODES = np.array([INSET, 0.5 - math.sqrt(0.15), 0.5, 0.5 + math.sqrt(0.15), 1 - INSET])
_GAUSS = np.array([5, 8, 5]) / 18
_DIFFERENCE = np.array([3, -5, 4, -5, 3]) / 12  # scaled to about the largest error that a step can cause
_THIRD_DIFFERENCE = np.array([-1, 1 / math.sqrt(0.6), 0, -1 / math.sqrt(0.6), 1])
_LINES = np.array([0.08, 0.24, 0.36, 0.24, 0.08])  # how much each parallel line's error counts
_LATTICES = {8: (127, 24), 20: (251, 89), 60: (1021, 223)}  # up to a budget of boxes: points and generator
_VARIANTS, _SHIFTS = 61, np.sqrt([2, 3, 7])

Flags = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Cells:
    """Boxes to be averaged over, and the probes in them. Corners and points have shape (3, n)."""

    lower: Floats
    upper: Floats
    probe_cells: Indices
    probe_points: Floats
    probe_densities: Floats

    def __len__(self) -> int:
        return self.lower.shape[1]

    def select(self, which: Indices) -> Cells:
        """Those with the given rising numbers."""
        inside, owners = members(self.probe_cells, which)
        return Cells(
            self.lower[:, which],
            self.upper[:, which],
            owners,
            self.probe_points[:, inside],
            self.probe_densities[inside],
        )


def members(items: Indices, rising: Indices) -> tuple[Indices, Indices]:
    """Which items occur in a rising list, and at which places."""
    if not len(rising):
        return rising, rising
    near = np.flatnonzero((items >= rising[0]) & (items <= rising[-1]))
    places = np.searchsorted(rising, items[near])
    found = rising[places] == items[near]
    return near[found], places[found]


def first_means(field: Field, cells: Cells, tolerance: float) -> tuple[Floats, Flags, Flags]:
    """The means by one rule for each cell, which of them need more work, and which lie on an edge of the matter."""
    means, errors, peaks, on_edge = _apply_rule(field, cells.lower, cells.upper)
    unsettled = errors.max(axis=0) > tolerance * means + field.floor
    hiding = cells.probe_cells[cells.probe_densities > HIDDEN * peaks[cells.probe_cells]]
    unsettled[hiding], on_edge[hiding] = True, False
    return means, unsettled, on_edge


def refined_means(
    field: Field,
    cells: Cells,
    means: Floats,
    on_edge: Flags,
    threads: int,
    tolerance: float,
    effort: float,
) -> tuple[Floats, Flags]:
    """Better values than the first means, and which cells hold more fine structure than could be followed.

    The work is bounded: the fewer cells need it, and the more of the mass a cell holds, the more it gets. Where that
    is too little to follow an oblique edge by subdivision, a lattice rule makes better use of it.
    """
    boxes = BOXES * effort * (3 if field.dimensions == 2 else 1)
    masses = means * (cells.upper - cells.lower).prod(axis=0)
    shares = masses / (masses.sum() or 1)
    shares += np.bincount(cells.probe_cells, minlength=len(cells)) / max(len(cells.probe_cells), 1)
    budgets = min(boxes / len(cells), MAX_BOXES * effort) + boxes / 4 * shares
    oblique = on_edge & ~field.on_wall(cells.lower, cells.upper)
    methods = np.where(oblique, np.searchsorted(list(_LATTICES), budgets), len(_LATTICES))
    budgets = np.maximum(budgets, MIN_BOXES)
    tolerances = tolerance / (1 + 30 * shares)
    means, lost = np.empty(len(cells)), np.zeros(len(cells), dtype=bool)

    def work(group: Indices) -> None:
        if (method := methods[group[0]]) < len(_LATTICES):
            rule = list(_LATTICES.values())[method]
            means[group] = _lattice_means(field, cells.lower[:, group], cells.upper[:, group], *rule)
        else:
            means[group], lost[group] = _subdivide(field, cells.select(group), budgets[group], tolerances[group])

    groups = []
    for method in reversed(range(len(_LATTICES) + 1)):
        if len(chosen := np.flatnonzero(methods == method)):
            groups += np.split(chosen, np.flatnonzero(np.diff(np.cumsum(budgets[chosen]) // (boxes / effort / 6))) + 1)
    run_pieces(work, groups, threads)
    return means, lost


def _lattice_means(field: Field, lower: Floats, upper: Floats, count: int, generator: int) -> Floats:
    """By a Korobov lattice, which has the midpoint rule along each axis. It keeps a model's mirror symmetries.

    Its shift depends on the box, lest a plane that cuts many boxes alike leave the same error in all of them.
    """
    shifts = (np.outer(_SHIFTS, np.arange(_VARIANTS)) % 1 * count).astype(int)
    lattice = np.outer([1, generator, generator**2], np.arange(count))
    nodes = ((lattice[:, None] + shifts[..., None]) % count + 0.5) / count
    starts, widths = np.where(lower + upper < 0, [upper, lower - upper], [lower, upper - lower])
    places = np.rint(np.abs(starts / widths) + 0.1).astype(np.int64)
    variants = (places[0] + 5 * places[1] + 19 * places[2]) % _VARIANTS
    means = np.empty(lower.shape[1])
    for part in slices(len(means), POINTS_AT_ONCE // 2 // count):
        values = field(*(starts[:, part, None] + widths[:, part, None] * nodes[:, variants[part]]))
        means[part] = values.mean(axis=1)
    return means


def _apply_rule(field: Field, lower: Floats, upper: Floats) -> tuple[Floats, Floats, Floats, Flags]:
    """For each box the mean, its error along each axis, the largest value met, and whether a node was empty."""
    count, dimensions = lower.shape[1], field.dimensions
    means, errors, peaks, gaps = np.empty(count), np.zeros((3, count)), np.empty(count), np.empty(count, dtype=bool)
    for part in slices(count, POINTS_AT_ONCE // 5**dimensions):
        values = values_at(field, lower[:, part], upper[:, part], _NODES)
        columns = values.reshape(-1, values.shape[-1])
        peaks[part], gaps[part] = columns.max(axis=0), columns.min(axis=0) == 0
        if not np.isfinite(peaks[part]).all():  # a node on the very centre of a cusp: leave it out
            values = np.where(np.isfinite(values), values, 0.0)
        mean = means[part] = _contract(_GAUSS, values[(slice(1, 4),) * dimensions])
        for axis in range(dimensions):
            lines = np.einsum("i,jik->jk", _DIFFERENCE, values.reshape(5**axis, 5, -1))
            errors[axis, part] = _contract(_LINES, np.abs(lines, out=lines).reshape(values.shape[1:]))
            # The flank of a peak can make the fourth difference vanish by chance, but not the third one too.
            inner = np.moveaxis(values, axis, 0)[(slice(None), *[slice(1, 4)] * (dimensions - 1))]
            third = np.abs(_contract(_GAUSS, np.einsum("i,i...->...", _THIRD_DIFFERENCE, inner)))
            errors[axis, part] = np.fmax(errors[axis, part], 0.1 * third * (third / (mean + third)))
    errors = np.where(field.on_ridge(lower, upper), np.maximum(errors.max(axis=0), field.typical + means), errors)
    return means, errors, peaks, gaps


def values_at(field: Field, lower: Floats, upper: Floats, nodes: Floats) -> Floats:
    """The density at the product of the same nodes along each axis of the boxes. The last axis counts the boxes."""
    a, b, c = lower[:, None] + (upper - lower)[:, None] * nodes[:, None]
    if field.dimensions == 2:
        return field(a[:, None], b[None], np.zeros((1, 1, 1)))
    return field(a[:, None, None], b[None, :, None], c[None, None])


def _contract(weights: Floats, values: Floats) -> Floats:
    while values.ndim > 1:
        values = np.einsum("i,i...->...", weights, values)
    return values


def _subdivide(field: Field, cells: Cells, budgets: Floats, tolerances: Floats) -> tuple[Floats, Flags]:
    count = len(cells)
    boxes = _Boxes(field, cells)
    means, spent = np.zeros(count), np.zeros(count)
    secretive, stopped = np.zeros(count, dtype=bool), np.zeros(count, dtype=bool)
    for halvings_left in reversed(range(MAX_HALVINGS)):
        totals = np.bincount(boxes.cell, boxes.mass, count)
        largest = boxes.error.max(axis=0)
        axes = (boxes.error >= 0.2 * largest) & (largest > (tolerances * totals)[boxes.cell] + field.floor)
        hiding, found = boxes.hidden_points()
        axes[: field.dimensions, hiding] = True
        secretive[boxes.cell[hiding]] = True

        cost = np.bincount(boxes.cell, (1 << axes.sum(axis=0)) * axes.any(axis=0), count)
        going_on = (cost > 0) & (spent + cost / 2 <= budgets) & (halvings_left > 0)
        stopped |= (cost > 0) & ~going_on
        spent += cost
        means += np.where(going_on, 0, totals)
        if not going_on.any():
            break
        boxes.divide(axes & going_on[boxes.cell], hiding, found, keep=going_on[boxes.cell])
    return means, secretive & stopped


class _Boxes:
    """The parts into which some cells are divided so far. Masses and errors are per volume of the whole cell.

    A box stays as long as its cell does, for the cell's total may yet fall and make the box's error count.
    """

    def __init__(self, field: Field, cells: Cells) -> None:
        self.field = field
        self.widths = cells.upper - cells.lower
        self.lower, self.upper, self.cell = cells.lower, cells.upper, np.arange(len(cells))
        self.mass, self.error, self.peak, _ = _apply_rule(field, self.lower, self.upper)
        self.probe_box, self.points, self.densities = cells.probe_cells, cells.probe_points, cells.probe_densities

    def hidden_points(self) -> tuple[Indices, Floats]:
        """The boxes whose nodes miss what a probe found, and one such point in each."""
        hidden = np.flatnonzero(self.densities > HIDDEN * self.peak[self.probe_box])
        hidden = hidden[np.argsort(self.probe_box[hidden], kind="stable")]
        hiding, first, counts = np.unique(self.probe_box[hidden], return_index=True, return_counts=True)
        return hiding, self.points[:, hidden[first + counts // 2]]  # the middle one, as probes come in spatial order

    def divide(self, axes: Flags, hiding: Indices, found: Floats, keep: Flags) -> None:
        """Cut boxes across the given axes, and forget those that are not to be kept."""
        divided = axes.sum(axis=0) > 0
        parents, whole = np.flatnonzero(divided), np.flatnonzero(keep & ~divided)
        lower, upper, cell = self.lower[:, parents], self.upper[:, parents], self.cell[parents]
        cuts = self._cuts(lower, upper, np.searchsorted(parents, hiding[divided[hiding]]), found[:, divided[hiding]])

        # Number the whole boxes first, then the parents, whose lower halves keep their numbers.
        renumbered = np.full(len(keep), -1)
        renumbered[np.concatenate([whole, parents])] = np.arange(len(whole) + len(parents))
        alive = keep[self.probe_box]
        self.probe_box = renumbered[self.probe_box[alive]]
        self.points, self.densities = self.points[:, alive], self.densities[alive]
        moving = np.flatnonzero(self.probe_box >= len(whole))
        probe_box = self.probe_box[moving] - len(whole)

        origin = np.arange(len(parents))
        for axis in range(self.field.dimensions):
            halved = axes[axis, parents[origin]]
            cut = cuts[axis, origin]
            above = halved[probe_box] & (self.points[axis, moving] > cut[probe_box])
            probe_box = np.where(above, len(origin) - 1 + np.cumsum(halved)[probe_box], probe_box)
            which = np.flatnonzero(halved)
            lower, upper = np.hstack([lower, lower[:, which]]), np.hstack([upper, upper[:, which]])
            upper[axis, which] = lower[axis, len(origin) :] = cut[which]
            origin = np.concatenate([origin, origin[which]])
        self.probe_box[moving] = probe_box + len(whole)

        cell = cell[origin]
        share = ((upper - lower) / self.widths[:, cell]).prod(axis=0)
        means, errors, peaks, _ = _apply_rule(self.field, lower, upper)
        self.lower, self.upper = np.hstack([self.lower[:, whole], lower]), np.hstack([self.upper[:, whole], upper])
        self.cell = np.concatenate([self.cell[whole], cell])
        self.mass = np.concatenate([self.mass[whole], means * share])
        self.error = np.hstack([self.error[:, whole], np.where(share > 0, errors * share, 0)])
        self.peak = np.concatenate([self.peak[whole], peaks])

    def _cuts(self, lower: Floats, upper: Floats, hiding: Indices, found: Floats) -> Floats:
        """Through a wall of the geometry, or else through a hidden point, which nodes will then touch; or halfway."""
        cuts = (lower + upper) / 2
        cuts[:, hiding] = np.clip(found, lower[:, hiding], upper[:, hiding])
        for axis, walls in enumerate(self.field.walls):
            for wall in walls:
                cuts[axis, strictly_within(wall, lower[axis], upper[axis])] = wall
        return cuts
