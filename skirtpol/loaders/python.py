"""Models written in Python: a script that defines `simulation`."""

import contextlib
import sys
import traceback
import types
from collections.abc import Iterator
from pathlib import Path

from skirtpol.errors import FileFormatError, ModelError, SkirtpolError
from skirtpol.simulation import Simulation

MODULE_NAME = "__skirtpol_model__"  # not __main__, so that a script can also run itself under `if __name__ == ...`


def load_python(path: Path) -> Simulation:
    """Execute the script. Like any script it can import the modules beside it."""
    try:
        code = compile(path.read_bytes(), path, "exec", dont_inherit=True)
    except OSError as error:
        raise FileFormatError(f"cannot read {path}: {error.strerror or error}") from error
    except (SyntaxError, ValueError) as error:
        raise FileFormatError(_syntax_message(path, error)) from error
    module = sys.modules[MODULE_NAME] = types.ModuleType(MODULE_NAME)
    module.__file__ = str(path.absolute())
    if (folder := str(path.resolve().parent)) not in sys.path:
        sys.path.insert(0, folder)
    with mistakes_located(path):
        exec(code, vars(module))

    if not hasattr(module, "simulation"):
        others = [name for name, value in vars(module).items() if isinstance(value, Simulation)]
        hint = f"rename `{others[0]}`" if others else "write `simulation = sp.Simulation(...)` at its top level"
        raise ModelError(f"{path} does not define `simulation`: {hint}")
    if not isinstance(module.simulation, Simulation):
        raise ModelError(f"{path}: `simulation` must be a Simulation, not {type(module.simulation).__name__}")
    return module.simulation


@contextlib.contextmanager
def mistakes_located(path: Path) -> Iterator[None]:
    """Turn whatever the script's code raises, now or when a run calls it, into a message with its file and line."""
    try:
        yield
    except (Exception, SystemExit) as error:
        frame = _last_users_frame(error, path)
        if frame is None:
            raise
        cause = str(error) if isinstance(error, SkirtpolError) else traceback.format_exception_only(error)[-1].strip()
        if isinstance(error, SyntaxError) and error.filename:
            raise ModelError(_syntax_message(error.filename, error)) from error
        raise ModelError(f"{frame.filename}, line {frame.lineno}: {cause}") from error


def _last_users_frame(error: BaseException, path: Path) -> traceback.FrameSummary | None:
    """The innermost frame in the script or in a module beside it."""
    folder = path.resolve().parent
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        if frame.filename == str(path) or (frame.filename.endswith(".py") and Path(frame.filename).parent == folder):
            return frame
    return _last_users_frame(error.__cause__, path) if error.__cause__ else None


def _syntax_message(path: Path | str, error: Exception) -> str:
    if "null bytes" in str(error):
        return f"{path} is not Python source in UTF-8: if it is UTF-16, save it again as UTF-8"
    line = getattr(error, "lineno", None)
    return f"{path}{f', line {line}' if line else ''}: {getattr(error, 'msg', error)}"
