"""Each example runs to its figure with few packets, and shows the physics that it is meant to."""

import runpy
from pathlib import Path

import astropy.units as u
from astropy.table import QTable
from markdown_pages import ROOT

import skirtpol as sp
from skirtpol import cli


def run_example(name, packets):
    runpy.run_path(str(ROOT / "examples" / f"{name}.py"))["main"](packets=packets)
    folder = Path("out", name)
    assert (folder / f"{name}.png").stat().st_size > 10_000
    return folder


def test_protoplanetary_disk():
    flux = sp.load(run_example("protoplanetary_disk", 5000))["h_band"].azimuthal().aperture()
    assert flux.Q / flux.Q_error > 10


def test_disk_shadows():
    azimuthal = sp.load(run_example("disk_shadows", 10_000))["h_band"].azimuthal()
    shaded, lit = (azimuthal.aperture(5 * u.au, center=place * u.au).Q[0] for place in ([8, 70], [70, 8]))
    assert 0 < 5 * abs(shaded) < lit


def test_aligned_galaxy():
    result = sp.load(run_example("aligned_galaxy", 2000))
    starlight, emission = result["edge_on"].sed.direct, result["edge_on_154"].sed
    assert (-5 * starlight.Q_error > starlight.Q).all()  # along the disk, as its field is
    assert emission.Q[0] > 0.05 * emission.I[0]


def test_aligned_disk():
    seen = sp.load(run_example("aligned_disk", 3000))["alma"]
    near_side = seen.aperture(10 * u.au, center=[0, -25] * u.au)
    assert seen.sed.scattered.Q[0] > 5 * seen.sed.scattered.Q_error[0] + abs(seen.sed.direct.Q[0])
    assert near_side.Q[1] < -5 * near_side.Q_error[1]


def test_torus():
    result = sp.load(run_example("torus", 10_000))
    open_view, hidden = result["type_1"].sed, result["type_2"].sed
    assert open_view.polarization_degree[0] < 0.02
    assert hidden.Q[0] / hidden.I[0] < -0.3


def test_particle_snapshot():
    result = sp.load(run_example("particle_snapshot", 5000))
    assert u.allclose(result.grid_mass, 0.4 * 0.02 * 4e9 * u.Msun, rtol=0.01)
    blue, _, red = result["edge_on"].sed.I / result["inclined"].sed.I
    assert blue < red < 0.9  # dust dims and reddens the galaxy that is seen edge-on


def test_parameter_sweep():
    table = QTable.read(run_example("parameter_sweep", 3000) / "parameter_sweep.ecsv")
    face_on, inclined = (table[table["inclination"] == angle * u.deg] for angle in (0, 70))
    assert (abs(face_on["q"]) <= 5 * face_on["q_error"] + 1e-9).all()
    assert inclined["q"][0] > 5 * inclined["q_error"][0]


def test_glowing_torus():
    result = sp.load(run_example("glowing_torus", 5000))
    band, beside = (abs(result.wavelengths - microns * u.um).argmin() for microns in (9.7, 6))
    open_view, hidden = (result[name].sed.I / result.wavelengths for name in ("type_1", "type_2"))
    assert open_view[band] > open_view[beside]
    assert hidden[band] < hidden[beside]


def test_glowing_disk():
    """Without roll, the minor axis points north."""
    flux = sp.load(run_example("glowing_disk", 20_000))["alma"].sed
    assert flux.Q / flux.Q_error > 3


def test_spiral_galaxy():
    assert cli.main(["run", str(ROOT / "examples/spiral_galaxy.py"), "-o", "out", "--packets", "5000"]) == 0
    result = sp.load("out")
    assert result["edge_on"].sed.I < 0.8 * result["face_on"].sed.I
