"""What a run gives: Stokes images and spectra with errors, and what an observer makes of them."""

from skirtpol._advice import advise_classes
from skirtpol.results.curves import Profile, Spectrum
from skirtpol.results.grid_comparison import GridComparison
from skirtpol.results.image import Image
from skirtpol.results.instrument import InstrumentResult, Sed
from skirtpol.results.loading import load
from skirtpol.results.merging import merge
from skirtpol.results.observations import observed_image
from skirtpol.results.records import EnergyBudget, RadiationField
from skirtpol.results.result import Result
from skirtpol.results.stokes import Flag, Stokes
from skirtpol.results.surfaces import DiskSurface
from skirtpol.results.temperatures import Temperatures

__all__ = [
    "DiskSurface",
    "EnergyBudget",
    "Flag",
    "GridComparison",
    "Image",
    "InstrumentResult",
    "Profile",
    "RadiationField",
    "Result",
    "Sed",
    "Spectrum",
    "Stokes",
    "Temperatures",
    "load",
    "merge",
    "observed_image",
]
advise_classes(globals())
