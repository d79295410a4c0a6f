"""Progress suits where it is shown."""

import io
import sys

import pytest

from skirtpol.running import progress


class NotebookStream(io.StringIO):
    __module__ = "ipykernel.iostream"


class ClosedPipe(io.StringIO):
    def write(self, text):
        raise BrokenPipeError


@pytest.fixture
def shown(monkeypatch):
    """What a run of some seconds writes to a stream."""

    def run(stream, seconds, wanted=True):
        now = 0.0
        monkeypatch.setattr(progress.time, "monotonic", lambda: now)
        monkeypatch.setattr(progress, "in_child_process", lambda: False)
        monkeypatch.setattr(sys, "stderr", stream)
        display = progress.progress_display(wanted)
        for step in range(1001):
            now = seconds * step / 1000
            display.show("some packets", step / 1000)
        display.close()
        return stream.getvalue()

    return run


def test_a_log_gets_a_few_whole_lines(shown):
    assert shown(io.StringIO(), 20) == ""
    assert shown(io.StringIO(), 100).startswith("30%, some packets, 0:00:30, 0:01:10 left\n")
    day = shown(io.StringIO(), 86400)
    assert 20 < day.count("\n") < 70
    assert "\r" not in day


def test_a_notebook_gets_one_line_that_is_wiped(shown):
    text = shown(NotebookStream(), 10)
    assert "\n" not in text
    assert "\x1b" not in text
    *drawn, wipe, rest = text.split("\r")
    assert any(line.startswith(" 50%|##") or line.startswith(" 51%|##") for line in drawn)
    assert (wipe, rest) == (" " * len(drawn[-1]), "")


def test_progress_can_be_turned_off(shown):
    assert shown(NotebookStream(), 100, wanted=False) == ""


def test_a_closed_pipe_does_not_end_the_run(shown):
    assert shown(ClosedPipe(), 100) == ""
