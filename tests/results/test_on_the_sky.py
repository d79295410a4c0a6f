"""Real runs, from the packets to the array, the file and the plot."""

import astropy.units as u
import numpy as np
import pytest
from astropy import constants
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.modeling.models import BlackBody
from astropy.wcs import WCS
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from synthetic_results import drawn_segments

import skirtpol as sp

ORIGIN = SkyCoord(83.8 * u.deg, -52 * u.deg)
SUN = sp.BlackBody(5800 * u.K)
# Position angle from the star, and the Q and U of light polarized at right angles to that direction, over P.
PATTERN = [(0, -1, 0), (45, 0, -1), (90, 1, 0), (135, 0, 1), (180, -1, 0), (225, 0, -1), (270, 1, 0), (315, 0, 1)]


def instrument(name, **options):
    defaults = {"inclination": 65 * u.deg, "azimuth": 25 * u.deg, "field": 210 * u.AU, "sky_position": ORIGIN}
    return sp.PeelOffInstrument(name, distance=100 * u.pc, **defaults | options)


@pytest.fixture(scope="module")
def simulation():
    """A star in a thin shell of electrons, whose limb is polarized along the limb by nearly 100%."""
    shell = sp.geometry.Shell(inner_radius=90 * u.AU, outer_radius=100 * u.AU)
    medium = sp.Medium(shell, sp.dust.electrons(), optical_depth=0.01, wavelength=1 * u.um, axis="x")
    return sp.Simulation(
        wavelengths=[1] * u.um,
        sources=[sp.PointSource(SUN, luminosity=1 * u.Lsun)],
        media=sp.MediumSystem([medium]),
        instruments=[instrument("shell", roll=15 * u.deg, pixels=21)],
    )


@pytest.fixture(scope="module")
def shell(simulation):
    return simulation.run(5e4, seed=1, threads=1, progress=False)


def test_signs_around_a_star_in_the_array(shell):
    stokes = shell["shell"].stokes.value[:, 0]
    north, north_east = stokes[:, 19, 10], stokes[:, 16, 4]
    assert north[1] < -0.5 * north[0]
    assert north_east[2] < -0.5 * north_east[0]
    turned = shell["shell"].azimuthal().aperture(100 * u.AU, inner_radius=80 * u.AU)
    assert turned.Q > 0.5 * turned.I
    assert abs(turned.U) < 0.02 * turned.Q


def test_signs_around_a_star_in_the_file(shell, tmp_path):
    shell.write(tmp_path)
    data, header = fits.getdata(tmp_path / "shell.fits", header=True)
    wcs = WCS(header)
    plane = {symbol: index for index, symbol in enumerate(wcs.sub(["stokes"]).pixel_to_world(np.arange(4)).symbol)}
    for position_angle, *expected in PATTERN:
        row, column = wcs.celestial.world_to_array_index(
            ORIGIN.directional_offset_by(position_angle * u.deg, 0.88 * u.arcsec)
        )
        linear = data[[plane["Q"], plane["U"]], 0, row, column]
        assert_allclose(linear / np.hypot(*linear), expected, atol=0.05)  # a pixel spans ±0.11 in these


def test_segments_around_a_star_in_the_plot(shell):
    ax = shell["shell"].plot(Figure().subplots())
    middles, spans = drawn_segments(ax)
    outer = np.hypot(*middles.T) > 50
    assert outer.sum() > 200
    radial, along = (vectors[outer] / np.hypot(*vectors[outer].T)[:, None] for vectors in (middles, spans))
    assert np.abs(np.sum(radial * along, axis=1)).max() < 5 / 50  # half a pixel, seen from the star
    assert not ax.xaxis_inverted()
    assert not ax.yaxis_inverted()


def test_errors_of_sums_and_merged_runs_match_the_scatter_between_seeds(simulation):
    """Over N seeds, one scatter is good to 1/√(2N); the mean over many values is held to twice that."""
    runs = [simulation.run(2000, seed=seed, threads=1, progress=False) for seed in range(48)]
    pairs = [sp.merge(runs[first : first + 2]) for first in range(0, len(runs), 2)]
    for results in (runs, pairs):
        images = [result["shell"].rebin(3) for result in results]
        values, errors = (u.Quantity([getattr(image, key) for image in images]) for key in ("Q", "Q_error"))
        trusted = ~np.any([image.flagged for image in images], axis=0)
        assert trusted.sum() > 30
        ratios = values.var(axis=0, ddof=1)[trusted] / np.mean(errors**2, axis=0)[trusted]
        assert np.sqrt(ratios.value.mean()) == pytest.approx(1, abs=2 / np.sqrt(2 * len(results)))


def test_wcs_finds_an_offset_source_at_any_size_and_roll(tmp_path):
    """Seen from +x, the model's +y is west and +z is north; roll turns the picture from north through east."""
    views = {f"{pixels}_{roll}": (pixels, roll) for pixels in (100, 101) for roll in (0, 30, 90, -135)}
    common = {"inclination": 90 * u.deg, "azimuth": 0 * u.deg, "center": [7, -12] * u.AU}
    result = sp.Simulation(
        wavelengths=[1] * u.um,
        sources=[sp.PointSource(SUN, luminosity=1 * u.Lsun, position=[15, -30, 40] * u.AU)],
        instruments=[instrument(name, pixels=n, roll=roll * u.deg, **common) for name, (n, roll) in views.items()],
    ).run(100, threads=1, progress=False)
    result.write(tmp_path)
    for name, (pixels, roll) in views.items():
        data, header = fits.getdata(tmp_path / f"{name}.fits", header=True)
        true = ORIGIN.directional_offset_by(np.arctan2(30, 40) * u.rad + roll * u.deg, 0.5 * u.arcsec)
        lit = np.argwhere(data[0, 0]).tolist()
        assert lit == [list(WCS(header).celestial.world_to_array_index(true))], (pixels, roll)

    surface = u.Lsun / (constants.sigma_sb * (5800 * u.K) ** 4)
    flux = np.pi * u.sr * BlackBody(5800 * u.K)(1 * u.um) * surface / (4 * np.pi * (100 * u.pc) ** 2)
    assert u.allclose(result[name].aperture().I, flux, rtol=1e-6)
