"""The grids on which media are held, and helpers to make their edges."""

from skirtpol._advice import advise_classes
from skirtpol.grids.base import DustGrid
from skirtpol.grids.binary_tree import BinaryTree, BinaryTreeGrid
from skirtpol.grids.cuboidal import CuboidalGrid
from skirtpol.grids.cylindrical import CylindricalGrid
from skirtpol.grids.density import GridDensity
from skirtpol.grids.edges import geometric_edges, linear_edges, logarithmic_edges, symmetric_edges
from skirtpol.grids.octree import Octree
from skirtpol.grids.refinement import OctreeGrid
from skirtpol.grids.spherical import SphericalGrid
from skirtpol.grids.voronoi import VoronoiGrid

__all__ = [
    "BinaryTree",
    "BinaryTreeGrid",
    "CuboidalGrid",
    "CylindricalGrid",
    "DustGrid",
    "GridDensity",
    "Octree",
    "OctreeGrid",
    "SphericalGrid",
    "VoronoiGrid",
    "geometric_edges",
    "linear_edges",
    "logarithmic_edges",
    "symmetric_edges",
]
advise_classes(globals())
