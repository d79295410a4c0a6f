"""Walking the elements of a file from the leaves up, and collecting all that is wrong with them."""

import collections
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from skirtpol._advice import suggestion
from skirtpol.errors import FileFormatError, SkirtpolError
from skirtpol.formats.text import FilePath
from skirtpol.loaders.ski.document import Node
from skirtpol.loaders.ski.item import FAILED, AlreadyReportedError, Item, Reading, shortened
from skirtpol.loaders.ski.properties import Attribute, Child, Element

_ROOT_ATTRIBUTES = ("type", "format", "producer", "time")
_QUOTED = re.compile(r"\"[^\"]*\"|(?<!\w)'[^']*'")
MOST_ALIKE = 3
MOST_LINES = 8


class Reader(Reading):
    """Reads one file by a table of elements."""

    def __init__(self, path: FilePath, elements: Mapping[str, Element]) -> None:
        super().__init__(path)
        self._elements = elements

    def read(self, root: Node) -> Any:
        """The object built from the one element in `root`, or an error that lists every fault with its line."""
        value = self._contents(root, Child("Simulation"), _ROOT_ATTRIBUTES)
        if self.faults:
            faults = _listed(sorted(self.faults, key=lambda fault: fault[0]))
            if len(faults) == 1:
                raise FileFormatError(f"{os.fspath(self.path)}, {faults[0]}")
            raise FileFormatError("\n  ".join([f"{os.fspath(self.path)} cannot be run:", *faults]))
        return value

    def _element(self, node: Node, role: str | None) -> Any:
        element = self._elements.get(node.name)
        if element is None:
            rivals = [name for name, other in self._elements.items() if other.role == role]
            self._search(node)
            return self.fault(node, f"{node.name} is not supported{suggestion(node.name, rivals, 0.92)}")
        item = self.opened[node.name] = Item(self, node)
        self.items.append(item)
        self._check_markup(node, element.attributes)
        for name, attribute in element.attributes.items():
            item.values[name] = self._attribute(node, name, attribute, item)
        self._children(node, element, item)
        if role not in (None, element.role):
            return self.fault(node, f"{node.name} stands where a {role} element belongs")
        try:
            return element.build(item)
        except AlreadyReportedError:
            return FAILED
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
        except AlreadyReportedError:
            return FAILED
        except ValueError as error:
            return self.fault(node, f"{node.name} {item.written(name)}: {error}")

    def _children(self, node: Node, element: Element, item: Item) -> None:
        holders: dict[str, Node] = {}
        for holder in node.children:
            if holder.name not in element.children:
                hint = suggestion(holder.name, element.children, 0.8)
                self.fault(holder, f"<{holder.name}> in {node.name} is not supported{hint}")
            elif holders.setdefault(holder.name, holder) is not holder:
                self.fault(holder, f"{node.name} has a second <{holder.name}>")
        # In the order of the table, so that a builder can rely on what comes before it there.
        for name, rule in element.children.items():
            rule = replace(rule, passed_over=True, default=None) if rule.thermal and not item.emitting else rule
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
            return [] if rule.many else bool(holder.children)
        unread = [child.name for child in holder.children if rule.only and child.name not in rule.only]
        self.passed_over |= dict.fromkeys(unread)
        values = [None if child.name in unread else self._element(child, rule.role) for child in holder.children]
        if not rule.many and len(values) != 1:
            return self.fault(holder, f"<{holder.name}> must hold one element, not {len(values)}")
        if any(value is FAILED for value in values):
            return FAILED
        return values if rule.many else values[0]

    def _check_markup(self, node: Node, attributes: Iterable[str]) -> None:
        for name in node.attributes:
            if name not in attributes:
                self.fault(node, f"{node.name} has no attribute {name}{suggestion(name, attributes, 0.8)}")
        if node.text:
            self.fault(node, f"{node.name} holds the stray text {shortened(node.text)!r}")


def _listed(faults: list[tuple[int, str]]) -> list[str]:
    """A row for each fault, with all its lines. Many that differ only in a value or a file's name count as one."""
    alike = collections.Counter(_QUOTED.sub("", message) for message in {message for _, message in faults})
    groups: dict[str, list[tuple[int, str]]] = {}
    for line, message in faults:
        kind = _QUOTED.sub("", message)
        groups.setdefault(kind if alike[kind] > MOST_ALIKE else message, []).append((line, message))
    rows = []
    for (line, message), *rest in groups.values():
        lines = ", ".join(str(number) for number, _ in rest[:MOST_LINES])
        more = f" and {len(rest) - MOST_LINES} more" if len(rest) > MOST_LINES else ""
        again = f" (likewise on line{'s' * (len(rest) > 1)} {lines}{more})" if rest else ""
        rows.append(f"line {line}: {message}{again}")
    return rows
