"""Magnetic fields and configurable grains in .ski files."""

import pickle

import astropy.units as u
import numpy as np
import pytest
from ski_writing import DUST, SHELL, Tag, read_with_notices, simulation

import skirtpol as sp
from skirtpol.fields.lattice import angles_between

SIZES = Tag("PowerLawGrainSizeDistribution", minSize="0.005 micron", maxSize="0.25 micron", exponent=3.5)
SILICATE = Tag(
    "GrainPopulation",
    dustMassPerHydrogenMass=0.005,
    composition=Tag("SpheroidalSilicateGrainComposition", tableType="Builtin", alignmentFraction=0.5),
    sizeDistribution=SIZES,
)
MIX = Tag("ConfigurableDustMix", scatteringType="SpheroidalPolarization", populations=[SILICATE])
UNIFORM = Tag("UnidirectionalVectorField", fieldX=1, fieldZ=0)
ALIGNED = DUST.but(materialMix=MIX, magneticFieldDistribution=UNIFORM, magneticFieldStrength="5 uG")
POINTS = [[30, 5, 10], [-20, 40, 5], [10, -30, -40]] * u.au


def media_of(folder, *media):
    model, notices = read_with_notices(folder, simulation(media=list(media)))
    return pickle.loads(pickle.dumps(model.simulation.media)), notices


def test_spheroidal_silicates_align_above_a_tenth_of_a_micron(tmp_path):
    media, notices = media_of(tmp_path, ALIGNED)
    (grains,) = media.media[0].mixture.mixtures
    assert grains.aligned([0.05, 0.2] * u.um).tolist() == [0, 0.5]
    assert media.field_direction(POINTS) == pytest.approx(np.tile([1, 0, 0], (3, 1)))
    assert any("2:1 oblate" in notice for notice in notices)


def test_the_field_of_one_medium_serves_another_and_stays_where_it_is_put(tmp_path):
    """SKIRT's matrix for α = β = 90° takes z to y."""
    turned = Tag("RotateVectorFieldDecorator", vectorField=Tag("CylindricalVectorField"), eulerAlpha=90, eulerBeta=90)
    field = Tag("OffsetVectorFieldDecorator", vectorField=turned, offsetX="5 AU")
    moved = Tag("OffsetGeometryDecorator", geometry=SHELL, offsetZ="8 AU")
    owner = DUST.but(magneticFieldDistribution=field, magneticFieldStrength="1 uG")
    media, _ = media_of(tmp_path, DUST.but(geometry=moved, materialMix=MIX), owner)
    expected = np.cross([0, 1, 0], POINTS.value - [5, 0, 0])
    assert angles_between(media.field_direction(POINTS), expected).max() < np.radians(1)
    assert not media.field_direction(POINTS, medium=1).any()


def test_particles_bring_their_field(tmp_path):
    names = "x (AU), y (AU), z (AU), h (AU), mass (Msun), temperature (K), Bx (uG), By (mG), Bz (uG)".split(", ")  # noqa: SIM905
    header = [f"# column {number}: {name}" for number, name in enumerate(names, 1)]
    rows = ["30 5 10 4 1e-9 10 1000 -1 0", "30 5 10 4 1e-6 1e6 0 0 1", "-20 40 5 4 1e-9 10 0 0 -3"]
    (tmp_path / "gas.txt").write_text("\n".join([*header, *rows, ""]))
    flags = dict(importTemperature=True, maxTemperature="1e4 K", importMagneticField=True)
    media, _ = media_of(tmp_path, Tag("ParticleMedium", filename="gas.txt", materialMix=MIX, **flags))
    assert angles_between(media.field_direction(POINTS[:2]), np.array([[1, -1, 0], [0, 0, 1]])).max() < 1e-4


def test_populations_of_spheres_have_the_mass_and_the_extinction_of_mrn(tmp_path):
    """Per hydrogen atom the silicates' density does not count. The factors are in m^2.5."""
    populations = [
        SILICATE.but(
            normalizationType="FactorOnSizeDistribution", factorOnSizeDistribution=10**factor, composition=Tag(name)
        )
        for name, factor in (("DraineSilicateGrainComposition", -30.11), ("DraineGraphiteGrainComposition", -30.13))
    ]
    count = Tag("NumberMaterialNormalization", number=1e50)
    mix = MIX.but(scatteringType="HenyeyGreenstein", populations=populations)
    (medium,) = media_of(tmp_path, DUST.but(materialMix=mix, normalization=count))[0].media
    section = medium.total_mass / 1e50 * medium.mixture.properties(0.55 * u.um).extinction
    assert section.to_value(u.cm**2) == pytest.approx(5.247e-22, rel=1e-3)


def test_a_field_is_passed_over_where_nothing_aligns(tmp_path):
    for field in UNIFORM, Tag("HubbleRadialVectorField"):
        media, _ = media_of(tmp_path, DUST.but(magneticFieldDistribution=field, magneticFieldStrength="1 uG"))
        assert media.media[0].alignment is None


@pytest.mark.parametrize(
    ("media", "message"),
    [
        ([ALIGNED.but(magneticFieldStrength="0 uG")], "need one medium with a magnetic field, and 0 have one"),
        ([ALIGNED, ALIGNED], "and 2 have one"),
        ([ALIGNED.but(magneticFieldDistribution=Tag("HubbleRadialVectorField"))], "must be made of"),
        (
            [
                ALIGNED.but(
                    materialMix=MIX.but(
                        populations=[
                            SILICATE.but(composition=Tag("SpheroidalSilicateGrainComposition", tableType="OneTable"))
                        ]
                    )
                )
            ],
            "does not give the grains' shapes",
        ),
        ([ALIGNED.but(materialMix=MIX.but(populations=[SILICATE.but(dustMassPerHydrogenMass=0)]))], "a mass of 0 kg"),
    ],
)
def test_what_cannot_be_honoured_is_refused(tmp_path, media, message):
    with pytest.raises(sp.FileFormatError, match=message):
        media_of(tmp_path, *media)
