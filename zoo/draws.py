"""Random parts of models. Everything lies within about one unit of length from the origin."""

from collections.abc import Sequence
from functools import cache
from itertools import product
from typing import TypeVar

import astropy.units as u
import numpy as np
from numpy.random import Generator

import skirtpol as sp
from zoo.model import OPACITY, Cloud, Dust, Source
from zoo.truths import Floats, lamps, optics
from zoo.truths.optics import Matter, View, meridian
from zoo.truths.solids import Box, Ring, Shell, Solid

T = TypeVar("T")

WAVELENGTHS = [0.55, 0.9, 1.6] * u.um
LATTICE = 6  # boxes in an octree have their walls on those of this level


def one_of(rng: Generator, *options: T) -> T:
    return options[rng.integers(len(options))]


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def unit(rng: Generator) -> u.Unit:
    return one_of(rng, u.km, u.au, u.pc, u.kpc)


def wavelengths(rng: Generator, many: bool = False) -> u.Quantity:
    """`many` are enough to share their packets."""
    if many:
        return np.geomspace(WAVELENGTHS[0], WAVELENGTHS[-1], one_of(rng, 3, 4, 9))
    return WAVELENGTHS[np.sort(rng.permutation(3)[: one_of(rng, 1, 1, 1, 1, 2, 3)])]


def depth(rng: Generator, least: float = 1e-6) -> float:
    """Two in five are above 10."""
    ranges = [(least, 0.3), (0.3, 10), (0.3, 10), (10, 300), (10, 300)]
    return log_uniform(rng, *one_of(rng, *ranges[least >= 0.3 :]))


@cache
def _grains(name: str) -> sp.dust.Mixture:
    silicate, ice = sp.dust.material("silicate"), sp.dust.OpticalConstants(n=1.31, k=0, density=0.92 * u.g / u.cm**3)
    return {
        "MRN": sp.dust.mrn,
        "silicate to 5 um": lambda: sp.dust.Spheres(silicate, sp.dust.PowerLaw(0.01 * u.um, 5 * u.um)),
        "silicate to 1 mm": lambda: sp.dust.Spheres(silicate, sp.dust.PowerLaw(1 * u.um, 1 * u.mm)),
        "clear ice": lambda: sp.dust.Spheres(ice, sp.dust.PowerLaw(0.1 * u.um, 2 * u.um)),
    }[name]()


def _mie(name: str, at: u.Quantity) -> Dust:
    """The grains' opacities and matrix are the model's input, so they are read from skirtpol."""
    mixture, matter = _grains(name), []
    for wavelength in at:
        found = mixture.properties(wavelength)
        scattering = float((found.scattering * (1 - found.unscattered_fraction)).to_value(OPACITY))
        matrix = mixture.mueller_matrix(wavelength, optics.ANGLES * u.rad).T
        matter.append(Matter(float(found.absorption.to_value(OPACITY)) + scattering, scattering, matrix))
    return Dust(name, mixture, matter)


def henyey_greenstein(g: float, albedo: float, opacities: Floats, at: u.Quantity) -> Dust:
    table = dict(opacity=opacities * OPACITY, wavelengths=at) if len(at) > 1 else dict(opacity=opacities[0] * OPACITY)
    matter = [Matter(opacity, albedo * opacity, optics.henyey_greenstein(g)) for opacity in opacities]
    return Dust(f"g={g:.3g} albedo={albedo:.4g}", sp.dust.HenyeyGreenstein(g=g, albedo=albedo, **table), matter)


def _rayleigh(albedo: float, at: u.Quantity) -> Dust:
    angles = np.linspace(0, np.pi, 181)
    mixture = sp.dust.TabulatedMixture(
        angles=angles * u.rad, matrix=optics.rayleigh(angles).T, opacity=1 * OPACITY, albedo=albedo
    )
    return Dust(f"Rayleigh albedo={albedo:.4g}", mixture, [Matter(1.0, albedo, optics.rayleigh())] * len(at))


def dust(rng: Generator, at: u.Quantity, *, absorbing: bool = True, polarizing: bool = True) -> Dust:
    albedo = one_of(rng, log_uniform(rng, 0.01, 0.3), *rng.uniform(0.3, 0.9, 2), 1 - log_uniform(rng, 1e-4, 0.1), 1.0)
    albedo = albedo if absorbing else 1.0
    kind = one_of(rng, "HG", "HG", "HG", "Rayleigh", "Mie", "Mie")
    if kind == "HG":
        g = one_of(rng, 0.0, rng.uniform(-0.6, 0), rng.uniform(0, 0.9), 1 - log_uniform(rng, 0.01, 0.1), 0.99)
        return henyey_greenstein(g, albedo, 100 * rng.uniform(0.3, 1, len(at)), at)
    if kind == "Rayleigh":
        found = _rayleigh(albedo, at)
    else:
        names = "MRN", "silicate to 5 um", "silicate to 1 mm", "silicate to 1 mm", "clear ice"
        found = _mie(one_of(rng, *names) if absorbing else "clear ice", at)
    if polarizing:
        return found
    matter = [Matter(m.extinction, m.scattering, m.matrix * np.eye(6)[:, :1]) for m in found.matter]
    return Dust(f"unpolarized {found.name}", found.mixture.unpolarized(), matter)


def direction(rng: Generator) -> Floats:
    return meridian(rng.uniform(-1, 1), rng.uniform(0, 2 * np.pi))[0]


def view(rng: Generator, *, image: bool = True) -> View:
    """Often along an axis. The frame holds the model, or most of it."""
    inclination = one_of(rng, *np.arccos(rng.uniform(-1, 1, 4)), 0.0, np.pi / 2)
    azimuth, roll = (one_of(rng, 0.0, rng.uniform(0, 2 * np.pi)) for _ in range(2))
    if not image:
        return View(inclination, azimuth, roll)
    columns = round(log_uniform(rng, 3, 100))
    pixels = columns, one_of(rng, columns, max(round(columns * rng.uniform(0.5, 1)), 1))
    center = one_of(rng, (0.0, 0.0), tuple(rng.uniform(-0.2, 0.2, 2)))
    return View(inclination, azimuth, roll, (rng.uniform(2, 3), rng.uniform(2, 3)), pixels, center)


def views(rng: Generator) -> list[View]:
    return [view(rng, image=index == 0 or rng.random() < 0.3) for index in range(one_of(rng, 1, 1, 2, 3))]


def stokes(rng: Generator) -> Floats:
    return np.array([1, *(one_of(rng, 0, 1, rng.random()) * direction(rng))])


def beam_at(rng: Generator, target: Floats) -> lamps.Beam:
    cosine, azimuth = one_of(rng, *rng.uniform(-1, 1, 3), -1.0), rng.uniform(0, 2 * np.pi)
    start = target - one_of(rng, 3, 3, 1e-3) * meridian(cosine, azimuth)[0]
    return lamps.Beam(start, cosine, azimuth, log_uniform(rng, 0.05, 1), stokes(rng))


def source(rng: Generator, lamp: lamps.Lamp) -> Source:
    return Source(lamp, log_uniform(rng, 3000, 20000), log_uniform(rng, 0.1, 10))


def sources(rng: Generator, solids: Sequence[Solid]) -> list[Source]:
    """One or two of any kind: at the centre, in the dust, anywhere near it, or outside."""
    found = []
    for _ in range(one_of(rng, 1, 1, 1, 2)):
        in_dust = one_of(rng, *solids).sample(rng.uniform(0.1, 0.9, (3, 1)))[:, 0]
        place = one_of(rng, np.zeros(3), in_dust, rng.uniform(-0.7, 0.7, 3), log_uniform(rng, 2, 30) * direction(rng))
        size = rng.uniform(0.02, 0.5, 3)
        glow = lamps.Glow(one_of(rng, Box(place - size, place + size), Shell(0, size[0]), one_of(rng, *solids)))
        point, star = lamps.Point(place), lamps.Star(place, log_uniform(rng, 1e-3, 0.2))
        found.append(source(rng, one_of(rng, point, point, star, glow, beam_at(rng, in_dust))))
    return found


def _span(rng: Generator, low: float, high: float, thin: bool = False) -> tuple[float, float]:
    width = (high - low) * (log_uniform(rng, 1e-3, 0.03) if thin else rng.uniform(0.15, 0.9))
    start = rng.uniform(low, high - width)
    return start, start + width


def solids(rng: Generator, kind: str) -> list[Solid]:
    """Bodies, clumps and thin sheets, which may overlap, and which a grid of this kind holds exactly."""
    found: list[Solid] = []
    for _ in range(one_of(rng, 1, 2, 2, 3, 4)):
        thin, whole = rng.random() < 0.3, rng.random() < 0.3
        if kind == "spherical":
            opening = one_of(rng, 1.0, rng.uniform(0.1, 0.8), log_uniform(rng, 3e-3, 0.1))
            found.append(Shell(*((0.0, 1.0) if whole else _span(rng, 0, 1, thin and opening > 0.1)), opening))
        elif kind == "cylindrical":
            bottom, top = _span(rng, -0.7, 0.7, thin)
            heights = one_of(rng, (bottom, top), ((bottom - top) / 2, (top - bottom) / 2))
            found.append(Ring(*((0.0, 1.0) if whole else _span(rng, 0, 1)), *heights))
        else:
            lower, upper = np.transpose([_span(rng, -1, 1, flat) for flat in rng.permutation([thin, False, False])])
            if whole:
                lower, upper = (lower - upper) / 2, (upper - lower) / 2
            if kind == "octree":
                step = 2 / 2 ** (LATTICE if thin else LATTICE - 2)
                lower, upper = np.floor(lower / step) * step, np.ceil(upper / step) * step
            found.append(Box(lower, upper))
    return found


def edges(rng: Generator, walls: Sequence[float], most: int) -> Floats:
    """The walls alone, which makes thick cells, or with up to `most` even cells laid over them."""
    walls = np.unique(walls)
    even = np.linspace(walls[0], walls[-1], round(log_uniform(rng, 1, most)) + 1)
    return np.union1d(walls, even[abs(even[:, None] - walls).min(axis=1) > 1e-6 * np.ptp(walls)])


def octree(boxes: Sequence[Box], lower: Floats, upper: Floats, least: int, length: u.Unit) -> sp.grids.Octree:
    """Split down to the level `least`, and wherever a wall of a box cuts a cell."""
    corners, size, splits = lower[None], upper - lower, []
    while len(corners):
        split, slack = np.full(len(corners), len(splits) < least), 1e-6 * size
        for box in boxes:
            touches = ((corners + size > box.lower + slack) & (corners < box.upper - slack)).all(axis=1)
            within = ((corners > box.lower - slack) & (corners + size < box.upper + slack)).all(axis=1)
            split |= touches & ~within
        splits.append(split)
        size = size / 2
        corners = (corners[split, None] + size * list(product((0, 1), repeat=3))).reshape(-1, 3)
    return sp.grids.Octree(lower * length, upper * length, splits[:-1] or splits)


def grid(rng: Generator, kind: str, held: Sequence[Solid], length: u.Unit) -> sp.grids.DustGrid:
    """A grid with a wall on every wall of the solids."""
    boxes = [solid for solid in held if isinstance(solid, Box)]
    if kind == "octree":
        return octree(boxes, -np.ones(3), np.ones(3), rng.integers(1, 6), length)
    if kind == "cuboidal":
        walls = np.concatenate([[box.lower, box.upper] for box in boxes]).T
        return sp.grids.CuboidalGrid(*(edges(rng, axis, 40) * length for axis in walls))
    azimuths = one_of(rng, None, None, np.linspace(0, 360, rng.integers(3, 14)) * u.deg)
    radii = edges(rng, [r for solid in held if not isinstance(solid, Box) for r in (solid.inner, solid.outer)], 100)
    if kind == "cylindrical":
        heights = [z for solid in held if isinstance(solid, Ring) for z in (solid.bottom, solid.top)]
        return sp.grids.CylindricalGrid(radii * length, edges(rng, heights, 40) * length, azimuths)
    cosines = [side * solid.opening for solid in held if isinstance(solid, Shell) for side in (-1, 1)]
    return sp.grids.SphericalGrid(radii * length, edges(rng, np.arccos([-1, 1, *cosines]), 30) * u.rad, azimuths)


def grid_kind(rng: Generator) -> str:
    return one_of(rng, "cuboidal", "octree", "cylindrical", "spherical")


def clouds(rng: Generator, held: Sequence[Solid], kinds: Sequence[Dust], total: float) -> list[Cloud]:
    """Their optical depths along their longest chords add up to `total`."""
    shares = np.exp(rng.uniform(0, 3, len(held)))
    chosen = [kinds[index % len(kinds)] for index in range(len(held))]
    return [
        Cloud(solid, kind, total * share / (solid.diameter * kind.opacity))
        for solid, kind, share in zip(held, chosen, shares / shares.sum(), strict=True)
    ]
