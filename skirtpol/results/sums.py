"""Sums of independent estimates: the mean of two runs, and the total of starlight and the dust's light."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from skirtpol._checks import Floats
from skirtpol._estimates import Diagnostics, ratio
from skirtpol.results.records import MATTERING_SHARE, InstrumentRecord, Polarized, Recorded
from skirtpol.results.values import paired


@dataclass(frozen=True)
class Shares:
    """The weights of two independent estimates of one thing."""

    first: float
    second: float

    def mean(self, a: Floats, b: Floats) -> Floats:
        return a + self.second * (b - a)  # leaves exact values, such as a point source's, as they are

    def error(self, a: Floats, b: Floats) -> Floats:
        return np.hypot(self.first * a, self.second * b)

    def count(self, a: Recorded, b: Recorded, way: str) -> NDArray[np.int64]:
        """The contributions on which the "direct" or the "scattered" light rests."""
        return getattr(a, f"{way}_count") + getattr(b, f"{way}_count")

    def expected(self, a: Floats, b: Floats) -> Floats:
        return np.maximum(a, b)  # one of them may be unknown


class _Whole(Shares):
    """Two kinds of light, each of which counts in full."""

    def mean(self, a: Floats, b: Floats) -> Floats:
        return a + b

    def count(self, a: Recorded, b: Recorded, way: str) -> NDArray[np.int64]:
        """That of the worse sampled kind, among those that hold a fair share of the light or of its variance."""
        sizes, errors, counts = (
            np.abs([getattr(a, way + ending), getattr(b, way + ending)]) for ending in ("", "_error", "_count")
        )
        matters = (sizes > MATTERING_SHARE * sizes.sum(0)) | (errors > np.sqrt(MATTERING_SHARE) * np.hypot(*errors))
        return np.where(matters, counts, counts.max(0)).min(0)

    def expected(self, a: Floats, b: Floats) -> Floats:
        return a + b


def total_of(stellar: InstrumentRecord, thermal: InstrumentRecord) -> InstrumentRecord:
    thermal = thermal.glowing()
    total = _combined(stellar, thermal, _Whole(1.0, 1.0))
    image = replace(total.image, glow=thermal.image.glow) if total.image and thermal.image else None
    return replace(total, sed=replace(total.sed, glow=thermal.sed.glow), image=image, parts=(stellar, thermal))


def mean_of_runs(a: InstrumentRecord, b: InstrumentRecord, shares: Shares) -> InstrumentRecord:
    if a.parts and b.parts:
        return total_of(*(_combined(*pair, shares) for pair in zip(a.parts, b.parts, strict=True)))
    return _combined(a, b, shares)


def _combined(a: InstrumentRecord, b: InstrumentRecord, shares: Shares) -> InstrumentRecord:
    image = _light(a.image, b.image, shares) if a.image and b.image else None
    sed, one, other = _light(a.sed, b.sed, shares), a.diagnostics, b.diagnostics
    parts = ratio([shares.first * a.sed.scattered_error, shares.second * b.sed.scattered_error], sed.scattered_error)
    diagnostics = Diagnostics(
        expected=shares.expected(one.expected, other.expected),
        # These two add as the third and the fourth moments of the noise do.
        drift=parts[0] ** 3 * one.drift + parts[1] ** 3 * other.drift,
        vov=parts[0] ** 4 * one.vov + parts[1] ** 4 * other.vov,
    )
    return InstrumentRecord(a.instrument, sed, image, diagnostics, a.channels)


def _light(a: Recorded, b: Recorded, shares: Shares) -> Recorded:
    error = shares.error(a.error, b.error)
    noise = None
    if a.noise is not None and b.noise is not None:
        # Independent draws add like the noise that they stand for.
        noise = np.zeros((max(len(a.noise), len(b.noise)), *error.shape), np.float32)
        for draws, part in ((a.noise, shares.first * a.error), (b.noise, shares.second * b.error)):
            noise[: len(draws)] += draws * ratio(part, error).astype(np.float32)
    scattered_error = shares.error(a.scattered_errors, b.scattered_errors)
    from_a = paired(ratio(shares.first * a.scattered_errors, scattered_error))
    from_b = paired(ratio(shares.second * b.scattered_errors, scattered_error))
    return Recorded(
        stokes=shares.mean(a.stokes, b.stokes),
        error=error,
        correlation=from_a * a.correlation + from_b * b.correlation,
        direct=shares.mean(a.direct, b.direct),
        direct_error=shares.error(a.direct_error, b.direct_error),
        direct_count=shares.count(a, b, "direct"),
        scattered=shares.mean(a.scattered, b.scattered),
        scattered_error=scattered_error[0],
        scattered_count=shares.count(a, b, "scattered"),
        noise=noise,
        polarized=_polarized(a, b, shares) if a.polarized or b.polarized else None,
    )


def _polarized(a: Recorded, b: Recorded, shares: Shares) -> Polarized:
    (first, second), scattered = (
        (a.direct_part(), b.direct_part()),
        [x.scattered_part(np.zeros(0, np.uint8)) for x in (a, b)],
    )
    error = shares.error(first.error, second.error)
    from_a, from_b = (
        paired(ratio(shares.first * first.error, error)),
        paired(ratio(shares.second * second.error, error)),
    )
    return Polarized(
        direct=shares.mean(first.stokes, second.stokes)[1:],
        direct_error=error[1:],
        direct_correlation=from_a * first.correlation + from_b * second.correlation,
        scattered=shares.mean(*(each.stokes[1:] for each in scattered)),
        scattered_error=shares.error(*(each.error[1:] for each in scattered)),
    )
