"""Bands in the engine, and runs of several phases: their bits, checkpoints and merging."""

import os
import shutil
import signal
import sys
import time
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from small_model import PATIENCE, finished, values
from warm_models import STAR, au, camera, grains, shell, warm_simulation

import skirtpol as sp
from skirtpol.formats.checkpoint import read_checkpoint
from skirtpol.thermal.heating import Heating


def two_kinds_of_instrument():
    bins = sp.Band.bins([2, 4, 30] * u.um)
    return warm_simulation(instruments=[camera("bins", wavelengths=bins), camera(field=24 * au, pixels=2)])


@pytest.fixture(scope="module")
def unbroken():
    return two_kinds_of_instrument().run(seed=3, threads=1)


def assert_same(result, other):
    np.testing.assert_array_equal(values(result), values(other))
    np.testing.assert_array_equal(result["bins"].sed.stokes, other["bins"].sed.stokes)
    np.testing.assert_array_equal(result.temperatures.values, other.temperatures.values)


def test_a_band_holds_the_mean_of_direct_and_of_scattered_light():
    """A spectrum with a narrow line, through dust whose optical depth changes tenfold over the band."""
    microns = np.array([0.3, 0.8, 0.801, 0.802, 2])
    spectrum = sp.TabulatedSpectrum(microns * u.um, [1, 1, 400, 1, 1] * u.W / u.um)
    ball = sp.geometry.Shell(inner_radius=0 * au, outer_radius=0.01 * au)
    sources = [
        sp.PointSource(spectrum, luminosity=1 * u.Lsun),
        sp.GeometricSource(ball, spectrum, luminosity=1 * u.Lsun),
    ]
    band = sp.Band([0.4, 1.3] * u.um, [1, 3], counting="energy")
    instruments = [camera("band", wavelengths=[band]), camera("point", wavelengths=1 * u.um)]
    fine = np.linspace(0.4, 1.3, 90_001)
    light = sources[0].specific_luminosity(fine * u.um) * np.interp(fine, [0.4, 1.3], [1, 3])
    for albedo in 0, 1:
        media = shell(0.5, grains(2, albedo), np.array([1, 2]))
        result = sp.Simulation(sources=sources, media=media, instruments=instruments).run(20_000)
        sed = result["band"].sed

        def expected(transmission):
            mean = np.trapezoid(light * transmission, fine) / 1.8
            return (2 * mean / (4 * np.pi * (100 * u.pc) ** 2)).to(u.Jy, u.spectral_density(band.pivot))

        direct = expected(np.exp(-0.5 * fine**-2.0))
        assert abs(sed.direct.I - direct) < 5 * sed.direct.stokes_error[0] + 0.005 * direct  # the line's opacity
        whole = expected(1) if albedo else direct
        assert abs(sed.I - whole) < 5 * sed.stokes_error[0] + 0.005 * direct < 0.05 * whole
        assert result.packets == 20_000


def test_any_number_of_threads_gives_the_same_bits(unbroken):
    assert_same(two_kinds_of_instrument().run(seed=3, threads=3), unbroken)


def test_a_run_that_is_interrupted_while_it_heats_goes_on_from_there(unbroken, tmp_path, monkeypatch, request):
    run_lanes, steps = Heating.run_lanes, []
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)  # a job in the background ignores it
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, earlier))

    def interrupting(heating, *arguments):
        steps.append(heating.progress.steps)
        if steps == [0, 1, 2, 3]:
            os.kill(os.getpid(), signal.SIGINT)
            deadline = time.monotonic() + PATIENCE
            while not arguments[-1].is_set() and time.monotonic() < deadline:
                time.sleep(0.01)
        return run_lanes(heating, *arguments)

    monkeypatch.setattr(Heating, "run_lanes", interrupting)
    with pytest.raises(KeyboardInterrupt):
        two_kinds_of_instrument().run(seed=3, checkpoint=tmp_path)
    assert_same(two_kinds_of_instrument().run(checkpoint=tmp_path, resume=True), unbroken)
    assert steps[:6] == [0, 1, 2, 3, 3, 4]


def test_a_resumed_run_keeps_its_temperatures(unbroken, tmp_path, monkeypatch):
    two_kinds_of_instrument().run(500, seed=3, checkpoint=tmp_path)
    monkeypatch.delattr(Heating, "run_lanes")
    assert_same(two_kinds_of_instrument().run(2000, checkpoint=tmp_path, resume=True), unbroken)


def test_a_time_limit_shortens_the_heating_but_lets_it_converge():
    found = warm_simulation(packets=10**9, instruments=[camera()]).run(time_limit=1 * u.ms).temperatures
    assert found.converged
    assert found.remaining_error < 0.002
    assert found.packets < 10**6


def test_a_checkpoint_of_version_3_resumes(unbroken, tmp_path):
    """It is from `two_kinds_of_instrument().run(1000, seed=11, checkpoint=...)`."""
    path = shutil.copy(Path(__file__).with_name("version_3.checkpoint"), tmp_path)
    steps = read_checkpoint(Path(path))[1]["heating progress"][1]
    resumed = two_kinds_of_instrument().run(1500, checkpoint=path, resume=True)
    assert (resumed.packets, resumed.seeds, resumed.temperatures.iterations) == (1500, (11,), steps)
    ours, theirs = resumed["bins"].sed, unbroken["bins"].sed
    assert np.all(abs(ours.I - theirs.I) < 5 * np.hypot(ours.stokes_error[0], theirs.stokes_error[0]))


def test_other_options_make_another_model(unbroken):
    cold = sp.Simulation(
        **{n: getattr(two_kinds_of_instrument(), n) for n in ("wavelengths", "media", "instruments")}, sources=[STAR]
    )
    with pytest.raises(sp.SkirtpolError, match="model"):
        sp.merge(unbroken, cold.run(100, seed=4))


@pytest.mark.skipif(not shutil.which("mpiexec"), reason="needs MPI")
def test_ranks_share_the_heating(unbroken, tmp_path):
    pytest.importorskip("mpi4py")
    folders = [str(Path(__file__).parent), str(Path(__file__).parent.parent)]
    script = f"""
import sys; sys.path += {folders!r}
from mpi4py import MPI
from test_phases import two_kinds_of_instrument
if result := two_kinds_of_instrument().run(seed=3, threads=1, comm=MPI.COMM_WORLD):
    result.write({str(tmp_path)!r})
"""
    status, _, errors = finished("mpiexec", "-n", 2, sys.executable, "-P", "-c", script)
    assert status == 0, errors
    shared = sp.load(tmp_path)
    np.testing.assert_allclose(shared.temperatures.values, unbroken.temperatures.values, rtol=1e-6)
    np.testing.assert_allclose(values(shared), values(unbroken), rtol=1e-4, atol=1e-12)
