"""Model objects in one line, much as a user would write them."""

import dataclasses
from typing import Any

import numpy as np

MOST_VALUES_LISTED = 6


def describe(value: Any) -> str:
    """A repr without the fields left at their defaults, and with large arrays shown by their shapes."""
    if isinstance(value, np.ndarray):
        unit = f" {value.unit}" if hasattr(value, "unit") else ""
        return _numbers(np.asarray(value)) + unit
    if isinstance(value, float):
        return f"{value:g}"
    if dataclasses.is_dataclass(value) and _has_generated_repr(type(value)):
        fields = sorted(
            (field for field in dataclasses.fields(value) if field.init), key=lambda field: field.kw_only is True
        )
        arguments = [
            f"{field.name}={text}" if field.kw_only else text
            for field in fields
            if (text := describe(getattr(value, field.name))) != describe(field.default)
        ]
        return f"{type(value).__name__}({', '.join(arguments)})"
    return getattr(value, "__name__", None) or " ".join(repr(value).split())


def _numbers(array: np.ndarray) -> str:
    if array.size > MOST_VALUES_LISTED:
        return f"<{' × '.join(map(str, array.shape))} values>"
    return f"[{', '.join(map(_numbers, array))}]" if array.ndim else f"{array:g}"


def _has_generated_repr(kind: Any) -> bool:
    return hasattr(kind.__repr__, "__wrapped__")  # dataclasses guard theirs against recursion
