"""What an element may hold, and how the text of an attribute becomes a value."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import astropy.units as u
import numpy as np

from skirtpol.formats.text import to_number
from skirtpol.loaders.ski.item import Item

LARGEST = 1e90  # leaves room for a change of unit, and for a cube
_LABELLED = re.compile(r"\[[^:\]]*:(.*)\]", re.DOTALL)  # "[label:value]" marks a value for SKIRT's fitting tools
_TRUTH = dict.fromkeys(["true", "t", "yes", "y", "1"], True) | dict.fromkeys(["false", "f", "no", "n", "0"], False)
_RANGES: dict[str, Callable[[float], bool]] = {
    "any": lambda value: True,
    "positive": lambda value: value > 0,
    "zero or positive": lambda value: value >= 0,
    "from 0 to 1": lambda value: 0 <= value <= 1,
    "between 0 and 1": lambda value: 0 < value < 1,
}


@dataclass(frozen=True)
class Attribute:
    """An XML attribute. `read` raises ValueError with the reason why a text will not do."""

    read: Callable[[str, Item], Any]
    default: str | None = None  # as it would be written; None if the attribute is required
    passed_over: bool = False


@dataclass(frozen=True)
class Child:
    """A property element, which holds one element of the given role, or `many`."""

    role: str
    default: str | None = None  # the element that stands in, with its own defaults, when this one is left out
    optional: bool = False
    many: bool = False
    passed_over: bool = False
    thermal: bool = False  # read only if the dust emits, and otherwise passed over
    only: tuple[str, ...] = ()  # if any, the elements that are read; the others are passed over


class Element:
    """One kind of element: where it may stand, what it may hold, and what makes our object of it."""

    def __init__(self, role: str, build: Callable[[Item], Any], /, **properties: Attribute | Child) -> None:
        self.role = role
        self.build = build
        self.attributes = {name: rule for name, rule in properties.items() if isinstance(rule, Attribute)}
        self.children = {name: rule for name, rule in properties.items() if isinstance(rule, Child)}


def number(default: str | None = None, must_be: str = "any") -> Attribute:
    """A number without dimension."""
    return Attribute(lambda text, item: _number(_unlabelled(text), must_be), default)


def measure(kind: str, default: str | None = None, must_be: str = "any") -> Attribute:
    """A number and its unit. A kind "@name" stands for the value of the attribute of that name."""

    def read(text: str, item: Item) -> u.Quantity:
        words = _unlabelled(text).split()
        if len(words) > 2:
            raise ValueError("it must be one number, and after a space its unit")
        value = _number(words[0] if words else "", must_be)
        spelling = words[1] if len(words) == 2 else None
        return item.units.quantity(value, spelling, item[kind[1:]] if kind.startswith("@") else kind)

    return Attribute(read, default)


def integer(default: str | None, minimum: int, maximum: int) -> Attribute:
    """A whole number within inclusive limits."""

    def read(text: str, item: Item) -> int:
        value = _number(_unlabelled(text), "any")
        if not value.is_integer() or not minimum <= value <= maximum:
            raise ValueError(f"it must be a whole number from {minimum} to {maximum}")
        return int(value)

    return Attribute(read, default)


def flag(default: str = "false") -> Attribute:
    """True or false."""

    def read(text: str, item: Item) -> bool:
        if (truth := _TRUTH.get(_unlabelled(text).lower())) is None:
            raise ValueError("it must be true or false")
        return truth

    return Attribute(read, default)


def choice(options: str, default: str | None = None) -> Attribute:
    """One of some words."""

    def read(text: str, item: Item) -> str:
        if (word := _unlabelled(text)) not in options.split():
            raise ValueError(f"it must be one of {', '.join(options.split())}")
        return word

    return Attribute(read, default)


def words(default: str | None = None) -> Attribute:
    """Any text, such as a name."""

    def read(text: str, item: Item) -> str:
        if "\N{REPLACEMENT CHARACTER}" in text:
            raise ValueError("it holds a character in an unknown encoding: save the file as UTF-8")
        return text

    return Attribute(read, default)


def list_of(each: Attribute, default: str | None = None) -> Attribute:
    """Numbers or measures with commas between them, as one array."""

    def read(text: str, item: Item) -> Any:
        entries = _unlabelled(text).split(",")
        # SKIRT would read "0,55 micron" as 0 and 55, and give the first a unit of its own choice.
        if re.search(r"(?:^|[\s,])[+-]?\d+,\d+(?:[eE][+-]?\d+)?\s+[^\d\s,]", text):
            raise ValueError("write decimal points, and a space after each comma of the list")
        values = [each.read(entry, item) for entry in entries]
        return u.Quantity(values) if isinstance(values[0], u.Quantity) else np.array(values)

    return Attribute(read, default)


def tuning(attribute: Attribute) -> Attribute:
    """An attribute that changes how SKIRT samples or what it logs, but not the result that it converges to."""
    return replace(attribute, passed_over=True)


def _unlabelled(text: str) -> str:
    text = text.strip()
    return match[1].strip() if (match := _LABELLED.fullmatch(text)) else text


def _number(text: str, must_be: str) -> float:
    value = to_number(text)
    if value is None:
        if "," in text:
            raise ValueError("write a decimal point, and no separators between thousands")
        raise ValueError(
            "it must be a finite number" + (", with a space before any unit" if text[:1].isdigit() else "")
        )
    if value and not 1 / LARGEST <= abs(value) <= LARGEST:
        raise ValueError(f"its size must be from {1 / LARGEST:g} to {LARGEST:g}")
    if not _RANGES[must_be](value):
        raise ValueError(f"it must be {must_be}")
    return value
