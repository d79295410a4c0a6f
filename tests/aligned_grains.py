"""Grains for the tests of alignment, and what they do to light by formulas that owe nothing to the package."""

import astropy.units as u
import numpy as np

from skirtpol import dust
from skirtpol.dust.alignment import ODD, legendre_terms, terms_to
from zoo.truths.dipoles import mueller, polarizabilities, unit

DENSITY = 3000.0  # kg/m³


def solid(index):
    return dust.OpticalConstants(n=index.real, k=index.imag, density=DENSITY * u.kg / u.m**3)


def spheroids(index, size, axis_ratio, **more):
    """Of one size parameter at 1 µm."""
    return dust.Spheroids(solid(complex(index)), size / (2 * np.pi) * u.um, axis_ratio=axis_ratio, **more)


def dipole_matrix(index, axis_ratio, field, incoming_axes, outgoing_axes):
    """Z of spinning dipoles, in units of (k² v / 4π)²."""
    tensors = polarizabilities(index, axis_ratio, field)
    return np.mean([mueller(outgoing_axes @ tensor @ incoming_axes.T) for tensor in tensors], axis=0)


def extinction_matrix(a, b, c, angle):
    """For a field at this position angle."""
    cosine, sine = np.cos(2 * angle), np.sin(2 * angle)
    turn = np.array([[1, 0, 0, 0], [0, cosine, sine, 0], [0, -sine, cosine, 0], [0, 0, 0, 1]])
    return turn.T @ np.array([[a, b, 0, 0], [b, a, 0, 0], [0, 0, a, c], [0, 0, -c, a]]) @ turn


def series_matrix(random, alignment, field, incoming_axes, outgoing_axes):
    """Z from the package's series, between any axes. `random` gives the matrix of random orientation at an angle."""
    incoming, outgoing = np.cross(*incoming_axes), np.cross(*outgoing_axes)
    normal, angle = unit(np.cross(incoming, outgoing)), np.arccos(incoming @ outgoing)
    before, after = (np.array([np.cross(normal, each), normal]) for each in (incoming, outgoing))
    x, y = before @ field
    phases = (terms_to(alignment.degree)[1] * np.arctan2(y, x))[:, None, None]
    terms = alignment.terms_at(np.array([angle]))[:, 0] * np.where(ODD, np.sin(phases), np.cos(phases))
    functions = legendre_terms(alignment.degree, np.arccos([unit(field) @ incoming]))[:, 0]
    matrix = random(angle) + np.tensordot(functions, terms, 1)
    return mueller(outgoing_axes @ after.T) @ matrix @ mueller(before @ incoming_axes.T)


def mixture_matrix(mixture, wavelength, *geometry):
    """Z in m²/kg/sr."""
    optics = mixture._compute(wavelength)

    def random(angle):
        s11, s12, s22, s33, s34, s44 = optics.scattering * optics.normalized_at(np.array(angle))
        return np.array([[s11, s12, 0, 0], [s12, s22, 0, 0], [0, 0, s33, s34], [0, 0, -s34, s44]])

    return series_matrix(random, mixture._alignment(wavelength), *geometry)
