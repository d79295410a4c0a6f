"""Optics that took long to compute, kept on disk. The cache is only ever a short cut: any fault in it is ignored."""

import contextlib
import hashlib
import os
import zipfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

from skirtpol._checks import Floats
from skirtpol._version import __version__
from skirtpol.dust.mie import Population
from skirtpol.dust.optics import Optics, Summary
from skirtpol.errors import RunError
from skirtpol.formats.atomic import atomic_write

_LAYOUT = 1  # raise this when the same population gives other optics
_WORTH_KEEPING = 2e4  # terms of the series, over all sizes; the largest counts tenfold, as it sets the angles
_MOST_FILES = 2000  # of each kind; those of spheres have about 0.15 MB each


def cached_optics(population: Population) -> Optics:
    """The optics of a population, from the cache if they are there."""
    if population.terms.sum() + 9 * population.terms.max() < _WORTH_KEEPING or _folder() is None:
        return population.optics()

    def compute() -> dict[str, Floats]:
        optics = population.optics()
        return {"summary": np.array(optics.summary), "angles": optics.angles, "matrix": optics.matrix}

    inputs = repr(population.index).encode() + population.sizes.tobytes() + population.weights.tobytes()
    if population.cores is not None:
        inputs += b"hollow" + population.cores.tobytes()
    stored = cached_arrays("mie", inputs, compute)
    summary = Summary(*stored["summary"])
    extinction = summary.absorption + summary.scattering
    return Optics(extinction, summary.scattering, stored["angles"], stored["matrix"], exact=summary)


def cached_arrays(kind: str, inputs: bytes | None, compute: Callable[[], dict[str, Floats]]) -> dict[str, Floats]:
    """What `compute` returns for these inputs. Without inputs it is not worth keeping."""
    if inputs is None or (folder := _folder()) is None:
        return compute()
    key = hashlib.sha256(repr((__version__, _LAYOUT)).encode() + inputs).hexdigest()
    path = folder / f"{kind}-{key[:32]}.npz"
    # The zip format's checksums catch a damaged file.
    faults = (OSError, ValueError, KeyError, EOFError, RuntimeError, zipfile.BadZipFile)
    with contextlib.suppress(*faults), path.open("rb") as stream, np.load(stream) as stored:
        return {str(name): stored[name] for name in stored["names"]}
    arrays = compute()
    with contextlib.suppress(OSError, RunError):
        folder.mkdir(parents=True, exist_ok=True)
        with atomic_write(path) as output:
            np.savez(output, names=list(arrays), **arrays)  # type: ignore[arg-type]
        for old in sorted(folder.glob(f"{kind}-*.npz"), key=os.path.getmtime)[:-_MOST_FILES]:
            old.unlink()
    return arrays


def _folder() -> Path | None:
    """$SKIRTPOL_CACHE, which turns the cache off if empty, or else the user's usual place."""
    chosen = os.environ.get("SKIRTPOL_CACHE")
    if chosen is not None:
        return Path(chosen) if chosen else None
    base = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    return base / "skirtpol" if base.is_absolute() else None
