"""Dust and electrons: built-in mixtures, Mie theory for any material and sizes, and tables from files."""

from skirtpol._advice import advise_classes
from skirtpol.dust.analytic import HenyeyGreenstein, electrons
from skirtpol.dust.derived import Blend
from skirtpol.dust.efficiencies import TabulatedGrains
from skirtpol.dust.files import read_dustkappa, read_dustkapscatmat, read_mueller_table, read_optical_constants
from skirtpol.dust.hollow import HollowSpheres
from skirtpol.dust.library import dsharp, material, milky_way, mrn, pinte, zubko
from skirtpol.dust.materials import Composite, OpticalConstants
from skirtpol.dust.mixture import Mixture
from skirtpol.dust.sizes import LogNormal, PowerLaw, TabulatedSizes
from skirtpol.dust.spheres import Spheres
from skirtpol.dust.spheroids import Spheroids
from skirtpol.dust.stored_models import draine_li, themis, weingartner_draine
from skirtpol.dust.tabulated import TabulatedMixture

__all__ = [
    "Blend",
    "Composite",
    "HenyeyGreenstein",
    "HollowSpheres",
    "LogNormal",
    "Mixture",
    "OpticalConstants",
    "PowerLaw",
    "Spheres",
    "Spheroids",
    "TabulatedGrains",
    "TabulatedMixture",
    "TabulatedSizes",
    "draine_li",
    "dsharp",
    "electrons",
    "material",
    "milky_way",
    "mrn",
    "pinte",
    "read_dustkappa",
    "read_dustkapscatmat",
    "read_mueller_table",
    "read_optical_constants",
    "themis",
    "weingartner_draine",
    "zubko",
]
advise_classes(globals())
