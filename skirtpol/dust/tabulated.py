"""Mixtures given as a table of Müller matrices."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, field, replace

import astropy.units as u
import numpy as np

from skirtpol import _checks
from skirtpol._checks import Floats
from skirtpol.conventions import convert_mueller
from skirtpol.dust.analytic import store_opacities
from skirtpol.dust.forward_peak import DEFAULT_CUT, checked_cut, g_agrees, mended, without_narrow_peak
from skirtpol.dust.mixture import OPACITY, OPACITY_SI, Mixture, scattering_angles
from skirtpol.dust.optics import S11, SMALLEST_ANGLE, Optics, moments, refine, sphere_matrix, unpolarizing_matrix
from skirtpol.dust.resampling import interpolant, largest_polarization
from skirtpol.dust.wavelengths import Bracket, check_monotonic, frozen, micron, per_wavelength, plain_numbers, range_of
from skirtpol.errors import ModelError, SkirtpolWarning

_ROUNDING = 2e-3  # of polarization, in a table with three or four digits
_WIDEST_GAP = 10.0  # degrees between a pole and the nearest row


@dataclass(frozen=True, eq=False, kw_only=True)
class TabulatedMixture(Mixture):
    """Any spheres or randomly oriented grains, given by their Müller matrix.

    `matrix` has a row of S11, S12, S22, S33, S34, S44 (or of S11, S12, S33, S34, for spheres) for each of `angles`,
    and may have a first axis for `wavelengths`. It is plain numbers in any normalization, or a quantity like
    cm²/g/sr, which is then checked against the opacities. `opacity` (the extinction per mass), `albedo` and `g` are
    one value, or one for each wavelength. State `g` if the angles may miss a forward peak: the matrix is then mended
    to match. A narrow peak inside `forward_cut` is treated as unscattered light.
    """

    angles: u.Quantity
    matrix: Floats | u.Quantity
    opacity: u.Quantity
    albedo: float | Floats
    wavelengths: u.Quantity | None = None
    g: float | Floats | None = None
    convention: str = "IAU"
    forward_cut: u.Quantity = field(default_factory=lambda: DEFAULT_CUT * u.deg)

    def __post_init__(self) -> None:
        store_opacities(self)
        if self.g is not None:
            object.__setattr__(self, "g", per_wavelength("g", plain_numbers("g", self.g, -1, 1), self.wavelengths))
        object.__setattr__(self, "forward_cut", checked_cut(self.forward_cut))
        object.__setattr__(self, "angles", frozen(_checked_angles(self.angles), u.rad))
        if isinstance(self.matrix, u.Quantity) and not self.matrix.unit.is_equivalent(u.one):
            matrix = frozen(_checks.quantities("matrix", self.matrix, "cm2/(g sr)"), OPACITY_SI / u.sr)
        else:
            matrix = frozen(plain_numbers("matrix", self.matrix))
        object.__setattr__(self, "matrix", matrix)
        self._check_shape()
        for row in range(self._row_count if matrix.ndim == 3 else 1):
            self._check_physical(row)
        self._report_disagreement()

    @property
    def _range(self) -> tuple[float, float]:
        return range_of(self.wavelengths)

    @property
    def _name(self) -> str:
        return "the table"

    @property
    def _row_count(self) -> int:
        return 1 if self.wavelengths is None else len(self.wavelengths)

    def _compute(self, wavelength: float) -> Optics:
        rows = Bracket.around(wavelength, self.wavelengths)
        absorption, scattering = rows.opacities(self.opacity, self.albedo)
        angles = np.sort(self.angles.value)
        blended = (1 - rows.share) * self._normalized(rows.first) + rows.share * self._normalized(rows.second)
        optics = Optics(absorption + scattering, scattering, *resampled(angles, blended))
        if self.g is not None:
            g = float(rows.linear(self.g))
            stated = replace(optics, exact=optics.summary._replace(g=g))
            optics = stated if g_agrees(g, optics.summary.g) else mended(stated, g, angles[angles > 0][0]) or optics
        return without_narrow_peak(optics, self.forward_cut.value)

    def _elements(self, row: int) -> Floats:
        """The six elements at one wavelength of the table, at rising angles, in the IAU convention."""
        elements = np.asarray(self.matrix[row] if self.matrix.ndim == 3 else self.matrix)
        elements = convert_mueller(elements, source=self.convention, packed=True)[np.argsort(self.angles.value)]
        return sphere_matrix(elements) if elements.shape[1] == 4 else elements

    def _normalized(self, row: int) -> Floats:
        elements = self._elements(row)
        if not elements.any():  # nothing is scattered at this wavelength
            return unpolarizing_matrix(np.full(len(elements), 1 / (4 * np.pi)))
        total, found = moments(np.sort(self.angles.value), elements[:, S11])
        if self.g is None:
            return elements / total
        # An unresolved peak spoils the integral of S11, but not that of S11 (1 - cos θ).
        return elements * max(1 - Bracket(row, row, 0).linear(self.g), 1e-6) / (total * (1 - found))

    def _where(self, row: int) -> str:
        return "" if self.wavelengths is None else f" at {micron(self.wavelengths.value[row])}"

    def _check_shape(self) -> None:
        shape, count = self.matrix.shape, len(self.angles)
        leading = [()] if self.wavelengths is None else [(), (self._row_count,)]
        if shape not in [(*start, count, width) for start in leading for width in (4, 6)]:
            first = "" if self.wavelengths is None else f"{self._row_count} wavelengths, "
            raise ModelError(f"matrix must have the shape ({first}{count} angles, 4 or 6 elements), not {shape}")

    def _check_physical(self, row: int) -> None:
        elements, degrees = self._elements(row), np.degrees(np.sort(self.angles.value))
        scatters = np.broadcast_to(self.opacity.value * self.albedo, self._row_count) > 0
        if (elements[:, S11] < 0).any():
            raise ModelError(f"S11 is negative at {degrees[np.argmin(elements[:, S11])]:g} deg{self._where(row)}")
        if not elements.any():
            if scatters[row] if self.matrix.ndim == 3 else scatters.any():
                raise ModelError(f"the matrix is zero at every angle{self._where(row)}, but the albedo is not")
            return
        highest = largest_polarization(elements / np.maximum(np.abs(elements).max(axis=1, keepdims=True), 1e-300))
        if highest.max() > 1 + _ROUNDING:
            raise ModelError(
                f"the matrix polarizes more than 100% at {degrees[np.argmax(highest)]:g} deg{self._where(row)}, where "
                f"S11, S12, S22, S33, S34, S44 = {', '.join(f'{value:.5g}' for value in elements[np.argmax(highest)])}"
            )

    def _report_disagreement(self) -> None:
        """Give one notice for all the wavelengths at which the matrix contradicts the stated g or opacity."""
        absolute = isinstance(self.matrix, u.Quantity)
        if self.g is None and not absolute:
            return
        angles = np.sort(self.angles.value)
        poles = np.unique([0, *angles, np.pi])
        fine = np.interp(np.arange(8 * len(poles) - 7) / 8, np.arange(len(poles)), poles)
        findings = []
        for row, scattering in enumerate(np.broadcast_to(self.opacity.value * self.albedo, self._row_count)):
            if scattering == 0:
                continue
            optics = Optics(1.0, 1.0, fine, interpolant(angles, self._elements(row))(fine))
            total, found = moments(fine, optics.matrix[:, S11])
            g = found if self.g is None else float(Bracket(row, row, 0).linear(self.g))
            said, remedy = [], "The matrix is scaled to the stated opacity"
            if not g_agrees(g, found):
                said.append(f"g = {g:.4g} against {found:.4g}")
                remedy = "The stated values are kept, and the forward peak that the angles miss is unscattered light"
                if mended(optics, g, angles[angles > 0][0]) is None:
                    remedy = "No forward peak explains that, so the matrix is used with its own g"
            if absolute and abs(total / scattering - 1) > 0.01:
                stated, integral = OPACITY_SI.to(OPACITY, [scattering, total])
                said.append(f"kappa_sca = {stated:.5g} against {integral:.5g} cm2/g")
            if said:
                findings.append((abs(g - found) / (1 - found), self._where(row), " and ".join(said), remedy))
        if findings:
            _, where, figures, remedy = max(findings)
            count = f" at {len(findings)} of {self._row_count} wavelengths, for instance" if len(findings) > 1 else ""
            message = f"the stated values disagree with the tabulated matrix{count}{where}: {figures}. {remedy}"
            warnings.warn(message, SkirtpolWarning, stacklevel=4)


def resampled(angles: Floats, matrix: Floats) -> tuple[Floats, Floats]:
    """Nodes and matrix for the transport, from a table's rows at rising angles."""
    inner = angles[(angles > SMALLEST_ANGLE) & (angles < np.pi - SMALLEST_ANGLE)]
    # A wide step could look linear at its middle alone, so the search starts from steps of 2° at most.
    even = np.linspace(0, np.pi, 91)[1:-1]
    apart = np.abs(even[:, None] - inner).min(axis=1, initial=1.0) > 1e-3
    start = np.sort(np.concatenate([[0, np.pi], inner, even[apart]]))
    return refine(interpolant(angles, matrix), start[np.append(True, np.diff(start) > SMALLEST_ANGLE / 10)])


def _checked_angles(angles: u.Quantity) -> Floats:
    radians = scattering_angles(angles)
    check_monotonic("angles", radians)
    degrees = np.degrees(np.sort(radians))
    span = f"from {degrees[0]:g} to {degrees[-1]:g} deg"
    gaps = np.array([degrees[0], 180 - degrees[-1]])
    if gaps.max() > _WIDEST_GAP * (1 + 1e-9):
        raise ModelError(f"angles must run from 0 to 180 deg, or to within {_WIDEST_GAP:g} deg of both, not {span}")
    if (gaps > 1.001 * np.diff(degrees)[[0, -1]]).any():
        message = f"the angles run only {span}; the matrix is held constant beyond"
        warnings.warn(message, SkirtpolWarning, stacklevel=4)
    return radians
