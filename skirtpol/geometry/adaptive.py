"""Any density as a set of small boxes, refined where a plain slope describes it worst."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable

import numpy as np

from skirtpol._checks import Floats
from skirtpol._core.emitter import Coordinates
from skirtpol.errors import ModelError
from skirtpol.geometry.columns import Density
from skirtpol.geometry.sampling import Recipe

MAX_BOXES = 150_000
MAX_ROUNDS = 400
TARGET_MISFIT = 2e-7  # the χ² that one sample adds: millions cannot tell the boxes from the density
MAX_TILT = 0.7
CHUNK = 4096


def adaptive_boxes(density: Density, bounds: Floats, axisymmetric: bool) -> tuple[Recipe | None, float]:
    """A recipe for the density within the bounds (None if it is zero there), and its integral.

    An axisymmetric density is cut into rings, out to the upper bound in x.
    """
    if axisymmetric:
        rule = _Rule(2, lambda radius, z: 2 * math.pi * radius * density(radius, np.zeros_like(radius), z))
        bounds = np.array([[0, bounds[0, 1]], bounds[2]])
    else:
        rule = _Rule(3, density)
    boxes = rule.measure(*_first_mesh(bounds))
    if not boxes["mass"].any() and not boxes["misfit"].any():
        return None, 0.0
    boxes = _refine(boxes, rule)

    mass = float(boxes["mass"].sum())
    worst = boxes[np.argmax(boxes["misfit"])]
    if not worst["misfit"] <= 1e-3 * mass:
        place = ", ".join(f"{value:.4g}" for value in worst["lower"])
        raise ModelError(
            f"the integral of the density does not converge near ({'R, z' if axisymmetric else 'x, y, z'}) = "
            f"({place}) m: it has too steep a cusp, or too much fine structure"
        )
    lower, upper, tilts = boxes["lower"], boxes["upper"], boxes["tilt"]
    if not axisymmetric:
        return Recipe.boxes(lower, upper, boxes["mass"], tilts), mass
    lower, upper, tilts = (np.insert(array, 2, turns, axis=1) for array, turns in [(lower, 0), (upper, 1), (tilts, 0)])
    return Recipe.boxes(lower, upper, boxes["mass"], tilts, Coordinates.CYLINDRICAL), mass


def _first_mesh(bounds: Floats) -> tuple[Floats, Floats]:
    """Even cells, and ever thinner ones towards the coordinate planes, where models have disks and cusps."""
    cells, ratio, levels = (20, 0.2, 7) if len(bounds) == 3 else (128, 0.5, 30)
    edges = []
    for low, high in bounds:
        even = np.linspace(low, high, cells + 1)
        width = (high - low) / cells
        if low <= 0 <= high:
            graded = width / 2 * ratio ** np.arange(levels)
            even = np.concatenate([even[np.abs(even) > 0.75 * width], [low, 0, high], graded, -graded])
        edges.append(np.unique(np.clip(even, low, high)))
    lower, upper = (
        np.stack(np.meshgrid(*(axis[part] for axis in edges)), axis=-1).reshape(-1, len(bounds))
        for part in (slice(None, -1), slice(1, None))
    )
    return lower, upper


def _refine(boxes: np.ndarray, rule: _Rule) -> np.ndarray:
    for _ in range(MAX_ROUNDS):
        boxes = boxes[(boxes["mass"] > 0) | (boxes["misfit"] > 0)]
        misfit = boxes["misfit"] * boxes["divisible"]
        if len(boxes) >= MAX_BOXES or misfit.sum() <= TARGET_MISFIT * boxes["mass"].sum():
            break
        # Everything above the mean, so that a cusp, which needs many rounds, does not hold up the rest.
        threshold = min(2 * misfit.mean(), misfit.max())
        worst = np.flatnonzero(misfit >= threshold)
        worst = worst[np.argsort(-misfit[worst], kind="stable")[: 1 + (MAX_BOXES - len(boxes)) // 4]]
        parents = boxes[worst]
        cut = np.arange(rule.dimensions) == parents["axis"][:, None]
        middle = (parents["lower"] + parents["upper"]) / 2
        boxes[worst] = rule.measure(parents["lower"], np.where(cut, middle, parents["upper"]))
        boxes = np.concatenate([boxes, rule.measure(np.where(cut, middle, parents["lower"]), parents["upper"])])
    return boxes


class _Rule:
    """Three Gauss points along each axis give a box's mass. Its corners reveal the jumps that those would miss."""

    def __init__(self, dimensions: int, density: Callable[..., Floats]) -> None:
        self.dimensions = dimensions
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
                *[("mass", float), ("misfit", float), ("axis", np.int8), ("divisible", bool)],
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
        peak = values.max(axis=0)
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
        boxes["divisible"] = widths[chosen] > 1e-11 * np.abs(middles[chosen])

    def _roughness(self, residuals: Floats) -> Floats:
        """How much the residuals change along each axis."""
        gauss = residuals[: self.gauss_count].reshape(*[3] * self.dimensions, -1)
        corners = residuals[self.gauss_count :].reshape(*[2] * self.dimensions, -1)
        within = tuple(range(self.dimensions))
        roughness = np.array(
            [sum((np.diff(part, axis=axis) ** 2).sum(axis=within) for part in (gauss, corners)) for axis in within]
        )
        return roughness
