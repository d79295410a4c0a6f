"""Reading a Simulation from a model file."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from skirtpol.errors import FileFormatError

if TYPE_CHECKING:
    from skirtpol.loaders.ski import SkiModel
    from skirtpol.simulation import Simulation


@dataclass(frozen=True)
class ModelFile:
    """A model, with what its file says about running it."""

    simulation: Simulation
    seed: int = 0
    ski: SkiModel | None = None


def load_model(path: Path) -> ModelFile:
    """The model in a Python file or a SKIRT 9 file."""
    if path.suffix.lower() == ".ski":
        from skirtpol.loaders.ski import read_ski

        ski = read_ski(path)
        return ModelFile(ski.simulation, ski.seed, ski)
    if path.suffix.lower() == ".py":
        from skirtpol.loaders.python import load_python

        return ModelFile(load_python(path))
    raise FileFormatError(f"{path} is not a model: give a .py file that defines `simulation`, or a SKIRT 9 .ski file")
