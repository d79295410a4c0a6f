"""Sources of light and their spectra."""

from skirtpol._advice import advise_classes
from skirtpol.sources.background import Background
from skirtpol.sources.base import Source
from skirtpol.sources.families import SpectrumFamily
from skirtpol.sources.kinds import Beam, GeometricSource, PointSource, Star
from skirtpol.sources.particles import CellSource, ParticleSource
from skirtpol.sources.spectra import BlackBody, Spectrum, TabulatedSpectrum

__all__ = [
    "Background",
    "Beam",
    "BlackBody",
    "CellSource",
    "GeometricSource",
    "ParticleSource",
    "PointSource",
    "Source",
    "Spectrum",
    "SpectrumFamily",
    "Star",
    "TabulatedSpectrum",
]
advise_classes(globals())
