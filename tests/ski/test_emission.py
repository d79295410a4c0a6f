"""Models whose dust emits: their options, their secondary light and their temperature probes."""

import astropy.units as u
import numpy as np
import pytest
from astropy import constants
from astropy.io import fits
from numpy.testing import assert_allclose
from ski_writing import CAMERA, DUST, GRID, SHELL, STAR, Tag, cube, read_with_notices, simulation

import skirtpol as sp
from skirtpol import cli
from skirtpol.loaders.ski import skirt_output_files, write_skirt_output

LSUN = 3.839e26 * u.W
BINS = Tag("LogBorderWavelengthGrid", minWavelength=0.1, maxWavelength=3000, numWavelengthBins=6)
GREY = Tag(
    "MeanListDustMix",
    wavelengths="0.01, 1e4",
    extinctionCoefficients="1, 1",
    albedos="0, 0",
    asymmetryParameters="0, 0",
)
DEPTH = 1e-4  # from the star to the outside
THIN = DUST.but(
    materialMix=GREY,
    normalization=Tag("OpticalDepthMaterialNormalization", wavelength=1, opticalDepth=2 * DEPTH, axis="X"),
)


def emitting(media=THIN, grid=GRID, probes=None, options=None, field=None, **others):
    system = Tag("MediumSystem", dustEmissionOptions=options, radiationFieldOptions=field, media=media, grid=grid)
    others = {"wavelengths": BINS, "source_range": ("0.1", "100"), "simulationMode": "DustEmission"} | others
    return simulation(mediumSystem=system, probeSystem=probes and Tag("ProbeSystem", probes=probes), **others)


def probe(name, form, **attributes):
    return Tag("TemperatureProbe", probeName=name, form=form, **attributes)


def test_the_options(tmp_path):
    def read(**parts):
        model, notices = read_with_notices(tmp_path, emitting(**parts))
        return model.simulation.dust_emission, " ".join(notices)

    assert read() == (sp.DustEmission(self_absorption=False), "")
    assert read(iterateSecondaryEmission=True)[0] == read(simulationMode="DustEmissionWithSelfAbsorption")[0]
    assert read(iterateSecondaryEmission=True)[0].self_absorption
    assert read(media=DUST.but(materialMix=Tag("MRNDustMix")))[0].size_bins == 5
    options, notices = read(media=DUST.but(materialMix=Tag("ZubkoDustMix", numPAHSizes=7)))
    assert options.size_bins == 7
    assert "in 7 bins of size" in notices
    assert read(media=DUST.but(materialMix=Tag("ElectronMix")), probes=probe("t", Tag("PerCellForm")))[0] is False

    short = BINS.but(maxWavelength=50)
    assert "to 50 um, SKIRT emits nothing" in read(options=Tag("DustEmissionOptions", dustEmissionWLG=short))[1]
    assert "to 50 um, SKIRT heats nothing" in read(field=Tag("RadiationFieldOptions", radiationFieldWLG=short))[1]
    assert "SKIRT emits" not in read(options=Tag("DustEmissionOptions", dustEmissionWLG=BINS))[1]
    unknown = [Tag("DensityProbe"), probe("t", Tag("ParallelProjectionForm"))]
    assert read(probes=unknown)[1].endswith("DensityProbe, ParallelProjectionForm, TemperatureProbe.")


def test_stochastic_heating_and_the_cmb(tmp_path):
    options = Tag("DustEmissionOptions", dustEmissionType="Stochastic", includeHeatingByCMB=True)
    early = Tag("FlatUniverseCosmology", redshift=3)
    model = emitting(DUST.but(materialMix=Tag("MRNDustMix")), options=options, cosmology=early)
    read, notices = read_with_notices(tmp_path, model)
    expected = sp.StochasticEmission(size_bins=5, self_absorption=False, cmb_temperature=10.9 * u.K)
    assert read.simulation.dust_emission == expected
    assert "so few bins of size as 5" in " ".join(notices)


@pytest.mark.filterwarnings("ignore::skirtpol.SkirtpolWarning")
def test_thin_small_grains_are_as_bright_as_if_they_were_transparent(tmp_path):
    options, camera = Tag("DustEmissionOptions", dustEmissionType="Stochastic"), CAMERA.but(recordComponents=True)
    model = emitting(THIN.but(materialMix=Tag("ZubkoDustMix")), options=options, instruments=camera)
    read, _ = read_with_notices(tmp_path, model)
    write_skirt_output(read, read.simulation.run(500), tmp_path)
    columns = np.loadtxt(next(tmp_path.glob("*_sed.dat")))[1:]
    assert_allclose(columns[:, 7], columns[:, 5], rtol=0.01)
    assert columns[:, 7].min() > 0


@pytest.mark.filterwarnings("ignore:.*the hottest dust is missing")
def test_thin_dust_is_transparent_within_an_aperture_too(tmp_path):
    """The transparent light is sampled from the cells, and the direct light is integrated along rays."""
    sed = Tag("SEDInstrument", instrumentName="all", distance="100 pc", inclination="50 deg", recordComponents=True)
    model, _ = read_with_notices(tmp_path, emitting(instruments=[sed, sed.but(instrumentName="in", radius="40 AU")]))
    write_skirt_output(model, model.simulation.run(5000, progress=False), tmp_path)
    whole, inner = (np.loadtxt(tmp_path / f"model_{name}_sed.dat")[3:].T for name in ("all", "in"))
    assert_allclose(inner[7], inner[5], rtol=0.02)
    assert inner[5, -1] < 0.8 * whole[5, -1]  # the cold dust lies outside


MISTAKES = {
    "needs grains with sizes": emitting(options=Tag("DustEmissionOptions", dustEmissionType="Stochastic")),
    "only at 1 um, so it cannot be heated": emitting(DUST.but(materialMix=Tag("MeanPinteBenchmarkDustMix"))),
    'numSilicateSizes="0"': emitting(DUST.but(materialMix=Tag("MRNDustMix", numSilicateSizes=0))),
    "part of a file's name": emitting(probes=probe("a/b", Tag("PerCellForm"))),
    "the same name": emitting(probes=[probe("t", Tag("PerCellForm"))] * 2),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_what_cannot_be_honoured_is_refused_only_where_dust_emits(tmp_path, message):
    with pytest.raises(sp.FileFormatError, match=rf"line \d+: .*{message}"):
        read_with_notices(tmp_path, MISTAKES[message])
    cold, _ = read_with_notices(tmp_path, MISTAKES[message].but(simulationMode="ExtinctionOnly"))
    assert not cold.simulation.dust_emission


def grey_temperature(radius):
    return ((LSUN / (16 * np.pi * constants.sigma_sb * (radius * u.AU) ** 2)) ** 0.25).to_value(u.K)


@pytest.fixture(scope="module")
def shell(tmp_path_factory):
    """The files of a thin grey shell, in cells 2 AU thick."""
    folder = tmp_path_factory.mktemp("shell")
    (folder / "points.txt").write_text("# column 1: x (AU)\n# column 2: y (AU)\n# column 3: z (AU)\n0 21 0\n0 0 500\n")
    line = {f"{end}{axis}": 0 for end in ("start", "end") for axis in "XYZ"} | {"startX": 11, "endX": 71}
    planes = Tag("PlanarCutsForm", **cube(100), positionZ=51, numPixelsX=5, numPixelsY=3, numPixelsZ=7)
    probes = [
        probe("cells", Tag("PerCellForm"), aggregation="Component"),
        probe("line", Tag("LinearCutForm", **line, numSamples=4)),
        probe("arc", Tag("MeridionalCutForm", radius=31, numSamples=3)),
        probe("points", Tag("AtPositionsForm", filename="points.txt")),
        probe("planes", planes),
        Tag("TemperatureProbe", probeName="cuts"),
    ]
    star = STAR.but(normalization=Tag("IntegratedLuminosityNormalization", integratedLuminosity="1 Lsun"))
    grid = Tag("Sphere1DSpatialGrid", minRadius=10, maxRadius=90, meshRadial=Tag("LinMesh", numBins=40))
    camera = CAMERA.but(recordComponents=True, recordPolarization=False, centerX=30)
    model, _ = read_with_notices(folder, emitting(THIN, grid, probes, sources=star, instruments=camera))
    arguments = ["run", str(folder / "model.ski"), "-o", str(folder / "out"), "--packets", "2e4", "--skirt-output"]
    assert cli.main(arguments) == 0
    assert sorted((folder / "out").glob("model_*")) == sorted(skirt_output_files(model, folder / "out"))
    return folder / "out"


def test_the_probes_give_the_temperatures_of_a_thin_shell(shell):
    # A cell's mean of 1 / r² is that at its middle to 0.3%, or 0.07% in temperature; the heating has no more noise.
    def close(found, radii):
        assert_allclose(found, grey_temperature(np.array(radii)), rtol=2e-3)

    cells = np.loadtxt(shell / "model_cells_0_T.dat")
    close(cells[:, 1], 11 + 2 * cells[:, 0])
    line = np.loadtxt(shell / "model_line_dust_T.dat")
    close(line[:, 1], 11 + line[:, 0])
    arc = np.loadtxt(shell / "model_arc_dust_T.dat")
    assert arc[:, 0].tolist() == [0, 90, 180]
    close(arc[:, 1], [31] * 3)
    close(np.loadtxt(shell / "model_points_dust_T.dat")[:, 3], [21, np.inf])
    close(fits.getdata(shell / "model_planes_dust_T_xy.fits")[1], [np.inf, 65, 51, 65, np.inf])
    assert fits.getdata(shell / "model_planes_dust_T_yz.fits").shape == (7, 3)
    assert [path.name for path in shell.glob("*cuts*")] == ["model_cuts_dust_T_xy.fits"]
    image, header = fits.getdata(shell / "model_cuts_dust_T_xy.fits", header=True)
    assert (header["BUNIT"], header["CUNIT1"], header["CDELT1"]) == ("K", "AU", pytest.approx(180 / 1024))
    close(image[512, [0, 512, 801]], [89, np.inf, 51])


def test_the_secondary_light_of_a_thin_shell(shell):
    microns, total, bare, direct, scattered, glow, scattered_glow, bare_glow = np.loadtxt(shell / "model_a_sed.dat").T
    assert_allclose(total, direct + scattered + glow + scattered_glow, rtol=1e-8)
    assert_allclose(direct, bare * np.exp(-DEPTH), rtol=1e-6)
    widths = np.diff(np.geomspace(0.1, 3000, 7)) * u.um
    power = np.sum((bare_glow * u.Jy).to(u.W / u.m**2 / u.um, u.spectral_density(microns * u.um)) * widths)
    assert_allclose((4 * np.pi * (100 * u.pc) ** 2 * power).to(u.W), DEPTH * LSUN, rtol=3e-3)

    seen = sp.load(shell)["a"].thermal
    assert (abs(glow - bare_glow) <= 5 * seen.sed.I_error.value + 2e-3 * glow)[2:].all()
    direct_image, bare_image = (
        fits.getdata(shell / f"model_a_secondary{way}.fits") for way in ("direct", "transparent")
    )
    assert_allclose(direct_image, seen.direct.I.value, rtol=1e-6, atol=1e-38)
    allowed = 5 * seen.I_error.value + 0.01 * direct_image.max(axis=(1, 2), keepdims=True)
    assert (abs(direct_image - bare_image) <= allowed)[3:].all()


@pytest.mark.filterwarnings("ignore:the grid", "ignore:.*make the cells smaller")
def test_bins_of_size_give_the_temperature_that_the_whole_mixture_would_have(tmp_path):
    """In thin dust both are heated alike, and so must emit alike. Cells of a cylinder are numbered as in SKIRT."""
    meshes = {"meshRadial": 2, "meshAzimuthal": 4, "meshZ": 2}
    grid = Tag("Cylinder3DSpatialGrid", maxRadius=90, minZ=-90, maxZ=90, minRadius=20)
    grid = grid.but(**{name: Tag("LinMesh", numBins=count) for name, count in meshes.items()})
    found = []
    for count in 1, 3:
        mix = Tag("MRNDustMix", numSilicateSizes=count, numGraphiteSizes=count)
        dust = THIN.but(materialMix=mix, geometry=SHELL.but(minRadius=20))
        parts = {"sources": STAR.but(positionZ=60), "wavelengths": Tag("ListWavelengthGrid", wavelengths=100)}
        sed = Tag("SEDInstrument", instrumentName="s", distance="1 pc")
        model, _ = read_with_notices(
            tmp_path, emitting(dust, grid, probe("t", Tag("PerCellForm")), instruments=sed, **parts)
        )
        result = model.simulation.run(2e4, progress=False)
        write_skirt_output(model, result, tmp_path)
        found.append(np.loadtxt(tmp_path / "model_t_dust_T.dat")[:, 1].reshape(2, 4, 2))
    assert len(result.temperatures.names) == 6
    assert np.ptp(result.temperatures.values[:, 0]) > 0.1 * found[1].flat[0] * u.K
    assert_allclose(*found, atol=5 * result.temperatures.errors.value.max())
    assert (found[0][..., 1] > 1.05 * found[0][..., 0]).all()  # the star lies above the plane


def test_check_reports_on_bins(tmp_path, capsys):
    read_with_notices(tmp_path, emitting(wavelengths=BINS.but(numWavelengthBins=13, maxWavelength=0.2)))
    assert cli.main(["check", str(tmp_path / "model.ski"), "--plain"]) == 0
    report = capsys.readouterr().out
    assert "13 bins from" in report
    assert sum(line.split()[1:2] == ["um"] for line in report.splitlines()) == 12


def test_mrn_goes_on_below_its_table(tmp_path):
    """Without a step; and at 1 nm all but the largest grains are thin, so they absorb 4π k / λ of their volume."""
    media = DUST.but(materialMix=Tag("MRNDustMix"))
    model, notices = read_with_notices(tmp_path, emitting(media, wavelengths=BINS.but(minWavelength=0.001)))
    assert "Below 0.01 um" in " ".join(notices)
    found = model.simulation.media.media[0].mixture.properties([0.001, 0.00999, 0.01] * u.um)
    assert_allclose(found.extinction[1], found.extinction[2], rtol=0.005)
    materials = [sp.dust.material(name) for name in ("silicate", "graphite_perpendicular")]
    silicate, graphite = (4 * np.pi * m.refractive_index(1 * u.nm).imag / (1 * u.nm * m.density) for m in materials)
    share = 1 / (1 + 10**-0.02 * 2.24 / 3.5)
    assert 0.93 < found.absorption[0] / (share * silicate + (1 - share) * graphite) < 1
