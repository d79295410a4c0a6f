"""Spherical models."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from numpy.random import Generator

import skirtpol as sp
from zoo import draws
from zoo.cache import remembered
from zoo.model import Cloud, Comparison, Model, Reading, Scene
from zoo.truths import Floats, Truth, lamps
from zoo.truths.ball import Emitter, ball_light
from zoo.truths.optics import Matter, View, cross, henyey_greenstein
from zoo.truths.solids import Shell

VOID = Matter(0.0, 0.0, henyey_greenstein(0))
OBSERVERS = 8  # around a source that is off centre
COSINES, WEIGHTS = np.polynomial.legendre.leggauss(OBSERVERS)


def _around(rng: Generator, axis: Floats) -> list[View]:
    """Observers whose mean is the mean over the sky, for light that is smooth and symmetric about the axis."""
    views = []
    for cosine in COSINES:
        across = cross(axis, draws.direction(rng))
        x, y, z = cosine * axis + np.sqrt(1 - cosine**2) * across / np.linalg.norm(across)
        views.append(View(np.arccos(z), np.arctan2(y, x)))
    return views


def _sky_mean(readings: Sequence[Reading]) -> Reading:
    """The errors of one run's observers may be wholly correlated, so they add up."""
    mean, error = (WEIGHTS / 2 @ [getattr(each, name)[:1] for each in readings] for name in ("stokes", "error"))
    return Reading(mean, error, np.any([each.flagged for each in readings]))


def ball(rng: Generator, *, many: bool = False) -> Model:
    """Up to three layers, perhaps around a cavity. `depth` is that from the centre."""
    length, at, depth = draws.unit(rng), draws.wavelengths(rng, many), draws.depth(rng)
    depth = min(depth, depth / 30 + 1) if many else depth  # deep light is not shared
    cavity = draws.one_of(rng, 0.0, 0.0, draws.log_uniform(rng, 0.02, 0.9))
    radii = [cavity, *np.sort(rng.uniform(cavity, 1, draws.one_of(rng, 0, 0, 1, 2))), 1.0]
    dusts = [draws.dust(rng, at, polarizing=False) for _ in range(min(draws.one_of(rng, 1, 1, 2), len(radii) - 1))]
    clouds = []
    for index, (span, share) in enumerate(zip(pairwise(radii), rng.dirichlet(np.ones(len(radii) - 1)), strict=True)):
        dust = dusts[index % len(dusts)]
        clouds.append(Cloud(Shell(*span), dust, share * depth / ((span[1] - span[0]) * dust.opacity)))

    size, axis, views = rng.uniform(0.02, 0.95), draws.direction(rng), draws.views(rng)
    kind = draws.one_of(rng, "point", "point", "point", "star", "glow", "off centre")
    lamp: lamps.Lamp = lamps.Point(np.zeros(3))
    emitter = Emitter()
    if kind == "star":
        lamp, emitter = lamps.Star(np.zeros(3), size / 2), Emitter(size / 2, size / 2, star=True)
    elif kind == "glow":
        inner = draws.one_of(rng, 0.0, size * rng.uniform(0.2, 0.9))
        lamp, emitter = lamps.Glow(Shell(inner, size)), Emitter(inner, size)
    elif kind == "off centre":
        # Few observers suffice while nothing casts a shadow, and no side is very much brighter than the other.
        offset = min(0.6 * size * (cavity or radii[1]), 2 / max(cloud.density * cloud.dust.opacity for cloud in clouds))
        lamp, emitter, views = lamps.Point(offset * axis), Emitter(offset, offset), _around(rng, axis)
    grid = draws.one_of(rng, None, draws.grid(rng, "spherical", [cloud.solid for cloud in clouds], length))
    scene = Scene(length, at, clouds, [draws.source(rng, lamp)], views, grid)

    def compare(result: sp.Result) -> Iterator[Comparison]:
        framed = {name: view for name, view in zip(result, views, strict=True) if view.field is not None}
        for w in range(len(at)):
            layers = [(cloud.solid.outer, cloud.dust.matter[w] * cloud.density) for cloud in clouds]
            layers = [(cavity, VOID)] * (cavity > 0) + layers
            direct, scattered, images = remembered(ball_light, layers, emitter, list(framed.values()))
            for part, truth in ("direct", direct), ("scattered", scattered):
                readings = [scene.read(getattr(seen.sed, part), w) for seen in result.values()]
                for index, reading in enumerate([_sky_mean(readings)] if kind == "off centre" else readings):
                    yield Comparison(f"{part}[{w},{index}]", reading, truth)
            for name, image in zip(framed, images, strict=True):
                reading = scene.read(result[name].scattered, w)
                yield Comparison(f"image[{w},{name}]", reading, image)

    return Model(depth, f"{kind}; " + "; ".join(dust.name for dust in dusts), [scene], compare)


def conserving(rng: Generator) -> Model:
    """Without absorption, a spherical model sends its whole flux, unpolarized, to every observer."""
    length, at, depth = draws.unit(rng), draws.wavelengths(rng), draws.depth(rng, 0.3)
    dust, inner = draws.dust(rng, at, absorbing=False), draws.log_uniform(rng, 1e-3, 0.5)
    shapes = sp.geometry
    shape = draws.one_of(
        rng,
        shapes.Shell(inner_radius=inner * length, outer_radius=1 * length, exponent=rng.uniform(-1, 2.5)),
        shapes.SphereClip(shapes.Plummer(scale_radius=rng.uniform(0.1, 0.5) * length), radius=1 * length),
    )
    thickest = at[np.argmax([matter.extinction for matter in dust.matter])]
    medium = sp.Medium(shape, dust.mixture, optical_depth=2 * depth, wavelength=thickest)
    centre, size = np.zeros(3), rng.uniform(0.01, 0.9)
    lamp = draws.one_of(rng, lamps.Point(centre), lamps.Star(centre, size), lamps.Glow(Shell(0.0, size)))
    scene = Scene(length, at, [], [draws.source(rng, lamp)], draws.views(rng), None, [medium])

    def compare(result: sp.Result) -> Iterator[Comparison]:
        for w in range(len(at)):
            for name, seen in result.items():
                yield Comparison(f"total[{w},{name}]", scene.read(seen.sed, w), Truth(np.eye(4)[0], np.zeros(4)))

    return Model(depth, f"{type(shape).__name__}; {dust.name}", [scene], compare)
