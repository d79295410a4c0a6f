"""The errors and warnings of the package."""

import inspect
import threading
import warnings

_NOT_THE_USER = ("skirtpol", "functools", "contextlib", "dataclasses", "threading", "concurrent")


class SkirtpolError(Exception):
    """Base of every error that skirtpol raises on purpose."""


class ModelError(SkirtpolError, ValueError):
    """A value that cannot be used."""


class ModelTypeError(SkirtpolError, TypeError):
    """An argument of the wrong kind, such as a bare number where a quantity is needed."""


class FileFormatError(SkirtpolError, ValueError):
    """A file that cannot be read as what it is meant to be."""


class RunError(SkirtpolError):
    """A run that cannot start, go on or be saved."""


class SkirtpolWarning(UserWarning):
    """Something that may make a result differ from what was meant."""


def warn(message: str) -> None:
    """A SkirtpolWarning that points at the user's own line, also from a thread whose `caller` waits for it."""
    frame, caller = inspect.currentframe(), getattr(threading.current_thread(), "caller", None)
    assert frame is not None
    while frame.f_globals.get("__name__", "").partition(".")[0] in _NOT_THE_USER and (outer := frame.f_back or caller):
        frame, caller = outer, frame.f_back and caller
    module, seen = frame.f_globals.get("__name__", ""), frame.f_globals.setdefault("__warningregistry__", {})
    warnings.warn_explicit(message, SkirtpolWarning, frame.f_code.co_filename, frame.f_lineno, module, seen)
