"""The XML of a .ski file: what is accepted, what is refused, and what is said about it."""

import re

import astropy.units as u
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from ski_writing import CAMERA, DUST, GRID, SHELL, STAR, Tag, read_with_notices, simulation

import skirtpol as sp

TEXT = simulation().text()


def fingerprint(folder, model):
    return read_with_notices(folder, model)[0].simulation._fingerprint


def refusal(folder, model) -> str:
    with pytest.raises(sp.FileFormatError) as caught:
        read_with_notices(folder, model)
    return str(caught.value)


def line_of(text: str, word: str) -> int:
    return text[: text.index(word)].count("\n") + 1


WITH_COMMENT = TEXT.replace("?>\n", "?>\n<!-- © someone -->\n")
SAVED_OTHERWISE = {
    "byte-order mark": WITH_COMMENT.encode("utf-8-sig"),
    "UTF-16": WITH_COMMENT.encode("utf-16"),
    "UTF-16 without a mark": WITH_COMMENT.encode("utf-16-be"),
    "code page": WITH_COMMENT.encode("cp1252"),
    "CRLF": TEXT.replace("\n", "\r\n"),
    "leading blank line": "\n  " + TEXT,
    "no declaration": TEXT.partition("\n")[2],
    "one line": TEXT.replace("\n", ""),
    "single quotes": TEXT.replace('"', "'"),
    "bare document type": TEXT.replace("?>\n", "?>\n<!DOCTYPE skirt-simulation-hierarchy>\n"),
    "labelled value": TEXT.replace('"6000 K"', '"[temperature:6000 K]"'),
    "loose spaces": TEXT.replace('"6000 K"', '" 6.0D+3 \u00a0 K "'),
    "other truth": TEXT.replace('"true"', '"Yes"'),
}


@pytest.mark.parametrize("content", SAVED_OTHERWISE.values(), ids=SAVED_OTHERWISE)
def test_a_file_saved_in_another_way_is_the_same_model(tmp_path, content):
    assert fingerprint(tmp_path, content) == fingerprint(tmp_path, TEXT)


def test_a_name_needs_a_known_encoding(tmp_path):
    text = TEXT.replace('instrumentName="a"', 'instrumentName="côté"')
    model, _ = read_with_notices(tmp_path, text.replace("UTF-8", "ISO-8859-1").encode("latin-1"))
    assert model.simulation.instruments[0].name == "côté"
    assert "save the file as UTF-8" in refusal(tmp_path, text.encode("latin-1"))


def with_doctype(doctype: str) -> str:
    return TEXT.replace("?>\n", f"?>\n<!DOCTYPE skirt-simulation-hierarchy {doctype}>\n")


UNREADABLE = {
    "the file is empty": " \n",
    r"line 1: broken XML": b"\x1f\x8b\x08\0",
    r"broken XML: no element found, inside <\w+> from line": TEXT[: TEXT.index("<mediumSystem")],
    f"line {line_of(TEXT, '</sed>') + 1}: broken XML: mismatched tag": "\n" + TEXT.replace("</sed>", "</SED>"),
    "duplicate attribute": TEXT.replace('seed="0"', 'seed="0" seed="1"'),
    "line 2: the file declares an entity": with_doctype('[<!ENTITY warm "6000 K">]'),
    "line 2: the file declares attributes": with_doctype('[<!ATTLIST Random seed CDATA "3">]'),
    "external document type": with_doctype('SYSTEM "ski.dtd"'),
    "its root element is <html>": "<html/>",
    "SKIRT 7 or 8": TEXT.replace('format="9"', 'format="6.1"'),
    "a SKIRT 7 or 8 file": "<skirt-simulation-hierarchy><PanMonteCarloSimulation/></skirt-simulation-hierarchy>",
    'format="10"': TEXT.replace('format="9"', 'format="10"'),
    "nested more than": "<a>" * 500,
    "must hold one element, not 0": "<skirt-simulation-hierarchy/>",
}


@pytest.mark.parametrize(("message", "content"), UNREADABLE.items(), ids=UNREADABLE)
def test_an_unreadable_file_is_refused_with_the_cause(tmp_path, message, content):
    assert re.search(message, refusal(tmp_path, content))


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(sp.FileFormatError, match=r"absent\.ski: cannot read"):
        sp.load_ski(tmp_path / "absent.ski")


def test_all_faults_come_in_one_message_with_their_lines(tmp_path):
    clumpy = Tag("ClumpyGeometryDecorator", geometry=Tag("EinastoGeometry"))
    text = simulation(
        simulationMode="GasEmission",
        wavelengths=Tag("ConfigurableBandWavelengthGrid", bands=Tag("BroadBand", bandName="IRAS 60")),
        sources=[STAR.but(sed=Tag("LyaGaussianSED"), velocityZ="3 kg"), STAR.but(positionx="1 AU")],
        media=[DUST.but(geometry=clumpy), DUST.but(materialMix=Tag("XRayAtomicGasMix"))],
        grid=Tag("TetraMeshSpatialGrid"),
        instruments=[Tag("AllSkyInstrument"), CAMERA.but(numPixelsX=0)],
    ).text()
    words = [
        "GasEmission",
        "IRAS 60",
        "LyaGaussianSED",
        "velocityZ",
        "positionx",
        "ClumpyGeometryDecorator",
        "EinastoGeometry",
        "XRayAtomicGasMix",
        "TetraMeshSpatialGrid",
        "AllSkyInstrument",
        'numPixelsX="0"',
    ]
    faults = refusal(tmp_path, text).splitlines()[1:]
    assert len(faults) == len(words)
    for word in words:
        assert any(word in fault and fault.startswith(f"  line {line_of(text, word)}:") for fault in faults), word


PANCHROMATIC = Tag("ListWavelengthGrid", wavelengths="0.5 micron, 1 micron")
OFF_CENTRE = DUST.but(geometry=Tag("OffsetGeometryDecorator", geometry=SHELL, offsetX="5 AU"))
SED = Tag("SEDInstrument", instrumentName="s", distance="1 pc")
MISTAKES = {
    "is temperature meant": TEXT.replace("temperature=", "temperture="),
    "is ShellGeometry meant": TEXT.replace("ShellGeometry", "ShelGeometry"),
    "<normalisation> in PointSource is not supported": TEXT.replace("normalization", "normalisation"),
    "needs the attribute maxRadius": TEXT.replace(' maxRadius="90 AU"', ""),
    "stray text 'oops'": TEXT.replace("</sed>", "oops</sed>"),
    "a second <sed>": TEXT.replace("</sed>", '</sed><sed type="SED"><BlackBodySED/></sed>'),
    "sed has no attribute temperature": TEXT.replace('type="SED"', 'type="SED" temperature="9 K"'),
    "it needs a unit like K": TEXT.replace("6000 K", "6000 kpc"),
    "'Kelvin' is not one of SKIRT's units": TEXT.replace("6000 K", "6000 Kelvin"),
    "with a space before any unit": TEXT.replace("6000 K", "6000K"),
    "write a decimal point,": TEXT.replace("6000 K", "6,000 K"),
    "write decimal points,": TEXT.replace("0.55 micron", "1,25 micron"),
    '"nan K": it must be a finite number': TEXT.replace("6000 K", "nan K"),
    "it must be positive": TEXT.replace("1e-8 Msun", "-1e-8 Msun"),
    "it must be true or false": TEXT.replace('"true"', '"ja"'),
    "it must be one of Source, All, Custom": TEXT.replace('"All"', '"Bolometric"'),
    'maxRadius="9 AU" must be above minRadius="10 AU"': TEXT.replace("90 AU", "9 AU"),
    "0.55 um is there twice": simulation(wavelengths="0.55 micron, 550 nm"),
    "outside the range of the zubko mixture": simulation(wavelengths="1 nm"),
    "stands where a SED element belongs": simulation(sources=STAR.but(sed=SHELL)),
    "MeanInterstellarOpticalProps.stab": simulation(media=DUST.but(materialMix=None)),
    "no file 'absent.txt'": simulation(sources=STAR.but(sed=Tag("FileSED", filename="absent.txt"))),
    "there is no source": simulation(sources=[]),
    "there is no instrument": simulation(instruments=[]),
    "needs a <grid>": simulation(grid=None),
    "OligoNoMedium allows no medium": simulation(simulationMode="OligoNoMedium"),
    "OligoExtinctionOnly needs a medium": simulation(media=None, simulationMode="OligoExtinctionOnly"),
    "<defaultWavelengthGrid>": simulation(simulationMode="ExtinctionOnly"),
    "iteratePrimaryEmission": simulation(wavelengths=PANCHROMATIC, iteratePrimaryEmission=True),
    "no instrument has a wavelength there": simulation(wavelengths=PANCHROMATIC, source_range=("2", "3")),
    "1D grid": simulation(media=OFF_CENTRE, grid=Tag("Sphere1DSpatialGrid", maxRadius="99 AU")),
    "not symmetric about the z axis": simulation(media=OFF_CENTRE, grid=Tag("Sphere2DSpatialGrid", maxRadius="99 AU")),
    "redshift": simulation(instruments=CAMERA.but(distance="0 Mpc")),
    "as a path does": simulation(instruments=CAMERA.but(instrumentName="sub/a")),
    "Compton": simulation(wavelengths="5 nm", media=DUST.but(materialMix=Tag("ElectronMix"))),
    "Doppler": simulation(
        wavelengths=PANCHROMATIC,
        media=DUST.but(velocityDistribution=Tag("RadialVectorField"), velocityMagnitude="50000 km/s"),
    ),
}


@pytest.mark.parametrize(("message", "model"), MISTAKES.items(), ids=MISTAKES)
def test_a_mistake_is_refused_with_its_line(tmp_path, message, model):
    assert re.search(rf"line \d+: .*{re.escape(message)}", refusal(tmp_path, model))


def test_a_plain_model_gives_no_notice(tmp_path):
    assert read_with_notices(tmp_path, TEXT)[1] == []


def test_tuning_and_probes_give_one_notice_and_change_nothing(tmp_path):
    tuned = simulation(
        sources=STAR.but(sourceWeight=3, velocityX="5 km/s"),
        mediumSystem=Tag(
            "MediumSystem",
            photonPacketOptions=Tag("PhotonPacketOptions", minScattEvents=3),
            media=DUST,
            grid=GRID,
        ),
        probeSystem=Tag("ProbeSystem", probes=[Tag("DensityProbe", form=Tag("DefaultCutsForm")), Tag("OpacityProbe")]),
    )
    model, (notice,) = read_with_notices(tmp_path, tuned)
    assert notice.endswith("sourceWeight, velocityX, minScattEvents, DensityProbe, OpacityProbe.")
    assert model.simulation._fingerprint == fingerprint(tmp_path, TEXT)


def test_the_seed_and_the_packets_are_the_files(tmp_path):
    model, _ = read_with_notices(tmp_path, simulation(random=Tag("Random", seed=17), numPackets="2.5e6"))
    assert (model.seed, model.simulation.packets, model.prefix) == (17, 2_500_000, "model")


def test_input_files_lie_beside_the_model_or_in_the_working_folder(tmp_path, monkeypatch):
    (folder := tmp_path / "models").mkdir()
    monkeypatch.chdir(tmp_path)
    model = simulation(wavelengths=Tag("FileWavelengthGrid", filename="grid.txt"))
    for place, wavelength in (tmp_path, 1), (folder, 2):
        (place / "grid.txt").write_text(f"{wavelength}\n")
        assert read_with_notices(folder, model)[0].simulation.wavelengths[0].pivot == wavelength * u.um


seeded = settings(derandomize=True, deadline=None, database=None, max_examples=80)
VALUES = [match.span(1) for match in re.finditer(r'(?<!type)="([^"]*)"', TEXT)][2:]
TAGS = [match.end() for match in re.finditer(r"<[\w-]+", TEXT)]
NUMBERS = st.one_of(st.floats(), st.sampled_from([0, -1, 1e-320, 1e308]), st.integers())
UNITS = st.sampled_from(["", "AU", "Mpc", "micron", "Hz", "keV", "K", "deg", "Msun", "Lsun", "/", "m2", "1"])


@seeded
@given(st.sampled_from(VALUES), st.builds("{} {}".format, NUMBERS, UNITS) | st.text(max_size=8))
def test_any_value_gives_a_model_or_a_message(tmp_path_factory, place, value):
    try:
        model, _ = read_with_notices(tmp_path_factory.getbasetemp(), TEXT[: place[0]] + value + TEXT[place[1] :])
    except sp.FileFormatError as error:
        assert re.search(r"line \d+", str(error))  # noqa: PT017
    else:
        assert isinstance(model.simulation, sp.Simulation)


@seeded
@given(st.sampled_from(TAGS), st.from_regex(r"x[a-z]{1,6}", fullmatch=True), st.booleans())
def test_nothing_unknown_is_dropped_in_silence(tmp_path_factory, place, name, as_element):
    end = TEXT.index(">", place)
    if as_element and TEXT[end - 1] != "/":
        text = f"{TEXT[: end + 1]}<{name}/>{TEXT[end + 1 :]}"
    else:
        text = f'{TEXT[:place]} {name}="1"{TEXT[place:]}'
    line = TEXT[:place].count("\n") + 1
    assert re.search(rf"line {line}: .*{name}", refusal(tmp_path_factory.getbasetemp(), text))


@seeded
@given(st.integers(0, len(TEXT) - 2))
def test_a_truncated_file_is_refused(tmp_path_factory, length):
    assert re.search("broken XML|empty", refusal(tmp_path_factory.getbasetemp(), TEXT[:length]))
