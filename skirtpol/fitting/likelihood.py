"""Observations as one vector in units of their errors, and how far a model lies from it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from skirtpol._checks import Floats
from skirtpol.errors import ModelError
from skirtpol.results import InstrumentResult, Result
from skirtpol.results.values import ratio


class Comparison(ABC):
    """What a fit needs of one observation. It is small, as it goes to every worker of a pool."""

    data: Floats  # over their errors
    free_scale: bool

    @abstractmethod
    def sample(self, result: Result) -> Floats:
        """Numbers that are linear in the light, so that those of several runs can be averaged."""

    @property
    def sample_size(self) -> int:
        return len(self.data)

    def predicted(self, sample: Floats) -> Floats:
        """In the units of `data`."""
        return sample

    def correlated(self, rows: Floats) -> Floats:
        """Each row times the correlation matrix of the noise."""
        return rows


def seen_by(result: Result, name: str | None) -> InstrumentResult:
    if name is None and len(result) > 1:
        raise ModelError(f"the model has the instruments {list(result)}: give each observation its instrument=")
    if name is not None and name not in list(result):
        raise ModelError(f"an observation is of the instrument {name!r}, but the model has {list(result)}")
    return result[name or next(iter(result))]


class Likelihood:
    """A free scale is always the best one for the model at hand, so no search has to find it."""

    def __init__(self, comparisons: Sequence[Comparison]) -> None:
        self.comparisons = tuple(comparisons)
        self.data = np.concatenate([each.data for each in comparisons])
        ends = np.cumsum([0, *(len(each.data) for each in comparisons)])
        self._parts = [slice(*ends[index : index + 2]) for index in range(len(comparisons))]
        self.free = [part for part, each in zip(self._parts, comparisons, strict=True) if each.free_scale]

    def sample(self, result: Result) -> Floats:
        return np.concatenate([each.sample(result) for each in self.comparisons])

    def predicted(self, sample: Floats) -> Floats:
        parts = np.split(sample.astype(float), np.cumsum([each.sample_size for each in self.comparisons])[:-1])
        return np.concatenate([each.predicted(part) for each, part in zip(self.comparisons, parts, strict=True)])

    def averaged(self, samples: Floats) -> tuple[Floats, Floats]:
        """The model of several runs, and by the jackknife rows whose squares sum to its variance."""
        count, total = len(samples), samples.sum(axis=0, dtype=float)
        others = np.array([self.predicted((total - sample) / (count - 1)) for sample in samples])
        return self.predicted(total / count), (others - others.mean(axis=0)) * np.sqrt((count - 1) / count)

    def scales(self, model: Floats) -> list[float]:
        return [float(ratio(self.data[part] @ model[part], model[part] @ model[part], 1.0)) for part in self.free]

    def factors(self, model: Floats) -> Floats:
        """The scale of each value."""
        factors = np.ones(len(model))
        for part, scale in zip(self.free, self.scales(model), strict=True):
            factors[part] = scale
        return factors

    def residuals(self, model: Floats) -> Floats:
        return self.data - self.factors(model) * model

    def felt(self, model: Floats, changes: Floats) -> Floats:
        """Small changes (..., value) of a model, less what its scales make up for (Kaufman 1975)."""
        felt = changes * self.factors(model)
        for part in self.free:
            direction = ratio(model[part], np.linalg.norm(model[part]))
            felt[..., part] -= (felt[..., part] @ direction)[..., None] * direction
        return felt

    def noise_along(self, rows: Floats) -> Floats:
        """The covariance of the rows' products with the data."""
        pairs = zip(self.comparisons, self._parts, strict=True)
        return np.sum([each.correlated(rows[:, part]) @ rows[:, part].T for each, part in pairs], axis=0)
