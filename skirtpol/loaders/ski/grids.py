"""Spatial grids and their meshes. A mesh is built as edges from 0 to 1."""

from functools import partial
from typing import Any

import astropy.units as u
import numpy as np

from skirtpol import grids
from skirtpol._checks import Floats
from skirtpol._corrections import known_as
from skirtpol.errors import ModelError
from skirtpol.grids.octree import MAX_LEVEL
from skirtpol.loaders.ski.geometries import bounds, span
from skirtpol.loaders.ski.inputs import read_numbers
from skirtpol.loaders.ski.item import Item
from skirtpol.loaders.ski.meshes import imported_sites

_UNIT_RANGE = (0 * u.m, 1 * u.m)


def linear_mesh(item: Item) -> Floats:
    return np.linspace(0, 1, item["numBins"] + 1)


def power_mesh(item: Item) -> Floats:
    return grids.geometric_edges(*_UNIT_RANGE, item["numBins"], ratio=item["ratio"]).value


def symmetric_power_mesh(item: Item) -> Floats:
    return grids.symmetric_edges(*_UNIT_RANGE, item["numBins"], ratio=item["ratio"]).value


def logarithmic_mesh(item: Item) -> Floats:
    return np.append(0, _logarithmic(item["centralBinFraction"], item["numBins"]))


def symmetric_logarithmic_mesh(item: Item) -> Floats:
    """A logarithmic mesh outwards from the middle. With an odd number of bins, its two first bins are one."""
    count = item["numBins"]
    outwards = _logarithmic(item["centralBinFraction"], (count + 1) // 2)
    return (1 + np.concatenate([-outwards[::-1], [] if count % 2 else [0], outwards])) / 2


def _logarithmic(first: float, count: int) -> Floats:
    return np.geomspace(first, 1, count) if count > 1 else np.ones(1)


def cosine_mesh(item: Item) -> Floats:
    """Equal steps in cos θ, when used for polar angles."""
    return np.arccos(np.linspace(1, -1, item["numBins"] + 1)) / np.pi


def listed_mesh(item: Item) -> Floats:
    return _through(item["points"])


def file_mesh(item: Item) -> Floats:
    return _through(read_numbers(item, "border point").value)


def _through(points: Floats) -> Floats:
    if points.min() < 0 or points.max() == 0:
        raise ModelError("the points of a mesh must not be negative, or all zero")
    return np.unique(np.append(0, points)) / points.max()


def cartesian(item: Item) -> grids.CuboidalGrid:
    return grids.CuboidalGrid(*(_edges(item[f"mesh{axis}"], span(item, axis)) for axis in "XYZ"))


def cylinder(item: Item) -> grids.CylindricalGrid:
    return grids.CylindricalGrid(_radii(item), _edges(item["meshZ"], span(item, "Z")), _azimuths(item))


def sphere(item: Item) -> grids.SphericalGrid:
    mesh = np.array([0.0, 1.0])
    if "meshPolar" in item.values:  # SKIRT always puts a wall in the equatorial plane
        mesh = np.union1d(item["meshPolar"][np.abs(item["meshPolar"] - 0.5) > 1e-9], 0.5)
    return grids.SphericalGrid(_radii(item), 180 * mesh * u.deg, _azimuths(item))


def _edges(mesh: Floats, ends: u.Quantity) -> u.Quantity:
    return ends[0] * (1 - mesh) + ends[1] * mesh


def _radii(item: Item) -> u.Quantity:
    return _edges(item["meshRadial"], span(item, "Radius"))


def _azimuths(item: Item) -> u.Quantity | None:
    return _edges(item["meshAzimuthal"], [-180, 180] * u.deg) if "meshAzimuthal" in item.values else None


def tree(item: Item) -> grids.OctreeGrid | grids.DustGrid:
    box, policy = bounds(item), item["policy"]
    sites = imported_sites(item) if "extra_levels" in policy else None
    if item["treeType"] != "BinTree":
        return _octree(box, sites, policy)
    binary: Any = grids.BinaryTreeGrid(box=box, **policy) if sites is None else None
    binary = binary or grids.BinaryTree.from_sites(box[:, 0], box[:, 1], sites, **policy)
    # Runs exist that had an octree in its place, with a level for each three.
    levels = {name: -(-level // 3) for name, level in policy.items() if "level" in name}
    return known_as(binary, partial(_octree, box, sites, policy | levels))


def _octree(box: u.Quantity, sites: u.Quantity | None, policy: dict[str, Any]) -> grids.OctreeGrid | grids.DustGrid:
    if sites is None:
        return grids.OctreeGrid(box=box, **policy)
    return grids.Octree.from_sites(box[:, 0], box[:, 1], sites, **policy)


def site_policy(item: Item) -> dict[str, Any]:
    return _levels(item) | {"extra_levels": item["numExtraLevels"]}


def _levels(item: Item) -> dict[str, Any]:
    if item["minLevel"] > item["maxLevel"]:
        raise ModelError(f"maxLevel ({item['maxLevel']}) must not be below minLevel ({item['minLevel']})")
    most = MAX_LEVEL * (3 if item.other("PolicyTreeSpatialGrid")["treeType"] == "BinTree" else 1)
    if item["maxLevel"] > most:
        item.notice(f"The tree stops at level {most}, not at {item.written('maxLevel')}.")
    return {"min_level": item["minLevel"], "max_level": min(item["maxLevel"], most)}


def density_policy(item: Item) -> dict[str, Any]:
    """The arguments of an OctreeGrid. To SKIRT a limit of zero means none; to us a fraction of one does."""
    return _levels(item) | {
        "max_mass_fraction": item["maxDustFraction"] or 1,
        "max_electron_fraction": item["maxElectronFraction"] or 1,
        "max_optical_depth": item["maxDustOpticalDepth"] or None,
        "wavelength": item["wavelength"],
        "max_density_dispersion": item["maxDustDensityDispersion"] or None,
    }
