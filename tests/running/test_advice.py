"""The slips of a new user get a message that says what to write."""

import inspect
import pickle
import warnings

import astropy.units as u
import numpy as np
import pytest
from small_model import camera, small_simulation

import skirtpol as sp
from skirtpol import cli
from skirtpol.running.fingerprint import fingerprint

g = sp.geometry
SUN = {"spectrum": sp.BlackBody(5000 * u.K), "luminosity": 1 * u.Lsun}
RING = {
    "reference_radius": 100 * u.au,
    "inner_radius": 1 * u.au,
    "outer_radius": 300 * u.au,
    "exponent": 2,
    "flaring": 1,
}


@pytest.fixture(scope="module")
def image():
    return small_simulation(media=None).run(2000, threads=1)["view"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: g.Plummer(scale_raduis=1 * u.pc), r"Plummer has no argument scale_raduis \(is scale_radius meant"),
        (lambda: sp.Medium(None, None, opticaldepth=1), "is optical_depth meant"),
        (
            lambda: sp.Medium(None, None, tau=1),
            "no argument tau: it takes geometry, mixture, mass, number, optical_depth",
        ),
        (lambda: camera(pixel=3), "is pixels meant"),
        (lambda: sp.PointSource(**SUN, postion=0), "is position meant"),
        (lambda: sp.grids.OctreeGrid(maxlevel=3), "is max_level meant"),
        (lambda: sp.grids.geometric_edges(0, 1, 2, ration=3), "is ratio meant"),
        (lambda: small_simulation().run(n_packets=3), "run has no argument n_packets .is packets meant"),
        (lambda: sp.dust.zubko().properties(wavelength=1 * u.um), "is wavelengths meant"),
        (lambda: sp.dust.read_optical_constants("a", densty=1), "is density meant"),
        (lambda: g.Particles.read("a", metalicity=True), "is metallicity meant"),
        (lambda: g.FlaredDisk(**RING, scale_height=10), r"scale_height=10 \* u.au,"),
        (lambda: g.SphereClip(g.Plummer(scale_radius=1 * u.kpc), radius=10), r"radius=10 \* u.kpc,"),
        (lambda: sp.grids.linear_edges(1 * u.km, 10, 4), r"=10 \* u.km,"),
        (lambda: camera(distance=140, field=400 * u.au), r"distance=140 \* u.pc,"),
        (lambda: sp.Star(**SUN, radius=1 * u.Rsun, wavelength=0.5), r"wavelength=0.5 \* u.um,"),
    ],
)
def test_a_call_is_put_right(call, message):
    with pytest.raises(sp.ModelTypeError, match=message) as error:
        call()
    assert str(pickle.loads(pickle.dumps(error.value))) == str(error.value)


def test_advice_leaves_signatures_and_fingerprints_as_they_were():
    assert list(inspect.signature(g.Plummer).parameters) == ["scale_radius"]
    read = sp.dust.read_optical_constants
    assert fingerprint(read) == fingerprint(read.__wrapped__)


@pytest.mark.parametrize("kernel", [np.ones((3, 3)), np.ones((3, 3)) * u.Jy, [[1, 1, 1]]])
def test_an_array_is_pointed_to_psf(image, kernel):
    with pytest.raises(sp.ModelTypeError, match=r"convolve\(psf=array\)"):
        image.convolve(kernel)


def test_a_negative_slope_is_questioned():
    with pytest.warns(sp.SkirtpolWarning, match="write slope=3.5"):
        sp.dust.PowerLaw(5 * u.nm, 250 * u.nm, slope=-3.5)


@pytest.mark.parametrize(
    "parts",
    [
        {"sources": sp.PointSource(**SUN)},
        {"media": None},
        {"media": None, "sources": sp.Star(**SUN, radius=0.6 * u.pc)},
        {"media": None, "sources": sp.PointSource(**SUN, position=[0, 0, -0.6] * u.pc)},
    ],
)
def test_an_observer_inside_the_model_is_questioned(parts):
    with pytest.warns(sp.SkirtpolWarning, match="'view' at 0.5 pc lies inside the model") as caught:
        small_simulation(instruments=camera(distance=0.5 * u.pc), **parts)
    assert caught[0].filename.endswith("small_model.py")
    with warnings.catch_warnings(action="error"):
        small_simulation(instruments=camera(distance=2 * u.pc), **parts)


PEAKED = """
import astropy.units as u
import skirtpol as sp

grains = sp.dust.Spheres(sp.dust.material("silicate"), 50 * u.um)
ball = sp.geometry.Shell(inner_radius=0 * u.au, outer_radius=1 * u.au)
simulation = sp.Simulation(
    wavelengths=1 * u.um,
    sources=sp.PointSource(sp.BlackBody(5000 * u.K), luminosity=1 * u.Lsun),
    media=sp.MediumSystem([sp.Medium(ball, grains, optical_depth=0.1, wavelength=1 * u.um)]),
    instruments=sp.PeelOffInstrument("a", inclination=0, distance=1 * u.pc),
)
"""


@pytest.mark.filterwarnings("always")
def test_a_notice_comes_once_and_from_the_users_line(tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("SKIRTPOL_CACHE", "")
    with warnings.catch_warnings(record=True, action="always") as caught:
        exec(compile(PEAKED + "simulation.run(10, plain=True)", "mine.py", "exec"), {})
    found = [(each.filename, each.lineno) for each in caught if "forward peak" in str(each.message)]
    assert found == [("mine.py", PEAKED.count("\n") + 1)]
    (tmp_path / "model.py").write_text(PEAKED)
    assert cli.main(["check", str(tmp_path / "model.py"), "--plain"]) == 0
    assert capsys.readouterr().err.count("forward peak") == 1
