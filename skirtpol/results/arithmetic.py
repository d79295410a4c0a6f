"""Sums, differences and multiples of images, with the noise that the terms share."""

from __future__ import annotations

import itertools
from dataclasses import replace
from typing import Any

import astropy.units as u
import numpy as np

from skirtpol._checks import Floats
from skirtpol._estimates import COVARIANCE_PAIRS, ratio
from skirtpol.errors import ModelError, ModelTypeError
from skirtpol.results.convolution import View
from skirtpol.results.raster import Raster
from skirtpol.results.stokes import LETTERS, listed_microns
from skirtpol.results.values import Values, error_of_sum, paired

SAME_PLACE = 1e-6  # of a pixel


def exact_factor(value: Any, shape: tuple[int, ...]) -> tuple[Floats, u.UnitBase]:
    """The numbers and the unit of what multiplies or divides an image of this shape."""
    if isinstance(value, Raster):
        raise ModelTypeError("two images cannot be multiplied or divided: use their arrays, as in a.Q / b.I")
    value = 1 * value if isinstance(value, u.UnitBase) else value
    numbers, unit = np.asarray(value), getattr(value, "unit", None) or u.one
    if numbers.dtype.kind not in "buif":
        raise ModelTypeError(f"an image can be multiplied or divided by real numbers, not by {type(value).__name__}")
    if numbers.shape not in ((), shape, shape[1:], (1, *shape[1:]), (shape[0], 1, 1)):
        raise ModelError(f"a factor must be one number or have the shape {shape[1:]} or {shape}, not {numbers.shape}")
    if not np.isfinite(numbers).all():
        raise ModelError("a factor of an image must be finite: use masked() for pixels without a value")
    return (numbers * unit.to(u.one), u.one) if unit.is_equivalent(u.one) else (numbers.astype(float), unit)


def added(a: Raster, b: Raster) -> tuple[Values, View]:
    """In the unit of the first."""
    _require_alike(a, b)
    shared = bool(a._view.origins & b._view.origins) or not (a._view.origins and b._view.origins)
    values = _sum(a._values, b._values.scaled(b._factor_to(a, a.unit)), shared)
    return values, replace(a._view, origins=a._view.origins | b._view.origins, beam=a._view.beam or b._view.beam)


def depolarized(image: Values, star: Values) -> Values:
    """Q − qI and U − uI, where q and u are the Q/I and U/I of `star`, a sum over the same image."""
    assert image.noise is not None
    assert star.noise is not None
    fractions, relative = star.stokes[1:3] / star.stokes[0], star.error / star.stokes[0]
    fraction_errors = error_of_sum(relative[1:3], -fractions * relative[0], star.correlation[:2])
    fraction_draws = star.noise[:, 1:3] * relative[1:3] - fractions * (star.noise[:, :1] * relative[0])
    fractions, fraction_errors, fraction_draws = (
        x[..., None, None] for x in (fractions, fraction_errors, fraction_draws)
    )

    stokes, error, noise = np.zeros_like(image.stokes), np.zeros_like(image.error), np.zeros_like(image.noise)
    intensity, intensity_error = image.stokes[0], image.error[0]
    stokes[1:3] = -fractions * intensity
    error[1:3] = np.hypot(fractions * intensity_error, fraction_errors * intensity)
    for draw, own, of_fractions in zip(noise, image.noise, fraction_draws, strict=True):
        draw[1:3] = ratio(-fractions * own[0] * intensity_error - of_fractions * intensity, error[1:3])
    correlation = np.array([_correlation(noise[:, x], noise[:, y]) for x, y in COVARIANCE_PAIRS])
    term = replace(image, stokes=stokes, error=error, correlation=correlation, noise=noise, bound=None)
    return replace(_sum(replace(image, bound=None), term, shared=True), bound=image.bound)


def _require_alike(a: Raster, b: Raster) -> None:
    def angles(image: Raster) -> Floats:
        frame = image._frame
        return np.array([*frame.field, *frame.center, *(image._view.pole or (0, 0))]) / frame.distance

    problem = None
    if a.is_azimuthal != b.is_azimuthal:
        problem = "one has Qφ and Uφ, and the other Q and U"
    elif a._metres.shape != b._metres.shape or not np.allclose(a._metres, b._metres, rtol=1e-6, atol=0):
        problem = f"their wavelengths are {listed_microns(a._metres)} and {listed_microns(b._metres)}"
    elif a._frame.shape != b._frame.shape or (
        np.abs(angles(a) - angles(b)).max() > SAME_PLACE * min(a._frame.pixel_size) / a._frame.distance
    ):
        problem = "their pixels or their centres differ"
    if problem:
        raise ModelError(f"the images cannot be added or subtracted, as {problem}: use b.on_pixels_of(a)")


def _sum(a: Values, b: Values, shared: bool) -> Values:
    """If the terms may share noise, their draws tell how much."""
    if _borrows_draws(a) or _borrows_draws(b):
        return _bounded_sum(a, b, shared)
    assert a.noise is not None
    assert b.noise is not None
    first, second = a.noise, b.noise
    error = np.hypot(a.error, b.error)
    if shared:
        error = error_of_sum(a.error, b.error, _correlation(first, second))
    from_a, from_b = ratio(a.error, error), ratio(b.error, error)
    correlation = a.correlation * paired(from_a) + b.correlation * paired(from_b)
    for pair, (x, y) in enumerate(COVARIANCE_PAIRS if shared else ()):
        correlation[pair] += from_a[x] * from_b[y] * _correlation(first[:, x], second[:, y])
        correlation[pair] += from_b[x] * from_a[y] * _correlation(second[:, x], first[:, y])
    noise = np.zeros((max(len(first), len(second)), *error.shape), np.float32)
    for draws, share in (first, from_a), (second, from_b):
        noise[: len(draws)] += draws * share.astype(np.float32)
    stokes = a.stokes + b.stokes
    for term, (index, letter) in itertools.product((a, b), enumerate(LETTERS)):
        if letter not in term.measured:  # the other term's error, or its value, must not pass for that of the sum
            error[index] = 0
            stokes[index] *= term.stokes[index].any()
    return Values(
        stokes,
        error,
        np.clip(correlation, -1, 1),
        np.where((a.count > 0) & (b.count > 0), np.minimum(a.count, b.count), np.maximum(a.count, b.count)),
        a.doubts | b.doubts,
        noise,
        shadowed=bool(np.any(a.shadowed) or np.any(b.shadowed)),
        measured="".join(letter for letter in a.measured if letter in b.measured),
        independent=a.independent and b.independent and not shared,
    ).blanked(a.blank | b.blank)


def _borrows_draws(values: Values) -> bool:
    """Whether it is one of two noisy kinds of light, whose draws are those of their total."""
    return values.bound is not None and bool((values.bound > values.error[0] * (1 + 1e-6)).any())


def _bounded_sum(a: Values, b: Values, shared: bool) -> Values:
    """Borrowed draws would cancel where the noise does not, so the errors are those of the totals, and add up."""

    def widened(values: Values) -> Values:
        first = values.error[:1] if values.bound is None else values.bound[None]
        return replace(values, error=np.concatenate([first, values.error[1:]]), bound=None)

    a, b = widened(a), widened(b)
    if shared:
        assert a.noise is not None
        assert b.noise is not None
        b = replace(b, noise=np.where(_correlation(a.noise, b.noise) < 0, -b.noise, b.noise))
    return _sum(a, b, shared)


def _correlation(first: Any, second: Any) -> Floats:
    """Between two sets of draws, of which the shorter counts as zero where it has none."""

    def product(x: Any, y: Any) -> Floats:
        return np.einsum("d...,d...->...", x[: len(y)], y[: len(x)], dtype=float)

    return np.clip(ratio(product(first, second), np.sqrt(product(first, first) * product(second, second))), -1, 1)
