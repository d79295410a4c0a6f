"""Saving a run as it goes, and taking it up again.

Each file is written under a temporary name and then renamed. If the disk is full the last good one stays, and the run
warns and goes on. A folder that cannot be written is refused before the run.
"""

import dataclasses
import time
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from skirtpol._corrections import explained
from skirtpol._version import __version__
from skirtpol.errors import FileFormatError, RunError, warn
from skirtpol.formats.atomic import require_writable
from skirtpol.formats.checkpoint import read_checkpoint, write_checkpoint
from skirtpol.running.options import Goal

FIRST_SECONDS = 3.0
SHORTEST_INTERVAL = 10.0
LONGEST_INTERVAL = 300.0
LOSS_FRACTION = 0.05  # of the time so far, between those limits
COST_FRACTION = 0.005  # wins over all of the above
EMPTY_CHECKPOINT_BYTES = 4096


@dataclass(frozen=True)
class RunState:
    """All that a checkpoint holds besides the tallies."""

    fingerprint: str
    seed: int
    plain: bool
    radiation_field: bool
    goal: Goal
    frontier: int = 0
    missing: tuple[int, ...] = ()
    seconds: float = 0.0
    version: str = __version__
    grid: str = ""  # the digest of a grid that was chosen for the light; empty for the media's own
    corrections: tuple[str, ...] = ()  # those that have changed the model


class Checkpoints:
    """One run's checkpoint file, and when to write it next."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._start = time.monotonic()
        self._next = self._start + FIRST_SECONDS
        self._arrays: dict[str, np.ndarray] = {}
        self._failing = False

    @property
    def due(self) -> bool:
        return time.monotonic() >= self._next

    def open(self, *, resume: bool, overwrite: bool) -> RunState | None:
        """The state to go on from, if any. Fails now if the file could not be written later."""
        require_writable(self.path.parent)
        if not self.path.exists():
            return None
        if resume:
            header, self._arrays = read_checkpoint(self.path)
            try:
                lists = {key: tuple(header.get(key, ())) for key in ("missing", "corrections")}
                return RunState(**header | lists | {"goal": Goal(**header["goal"])})
            except (KeyError, TypeError):
                raise FileFormatError(f"the checkpoint {self.path} is from a newer skirtpol, or damaged") from None
        if not overwrite and not self._is_empty():
            raise RunError(
                f"{self.path} holds an earlier run: go on with it (--resume, resume=True) "
                "or replace it (--overwrite, overwrite=True)"
            )
        return None

    def require_same_run(self, saved: RunState, asked: RunState) -> None:
        name = f"the checkpoint {self.path}"
        self.warn_of(since := set(asked.corrections) - set(saved.corrections))
        if saved.fingerprint != asked.fingerprint:
            if since:
                raise RunError(f"{name} belongs to another model, such as this one uncorrected: start the run anew")
            raise RunError(f"{name} belongs to another model: it cannot be resumed with this one")
        for key in ("seed", "plain", "radiation_field"):
            if getattr(saved, key) != getattr(asked, key):
                raise RunError(f"{name} was made with {key}={getattr(saved, key)}, not {getattr(asked, key)}")
        if saved.version != asked.version:
            warn(f"{name} is from skirtpol {saved.version}: the bits may differ from those of an unbroken run")

    def warn_of(self, since: set[str]) -> None:
        if since:
            warn(f"the checkpoint {self.path} is from before a correction that changes this model: {explained(since)}")

    def restore(self, tallies: Mapping[str, np.ndarray]) -> None:
        """Fill new tallies with those that `open` read."""
        saved, self._arrays = self._arrays, {}
        if _layout(saved) != _layout(tallies):
            raise RunError(f"the checkpoint {self.path} holds other tallies than this version of skirtpol keeps")
        for name, array in saved.items():
            tallies[name][...] = array

    def take(self, prefix: str, like: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Those of the arrays that `open` read whose names have a prefix, without it. There may be none."""
        names = [name for name in self._arrays if name.startswith(prefix)]
        saved = {name.removeprefix(prefix): self._arrays.pop(name) for name in names}
        if saved and _layout(saved) != _layout(like):
            raise RunError(f"the checkpoint {self.path} holds temperatures on another grid than is chosen now")
        return saved

    def save(self, state: RunState, tallies: Mapping[str, np.ndarray], *, began: float) -> None:
        """Write the file, on which work started at `began`. If that fails the run goes on: its packets are not lost."""
        header = dataclasses.asdict(state)
        if not state.grid:
            del header["grid"]  # so that versions that know of none can read the file
        try:
            write_checkpoint(self.path, header, tallies)
            self._failing = False
        except RunError as error:
            if not self._failing:
                warn(f"{error}; the last checkpoint, if any, is kept")
            self._failing = True
        now = time.monotonic()
        interval = min(max(SHORTEST_INTERVAL, LOSS_FRACTION * (now - self._start)), LONGEST_INTERVAL)
        self._next = now + max(interval, (now - began) / COST_FRACTION)

    def mark_start(self, state: RunState, arrays: Mapping[str, np.ndarray]) -> None:
        """Keep the seed, the goal and the heating so far of a run whose set-up is long."""
        if not self._arrays:  # or else the file holds more than is known yet
            self.save(state, arrays, began=time.monotonic())
        if not arrays:  # the first tallies follow soon
            self._next = time.monotonic() + FIRST_SECONDS

    def _is_empty(self) -> bool:
        try:
            return self.path.stat().st_size < EMPTY_CHECKPOINT_BYTES and not read_checkpoint(self.path)[1]
        except FileFormatError:
            return False


def _layout(arrays: Mapping[str, np.ndarray]) -> dict[str, tuple[tuple[int, ...], str]]:
    return {name: (array.shape, array.dtype.kind) for name, array in arrays.items()}
