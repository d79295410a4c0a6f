"""Stokes parameters with errors, and the measures of polarization that follow from them."""

from __future__ import annotations

import enum
from typing import Any

import astropy.units as u
import numpy as np
from numpy.typing import NDArray

from skirtpol import _checks
from skirtpol._checks import Floats
from skirtpol._estimates import ratio
from skirtpol.bands import Band
from skirtpol.errors import ModelError
from skirtpol.results.values import Values, error_of_sum, read_only

LETTERS = "IQUV"
MIN_CONTRIBUTIONS = 10
MAX_RELATIVE_ERROR = 0.2  # beyond it the noise is so skewed that a low value tends to get too small an error
RANDOM_ANGLE_ERROR = np.pi / np.sqrt(12)  # the scatter of an angle about which nothing is known


class Flag(enum.IntFlag):
    """Reasons not to trust a value or its error. But for `MASKED`, the value itself is never changed.

    Notes
    -----
    `FEW` looks at each kind of light that matters. Scattered light matters however faint it is, because Q, U and V have
    no other source, and a pixel with none is flagged if a neighbour has too few contributions. Direct light matters
    where it gives over 10% of the variance of I. Where the dust emits, a total has the count of the worse sampled of
    stellar and thermal light, among those that give over 10% of the light or of its variance, and scattered light no
    longer matters below 0.05% of the dust's direct light. Sampled light below 10⁻¹⁵⁰ of the unattenuated flux is
    always `FEW`. A pixel is also `NOISY` if five of its neighbours are, with errors of 20% of its own I. An SED
    is not `NEGATIVE` if its direct starlight is five errors below zero, as against a background.

    Four flags are judged on an instrument's scattered flux at each wavelength, and mark its SED, its pixels and all
    that is made from them, but not `direct`:

    - `UNVISITED`: the packets found under 1/300 of the flux that a rough estimate without packets expects, or none
      although light meets dust that scatters.
    - `DRIFTING`: of the hundred or so largest batches, more lie on one side of the mean than chance allows, by 3.5
      standard deviations.
    - `HEAVY`: the relative variance of the variance is above 0.3, or above 0.15 with a drift of 2.5. Neither this nor
      `DRIFTING` is set where the flux has an error under 0.5%, and Gaussian noise sets them less than once in 10⁴.
    - `UNBALANCED`: absorbed and escaped light miss the emitted light by 1% plus five errors, or over 1% of the packets
      were lost. An instrument with wavelengths of its own has it next to those of the budget that do.

    Stellar and thermal light are judged apart. One of them flags the total only if its error, or the light that it
    should have found, is above 0.5% of all scattered light plus 0.05% of the dust's direct light.
    """

    FEW = 1  #: Fewer than 10 independent contributions, or no light at all.
    NEGATIVE = 2  #: I is below zero, and not because the model hides a background.
    NOISY = 4  #: The error of I is above 20% of it.
    # The rest hold for all scattered light of an instrument at a wavelength.
    UNVISITED = 8  #: The packets found far less light than the model must send.
    DRIFTING = 16  #: The flux changes with the number of packets.
    HEAVY = 32  #: A few packets dominate the noise.
    UNBALANCED = 64  #: The energy budget does not close, or many packets were lost.
    MASKED = 128  #: There are no data here, and the value and its error are zero.


def _parameter(array: str, index: int, doc: str) -> Any:
    return property(lambda self: read_only(getattr(self._values, array)[index], self.unit), doc=doc)


def _noisy(limit: Floats, error: Floats) -> NDArray[np.bool_]:
    """Among noisy pixels, one with a small error owes that to the rare bright packets that it has missed."""
    noisy = error > limit
    if noisy.ndim < 3:
        return noisy
    around = np.pad(np.where(noisy, error, 0), [(0, 0), (1, 1), (1, 1)], mode="reflect")
    rows, columns = noisy.shape[1:]
    return noisy | (sum(around[:, i : i + rows, j : j + columns] > limit for i, j in np.ndindex(3, 3)) > 4)


class Stokes:
    """I, Q, U and V in the IAU convention. Arrays start with the wavelength axis, and errors are standard errors.

    Where there is no light, ratios to I are 0 with an error of 1, and are flagged.
    """

    def __init__(self, values: Values, unit: u.UnitBase, wavelengths: Floats) -> None:
        self._stored = values
        self._unit = unit
        self._metres = wavelengths

    @property
    def _values(self) -> Values:
        return self._stored

    @property
    def unit(self) -> u.UnitBase:
        """The unit of the Stokes parameters."""
        return self._unit

    @property
    def wavelengths(self) -> u.Quantity:
        """The wavelengths, or the pivots of the bands."""
        return in_microns(self._metres)

    @property
    def measured(self) -> str:
        """The parameters that have both values and errors: "IQUV" for a model, and often "QU" for an observation.

        The errors of the others are zero, and so are their values unless the observation had them.
        """
        return self._values.measured

    @property
    def stokes(self) -> u.Quantity:
        """I, Q, U and V along the first axis."""
        return read_only(self._values.stokes, self.unit)

    @property
    def stokes_error(self) -> u.Quantity:
        """Standard errors of I, Q, U and V."""
        return read_only(self._values.error, self.unit)

    I = _parameter("stokes", 0, "Total intensity.")  # noqa: E741
    Q = _parameter("stokes", 1, "Positive for light polarized north-south.")
    U = _parameter("stokes", 2, "Positive for light polarized from north-east to south-west.")
    V = _parameter("stokes", 3, "Positive when the position angle of the field grows with time.")
    I_error = _parameter("error", 0, "Standard error of I.")
    Q_error = _parameter("error", 1, "Standard error of Q.")
    U_error = _parameter("error", 2, "Standard error of U.")
    V_error = _parameter("error", 3, "Standard error of V.")

    @property
    def polarized_intensity(self) -> u.Quantity:
        """P = √(Q² + U²)."""
        return self._linear() << self.unit

    @property
    def polarized_intensity_error(self) -> u.Quantity:
        """Standard error of P, to first order."""
        return self._linear_errors()[0] << self.unit

    @property
    def polarization_degree(self) -> u.Quantity:
        """P / I. Noise biases it upwards: see `debiased_polarization_degree`."""
        return ratio(self._linear(), self._values.stokes[0]) << u.one

    @property
    def polarization_degree_error(self) -> u.Quantity:
        """Standard error of P / I, to first order."""
        (cos, sin), values, error = self._direction(), self._values, self._linear_errors()[0]
        along_q, along_u = values.correlation[:2] * values.error[1:3]
        return self._fraction_error(self._linear(), error, ratio(cos * along_q + sin * along_u, error))

    @property
    def debiased_polarization_degree(self) -> u.Quantity:
        """The degree from P − b² (1 − exp(−P²/b²)) / 2P, where b is the noise at right angles to (Q, U).

        This modified asymptotic estimator is never negative. It removes the bias where P is three times b or more, and
        only part of it below. Its error is `polarization_degree_error`.
        """
        linear, across = self._linear(), self._linear_errors()[1]
        signal_to_noise = np.minimum(ratio(linear, across), 1e8)
        bias = across * ratio(-np.expm1(-(signal_to_noise**2)), 2 * signal_to_noise)
        return ratio(linear - bias, self._values.stokes[0]) << u.one

    @property
    def polarization_angle(self) -> u.Quantity:
        """Position angle of the electric field, from north through east, above −90° and up to 90°."""
        _, q, stokes_u, _ = self._values.stokes
        angle = np.degrees(np.arctan2(stokes_u, q + 0.0) / 2)  # adding zero turns −0 into 0
        return np.where(angle > -90 + 1e-12, angle, 90.0) << u.deg  # a U that is zero but for rounding has no sign

    @property
    def polarization_angle_error(self) -> u.Quantity:
        """At most 52°, the scatter of a random angle."""
        error = ratio(self._linear_errors()[1], 2 * self._linear(), RANDOM_ANGLE_ERROR)
        return np.degrees(np.minimum(error, RANDOM_ANGLE_ERROR)) << u.deg

    @property
    def circular_polarization(self) -> u.Quantity:
        """V / I."""
        return ratio(self._values.stokes[3], self._values.stokes[0]) << u.one

    @property
    def circular_polarization_error(self) -> u.Quantity:
        """Standard error of V / I, to first order."""
        values = self._values
        return self._fraction_error(values.stokes[3], values.error[3], values.correlation[3])

    @property
    def flags(self) -> NDArray[np.uint8]:
        """The sum of the `Flag` members that hold for each value."""
        values = self._values
        intensity = values.stokes[0]
        flags = np.zeros(intensity.shape, np.uint8)
        flags.T[...] = values.doubts
        flags[values.count < MIN_CONTRIBUTIONS] |= Flag.FEW.value
        flags[(intensity < 0) & np.logical_not(values.shadowed)] |= Flag.NEGATIVE.value
        flags[_noisy(MAX_RELATIVE_ERROR * np.abs(intensity), values.error[0])] |= Flag.NOISY.value
        return np.where(values.blank, np.uint8(Flag.MASKED), flags)

    @property
    def flagged(self) -> NDArray[np.bool_]:
        """Where there is any flag."""
        return np.not_equal(self.flags, 0)

    def _linear(self) -> Floats:
        return np.hypot(self._values.stokes[1], self._values.stokes[2])

    def _direction(self) -> tuple[Floats, Floats]:
        """The unit vector along (Q, U), and zero where there is none."""
        linear = self._linear()
        return ratio(self._values.stokes[1], linear), ratio(self._values.stokes[2], linear)

    def _linear_errors(self) -> tuple[Floats, Floats]:
        """The error of (Q, U) along itself, and at right angles to itself."""
        cos, sin = self._direction()
        undirected = np.where((cos == 0) & (sin == 0), np.hypot(*self._values.error[1:3]) / np.sqrt(2), 0)
        along, across = self._values.linear_errors(cos, sin)
        return along + undirected, across + undirected

    def _fraction_error(self, part: Floats, error: Floats, correlation_with_i: Floats) -> u.Quantity:
        intensity = self._values.stokes[0]
        spread = error_of_sum(error, -ratio(part, intensity) * self._values.error[0], correlation_with_i)
        return ratio(spread, np.abs(intensity), 1.0) << u.one

    def _wavelength_index(self, wavelength: u.Quantity | Band | None) -> int:
        """The index of a wavelength given to three digits or more; the first by default."""
        if wavelength is None:
            return 0
        wavelength = wavelength.pivot if isinstance(wavelength, Band) else wavelength
        offsets = np.abs(self._metres / _checks.quantity("wavelength", wavelength, "um", positive=True) - 1)
        if offsets.min() > 0.005:
            raise ModelError(f"there is no wavelength {wavelength:g}: the run has {listed_microns(self._metres, 40)}")
        return int(offsets.argmin())


def in_microns(metres: Floats) -> u.Quantity:
    """Rounded to 15 digits, so that 0.55 µm comes back from metres as 0.55."""
    return np.array([float(f"{value * 1e6:.15g}") for value in metres]) << u.um


def listed_microns(metres: Floats, limit: int = 6) -> str:
    if len(metres) > limit:
        return f"{len(metres)} from {metres[0] * 1e6:.4g} to {metres[-1] * 1e6:.4g} um"
    return ", ".join(f"{value * 1e6:.4g}" for value in metres) + " um"
