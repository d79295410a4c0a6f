"""Fitting models to images, SEDs and polarization curves."""

from skirtpol._advice import advise_classes
from skirtpol.fitting.fitter import fit
from skirtpol.fitting.image_data import ImageData
from skirtpol.fitting.outcome import Fit
from skirtpol.fitting.probability import LogProbability
from skirtpol.fitting.sed_data import SedData

__all__ = ["Fit", "ImageData", "LogProbability", "SedData", "fit"]
advise_classes(globals())
