"""Stokes vectors with their errors as plain arrays, and how those errors pass through sums and rotations."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import astropy.units as u
import numpy as np
from numpy.typing import NDArray

from skirtpol._checks import Floats
from skirtpol._estimates import COVARIANCE_PAIRS, ratio

Doubts = NDArray[np.uint8]  # (wavelengths,): the flags that hold for all scattered light at a wavelength
Draws = NDArray[np.float32]
Operator = Callable[[Floats], Floats]


@dataclass(frozen=True, eq=False)
class Values:
    """The shape S starts with the wavelengths."""

    stokes: Floats  # (4, *S)
    error: Floats  # (4, *S)
    correlation: Floats  # (4, *S), for COVARIANCE_PAIRS; the covariances of faint light would underflow
    count: NDArray[Any]  # S: the independent contributions that the errors rest on
    doubts: Doubts
    # (draws, 4, *S), for images: realizations of the noise in units of `error`, whose squares sum to about 1. They
    # carry the correlations between pixels, hold in any unit, and fit single precision however faint the light.
    noise: Draws | None = None
    # S, for one kind of light: the error of the total I, to which the draws belong. Sums are given the total's error,
    # which is an upper bound, as the kinds are independent; its correlations with the part's errors could be too low.
    bound: Floats | None = None
    shadowed: NDArray[np.bool_] | bool = False  # where a flux may be negative, since the model hides a background
    blank: NDArray[np.bool_] | bool = False  # S without the wavelengths: where there are no data, and all is zero
    measured: str = "IQUV"  # an observation may lack some parameters, or their errors
    independent: bool = False  # whether pixels share no noise, so that sums have exact errors

    def scaled(self, factor: Floats) -> Values:
        """Multiplied by one positive factor for each wavelength."""
        factor = factor.reshape(-1, *[1] * (self.count.ndim - 1))
        bound = None if self.bound is None else self.bound * factor
        return replace(self, stokes=self.stokes * factor, error=self.error * factor, bound=bound)

    def at(self, index: int | list[int]) -> Values:
        one = index if isinstance(index, list) else slice(index, index + 1)
        noise = None if self.noise is None else self.noise[:, :, one]
        bound = None if self.bound is None else self.bound[one]
        stokes, error, correlation = self.stokes[:, one], self.error[:, one], self.correlation[:, one]
        shadowed = self.shadowed if isinstance(self.shadowed, bool) else self.shadowed[one]
        own = Values(stokes, error, correlation, self.count[one], self.doubts[one], noise, bound, shadowed)
        return replace(own, blank=self.blank, measured=self.measured, independent=self.independent)

    def times(self, factor: Floats) -> Values:
        """Multiplied by exact numbers of any sign, which broadcast to S."""
        size, negative = np.abs(factor), bool(np.any(factor < 0))
        noise = self.noise * np.sign(factor).astype(np.float32) if negative and self.noise is not None else self.noise
        bound = None if self.bound is None else self.bound * size
        stokes, shadowed = self.stokes * factor, negative or self.shadowed
        return replace(self, stokes=stokes, error=self.error * size, noise=noise, bound=bound, shadowed=shadowed)

    def blanked(self, blank: NDArray[np.bool_] | bool) -> Values:
        """Without data in these places too."""
        if not np.any(blank):
            return self
        kept = np.logical_not(blank)
        return replace(self.times(kept * 1.0), count=self.count * kept, blank=blank | self.blank)

    def linear_errors(self, cos: Floats, sin: Floats) -> tuple[Floats, Floats]:
        """The errors of the parts of (Q, U) along the unit vector (cos, sin), and at right angles to it."""
        (q, stokes_u), qu = self.error[1:3], self.correlation[2]
        return error_of_sum(cos * q, sin * stokes_u, qu), error_of_sum(-sin * q, cos * stokes_u, qu)

    def rotated(self, angle: Floats) -> Values:
        """With +Q along the position angle `angle`."""
        cos, sin = np.cos(2 * angle), np.sin(2 * angle)

        def turn(first: Floats, second: Floats) -> tuple[Floats, Floats]:
            return cos * first + sin * second, cos * second - sin * first

        stokes, error, correlation = self.stokes.copy(), self.error.copy(), self.correlation.copy()
        stokes[1:3], error[1:3] = turn(*self.stokes[1:3]), self.linear_errors(cos, sin)
        correlation[:2] = ratio(np.array(turn(*(self.correlation[:2] * self.error[1:3]))), error[1:3])
        scale = np.hypot(*self.error[1:3])
        (q, stokes_u), qu = ratio(self.error[1:3], scale), self.correlation[2]
        covariance = cos * sin * (stokes_u**2 - q**2) + (cos**2 - sin**2) * qu * q * stokes_u
        correlation[2] = ratio(covariance, ratio(error[1:3], scale).prod(axis=0))
        np.clip(correlation, -1, 1, out=correlation)
        noise = None if self.noise is None else self.noise.copy()
        for draw in () if noise is None else noise:
            draw[1:3] = ratio(np.array(turn(*(draw[1:3] * self.error[1:3]))), error[1:3])
        return replace(self, stokes=stokes, error=error, correlation=correlation, noise=noise)


@dataclass(frozen=True, eq=False)
class WeightedSum:
    """A linear map of arrays (..., y, x), such as an aperture, a rebinning or a convolution."""

    apply: Operator
    apply_squared: Operator  # with each weight squared
    peak: Floats | float  # the largest weight in each sum
    single: NDArray[np.bool_] | bool = False  # the sums that hold one pixel only
    disjoint: bool = False  # whether no pixel is in two sums

    def of(self, values: Values, *, cautious: bool = False) -> Values:
        """The sums and their errors. With `cautious`, no error is below that of independent pixels."""
        parts = [self._at_wavelength(values, index, cautious) for index in range(len(values.count))]
        stokes, error, correlation, count, noise = zip(*parts, strict=True)
        stacked = (np.stack(stokes, 1), np.stack(error, 1), np.stack(correlation, 1), np.stack(count))
        sums = Values(*stacked, values.doubts, np.stack(noise, 2), shadowed=values.shadowed is True)
        return replace(sums, measured=values.measured, independent=values.independent and self.disjoint)

    def _at_wavelength(self, values: Values, index: int, cautious: bool) -> tuple[NDArray[Any], ...]:
        assert values.noise is not None
        pixel_error, pixel_noise = values.error[:, index].copy(), values.noise[:, :, index]
        if values.bound is not None:
            pixel_error[0] = values.bound[index]
        scale = pixel_error.max() or 1.0  # keeps the squares in range
        pixel_error /= scale
        draws = np.array([self.apply(draw * pixel_error) for draw in pixel_noise])
        spread = np.sqrt(np.sum(draws**2, axis=0))

        # The few draws say only by what factor correlations change the error that independent pixels would give,
        # since the pixels' own errors are known far better. This is exact for one pixel, or for copies of one.
        independent = root(self.apply_squared(pixel_error**2))
        in_draws = root(self.apply_squared(pixel_error**2 * np.square(pixel_noise, dtype=float).sum(axis=0)))
        comparable = (in_draws < 30 * independent) & (in_draws > independent / 30)  # not where rounding is all there is
        error = np.where(comparable, independent * ratio(spread, in_draws), np.maximum(spread, independent))
        if values.independent:
            error = independent
        elif cautious:
            error = np.maximum(error, independent)

        unit_draws = ratio(draws, spread)
        correlation = np.array([np.sum(unit_draws[:, a] * unit_draws[:, b], axis=0) for a, b in COVARIANCE_PAIRS])
        if np.any(exact := self.single | values.independent):
            covariance = self.apply_squared(values.correlation[:, index] * paired(values.error[:, index] / scale))
            correlation = np.where(exact, correlation_of(covariance, error), correlation)
        count = ratio(self.apply(values.count[index].astype(float)), self.peak).round(6)
        noise = ratio(draws, error).astype(np.float32)
        return self.apply(values.stokes[:, index]), error * scale, correlation, count, noise


def root(variance: Floats) -> Floats:
    """The standard deviation, from a variance that rounding may have left just below zero."""
    return np.sqrt(np.maximum(variance, 0))


def paired(values: Floats) -> Floats:
    """The products of I, Q, U and V for COVARIANCE_PAIRS."""
    return np.array([values[a] * values[b] for a, b in COVARIANCE_PAIRS])


def error_of_sum(first: Floats, second: Floats, correlation: Floats) -> Floats:
    """From the errors of two terms, each with the sign of its weight. It forms no squares that could underflow."""
    return np.hypot(first + correlation * second, root(1 - correlation**2) * second)


def correlation_of(covariance: Floats, error: Floats) -> Floats:
    """Rounding can take the quotient beyond ±1 where the errors are all but zero."""
    return np.clip(ratio(covariance, paired(error)), -1, 1)


def read_only(array: NDArray[Any], unit: u.UnitBase | None = None) -> Any:
    """A view through which a result cannot be changed by accident."""
    view = array.view() if unit is None else u.Quantity(array.view(), unit, copy=False)
    view.flags.writeable = False
    return view
