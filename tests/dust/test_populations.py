"""What heating asks of a mixture: opacities at many wavelengths, and the grains that share a temperature."""

import astropy.units as u
import numpy as np
import pytest

from skirtpol import dust
from skirtpol.dust.derived import Extended
from skirtpol.dust.mixture import Mixture, MixtureView
from skirtpol.errors import ModelError

OPACITY = u.m**2 / u.kg
METRES = np.array([0.3, 1, 2.2, 9.7, 80]) * 1e-6
SILICATE = dust.material("silicate")
SMALL = dust.Spheres(SILICATE, dust.PowerLaw(0.005 * u.um, 0.25 * u.um))
FALLING = [100, 10, 1, 0.1] * u.um
TABLE = dust.HenyeyGreenstein(g=0.3, albedo=[0, 0.1, 0.5, 1], opacity=[1, 9, 70, 90] * OPACITY, wavelengths=FALLING)
MIXTURES = {
    "zubko": dust.zubko(),
    "mrn": dust.mrn().unpolarized(),
    "spheres": SMALL,
    "one size": dust.Spheres(SILICATE, 8 * u.um),
    "table": TABLE,
    "grey": dust.HenyeyGreenstein(g=0, albedo=0.4, opacity=3 * OPACITY),
    "matrix": dust.TabulatedMixture(
        angles=[0, 90, 180] * u.deg, matrix=[[1, 0, 0, 0]] * 3, opacity=2 * OPACITY, albedo=0.25
    ),
    "blend": dust.Blend([SMALL, TABLE, dust.electrons()], mass_fractions=[0.5, 0.5, 0]),
    "extended": Extended(dust.pinte()),
}


@pytest.mark.parametrize("mixture", MIXTURES.values(), ids=MIXTURES)
def test_opacities_are_those_of_the_optics_and_populations_add_up(mixture):
    view = MixtureView(mixture)
    absorption, scattering = view.opacities(METRES)
    assert np.array([absorption, scattering]) == pytest.approx(np.array(Mixture._opacities(mixture, METRES)), rel=1e-9)
    assert len(view.populations(METRES, 1)) == 1
    for count in (1, 4, 7):
        populations = view.populations(METRES, count)
        assert sum(one.absorption for one in populations) == pytest.approx(absorption, rel=1e-9)
        assert sum(one.mass_fraction for one in populations) == pytest.approx(1)
        assert len({one.name for one in populations}) == len(populations)


def test_electrons_absorb_nothing():
    assert MixtureView(dust.electrons()).populations(METRES, 1) == []


def test_a_bin_is_the_grains_between_its_radii():
    """MRN's masses go as the root of the radius, and each bin is a mixture of its own."""
    edges = np.geomspace(0.005, 0.25, 4)
    shares = np.diff(edges**0.5) / (edges[-1] ** 0.5 - edges[0] ** 0.5)
    in_mrn = 3.5 * 10**-25.11 / (3.5 * 10**-25.11 + 2.24 * 10**-25.13)
    for mixture, whole, tolerance in ((SMALL, 1, 1e-3), (dust.mrn(), in_mrn, 0.01)):
        for place, found in enumerate(MixtureView(mixture).populations(METRES, 3)[:3]):
            alone = dust.Spheres(SILICATE, dust.PowerLaw(*edges[place : place + 2] * u.um)).properties(METRES * u.m)
            assert found.mass_fraction == pytest.approx(whole * shares[place], rel=1e-3)
            assert found.absorption / found.mass_fraction == pytest.approx(alone.absorption.si.value, rel=tolerance)


def test_bins_without_grains_are_left_out():
    sizes = dust.TabulatedSizes([0.01, 0.011, 0.012, 0.8, 0.9, 1] * u.um, [1e6, 1e6, 0, 0, 1, 1])
    populations = MixtureView(dust.Spheres(SILICATE, sizes)).populations(METRES, 10)
    assert len(populations) < 10
    assert all(one.mass_fraction > 0 and (one.absorption > 0).all() for one in populations)


def test_the_range_ends_where_the_grains_get_too_large():
    view = MixtureView(dust.Spheres(SILICATE, 1 * u.cm))
    assert view.range[0] == pytest.approx(2 * np.pi * 0.01 / 2e5)
    view.check(view.range[0])
    with pytest.raises(ModelError, match="size parameter"):
        view.opacities(METRES)


def test_the_far_ultraviolet_is_that_of_mie_theory():
    sizes = dust.PowerLaw(0.005 * u.um, 0.25 * u.um)
    masses = np.array([3.5 * 10**-25.11, 2.24 * 10**-25.13 / 3, 2.24 * 10**-25.13 * 2 / 3])
    kinds = [dust.Spheres(dust.material(name), sizes) for name in dust.library.MATERIALS[:3]]
    mie, angles = dust.Blend(kinds, mass_fractions=masses / masses.sum()), [1.3, 4.4, 33, 91] * u.deg
    exact, found = (mixture.properties(0.023 * u.um) for mixture in (mie, dust.mrn()))
    assert found.extinction.value == pytest.approx(exact.extinction.value, rel=2e-3)
    assert [found.albedo, found.g] == pytest.approx([exact.albedo, exact.g], abs=1e-3)
    exact, found = (mixture.mueller_matrix(0.023 * u.um, angles) for mixture in (mie, dust.mrn()))
    assert np.abs((found - exact) / exact[:, :1]).max() < 0.02
