"""Clipping a recipe, and finding how much of its mass that leaves."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from skirtpol._checks import Floats
from skirtpol._core.emitter import Base, Coordinates, PositionSampler
from skirtpol.geometry.regions import Cuboid, Cylinder, Region, Sphere
from skirtpol.geometry.sampling import Affine, Clip, Elements, Recipe, Separable, Spiral, Step

CELLS = 40  # along each of the sampler's three numbers
BOUNDARY_DRAWS = 2**20
CHUNK = 2**16


def clipped(recipe: Recipe, clip: Clip) -> tuple[Recipe, float]:
    """The recipe with the clip, and the fraction of its mass that is left. If that is zero, the recipe is unusable."""
    earlier = recipe.kept
    if isinstance(recipe.base, Elements):
        recipe, share = _without_removed_elements(recipe.then(clip), recipe.base)
    else:
        limits = _coordinate_limits(recipe.base, recipe.steps, clip)
        recipe, share = _restricted(recipe, recipe.base, limits) if limits else (recipe.then(clip), 1.0)
        if share and any(isinstance(step, Clip) for step in recipe.steps):
            recipe = replace(recipe, kept=_surviving_fraction(recipe))
    return recipe, share * recipe.kept / earlier


def _coordinate_limits(base: Separable, steps: tuple[Step, ...], clip: Clip) -> list[tuple[float, float]]:
    """The ranges of the base's leading coordinates that the clip keeps, if it comes down to that."""
    region: Region | None = clip.region
    for step in reversed(steps):
        if region is not None and isinstance(step, Affine):
            region = region.before(step.matrix, step.shift)
        elif isinstance(step, Spiral) and not _is_centred(region):
            return []
    if isinstance(region, Cuboid):
        return list(region.box) if clip.keep_inside and base.coordinates == Coordinates.CARTESIAN else []
    matching = Coordinates.SPHERICAL if isinstance(region, Sphere) else Coordinates.CYLINDRICAL
    if region is None or not _is_centred(region) or base.coordinates != matching:
        return []
    return [(0, region.radius) if clip.keep_inside else (region.radius, math.inf)]


def _is_centred(region: Region | None) -> bool:
    return isinstance(region, Cylinder) or (isinstance(region, Sphere) and not region.centre.any())


def _restricted(recipe: Recipe, base: Separable, limits: list[tuple[float, float]]) -> tuple[Recipe, float]:
    tables, share = list(base.tables), 1.0
    for axis, (lower, upper) in enumerate(limits):
        tables[axis], fraction = tables[axis].restricted(lower, upper)
        share *= fraction
    return replace(recipe, base=replace(base, tables=tuple(tables))), share


def _surviving_fraction(recipe: Recipe) -> float:
    """The volume of the cube of the sampler's numbers that survives, by stratified draws with a fixed seed.

    A first look at the corners of the cells finds those near the clip's surface, which get most of the draws.
    """
    sampler = PositionSampler(replace(recipe, kept=1.0))
    generator = np.random.default_rng(0)
    even = np.linspace(0, 1, CELLS + 1)
    graded = (1 - np.cos(math.pi * even)) / 2  # the radius and the height have tails
    edges = np.array([graded, graded, even])

    corners = np.stack(np.meshgrid(*edges, indexing="ij"), axis=-1).reshape(-1, 3)
    survives = sampler.draw(corners)[1].reshape([CELLS + 1] * 3) > 0
    boundary = _any_corner(survives) & _any_corner(~survives)
    nearby = _any_corner(_any_corner(np.pad(boundary, 1))) & ~boundary
    fine = min(max(round((BOUNDARY_DRAWS / max(boundary.sum(), 1)) ** (1 / 3)), 4), 32)

    fraction = 0.0
    for chosen, divisions in (boundary, fine), (nearby, max(fine // 3, 2)), (~(boundary | nearby), 1):
        strata = np.argwhere(np.ones([divisions] * 3))
        cells = np.argwhere(chosen)
        for part in np.array_split(cells, 1 + len(cells) * len(strata) // CHUNK):
            lower, upper = edges[range(3), part], edges[range(3), part + 1]
            within = (strata + generator.random((len(part), *strata.shape))) / divisions
            numbers = np.minimum(lower[:, None] + within * (upper - lower)[:, None], 1)
            weights = sampler.draw(numbers.reshape(-1, 3))[1].reshape(len(part), len(strata))
            fraction += float(weights.mean(axis=1) @ (upper - lower).prod(axis=1))
    return fraction


def _any_corner(flags: NDArray[np.bool_]) -> NDArray[np.bool_]:
    flags = flags[1:] | flags[:-1]
    flags = flags[:, 1:] | flags[:, :-1]
    return flags[:, :, 1:] | flags[:, :, :-1]


def _without_removed_elements(recipe: Recipe, elements: Elements) -> tuple[Recipe, float]:
    """Drop the elements that are wholly removed. Only those that a clip cuts need draws to find what is left."""
    removed, cut = _classify(elements, recipe.steps)
    masses = elements.weights[0]
    remaining = float(masses[~removed].sum())
    if not remaining:
        return recipe, 0.0
    cut &= ~removed
    kept = float(masses[~removed & ~cut].sum()) / remaining
    if cut.any():
        share = float(masses[cut].sum()) / remaining
        kept += share * _lattice_fraction(Recipe(elements.select(cut), recipe.steps), 64 if share > 0.1 else 16)
    return replace(recipe, base=elements.select(~removed), kept=kept), remaining / float(masses.sum())


def _classify(elements: Elements, steps: tuple[Step, ...]) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Which elements are surely removed and which may be cut, from the spheres around them."""
    removed, cut = np.zeros((2, len(elements.shapes)), dtype=bool)
    centres, radii = elements.centres(), elements.radii()
    rings = elements.kind == Base.BOXES and elements.coordinates == Coordinates.CYLINDRICAL
    if rings:  # one cross section stands for the whole ring, as long as the steps are symmetric too
        centres = np.column_stack([centres[:, 0], np.zeros(len(centres)), centres[:, 1]])
        radii = np.linalg.norm(elements.shapes[:, 3:5] - elements.shapes[:, :2], axis=1) / 2
    for step in steps:
        if isinstance(step, Spiral) or (rings and not (isinstance(step, Clip) and _is_centred(step.region))):
            return removed, np.ones_like(cut)
        if isinstance(step, Affine):
            centres, radii = centres @ step.matrix.T + step.shift, radii * np.linalg.norm(step.matrix, 2)
        else:
            depth = step.region.distance(*centres.T) * (-1 if step.keep_inside else 1)
            removed |= depth < -radii
            cut |= depth <= radii
    return removed, cut


def _lattice_fraction(recipe: Recipe, chunks: int) -> float:
    """The surviving fraction, from even steps through the elements and a low-discrepancy sequence within them."""
    sampler = PositionSampler(recipe)
    plastic = 1.324717957244746
    total = 0.0
    for chunk in range(chunks):
        counter: Floats = np.arange(chunk * CHUNK, (chunk + 1) * CHUNK) + 0.5
        numbers = np.outer(counter, [1 / (chunks * CHUNK), 1 / plastic, 1 / plastic**2])
        total += float(sampler.draw(numbers - np.floor(numbers))[1].mean())
    return total / chunks
