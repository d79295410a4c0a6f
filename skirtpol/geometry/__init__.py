"""Densities that can be evaluated and sampled, and decorators that change them."""

from skirtpol._advice import advise_classes
from skirtpol.formats.snapshots import read_snapshot
from skirtpol.geometry.arms import SpiralArms
from skirtpol.geometry.base import Geometry
from skirtpol.geometry.boxed import Box, Function
from skirtpol.geometry.clips import BoxClip, CylinderClip, SphereClip
from skirtpol.geometry.cube import Cube
from skirtpol.geometry.disks import ExponentialDisk, FlaredDisk
from skirtpol.geometry.envelope import UlrichEnvelope
from skirtpol.geometry.gaps import Gapped
from skirtpol.geometry.meshes import Cells, VoronoiMesh
from skirtpol.geometry.particles import Particles
from skirtpol.geometry.profiled import Ring, TaperedDisk
from skirtpol.geometry.shells import Cone, Shell, Torus
from skirtpol.geometry.spheres import Dehnen, Gaussian, Plummer, Sersic
from skirtpol.geometry.sums import Clumpy, Sum
from skirtpol.geometry.transforms import Flattened, Offset, Rotated
from skirtpol.geometry.warp import Warped

__all__ = [
    "Box",
    "BoxClip",
    "Cells",
    "Clumpy",
    "Cone",
    "Cube",
    "CylinderClip",
    "Dehnen",
    "ExponentialDisk",
    "FlaredDisk",
    "Flattened",
    "Function",
    "Gapped",
    "Gaussian",
    "Geometry",
    "Offset",
    "Particles",
    "Plummer",
    "Ring",
    "Rotated",
    "Sersic",
    "Shell",
    "SphereClip",
    "SpiralArms",
    "Sum",
    "TaperedDisk",
    "Torus",
    "UlrichEnvelope",
    "VoronoiMesh",
    "Warped",
    "read_snapshot",
]
advise_classes(globals())
