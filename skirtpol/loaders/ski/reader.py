"""Walking the elements of a file from the leaves up, and collecting all that is wrong with them."""

from __future__ import annotations

import difflib
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from skirtpol.errors import FileFormatError, ModelError, SkirtpolError
from skirtpol.formats.text import FilePath
from skirtpol.loaders.ski.document import Node
from skirtpol.loaders.ski.properties import Attribute, Child, Element
from skirtpol.loaders.ski.units import UnitSystem

_FAILED = object()
_ROOT_ATTRIBUTES = ("type", "format", "producer", "time")


class _AlreadyReportedError(Exception):
    """A value is missing because of a fault that has been noted."""


class Item:
    """An element as its builder sees it: `item[name]` is an attribute's value, or the object built from a child."""

    def __init__(self, reader: Reader, node: Node) -> None:
        self.name = node.name
        self.values: dict[str, Any] = {}
        self._reader = reader
        self._node = node

    def __getitem__(self, name: str) -> Any:
        value = self.values.get(name, _FAILED)
        if value is _FAILED:
            raise _AlreadyReportedError
        return value

    def other(self, name: str) -> Item:
        """The last element of that name to have been opened, with its attributes and the children read so far."""
        if name not in self._reader.opened:
            raise _AlreadyReportedError
        return self._reader.opened[name]

    @property
    def units(self) -> UnitSystem:
        """The model's unit system. Should that be faulty, the default lets the search for other faults go on."""
        units = self._reader.opened.get("MonteCarloSimulation", self).values.get("units")
        return units if isinstance(units, UnitSystem) else UnitSystem()

    @property
    def panchromatic(self) -> bool:
        """Whether the model has a range of wavelengths, rather than a list."""
        return not self.other("MonteCarloSimulation")["simulationMode"].startswith("Oligo")

    def file(self) -> Path:
        """The input file that the element names: beside the model, or else in the working folder as for SKIRT."""
        name = self["filename"]
        folder = Path(self._reader.path).parent
        for path in (folder / name, Path(name)):
            if os.path.isfile(path):
                return path
        raise ModelError(f"there is no file {name!r} beside the model or in the working folder")

    def states(self, name: str) -> bool:
        """Whether the file gives an attribute, rather than leaving it to its default."""
        return name in self._node.attributes

    def written(self, name: str) -> str:
        """An attribute as it stands in the file, or its name if it is left out."""
        return f'{name}="{_shortened(self._node.attributes[name])}"' if self.states(name) else name

    def refuse(self, name: str, reason: str) -> None:
        """Note a property that cannot be honoured, and let the builder go on to find more."""
        self._reader.fault(self._node, f"{self.name} {self.written(name)}: {reason}")

    def pass_over(self, name: str) -> None:
        """Note a property that has no effect on the result."""
        self._reader.passed_over[name] = None

    def notice(self, message: str) -> None:
        """Note where the result may differ from SKIRT's, or from what the file seems to say."""
        self._reader.notices[message] = None


class Reader:
    """Reads one file by a table of elements."""

    def __init__(self, path: FilePath, elements: Mapping[str, Element]) -> None:
        self.path = path
        # Dictionaries serve as sets that keep their order.
        self.passed_over: dict[str, None] = {}
        self.notices: dict[str, None] = {}
        self.opened: dict[str, Item] = {}
        self._elements = elements
        self._faults: dict[tuple[int, str], None] = {}

    def read(self, root: Node) -> Any:
        """The object built from the one element in `root`, or an error that lists every fault with its line."""
        value = self._contents(root, Child("Simulation"), _ROOT_ATTRIBUTES)
        if self._faults:
            faults = [f"line {line}: {message}" for line, message in sorted(self._faults, key=lambda fault: fault[0])]
            if len(faults) == 1:
                raise FileFormatError(f"{os.fspath(self.path)}, {faults[0]}")
            raise FileFormatError("\n  ".join([f"{os.fspath(self.path)} cannot be run:", *faults]))
        return value

    def fault(self, node: Node, message: str) -> object:
        """Note a fault, and give what stands in for the value that it spoils."""
        self._faults[node.line, message] = None
        return _FAILED

    def _element(self, node: Node, role: str | None) -> Any:
        element = self._elements.get(node.name)
        if element is None:
            rivals = [name for name, other in self._elements.items() if other.role == role]
            self._search(node)
            return self.fault(node, f"{node.name} is not supported{_suggestion(node.name, rivals, 0.92)}")
        item = self.opened[node.name] = Item(self, node)
        self._check_markup(node, element.attributes)
        for name, attribute in element.attributes.items():
            item.values[name] = self._attribute(node, name, attribute, item)
        self._children(node, element, item)
        if role not in (None, element.role):
            return self.fault(node, f"{node.name} stands where a {role} element belongs")
        try:
            return element.build(item)
        except _AlreadyReportedError:
            return _FAILED
        except SkirtpolError as error:
            return self.fault(node, f"{node.name}: {error}")

    def _search(self, node: Node) -> None:
        """Look for more faults inside an element that cannot be read."""
        for holder in node.children:
            for child in holder.children:
                self._element(child, None)

    def _attribute(self, node: Node, name: str, attribute: Attribute, item: Item) -> Any:
        text = node.attributes.get(name, attribute.default)
        if text is None:
            return self.fault(node, f"{node.name} needs the attribute {name}")
        if attribute.passed_over and item.states(name):
            item.pass_over(name)
        try:
            return attribute.read(text, item)
        except _AlreadyReportedError:
            return _FAILED
        except ValueError as error:
            return self.fault(node, f"{node.name} {item.written(name)}: {error}")

    def _children(self, node: Node, element: Element, item: Item) -> None:
        holders: dict[str, Node] = {}
        for holder in node.children:
            if holder.name not in element.children:
                hint = _suggestion(holder.name, element.children, 0.8)
                self.fault(holder, f"<{holder.name}> in {node.name} is not supported{hint}")
            elif holders.setdefault(holder.name, holder) is not holder:
                self.fault(holder, f"{node.name} has a second <{holder.name}>")
        # In the order of the table, so that a builder can rely on what comes before it there.
        for name, rule in element.children.items():
            if name in holders:
                item.values[name] = self._contents(holders[name], rule, ("type",))
            elif rule.default and rule.default in self._elements:
                item.values[name] = self._element(Node(rule.default, {}, node.line), rule.role)
            elif rule.optional or rule.passed_over:
                item.values[name] = [] if rule.many else None
            else:
                reason = f": SKIRT's default, {rule.default}, is not supported" if rule.default else ""
                item.values[name] = self.fault(node, f"{node.name} needs a <{name}>{reason}")

    def _contents(self, holder: Node, rule: Child, attributes: Iterable[str]) -> Any:
        self._check_markup(holder, attributes)
        if rule.passed_over:
            self.passed_over |= dict.fromkeys(child.name for child in holder.children)
            return bool(holder.children)
        values = [self._element(child, rule.role) for child in holder.children]
        if not rule.many and len(values) != 1:
            return self.fault(holder, f"<{holder.name}> must hold one element, not {len(values)}")
        if any(value is _FAILED for value in values):
            return _FAILED
        return values if rule.many else values[0]

    def _check_markup(self, node: Node, attributes: Iterable[str]) -> None:
        for name in node.attributes:
            if name not in attributes:
                self.fault(node, f"{node.name} has no attribute {name}{_suggestion(name, attributes, 0.8)}")
        if node.text:
            self.fault(node, f"{node.name} holds the stray text {_shortened(node.text)!r}")


def _suggestion(name: str, known: Iterable[str], cutoff: float) -> str:
    spellings = {other.lower(): other for other in known}
    close = difflib.get_close_matches(name.lower(), spellings, n=1, cutoff=cutoff)
    return f" (is {spellings[close[0]]} meant?)" if close else ""


def _shortened(text: str) -> str:
    return text if len(text) <= 60 else text[:57] + "..."
