"""Whether a tabulated matrix is physical, and whether it agrees with the figures stated beside it."""

from typing import NamedTuple

import numpy as np

from skirtpol._checks import Floats
from skirtpol.dust.forward_peak import flattened, g_agrees, mended
from skirtpol.dust.optics import S11, S12, Optics, moments
from skirtpol.dust.properties import OPACITY, OPACITY_SI
from skirtpol.dust.resampling import excess_polarization, interpolant
from skirtpol.errors import ModelError

_ROUNDING = 1e-2  # what a table with three digits can add to the polarization; S12 / S11 alone gets a tenth
_OPACITY_TOLERANCE = 0.01
_LARGEST_PEAK = 0.75  # of the extinction; diffraction by large grains is a half
_UNRESOLVED = 10.0  # the fall of S11 across the first step


class Verdict(NamedTuple):
    """The mean cosine to use. If the table contradicts itself: how much, in what, and what is done about it."""

    g: float
    severity: float = 0.0
    figures: str = ""
    remedy: str = ""


def check_physical(angles: Floats, elements: Floats, where: str) -> None:
    """Refuse a matrix that gives a negative intensity, or more polarized light than light."""
    degrees = np.degrees(angles)
    if (elements[:, S11] < 0).any():
        raise ModelError(f"S11 is negative at {degrees[np.argmin(elements[:, S11])]:g} deg{where}")
    scaled = elements / np.maximum(np.abs(elements).max(axis=1, keepdims=True), np.finfo(float).tiny)
    excess = np.maximum(excess_polarization(scaled), 10 * (np.abs(scaled[:, S12]) - scaled[:, S11]))
    if excess.max() > _ROUNDING:
        worst = np.argmax(excess)
        raise ModelError(
            f"the matrix polarizes more than 100% at {degrees[worst]:g} deg{where}, where "
            f"S11, S12, S22, S33, S34, S44 = {', '.join(f'{value:.5g}' for value in elements[worst])}"
        )


def misses_peak(elements: Floats) -> bool:
    """Whether S11 falls so steeply across the first step that its integral is unknown."""
    return bool(elements[0, S11] > _UNRESOLVED * elements[1, S11] > 0) and len(elements) > 3


def judge(angles: Floats, elements: Floats, g: float | None, opacities: tuple[float, float] | None) -> Verdict:
    """Compare a matrix with a stated g, and with the extinction and scattering if it is in m²/kg/sr."""
    poles = np.unique([0, *angles, np.pi])
    fine = np.interp(np.arange(8 * len(poles) - 7) / 8, np.arange(len(poles)), poles)
    optics = Optics(1.0, 1.0, fine, interpolant(angles, elements)(fine))
    total, found = moments(fine, optics.matrix[:, S11])
    extinction, scattering = opacities or (total, total)
    # Other programs integrate by the trapezoidal rule, and some adjust the figures or the matrix to fit it.
    linear_total, linear_g = moments(angles, elements[:, S11])
    miss = min(abs(integral / scattering - 1) for integral in (total, linear_total))
    figures = []
    if miss > _OPACITY_TOLERANCE:
        stated, integral = OPACITY_SI.to(OPACITY, [scattering, total])
        figures.append(f"kappa_sca = {stated:.5g} against {integral:.5g} cm2/g")

    if g is not None and not (g_agrees(g, found) or g_agrees(g, linear_g)):
        said = " and ".join([f"g = {g:.4g} against {found:.4g}", *figures])
        if mended(optics, g, angles) is None:
            return Verdict(found, np.inf, said, "No forward peak explains that, so the matrix is used with its own g")
        remedy = "The stated values are kept, and the forward peak that the angles miss is treated as unscattered light"
        return Verdict(g, abs(g - found) / (1 - found), said, remedy)
    if not figures:
        return Verdict(found if g is None else g)
    if misses_peak(elements):
        flat = flattened(optics, angles[1])
        outside, found = moments(flat.angles, flat.matrix[:, S11])
        total *= outside
    if 0 < scattering - total <= _LARGEST_PEAK * extinction:
        remedy = (
            "What the matrix lacks is taken to be a forward peak, which raises g and is treated as unscattered light"
        )
        return Verdict(1 - total / scattering * (1 - found), miss, figures[0], remedy)
    return Verdict(found if g is None else g, miss, figures[0], "The matrix is scaled to the stated opacity")
