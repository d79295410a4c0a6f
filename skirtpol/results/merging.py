"""Combining independent runs of one model."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import replace

from skirtpol._corrections import CORRECTIONS, explained
from skirtpol.errors import ModelError, ModelTypeError, warn
from skirtpol.results.loading import load
from skirtpol.results.records import CellRecord
from skirtpol.results.result import Result, warned
from skirtpol.results.sums import Shares, mean_of_runs
from skirtpol.results.temperatures import mean_temperatures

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
    for name in first:
        if (first[name].bands is None) != (second[name].bands is None):
            raise ModelError(
                f"of {both}, one has means over bins or bands for {name!r}, and the other has values at single "
                "wavelengths, which are something else"
            )
    if a.fingerprint != b.fingerprint:
        raise ModelError(f"{both} are of different models: their wavelengths, sources, media or instruments differ")
    if a.plain != b.plain:
        raise ModelError(f"only one of {both} used the plain algorithm, whose packets are worth much less")
    if a.version != b.version:
        warn(f"{both} are from skirtpol {a.version} and {b.version}")
    if a.grid_digest != b.grid_digest:
        warn(f"{both} are on different grids, so their errors leave out the difference that the grids make")
    if (first.temperatures is None) != (second.temperatures is None):
        warn(f"only one of {both} has temperatures, so the merged result has none")
    elif first.temperatures and a.grid_digest != b.grid_digest:
        warn(f"{both} have their temperatures on different grids, so the merged result has none")
    if (first._cells is None) != (second._cells is None):
        warn(f"only one of {both} has a radiation field, so the merged result has none")
    elif first._cells and second._cells and first._cells.volumes.shape != second._cells.volumes.shape:
        raise ModelError(f"{both} have their radiation fields on different grids")


def _both(first: Result, second: Result) -> Result:
    a, b = first._run, second._run
    packets = a.packets + b.packets
    shares = Shares(a.packets / packets, b.packets / packets)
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
    records = [mean_of_runs(*pair, shares) for pair in zip(first._records(), second._records(), strict=True)]
    cells = _cells(first._cells, second._cells, shares) if first._cells and second._cells else None
    seconds = None if first._seconds is None or second._seconds is None else first._seconds + second._seconds
    temperatures = None
    if first.temperatures and second.temperatures and a.grid_digest == b.grid_digest:
        temperatures = mean_temperatures(first.temperatures, second.temperatures)
    return Result(run, records, cells, seconds, temperatures)


def _shared(a: tuple[str, ...] | None, b: tuple[str, ...] | None) -> tuple[str, ...] | None:
    """A merged run has a correction only if all its packets have."""
    return None if a is None and b is None else tuple(key for key in a or () if key in (b or ()))


def _cells(a: CellRecord, b: CellRecord, shares: Shares) -> CellRecord:
    return replace(
        a, absorbed=shares.mean(a.absorbed, b.absorbed), mean_intensity=shares.mean(a.mean_intensity, b.mean_intensity)
    )
