"""Any density as a set of small boxes, refined where a plain slope describes it worst."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable

import numpy as np

from skirtpol._checks import Floats
from skirtpol._core.sampling.emitter import Coordinates
from skirtpol.errors import ModelError, warn
from skirtpol.geometry.lines import Density
from skirtpol.geometry.sampling import Recipe

MAX_BOXES = 150_000  # beyond those of the first mesh
MAX_ROUNDS = 400
TARGET_MISFIT = 2e-7  # the χ² that one sample adds: millions cannot tell the boxes from the density
ROUGH_MISFIT = 0.03  # three times that of a uniform ball, whose whole surface is a jump
MAX_BOX_MISFIT = 2e-4  # of the whole mass; a box that stays worse hides mass that has not been counted
MAX_TILT = 0.7
PROBE_DEPTH = 12
CHUNK = 1024


def adaptive_boxes(density: Density, bounds: Floats, axisymmetric: bool) -> tuple[Recipe | None, float]:
    """A recipe for the density within the bounds (None if it is zero there), and its integral.

    An axisymmetric density is cut into rings, out to the upper bound in x.
    """
    if axisymmetric:
        bounds = np.array([[0, bounds[0, 1]], bounds[2]])
        rule = _Rule(bounds, lambda radius, z: 2 * math.pi * radius * density(radius, np.zeros_like(radius), z))
    else:
        rule = _Rule(bounds, density)
    boxes = _Tree(rule, [_first_edges(low, high, len(bounds)) for low, high in bounds]).refined_leaves()
    mass = float(boxes["mass"].sum())
    if mass == 0:
        return None, 0.0
    _check_convergence(boxes, mass, "R, z" if axisymmetric else "x, y, z")
    lower, upper, tilts = boxes["lower"], boxes["upper"], boxes["tilt"]
    if not axisymmetric:
        return Recipe.boxes(lower, upper, boxes["mass"], tilts), mass
    lower, upper, tilts = (np.insert(array, 2, turns, axis=1) for array, turns in [(lower, 0), (upper, 1), (tilts, 0)])
    return Recipe.boxes(lower, upper, boxes["mass"], tilts, Coordinates.CYLINDRICAL), mass


def _check_convergence(boxes: np.ndarray, mass: float, coordinates: str) -> None:
    worst = boxes[np.argmax(boxes["misfit"])]
    place = f"({coordinates}) = ({', '.join(f'{value:.4g}' for value in worst['lower'])}) m"
    if not worst["misfit"] <= MAX_BOX_MISFIT * mass:
        raise ModelError(f"the integral of the density does not converge near {place}: its cusp is too steep")
    if boxes["misfit"].sum() > ROUGH_MISFIT * mass:
        warn(
            f"the density has more fine structure than {MAX_BOXES} boxes resolve, for instance near {place}. "
            "As a source it will be blurred there, and its normalization may be off by about 0.1%"
        )


def _first_edges(low: float, high: float, dimensions: int) -> Floats:
    """Even cells, and ever thinner ones towards zero, where models have their disks and cusps."""
    cells, ratio, levels = (24, 0.2, 5) if dimensions == 3 else (128, 0.5, 30)
    edges = np.linspace(low, high, cells + 1)
    width = (high - low) / cells
    if low <= 0 <= high:
        graded = width / 2 * ratio ** np.arange(levels)
        edges = np.concatenate([edges[np.abs(edges) > 0.75 * width], [low, 0, high], graded, -graded])
    return np.unique(np.clip(edges, low, high))


class _Tree:
    """A mesh of boxes, each of which is halved again and again along one axis at a time.

    A box cannot see a clump's cap that lies between its own points. So a box with a jump in it looks just beyond
    its walls, and each such probe forces splits on the box that holds it until that box's points agree with it.
    """

    def __init__(self, rule: _Rule, edges: list[Floats]) -> None:
        self.rule, self.edges = rule, edges
        self.count = 0
        lower, upper = (
            np.stack(np.meshgrid(*(axis[part] for axis in edges), indexing="ij"), axis=-1).reshape(-1, len(edges))
            for part in (slice(None, -1), slice(1, None))
        )
        capacity = len(lower) + 2 * MAX_BOXES
        self.boxes = np.empty(capacity, rule.record)
        self.first_child = np.zeros(capacity, dtype=np.intp)
        self.depth = np.zeros(capacity, dtype=int)
        self.urgency = np.zeros(capacity)
        self.mass = 0.0
        vector = (float, len(edges))
        self.probes = np.empty(0, [("point", *vector), ("widths", *vector), ("value", float), ("box", np.intp)])
        self._add(lower, upper)

    def refined_leaves(self) -> np.ndarray:
        for _ in range(MAX_ROUNDS):
            urgency = self.urgency[: self.count]
            room = (len(self.boxes) - self.count) // 2
            if room < 256 or urgency.sum() <= TARGET_MISFIT * self.mass:
                break
            # Not just the very worst, or a cusp, which needs many rounds, would hold up all the rest.
            worst = np.flatnonzero(urgency >= min(4 * urgency.mean(), urgency.max()))
            self._split(worst[np.argsort(-urgency[worst], kind="stable")[: room // 6]])
            self._follow_probes()
        return self.boxes[: self.count][self.first_child[: self.count] == 0]

    def _add(self, lower: Floats, upper: Floats) -> None:
        new = slice(self.count, self.count + len(lower))
        self.boxes[new] = boxes = self.rule.measure(lower, upper)
        self.urgency[new] = boxes["misfit"] * boxes["divisible"]
        self.mass += boxes["mass"].sum()
        self.count = new.stop

    def _split(self, which: np.ndarray) -> None:
        parents = self.boxes[which]
        self._probe_around(parents[(self.depth[which] < PROBE_DEPTH) & (parents["misfit"] > 0.02 * parents["mass"])])
        self.mass -= parents["mass"].sum()
        self.urgency[which] = 0
        self.first_child[which] = self.count + 2 * np.arange(len(which))
        self.depth[self.count : self.count + 2 * len(which)] = np.repeat(self.depth[which] + 1, 2)
        lower, upper = (np.repeat(parents[corner], 2, axis=0) for corner in ("lower", "upper"))
        cut = np.arange(len(which)), parents["axis"]
        lower[1::2][cut] = upper[::2][cut] = (parents["lower"][cut] + parents["upper"][cut]) / 2
        self._add(lower, upper)

    def _probe_around(self, boxes: np.ndarray) -> None:
        outwards = 0.52 * np.concatenate([np.eye(len(self.edges)), -np.eye(len(self.edges))])
        widths = np.repeat(boxes["upper"] - boxes["lower"], len(outwards), axis=0)
        points = np.repeat((boxes["upper"] + boxes["lower"]) / 2, len(outwards), axis=0)
        points += widths * np.tile(outwards, (len(boxes), 1))
        cells = np.array([np.searchsorted(edges, axis) - 1 for edges, axis in zip(self.edges, points.T, strict=True)])
        shape = [len(edges) - 1 for edges in self.edges]
        inside = ((cells.T >= 0) & (shape > cells.T)).all(axis=1)
        if inside.any():
            probes = np.empty(inside.sum(), self.probes.dtype)
            probes["point"], probes["widths"] = points[inside], widths[inside]
            probes["value"] = self.rule.density(*probes["point"].T)
            probes["box"] = np.ravel_multi_index(cells[:, inside], shape)
            self.probes = np.concatenate([self.probes, probes])

    def _follow_probes(self) -> None:
        holder, value = self.probes["box"], self.probes["value"]
        while len(moving := np.flatnonzero(self.first_child[holder])):
            lower_child, axis = self.first_child[holder[moving]], self.boxes["axis"][holder[moving]]
            holder[moving] = lower_child + (self.probes["point"][moving, axis] > self.boxes["upper"][lower_child, axis])
        boxes = self.boxes[holder]
        widths = boxes["upper"] - boxes["lower"]
        coarseness = widths / self.probes["widths"]
        unseen = np.maximum(value - 2 * boxes["highest"], boxes["lowest"] - 2 * value)
        missed = (unseen > 0) & (coarseness.max(axis=1) > 0.3)
        self.boxes["axis"][holder[missed]] = coarseness[missed].argmax(axis=1)
        np.maximum.at(self.urgency, holder[missed], 0.1 * (unseen * widths.prod(axis=1))[missed])
        self.probes = self.probes[missed]


class _Rule:
    """Three Gauss points along each axis give a box's mass. Its corners reveal the jumps that those would miss."""

    def __init__(self, bounds: Floats, density: Callable[..., Floats]) -> None:
        self.dimensions = dimensions = len(bounds)
        self.least_width = 1e-30 * np.ptp(bounds, axis=1).min()
        self.density = density
        nodes, weights = np.polynomial.legendre.leggauss(3)
        self.gauss_count = 3**dimensions
        self.points = np.array(
            [*itertools.product(nodes, repeat=dimensions), *itertools.product([-0.98, 0.98], repeat=dimensions)]
        )
        self.weights = np.prod(list(itertools.product(weights / 2, repeat=dimensions)), axis=1)
        vector = (float, dimensions)
        self.record = np.dtype(
            [
                *[(name, *vector) for name in ("lower", "upper", "tilt")],
                *[(name, float) for name in ("mass", "misfit", "lowest", "highest")],
                ("axis", np.int8),
                ("divisible", bool),
            ],
            align=True,
        )

    def measure(self, lower: Floats, upper: Floats) -> np.ndarray:
        boxes = np.empty(len(lower), self.record)
        boxes["lower"], boxes["upper"] = lower, upper
        for start in range(0, len(boxes), CHUNK):
            self._fill(boxes[start : start + CHUNK])
        return boxes

    def _fill(self, boxes: np.ndarray) -> None:
        widths = (boxes["upper"] - boxes["lower"]).T
        middles = boxes["lower"].T + widths / 2
        values = self.density(*(middles[:, None] + self.points.T[:, :, None] * widths[:, None] / 2))
        boxes["lowest"] = values.min(axis=0)
        boxes["highest"] = peak = values.max(axis=0)
        values = values / np.where(peak > 0, peak, 1)
        gauss = values[: self.gauss_count]
        mean = self.weights @ gauss
        moments = 3 * (self.points[: self.gauss_count].T * self.weights) @ gauss
        tilts = np.clip(moments / np.where(mean > 0, mean, 1), -MAX_TILT, MAX_TILT)

        # What the sampler makes of a tilt k is the density 1 / sqrt(1 + k² - 2 k ξ), for ξ from -1 to 1.
        stretch = np.ones_like(values)
        for tilt, position in zip(tilts, self.points.T, strict=True):
            stretch *= 1 + tilt * (tilt - 2 * position[:, None])
        residuals = values - mean / np.sqrt(stretch)

        scale = peak * widths.prod(axis=0)
        axis = np.argmax(self._roughness(residuals), axis=0)
        chosen = axis, np.arange(len(boxes))
        boxes["mass"] = scale * mean
        boxes["misfit"] = scale * (residuals**2).mean(axis=0)
        boxes["tilt"] = tilts.T
        boxes["axis"] = axis
        boxes["divisible"] = widths[chosen] > np.maximum(1e-11 * np.abs(middles[chosen]), self.least_width)

    def _roughness(self, residuals: Floats) -> Floats:
        """How much the residuals change along each axis."""
        gauss = residuals[: self.gauss_count].reshape(*[3] * self.dimensions, -1)
        corners = residuals[self.gauss_count :].reshape(*[2] * self.dimensions, -1)
        within = tuple(range(self.dimensions))
        return np.array(
            [sum((np.diff(part, axis=axis) ** 2).sum(axis=within) for part in (gauss, corners)) for axis in within]
        )
