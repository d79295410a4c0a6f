"""Combining independent runs of one model."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from skirtpol._checks import Floats
from skirtpol._corrections import CORRECTIONS, explained
from skirtpol._estimates import Diagnostics
from skirtpol.errors import ModelError, ModelTypeError, warn
from skirtpol.results.loading import load
from skirtpol.results.records import CellRecord, InstrumentRecord, Recorded
from skirtpol.results.result import Result, warned
from skirtpol.results.values import paired, ratio

Run = Result | str | os.PathLike[str]


def merge(*runs: Run | Iterable[Run]) -> Result:
    """The mean of results or folders of results, weighted by their packets, as if they were one longer run.

    They must be of one model and algorithm, and no seed may come twice. Folders are read one at a time.
    """
    merged, first = None, ""
    owners: dict[int, str] = {}
    for number, run in enumerate(_flattened(runs), 1):
        label, result = (f"result {number}", run) if isinstance(run, Result) else (os.fspath(run), load(run))
        if merged is not None:
            _require_alike(merged, result, f"{first} and {label}")
        for seed in result.seeds:
            if seed in owners:
                raise ModelError(
                    f"{owners[seed]} and {label} both hold seed {seed}: they share their packets, and merging them "
                    "would make the errors too small"
                )
            owners[seed] = label
        merged, first = (result, label) if merged is None else (_both(merged, result), first)
    if merged is None:
        raise ModelError("there is nothing to merge")
    if merged._run.corrections is None and merged._run.model_mass.any():
        warn(
            "these runs are from before corrections that change some models. If one concerns theirs, run it anew: "
            + explained(CORRECTIONS)
        )
    return warned(merged)


def _flattened(runs: Iterable[Run | Iterable[Run]]) -> Iterable[Run]:
    for given in runs:
        single = isinstance(given, Result | str | os.PathLike) or not isinstance(given, Iterable)
        for run in [given] if single else given:  # type: ignore[union-attr]
            if not isinstance(run, Result | str | os.PathLike):
                raise ModelTypeError(f"merge takes results or their folders, not {type(run).__name__}")
            yield run


def _require_alike(first: Result, second: Result, both: str) -> None:
    a, b = first._run, second._run
    if list(first) != list(second):
        raise ModelError(f"{both} are of different models: their instruments are {list(first)} and {list(second)}")
    if since := set(a.corrections or ()) ^ set(b.corrections or ()):
        warn(f"of {both}, one is from before a correction that changes the other's model: {explained(since)}")
    if a.fingerprint != b.fingerprint:
        raise ModelError(f"{both} are of different models: their wavelengths, sources, media or instruments differ")
    if a.plain != b.plain:
        raise ModelError(f"only one of {both} used the plain algorithm, whose packets are worth much less")
    if a.version != b.version:
        warn(f"{both} are from skirtpol {a.version} and {b.version}")
    if a.grid_digest != b.grid_digest:
        warn(f"{both} are on different grids, so their errors leave out the difference that the grids make")
    if (first._cells is None) != (second._cells is None):
        warn(f"only one of {both} has a radiation field, so the merged result has none")
    elif first._cells and second._cells and first._cells.volumes.shape != second._cells.volumes.shape:
        raise ModelError(f"{both} have their radiation fields on different grids")


@dataclass(frozen=True)
class _Shares:
    """The weights of two independent estimates."""

    first: float
    second: float

    def mean(self, a: Floats, b: Floats) -> Floats:
        return a + self.second * (b - a)  # leaves exact values, such as a point source's, as they are

    def error(self, a: Floats, b: Floats) -> Floats:
        return np.hypot(self.first * a, self.second * b)


def _both(first: Result, second: Result) -> Result:
    a, b = first._run, second._run
    packets = a.packets + b.packets
    shares = _Shares(a.packets / packets, b.packets / packets)
    run = replace(
        a,
        packets=packets,
        batches=a.batches + b.batches,
        lost_packets=a.lost_packets + b.lost_packets,
        seeds=a.seeds + b.seeds,
        ended="merged",
        corrections=_shared(a.corrections, b.corrections),
        budget=shares.mean(a.budget, b.budget),
        budget_error=shares.error(a.budget_error, b.budget_error),
    )
    records = [_instrument(*pair, shares) for pair in zip(first._records(), second._records(), strict=True)]
    cells = _cells(first._cells, second._cells, shares) if first._cells and second._cells else None
    seconds = None if first._seconds is None or second._seconds is None else first._seconds + second._seconds
    return Result(run, records, cells, seconds)


def _shared(a: tuple[str, ...] | None, b: tuple[str, ...] | None) -> tuple[str, ...] | None:
    """A merged run has a correction only if all its packets have."""
    return None if a is None and b is None else tuple(key for key in a or () if key in (b or ()))


def _instrument(a: InstrumentRecord, b: InstrumentRecord, shares: _Shares) -> InstrumentRecord:
    image = _light(a.image, b.image, shares) if a.image and b.image else None
    sed, one, other = _light(a.sed, b.sed, shares), a.diagnostics, b.diagnostics
    parts = ratio([shares.first * a.sed.scattered_error, shares.second * b.sed.scattered_error], sed.scattered_error)
    diagnostics = Diagnostics(
        expected=np.maximum(one.expected, other.expected),
        # These two add as the third and the fourth moments of the noise do.
        drift=parts[0] ** 3 * one.drift + parts[1] ** 3 * other.drift,
        vov=parts[0] ** 4 * one.vov + parts[1] ** 4 * other.vov,
    )
    return InstrumentRecord(a.instrument, sed, image, diagnostics)


def _light(a: Recorded, b: Recorded, shares: _Shares) -> Recorded:
    error = shares.error(a.error, b.error)
    noise = None
    if a.noise is not None and b.noise is not None:
        # Draws of independent runs add like the noise that they stand for.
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
        direct_count=a.direct_count + b.direct_count,
        scattered=shares.mean(a.scattered, b.scattered),
        scattered_error=scattered_error[0],
        scattered_count=a.scattered_count + b.scattered_count,
        noise=noise,
    )


def _cells(a: CellRecord, b: CellRecord, shares: _Shares) -> CellRecord:
    return replace(
        a, absorbed=shares.mean(a.absorbed, b.absorbed), mean_intensity=shares.mean(a.mean_intensity, b.mean_intensity)
    )
