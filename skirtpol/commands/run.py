"""`skirtpol run`: a model file in, a folder of FITS files out."""

from __future__ import annotations

import argparse
import contextlib
import time
import warnings
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from skirtpol.errors import ModelError, RunError, SkirtpolError, warn
from skirtpol.running.progress import tell

if TYPE_CHECKING:
    from skirtpol.loaders import ModelFile
    from skirtpol.results import Result
    from skirtpol.running.options import Options
    from skirtpol.running.ranks import Ranks


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser)
    add = parser.add_argument
    add("-o", "--output", metavar="DIR", type=Path, required=True, help="folder for the results and the checkpoint")
    add("--packets", metavar="N", type=number, help="total over all wavelengths, such as 1e7 (default: the model's)")
    add("--seed", metavar="S", type=number, help="default: 0, or that of the .ski file or the checkpoint")
    add("--target-error", metavar="P", type=number, help="end at this error of the polarization degree; 0.001 is 0.1%%")
    add("--time-limit", metavar="T", help="end after this long: seconds, or as in 90min, 2h, 02:00:00")
    add("--resume", action="store_true", help="go on from the checkpoint in DIR, if there is one")
    add("--overwrite", action="store_true", help="replace earlier results in DIR")
    add(
        "--grid-error",
        action="store_true",
        help="run again on a finer grid, into DIR/refined_grid, and show the change",
    )
    add("--skirt-output", action="store_true", help="for a .ski model, also write SKIRT's own set of files")


def add_model_arguments(parser: argparse.ArgumentParser) -> None:
    """The arguments that `run` and `check` share."""
    add = parser.add_argument
    add("model", metavar="MODEL", type=Path, help="a .py file that defines `simulation`, or a SKIRT 9 .ski file")
    add(
        "--resources",
        metavar="DIR",
        type=Path,
        action="append",
        default=[],
        help="a folder with SKIRT's resource packs, searched before $SKIRTPOL_RESOURCES; may be repeated",
    )
    add("--threads", metavar="T", type=number, help="default: OMP_NUM_THREADS, or the processors that may be used")
    add("--plain", action="store_true", help="use the paper's algorithm, without the faster estimators")
    add("--radiation-field", action="store_true", help="also record absorbed luminosity and mean intensity by cell")


def number(text: str) -> int | float:
    """Whole numbers keep all their digits, and 1e7 is allowed."""
    try:
        return int(text)
    except ValueError:
        return float(text)


def run(args: argparse.Namespace) -> None:
    started = time.monotonic()
    from skirtpol.running.ranks import launched_communicator, ranks_of

    ranks = ranks_of(launched_communicator())
    if ranks.rank:
        warnings.simplefilter("ignore")  # rank 0 gives the same warnings
    try:
        signal = _run(args, ranks, started)
    except BaseException as error:
        ranks.spread(error)
        if ranks.rank and isinstance(error, SkirtpolError | KeyboardInterrupt):  # rank 0 reports it once for all
            raise SystemExit(2) from None
        raise
    if signal:
        raise SystemExit(128 + signal)


def _run(args: argparse.Namespace, ranks: Ranks, started: float) -> int:
    """Returns the signal that cut the run short, or 0."""
    from skirtpol.formats.atomic import claimed
    from skirtpol.formats.stored_tables import resources_in
    from skirtpol.loaders import load_model
    from skirtpol.loaders.python import mistakes_located
    from skirtpol.running.options import Goal
    from skirtpol.running.worker import Signals
    from skirtpol.simulation import SimulationView

    options = ranks.everywhere(lambda: _options(args))
    with contextlib.ExitStack() as stack:
        ranks.everywhere(lambda: stack.enter_context(resources_in(args.resources)))
        ranks.on_root(lambda: stack.enter_context(claimed(args.output)))
        model = ranks.everywhere(lambda: load_model(args.model))
        refined = ranks.everywhere(SimulationView(model.simulation).refined) if args.grid_error else None
        ranks.on_root(lambda: _require_room(args, model, options))
        signals = stack.enter_context(Signals())  # also while writing
        run_model = SimulationView(model.simulation).run
        with mistakes_located(args.model):
            result = run_model(options, ranks, signals, started=started, default_seed=model.seed)
        interrupted = ranks.on_root(lambda: result is not None and _write(args, model, result))
        if refined and not interrupted:
            packets, seed = ranks.on_root(lambda: (result.packets, (result.seeds[0] + 1) % 2**63) if result else (0, 0))
            again = replace(
                options,
                goal=Goal(packets, None, options.goal.time_limit),
                seed=seed,
                checkpoint=None,
                resume=False,
                radiation_field=False,
            )
            with mistakes_located(args.model):
                second = SimulationView(refined).run(again, ranks, signals, started=started)
            interrupted = ranks.on_root(lambda: bool(result and second and _write_change(args, result, second)))
        return max(ranks.together(lambda: signals.received)) if interrupted else 0


def _options(args: argparse.Namespace) -> Options:
    from skirtpol.running.options import CHECKPOINT_NAME, checked_options, parse_duration

    if args.skirt_output and args.model.suffix.lower() != ".ski":
        raise ModelError(f"--skirt-output takes its names and units from a .ski file, which {args.model} is not")
    names = ("packets", "target_error", "seed", "threads", "plain", "radiation_field", "resume", "overwrite")
    limit = None if args.time_limit is None else parse_duration(args.time_limit)
    asked = {name: getattr(args, name) for name in names}
    return checked_options(time_limit=limit, checkpoint=args.output / CHECKPOINT_NAME, progress=True, **asked)


def _require_room(args: argparse.Namespace, model: ModelFile, options: Options) -> None:
    """Earlier results may be replaced only on request, or by going on with the run that made them."""
    from skirtpol.results.result import existing_files

    can_resume = options.checkpoint is not None and options.checkpoint.exists()
    earlier = existing_files(args.output, [instrument.name for instrument in model.simulation.instruments])
    if args.skirt_output and model.ski:
        from skirtpol.loaders.ski import skirt_output_files

        earlier += [path for path in skirt_output_files(model.ski, args.output) if path.exists()]
    if earlier and not (args.overwrite or (args.resume and can_resume)):
        choices = "use --resume to go on with that run, or" if can_resume else "there is no checkpoint to resume; use"
        raise RunError(f"{earlier[0]} exists: {choices} --overwrite to replace it")
    if args.resume and not can_resume:
        warn(f"there is no checkpoint in {args.output}: starting from the beginning")


def _write_change(args: argparse.Namespace, result: Result, refined: Result) -> bool:
    """Returns whether the second run was interrupted."""
    from skirtpol.results import GridComparison

    refined.write(args.output / "refined_grid", overwrite=True)
    tell(f"{GridComparison(result, refined)}\nThe second run is written to {args.output / 'refined_grid'}")
    return refined.ended == "interrupted"


def _write(args: argparse.Namespace, model: ModelFile, result: Result) -> bool:
    """Returns whether the run was interrupted."""
    result.write(args.output, overwrite=True)
    if args.skirt_output and model.ski:
        from skirtpol.loaders.ski import write_skirt_output

        write_skirt_output(model.ski, result, args.output)
    tell(f"{result}\nWritten to {args.output}")
    if result.ended in ("interrupted", "time_limit"):
        tell("To go on with this run, repeat the command with --resume")
    return result.ended == "interrupted"
