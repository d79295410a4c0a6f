"""A digest of a model's description, by which checkpoints and results are known to belong to it.

Files keep these digests for good: a change to how any value is encoded orphans them.
"""

import dataclasses
import dis
import functools
import hashlib
import inspect
import numbers
import os
import site
import sys
import sysconfig
import types
from collections.abc import Iterator, Mapping
from typing import Any

import astropy.units as u
import numpy as np

from skirtpol._corrections import former_of

# The last bits of a number depend on the machine that computed it, and on the unit in which it was written.
DROPPED_BITS = 12
CHUNK = 2**18


def fingerprint(description: object) -> str:
    """32 hexadecimal digits that follow from the values in `description` alone."""
    return _Digester().digest(description).hex()[:32]


class _Digester:
    def __init__(self) -> None:
        self._path: list[int] = []  # the objects being digested, to cut cycles
        self._arrays: dict[int, tuple[object, bytes]] = {}  # holding each array keeps its id its own

    def digest(self, value: object) -> bytes:
        if id(value) in self._path:
            return b"cycle %d" % self._path[::-1].index(id(value))
        if id(value) in self._arrays:
            return self._arrays[id(value)][1]
        self._path.append(id(value))
        total = hashlib.sha256()
        for part in self._parts(value):
            data = part.encode(errors="backslashreplace") if isinstance(part, str) else part
            total.update(b"%d:" % len(data))
            total.update(data)
        self._path.pop()
        if isinstance(value, np.ndarray):
            self._arrays[id(value)] = (value, total.digest())
        return total.digest()

    def _parts(self, value: Any) -> Iterator[str | bytes]:
        if value is None or value is Ellipsis or isinstance(value, bool | np.bool_):
            yield str(value)
        elif isinstance(value, bytes | bytearray):
            yield from ("bytes", bytes(value))
        elif isinstance(value, str | os.PathLike):
            yield from ("text", os.fspath(value))
        elif isinstance(value, int) and abs(value) > 2**32:  # perhaps a seed, of which every digit counts
            yield hex(value)
        elif isinstance(value, u.UnitBase):
            yield from self._parts(1 * value)
        elif isinstance(value, np.ndarray | np.generic | int | float | complex):
            yield from self._array(value)
        elif isinstance(value, list | tuple):
            yield "sequence"
            yield from map(self.digest, value)
        elif isinstance(value, set | frozenset | Mapping):
            yield "unordered"
            yield from sorted(map(self.digest, list(value.items() if isinstance(value, Mapping) else value)))
        elif isinstance(value, types.ModuleType):
            yield from ("module", value.__name__)
        elif isinstance(value, type):
            yield from self._class(value)
        elif isinstance(value, types.FunctionType):
            yield from self._function(value)
        elif isinstance(value, types.CodeType):
            yield from self._code(value)
        elif isinstance(value, types.MethodType):
            yield from map(self.digest, (value.__func__, value.__self__))
        elif isinstance(value, property | functools.cached_property):
            yield self.digest(value.fget if isinstance(value, property) else value.func)
        elif former := former_of(value):
            yield from self._parts(former())
        elif dataclasses.is_dataclass(value):
            yield from self._dataclass(value)
        elif callable(value) and hasattr(value, "__wrapped__"):  # a cache or a compiler around a function
            yield self.digest(value.__wrapped__)
        else:
            yield from self._object(value)

    def _array(self, value: Any) -> Iterator[str | bytes]:
        array, scale = np.asarray(value), 1.0
        yield from ("array", str(array.shape))
        if isinstance(unit := getattr(value, "unit", None), u.UnitBase):
            unit = unit.decompose()
            scale = unit.scale
            powers = sorted((base.name, float(power)) for base, power in zip(unit.bases, unit.powers, strict=True))
            yield " ".join(f"{name}^{power:g}" for name, power in powers)
        elif unit is not None:  # magnitudes and other logarithmic units
            yield str(unit)
        if isinstance(value, np.ma.MaskedArray):
            yield self.digest(np.ma.getmaskarray(value))
        if array.dtype.names:
            yield from (self.digest((name, array[name])) for name in array.dtype.names)
        elif array.dtype.kind == "c":
            yield from map(self.digest, (array.real * scale, array.imag * scale))
        elif array.dtype.kind in "biuf":
            flat = array.reshape(-1) if array.flags.c_contiguous else array.flat
            for start in range(0, array.size, CHUNK):
                yield _rounded(flat[start : start + CHUNK].astype(float) * scale)
        else:
            yield self.digest(array.tolist())

    def _dataclass(self, value: Any) -> Iterator[str | bytes]:
        """Fields at their defaults are left out, so that a class can gain an option and keep its digests."""
        yield self.digest(type(value))
        ours = type(value).__module__.partition(".")[0] == "skirtpol"
        for field in sorted(dataclasses.fields(value), key=lambda field: field.name):
            if field.init and field.metadata.get("fingerprint", True):
                digest = self.digest(getattr(value, field.name))
                if not ours or field.default is dataclasses.MISSING or digest != self.digest(field.default):
                    yield from (field.name, digest)
        if not ours and not any(base.__module__.partition(".")[0] == "skirtpol" for base in type(value).__mro__):
            yield self.digest(getattr(value, "__dict__", None))

    def _class(self, kind: type) -> Iterator[str | bytes]:
        yield from ("class", kind.__name__)
        if not _is_library(kind.__module__):
            yield self.digest(kind.__bases__)
            yield self.digest({name: member for name, member in vars(kind).items() if _is_written(name, member)})

    def _function(self, function: types.FunctionType) -> Iterator[str | bytes]:
        """What a function computes: its code and every value that the code can reach by name."""
        if function.__globals__.get("__name__") == "skirtpol._advice":
            function = inspect.unwrap(function)
        cells = [_contents(cell) for cell in function.__closure__ or ()]
        if _is_library(function.__globals__.get("__name__")):
            yield from ("library function", function.__qualname__)
            if "<locals>" in function.__code__.co_qualname:  # made by a factory or a decorator, from these values
                yield self.digest(cells)
            return
        names = _names(function.__code__)
        reached = {name: function.__globals__[name] for name in names["global"] if name in function.__globals__}
        pending = [*reached.values(), *cells, *map(sys.modules.get, names["import"])]
        seen = set()
        while pending:  # the user's own modules, of which the code may use any attribute that it names
            module = pending.pop()
            if isinstance(module, types.ModuleType) and module not in seen and not _is_library(module.__name__):
                seen.add(module)
                used = {f"{module.__name__}.{name}": vars(module).get(name) for name in names["attribute"]}
                reached |= used
                pending += used.values()
        yield "function"
        yield from map(self.digest, (function.__code__, function.__defaults__, function.__kwdefaults__, cells, reached))

    def _code(self, code: types.CodeType) -> Iterator[str | bytes]:
        """The instructions without file name, line numbers or docstring."""
        for instruction in dis.get_instructions(code):
            if instruction.opname not in ("NOP", "EXTENDED_ARG"):
                constant = instruction.opcode in dis.hasconst
                yield instruction.opname
                yield self.digest(code.co_consts[instruction.arg or 0]) if constant else repr(instruction.argval)

    def _object(self, value: Any) -> Iterator[str | bytes]:
        """Any other object is what it would hand over to be copied."""
        yield self.digest(type(value))
        if isinstance(value, numbers.Real):
            yield self.digest(float(value))
            return
        try:
            recipe = value.__reduce_ex__(2)
        except Exception:  # a lock or an open file has no value, but may belong to an object that has
            yield self.digest(getattr(value, "__name__", None) or getattr(value, "__dict__", None))
            return
        if isinstance(recipe, str):
            yield recipe
        else:
            yield self.digest([list(part) if isinstance(part, Iterator) else part for part in recipe[1:]])


def _rounded(values: np.ndarray) -> bytes:
    bits = np.where(np.isnan(values), np.nan, values + 0.0).view(np.uint64)  # one NaN and one zero
    return ((bits + 2 ** (DROPPED_BITS - 1)) >> DROPPED_BITS).astype("<u8", copy=False).tobytes()


def _names(code: types.CodeType) -> dict[str, set[str]]:
    """The globals, modules and attributes that some code and the functions inside it name."""
    names: dict[str, set[str]] = {"global": set(), "import": set(), "attribute": set()}
    kinds = {"LOAD_GLOBAL": "global", "LOAD_NAME": "global", "IMPORT_NAME": "import"}
    for instruction in dis.get_instructions(code):
        if instruction.opcode in dis.hasname:
            names[kinds.get(instruction.opname, "attribute")].add(instruction.argval)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            for kind, inner in _names(constant).items():
                names[kind] |= inner
    return names


def _contents(cell: types.CellType) -> object:
    try:
        return cell.cell_contents
    except ValueError:  # not assigned yet
        return None


def _is_written(name: str, member: object) -> bool:
    """Whether a member of a class is its author's, and not added by Python, abc or dataclasses."""
    if name.startswith("__") and name.endswith("__"):
        return name in ("__init__", "__post_init__", "__call__", "__getitem__")
    return not name.startswith("_abc_") and not isinstance(member, types.MemberDescriptorType)


@functools.cache
def _library_folders() -> tuple[str, ...]:
    paths = sysconfig.get_paths()
    folders = [paths["stdlib"], paths["purelib"], paths["platlib"], site.getusersitepackages(), *site.getsitepackages()]
    return tuple(os.path.realpath(folder) + os.sep for folder in folders)


def _is_library(module_name: str | None) -> bool:
    """Whether a module is this package's, Python's or installed. Such code counts by its name alone."""
    package = (module_name or "").partition(".")[0]
    if package == "skirtpol" or package in sys.builtin_module_names:
        return True
    file = getattr(sys.modules.get(module_name or ""), "__file__", None)
    return package != "__main__" and file is not None and os.path.realpath(file).startswith(_library_folders())
