"""The chosen grid holds sums, warps, cones and clumps. The zoo has the images of transparent ones."""

import math

import astropy.units as u
import numpy as np
import pytest
from disk_models import au, deg, flared, model, setting

import skirtpol as sp
from skirtpol import geometry as g
from skirtpol.resolution.rays import GridRays
from skirtpol.resolution.samples import draw_samples

AU = au.to(u.m)
RING = g.Ring(radius=80 * au, width=2 * au, scale_height=1 * au)
CONE = g.Cone(inner_radius=10 * au, outer_radius=150 * au, opening_angle=42 * deg, inner_angle=38 * deg, bipolar=False)
TORUS = g.Torus(inner_radius=20 * au, outer_radius=140 * au, opening_angle=30 * deg)
OPAQUE = {
    "warp": (g.Warped(flared(5), tilt=25 * deg, inner_radius=20 * au, outer_radius=90 * au), 60),
    "cone": (g.Offset(g.Rotated(CONE, 20 * deg, axis="x"), [0, 0, -0.1] * au), 20),
    "clumps": (g.Clumpy(TORUS, fraction=0.6, count=300, radius=15 * au), 80),
    "sum": (g.Rotated(g.Sum([RING, g.Gapped(flared(5), radius=30 * au, width=3 * au)]), 30 * deg, axis="x"), 59.5),
}


@pytest.mark.parametrize("name", OPAQUE)
def test_the_grid_has_the_mass_and_the_column_to_the_star(name):
    geometry, inclination = OPAQUE[name]
    direction = np.array([0, math.sin(math.radians(inclination)), math.cos(math.radians(inclination))])
    column = geometry._density(*np.outer(direction, (np.arange(20_000) + 0.5) * 0.01 * AU)).sum() * 0.01 * AU
    mass = (2 / (500 * column) * u.kg).to_value(u.Msun)  # for an optical depth of 2
    chosen = setting(model(geometry, inclination, masses=[mass], azimuth=90 * deg, pixels=15))
    gridded, lighting = chosen.gridded(1), chosen.lighting
    depth = GridRays(lighting, gridded).cast(lighting.colours[0], np.zeros((1, 3)), direction[None].copy()).depths[0]
    assert math.exp(2 - depth) == pytest.approx(1, abs=0.02)
    assert gridded.grid_mass[0] / gridded.model_mass[0] == pytest.approx(1, abs=0.003)


def test_a_tiny_term_of_a_sum_keeps_its_mass():
    inner = g.Ring(radius=0.1 * au, width=0.002 * au, scale_height=0.001 * au)
    media = sp.MediumSystem([sp.Medium(g.Sum([RING, inner], weights=[1, 1e-9]), sp.dust.mrn(), mass=1 * u.kg)])
    near = np.linalg.norm(media.cell_centers(), axis=1) < 0.2 * au
    assert (media.density()[:, 0] * media.cell_volumes())[near].sum().to_value(u.kg) == pytest.approx(1e-9, rel=1e-3)


def test_the_image_counts_however_transparent_the_medium_is():
    def weight(mass):
        samples = draw_samples(setting(model(g.Flattened(RING, y=0.8), masses=[mass])).lighting, 512, 1)
        return samples.weights[samples.pixels > 0].sum()

    assert weight(1e-16) == pytest.approx(weight(1e-11), rel=0.05)
    assert weight(1e-16) > 1
