"""`skirtpol run` and `skirtpol check`, called within this process."""

import re
import sys

import astropy.units as u
import numpy as np
import pytest
from small_model import file_bits, small_simulation, values, write_model

import skirtpol as sp
from skirtpol.cli import main
from skirtpol.formats.atomic import claimed
from skirtpol.running.options import parse_duration


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs a command in a folder that holds model.py, and gives its exit status and what it printed."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    write_model(tmp_path)

    def call(line):
        status = main(line.split())
        return (status, *capsys.readouterr())

    return call


def assert_mistake(outcome, message):
    status, _, errors = outcome
    assert status == 2
    assert re.search(message, errors), errors
    assert "Traceback" not in errors


def test_run_writes_what_python_gives(command, tmp_path):
    status, output, errors = command("run model.py -o deep/out --packets 2e3 --seed 9007199254740993 --threads 2")
    assert (status, output) == (0, "")
    assert "\r" not in errors
    assert sorted(file.name for file in (tmp_path / "deep/out").iterdir()) == ["run.checkpoint", "view.fits"]
    expected = small_simulation().run(2000, seed=9007199254740993)
    np.testing.assert_allclose(values(sp.load("deep/out")), values(expected), rtol=1e-6)


def test_results_are_replaced_only_on_request(command, tmp_path):
    command("run model.py -o out --plain")
    first = file_bits("out")
    assert_mistake(command("run model.py -o out --plain --seed 1"), "view.fits exists.*--overwrite")
    (tmp_path / "out/run.checkpoint").unlink()
    assert_mistake(command("run model.py -o out --plain --resume"), "view.fits exists.*no checkpoint")
    assert file_bits("out") == first
    assert command("run model.py -o out --plain --seed 1 --overwrite")[0] == 0
    assert file_bits("out") != first


def test_resume_starts_a_run_and_adds_packets_to_it(command):
    assert "no checkpoint in out" in command("run model.py -o out --packets 1001 --seed 3 --resume")[2]
    assert command("run model.py -o out --packets 4001 --resume")[0] == 0
    command("run model.py -o whole --packets 4001 --seed 3")
    assert file_bits("out") == file_bits("whole")


def test_a_foreign_or_damaged_checkpoint_is_refused_by_name(command, tmp_path):
    command("run model.py -o out --plain")
    before = file_bits("out")
    write_model(tmp_path, arguments="media=dusty_box(2)")
    assert_mistake(command("run model.py -o out --plain --resume"), "out/run.checkpoint belongs to another model")
    checkpoint = tmp_path / "out/run.checkpoint"
    checkpoint.write_bytes(checkpoint.read_bytes()[:-100])
    assert_mistake(command("run model.py -o out --plain --resume"), "out/run.checkpoint is damaged")
    assert file_bits("out") == before


@pytest.mark.parametrize(
    ("option", "ended"), [("--target-error 0.05", "target_error"), ("--time-limit 1ms", "time_limit")]
)
def test_the_files_say_why_the_run_ended(command, option, ended):
    assert command(f"run model.py -o out {option}")[0] == 0
    assert sp.load("out").ended == ended


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "required: COMMAND"),
        ("walk", "invalid choice"),
        ("run model.py", "required: -o"),
        ("run none.py -o out", "cannot read none.py: No such file"),
        ("run model.txt -o out", "model.txt is not a model"),
        ("run model.py -o out --packets many", "invalid number value: 'many'"),
        ("run model.py -o out --packets 0", "packets must be at least 1"),
        ("run model.py -o out --packets nan", "packets must be finite"),
        ("run model.py -o out --seed 1.5", "seed must be a whole number"),
        ("run model.py -o out --target-error 5", "fraction"),
        ("run model.py -o out --time-limit 5kg", "time limit must be like"),
        ("run model.py -o out --time-limit 0", "time_limit must be positive"),
        ("run model.py -o out --skirt-output", r"from a \.ski file"),
        ("run model.py -o model.py --packets 1e14", "cannot write into model.py: it is not a folder"),
        ("run model.py -o model.py/out --packets 1e14", "cannot write into model.py/out"),
        ("check model.py --threads 0", "threads must be at least 1"),
    ],
)
def test_a_mistake_is_a_message_and_leaves_nothing(command, tmp_path, line, message):
    assert_mistake(command(line), message)
    assert [file.name for file in tmp_path.iterdir()] == ["model.py"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x = (1,", r"model.py, line 4: '\(' was never closed"),
        ("x = kpc", "model.py, line 4: NameError: name 'kpc' is not defined"),
        ("import no_such_module", "line 4: ModuleNotFoundError"),
        ("sp.BlackBody(3500)", r"model.py, line 4: temperature needs a unit"),
        ("sp.geometry.Plummer(scale_raduis=1)", "line 4: .*scale_raduis"),
        ("def f():\n    return 1 / 0\nf()", "model.py, line 5: ZeroDivisionError"),
        ("sys.exit(0)", "line 4: SystemExit"),
        ("model = simulation; del simulation", "does not define `simulation`: rename `model`"),
        ("simulation = 3", "must be a Simulation, not int"),
    ],
)
def test_a_mistake_in_the_model_is_located(command, tmp_path, text, message):
    write_model(tmp_path, text)
    assert_mistake(command("run model.py -o out"), message)


def test_a_mistake_in_a_function_that_the_run_calls_is_located(command, tmp_path):
    write_model(
        tmp_path,
        "def density(x, y, z):\n    return np.ones(np.shape(x)) if healthy else {}['key']\nhealthy = True",
        "cloud = sp.geometry.Function(density, bounds=[[-1, 1]] * 3 * u.pc)",
        "simulation = small_simulation(media=sp.MediumSystem([sp.Medium(cloud, sp.dust.mrn(), mass=1 * u.Msun)]))",
        "healthy = False",
    )
    for line in ("run model.py -o out", "check model.py"):
        assert_mistake(command(line), "model.py, line 5: .*KeyError")


def test_a_model_is_a_script_that_is_not_main(command, tmp_path):
    (tmp_path / "model_settings.py").write_text("NAME = 'näher'", encoding="utf-8")
    model = write_model(
        tmp_path,
        "from model_settings import NAME\nsimulation = small_simulation(instruments=camera(NAME), media=None)",
        "if __name__ == '__main__':\n    raise RuntimeError",
    )
    model.write_bytes(b"\xef\xbb\xbf" + model.read_bytes().replace(b"\n", b"\r\n"))
    assert command("run model.py -o out")[0] == 0
    assert (tmp_path / "out/näher.fits").exists()


def test_two_runs_cannot_share_a_folder(command, tmp_path):
    with claimed(tmp_path / "out"):
        assert_mistake(command("run model.py -o out --overwrite"), "another run is writing into out")


def test_half_written_files_of_a_killed_run_are_cleared(command, tmp_path):
    (tmp_path / f".{'0a' * 16}.partial").touch()
    (tmp_path / ".notes.partial").touch()
    command("run model.py -o . --plain")
    assert [file.name for file in tmp_path.glob(".*")] == [".notes.partial"]


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("90", 90),
        ("1.5e2", 150),
        ("30s", 30),
        ("2 min", 120),
        ("30m", 1800),
        ("2h", 7200),
        ("1d", 86400),
        ("3 hours", 10800),
        ("01:02:03", 3723),
    ],
)
def test_durations(text, seconds):
    assert parse_duration(text).to_value(u.s) == pytest.approx(seconds)


def test_check_reports_the_grid(command, monkeypatch):
    for measure in "memory_in_use", "peak_memory":  # which would count what earlier tests have held in this process
        monkeypatch.setattr(f"skirtpol._resources.{measure}", lambda: 100_000_000)
    status, output, _ = command("check model.py")
    assert status == 0
    assert "CuboidalGrid, 64 cells" in output
    assert "100.00% of the model's" in output
    assert re.search(r"0\.5 um +1 +1 +1\n", output)
    assert re.search(r"Memory .*: [\d.]+ MB", output)


def test_check_refuses_what_cannot_fit(command, tmp_path):
    write_model(tmp_path, arguments="wavelengths=np.linspace(1, 2, 5000) * u.um, instruments=camera(pixels=8000)")
    assert_mistake(command("check model.py"), r"needs about [\d.e+]+ TB")
