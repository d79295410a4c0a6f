"""Larger grains lie closer to the midplane, and nothing else changes."""

import astropy.units as u
import numpy as np
import pytest
from disk_models import au, deg, flared
from scipy.integrate import quad

import skirtpol as sp
from skirtpol import geometry as g

GRAINS = sp.dust.dsharp(100 * u.um)
MASS = 1e-5 * u.Msun


def extinction(media, *point):
    return sum(m.total_mass * m.mixture.properties(1 * u.mm).extinction * m.geometry.density(*point) for m in media)


def test_the_density_approaches_that_of_a_height_for_every_size():
    def density(z):
        def of_size(a):
            return a**-0.5 * np.sqrt(1 + a / 3) * np.exp(-0.5 * (z / 10) ** 2 * (1 + a / 3))

        return quad(of_size, 0.1, 100)[0] / (2 * (10 - 0.1**0.5))

    media, heights = sp.Medium(flared(), GRAINS, mass=MASS).settled(3 * u.um), np.array([0, 3, 10, 20])
    found = sum(m.total_mass * m.geometry.density(100 * au, 0 * au, heights * au) for m in media)
    found /= MASS * flared().density(100 * au, 0 * au, 0 * au)
    assert found.value == pytest.approx([density(z) for z in heights], rel=0.02)


@pytest.mark.parametrize(
    "mixture",
    [GRAINS, sp.dust.Blend([GRAINS, sp.dust.Spheres(GRAINS.material, 200 * u.um)], mass_fractions=[0.7, 0.3])],
)
def test_the_bins_add_up_to_the_mixture(mixture):
    whole = sp.Medium(flared(), mixture, optical_depth=5, wavelength=1 * u.mm, axis="x")
    media, point = whole.settled(1 * u.um, exponent=0, bins=4), [50, 0, 3] * au
    assert len(media) == 4
    assert float(sum(each.total_mass for each in media) / whole.total_mass) == pytest.approx(1, rel=1e-12)
    assert float(extinction(media, *point) / extinction([whole], *point)) == pytest.approx(1, rel=1e-4)


def test_the_surface_has_its_true_share_of_small_grains_and_the_grid_stays_small():
    """At four scale heights, which is where the starlight is stopped."""

    def mass_above(a):
        return a**-0.5 * np.sqrt(1 + a) * np.exp(-8 * (1 + a)) / (2 * (10 - 0.1**0.5))

    media = sp.Medium(flared(), GRAINS, mass=MASS).settled(1 * u.um)
    masses = np.array([float(m.total_mass * m.geometry.density(*[100, 0, 40] * au) / (MASS / au**3)) for m in media])
    masses /= flared().density(*[100, 0, 0] * au).value
    edge = media[2].mixture.sizes._limits[1] * 1e6
    assert edge < 0.4
    assert [masses[:3].sum(), masses.sum()] == pytest.approx([quad(mass_above, 0.1, a)[0] for a in (edge, 9)], rel=0.05)
    assert sp.MediumSystem(media).build_grid().cell_count < 60_000


def test_grains_settle_to_the_disks_own_midplane():
    def placed(disk):
        warp = g.Warped(disk, tilt=30 * deg, inner_radius=10 * au, outer_radius=90 * au)
        return g.Offset(g.Sum([warp, g.Rotated(disk, 50 * deg, axis="y")]), [1, 2, 3] * au)

    (medium,) = sp.Medium(placed(flared()), sp.dust.Spheres(GRAINS.material, 15 * u.um), mass=MASS).settled(1 * u.um)
    wanted = placed(g.Flattened(flared(), z=0.25))
    points = wanted.sample(50, seed=1).T
    np.testing.assert_allclose(medium.geometry.density(*points), wanted.density(*points), rtol=1e-9)


def test_what_cannot_settle_is_refused():
    with pytest.raises(sp.ModelError, match=r"sizes of their own.*mrn"):
        sp.Medium(flared(), sp.dust.mrn(), mass=MASS).settled(1 * u.um)
    hidden = g.SphereClip(
        g.Rotated(g.Flattened(g.Plummer(scale_radius=9 * au), z=0.1), 9 * deg, axis="x"), radius=9 * au
    )
    with pytest.raises(sp.ModelError, match="turn, move or warp it last"):
        sp.Medium(hidden, GRAINS, mass=MASS).settled(1 * u.um)
