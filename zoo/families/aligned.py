"""Grains that a magnetic field aligns."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from itertools import pairwise

import astropy.units as u
import numpy as np
from numpy.random import Generator

import skirtpol as sp
from zoo import draws
from zoo.families import pairs
from zoo.model import OPACITY, Cloud, Comparison, Dust, Model, Scene
from zoo.truths import Floats, dipoles, lamps
from zoo.truths.solids import Box, Ring, Solid

DENSITY = 3000.0  # kg/m³
SIZE = 0.004  # the size parameter of the dipoles, whose albedo is then below 1e-6


def _solid(index: complex) -> sp.dust.OpticalConstants:
    return sp.dust.OpticalConstants(n=index.real, k=index.imag, density=DENSITY * u.kg / u.m**3)


@cache
def _grains(name: str) -> sp.dust.Mixture:
    if name == "Milky Way":
        return sp.dust.milky_way()
    index, radius, ratio = {
        "oblate silicate": (1.7 + 0.03j, 0.2, 2),
        "prolate carbon": (2.5 + 1j, 0.1, 0.4),
        "small clear flakes": (1.7 + 0j, 0.05, 3),
        "clear needles": (1.5 + 0j, 0.3, 0.5),
    }[name]
    return sp.dust.Spheroids(_solid(index), radius * u.um, axis_ratio=ratio)


def _helix(x: Floats, y: Floats, z: Floats) -> tuple[Floats, Floats, float]:
    return -y, x, 0.5


def _field(rng: Generator, length: u.Unit) -> sp.fields.Field:
    return draws.one_of(
        rng,
        sp.fields.Uniform(tuple(draws.direction(rng))),
        sp.fields.Uniform("z"),
        sp.fields.Toroidal(),
        sp.fields.Radial(),
        sp.fields.Spiral(rng.uniform(-60, 60) * u.deg),
        sp.fields.Hourglass(0.5 * length),
        sp.fields.Function(_helix, unit=length),
    )


def _with_aligned_dust(rng: Generator, scene: Scene) -> tuple[Scene, str]:
    """The first cloud and about half of the others, with their optical depths up to 10 as they were."""
    names, clouds = [], list(scene.clouds)
    for index, cloud in enumerate(clouds):
        if index == 0 or rng.random() < 0.5:
            name = draws.one_of(
                rng, "Milky Way", "oblate silicate", "prolate carbon", "small clear flakes", "clear needles"
            )
            opacity = _grains(name).properties(scene.wavelengths).extinction.max().to_value(OPACITY)
            density = min(cloud.density * cloud.dust.opacity, 10 / cloud.solid.diameter) / opacity
            clouds[index] = Cloud(cloud.solid, Dust(name, _grains(name), []), density, _field(rng, scene.unit))
            names.append(f"{name} in {type(clouds[index].field).__name__}")
    return replace(scene, clouds=clouds), "; ".join(names)


def _layers(rng: Generator) -> Model:
    """Wide layers of dipoles, each with its own field: a beam that is scattered once, and a source behind or within."""
    length, at, depth = draws.unit(rng), draws.WAVELENGTHS[:1], draws.log_uniform(rng, 0.3, 4)
    heights = np.union1d([0, 8], rng.integers(1, 8, rng.integers(1, 5))) / 8
    kind, wavenumber, layers, clouds = draws.one_of(rng, "cuboidal", "cylindrical"), 2 * np.pi / at[0], [], []
    for low, high in pairwise(heights):
        index = complex(rng.uniform(1.3, 3), draws.log_uniform(rng, 0.1, 1))
        ratio, direction = draws.one_of(rng, 0.3, 0.5, 1.4, 2, 4), draws.direction(rng)
        poses = dipoles.polarizabilities(index, ratio, direction)
        layers.append(dipoles.Layer(low, high, 3 * depth / np.trace(poses[0]).imag, poses))
        solid: Solid = Box(np.array([-1e3, -1e3, low]), np.array([1e3, 1e3, high]))
        solid = solid if kind == "cuboidal" else Ring(0.0, 1e3, low, high)
        dust = Dust("dipoles", sp.dust.Spheroids(_solid(index), SIZE / wavenumber, axis_ratio=ratio), [])
        density = layers[-1].filling * DENSITY / wavenumber.to_value(1 / u.m)
        clouds.append(Cloud(solid, dust, density, sp.fields.Uniform(tuple(direction))))
    slants = rng.choice([-1, 1], 3) * rng.uniform(0.4, 1, 3)
    views = [replace(draws.view(rng, image=False), inclination=np.arccos(slant)) for slant in slants[1:]]
    start = np.array([0.3, 0.1, 0.5 - 0.6 * np.sign(slants[0])])
    beam = lamps.Beam(start, slants[0], rng.uniform(0, 2 * np.pi), 0.0, draws.stokes(rng))
    place = np.array([0.3, 0.1, rng.uniform(0.02, 0.98)])
    lamp = draws.one_of(rng, lamps.Point(place), lamps.Star(place, 1e-4), lamps.Glow(Box(place - 1e-4, place + 1e-4)))
    grid = draws.grid(rng, kind, [cloud.solid for cloud in clouds], length)
    scenes = [Scene(length, at, clouds, [draws.source(rng, each)], views, grid) for each in (beam, lamp)]

    def compare(lit: sp.Result, glowing: sp.Result) -> Iterator[Comparison]:
        for name, view in zip(lit, views, strict=True):
            axes = dipoles.axes_about(view.axes[0], view.axes[2])
            truth = dipoles.scattered_once(layers, SIZE, beam.stokes, dipoles.axes_about(*beam.frame), axes)
            yield Comparison(f"scattered[0,{name}]", scenes[0].read(lit[name].sed.scattered, 0), truth)
            truth = dipoles.direct_light(layers, place[2], axes)
            yield Comparison(f"direct[0,{name}]", scenes[1].read(glowing[name].sed.direct, 0), truth)

    return Model(depth, f"{len(layers)} layers of dipoles", scenes, compare)


def aligned(rng: Generator) -> Model:
    """Against the electric field's own solution, or the same model turned, or with beam and observer exchanged."""
    turned, reciprocal = (partial(pair, change=_with_aligned_dust) for pair in (pairs.turned, pairs.reciprocal))
    return draws.one_of(rng, _layers, turned, reciprocal)(rng)
