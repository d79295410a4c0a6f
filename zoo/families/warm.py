"""Round models whose dust emits. A third of them lie off centre, turned, and are given no grid."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import astropy.units as u
import numpy as np
from astropy import constants
from numpy.random import Generator
from scipy.spatial.transform import Rotation

import skirtpol as sp
from zoo import draws
from zoo.cache import remembered
from zoo.families.balls import VOID
from zoo.families.pairs import moved
from zoo.model import DISTANCE, GRID_ALLOWANCE, OPACITY, Cloud, Comparison, Model, Reading, Scene, Source
from zoo.truths import Truth, lamps
from zoo.truths.solids import Shell
from zoo.truths.warm import Grains, HeatedShell, glowing_ball, heated_shell, planck

JANSKYS = 1e26 / DISTANCE**2  # for a power per steradian of 1 W/Hz over the squared unit of length in m²
PEAK = 3670  # µm K, of λB_λ
CELLS = 120
CELL_ALLOWANCE = 0.005  # for one temperature in each of these cells
FAINTEST = 1e-3  # of the bare starlight, and for the dust's λL_λ of the luminosity: the truth ends about there


def _perhaps_moved(rng: Generator, scene: Scene, allowance: float) -> tuple[Scene, float, str]:
    """Also returns the allowance for its grid, and a word for it."""
    axis, angle, shift = draws.direction(rng), rng.uniform(0, np.pi), draws.one_of(rng, 0.3, 30) * draws.direction(rng)
    if rng.random() < 2 / 3:
        return scene, allowance, "centred"

    def place(geometry: sp.geometry.Geometry) -> sp.geometry.Geometry:
        return sp.geometry.Offset(sp.geometry.Rotated(geometry, angle * u.rad, axis=tuple(axis)), shift * scene.unit)

    turned = moved(scene, Rotation.from_rotvec(angle * axis).as_matrix(), shift)
    smooth = [replace(medium, geometry=place(medium.geometry)) for medium in scene.smooth]
    return replace(turned, smooth=smooth, place=place, grid=None), GRID_ALLOWANCE, "moved"


def glowing(rng: Generator) -> Model:
    """Up to three layers of given temperatures, perhaps around a cavity, and no source."""
    length, at, depth = draws.unit(rng), draws.wavelengths(rng), draws.depth(rng)
    cavity = draws.one_of(rng, 0.0, 0.0, draws.log_uniform(rng, 0.02, 0.9))
    radii = [cavity, *np.sort(rng.uniform(cavity, 1, draws.one_of(rng, 0, 1, 2))), 1.0]
    clouds = []
    for span, share in zip(pairwise(radii), rng.dirichlet(np.ones(len(radii) - 1)), strict=True):
        g, albedo = draws.one_of(rng, 0.0, rng.uniform(-0.5, 0.9)), 1 - draws.log_uniform(rng, 0.01, 0.95)
        dust = draws.henyey_greenstein(g, albedo, 100 * rng.uniform(0.3, 1, len(at)), at)
        density = share * depth / ((span[1] - span[0]) * dust.opacity)
        clouds.append(Cloud(Shell(*span), dust, density, temperature=rng.uniform(700, 1400)))
    views, grid = draws.views(rng), draws.grid(rng, "spherical", [cloud.solid for cloud in clouds], length)
    scene, allowance, where = _perhaps_moved(rng, Scene(length, at, clouds, [], views, grid), 0.0)

    def compare(result: sp.Result) -> Iterator[Comparison]:
        framed = {name: view for name, view in zip(result, views, strict=True) if view.field is not None}
        for w, metres in enumerate(at.to_value(u.m)):
            layers = [(cloud.solid.outer, cloud.dust.matter[w] * cloud.density) for cloud in clouds]
            glow = [0.0] * (cavity > 0) + [float(JANSKYS * planck(metres, cloud.temperature)) for cloud in clouds]
            layers = [(cavity, VOID)] * (cavity > 0) + layers
            direct, scattered, images = remembered(glowing_ball, layers, glow, list(framed.values()))
            for name, seen in result.items():
                for part, truth in ("direct", direct), ("scattered", scattered):
                    reading = scene.read(getattr(seen.sed.thermal, part), w)
                    yield Comparison(f"{part}[{w},{name}]", reading, truth, allowance=allowance)
            for name, image in zip(framed, images, strict=True):
                yield Comparison(f"image[{w},{name}]", scene.read(result[name], w), image, allowance=allowance)

    return Model(depth, f"{where}; " + "; ".join(cloud.dust.name for cloud in clouds), [scene], compare)


def _tabulated(kind: Grains, g: float) -> sp.dust.Mixture:
    metres = np.geomspace(1e-8, 0.1, 400)
    absorption, scattering = kind.at(metres)
    extinction = absorption + scattering
    return sp.dust.HenyeyGreenstein(
        wavelengths=metres * u.m, opacity=extinction * OPACITY, albedo=scattering / extinction, g=g
    )


def heated(rng: Generator) -> Model:
    """A star heats a shell of one or two kinds of grains. `depth` is that from the star at short wavelengths."""
    length, depth, cavity = draws.unit(rng), draws.depth(rng), draws.log_uniform(rng, 0.1, 0.7)
    exponent, kinds = draws.one_of(rng, 0.0, rng.uniform(0, 0.9), rng.uniform(1.1, 2.5)), []
    column = (cavity**exponent - cavity) / (1 - exponent)
    for share in rng.dirichlet(np.ones(draws.one_of(rng, 1, 1, 2))):
        extinction, albedo = share * depth / column, rng.uniform(0.05, 0.9)
        knee, slope = draws.log_uniform(rng, 0.3e-6, 100e-6), rng.uniform(0.5, 2)
        kinds.append(Grains(extinction * (1 - albedo), extinction * albedo, knee, slope))
    kelvins = draws.log_uniform(rng, 30, 150)  # of a black body at the outer wall
    flux = 16 * np.pi * constants.sigma_sb * (kelvins * u.K) ** 4
    g, star_temperature = rng.uniform(-0.2, 0.6), draws.log_uniform(rng, 3000, 15000)
    shell = HeatedShell(cavity, kinds, g, star_temperature, float(flux.value), exponent)
    star = Source(lamps.Point(np.zeros(3)), shell.star_temperature, (flux * length**2).to_value(u.Lsun))
    at = PEAK / kelvins * np.array([0.3, 1, 4]) * draws.log_uniform(rng, 0.7, 1.4) * u.um
    edges = cavity ** (1 - np.sin(np.linspace(0, np.pi / 2, CELLS + 1)) ** 2)
    grid = sp.grids.SphericalGrid(edges * length, [0, 180] * u.deg)
    shape = sp.geometry.Shell(inner_radius=cavity * length, outer_radius=1 * length, exponent=exponent)
    mass = (4 * np.pi * (cavity**exponent - cavity**3) / (3 - exponent) * length**2 / OPACITY).to(u.kg)
    media = [sp.Medium(shape, _tabulated(kind, g), mass=mass) for kind in kinds]
    scene = Scene(length, at, [], [star], [draws.view(rng, image=False)], grid, media, dust_emission=True)
    scene, allowance, where = _perhaps_moved(rng, scene, CELL_ALLOWANCE)

    def compare(result: sp.Result) -> Iterator[Comparison]:
        cells = np.array([0.1, 0.5, 0.9] * (scene.grid is not None)) * CELLS
        cells, metres = cells.astype(int), at.to_value(u.m)
        stellar, thermal, found = remembered(heated_shell, shell, metres, (edges[cells] + edges[cells + 1]) / 2)
        shares = 4 * np.pi * thermal.stokes[0] * constants.c.value / metres / shell.luminosity
        for w, share in enumerate(shares):
            for part, truth in ("stellar", stellar), ("thermal", thermal):
                reading = scene.read(getattr(result["0"].sed, part), w)
                exact = Truth(truth.stokes[:, w], truth.error[:, w]) * (JANSKYS / scene.bare(w))
                if (share if part == "thermal" else exact.stokes[0]) > FAINTEST:
                    yield Comparison(f"{part}[{w}]", reading, exact, allowance=allowance)
        for kind, place in np.ndindex(len(kinds), len(cells)):
            ours = (
                each[kind, cells[[place]]].value for each in (result.temperatures.values, result.temperatures.errors)
            )
            exact = Truth(found.stokes[:, kind, place], found.error[:, kind, place])
            yield Comparison(f"temperature[{kind},{cells[place]}]", Reading(*ours, np.False_), exact)

    grains = "; ".join(f"slope {kind.slope:.2g} beyond {kind.knee * 1e6:.2g} um" for kind in kinds)
    return Model(depth, f"{where}; exponent {exponent:.2g}; {grains}", [scene], compare)
