"""Voronoi and adaptive meshes from column text files, as media, sources and geometries; the grids built on sites."""

from collections.abc import Callable
from functools import partial
from typing import Any

import astropy.units as u
import numpy as np

from skirtpol import grids
from skirtpol._checks import Floats
from skirtpol.dust.mixture import MixtureView
from skirtpol.errors import ModelError
from skirtpol.formats import meshes as files
from skirtpol.formats import particles as snapshot
from skirtpol.formats.columns import Column, EmptyFileError
from skirtpol.geometry import Cells, Particles, VoronoiMesh
from skirtpol.geometry.base import GeometryView
from skirtpol.geometry.meshes import Mesh, MeshView
from skirtpol.grids.base import GridView
from skirtpol.loaders.ski.geometries import Shape, bounds
from skirtpol.loaders.ski.item import Item
from skirtpol.loaders.ski.media import empty_medium, particle_mass
from skirtpol.loaders.ski.motion import judge_medium
from skirtpol.loaders.ski.particles import LightColumns
from skirtpol.media import Medium
from skirtpol.sources import CellSource, Source

# Of a density and a mass, SKIRT too puts the density on the grid.
AMOUNTS: dict[str, list[Column | None]] = {
    "MassDensity": [files.MASS_DENSITY],
    "Mass": [snapshot.MASS],
    "NumberDensity": [files.NUMBER_DENSITY],
    "Number": [snapshot.NUMBER],
    "MassDensityAndMass": [files.MASS_DENSITY, None],
    "NumberDensityAndNumber": [files.NUMBER_DENSITY, None],
}
PLACES = {"VoronoiMeshMedium": 3, "CellMedium": 6, "AdaptiveMeshMedium": 0}  # columns before the amount
PEAK_RANGE = 1000  # of the radii of a CentralPeak
MOST_DRAWS = 1000  # for each site that falls within the box


def mesh_medium(item: Item) -> list[Medium]:
    if item["importVariableMixParams"]:
        item.refuse("importVariableMixParams", "a mixture that varies within a medium is not supported")
    judge_medium(item, leading=PLACES[item.name] + len(AMOUNTS[item["massType"]]))
    item.file()  # so that it is named if it is missing, whatever else is
    mixture = item["materialMix"]
    each = particle_mass(mixture) * u.kg if item["massType"].startswith("Number") else 1
    # The metallicity and the temperature say how much dust a cell holds. They leave electrons as they are.
    mesh = _mesh(item, item["massFraction"] * each, is_dust=not MixtureView(mixture).electrons)
    return [empty_medium(mixture) if mesh is None else Medium(mesh, mixture)]


def mesh_source(item: Item) -> list[Source]:
    wanted = LightColumns(item)
    try:
        make, values = _read(item, wanted.columns, wanted.signed)
    except EmptyFileError as error:
        item.notice(f"As in SKIRT, this {item.name} adds nothing: {error}.")
        return []
    return [CellSource(make(1), **wanted.arguments(values))] if len(values[0]) else []


def mesh_geometry(item: Item) -> Shape:
    mesh = _mesh(item, 1 * u.kg if item["massType"].startswith("Number") else 1, is_dust=True)
    return Shape((), lambda axis: 0.0) if mesh is None else Shape.of(mesh)


def _mesh(item: Item, factor: Any, is_dust: bool) -> Mesh | None:
    """`factor` turns the file's amounts into masses or mass densities."""
    by_metals = is_dust and item["importMetallicity"]
    by_heat = is_dust and item["importTemperature"] and item["maxTemperature"] > 0
    columns = AMOUNTS[item["massType"]] + ([snapshot.METALLICITY] if by_metals else [])
    columns += [snapshot.TEMPERATURE] if by_heat else []
    try:
        make, (amounts, *rest) = _read(item, columns)
    except EmptyFileError as error:
        item.notice(f"As in SKIRT, this {item.name} adds nothing: {error}.")
        return None
    amounts = amounts * factor * (rest[0] if by_metals else 1)
    if by_heat:
        amounts[rest[-1] > item["maxTemperature"]] = 0
    if not amounts.value.any():
        item.notice(f"As in SKIRT, this {item.name} adds nothing: no cell of {item['filename']} has any mass.")
        return None
    return make(amounts)


def _read(
    item: Item, columns: files.Properties, signed: files.Properties = ()
) -> tuple[Callable[[Any], VoronoiMesh | Cells], list[u.Quantity]]:
    """What makes the mesh from its values, and the columns. Sites outside the box count for nothing."""
    rules = columns, item["useColumns"], signed
    if item.name.startswith("Voronoi"):
        box = bounds(item)
        sites, values = files.read_sites(item.file(), *rules)
        inside = _within(sites, box)
        if outside := np.count_nonzero(~inside):
            item.notice(f"As in SKIRT, {outside} of the sites in {item['filename']} are left out: they lie outside.")
        if item.name.endswith("Source"):
            return partial(VoronoiMesh, sites[inside], bounds=box), [column[inside] for column in values]
        return partial(VoronoiMesh, sites, bounds=box), [values[0] * inside, *values[1:]]
    if item.name.startswith("Adaptive"):
        lower, upper, values = files.read_adaptive_mesh(item.file(), bounds(item), *rules)
    else:
        lower, upper, values = files.read_cells(item.file(), *rules)
    return partial(Cells, lower, upper), values


def _within(points: u.Quantity, box: u.Quantity) -> Any:
    slack = 5e-16 * np.abs(box)  # for a site on a wall that is given in another unit
    return np.all((points >= (box - slack)[:, 0]) & (points <= (box + slack)[:, 1]), axis=1)


def voronoi_grid(item: Item) -> grids.VoronoiGrid:
    if item["policy"] == "GasDensity":
        raise ModelError(f"{item.written('policy')}: gas is not supported")
    box, policy, media = bounds(item), item["policy"], _media(item)
    if not media:
        return grids.VoronoiGrid(box.mean(axis=1)[None], bounds=box)
    if policy == "ImportedMesh":
        meshes = [medium.geometry for medium in media if isinstance(medium.geometry, VoronoiMesh)]
        if not meshes:
            raise ModelError(f"{item.written('policy')} needs a VoronoiMeshMedium that has mass")
        return grids.VoronoiGrid(meshes[0])
    if policy == "File":
        sites = files.read_sites(item.file(), [], None)[0]
    else:
        sites = imported_sites(item) if policy == "ImportedSites" else _random_sites(item, box, media)
    grid = grids.VoronoiGrid(sites, bounds=box)
    return grids.VoronoiGrid(GridView(grid).centers() * u.m, bounds=box) if item["relaxSites"] else grid


def imported_sites(item: Item) -> u.Quantity:
    """Those of the first medium that was read from a file."""
    for group in item.other("MediumSystem")["media"]:
        for geometry in (medium.geometry for medium in group):
            if isinstance(geometry, Particles | VoronoiMesh):
                return geometry.positions if isinstance(geometry, Particles) else geometry.sites
            if isinstance(geometry, Cells):
                return MeshView(geometry).centres() * u.m
    if _media(item):
        raise ModelError("it needs the sites of a medium of particles or of cells")
    return np.zeros((0, 3)) * u.m


def _media(item: Item) -> list[Medium]:
    """Those that have mass."""
    return [medium for group in item.other("MediumSystem")["media"] for medium in group if medium.total_mass > 0]


def _random_sites(item: Item, box: u.Quantity, media: list[Medium]) -> u.Quantity:
    """The same in every run, whatever its seed, so that results can be merged."""
    generator, count, policy = np.random.default_rng(0), item["numSites"], item["policy"]
    lower, upper = box.to_value(u.m).T
    media = [each for each in media if MixtureView(each.mixture).electrons == (policy == "ElectronDensity")]
    if policy.endswith("Density") and not media:
        raise ModelError(f"{item.written('policy')} needs a medium of that kind")
    samplers = [GeometryView(medium.geometry).sampler() for medium in media if policy.endswith("Density")]

    def draw(size: int) -> Floats:
        if policy == "Uniform":
            return generator.uniform(lower, upper, (size, 3))
        if policy == "CentralPeak":
            ways, radii = generator.normal(size=(size, 3)), np.linalg.norm(upper) / PEAK_RANGE ** generator.random(size)
            return np.asarray(ways * (radii / np.linalg.norm(ways, axis=1))[:, None])
        shares = np.array([each.total_mass.value / own.recipe.kept for each, own in zip(media, samplers, strict=True)])
        sizes = generator.multinomial(size, shares / shares.sum())
        drawn = [own.draw(generator.random((part, 3))) for own, part in zip(samplers, sizes, strict=True)]
        return generator.permutation(np.concatenate([points[weights > 0] for points, weights, _ in drawn]))

    sites, draws = np.zeros((int(policy == "CentralPeak"), 3)), 0
    while len(sites) < count:
        if draws > MOST_DRAWS * (len(sites) + 100):
            raise ModelError(f"next to none of the sites that {item.written('policy')} draws fall within the box")
        points, draws = draw(max(count, 2**12)), draws + max(count, 2**12)
        sites = np.concatenate([sites, points[np.all((points >= lower) & (points <= upper), axis=1)]])
    return sites[:count] * u.m
