"""The `skirtpol` command."""

import argparse
import contextlib
import gc
import importlib
import os
import signal
import sys
import warnings
from collections.abc import Sequence

from skirtpol._version import __version__
from skirtpol.errors import SkirtpolError, SkirtpolWarning
from skirtpol.running.progress import tell

COMMANDS = {
    "run": "run a model and write its images and spectra",
    "check": "build a model's grid and report its cells, mass, optical depths and memory",
    "dust": "print the properties of a dust mixture as CSV",
    "plot": "draw a FITS file of results",
    "merge": "combine runs of one model with different seeds",
}
MISTAKE = 2
KILLED_BY_SIGNAL = 128


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status. Without `argv`, the process is taken to be the command's own."""
    if argv is not None:
        return _dispatch(list(argv))
    # A run takes seconds, so fixed costs count: idle BLAS threads spin, and the collector would walk the
    # imported modules over and over at the start, and once more at the exit.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(200_000)
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell starts background jobs with it ignored
    try:
        return _dispatch(sys.argv[1:])
    finally:
        gc.freeze()


def _dispatch(argv: list[str]) -> int:
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            args = _parser(argv).parse_args(argv)
            args.run(args)
            sys.stdout.flush()
    except SystemExit as request:
        return int(request.code or 0)
    except SkirtpolError as error:
        tell(f"skirtpol: error: {error}")
        return MISTAKE
    except MemoryError as error:
        tell(f"skirtpol: error: out of memory. {error}")
        return MISTAKE
    except KeyboardInterrupt:
        tell("skirtpol: interrupted")
        return KILLED_BY_SIGNAL + signal.SIGINT
    except BrokenPipeError:  # as in `skirtpol dust ... | head`; the flush at exit must not fail too
        with contextlib.suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return KILLED_BY_SIGNAL + signal.SIGPIPE
    return 0


def _parser(argv: list[str]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="skirtpol", description="Polarized Monte Carlo radiative transfer in dust.")
    parser.add_argument("--version", action="version", version=f"skirtpol {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        description = summary[0].upper() + summary[1:] + "."
        subparser = commands.add_parser(name, help=summary, description=description, allow_abbrev=False)
        if argv[:1] == [name]:
            command = importlib.import_module(f"skirtpol.commands.{name}")
            command.add_arguments(subparser)
            subparser.set_defaults(run=command.run)
    return parser


def _show_warning(
    message: Warning | str, category: type[Warning], filename: str, lineno: int, *_: object, **__: object
) -> None:
    place = "" if issubclass(category, SkirtpolWarning) else f"{filename}, line {lineno}: {category.__name__}: "
    wipe = "\r\x1b[K" if sys.stderr.isatty() else ""  # the progress bar
    tell(f"{wipe}skirtpol: warning: {place}{message}")
