"""Forward peaks too narrow for packets to sample, or for a table to show, become unscattered light.

Light turned by a fraction of a degree goes on as if nothing had happened. Taking it out of the scattering opacity
keeps the absorption, the light scattered to every larger angle, and the transport opacity κ_sca (1 - g).
"""

from dataclasses import replace

import astropy.units as u
import numpy as np

from skirtpol import _checks
from skirtpol._checks import Floats
from skirtpol.dust.optics import S11, S22, S33, S44, SMALLEST_ANGLE, Optics, moments
from skirtpol.errors import ModelError

DEFAULT_CUT = 1.0  # degrees
_WIDEST_CUT = 20.0
_NARROW = 4.0  # a peak is narrow if S11 falls by this factor within the cut


def checked_cut(forward_cut: u.Quantity) -> u.Quantity:
    """The `forward_cut` argument of a mixture, in radians."""
    angle = _checks.quantity("forward_cut", forward_cut, "deg", nonnegative=True)
    if angle > np.radians(_WIDEST_CUT):
        raise ModelError(f"forward_cut must be at most {_WIDEST_CUT:g} deg, not {forward_cut}")
    return angle * u.rad


def without_narrow_peak(optics: Optics, cut: float) -> Optics:
    """The optics with any narrow peak inside the angle `cut` moved to the unscattered light."""
    forward, edge = optics.normalized_at(np.array([0.0, cut]))[:, S11]
    if cut <= SMALLEST_ANGLE or forward <= _NARROW * edge:
        return optics
    flat = flattened(optics, cut)
    if not flat.matrix[:, S11].any():
        return optics
    return _keeping(flat, moments(flat.angles, flat.matrix[:, S11])[0], optics)


def g_agrees(stated: float, found: float) -> bool:
    """Whether two mean cosines give the same transport opacity to 1%, allowing for three decimals."""
    return abs(stated - found) <= 0.01 * (1 - stated) + 5e-4


def mended(optics: Optics, g: float, table_angles: Floats) -> Optics | None:
    """The optics with the mean cosine `g`, which a coarse matrix misses; None if no forward peak explains that.

    The interpolation across the table's first step says nothing about a peak inside it, so that step is flattened,
    and more if the matrix is still too forward. Unscattered light makes up the rest of `g`.
    """
    cut = min(table_angles[table_angles > SMALLEST_ANGLE][0], np.radians(_WIDEST_CUT))
    while cut <= np.radians(_WIDEST_CUT):
        flat = flattened(optics, cut)
        if not flat.matrix[:, S11].any():
            break
        found = moments(flat.angles, flat.matrix[:, S11])[1]
        if found <= g:
            return _keeping(flat, (1 - g) / (1 - found), optics)
        cut *= 1.25
    return None


def flattened(optics: Optics, cut: float) -> Optics:
    """The normalized matrix, level inside `cut`."""
    angles = np.concatenate([[0.0, cut], optics.angles[optics.angles > cut + SMALLEST_ANGLE]])
    matrix = optics.normalized_at(angles)
    # Straight ahead there is no scattering plane, so the matrix there must not depend on one.
    edge, linear = matrix[1], (matrix[1, S22] + matrix[1, S33]) / 2
    matrix[0] = edge[S11], 0, linear, linear, 0, edge[S44]
    return replace(optics, angles=angles, matrix=matrix)


def _keeping(flat: Optics, kept: float, whole: Optics) -> Optics:
    if kept > 1:
        return whole
    scattering = whole.scattering * kept
    return replace(
        flat,
        extinction=whole.extinction - whole.scattering + scattering,
        scattering=scattering,
        unscattered=whole.unscattered + whole.scattering - scattering,
        exact=whole.summary,
    )
