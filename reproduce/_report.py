"""What the scripts share: their options, the table that they print, and their figures."""

import argparse
import io
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

import skirtpol as sp

# Errors come from a hundred batches or more, so Student's t passes this about twice in a million values.
SIGMAS = 5


@dataclass
class Stopwatch:
    wall: float = 0.0
    cpu: float = 0.0

    def __str__(self) -> str:
        return f"{self.cpu:.0f} CPU s, {self.wall:.0f} s wall"


@contextmanager
def stopwatch() -> Iterator[Stopwatch]:
    watch, wall, cpu = Stopwatch(), time.perf_counter(), time.process_time()
    yield watch
    watch.wall, watch.cpu = time.perf_counter() - wall, time.process_time() - cpu


def command_line(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--quick", action="store_true", help="a short run, with tolerances that allow for its noise")
    parser.add_argument("-o", "--output", type=_folder, default="out", help="the folder for figures (default: out)")
    parser.add_argument("--seed", type=_at_least(0), default=1, help="default: 1")
    parser.add_argument("--threads", type=_at_least(1), help="default: all processors")
    return parser


def _at_least(minimum: int) -> Callable[[str], int]:
    def integer(text: str) -> int:
        if int(text) < minimum:
            raise argparse.ArgumentTypeError(f"must be {minimum} or more, not {text}")
        return int(text)

    return integer


def _folder(name: str) -> Path:
    """Made at once, so that a bad name does not cost a run."""
    try:
        Path(name).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise argparse.ArgumentTypeError(f"cannot make the folder {name}: {error.strerror}") from error
    return Path(name)


class Report:
    """Runs a script's simulations, and prints its figures beside the expected ones as they come."""

    def __init__(self, options: argparse.Namespace) -> None:
        self.options = options
        self.quick: bool = options.quick
        self.misses: list[str] = []
        self._figures: list[Path] = []
        self._checks, self._runs, self._heading = 0, 0, ""
        self._started = time.perf_counter()

    def run(self, simulation: sp.Simulation, packets: float) -> sp.Result:
        """Each run has a seed of its own, so that the errors of two runs add in quadrature."""
        self._runs += 1
        result = simulation.run(packets, seed=1000 * self.options.seed + self._runs, threads=self.options.threads)
        if result.ended != "packets":
            raise SystemExit("The run was interrupted, so there is nothing to judge.")
        return result

    def heading(self, text: str, expected: str = "expected") -> None:
        self._heading = text
        print(f"\n{text}")
        self._row("", "ours", expected, "")

    def note(self, label: str, ours: str, expected: str = "") -> None:
        """A figure that is reported, but decides nothing."""
        self._row(label, ours, expected, "")

    def check(self, label: str, ours: str, expected: str, passed: object) -> None:
        self._checks += 1
        if not passed:
            self.misses.append(f"{self._heading}: {label}")
        self._row(label, ours, expected, "ok" if passed else "MISS")

    def check_time(self, watch: Stopwatch, minutes: int) -> None:
        """The limit is for two cores. CPU time decides, as it does not depend on what else the machine is doing."""
        if not self.quick:
            self.check("time", str(watch), f"<= {minutes} min on two cores", watch.cpu <= 120 * minutes)

    def save(self, figure: Figure, name: str) -> None:
        """With a palette of 256 colours, which makes the file a third of the size."""
        picture = io.BytesIO()
        figure.savefig(picture, format="png", dpi=80)
        path = self.options.output / f"{name}{'_quick' if self.quick else ''}.png"
        Image.open(picture).convert("RGB").quantize(256, Image.Quantize.MEDIANCUT).save(path, optimize=True)
        self._figures.append(path)

    def finish(self) -> int:
        """Print the verdict and return the exit status."""
        watch = Stopwatch(time.perf_counter() - self._started, time.process_time())
        print("\nFigures:", *self._figures)
        print(f"{self._checks - len(self.misses)} of {self._checks} checks passed ({watch})")
        for miss in self.misses:
            print(f"MISSED: {miss}")
        return 1 if self.misses else 0

    @staticmethod
    def _row(label: str, ours: str, expected: str, verdict: str) -> None:
        print(f"  {label:<46} {ours:<34} {expected:<28} {verdict}".rstrip(), flush=True)
