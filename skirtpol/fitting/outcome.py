"""What a fit has found."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np

from skirtpol._checks import Floats
from skirtpol.fitting.image_data import ImageData
from skirtpol.fitting.probability import LogProbability
from skirtpol.fitting.search import FINE_RUNS, Search
from skirtpol.fitting.sed_data import SedData
from skirtpol.fitting.surface import RUNS
from skirtpol.results import Result
from skirtpol.results.summary import Summary, with_error
from skirtpol.results.values import read_only
from skirtpol.simulation import Simulation

if TYPE_CHECKING:
    from matplotlib.figure import Figure

UNTOLD = 0.2  # an error of this part of the bounds
NOISY_SLOPES = 0.4


class Fit:
    """The best parameters with their errors, and the model that they make. Get it from `fit`.

    The errors count the noise of the data, with its correlations between pixels, and that of the packets. They hold if
    the model can match the data and is about linear over them; `log_probability` gives the whole posterior.
    """

    def __init__(self, search: Search, observations: Sequence[ImageData | SedData], ended: str, progress: bool) -> None:
        assert search.surface is not None
        assert search.solution is not None
        self._models, self._surface, self._solution = search.models, search.surface, search.solution
        self._state, self._count, self._limits = search.state, search.count, search.limits
        self._observations, self._ended, self._progress = tuple(observations), ended, progress
        self._space, self._point = self._models.parameters, self._solution.point
        if self._models.simulation(self._point) is None:
            self._point = self._solution.centre

    @property
    def names(self) -> tuple[str, ...]:
        """Of the parameters, in the order of the bounds. Arrays have that order, and the units of the lower bounds."""
        return self._space.names

    @property
    def parameters(self) -> dict[str, Any]:
        """The best values, as the model function takes them."""
        return self._space.named(self._space.values(self._point))

    @property
    def errors(self) -> dict[str, Any]:
        """Their standard errors."""
        return self._space.named(np.sqrt(np.diag(self.covariance)))

    @property
    def monte_carlo_errors(self) -> dict[str, Any]:
        """The part of the errors, in quadrature, that more packets would remove."""
        return self._space.named(np.sqrt(np.diag(self._in_units(self._solution.monte_carlo))))

    @property
    def covariance(self) -> Floats:
        """Of the parameters, with any free scales left free."""
        return read_only(self._in_units(self._solution.covariance))

    @property
    def scales(self) -> list[u.Quantity]:
        """For each observation, the factor on the model: 1 unless it is free, and with a unit if the data need one."""
        return self._by_observation(self._solution.scales, 1)

    @property
    def scale_errors(self) -> list[u.Quantity]:
        """Their standard errors."""
        relative = np.sqrt(np.diag(self._solution.covariance)[len(self.names) :])
        return self._by_observation(relative * np.abs(self._solution.scales), 0)

    @property
    def chi2(self) -> float:
        """The sum of the squared residuals over their errors, less what the noise of the model adds."""
        return self._solution.chi2

    @property
    def degrees_of_freedom(self) -> int:
        """The values that were fitted, less the parameters and the free scales."""
        return len(self._solution.model) - len(self._solution.covariance)

    @property
    def ended(self) -> str:
        """Why the fit ended: "converged", "stalled" or "interrupted"."""
        return self._ended

    @property
    def simulation(self) -> Simulation:
        """The model with the best parameters."""
        return self._models.function(**self.parameters)

    @cached_property
    def result(self) -> Result:
        """A run of `simulation` with the packets of the fit's best model. It is made when first asked for."""
        seed, threads = self._models.seed_of(FINE_RUNS.stop), self._models.threads
        result = self.simulation.run(self._packets, seed=seed, threads=threads, progress=self._progress)
        if result.ended == "interrupted":
            raise KeyboardInterrupt
        return result

    @cached_property
    def models(self) -> list[Any]:
        """For each observation, `result` as it would show there: an `Image`, or a quantity like the values."""
        pairs = zip(self._observations, self.scales, strict=True)
        return [observed._model(self.result, float(scale.value)) for observed, scale in pairs]

    @cached_property
    def residuals(self) -> list[Any]:
        """For each observation, the data less the model."""
        return [observed._residuals(model) for observed, model in zip(self._observations, self.models, strict=True)]

    @cached_property
    def log_probability(self) -> LogProbability:
        """The posterior, for a sampler. When first asked for, it runs one more model for each pair of parameters."""
        return LogProbability(self._models, self._state, self._surface, self._solution)

    def plot(self) -> Figure:
        """Draw the data, the model and the residuals, in a row for each image and each curve."""
        from skirtpol.fitting.plots import draw_fit

        return draw_fit(self._observations, self.models, self.result)

    def plot_errors(self, samples: Any = None) -> Figure:
        """Draw the 1σ and 2σ ellipses of each pair of parameters, over any `samples` (count, parameters) of a chain."""
        from skirtpol.fitting.plots import draw_errors

        return draw_errors(self._space.units, self._space.values(self._point), self.covariance, samples)

    def __repr__(self) -> str:
        return self._report().text()

    def _repr_html_(self) -> str:
        return self._report().html()

    @property
    def _packets(self) -> int:
        return len(FINE_RUNS) * self._state.fine_packets or len(RUNS) * self._state.packets

    def _in_units(self, covariance: Floats) -> Floats:
        slopes = self._space.slopes(self._point)
        return covariance[: len(slopes), : len(slopes)] * np.outer(slopes, slopes)

    def _by_observation(self, values: Any, fixed: float) -> list[u.Quantity]:
        free = iter(values)
        return [(next(free) if each.free_scale else fixed) * each._scale_unit for each in self._observations]

    def _report(self) -> Summary:
        pairs = [(name, value, self.errors[name]) for name, value in self.parameters.items()]
        scales = zip(self._observations, self.scales, self.scale_errors, strict=True)
        pairs += [(f"scale {index}", *pair) for index, (each, *pair) in enumerate(scales) if each.free_scale]
        facts = []
        for name, value, error in pairs:
            value, error = u.Quantity(value), u.Quantity(error)
            facts.append((name, f"{with_error(value.value, error.value)} {value.unit}".strip()))
        facts.append(("chi2", f"{self.chi2:.6g} for {self.degrees_of_freedom} degrees of freedom"))
        return Summary(f"Fit, {self.ended} after {self._count} models, the last of {self._packets:,} packets", facts)

    def _doubts(self, precision: float) -> Iterator[str]:
        """What may make the parameters or their errors mean less than they seem to."""
        if self.ended != "converged":
            yield f"the fit {'was interrupted' if self.ended == 'interrupted' else 'has stalled'} before it converged"
            if self.ended == "interrupted":
                return
        errors = np.sqrt(np.diag(self._solution.covariance))[: len(self.names)]
        for name, error, room in zip(self.names, errors, np.abs(self._limits - self._point).min(axis=0), strict=True):
            if error > UNTOLD:
                yield f"the data hardly constrain {name}: its value and error are mostly those of its bounds"
            elif room < error:
                yield f"{name} is at a bound or at the end of the valid models: use log_probability for its error"
        if (count := self.degrees_of_freedom) > 0 and self.chi2 / count > 1 + max(0.5, 5 * math.sqrt(2 / count)):
            yield (
                f"chi2 is {self.chi2 / count:.3g} for each degree of freedom: this is a local minimum, or the model or "
                "the data's errors are wrong. The errors of the parameters do not allow for that"
            )
        if min(self._solution.scales, default=1) <= 0:
            yield "a free scale is negative: check the signs of the data, and the start"
        if self._solution.noise > max(2 * precision**2, 1) or self._surface.noise > NOISY_SLOPES:
            yield "the noise of the packets widens the errors: give the Simulation more packets, which limit the fit's"
        yield from (f"in the best model, {doubt}" for doubt in self._models.doubts(self._solution.centre))
