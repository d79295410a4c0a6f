"""Transparent rings, warped disks with gaps, envelopes and sums of them: thin or thick, turned, off centre, no grid."""

from collections.abc import Iterator
from dataclasses import replace

import astropy.units as u
import numpy as np
from numpy.random import Generator
from scipy.spatial.transform import Rotation

import skirtpol as sp
from zoo import draws
from zoo.cache import remembered
from zoo.model import GRID_ALLOWANCE, OPACITY, Comparison, Model, Scene
from zoo.truths.lamps import Point
from zoo.truths.shapes import Disk, Infall, Orbits, Placed, Shape, transparent_light

CROSS_SECTION = 1e-9  # of all the dust, in the square of the model's unit


def shaped(rng: Generator) -> Model:
    length, at = draws.unit(rng), draws.wavelengths(rng)[:1]
    dust, view = draws.dust(rng, at), replace(draws.view(rng), pixels=(15, 15))
    shares, star = rng.dirichlet([3] * draws.one_of(rng, 1, 1, 2)), draws.one_of(rng, 0, 0.2) * draws.direction(rng)
    shapes: list[Placed] = []
    terms: list[sp.geometry.Geometry] = []
    for share in shares:
        shape, axis, angle = _shape(rng), draws.direction(rng), draws.one_of(rng, 0, rng.uniform(0, np.pi))
        shift = star + draws.one_of(rng, 0, 0.02) * draws.direction(rng)
        shapes.append((shape, share, Rotation.from_rotvec(angle * axis).as_matrix(), shift))
        turned = sp.geometry.Rotated(_geometry(shape, length), angle * u.rad, axis=tuple(axis))
        terms.append(sp.geometry.Offset(turned, shift * length))
    amount = CROSS_SECTION / dust.opacity
    medium = sp.Medium(sp.geometry.Sum(terms, weights=list(shares)), dust.mixture, mass=amount * length**2 / OPACITY)
    scene = Scene(length, at, [], [draws.source(rng, Point(star))], [view], None, smooth=[medium])

    def compare(result: sp.Result) -> Iterator[Comparison]:
        flux, image = remembered(transparent_light, shapes, dust.matter[0] * amount, star, view)
        yield Comparison(
            "scattered", scene.read(result["0"].sed.scattered, 0), flux, noisy=True, allowance=GRID_ALLOWANCE
        )
        pixels = scene.read(result["0"].scattered, 0)
        pixels = replace(pixels, flagged=pixels.flagged | np.isnan(image.stokes[0]))
        yield Comparison("image", pixels, image, noisy=True, allowance=GRID_ALLOWANCE)

    names = "+".join(type(shape).__name__ for shape, *_ in shapes)
    return Model(CROSS_SECTION, f"{names} {dust.name}", [scene], compare)


def _shape(rng: Generator) -> Shape:
    aspect, radius = draws.log_uniform(rng, 0.005, 0.15), rng.uniform(0.3, 0.7)
    width, eccentricity = radius * draws.log_uniform(rng, 0.01, 0.12), draws.one_of(rng, 0, *rng.uniform(0, 0.6, 2))
    ring = Orbits(radius, width, aspect * radius, eccentricity, rng.uniform(0, 2 * np.pi))
    warp = *np.sort(rng.uniform(0.1, 0.9, 2)), draws.one_of(rng, 0, *rng.uniform(0, 1, 2)), draws.one_of(rng, 0, 1.5)
    disk = Disk(0.1, rng.uniform(0.1, 0.3), aspect, (radius, width, draws.one_of(rng, 0, 0.7, 1)), warp)
    options: list[Shape] = [ring, ring, disk, disk, Infall(0.1, radius, draws.one_of(rng, 0, rng.uniform(0.1, 1)))]
    return draws.one_of(rng, *options)


def _geometry(shape: Shape, unit: u.Unit) -> sp.geometry.Geometry:
    g = sp.geometry
    if isinstance(shape, Orbits):
        sizes = dict(radius=shape.radius * unit, width=shape.width * unit, scale_height=shape.height * unit)
        return g.Ring(**sizes, eccentricity=shape.eccentricity, periapsis=shape.periapsis * u.rad)
    if isinstance(shape, Infall):
        radii = dict(
            inner_radius=shape.inner * unit, centrifugal_radius=shape.centrifugal * unit, outer_radius=1 * unit
        )
        return g.UlrichEnvelope(**radii, cavity_angle=shape.cavity * u.rad, cavity_exponent=1)
    (middle, width, depth), (start, end, tilt, twist) = shape.gap, shape.warp
    radii = dict(inner_radius=shape.inner * unit, taper_radius=shape.taper * unit, reference_radius=1 * unit)
    disk = g.TaperedDisk(**radii, scale_height=shape.aspect * unit, flaring=1)
    gapped = g.Gapped(disk, radius=middle * unit, width=width * unit, depth=depth)
    return g.Warped(gapped, inner_radius=start * unit, outer_radius=end * unit, tilt=tilt * u.rad, twist=twist * u.rad)
