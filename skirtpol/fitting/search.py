"""The search for the best parameters, in rounds that each measure the model's slopes once.

Far from the best fit, SciPy's trust region follows those slopes with few packets. Near it the packets are raised until
the slopes are sharp. At last a model with its own grid, new random numbers and many packets says where the best is.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from skirtpol._checks import Floats
from skirtpol.errors import ModelError
from skirtpol.fitting.journal import Journal, State
from skirtpol.fitting.models import Models
from skirtpol.fitting.solution import Solution
from skirtpol.fitting.surface import RUNS, Surface
from skirtpol.running.fingerprint import fingerprint

FIRST_STEP, FIRST_PACKETS = 0.03, 500
FINE_RUNS = range(2, 10)  # others than those of the slopes, whose noise must not go with theirs
MOST_ROUNDS, MOST_STALLS, MOST_TRIALS, MOST_FINE_MODELS = 40, 4, 5, 5
NEAR, ANCHOR_REACH = 0.3, 2.0  # in steps: where the slopes hold; where a grid and its plans serve
NOTHING, LAST_STEP = 0.3, 12.0  # in σ²: a change that does not matter; one that the slopes can make without a check
CAUTION = 4.0  # few runs tell their noise only roughly
MOST_NOISE = 0.2  # of the power of the slopes, to whose errors it adds a tenth


class Search:
    """`poll` gets a line on the progress, and may raise KeyboardInterrupt. The attributes hold the latest findings."""

    def __init__(
        self, models: Models, journal: Journal, most_packets: int, precision: float, poll: Callable[[str], None]
    ) -> None:
        self.models, self._journal, self._likelihood = models, journal, models.likelihood
        self._most, self._precision, self._poll = most_packets, precision, poll
        self.state, self.count = journal.state, journal.state.models
        self.surface: Surface | None = None
        self.solution: Solution | None = None
        self.limits = np.outer([0.0, 1.0], np.ones(len(self.state.point)))  # of the valid models near the surface

    def run(self) -> bool:
        """Returns whether it has settled."""
        while isinstance(outcome := self._round(), State):
            self.state = replace(outcome, rounds=outcome.rounds + 1, models=self.count)
            self._journal.begin(self.state)
        return outcome

    def _round(self) -> State | bool:
        state = self.state
        if np.abs((state.point - state.anchor) / state.steps).max() > ANCHOR_REACH:
            state = self.state = replace(state, anchor=state.point)
        if (samples := self._rough(state.point)) is None:
            raise self._refusal(state.point)
        surface = Surface.about(state.point, state.steps, samples, self._rough, self._likelihood)
        self.limits = self._valid_range(surface)
        guess = self._solved(surface, state.point, samples)
        state = replace(state, steps=surface.better_steps)
        if state.rounds >= MOST_ROUNDS or state.stalls >= MOST_STALLS:
            return self._settle(surface, state, state.point, may_leave=False)
        if self._has_left(surface, guess):
            return self._descend(surface, state, guess)
        sharper = self._packets_for(surface, surface.noise)
        point = self._onward(guess)
        if sharper > state.packets or (surface.better_steps < 0.6 * surface.steps).any():
            return replace(state, point=point, packets=sharper)
        return self._settle(surface, state, point, may_leave=True)

    def _descend(self, surface: Surface, state: State, guess: Solution) -> State:
        from scipy.optimize import least_squares

        origin, steps, likelihood = surface.origin, surface.steps, self._likelihood
        found = {np.zeros(len(origin)).tobytes(): guess.model}

        def model(offset: Floats) -> Floats:
            if (key := offset.tobytes()) not in found:
                samples = self._rough(origin + offset * steps)
                found[key] = np.nan * guess.model if samples is None else likelihood.averaged(samples)[0]
            return found[key]

        offset = least_squares(
            lambda offset: likelihood.residuals(model(offset)),
            np.zeros(len(origin)),
            lambda offset: -likelihood.felt(model(offset), surface.slopes).T * steps,
            bounds=(self.limits - origin) / steps,
            max_nfev=1 + MOST_TRIALS,
            xtol=0.05,
        ).x
        point, distance = (origin + offset * steps).clip(0, 1), np.abs(offset).max()
        if distance > 0.1 * NEAR:
            noise = surface.own_noise if distance > 1 else surface.noise  # far off, the weak directions can wait
            return replace(state, point=point, packets=self._packets_for(surface, noise))
        # Noise hides the way down, or the slopes mislead.
        point = self._if_valid(origin + (guess.point - origin) / (2 + state.stalls), origin)
        return replace(state, point=point, packets=min(2 * state.packets, self._most), stalls=state.stalls + 1)

    def _settle(self, surface: Surface, state: State, point: Floats, *, may_leave: bool) -> State | bool:
        packets = state.fine_packets or math.ceil(state.packets / 2)
        for _ in range(MOST_FINE_MODELS):
            if (samples := self._samples(point, packets, FINE_RUNS, point)) is None:
                raise self._refusal(point)
            best = self._solved(surface, point, samples)
            self.state = replace(self.state, fine_packets=packets)
            if self._has_left(surface, best, 2 * NEAR):
                point = self._if_valid(best.point, point)
                return may_leave and replace(state, point=point, fine_packets=packets, stalls=state.stalls + 1)
            misfit = max(best.chi2 / len(self._likelihood.data), 1)
            is_settled = best.beyond_noise(point, CAUTION) < LAST_STEP * misfit
            excess = best.noise / self._precision**2
            is_sharp = excess <= 1.5 or packets >= self._most
            if is_settled and is_sharp:
                return True
            packets = packets if is_sharp else min(math.ceil(packets * min(1.1 * excess, 16)), self._most)
            point = self._onward(best)
        return is_settled

    def _solved(self, surface: Surface, centre: Floats, samples: Floats) -> Solution:
        box = (surface.origin + np.outer([-1, 1], surface.steps)).clip(*self.limits)
        self.surface, self.solution = surface, Solution.near(centre, samples, surface.slopes, box, self._likelihood)
        return self.solution

    def _has_left(self, surface: Surface, solution: Solution, reach: float = NEAR) -> bool:
        """Whether it lies where the slopes may be others."""
        is_far = surface.distance(solution.point, surface.origin) > reach
        return is_far and solution.beyond_noise(surface.origin, CAUTION) > NOTHING * reach / NEAR

    def _packets_for(self, surface: Surface, noise: float) -> int:
        """Those that bring this share of noise down to what is allowed, with the next steps."""
        odds = noise / max(1 - noise, 0.01) / (MOST_NOISE / (1 - MOST_NOISE))
        excess = odds * np.exp(2 * np.log(surface.steps / surface.better_steps).mean())
        if odds <= 1 and excess <= 1.3:
            return self.state.packets
        return min(math.ceil(self.state.packets * np.clip(1.5 * excess, 1.2, 4)), self._most)

    def _valid_range(self, surface: Surface) -> Floats:
        """The bounds, or where the models end along each axis if that is near."""
        origin, limits = surface.origin, np.outer([0.0, 1.0], np.ones(len(surface.origin)))
        for (index, axis), (side, sign) in ((a, b) for a in enumerate(np.eye(len(origin))) for b in enumerate((-1, 1))):
            valid, end = origin, (origin + sign * ANCHOR_REACH * surface.steps * axis).clip(0, 1)
            if self.models.simulation(end) is None:
                for _ in range(12):
                    middle = (valid + end) / 2
                    valid, end = (valid, middle) if self.models.simulation(middle) is None else (middle, end)
                limits[side, index] = valid[index] + sign * 1e-12
        return limits

    def _onward(self, solution: Solution) -> Floats:
        """Its best point, if that is better known than the centre from which it was found."""
        is_better = solution.beyond_noise(solution.centre, 2) > 1
        return self._if_valid(solution.point, solution.centre) if is_better else solution.centre

    def _if_valid(self, point: Floats, otherwise: Floats) -> Floats:
        return otherwise if self.models.simulation(point) is None else point

    def _refusal(self, point: Floats) -> ModelError:
        self.models.refusal.add_note(f"The fit asked for {self.models.parameters.described(point)}")
        return self.models.refusal

    def _rough(self, point: Floats) -> Any:
        return self._samples(point, self.state.packets, RUNS, self.state.anchor)

    def _samples(self, point: Floats, packets: int, runs: range, anchor: Floats) -> Any:
        misfit = f", chi2 {self.solution.chi2 / len(self._likelihood.data):.4g} a value" if self.solution else ""
        line = f"round {self.state.rounds + 1}, model {self.count + 1} of {packets * len(runs):.3g} packets{misfit}"
        self._poll(line)
        # The key is of the simulation itself, so that a function which was edited gets no stale values.
        key = self._journal.path and fingerprint((self.models.simulation(point), packets, list(runs), anchor))
        if not key or (samples := self._journal.samples.get(key)) is None:
            samples = self.models.samples(point, packets, runs, anchor=anchor, poll=lambda: self._poll(line))
            if key and samples is not None:
                self._journal.note(key, samples)
        self.count += samples is not None
        return samples
