"""Layers that are so wide that no light reaches their rim, lit from outside or from within."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.random import Generator

import skirtpol as sp
from zoo import draws
from zoo.cache import remembered
from zoo.model import Cloud, Comparison, Model, Scene
from zoo.truths import lamps
from zoo.truths.layers import layers_light
from zoo.truths.solids import Box, Ring, Solid


def _slant(rng: Generator) -> float:
    return draws.one_of(rng, 1, -1) * draws.one_of(rng, 1.0, *rng.uniform(0.15, 1, 4))


def slab(rng: Generator, *, many: bool = False) -> Model:
    """Up to three layers between z = 0 and 1. `depth` is that across them all."""
    length, at, depth = draws.unit(rng), draws.wavelengths(rng, many), draws.depth(rng)
    depth = min(depth, depth / 30 + 1) if many else depth  # deep light is not shared
    kind = draws.one_of(rng, "cuboidal", "octree", "cylindrical")
    heights = np.union1d([0, 16], rng.integers(1, 16, draws.one_of(rng, 0, 0, 1, 2))) / 16
    depths = rng.uniform(0.2, 1, len(heights) - 1)
    depths *= depth / depths.sum()
    dusts = [draws.dust(rng, at) for _ in range(min(draws.one_of(rng, 1, 1, 2), len(depths)))]
    width = draws.log_uniform(rng, 1, 10) * np.clip(1e3 / depths.min(), 30, 1e4)
    solids: list[Solid] = [
        Ring(0.0, width, low, high)
        if kind == "cylindrical"
        else Box(np.array([-width, -width, low]), np.array([width, width, high]))
        for low, high in pairwise(heights)
    ]
    clouds = []
    for index, (solid, density) in enumerate(zip(solids, depths / np.diff(heights), strict=True)):
        dust = dusts[index % len(dusts)]
        clouds.append(Cloud(solid, dust, density / dust.opacity))

    # The light of an isotropic source would find the rim of a thin slab.
    is_beam, gap = depth < 0.3 or rng.random() < 0.5, 5e-5 * width
    height = draws.one_of(rng, 1 + gap, -gap, rng.uniform(0.02, 0.98))
    inside = 0 < height < 1
    place = np.array([*draws.one_of(rng, np.zeros(2), rng.uniform(-1, 1, 2)), height])
    lamp: lamps.Lamp = lamps.Point(place)
    if is_beam:
        cosine = _slant(rng) if inside else -np.sign(height) * abs(_slant(rng))
        lamp = lamps.Beam(place, cosine, rng.uniform(0, 2 * np.pi), 0.0, draws.stokes(rng))
    elif not inside:
        lamp = draws.one_of(rng, lamp, lamps.Star(place, gap / 2), lamps.Glow(Box(place - gap / 2, place + gap / 2)))
    views = [
        replace(draws.view(rng, image=False), inclination=np.arccos(_slant(rng))) for _ in range(rng.integers(1, 4))
    ]
    if kind == "octree":
        boxes = [solid for solid in solids if isinstance(solid, Box)]
        grid = draws.octree(boxes, boxes[0].lower, boxes[-1].upper, rng.integers(1, 6), length)
    else:
        grid = draws.grid(rng, kind, solids, length)
    scene = Scene(length, at, clouds, [draws.source(rng, lamp)], views, grid)

    def compare(result: sp.Result) -> Iterator[Comparison]:
        cuts = np.union1d(heights, np.clip(height, 0, 1))
        parts = [(clouds[np.searchsorted(heights, high) - 1], high - low) for low, high in pairwise(cuts)]
        below, beam = int(np.sum(cuts[1:] <= height)), lamp if is_beam else None
        for w in range(len(at)):
            layers = [cloud.dust.matter[w] * (cloud.density * thickness) for cloud, thickness in parts]
            for index, (direct, scattered) in enumerate(remembered(layers_light, layers, below, beam, views)):
                sed = result[str(index)].sed
                yield Comparison(f"direct[{w},{index}]", scene.read(sed.direct, w), direct)
                yield Comparison(f"scattered[{w},{index}]", scene.read(sed.scattered, w), scattered)

    where = "inside" if inside else "outside"
    return Model(depth, f"{where}; " + "; ".join(dust.name for dust in dusts), [scene], compare)
