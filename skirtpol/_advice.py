"""Advice on a call that went wrong, which needs a view of all its arguments."""

import dataclasses
import difflib
import functools
import inspect
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

import astropy.units as u

from skirtpol._checks import MissingUnitError
from skirtpol.errors import ModelTypeError

T = TypeVar("T", bound=Callable[..., Any])


def suggestion(name: str, known: Iterable[str], cutoff: float) -> str:
    """The end of a message about an unknown name, if a known one is close to it."""
    spellings = {other.lower(): other for other in known}
    close = difflib.get_close_matches(name.lower(), spellings, n=1, cutoff=cutoff)
    return f" (is {spellings[close[0]]} meant?)" if close else ""


def advising(subject: T) -> T:
    """Makes a function, or a class with its public methods, name a misspelt keyword and advise a fitting unit."""
    if isinstance(subject, type):
        for kind in subject.__mro__:
            for name, member in list(vars(kind).items()) if kind.__module__.startswith("skirtpol.") else ():
                function = getattr(member, "__func__", member)
                is_public = name == "__init__" or not name.startswith("_")
                if is_public and inspect.isfunction(function) and not hasattr(function, "__wrapped__"):
                    advised = _advised(function, kind.__name__ if name == "__init__" else name)
                    setattr(kind, name, advised if member is function else type(member)(advised))
        return subject
    return _advised(subject, subject.__name__)


def advise_classes(namespace: dict[str, Any]) -> None:
    """`advising` for all the classes that a package exports."""
    for name in namespace["__all__"]:
        if isinstance(namespace[name], type):
            advising(namespace[name])


def _advised(function: Any, title: str) -> Any:
    @functools.wraps(function)
    def call(*args: Any, **keywords: Any) -> Any:
        try:
            return function(*args, **keywords)
        except MissingUnitError as error:
            error.advise(_usual_length(error.name, inspect.signature(function).bind(*args, **keywords).arguments))
            raise
        except TypeError:
            parameters = inspect.signature(function).parameters
            unknown = [name for name in keywords if name not in parameters]
            if not unknown or any(each.kind is each.VAR_KEYWORD for each in parameters.values()):
                raise
        known = [name for name in parameters if name not in ("self", "cls")]
        hint = suggestion(unknown[0], known, 0.6)
        raise ModelTypeError(f"{title} has no argument {unknown[0]}{hint}: it takes {', '.join(known) or 'none'}")

    return call


def _usual_length(name: str, arguments: dict[str, Any]) -> str | None:
    """The unit of the model's other sizes. The observer's distance and wavelengths are on scales of their own."""
    units = [] if name == "distance" else list(_length_units(arguments))
    return max(units, key=units.count) if units else None


def _length_units(arguments: dict[str, Any]) -> Iterator[str]:
    for name, value in arguments.items():
        if name == "geometry" and dataclasses.is_dataclass(value):
            yield from _length_units({field.name: getattr(value, field.name) for field in dataclasses.fields(value)})
        elif not name.startswith(("distance", "wavelength")):
            for item in value[:3] if isinstance(value, list | tuple) else [value]:
                if isinstance(item, u.Quantity) and item.unit.is_equivalent(u.m) and item.value.any():
                    yield "au" if item.unit == u.au else item.unit.to_string()
