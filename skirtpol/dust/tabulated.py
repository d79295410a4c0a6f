"""Mixtures given as a table of Müller matrices."""

from dataclasses import dataclass, field, replace

import astropy.units as u
import numpy as np

from skirtpol import _checks
from skirtpol._checks import Floats
from skirtpol.conventions import convert_mueller
from skirtpol.dust.analytic import store_opacities, stored_opacities
from skirtpol.dust.consistency import Verdict, check_physical, judge, misses_peak
from skirtpol.dust.forward_peak import DEFAULT_CUT, checked_cut, g_agrees, mended, without_narrow_peak
from skirtpol.dust.mixture import Mixture
from skirtpol.dust.optics import S11, SMALLEST_ANGLE, Optics, moments, refine, sphere_matrix, unpolarizing_matrix
from skirtpol.dust.properties import OPACITY_SI, scattering_angles
from skirtpol.dust.resampling import interpolant
from skirtpol.dust.wavelengths import Bracket, WavelengthTable, frozen, micron, per_wavelength, plain_numbers
from skirtpol.errors import ModelError, warn

_WIDEST_GAP = 10.0  # degrees between a pole and the nearest row


@dataclass(frozen=True, eq=False, kw_only=True)
class TabulatedMixture(WavelengthTable, Mixture):
    """Any spheres or randomly oriented grains, given by their Müller matrix.

    `matrix` has a row of S11, S12, S22, S33, S34, S44 (or of S11, S12, S33, S34, for spheres) for each of `angles`,
    and may have a first axis for `wavelengths`. It is plain numbers in any normalization, or a quantity like
    cm²/g/sr, which is then checked against the opacities. `opacity` (the extinction per mass), `albedo` and `g` are
    one value, or one for each wavelength. State `g` if the angles may miss a forward peak: the matrix is then mended
    to match. A narrow peak inside `forward_cut` is treated as unscattered light.

    Between rows, log S11 and the ratios to S11 are cubics in the angle, and the angles may stop up to 10° short of 0°
    and 180°. Between wavelengths the normalized matrix is linear in log λ, and the opacities are power laws.

    A difference of over 1% in 1 - g or in the scattering opacity gives a warning. If g differs, the matrix's first step
    is levelled and unscattered light makes up the stated g; if levelling up to 20° cannot explain it, the matrix keeps
    its own g. If only the opacity is too low, what it lacks is unscattered light. A matrix that holds too much, or
    lacks over 75% of the extinction, is scaled.
    """

    angles: u.Quantity
    matrix: Floats | u.Quantity
    opacity: u.Quantity
    albedo: float | Floats
    wavelengths: u.Quantity | None = None
    g: float | Floats | None = None
    convention: str = "IAU"
    forward_cut: u.Quantity = field(default_factory=lambda: DEFAULT_CUT * u.deg)
    _mean_cosines: Floats | None = field(init=False, repr=False)  # that the matrix is mended to, at each wavelength
    _name = "the table"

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
        self._check_matrices()
        object.__setattr__(self, "_mean_cosines", self._reconcile())

    def __repr__(self) -> str:
        return f"<TabulatedMixture of {len(self.angles)} angles at {self._span}>"

    @property
    def _row_count(self) -> int:
        return 1 if self.wavelengths is None else len(self.wavelengths)

    @property
    def _angles(self) -> Floats:
        return np.sort(self.angles.value)

    def _opacities(self, metres: Floats) -> tuple[Floats, Floats]:
        return stored_opacities(self, metres)

    def _compute(self, wavelength: float) -> Optics:
        rows = Bracket.around(wavelength, self.wavelengths)
        absorption, scattering = rows.opacities(self.opacity, self.albedo)
        blended = (1 - rows.share) * self._normalized(rows.first) + rows.share * self._normalized(rows.second)
        optics = Optics(absorption + scattering, scattering, *resampled(self._angles, blended))
        if self._mean_cosines is not None:
            optics = self._matching(optics, float(rows.linear(self._mean_cosines)), blended)
        return without_narrow_peak(optics, self.forward_cut.value)

    def _matching(self, optics: Optics, g: float, rows: Floats) -> Optics:
        """The optics with the mean cosine g: as they are, with straight lines between the table's rows, or mended."""
        stated = replace(optics, exact=optics.summary._replace(g=g))
        if g_agrees(g, optics.summary.g):
            return stated
        if g_agrees(g, moments(self._angles, rows[:, S11])[1]):
            knots = np.unique([0, *self._angles, np.pi])
            linear = Optics(1.0, 1.0, knots, interpolant(self._angles, rows)(knots))
            return replace(stated, matrix=linear.normalized_at(optics.angles))
        return mended(stated, g, self._angles) or optics

    def _elements(self, row: int) -> Floats:
        """The six elements at one wavelength of the table, at rising angles, in the IAU convention."""
        elements = np.asarray(self.matrix[row] if self.matrix.ndim == 3 else self.matrix)
        elements = convert_mueller(elements, source=self.convention, packed=True)[np.argsort(self.angles.value)]
        return sphere_matrix(elements) if elements.shape[1] == 4 else elements

    def _normalized(self, row: int) -> Floats:
        elements = self._elements(row)
        if not elements.any():  # nothing is scattered at this wavelength
            return unpolarizing_matrix(np.full(len(elements), 1 / (4 * np.pi)))
        total, found = moments(self._angles, elements[:, S11])
        if self._mean_cosines is None:
            return elements / total
        # An unresolved peak spoils the integral of S11, but not that of S11 (1 - cos θ).
        return elements * max(1 - self._mean_cosines[row], 1e-6) / (total * (1 - found))

    def _where(self, row: int) -> str:
        return "" if self.wavelengths is None else f" at {micron(self.wavelengths.value[row])}"

    def _check_shape(self) -> None:
        shape, count = self.matrix.shape, len(self.angles)
        leading = [()] if self.wavelengths is None else [(), (self._row_count,)]
        if shape not in [(*start, count, width) for start in leading for width in (4, 6)]:
            first = "" if self.wavelengths is None else f"{self._row_count} wavelengths, "
            raise ModelError(f"matrix must have the shape ({first}{count} angles, 4 or 6 elements), not {shape}")

    def _check_matrices(self) -> None:
        scatters = np.broadcast_to(self.opacity.value * self.albedo, self._row_count) > 0
        for row in range(self._row_count):
            check_physical(self._angles, self._elements(row), self._where(row))
            if scatters[row] and not self._elements(row).any():
                raise ModelError(f"the matrix is zero at every angle{self._where(row)}, but the albedo is not")

    def _reconcile(self) -> Floats | None:
        """Compare the matrix with what is stated beside it, and give one notice for all wavelengths."""
        rows, absolute = range(self._row_count), isinstance(self.matrix, u.Quantity)
        if self.g is None and not absolute:
            if steep := [row for row in rows if misses_peak(self._elements(row))]:
                warn(f"the angles do not resolve the forward peak{self._where(steep[0])}: state g to mend it")
            return None
        verdicts = []
        for row in rows:
            at = Bracket(row, row, 0.0)
            g = None if self.g is None else float(at.linear(self.g))
            absorption, scattering = at.opacities(self.opacity, self.albedo)
            opacities = (absorption + scattering, scattering) if absolute else None
            verdicts.append(judge(self._angles, self._elements(row), g, opacities) if scattering else Verdict(g or 0.0))
        if findings := [row for row in rows if verdicts[row].figures]:
            worst = max(findings, key=lambda row: verdicts[row].severity)
            count = f" at {len(findings)} of {len(rows)} wavelengths, for instance" if len(findings) > 1 else ""
            warn(
                f"the stated values disagree with the tabulated matrix{count}{self._where(worst)}: "
                f"{verdicts[worst].figures}. {verdicts[worst].remedy}"
            )
        return frozen(np.array([verdict.g for verdict in verdicts]))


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
    _checks.in_order("angles", radians)
    degrees = np.degrees(np.sort(radians))
    span = f"from {degrees[0]:g} to {degrees[-1]:g} deg"
    gaps = np.array([degrees[0], 180 - degrees[-1]])
    if gaps.max() > _WIDEST_GAP * (1 + 1e-9):
        raise ModelError(f"angles must run from 0 to 180 deg, or to within {_WIDEST_GAP:g} deg of both, not {span}")
    if (gaps > 1.001 * np.diff(degrees)[[0, -1]]).any():
        warn(f"the angles run only {span}; the matrix is held constant beyond")
    return radians
