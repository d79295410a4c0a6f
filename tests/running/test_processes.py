"""Real processes, real signals and real limits."""

import os
import pty
import re
import resource
import signal
import sys

import numpy as np
import pytest
from small_model import (
    CHECKPOINT_OFTEN,
    PATIENCE,
    SKIRTPOL,
    file_bits,
    finished,
    saved_batches,
    small_simulation,
    started,
    values,
    wait_until,
    write_model,
)

import skirtpol as sp
from skirtpol.running.schedule import Schedule

ENDLESS = ("--packets", "1e14", "--threads", "1")
UNDER_WAY = 100  # batches
SLOW_SET_UP = """
def stuck(self, threads):
    Path(__file__).with_name("setting_up").touch()
    time.sleep(1000)
sp.MediumSystem._gridded = stuck
"""


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_leaves_a_valid_result(tmp_path, number):
    model, out = write_model(tmp_path, CHECKPOINT_OFTEN), tmp_path / "out"
    with started(*SKIRTPOL, "run", model, "-o", out, *ENDLESS) as process:
        wait_until(lambda: saved_batches(out) > UNDER_WAY, process)
        process.send_signal(number)
        errors = process.communicate(timeout=PATIENCE)[1]
    assert process.returncode == 128 + number
    assert "--resume" in errors
    assert "Traceback" not in errors
    result = sp.load(out)
    assert (result.ended, result.packets) == ("interrupted", Schedule(saved_batches(out)).packets)
    np.testing.assert_allclose(values(result), values(small_simulation().run(result.packets)), rtol=1e-6)


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, -signal.SIGTERM)])
def test_a_signal_ends_a_long_set_up(tmp_path, number, status):
    with started(*SKIRTPOL, "run", write_model(tmp_path, SLOW_SET_UP), "-o", tmp_path / "out") as process:
        wait_until((tmp_path / "setting_up").exists, process)
        process.send_signal(number)
        assert "Traceback" not in process.communicate(timeout=PATIENCE)[1]
    assert process.returncode == status
    assert not list(tmp_path.glob("out/*.fits"))


def test_in_python_a_signal_returns_the_result_and_the_handlers(tmp_path):
    script = write_model(
        tmp_path,
        CHECKPOINT_OFTEN,
        "print(simulation.run(1e14, threads=1, checkpoint=Path(__file__).parent).ended)",
        "print(signal.getsignal(signal.SIGTERM) == signal.SIG_DFL)",
    )
    with started(sys.executable, script) as process:
        wait_until(lambda: saved_batches(tmp_path) > UNDER_WAY, process)
        process.terminate()
        output, errors = process.communicate(timeout=PATIENCE)
    assert output.split() == ["interrupted", "True"]
    assert re.search(r"model\.py:\d+: SkirtpolWarning: the run was interrupted", errors)


def test_resume_after_kill_gives_the_bits_of_an_unbroken_run(tmp_path):
    model, out = write_model(tmp_path, CHECKPOINT_OFTEN), tmp_path / "out"
    batches = UNDER_WAY
    for options in (("--seed", 5, *ENDLESS), ("--resume", "--threads", 2)):
        with started(*SKIRTPOL, "run", model, "-o", out, *options) as process:
            wait_until(lambda done=batches: saved_batches(out) > done, process)
            process.kill()
        batches = saved_batches(out)
    packets = Schedule(batches + 2).packets + 1
    assert finished(*SKIRTPOL, "run", model, "-o", out, "--resume", "--packets", packets)[0] == 0
    small_simulation().run(packets, seed=5).write(tmp_path / "whole")
    assert file_bits(out) == file_bits(tmp_path / "whole")


def test_no_room_for_files_keeps_the_last_good_ones(tmp_path):
    model, out = write_model(tmp_path), tmp_path / "out"
    small_simulation().run(1000, plain=True, checkpoint=f"{out}/").write(out)
    before = {file: file.read_bytes() for file in out.iterdir()}
    limit = {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500))}
    status, _, errors = finished(*SKIRTPOL, "run", model, "-o", out, "--plain", "--resume", "--packets", 2000, **limit)
    assert status == 2
    assert re.search(r"error: cannot write .*view\.fits", errors)
    assert {file: file.read_bytes() for file in out.iterdir()} == before


def test_an_unwritable_folder_is_found_before_the_run(tmp_path):
    (tmp_path / "out").mkdir(mode=0o555)
    folder = tmp_path / "out" if os.geteuid() else "/proc/self"  # permissions do not bind root
    status, _, errors = finished(*SKIRTPOL, "run", write_model(tmp_path), "-o", folder, *ENDLESS)
    assert status == 2
    assert f"cannot write into {folder}" in errors


def test_a_terminal_gets_a_bar(tmp_path):
    ours, theirs = pty.openpty()
    with started(*SKIRTPOL, "run", write_model(tmp_path), "-o", tmp_path / "out", *ENDLESS, stderr=theirs):
        os.close(theirs)
        shown = b""
        while shown.count(b"%|") < 2:
            shown += os.read(ours, 1000)
    os.close(ours)
    assert b"\n" not in shown
    assert re.search(rb"\r +0%\|.*\| [\d.e+]+ packets", shown)


def test_an_ordinary_run_imports_nothing_slow(tmp_path):
    script = (
        "import sys; from skirtpol.cli import main; assert 'numpy' not in sys.modules;"
        "print(main(sys.argv[1:]), *sys.modules)"
    )
    _, output, errors = finished(
        sys.executable, "-P", "-c", script, "run", write_model(tmp_path), "-o", tmp_path / "out"
    )
    assert output.startswith("0 "), errors
    slow = {"matplotlib", "scipy", "astropy.wcs", "astropy.table", "astropy.coordinates", "mpi4py", "tqdm"}
    assert not slow.intersection(output.split())
