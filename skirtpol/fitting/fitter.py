"""The function that users call."""

from __future__ import annotations

import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from skirtpol import _checks
from skirtpol._advice import advising
from skirtpol.errors import ModelError, ModelTypeError, warn
from skirtpol.fitting.image_data import ImageData
from skirtpol.fitting.journal import Journal, State
from skirtpol.fitting.likelihood import Likelihood
from skirtpol.fitting.models import Models
from skirtpol.fitting.outcome import Fit
from skirtpol.fitting.parameters import Parameters
from skirtpol.fitting.search import FIRST_PACKETS, FIRST_STEP, Search
from skirtpol.fitting.sed_data import SedData
from skirtpol.results import Image
from skirtpol.running.fingerprint import fingerprint
from skirtpol.running.options import MAX_SEED, checked_threads
from skirtpol.running.progress import progress_display
from skirtpol.running.worker import Signals
from skirtpol.simulation import Simulation

CHECKPOINT_NAME = "fit.checkpoint"

Observation = Image | ImageData | SedData


@advising
def fit(
    model: Callable[..., Simulation],
    observations: Observation | Sequence[Observation],
    bounds: Mapping[str, Any],
    *,
    start: Mapping[str, Any] | None = None,
    logarithmic: Sequence[str] = (),
    precision: float = 0.4,
    seed: int = 0,
    threads: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = True,
) -> Fit:
    """Find the parameters with which a model matches observations best, by least squares from a start.

    The fit chooses the packets, up to the simulation's own `packets` for each run. Ctrl-C or SIGTERM ends it early,
    with the best parameters so far and a warning, if it has any yet.

    Parameters
    ----------
    model
        A function that takes the parameters as keywords and returns a `Simulation`. Where it or the set-up raises a
        `ModelError`, the parameters count as impossible. Only at the start is that an error.
    observations
        One or more of `fitting.ImageData` and `fitting.SedData`. An `Image` stands for its `ImageData`.
    bounds
        For each parameter's name, (lower, upper) as finite numbers or quantities.
    start
        A value for each name, or for some. The others start in the middle of their bounds.
    logarithmic
        The names of parameters that span decades, such as a mass. Their logarithms are fitted.
    precision
        The noise of the packets may move the parameters by about this part of their errors, in which it is counted.
    seed
        The same seed gives the same fit on any number of threads.
    threads
        By default OMP_NUM_THREADS, or else the processors that this process may use.
    checkpoint
        A file (or a folder for `fit.checkpoint`) in which the fit is saved as it goes.
    resume
        Go on from the checkpoint, if it exists.
    overwrite
        Start anew even though the checkpoint exists.
    progress
        Show a line in a terminal or a notebook, and now and then in a log.
    """
    for name, switch in {"resume": resume, "overwrite": overwrite, "progress": progress}.items():
        _checks.instance(name, switch, bool)
    if resume and checkpoint is None:
        raise ModelError("resume=True needs the file to resume from: give checkpoint=")
    path = None if checkpoint is None else _checks.path("checkpoint", checkpoint).expanduser()
    if path and (path.is_dir() or str(checkpoint).endswith(os.sep)):
        path /= CHECKPOINT_NAME
    precision, seed = (
        _checks.number("precision", precision, minimum=1e-3),
        _checks.integer("seed", seed, maximum=MAX_SEED),
    )
    parameters, observed = Parameters(bounds, logarithmic), _checked_observations(observations)
    _require_keywords(model, parameters.names)
    likelihood, point = Likelihood([each._comparison() for each in observed]), parameters.start(start)
    models = Models(model, parameters, likelihood, seed, None if threads is None else checked_threads(threads))
    if (first := models.simulation(point)) is None:
        models.refusal.add_note(f"The fit starts at {parameters.described(point)}")
        raise models.refusal

    # What is not part of the problem, such as the packets and the precision, may change when a fit is resumed.
    problem = first.wavelengths, first.sources, first.media, first.instruments, first.dust_emission
    given = [{name: value for name, value in vars(each).items() if name != "image"} for each in observed]
    space = parameters.names, parameters.limits, parameters.is_logarithmic
    digest = fingerprint((problem, given, likelihood.data, space, seed)) if path else ""
    steps = np.full(len(point), FIRST_STEP)
    journal = Journal(path, digest, State(point, point, steps, min(FIRST_PACKETS, first.packets)))
    journal.open(resume=resume, overwrite=overwrite)
    search, ended = _searched(models, journal, first.packets, precision, progress)
    outcome = Fit(search, observed, ended, progress)
    for doubt in outcome._doubts(precision):
        warn(doubt)
    return outcome


def _searched(models: Models, journal: Journal, packets: int, precision: float, progress: bool) -> tuple[Search, str]:
    display = progress_display(progress)
    with Signals() as signals:

        def poll(line: str) -> None:
            if signals.received:
                raise KeyboardInterrupt
            display.show(line)

        search = Search(models, journal, packets, precision, poll)
        try:
            return search, "converged" if search.run() else "stalled"
        except KeyboardInterrupt:
            if search.solution is None:
                raise
            return search, "interrupted"
        finally:
            display.close()
            if search.count:
                journal.save()


def _checked_observations(observations: Any) -> list[ImageData | SedData]:
    listed = observations if isinstance(observations, list | tuple) else [observations]
    if not listed:
        raise ModelError("observations is empty: a fit needs data")
    for each in listed:
        if not isinstance(each, Observation):
            raise ModelTypeError(f"an observation must be an Image, ImageData or SedData, not {type(each).__name__}")
    return [ImageData(each) if isinstance(each, Image) else each for each in listed]


def _require_keywords(model: Any, names: Sequence[str]) -> None:
    if not callable(model):
        raise ModelTypeError(f"model must be a function that returns a Simulation, not {type(model).__name__}")
    try:
        inspect.signature(model).bind(**dict.fromkeys(names))
    except TypeError as error:
        raise ModelTypeError(f"the model function does not take the parameters {', '.join(names)}: {error}") from None
