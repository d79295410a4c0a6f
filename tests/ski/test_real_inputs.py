"""Models as pipelines and older versions of SKIRT write them, and runs from before a correction."""

import shutil
import warnings
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from ski_writing import CAMERA, DUST, SHELL, STAR, Tag, cube, read_with_notices, simulation

import skirtpol as sp
from skirtpol._corrections import marked

INPUTS = Path(__file__).parent / "inputs"
UNCORRECTED = Path(__file__).parent / "uncorrected"  # runs of cylinder_clip.ski, as commit 3bb4f60 wrote them
KAPPA = 100 * u.m**2 / u.kg
GREY = Tag(
    "MeanListDustMix",
    wavelengths="0.1, 1",
    extinctionCoefficients="100, 100",
    albedos="0, 0",
    asymmetryParameters="0, 0",
)
DEPTH = Tag("OpticalDepthMaterialNormalization", axis="X", wavelength="0.55 micron", opticalDepth=1)
BOX = Tag("UniformBoxGeometry", **cube(10))

pytestmark = pytest.mark.filterwarnings("ignore::skirtpol.errors.SkirtpolWarning")


def loaded(name):
    with warnings.catch_warnings(record=True) as notices:
        warnings.simplefilter("always")
        model = sp.load_ski(INPUTS / f"{name}.ski")
    return model, [str(notice.message) for notice in notices]


def run(model, **options):
    return model.run(**{"packets": 200, "threads": 1, "progress": False} | options)


def masses(model):
    return u.Quantity([medium.total_mass for medium in model.media.media])


@pytest.mark.parametrize("name", ["empty_medium", "empty_source"])
def test_an_empty_file_adds_nothing(name):
    (model, (notice,)), (without, _) = loaded(name), loaded("comment_dashes")
    assert "adds nothing" in notice
    assert "empty.txt" in notice
    assert (masses(model).sum(), len(model.sources)) == (masses(without).sum(), 1)


def test_gas_that_is_all_hot_leaves_the_bare_star():
    model, (notice,) = loaded("all_gas_hot")
    assert "no particle has any mass at or below 8000" in notice
    bare = model.sources[0].specific_luminosity(0.55 * u.um) / (4 * np.pi * u.kpc**2)
    assert u.allclose(run(model)["a"].sed.I, bare.to(u.Jy, u.spectral_density(0.55 * u.um)))


def test_a_model_whose_files_are_all_empty_is_dark(tmp_path):
    (tmp_path / "none.txt").write_text("x,y,z,h,mass\n")
    nowhere = Tag("ParticleGeometry", filename="none.txt")
    clipped = Tag("SphericalClipGeometryDecorator", geometry=nowhere, clipRadius=5, remove="Inside")
    sources = [Tag("ParticleSource", filename="none.txt"), Tag("GeometricSource", geometry=nowhere, **STAR.properties)]
    model, _ = read_with_notices(tmp_path, simulation(sources=sources, media=DUST.but(geometry=clipped)))
    with pytest.warns(sp.SkirtpolWarning, match="dark at every wavelength"):
        assert not run(model.simulation)["a"].stokes.value.any()


def test_a_file_of_words_is_not_taken_for_an_empty_one(tmp_path):
    (tmp_path / "gas.txt").write_text("Not Found\n")
    with pytest.raises(sp.FileFormatError, match="no rows of numbers"):
        read_with_notices(tmp_path, simulation(sources=Tag("ParticleSource", filename="gas.txt")))


def test_a_metallicity_that_is_negative_by_rounding_is_zero():
    model, (notice,) = loaded("negative_z")
    assert "negz.txt, line 2" in notice
    assert u.allclose(masses(model), 5 * 0.02 * 1.9891e30 * u.kg)


def test_a_comment_may_hold_anything_and_keeps_its_lines(tmp_path):
    text = simulation(media=DUST.but(colour="red")).text()
    line = 1 + text[: text.index("colour")].count("\n")
    with pytest.raises(sp.FileFormatError, match=f"line {line + 2}: GeometricMedium has no attribute colour"):
        read_with_notices(tmp_path, text.replace("?>\n", "?>\n<!--- a -- b\n <c> --->\n"))
    with pytest.raises(sp.FileFormatError, match="broken XML"):
        read_with_notices(tmp_path, text.replace("?>\n", "?>\n<!-- open"))


def test_g_of_one_is_the_largest_that_is_allowed():
    model, (notice,) = loaded("g_one")
    assert "0.9999" in notice
    assert model.media.media[0].mixture.properties(0.55 * u.um).g == 0.9999


def test_earlier_attributes(tmp_path):
    assert loaded("iterate_medium_state")[0]._fingerprint == loaded("comment_dashes")[0]._fingerprint
    band = Tag("ListWavelengthGrid", wavelengths="0.5, 1")
    read_with_notices(tmp_path, simulation(media=DUST.but(velocityX="0 km/s"), wavelengths=band))
    with pytest.raises(
        sp.FileFormatError, match=r'(?s)iterateMediumState="true": a medium.*velocityX="30000 km/s": Doppler'
    ):
        read_with_notices(
            tmp_path, simulation(media=DUST.but(velocityX="30000 km/s"), wavelengths=band, iterateMediumState=True)
        )


def test_a_dark_source_is_named_and_has_no_degree():
    with pytest.warns(sp.SkirtpolWarning, match=r"source 0 \(PointSource\) is dark at every .* from 1000 to 20000 um"):
        result = run(loaded("dark_source")[0])
    assert str(result["a"].sed).splitlines()[-1].split() == ["0.55", "0", "-", "-", "-"]


def test_a_refusal_names_each_fault_once(tmp_path):
    sources = [STAR.but(sed=Tag("LineSED"))] * 30
    cameras = [CAMERA.but(instrumentName=f"a{n}", inclination=f"ANGLE{n}") for n in range(5)]
    with pytest.raises(sp.FileFormatError) as refusal:
        read_with_notices(tmp_path, simulation(sources=sources, instruments=cameras))
    _, suns, angles = str(refusal.value).splitlines()
    assert "LineSED is not supported (likewise on lines " in suns
    assert suns.endswith("and 21 more)")
    assert 'inclination="ANGLE0"' in angles


def test_the_column_of_a_cylindrical_clip_is_that_before_the_clip():
    plummer_column = 1 / (np.pi * u.pc**2)
    assert u.allclose(masses(loaded("cylinder_clip")[0]), 1 / (KAPPA * plummer_column), rtol=1e-6)


def test_an_axis_that_misses_a_box_is_refused():
    with pytest.raises(sp.FileFormatError, match="X axis is zero: the axis misses it"):
        loaded("box_off_axis")


def test_a_box_beside_the_axis_adds_no_column(tmp_path):
    both = Tag("CombineGeometryDecorator", firstGeometry=BOX, secondGeometry=BOX.but(minY=20, maxY=40))
    model, notices = read_with_notices(
        tmp_path, simulation(media=DUST.but(geometry=both, materialMix=GREY, normalization=DEPTH))
    )
    assert u.allclose(masses(model.simulation), (20 * u.au) ** 2 / KAPPA)
    assert not any("times the stated amount" in notice for notice in notices)
    assert run(model.simulation)._run.corrections == ("box",)


@pytest.mark.parametrize(
    "clip",
    [
        Tag("SphericalClipGeometryDecorator", clipRadius=5),
        Tag("CylindricalClipGeometryDecorator", clipRadius=5),
        Tag("BoxClipGeometryDecorator", **cube(5)),
    ],
)
def test_a_clip_may_remove_one_part_of_a_combination(tmp_path, clip):
    core = SHELL.but(minRadius=1, maxRadius=2)
    both = Tag("CombineGeometryDecorator", firstGeometry=core, secondGeometry=SHELL)
    model, _ = read_with_notices(
        tmp_path, simulation(media=DUST.but(geometry=clip.but(geometry=both, remove="Inside")))
    )
    assert u.allclose(masses(model.simulation), [1e-8 * 1.9891e30] * u.kg)
    with pytest.raises(sp.FileFormatError, match="leaves none of the mass"):
        read_with_notices(tmp_path, simulation(media=DUST.but(geometry=clip.but(geometry=core, remove="Inside"))))


BEFORE = "from before a correction that changes .* cylindrical clip"


def test_a_checkpoint_from_before_a_correction_is_explained_and_kept(tmp_path):
    path = Path(shutil.copy(UNCORRECTED / "seed_1" / "run.checkpoint", tmp_path))
    with pytest.warns(sp.SkirtpolWarning, match=BEFORE), pytest.raises(sp.RunError, match="uncorrected"):
        run(loaded("cylinder_clip")[0], packets=2000, checkpoint=path, resume=True)
    assert path.read_bytes() == (UNCORRECTED / "seed_1" / "run.checkpoint").read_bytes()


def test_results_from_before_a_correction_are_not_merged_in_silence(tmp_path):
    with pytest.warns(sp.SkirtpolWarning, match="from before corrections .* cylindrical clip"):
        sp.merge(UNCORRECTED / "seed_1", UNCORRECTED / "seed_2")
    run(loaded("cylinder_clip")[0], seed=3).write(tmp_path)
    with pytest.warns(sp.SkirtpolWarning, match=BEFORE), pytest.raises(sp.ModelError, match="different models"):
        sp.merge(UNCORRECTED / "seed_1", tmp_path)


def test_corrected_runs_go_on_and_merge_in_silence(tmp_path):
    model = loaded("cylinder_clip")[0]
    run(model, checkpoint=tmp_path)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*correction")
        run(model, packets=400, checkpoint=tmp_path, resume=True).write(tmp_path)
        assert sp.merge(tmp_path, run(model, seed=1)).packets == 600


def test_a_correction_that_keeps_the_fingerprint_warns_for_good(tmp_path):
    model = loaded("comment_dashes")[0]
    run(model, checkpoint=tmp_path)
    marked(model.media.media[0], ["cylinder"])
    for packets in (400, 600):
        with pytest.warns(sp.SkirtpolWarning, match=BEFORE):
            mixed = run(model, packets=packets, checkpoint=tmp_path, resume=True)
    with pytest.warns(sp.SkirtpolWarning, match=BEFORE):
        assert sp.merge(mixed, run(model, seed=1)).packets == 800
