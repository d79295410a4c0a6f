"""What a user asks of one run, checked."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import astropy.units as u

from skirtpol import _checks
from skirtpol._resources import MAX_THREADS
from skirtpol.errors import ModelError, ModelTypeError

MAX_PACKETS = 2**53
MAX_SEED = 2**63 - 1
CHECKPOINT_NAME = "run.checkpoint"


@dataclass(frozen=True)
class Goal:
    """A run ends at the first of these that it reaches."""

    packets: int | None = None
    target_error: float | None = None
    time_limit: float | None = None  # seconds


@dataclass(frozen=True, kw_only=True)
class Options:
    """None stands for what the user left open."""

    goal: Goal
    seed: int | None
    threads: int | None
    plain: bool
    radiation_field: bool
    checkpoint: Path | None
    resume: bool
    overwrite: bool
    progress: bool


def checked_options(
    *, packets: Any, target_error: Any, time_limit: Any, seed: Any, threads: Any, checkpoint: Any, **switches: Any
) -> Options:
    """The arguments of `Simulation.run` as Options."""
    for name, value in switches.items():
        if not isinstance(value, bool):
            raise ModelTypeError(f"{name} must be True or False, not {value!r}")
    if switches["resume"] and checkpoint is None:
        raise ModelError("resume=True needs the file to resume from: give checkpoint=")
    goal = Goal(
        None if packets is None else checked_packets(packets),
        None if target_error is None else _fraction(target_error),
        None if time_limit is None else _checks.quantity("time_limit", time_limit, "s", positive=True),
    )
    return Options(
        goal=goal,
        seed=None if seed is None else _checks.integer("seed", seed, maximum=MAX_SEED),
        threads=None if threads is None else checked_threads(threads),
        checkpoint=None if checkpoint is None else _checkpoint_path(checkpoint),
        **switches,
    )


def checked_packets(packets: Any) -> int:
    return _checks.integer("packets", packets, minimum=1, maximum=MAX_PACKETS)


def checked_threads(threads: Any) -> int:
    return _checks.integer("threads", threads, minimum=1, maximum=MAX_THREADS)


def parse_duration(text: str) -> u.Quantity:
    """Seconds, a number with a unit ("90 min", "2h"), or hours:minutes:seconds as job schedulers write them."""
    try:
        if text.count(":") == 2:
            hours, minutes, seconds = map(float, text.split(":"))
            return (3600 * hours + 60 * minutes + seconds) * u.s
        with u.add_enabled_aliases({"sec": u.s, "seconds": u.s, "minutes": u.min, "hours": u.h, "days": u.day}):
            duration = u.Quantity(text.strip() + "in" if text.strip().endswith("m") else text)  # "30m" is no length
        return duration * u.s if duration.unit == u.one else duration.to(u.s)
    except (TypeError, ValueError):
        raise ModelError(f"the time limit must be like 600, 90min, 2h or 02:00:00, not {text!r}") from None


def _fraction(target_error: Any) -> float:
    value = _checks.number("target_error", target_error, positive=True)
    if value >= 1:
        raise ModelError(f"target_error is a fraction below 1 (0.001 is 0.1%), not {value:g}")
    return value


def _checkpoint_path(checkpoint: Any) -> Path:
    if not isinstance(checkpoint, str | os.PathLike):
        raise ModelTypeError(f"checkpoint must be the path of a file or a folder, not {checkpoint!r}")
    is_folder = os.path.isdir(checkpoint) or os.fspath(checkpoint).endswith(os.sep)
    return Path(checkpoint, CHECKPOINT_NAME) if is_folder else Path(checkpoint)
