"""What a run measured, as plain arrays: the border between the engine and the results."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skirtpol._checks import Floats

COVARIANCE_PAIRS = ((0, 1), (0, 2), (1, 2), (0, 3))  # IQ, IU, QU, IV


@dataclass(frozen=True, eq=False)
class Light:
    """Fractions of the sources' unattenuated flux, in which the squares of the faintest light do not underflow.

    The shape S is (wavelengths, y, x) for an image and (wavelengths,) for an SED.
    Direct light is estimated independently of scattered light, so their variances add. It has Q, U and V only with
    aligned grains: without them, the last three arrays have no rows.
    """

    scattered: Floats  # (4, *S)
    scattered_variance: Floats  # (4, *S), of the mean
    scattered_covariance: Floats  # (4, *S), of the mean, for COVARIANCE_PAIRS
    scattered_count: NDArray[np.int64]  # S: independent batches that contributed
    direct: Floats  # S
    direct_variance: Floats  # S
    direct_count: NDArray[np.int64]  # S; the exact light of a point source counts in every batch
    direct_quv: Floats = None  # type: ignore[assignment]  # (3, *S)
    direct_quv_variance: Floats = None  # type: ignore[assignment]  # (3, *S)
    direct_covariance: Floats = None  # type: ignore[assignment]  # (4, *S), for COVARIANCE_PAIRS

    def __post_init__(self) -> None:
        if self.direct_quv is None:
            nothing = np.zeros((0, *self.direct.shape))
            vars(self).update(direct_quv=nothing, direct_quv_variance=nothing, direct_covariance=nothing)

    @property
    def variance(self) -> Floats:
        """Of the total I, Q, U and V."""
        total = self.scattered_variance.copy()
        total[0] += self.direct_variance
        total[1 : 1 + len(self.direct_quv)] += self.direct_quv_variance
        return total

    def scaled(self, factors: Floats) -> Light:
        """Times a factor for each wavelength."""
        factors = factors.reshape(-1, *[1] * (self.direct.ndim - 1))
        names = [field.name for field in fields(self) if not field.name.endswith("count")]
        return replace(self, **{n: getattr(self, n) * factors ** (2 if "variance" in n else 1) for n in names})


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """What tells whether the scattered flux and its error can be trusted. Each is (wavelengths,)."""

    expected: Floats  # a rough value that owes nothing to the packets, in the unit of the flux; zero if unknown
    drift: Floats  # the batches below the mean less those above it, in standard deviations of that count
    vov: Floats  # the variance of the variance, over its square: 1 if one batch holds it all


@dataclass(frozen=True, eq=False)
class InstrumentEstimate:
    """One instrument's light. Image columns run to the right (west) and rows to the north."""

    unattenuated: Floats  # (wavelengths,) in Jy: the unit of the light
    sed: Light  # all flux, also outside the frame
    image: Light | None  # per pixel; None without a field of view
    # (draws, 4, wavelengths, y, x) in units of the errors of the total image. Pixels are correlated, so the variance of
    # a linear function f of it is not a sum over pixels: it is about sum(f(draw * error) ** 2 for draw in noise).
    noise: NDArray[np.float32] | None
    diagnostics: Diagnostics


@dataclass(frozen=True, eq=False)
class FieldColours:
    """The spectra of the light that heats small grains. Cells in which it is alike form a class."""

    classes: NDArray[np.uint8]  # (cells, populations)
    spectra: Floats  # (populations, classes, wavelengths): shares of the absorbed power; zero for given temperatures
    wavelengths: Floats  # in m, falling
    bath: float  # in K: a black body that heats besides
    size_bins: int


@dataclass(frozen=True, eq=False)
class TemperatureEstimate:
    """The dust's temperatures in K. A population is a medium, or one bin of its grain sizes."""

    values: NDArray[np.float32]  # (cells, populations); zero where there is no such dust, or no light came
    errors: NDArray[np.float32]  # likewise; zero for temperatures that were given
    media: tuple[int, ...]  # of each population
    names: tuple[str, ...]
    mass_fractions: tuple[float, ...]  # of its medium
    iterations: int  # zero if all temperatures were given
    packets: int  # that heated the dust
    remaining_error: float  # of the iteration, relative to the temperatures
    converged: bool
    colours: FieldColours | None = None  # with stochastic heating


@dataclass(frozen=True, eq=False)
class RunEstimate:
    """All that the packets of a run have shown."""

    packets: int
    batches: int
    lost_packets: int
    instruments: tuple[InstrumentEstimate, ...]  # the light of the sources
    budget: Floats  # (3, wavelengths) in W/m: emitted, absorbed, escaped
    budget_variance: Floats  # (3, wavelengths)
    absorbed: Floats | None  # (wavelengths, cells) in W/m, when the radiation field was asked for
    mean_intensity: Floats | None  # (wavelengths, cells) in W/m³/sr
    thermal: tuple[InstrumentEstimate, ...] | None = None  # the light of the dust
    temperatures: TemperatureEstimate | None = None


def ratio(top: Any, bottom: Any, otherwise: float = 0.0, dtype: type = float) -> NDArray[Any]:
    """top / bottom, and `otherwise` where bottom is zero."""
    result: NDArray[Any] = np.full(np.broadcast_shapes(np.shape(top), np.shape(bottom)), otherwise, dtype)
    return np.divide(top, bottom, out=result, where=np.not_equal(bottom, 0))
