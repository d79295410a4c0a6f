"""The code on the pages runs as it is written, and does what their text says."""

import shlex
import subprocess
import sys
import warnings
from pathlib import Path
from types import SimpleNamespace

import astropy.units as u
import numpy as np
import pytest
import ski_writing
from geometry_checks import check_sampler_and_normalization
from markdown_pages import code_blocks, run_page

import skirtpol as sp
from skirtpol import cli

pytestmark = pytest.mark.filterwarnings("error::skirtpol.SkirtpolWarning")

SMALL_MODEL = """
import astropy.units as u
import skirtpol as sp

box = sp.geometry.Box([[-100, 100]] * 3 * u.au)
simulation = sp.Simulation(
    wavelengths=1 * u.um,
    sources=sp.PointSource(sp.BlackBody(4000 * u.K), luminosity=1 * u.Lsun),
    media=sp.MediumSystem([sp.Medium(box, sp.dust.mrn(), mass=1e-7 * u.Msun)]),
    instruments=sp.PeelOffInstrument("camera", inclination=0 * u.deg, distance=1 * u.kpc, field=200 * u.au, pixels=4),
)
"""


def test_readme():
    run_page("README.md")
    assert Path("edge.png").stat().st_size > 10_000
    sed = sp.load("out/galaxy")["edge"].sed
    assert (sed.Q / sed.Q_error > 5).all()  # light that runs along the disk is polarized across it


def test_tutorial():
    page = run_page("docs/tutorial.md")
    assert page["annulus"].Q / page["annulus"].Q_error > 20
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


def snapshot_block(number, **names):
    """One of the page's blocks that need a file."""
    variables = {"sp": sp, "u": u, **names}
    exec(code_blocks("docs/snapshots.md", "py")[number], variables)
    return variables


def test_a_snapshot_in_hdf5():
    with pytest.importorskip("h5py").File("snap_099.0.hdf5", "w") as file:
        header = {"NumPart_ThisFile": [2, 0], "NumPart_Total": [2, 0], "MassTable": [2.0, 0], "Time": 0, "Redshift": 0}
        header |= {"UnitLength_in_cm": u.Mpc.to(u.cm), "UnitMass_in_g": u.Msun.to(u.g), "HubbleParam": 1, "BoxSize": 0}
        file.create_group("Header").attrs.update(header)
        gas = {"Coordinates": [[12.1, 30.4, 7.7], [1, 1, 1]], "SmoothingLength": [1e-3] * 2, "Metallicity": [0.02] * 2}
        file.create_group("PartType0").update(gas)
    assert u.isclose(snapshot_block(0)["medium"].total_mass, 0.3 * 0.02 * 2 * u.Msun)


def test_a_snapshot_through_yt():
    yt = pytest.importorskip("yt")
    fields = {("gas", name): (np.ones((4, 4, 4)), "Msun/kpc**3") for name in ("density", "metal_density")}
    fields |= {("star", f"particle_position_{axis}"): (np.array([0.5]), "code_length") for axis in "xyz"}
    fields["star", "particle_mass"] = np.array([3.0]), "Msun"
    dataset = yt.load_uniform_grid(fields, [4, 4, 4], length_unit=(100, "kpc"))
    dataset.sphere = lambda center, radius, sphere=dataset.sphere: sphere("c", radius)  # a level cube has no peak
    page = snapshot_block(1, yt=SimpleNamespace(load=lambda path: dataset))
    assert u.isclose(page["gas"].total_mass, 8 * 25**3 * u.Msun, rtol=1e-3)
    assert u.allclose(page["stars"]["mass"], 3 * u.Msun, rtol=1e-3)


def test_snapshots_of_fargo3d_and_radmc3d():
    files = {
        "outputs/variables.par": "ASPECTRATIO 0.1\nCOORDINATES cylindrical\nFLARINGINDEX 0\nNX 1\nNY 2\nNZ 1\n",
        "outputs/domain_x.dat": f"{-np.pi}\n{np.pi}\n",
        "outputs/domain_y.dat": "1\n1.5\n2\n",
        "outputs/domain_z.dat": "0\n0\n",
        "model/amr_grid.inp": "1\n0\n1\n0\n1 1 1\n1 1 1\n0 1\n0 2\n0 3\n",
        "model/dust_density.inp": "1\n1\n1\n5\n",
    }
    for name, text in files.items():
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(text)
    np.ones(2).tofile("outputs/dust1dens50.dat")
    page = snapshot_block(2)
    assert u.isclose(page["disk"].total_mass, 3 * np.pi * u.Msun)
    assert u.allclose(page["media"].grid_masses(), 30 * u.g)


def test_coming_from_skirt():
    warnings.filterwarnings("ignore", ".*MeanTrustBenchmarkDustMix")
    Path("model.ski").write_text(ski_writing.simulation(numPackets="2e3").text(), encoding="utf-8")
    assert run_commands("docs/skirt.md") == 3
    assert Path("all/model_a_sed.dat").exists()
    assert u.allclose(run_page("docs/skirt.md")["result"]["a"].sed.I, sp.load("out")["a"].sed.I, rtol=0.05)


def test_the_commands_on_dust(capsys):
    for command in code_blocks("docs/dust.md", "console")[0].split("$ skirtpol ")[1:]:
        line, _, shown = command.partition("\n")
        assert cli.main(shlex.split(line)) == 0
        assert shown in capsys.readouterr().out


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


def run_commands(page):
    lines = [line for block in code_blocks(page, "sh") for line in block.splitlines() if line.startswith("skirtpol ")]
    for line in lines:
        assert cli.main(shlex.split(line, comments=True)[1:]) == 0, line
    return len(lines)


@pytest.fixture
def model_file():
    """A model.py with the names that the pages use, which takes no time to run."""
    Path("model.py").write_text(SMALL_MODEL, encoding="utf-8")
    warnings.filterwarnings("ignore", "there is no checkpoint")  # as at any first start with --resume


def test_the_commands_of_the_tutorial():
    Path("disk.py").write_text("\n".join(code_blocks("docs/tutorial.md")[:3]), encoding="utf-8")
    assert run_commands("docs/tutorial.md") == 3
    assert Path("disk_q_phi.png").exists()


def test_command_line(model_file):
    assert run_commands("docs/command-line.md") == 3
    assert Path("camera.png").exists()


def test_long_runs(model_file):
    assert run_commands("docs/long-runs.md") == 3
    assert (sp.load("out").ended, sp.load("more").packets, sp.load("more").seeds) == ("target_error", 40_000, (7,))
    script = "\n".join([*code_blocks("docs/long-runs.md"), "    print(results[1].grid_mass / results[0].grid_mass)"])
    Path("sweep.py").write_text(script, encoding="utf-8")  # a pool needs a script of its own
    printed = subprocess.run([sys.executable, "sweep.py"], capture_output=True, text=True, check=True, timeout=120)
    assert printed.stdout.split() == ["target_error", "[2.]"]


def test_the_job_scripts_use_options_that_exist(model_file):
    for script in code_blocks("docs/long-runs.md", "bash"):
        command = script[script.index("skirtpol run") :].replace("$SLURM_ARRAY_TASK_ID", "3")
        assert cli.main([*shlex.split(command)[1:], "--target-error", "0.1"]) == 0


def test_sources():
    page = run_page("docs/sources.md")
    per_frequency = page["bulge"].specific_luminosity(0.44 * u.um).to(u.W / u.Hz, u.spectral_density(0.44 * u.um))
    assert u.isclose(per_frequency / (4 * np.pi * (10 * u.pc) ** 2), 3631e8 * u.Jy, rtol=1e-3)


def test_conventions():
    assert list(run_page("docs/conventions.md")["theirs"]) == [1, 0.1, 0.2, -0.01]


def test_grids():
    page = run_page("docs/grids.md")
    assert page["density"].shape == (100, 80, 1)
    assert (page["tree"].cell_count, page["mesh"].cell_count > 490) == (15, True)


def test_media():
    page = run_page("docs/media.md")
    assert u.isclose(page["cloud"].total_mass, 1e-23 * u.g / u.cm**3 * (0.5 * u.pc) ** 3)
    Path("dust.txt").write_text(code_blocks("docs/media.md", "text")[0].strip(), encoding="utf-8")
    assert u.isclose(sp.geometry.Particles.read("dust.txt").total_mass, 1.2e4 * u.Msun, rtol=1e-3)


def test_warnings():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        run_page("docs/warnings.md")
        with pytest.raises(sp.SkirtpolWarning, match="more large grains"):
            sp.dust.PowerLaw(1 * u.um, 2 * u.um, slope=-3.5)


def test_radmc3d_and_mcfost():
    """A thin cloud on the +x axis. RADMC-3D shows it on the right at phi = 0, and turns it anticlockwise with phi."""
    edges = "".join(
        f"{low * u.au.to(u.cm)} {high * u.au.to(u.cm)}\n" for low, high in [(90, 110), (-10, 10), (-10, 10)]
    )
    Path("amr_grid.inp").write_text(f"1\n0\n1\n0\n1 1 1\n1 1 1\n{edges}")
    Path("dust_density.inp").write_text("1\n1\n1\n1e-20\n")
    Path("silicate.dat").write_text("3.5 1500\n\n0.1 1.7 0.03\n10 1.7 0.03\n")
    sp.dust.mrn().write_dustkapscatmat("dustkapscatmat_silicate.inp", [1, 2] * u.um)
    page = run_page("docs/radmc3d-and-mcfost.md")
    light, image = page["image"].scattered.I[0], page["image"]
    centre = [(light.sum(axis) * places).sum() / light.sum() for axis, places in enumerate([image.x, image.y])]
    assert u.allclose(u.Quantity(centre), [100 * np.cos(np.pi / 6), 50 * np.cos(np.pi / 4)] * u.au, atol=2 * u.au)
    radii, z = [[10], [40]] * u.au, np.linspace(-30, 30, 601) * u.au
    inner, outer = page["zone"].density(radii, 0 * u.au, z).sum(axis=1)
    assert (outer / inner).value == pytest.approx(4 ** page["p1"])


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
