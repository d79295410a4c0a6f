"""What a run tells its user: progress, as a bar in a terminal or a notebook, or as lines in a log."""

import contextlib
import shutil
import sys
import time

from skirtpol.running.worker import in_child_process

BAR_DELAY = 0.5
BAR_INTERVAL = 0.2
FIRST_LINE_SECONDS = 30.0
LONGEST_LINE_INTERVAL = 1800.0
WIDEST_BAR = 110


class Progress:
    """Shows nothing."""

    def __init__(self) -> None:
        self._start = time.monotonic()
        self._baseline: tuple[float, float] | None = None  # the time and the fraction when transport began

    def show(self, text: str, fraction: float | None = None) -> None:
        """Report what is going on and, during transport, how much of the run is done."""
        now = time.monotonic()
        remaining = None
        if fraction is not None:
            began, first = self._baseline = self._baseline or (now, fraction)
            fraction = min(fraction, 1.0)
            if fraction > first:
                remaining = (now - began) * (1 - fraction) / (fraction - first)
        self._draw(text, fraction, now - self._start, remaining)

    def close(self) -> None:
        """Make room for other output."""

    def _draw(self, text: str, fraction: float | None, elapsed: float, remaining: float | None) -> None:
        pass


class Bar(Progress):
    """One line that is drawn over and over, and wiped at the end."""

    _due = BAR_DELAY
    _width = 0

    def close(self) -> None:
        if self._width:
            tell("\r" + " " * self._width, end="\r")
            self._width = 0

    def _draw(self, text: str, fraction: float | None, elapsed: float, remaining: float | None) -> None:
        if elapsed < self._due:
            return
        from tqdm import tqdm

        self._due = elapsed + BAR_INTERVAL
        width = min(shutil.get_terminal_size().columns - 1, WIDEST_BAR)
        line = f"{text}, {_times(elapsed, remaining)}"
        if fraction is not None:
            unicode = "utf" in (sys.stderr.encoding or "").lower()
            layout = "{percentage:3.0f}%|{bar}| {desc}"
            line = tqdm.format_meter(fraction, 1, 0, width, prefix=line, ascii=not unicode, bar_format=layout)
        tell("\r" + line[:width].ljust(self._width), end="")
        self._width = min(len(line), width)


class Log(Progress):
    """Whole lines, at intervals that grow, so that a run of days leaves a short log."""

    _due = FIRST_LINE_SECONDS

    def _draw(self, text: str, fraction: float | None, elapsed: float, remaining: float | None) -> None:
        if elapsed >= self._due:
            self._due = elapsed + min(max(FIRST_LINE_SECONDS, elapsed / 4), LONGEST_LINE_INTERVAL)
            done = "" if fraction is None else f"{fraction:.0%}, "
            tell(f"{done}{text}, {_times(elapsed, remaining)}")


def progress_display(wanted: bool) -> Progress:
    """The display that suits where standard error goes."""
    if not wanted or sys.stderr is None:
        return Progress()
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return Bar() if (in_notebook or sys.stderr.isatty()) and not in_child_process() else Log()


def tell(message: str, end: str = "\n") -> None:
    """Write to standard error. A closed pipe or a full log file must not end a run."""
    with contextlib.suppress(OSError):
        print(message, end=end, file=sys.stderr, flush=True)


def _times(elapsed: float, remaining: float | None) -> str:
    return _clock(elapsed) + ("" if remaining is None else f", {_clock(remaining)} left")


def _clock(seconds: float) -> str:
    hours, rest = divmod(round(seconds), 3600)
    if hours >= 48:
        return f"{hours / 24:.3g} days"
    return f"{hours}:{rest // 60:02}:{rest % 60:02}"
