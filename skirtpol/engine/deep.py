"""Sampling the light that reaches an observer only through great depths."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from skirtpol._checks import Floats
from skirtpol._core.diffusion import Diffusion
from skirtpol._core.sampling.adjoint import Mesh
from skirtpol._core.sampling.aim import Aim
from skirtpol._core.sampling.deep_plan import DeepPlan
from skirtpol._core.sampling.launcher import Launcher
from skirtpol._core.sampling.plan import Plan
from skirtpol._core.sampling.views import Views
from skirtpol._core.scoring.pilots import ScatteredPilot
from skirtpol.engine.learner import Stopped
from skirtpol.engine.routes import Routes, first_scatterings
from skirtpol.engine.scattered import ScatteredLearner
from skirtpol.engine.scene import split_planes

ESCAPE_SHARE = 0.1  # of the importance goes to light that leaves in any direction, for the energy budget
POINTS = 0.3  # as many as elsewhere, since each needs an exact ray
WORK = 30_000  # cells: cheaper packets are split at their birth, and costlier ones play Russian roulette
ALIGNED_COST = 6  # of a thick cell with aligned grains, over one without
MOST_OFFSPRING = 3.0
MOST_FALL = 3.0
FAINTEST = -325.0  # the logarithm of a flux for which no packet is followed any more


class DeepLearner(ScatteredLearner[ScatteredPilot]):
    """For one wavelength. The pilot learns only the launch, and by how much the routes misjudge each flux."""

    rounds = (2048, 4096, 4096, 8192, 8192, 4096)
    learnt = (
        *ScatteredLearner.learnt,
        "axes",
        "levels",
        "direct",
        "log_fluxes",
        "depths",
        "gains",
        "offspring",
        "least",
    )

    def learn(self) -> None:
        index = self.wavelengths[0]
        self._solve(index)
        self.most_work //= ALIGNED_COST if self.scene.aligned else 1
        self.contribution[index], self.offspring, evidence = 100, 1.0, 0.0
        for number, packets in enumerate(self.rounds):
            transport, pilot = self._pilot()
            tally, packets = self._run(transport, pilot, number, packets)
            births = pilot.by_stratum(tally)
            self.work = float(births["work"].sum()) / packets
            # A round in which no packet got out must not multiply the points of the next.
            self.contribution[index] = max(
                self.contribution[index] * max(births["contribution"].sum() / packets, 0.1), 0.1
            )
            self._update(pilot, tally, packets)
            evidence += (weight := packets * 2.0**number)  # later rounds are better aimed
            self.images += weight / evidence * (self._images(tally, packets) - self.images)
            seen = np.array([plane.sum() for plane in split_planes(self.coarse, self.images[index], 0)])
            seen = seen[self.served[index]]
            if number < len(self.rounds) - 1:  # the last round only calibrates
                # Too high a gain thins the packets out, but too low a one multiplies them until a round has too few.
                fall = MOST_FALL * min(packets / 500, 1)
                self.gains[:-1] = np.maximum(np.log(seen + 1e-300) - self.log_fluxes[:-1], self.gains[:-1] - fall)
                self.gains[-1] = self.gains[:-1].mean()
                self.offspring = min((WORK * self.offspring / self.work) ** 0.6, MOST_OFFSPRING)

    def _solve(self, index: int) -> None:
        routes = Routes(self.scene, index)
        self.axes = int(routes.coordinates), routes.edges
        directions = [*self._directions(index), None]
        with ThreadPoolExecutor(self.workspace.threads) as pool:
            solved = list(pool.map(lambda way: () if self.stop.is_set() else routes.solve(way), directions))
        if self.stop.is_set():
            raise Stopped
        self.levels, self.direct = np.swapaxes(np.array(solved), 0, 1)
        points, weights = first_scatterings(self.scene, index, 4096)
        first = np.array([self._mesh(level, level).at(points[weights > 0]) for level in self.levels])
        parts = first + np.log(weights[weights > 0])
        self.log_fluxes = np.logaddexp.reduce(parts, axis=1)
        self.depths = np.maximum(-np.sum(np.exp(parts - self.log_fluxes[:, None]) * first, axis=1), 3)
        # The logarithm of the flux that was seen, over that of the routes. It starts as for a point in a ball.
        self.gains = np.log(self.depths)
        if self.log_fluxes.max() < FAINTEST:  # only the budget is left to find
            self.least = 1.0
        self.log_fluxes = np.maximum(self.log_fluxes, FAINTEST)

    def _mesh(self, level: Floats, direct: Floats) -> Mesh:
        return Mesh(*self.axes, np.column_stack([level, direct]))

    def _pilot_plans(self) -> list[Plan]:
        """Deep light is that of the clearer mode of aligned grains, and can be far brighter than without them."""
        return self.scene.with_alignment(super()._pilot_plans(), self.wavelengths)

    def _scorer(self, *arguments: Any) -> ScatteredPilot:
        return ScatteredPilot(*arguments)

    def _plan(self, index: int, launcher: Launcher, aim: Aim, diffusion: Diffusion, rates: dict, pilot: bool) -> Plan:
        scene, frames = self.scene, len(self.levels) - 1
        shares = np.append(np.full(frames, (1 - ESCAPE_SHARE) / frames), ESCAPE_SHARE)
        parts = self.levels + (np.log(shares) - self.log_fluxes)[:, None]
        # The best route stands for a number of ways that grows as a power of how far light has come.
        progress = np.log1p(np.maximum(self.levels + self.depths[:, None], 0)) / np.log1p(self.depths)[:, None]
        parts -= self.gains[:, None] * progress
        level = np.logaddexp.reduce(parts, axis=0)
        mesh = self._mesh(level, np.exp(parts + self.direct - level)[:-1].sum(axis=0))

        bulk = scene.bulk[index][scene.extinction[index] > 0]
        straightness = np.max(np.sqrt(bulk["absorption"] * bulk["resistance"]) / bulk["extinction"])
        rates |= dict(cutoff=np.exp(-6 / max(1 - straightness, 0.018)), most_splits=20_000, widening=0)
        rates |= dict(onward=rates["onward"] * self.offspring, points=rates["points"] * POINTS)
        views = Views(scene.flips, None, None, scene.axisymmetric, pilot, aim)
        return DeepPlan(mesh, scene.modes[index], self.least, launcher, views, None, diffusion, rates)
