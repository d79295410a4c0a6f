import astropy.units as u
import numpy as np
import pytest
from astropy.cosmology import Planck18
from astropy.modeling.models import BlackBody

import skirtpol as sp

VIEW = {"inclination": 30 * u.deg, "field": 10 * u.kpc, "pixels": 3}


def test_a_black_body_looks_cooler_and_keeps_that_through_a_file(tmp_path):
    """A sphere at z has the brightness of a black body at T / (1 + z), within its angular size."""
    radius, wavelengths = 1 * u.pc, [1, 3] * u.um
    luminosity = 4 * np.pi * radius**2 * 5.670374419e-8 * 9000**4 * u.W / u.m**2
    star = sp.PointSource(sp.BlackBody(9000 * u.K), luminosity=luminosity)
    camera = sp.PeelOffInstrument("a", distance=Planck18, redshift=2, **VIEW)
    result = sp.Simulation(wavelengths=wavelengths, sources=star, instruments=camera).run(1000, threads=1)
    result.write(tmp_path / "out")
    angle = (Planck18.arcsec_per_kpc_proper(2) * radius).to(u.rad)
    expected = (BlackBody(3000 * u.K)(wavelengths) * np.pi * angle**2).to(u.Jy)
    for seen in result["a"], sp.load(tmp_path / "out")["a"]:
        assert seen.instrument.redshift == 2
        assert u.allclose(seen.wavelengths, wavelengths)
        assert u.allclose(seen.sed.I, expected, rtol=1e-6)
        pixel = (Planck18.arcsec_per_kpc_proper(2) * 10 * u.kpc / 3) ** 2
        assert u.allclose(seen.I.sum(axis=(1, 2)) * pixel, expected, rtol=1e-6)
    assert u.allclose(result.wavelengths, wavelengths / 3)


def test_dust_acts_at_the_wavelength_at_rest():
    opacity = [1000, 10] * u.cm**2 / u.g
    dust = sp.dust.HenyeyGreenstein(wavelengths=[0.1, 10] * u.um, opacity=opacity, albedo=0, g=0)
    box = sp.geometry.Box(bounds=[[-1, 1]] * 3 * u.kpc)
    medium = sp.Medium(box, dust, optical_depth=2, wavelength=1 * u.um)
    media = sp.MediumSystem([medium], sp.grids.CuboidalGrid(*[[-1, 1] * u.kpc] * 3))
    star = sp.PointSource(sp.BlackBody(9000 * u.K), luminosity=1 * u.Lsun)
    band = sp.Band([1.99, 2, 2.01] * u.um, [0, 1, 0], counting="photon")
    camera = sp.PeelOffInstrument("a", inclination=0 * u.deg, distance=1 * u.Gpc, redshift=3, wavelengths=[band])
    dim, bare = (sp.Simulation(sources=star, media=m, instruments=camera).run(1000)["a"] for m in (media, None))
    assert (dim.sed.I / bare.sed.I).value == pytest.approx(np.exp(-2), rel=1e-3)
    assert dim.bands == (band,)


@pytest.mark.parametrize(("redshift", "message"), [(0, "only with a redshift"), (-1, "redshift"), (np.nan, "redshift")])
def test_bad_redshifts(redshift, message):
    with pytest.raises(sp.ModelError, match=message):
        sp.PeelOffInstrument("a", distance=Planck18, redshift=redshift, **VIEW)
