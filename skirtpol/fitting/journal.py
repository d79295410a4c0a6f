"""What a fit keeps in its checkpoint: where its round began, and the models that it has run since."""

from __future__ import annotations

import time
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from skirtpol._checks import Floats
from skirtpol.errors import FileFormatError, RunError
from skirtpol.formats.atomic import require_writable
from skirtpol.formats.checkpoint import read_checkpoint, write_checkpoint

VERSION = 1
INTERVAL = 30.0  # seconds


@dataclass(frozen=True, eq=False)
class State:
    """All that one round hands to the next."""

    point: Floats
    anchor: Floats
    steps: Floats
    packets: int  # of each run for the slopes
    fine_packets: int = 0  # of each run at the best parameters
    rounds: int = 0
    stalls: int = 0
    models: int = 0


class Journal:
    """A round follows from its state alone, so one that is resumed asks for the same models, and finds them here."""

    def __init__(self, path: Path | None, fingerprint: str, state: State) -> None:
        self.path, self._fingerprint, self.state = path, fingerprint, state
        self.samples: dict[str, Any] = {}
        self._saved = time.monotonic()

    def open(self, *, resume: bool, overwrite: bool) -> None:
        if self.path is None:
            return
        require_writable(self.path.parent)
        if not self.path.exists() or (overwrite and not resume):
            return
        if not resume:
            raise RunError(f"the checkpoint {self.path} exists: use resume=True to go on, or overwrite=True")
        header, arrays = read_checkpoint(self.path)
        if header.get("fit") != VERSION:
            kind = "from a newer skirtpol" if "fit" in header else "that of a run, not of a fit"
            raise FileFormatError(f"the checkpoint {self.path} is {kind}")
        if header["problem"] != self._fingerprint:
            raise RunError(f"the checkpoint {self.path} is of another fit: its model, data, bounds or seed differ")
        values: Any = {name: np.array(v) if isinstance(v, list) else v for name, v in header["state"].items()}
        self.state, self.samples = State(**values), arrays

    def begin(self, state: State) -> None:
        self.state, self.samples = state, {}

    def note(self, key: str, samples: Any) -> None:
        self.samples[key] = samples
        if time.monotonic() - self._saved > INTERVAL:
            self.save()

    def save(self) -> None:
        if self.path is not None:
            state = {name: np.asarray(value).tolist() for name, value in asdict(self.state).items()}
            write_checkpoint(self.path, {"fit": VERSION, "problem": self._fingerprint, "state": state}, self.samples)
            self._saved = time.monotonic()
