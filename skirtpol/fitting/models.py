"""From a point among the parameters to the model's values, run by run."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from skirtpol._checks import Floats
from skirtpol._resources import default_threads
from skirtpol.engine import StopFlag, stream_key
from skirtpol.errors import ModelError, ModelTypeError, SkirtpolWarning
from skirtpol.fitting.anchor import Anchor
from skirtpol.fitting.likelihood import Likelihood
from skirtpol.fitting.parameters import Parameters
from skirtpol.running.worker import Worker
from skirtpol.simulation import Simulation


class Models:
    """A run's number sets its random numbers, which all models therefore have in common."""

    def __init__(
        self,
        function: Callable[..., Simulation],
        parameters: Parameters,
        likelihood: Likelihood,
        seed: int,
        threads: int | None,
    ) -> None:
        self.function, self.parameters, self.likelihood = function, parameters, likelihood
        self.seed, self.threads, self._process = seed, threads, os.getpid()
        self.refusal = ModelError()  # why the last impossible model was so
        self._anchor: tuple[bytes, Anchor] | None = None

    def simulation(self, point: Floats) -> Simulation | None:
        """None if it is impossible. Models on the way to the best one have no warnings to give."""
        try:
            with warnings.catch_warnings(action="ignore", category=SkirtpolWarning):
                simulation = self.function(**self.parameters.named(self.parameters.values(point)))
        except ModelError as error:
            self.refusal = error
            return None
        if not isinstance(simulation, Simulation):
            raise ModelTypeError(f"the model function must return a Simulation, not {type(simulation).__name__}")
        return simulation

    def anchor(self, point: Floats, *, keep: bool = True) -> Anchor:
        if self._anchor and self._anchor[0] == point.tobytes():
            return self._anchor[1]
        if (simulation := self.simulation(point)) is None:
            raise self.refusal
        anchor = Anchor(simulation)
        self._anchor = (point.tobytes(), anchor) if keep else self._anchor
        return anchor

    def samples(
        self,
        point: Floats,
        packets: int,
        runs: range,
        *,
        anchor: Floats | None,
        poll: Callable[[], None] = lambda: None,
    ) -> Any:
        """A row for each run, or None if the model is impossible. Without an `anchor`, it is set up by itself."""
        is_own = anchor is None or np.array_equal(point, anchor)
        if (simulation := self.simulation(point)) is None:
            return None
        seeds, stop = [self.seed_of(run) for run in runs], StopFlag()
        is_in_pool = os.getpid() != self._process  # which has a process for each processor
        threads = 1 if is_in_pool else self.threads or default_threads()

        def run(chosen: Anchor) -> Any:
            results = chosen.runs(None if is_own else simulation, packets, seeds, threads, stop)
            return np.array([self.likelihood.sample(result) for result in results], np.float32)

        try:
            with warnings.catch_warnings(action="ignore", category=SkirtpolWarning), Worker() as worker:
                chosen = self.anchor(point, keep=False) if anchor is None else self.anchor(anchor)
                samples = worker.call(lambda: run(chosen), poll)
        except ModelError as error:
            self.refusal = error
            return None
        except BaseException:
            self._anchor = None  # its thread may still be at work on it
            raise
        finally:
            stop.set()
        if np.isfinite(samples).all():
            return samples
        self.refusal = ModelError("the model is over 1e38 times the errors of the data: are their units right?")
        return None

    def doubts(self, point: Floats) -> list[str]:
        """On a thread of its own, like all that may start OpenMP's threads: they would hang a forked pool."""
        with warnings.catch_warnings(action="ignore", category=SkirtpolWarning), Worker() as worker:
            anchor = self.anchor(point)
            return worker.call(lambda: anchor.doubts)

    def seed_of(self, run: int) -> int:
        return stream_key(self.seed, f"fit {run}") >> 1
