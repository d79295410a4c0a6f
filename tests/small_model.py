"""A model that sets up at once, for tests of how runs are driven, and ways to run it in other processes."""

import contextlib
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import astropy.units as u
import numpy as np
from astropy.io import fits

import skirtpol as sp
from skirtpol.formats.checkpoint import read_checkpoint

SKIRTPOL = [sys.executable, "-P", "-m", "skirtpol"]  # -P: the sources must not hide an installed wheel
PATIENCE = 120  # seconds; only a hang takes this long
CHECKPOINT_OFTEN = """
from skirtpol.running import checkpoints
checkpoints.FIRST_SECONDS = checkpoints.SHORTEST_INTERVAL = 0.05
checkpoints.COST_FRACTION = 0.2
"""


def dusty_box(optical_depth=1.0):
    edges = np.linspace(-1, 1, 5) * u.pc
    box = sp.geometry.Box(bounds=[[-1, 1]] * 3 * u.pc)
    medium = sp.Medium(box, sp.dust.electrons(), optical_depth=optical_depth, wavelength=1 * u.um, axis="z")
    return sp.MediumSystem([medium], grid=sp.grids.CuboidalGrid(edges, edges, edges))


def camera(name="view", **changes):
    settings = {"inclination": 60 * u.deg, "distance": 1 * u.kpc, "field": 3 * u.pc, "pixels": 4}
    return sp.PeelOffInstrument(name, **settings | changes)


def small_simulation(**changes):
    stars = sp.geometry.Plummer(scale_radius=0.3 * u.pc)
    parts = {
        "wavelengths": [0.5, 1] * u.um,
        "sources": [sp.GeometricSource(stars, sp.BlackBody(5000 * u.K), luminosity=1 * u.Lsun)],
        "media": dusty_box(),
        "instruments": [camera()],
        "packets": 3000,
    }
    return sp.Simulation(**parts | changes)


def write_model(folder, *lines, arguments=""):
    """A model file that makes `small_simulation(arguments)` and then runs `lines`."""
    path = Path(folder, "model.py")
    head = f"import sys; sys.path.insert(0, {str(Path(__file__).parent)!r})\nfrom small_model import *"
    path.write_text("\n".join([head, f"simulation = small_simulation({arguments})", *lines, ""]))
    return path


def values(result, name="view"):
    """Every value and error of one instrument, in one array."""
    view = result[name]
    parts = (view.stokes, view.stokes_error, view.sed.stokes, view.sed.stokes_error)
    return np.concatenate([part.value.ravel() for part in parts])


def file_bits(folder, name="view"):
    """The data of every HDU."""
    with fits.open(Path(folder, f"{name}.fits")) as hdus:
        return {hdu.name: hdu.data.tobytes() for hdu in hdus if hdu.data is not None}


@contextlib.contextmanager
def started(*command, **options):
    """A process that does not outlive the test."""
    options = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    with subprocess.Popen(list(map(str, command)), text=True, start_new_session=True, **options) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)


def finished(*command, **options):
    """The exit status, standard output and standard error of a command."""
    with started(*command, **options) as process:
        output, errors = process.communicate(timeout=PATIENCE)
    return process.returncode, output, errors


def wait_until(condition, process):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert process.poll() is None, process.stderr.read()
        assert time.monotonic() < deadline
        time.sleep(0.02)


def saved_batches(folder):
    path = Path(folder, "run.checkpoint")
    return read_checkpoint(path)[0]["frontier"] if path.exists() else 0
