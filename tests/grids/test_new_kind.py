"""A kind of grid that the package has never heard of, with nothing but the hooks that have no default."""

from dataclasses import dataclass

import astropy.units as u
import numpy as np
import pytest
from media_checks import GREY, assert_matches_samples, cuboids, cylinders, deg, octree, pc, shares, spheres, system

import skirtpol as sp
from skirtpol._core.grids.cuboidal import Cuboidal
from skirtpol._core.sampling.emitter import Coordinates
from skirtpol.grids.base import GridView

HALF = (10 * pc).to_value(u.m)


@dataclass(frozen=True, eq=False)
class Layers(sp.grids.DustGrid):
    count: int

    @property
    def cell_count(self):
        return self.count

    def _cell_bounds(self, cells):
        corners = np.linspace([-HALF, -HALF, -HALF], [-HALF, -HALF, HALF], self.count + 1)
        return corners[:-1][cells], corners[1:][cells] * [-1, -1, 1]

    def _core(self, *, simd=True):
        return Cuboidal([-HALF, HALF], [-HALF, HALF], np.linspace(-HALF, HALF, self.count + 1), simd=simd)


@pytest.mark.parametrize(
    "geometry",
    [
        sp.geometry.Offset(sp.geometry.Shell(inner_radius=2 * pc, outer_radius=6 * pc), [0, 1, 2] * pc),
        sp.geometry.Particles([[0, 0, 3], [1, 2, -4]] * pc, 4 * pc, 1),
        sp.geometry.Cube(np.arange(27.0).reshape(3, 3, 3), axes="xyz", pixel_size=5 * pc),
    ],
    ids=["density", "particles", "cube"],
)
def test_it_holds_every_kind_of_geometry(geometry):
    assert_matches_samples(system(geometry, Layers(12)))


def test_light_crosses_it_and_it_keeps_symmetries_and_can_be_drawn():
    slab = sp.geometry.Box([[-10, 10], [-10, 10], [-5, 5]] * pc)
    media = sp.MediumSystem([sp.Medium(slab, GREY, optical_depth=2, wavelength=1 * u.um)], Layers(8))
    star = sp.PointSource(sp.BlackBody(5000 * u.K), luminosity=1 * u.Lsun)
    eye = sp.PeelOffInstrument("a", inclination=60 * deg, distance=1 * u.kpc)
    seen = sp.Simulation(wavelengths=1 * u.um, sources=star, media=media, instruments=eye).run(500, progress=False)["a"]
    unveiled = star.specific_luminosity(1 * u.um) / (4 * np.pi * u.kpc**2)
    found = seen.sed.direct.I.to(unveiled.unit, u.spectral_density(1 * u.um))
    assert (found / unveiled).to_value(u.one) == pytest.approx(np.exp(-2), rel=1e-5)
    np.testing.assert_allclose(shares(media)[:, 0], [0, 0, 0.25, 0.25, 0.25, 0.25, 0, 0], atol=1e-6)
    assert len(media._gridded().flips) == 8
    assert media.plot_density().get_xlim() == pytest.approx((-10, 10))


def test_a_grid_tells_its_mesh():
    for grid, coordinates, second in [
        (cuboids(4), Coordinates.CARTESIAN, np.linspace(-HALF, HALF, 5)),
        (cylinders(cells=4), Coordinates.CYLINDRICAL, np.linspace(-HALF, HALF, 5)),
        (spheres(cells=4), Coordinates.SPHERICAL, np.linspace(0, np.pi, 5)),
        (system(sp.geometry.Box(octree().box), octree()).build_grid(), Coordinates.CARTESIAN, [-HALF, HALF]),
        (Layers(3), Coordinates.CARTESIAN, [-HALF, HALF]),
    ]:
        found, edges = GridView(grid).mesh()
        assert (found, len(edges)) == (coordinates, 3)
        np.testing.assert_allclose(edges[1], second)
