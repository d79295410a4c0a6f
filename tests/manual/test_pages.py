"""The code on the pages runs as it is written, and does what their text says."""

import shlex
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from geometry_checks import check_sampler_and_normalization
from markdown_pages import code_blocks, run_page

import skirtpol as sp
from skirtpol import cli

pytestmark = pytest.mark.filterwarnings("error::skirtpol.SkirtpolWarning")


def test_readme():
    run_page("README.md")
    assert Path("edge.png").stat().st_size > 10_000
    sed = sp.load("out/galaxy")["edge"].sed
    assert (sed.Q / sed.Q_error > 5).all()  # light that runs along the disk is polarized across it


def test_tutorial():
    page = run_page("docs/tutorial.md")
    assert page["ring"].Q / page["ring"].Q_error > 20
    assert Path("disk.png").exists()
    assert Path("disk_h_band.fits").exists()
    chosen, finer = (each["camera"].sed for each in (page["result"], page["comparison"].refined))
    noise = np.hypot(chosen.polarization_degree_error, finer.polarization_degree_error)
    assert (abs(chosen.polarization_degree - finer.polarization_degree) < 5 * noise).all()


def test_families():
    page = run_page("docs/families.md")
    assert 1e7 < page["stars"].specific_luminosity(1 * u.um).to_value(u.Lsun / u.um) < 1e9


def test_snapshots():
    assert u.allclose(run_page("docs/snapshots.md")["media"].grid_masses(), 1e6 * u.Msun)


def test_bands():
    seen = run_page("docs/bands.md")["seen"]
    assert [band.name for band in seen.bands] == ["V", "band 7"]
    assert 11 < seen.sed.I[0].to_value(u.ABmag) < 11.5  # 4.8 + 5.7 for the Sun there, and a bolometric correction


def test_aligned_grains():
    angles = run_page("docs/aligned-grains.md")["seen"].sed.direct.polarization_angle.to_value(u.deg)
    assert abs(angles) == pytest.approx([0, 90], abs=5)


def test_choosing_grids():
    page = run_page("docs/choosing-grids.md")
    assert abs(page["change"].I) < 5 * page["change"].I_error + 0.02 * page["comparison"].result["a"].sed.I


def test_the_commands_of_the_tutorial():
    Path("disk.py").write_text("\n".join(code_blocks("docs/tutorial.md")[:3]), encoding="utf-8")
    (commands,) = code_blocks("docs/tutorial.md", "sh")
    for line in commands.strip().splitlines():
        assert cli.main(shlex.split(line)[1:]) == 0, line
    assert Path("disk_q_phi.png").exists()


def test_the_geometry_and_the_mixture_of_the_architecture_page():
    page = run_page("docs/architecture.md")
    ball, haze = page["ParabolicBall"](radius=1 * u.pc), page["Haze"](opacity=100 * u.cm**2 / u.g)
    check_sampler_and_normalization(ball)
    assert u.allclose(haze.properties(0.5 * u.um).scattering, 1600 * u.cm**2 / u.g)

    def seen(media):
        return sp.Simulation(
            wavelengths=1 * u.um,
            sources=[sp.PointSource(sp.BlackBody(5000 * u.K), luminosity=1 * u.Lsun)],
            media=media,
            instruments=[sp.PeelOffInstrument("view", inclination=60 * u.deg, distance=1 * u.kpc)],
        ).run(100, plain=True)["view"]

    hazy = seen(sp.MediumSystem([sp.Medium(ball, haze, optical_depth=2, wavelength=1 * u.um)]))
    assert u.allclose(hazy.sed.direct.I / seen(None).sed.I, np.exp(-1), rtol=1e-3)
