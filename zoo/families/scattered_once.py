"""Any solids and sources, with so little scattering that its first order is all. Absorption may be strong."""

from collections.abc import Iterator
from dataclasses import replace
from functools import reduce
from operator import add

import astropy.units as u
import numpy as np
from numpy.random import Generator
from scipy.spatial.transform import Rotation

import skirtpol as sp
from zoo import draws
from zoo.cache import remembered
from zoo.families.pairs import moved
from zoo.model import GRID_ALLOWANCE, Cloud, Comparison, Model, Scene
from zoo.truths.lamps import Glow
from zoo.truths.once import direct_flux, lit_pixels, scattered_flux, scattered_image

JUDGED_PIXELS = 32  # of each image


def once(rng: Generator, *, on_any_grid: bool = False, many: bool = False) -> Model:
    length, at, kind = draws.unit(rng), draws.wavelengths(rng, many), draws.grid_kind(rng)
    solids = draws.solids(rng, kind)
    if on_any_grid and rng.random() < 0.5:
        solids = [solids[0], draws.solids(rng, draws.grid_kind(rng))[0]]
    dusts = [draws.dust(rng, at) for _ in range(draws.one_of(rng, 1, 1, 2))]
    absorption = draws.one_of(rng, 0.0, draws.log_uniform(rng, 0.3, 40), draws.log_uniform(rng, 3, 40))
    # The second order must be faint even in the deepest shadow of the first.
    thin = draws.log_uniform(rng, 1e-6, 2e-5) * np.exp(-absorption)
    clouds = draws.clouds(rng, solids, dusts, thin)
    soot = draws.henyey_greenstein(0.0, 0.0, np.ones(len(at)), at)
    dark = [Cloud(cloud.solid, soot, cloud.density * cloud.dust.opacity * absorption / thin) for cloud in clouds]
    sources, views, grid = draws.sources(rng, solids), draws.views(rng), None
    if not on_any_grid:
        grid = draws.grid(rng, kind, solids, length)
    scene = Scene(length, at, clouds + dark * (absorption > 0), sources, views, grid)

    def compare(result: sp.Result) -> Iterator[Comparison]:
        for w in range(len(at)):
            bodies = []
            for cloud, absorber in zip(clouds, dark, strict=True):
                matter = cloud.dust.matter[w] * cloud.density
                bodies.append((cloud.solid, replace(matter, extinction=matter.extinction + absorber.density)))
            lamps = list(zip([source.lamp for source in sources], scene.shares(w), strict=True))
            for index, view in enumerate(views):
                seen, label = result[str(index)], f"[{w},{index}]"
                for name, truth in ("direct", direct_flux), ("scattered", scattered_flux):
                    total = reduce(add, (remembered(truth, bodies, lamp, view) * share for lamp, share in lamps))
                    yield Comparison(name + label, scene.read(getattr(seen.sed, name), w), total)
                if view.field is not None and w == index % len(at):
                    pixels = remembered(lit_pixels, bodies, lamps[0][0], view, JUDGED_PIXELS)
                    images = (remembered(scattered_image, bodies, lamp, view, pixels) * share for lamp, share in lamps)
                    image = reduce(add, images)
                    yield Comparison("image" + label, scene.read(seen.scattered, w), image)

    return Model(absorption + thin, "; ".join(dust.name for dust in dusts), [scene], compare)


def automatic(rng: Generator) -> Model:
    """Such a model, perhaps of solids that no one grid holds exactly, turned and moved at random and given no grid."""
    model, axis, angle = once(rng, on_any_grid=True), draws.direction(rng), rng.uniform(0, np.pi)
    (scene,), shift = model.scenes, draws.one_of(rng, 0, 0.3, 30) * draws.direction(rng)

    def place(geometry: sp.geometry.Geometry) -> sp.geometry.Geometry:
        return sp.geometry.Offset(sp.geometry.Rotated(geometry, angle * u.rad, axis=tuple(axis)), shift * scene.unit)

    glows = [source for source in scene.sources if isinstance(source.lamp, Glow)]
    others = replace(
        scene, clouds=[], sources=[source for source in scene.sources if not isinstance(source.lamp, Glow)]
    )
    others = moved(others, Rotation.from_rotvec(angle * axis).as_matrix(), shift)
    placed = replace(others, clouds=scene.clouds, sources=[*glows, *others.sources], place=place)

    def compare(result: sp.Result) -> Iterator[Comparison]:
        return (replace(each, allowance=GRID_ALLOWANCE) for each in model.compare(result))

    return replace(model, scenes=[placed], compare=compare)
