"""An element as its builder sees it, and the notes that builders leave about the file."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from skirtpol.errors import ModelError
from skirtpol.formats.text import FilePath
from skirtpol.loaders.ski.document import Node
from skirtpol.loaders.ski.units import UnitSystem

FAILED = object()
EMITTING_MODES = ("DustEmission", "DustEmissionWithSelfAbsorption")  # the second is of early versions of SKIRT 9


class AlreadyReportedError(Exception):
    """A value is missing because of a fault that has been noted."""


class Reading:
    """What has been found in one file so far."""

    def __init__(self, path: FilePath) -> None:
        self.path = path
        # Dictionaries serve as sets that keep their order.
        self.passed_over: dict[str, None] = {}
        self.notices: dict[str, None] = {}
        self.opened: dict[str, Item] = {}
        self.items: list[Item] = []
        self.faults: dict[tuple[int, str], None] = {}

    def fault(self, node: Node, message: str) -> object:
        """Note a fault, and give what stands in for the value that it spoils."""
        self.faults[node.line, message] = None
        return FAILED


class Item:
    """An element as its builder sees it: `item[name]` is an attribute's value, or the object built from a child."""

    def __init__(self, reading: Reading, node: Node) -> None:
        self.name = node.name
        self.values: dict[str, Any] = {}
        self._reading = reading
        self._node = node

    def __getitem__(self, name: str) -> Any:
        value = self.values.get(name, FAILED)
        if value is FAILED:
            raise AlreadyReportedError
        return value

    def other(self, name: str) -> Item:
        """The last element of that name to have been opened, with its attributes and the children read so far."""
        if name not in self._reading.opened:
            raise AlreadyReportedError
        return self._reading.opened[name]

    def every(self, *names: str) -> list[Item]:
        """All elements of those names that have been opened."""
        return [item for item in self._reading.items if item.name in names]

    @property
    def units(self) -> UnitSystem:
        """The model's unit system. Should that be faulty, the default lets the search for other faults go on."""
        units = self._reading.opened.get("MonteCarloSimulation", self).values.get("units")
        return units if isinstance(units, UnitSystem) else UnitSystem()

    @property
    def panchromatic(self) -> bool:
        """Whether the model has a range of wavelengths, rather than a list."""
        return not self.other("MonteCarloSimulation")["simulationMode"].startswith("Oligo")

    @property
    def emitting(self) -> bool:
        """Whether the model's dust is heated and emits."""
        return self._reading.opened.get("MonteCarloSimulation", self).values.get("simulationMode") in EMITTING_MODES

    def file(self, ending: str = "") -> Path:
        """The input file that the element names: beside the model, or else in the working folder as for SKIRT."""
        name = self["filename"].removesuffix(ending) + ending
        folder = Path(self._reading.path).parent
        for path in (folder / name, Path(name)):
            if os.path.isfile(path):
                return path
        raise ModelError(f"there is no file {name!r} beside the model or in the working folder")

    def states(self, name: str) -> bool:
        """Whether the file gives an attribute, rather than leaving it to its default."""
        return name in self._node.attributes

    def written(self, name: str) -> str:
        """An attribute as it stands in the file, or its name if it is left out."""
        return f'{name}="{shortened(self._node.attributes[name])}"' if self.states(name) else name

    def refuse(self, name: str, reason: str) -> None:
        """Note a property that cannot be honoured, and let the builder go on to find more."""
        self._reading.fault(self._node, f"{self.name} {self.written(name)}: {reason}")

    def pass_over(self, name: str) -> None:
        """Note a property that has no effect on the result."""
        self._reading.passed_over[name] = None

    def notice(self, message: str) -> None:
        """Note where the result may differ from SKIRT's, or from what the file seems to say."""
        self._reading.notices[message] = None


def shortened(text: str) -> str:
    return text if len(text) <= 60 else text[:57] + "..."
