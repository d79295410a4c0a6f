"""How the model's values change about a point, from finite differences that are wide enough to outgrow the noise.

Common random numbers keep two models alike only until a packet takes another turn, which a change of a percent makes
many do. Narrow differences are then all noise, so the steps are as wide as the curvature allows. Each model is run
twice, which tells the noise that is left.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from skirtpol._checks import Floats
from skirtpol.fitting.likelihood import Likelihood
from skirtpol.fitting.parameters import PRIOR
from skirtpol.results.values import ratio

RUNS = range(2)
WIDEST_STEP = 0.15  # of the bounds
CURVATURE = 0.2  # of a step's second difference over its first: the slope of a moving Gaussian is then 3% low
LEAST_SIGNAL = 0.3  # of the power in a difference, below which it counts as not seen
OFFSETS = (1, -1, 0.5, -0.5, 0.2, -0.2)  # in steps: the first two that give valid models are taken

Sampler = Callable[[Floats], Any]


@dataclass(frozen=True, eq=False)
class Surface:
    """Rows run over the parameters. At an offset δ in one of them, the values change by δ slope + δ² bend."""

    origin: Floats
    steps: Floats
    samples: Floats  # (run, sample) at the origin
    offsets: Floats  # one of each parameter's two
    sides: Floats  # (parameter, run, value): the changes at those
    slopes: Floats
    leans: Floats  # with models on one side only, the slope is the chord to this offset, which spares much noise
    bends: Floats
    noise: float  # its share of the slopes' power, in the worst direction
    own_noise: float  # likewise, for a typical parameter by itself
    better_steps: Floats

    @classmethod
    def about(cls, origin: Floats, steps: Floats, samples: Floats, sample: Sampler, likelihood: Likelihood) -> Surface:
        middle, model = predictions(samples, likelihood), likelihood.averaged(samples)[0]
        offsets, leans = np.zeros((2, len(origin)))
        sides, slopes, bends = np.zeros((3, len(origin), *middle.shape))
        for index, axis in enumerate(np.eye(len(origin))):
            found: list[tuple[float, Floats]] = []
            for offset in steps[index] * np.array(OFFSETS):
                is_wanted = len(found) < 2 and 0 <= origin[index] + offset <= 1
                if is_wanted and (other := sample(origin + offset * axis)) is not None:
                    found.append((offset, (predictions(other, likelihood) - middle) / offset))
            if len(found) == 2:
                (a, first), (b, second) = found
                bends[index] = (first - second) / (a - b)
                offsets[index], sides[index], leans[index] = a, a * first, b * (a * b > 0)
                slopes[index] = second - (b - leans[index]) * bends[index]
        felt = likelihood.felt(model, slopes)
        removed, noise = _noise_in(felt)
        slopes = slopes.mean(axis=1) - ratio(removed, likelihood.factors(model))
        better = _better_steps(steps, felt, likelihood.felt(model, bends))
        better = np.where(offsets == 0, steps / 5, better)  # there was no room for it
        power, own = _powers(felt)
        own = float(min(np.median(own / (power + PRIOR)), 1))
        return cls(origin, steps, samples, offsets, sides, slopes, leans, seen_part(bends), noise, own, better)

    def distance(self, first: Floats, second: Floats) -> float:
        """In steps."""
        return float(np.abs((first - second) / self.steps).max())


def predictions(samples: Floats, likelihood: Likelihood) -> Floats:
    return np.array([likelihood.predicted(sample) for sample in samples])


def seen_part(pairs: Floats) -> Floats:
    """The mean of each pair (..., 2, value) of runs, scaled down by the share of its power that is noise."""
    share = 1 - ratio(*_powers(pairs)[::-1])
    return pairs.mean(axis=-2) * np.where(share < LEAST_SIGNAL, 0, share)[..., None]


def _powers(pairs: Floats) -> Floats:
    """Of their mean, and of its noise."""
    return np.sum(np.square(_halves(pairs)), axis=-1)


def _halves(pairs: Floats) -> tuple[Floats, Floats]:
    """Their mean, and a draw of its noise."""
    return pairs.mean(axis=-2), (pairs[..., 0, :] - pairs[..., 1, :]) / 2


def _noise_in(slopes: Floats) -> tuple[Floats, float]:
    """What to take from the mean slopes J, and the largest share of noise.

    Noise adds its power N to H = JJᵀ, and would so pass for information. With (H - N) H⁻¹ J in the place of J, least
    squares take the unbiased step, and give its true covariance, (H - N)⁻¹ H (H - N)⁻¹.
    """
    from scipy.linalg import eigh

    mean, noise = _halves(slopes)
    power = mean @ mean.T
    power += np.diag(PRIOR + 1e-12 * np.diag(power))
    shares, axes = eigh(noise @ noise.T, power)
    lost = np.where(shares > 1 - LEAST_SIGNAL, 1, shares)
    return power @ (axes * lost) @ (axes.T @ mean), float(min(shares.max(), 1))


def _better_steps(steps: Floats, slopes: Floats, bends: Floats) -> Floats:
    """A hint of a bend keeps a step from growing, but only one that stands well above the noise narrows it.

    A few bright packets can pass for a bend. Where the slope is noisy too, that mistake would make it noisier still.
    """
    (slope, slope_noise), (bend, noise) = _powers(slopes), _powers(bends)
    is_sharp, usual = slope > 20 * slope_noise, np.mean(noise * steps**4) / steps**4
    floors = np.where(is_sharp, np.outer([1.1, 2], noise), np.outer([4, 8], np.maximum(noise, usual)))
    bend = np.sqrt(np.maximum(bend - floors, 0))
    # One that the data cannot tell from a straight line does neither.
    hinted, sure = np.maximum(ratio(CURVATURE * np.sqrt(slope), bend, np.inf), np.sqrt(ratio(1, bend, np.inf)))
    return np.minimum(steps.clip(hinted, sure).clip(steps / 4, 2.5 * steps), WIDEST_STEP)
