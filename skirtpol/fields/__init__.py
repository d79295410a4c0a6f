"""Magnetic fields, along which grains align. Only the direction counts, and a zero vector means no alignment."""

from skirtpol._advice import advise_classes
from skirtpol.fields.analytic import Hourglass, Radial, Spiral, Toroidal, Uniform
from skirtpol.fields.base import Field
from skirtpol.fields.given import Cube, Function, Particles

__all__ = ["Cube", "Field", "Function", "Hourglass", "Particles", "Radial", "Spiral", "Toroidal", "Uniform"]
advise_classes(globals())
