"""The routes by which light reaches each observer: how deep they run, and where they lead."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from skirtpol._checks import Floats
from skirtpol._core.sampling.adjoint import ROUTE, Adjoint
from skirtpol._core.sampling.emitter import Coordinates
from skirtpol._core.sampling.launcher import Launcher, Strata
from skirtpol.engine.importance import source_chances
from skirtpol.engine.scene import Scene
from skirtpol.grids.base import GridView

# Light is deep if it fades by this many e-folds on average, where both plans do about equally well, or if a share of it
# fades by twice as many.
DEEP, DEEP_SHARE = 7.0, 0.002
DARKEST = 400.0  # an optical depth behind which nothing counts
AZIMUTHS = 16  # the twins of an observer of an axisymmetric model
SWEEPS = ((4, 0.5), (2, 0.3), (1, 0.2), (0, 0.1), (0, 0.05))  # random directions, and the wobble of the best one


def first_scatterings(scene: Scene, wavelength: int, count: int) -> tuple[Floats, Floats]:
    """Points at which the sources' light is first scattered, and the fractions of it that they stand for."""
    shares = scene.shares[wavelength : wavelength + 1]
    strata = Strata(shares * (wavelength + 1), source_chances(shares), [wavelength])
    rows = Launcher(scene.emissions, scene.first_maps).sample(strata, 0, 0, count)
    points, fractions = scene.medium.scatter_once(wavelength, rows[:, 1:4].copy(), rows[:, 4:].copy(), 0)
    return points, fractions * rows[:, 0] / count


def survey(scene: Scene, wavelength: int, count: int = 512, orders: int = 3) -> tuple[Floats, NDArray[np.bool_]]:
    """For each frame, the rough scattered light, and whether it comes from so deep that no pilot would find its way.

    The routes turn a few times at random, and then go straight to the observer, fading as deep light does.
    """
    points, weights = first_scatterings(scene, wavelength, count)
    generator, samples = np.random.default_rng(0), [(points, weights)]
    for order in range(1, orders):
        directions = generator.normal(size=(count, 3))
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        points, fractions = scene.medium.scatter_once(wavelength, points, directions, order)
        samples.append((points, weights := weights * fractions))
    points, weights = (np.concatenate(each) for each in zip(*samples, strict=True))
    points, weights = points[weights > 0], weights[weights > 0]
    bulk = scene.bulk[wavelength]
    rates = np.sqrt(bulk["absorption"] * bulk["resistance"])
    losses = np.array([_depths(scene, rates, frame.direction, points) for frame in scene.frames])
    light = weights * np.exp(-losses)
    total = light.sum(axis=1)
    is_deep = np.sum(light * losses, axis=1) > DEEP * total
    return total, is_deep | (np.sum(light, axis=1, where=losses > 2 * DEEP) > DEEP_SHARE * total)


def _depths(scene: Scene, opacities: Floats, direction: Floats, points: Floats) -> Floats:
    opacities, direction, points = map(np.ascontiguousarray, (opacities, direction, points))
    return np.minimum(scene.cells.optical_depths(scene.density, opacities, direction, points, DARKEST)[0], DARKEST)


class Routes:
    """A mesh in the grid's own coordinates, fine where the dust is thick, and a start in the dust for each node."""

    def __init__(self, scene: Scene, wavelength: int) -> None:
        self.scene, self.wavelength, self.bulk = scene, wavelength, scene.bulk[wavelength]
        self.coordinates, walls = GridView(scene.grid).mesh()
        self.edges = self._edges(walls)
        self.starts = self._starts()

    def solve(self, direction: Floats | None) -> tuple[Floats, Floats]:
        """The logarithms of each node's importance, and of its direct part, for an observer or else for any escape."""
        scene, routes = self.scene, self.starts.copy()
        twins = self._twins(direction)
        depths = np.array([_depths(scene, scene.extinction[self.wavelength], way, routes["origin"]) for way in twins])
        routes["value"], routes["direction"] = np.log(np.exp(-depths).mean(axis=0)), twins[depths.argmin(axis=0)]
        direct, values = routes["value"].copy(), np.column_stack([routes["value"]] * 2)
        problem = (scene.medium, self.wavelength, self.bulk, direction is None)
        adjoint = Adjoint(self.coordinates, self.edges, values, *problem)
        for seed, (guesses, wobble) in enumerate(SWEEPS):
            adjoint.improve(routes, np.argsort(-routes["value"], kind="stable"), guesses, wobble, seed)
        return values[:, 0], direct - routes["value"]

    def _twins(self, direction: Floats | None) -> Floats:
        if direction is None:
            return np.concatenate([np.eye(3), -np.eye(3)])
        turns = np.exp(2j * np.pi * np.arange(AZIMUTHS) / AZIMUTHS) if self.scene.axisymmetric else np.ones(1)
        if self.scene.axisymmetric:
            direction = np.array([np.hypot(*direction[:2]), 0, direction[2]])
        across = turns * complex(*direction[:2])
        turned = np.column_stack([across.real, across.imag, np.full(len(turns), direction[2])])
        return np.unique(np.concatenate([turned * flip for flip in self.scene.flips]), axis=0)

    def _points(self, axes: Sequence[Floats]) -> Floats:
        a, b, c = np.meshgrid(*axes, indexing="ij")
        if self.coordinates == Coordinates.SPHERICAL:
            a, b = a * np.sin(b), a * np.cos(b)
        return np.stack(
            (a, b, c) if self.coordinates == Coordinates.CARTESIAN else (a * np.cos(c), a * np.sin(c), b), -1
        )

    def _extinction(self, points: Floats) -> Floats:
        cells = self.scene.cells.locate(points.reshape(-1, 3))
        return np.where(cells >= 0, self.scene.density[cells] @ self.bulk["transport"], 0).reshape(points.shape[:-1])

    def _edges(self, walls: Sequence[Floats]) -> list[Floats]:
        """Some of the grid's walls, with more edges between them in proportion to the root of the optical depth."""
        counts = (64, 48, 0) if self.scene.axisymmetric else (28, 24, 24)
        if all(len(axis) == 2 for axis in walls) and self.scene.medium.cells > 1:  # a tree follows its dust
            inner = np.quantile(GridView(self.scene.grid).centers(), np.linspace(0, 1, 12), axis=0).T
            walls = [np.union1d(axis, more) for axis, more in zip(walls, inner, strict=True)]
        walls = [
            axis[np.unique(np.linspace(0, len(axis) - 1, count // 2 + 1).round().astype(int))]
            for axis, count in zip(walls, counts, strict=True)
        ]
        probes = [np.interp((np.arange(3 * max(len(w) - 1, 1)) + 0.5) / 3, np.arange(len(w)), w) for w in walls]
        extinction = self._extinction(self._points(probes))
        angles = {Coordinates.CARTESIAN: (), Coordinates.CYLINDRICAL: (2,), Coordinates.SPHERICAL: (1, 2)}
        edges = []
        for index, (axis, count) in enumerate(zip(walls, counts, strict=True)):
            if count == 0:
                edges.append(np.zeros(1))
                continue
            widths, is_angle = np.diff(axis), index in angles[self.coordinates]
            if not is_angle:
                widths = np.sqrt(widths * np.moveaxis(extinction, index, 0).reshape(len(widths), -1).max(axis=1))
            pieces = 1 + np.round((count - len(widths)) * widths / (widths.sum() or 1)).astype(int)
            # Importance bends most at the surfaces of the dust, and those lie on walls.
            steps = [
                np.arange(n) / n if is_angle or n < 5 else np.sin(np.arange(n) / n * np.pi / 2) ** 2 for n in pieces
            ]
            places = np.concatenate([*(number + step for number, step in enumerate(steps)), [len(widths)]])
            edges.append(np.interp(places, np.arange(len(axis)), axis))
        return edges

    def _starts(self) -> NDArray:
        """A node in empty space would lend its easy view to the dust beside it, so it takes that dust's route."""

        def shifted(steps: Sequence[float]) -> Floats:
            axes = [
                np.interp(np.arange(len(e)) + s, np.arange(len(e)), e) for e, s in zip(self.edges, steps, strict=True)
            ]
            return self._points(axes).reshape(-1, 3)

        nodes, sides = shifted((0, 0, 0)), [(-1, 1) if len(axis) > 1 else (0,) for axis in self.edges]
        corners = np.array(list(itertools.product(*sides)))
        samples = np.array([shifted(step * corner) for step in (1e-4, 0.3, 0.6, 0.95) for corner in corners])
        extinction, distances = self._extinction(samples), np.linalg.norm(samples - nodes, axis=-1)
        thickness = np.max(extinction * distances, axis=0)
        is_dust = (extinction >= 0.01 * extinction.max(axis=0)) | ((thickness < 1) & (extinction > 0))
        routes = np.zeros(len(nodes), ROUTE)
        routes["origin"] = samples[np.where(is_dust, distances, np.inf).argmin(axis=0), np.arange(len(nodes))]
        routes["offset"], routes["spacing"] = nodes - routes["origin"], distances.max(axis=0) / 2
        return routes
