"""Clipping a recipe, and finding how much of its mass that leaves."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from skirtpol._checks import Floats
from skirtpol._core.sampling.emitter import Base, Coordinates, PositionSampler
from skirtpol.geometry.regions import Cuboid, Cylinder, Region, Sphere
from skirtpol.geometry.sampling import Affine, Clip, Composite, Elements, Recipe, Separable, Spiral, Step

TARGET_ERROR = 2e-5  # the standard error of the surviving fraction, relative to it
MAX_DRAWS = 2**22
CHUNK = 2**16


def clipped(recipe: Recipe, clip: Clip) -> tuple[Recipe, float]:
    """The recipe with the clip, and the fraction of its mass that is left. If that is zero, the recipe is unusable."""
    earlier = recipe.kept
    if isinstance(recipe.base, Elements):
        recipe, share = _without_removed_elements(recipe.then(clip), recipe.base)
    elif isinstance(recipe.base, Composite):
        recipe, share = replace(recipe.then(clip), kept=_surviving_fraction(recipe.then(clip))), 1.0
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

    A first look at the corners of the cells finds those on the clip's surface, which get most of the draws.
    """
    sampler = replace(recipe, kept=1.0).sampler()
    edges, survives = _survey(sampler, 48, 48)
    dimensions = 2 if (survives == survives[..., :1]).all() else 3
    if dimensions == 2:  # the azimuth hardly matters, so spend the strata on the other two
        edges, survives = _survey(sampler, 192, 1)
    boundary = _any_corner(survives) & _any_corner(~survives)
    nearby = _any_corner(_any_corner(np.pad(boundary, 1))) & ~boundary

    # In a cell cut d times along each of n axes, about d^(n-1) strata lie on the surface, each with a variance of 1/8.
    volumes = np.einsum("i,j,k->ijk", *map(np.diff, edges))
    noise = math.sqrt((volumes[boundary] ** 2).sum() / 8) / (volumes[_any_corner(survives)].sum() or 1)
    wanted = (noise / TARGET_ERROR) ** (2 / (dimensions + 1))
    affordable = (MAX_DRAWS / max(boundary.sum(), 64)) ** (1 / dimensions)
    fine = max(math.ceil(min(wanted, affordable)), 4)

    generator = np.random.default_rng(0)
    fraction = 0.0
    for chosen, cuts in (boundary, fine), (nearby, max(fine // 3, 2)), (~(boundary | nearby), 1):
        divisions = [cuts, cuts, cuts if dimensions == 3 else 1]
        strata = np.argwhere(np.ones(divisions))
        cells = np.argwhere(chosen)
        for part in np.array_split(cells, 1 + len(cells) * len(strata) // CHUNK):
            lower, upper = (np.column_stack([edges[axis][part[:, axis] + end] for axis in range(3)]) for end in (0, 1))
            numbers = strata + generator.random((len(part), *strata.shape))
            numbers = np.minimum(lower[:, None] + numbers * ((upper - lower) / divisions)[:, None], 1)
            weights = sampler.draw(numbers.reshape(-1, 3))[1].reshape(len(part), len(strata))
            fraction += float(weights.mean(axis=1) @ volumes[tuple(part.T)])
    return fraction


def _survey(sampler: PositionSampler, cells: int, sectors: int) -> tuple[list[Floats], NDArray[np.bool_]]:
    """The edges of cells in the sampler's three numbers, and which of their corners survive."""
    graded = (1 - np.cos(np.linspace(0, math.pi, cells + 1))) / 2  # the radius and the height have tails
    edges = [graded, graded, np.linspace(0, 1, sectors + 1)]
    corners = np.stack(np.meshgrid(*edges, indexing="ij"), axis=-1)
    return edges, sampler.draw(corners.reshape(-1, 3))[1].reshape(corners.shape[:3]) > 0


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
        counter = np.arange(chunk * CHUNK, (chunk + 1) * CHUNK) + 0.5
        numbers = np.outer(counter, [1 / (chunks * CHUNK), 1 / plastic, 1 / plastic**2])
        total += float(sampler.draw(numbers - np.floor(numbers))[1].mean())
    return total / chunks
