"""What a result holds, as the very arrays that its files hold."""

from __future__ import annotations

from dataclasses import dataclass, replace

import astropy.units as u
import numpy as np
from numpy.typing import NDArray

from skirtpol._checks import Floats
from skirtpol._estimates import Diagnostics, InstrumentEstimate, Light, ratio
from skirtpol.bands import Channels
from skirtpol.instruments import PeelOffInstrument, dimming, frame_of
from skirtpol.results.stokes import MIN_CONTRIBUTIONS
from skirtpol.results.values import Doubts, Draws, Values, correlation_of, paired, root

MATTERING_SHARE = 0.1  # of the variance of I
LEAST_ERROR = 0.005  # of the scattered flux: the shape of smaller noise does not matter
GLOW_SHARE = 0.1  # of the dust's direct light, which hides noise as that much scattered light would
SIGMAS = 5
NO_CHANNELS = Channels(np.zeros(0))  # of an older pickle, whose instruments have the wavelengths of the run


@dataclass(frozen=True, eq=False)
class Polarized:
    """Q, U and V of the two kinds of light, where aligned grains polarize the direct light too."""

    direct: Floats
    direct_error: Floats
    direct_correlation: Floats  # for COVARIANCE_PAIRS
    scattered: Floats
    scattered_error: Floats


@dataclass(frozen=True, eq=False)
class Recorded:
    """An image in MJy/sr or an SED in Jy. Unless direct light is `polarized`, the two kinds need only their I."""

    stokes: Floats
    error: Floats
    correlation: Floats  # of the scattered light, for COVARIANCE_PAIRS
    direct: Floats
    direct_error: Floats
    direct_count: NDArray[np.int64]
    scattered: Floats
    scattered_error: Floats
    scattered_count: NDArray[np.int64]
    noise: Draws | None
    glow: Floats | None = None  # the part of `direct` that is the dust's own light; None for starlight
    polarized: Polarized | None = None

    @classmethod
    def of(cls, light: Light, factor: Floats, noise: Draws | None = None) -> Recorded:
        error = root(light.scattered_variance)
        stokes, correlation = light.scattered * factor, correlation_of(light.scattered_covariance, error)
        error *= factor
        direct, direct_error = light.direct * factor, root(light.direct_variance) * factor
        scattered, scattered_error, polarized = stokes[0].copy(), error[0].copy(), None
        if len(light.direct_quv):
            errors = root(np.concatenate([light.direct_variance[None], light.direct_quv_variance]))
            own = light.direct_quv * factor, errors[1:] * factor, correlation_of(light.direct_covariance, errors)
            polarized = Polarized(*own, stokes[1:].copy(), error[1:].copy())
            stokes[1:] += polarized.direct
            error[1:] = np.hypot(error[1:], polarized.direct_error)
        stokes[0] += direct
        error[0] = np.hypot(error[0], direct_error)
        counts = np.array(light.direct_count, np.int64), np.array(light.scattered_count, np.int64)
        kinds = direct, direct_error, counts[0], scattered, scattered_error, counts[1]
        return cls(stokes, error, correlation, *kinds, noise, polarized=polarized)

    def glowing(self) -> Recorded:
        """The same, known to be the dust's own light."""
        return replace(self, glow=self.direct)

    def dark(self) -> Recorded:
        """No light, in the same shape."""
        optional = "noise", "glow", "polarized"
        zeros = {name: np.zeros_like(array) for name, array in vars(self).items() if name not in optional}
        return Recorded(**zeros, noise=None if self.noise is None else np.zeros_like(self.noise[:1]))

    @property
    def scattered_errors(self) -> Floats:
        """Of I, Q, U and V."""
        others = self.polarized.scattered_error if self.polarized else self.error[1:]
        return np.concatenate([self.scattered_error[None], others])

    @property
    def direct_errors(self) -> Floats:
        others = self.polarized.direct_error if self.polarized else np.zeros_like(self.error[1:])
        return np.concatenate([self.direct_error[None], others])

    @property
    def covariance(self) -> Floats:
        """Of the total, for COVARIANCE_PAIRS."""
        return self._correlation(np.ones(1))

    def _correlation(self, errors: Floats) -> Floats:
        total = self.correlation * paired(ratio(self.scattered_errors, errors))
        if self.polarized:
            total += self.polarized.direct_correlation * paired(ratio(self.direct_errors, errors))
        return total

    def total(self, doubts: Doubts) -> Values:
        """Its count is that of the worst sampled kind of light that matters.

        Scattered light does, as Q, U and V mostly have no other source, unless the dust's direct light drowns it. So
        does the lack of it next to a pixel that has had only a little.
        """
        scattered, direct = self.scattered_count, self.direct_count
        if self.glow is not None:
            drowned = abs(self.scattered) + self.scattered_error < LEAST_ERROR * GLOW_SHARE * self.glow
            scattered = np.where(drowned, direct, scattered)
        count = np.where(scattered > 0, scattered, direct)
        matters = (direct > 0) & (self.direct_errors > np.sqrt(MATTERING_SHARE) * self.error).any(axis=0)
        count = np.where(matters, np.minimum(count, direct), count)
        if count.ndim == 3:
            count[(scattered == 0) & _beside((scattered > 0) & (scattered < MIN_CONTRIBUTIONS))] = 0
        correlation = self._correlation(self.error)
        return Values(self.stokes, self.error, correlation, count, doubts, self.noise, shadowed=self._shadowed)

    def direct_part(self) -> Values:
        stokes, error, correlation = np.zeros((3, *self.stokes.shape))
        stokes[0], error[0], doubts = self.direct, self.direct_error, np.zeros(len(self.direct), np.uint8)
        if own := self.polarized:
            stokes[1:], error[1:], correlation = own.direct, own.direct_error, own.direct_correlation
        bound = self._bound(error[0])
        return Values(stokes, error, correlation, self.direct_count, doubts, self.noise, bound, self._shadowed)

    def scattered_part(self, doubts: Doubts) -> Values:
        stokes, error = self.stokes.copy(), self.scattered_errors
        stokes[0], stokes[1:] = self.scattered, self.polarized.scattered if self.polarized else stokes[1:]
        return Values(stokes, error, self.correlation, self.scattered_count, doubts, self.noise, self._bound(error[0]))

    @property
    def _shadowed(self) -> NDArray[np.bool_] | bool:
        """An SED is counted from the empty sky, and an image from zero."""
        starlight = self.direct if self.glow is None else self.direct - self.glow
        return self.direct.ndim == 1 and starlight < -SIGMAS * self.direct_error

    def _bound(self, part_error: Floats) -> Floats:
        return np.where(part_error > 0, self.error[0], 0.0)


@dataclass(frozen=True, eq=False)
class InstrumentRecord:
    """Starlight, the dust's light, or the sum of the two `parts`."""

    instrument: PeelOffInstrument
    sed: Recorded
    image: Recorded | None
    diagnostics: Diagnostics  # in Jy
    channels: Channels = NO_CHANNELS
    parts: tuple[InstrumentRecord, InstrumentRecord] | None = None  # stellar, thermal

    @classmethod
    def of(cls, instrument: PeelOffInstrument, estimate: InstrumentEstimate, channels: Channels) -> InstrumentRecord:
        image, janskys, found = None, estimate.unattenuated * dimming(instrument), estimate.diagnostics
        if estimate.image is not None:
            factor = janskys[:, None, None] * (1e-6 / frame_of(instrument).solid_angle)
            image = Recorded.of(estimate.image, factor, estimate.noise)
        sed = Recorded.of(estimate.sed, janskys)
        return cls(instrument, sed, image, replace(found, expected=found.expected * janskys), channels)

    def glowing(self) -> InstrumentRecord:
        """The same, known to be the dust's own light."""
        return replace(self, sed=self.sed.glowing(), image=self.image and self.image.glowing())

    def part(self, *, thermal: bool) -> InstrumentRecord:
        """One kind of light, which may be none at all."""
        if self.parts:
            return self.parts[thermal]
        if thermal == (self.sed.glow is not None):
            return self
        unknown = Diagnostics(*np.zeros((3, len(self.channels))))
        return replace(self, sed=self.sed.dark(), image=self.image and self.image.dark(), diagnostics=unknown)

    def without_image(self) -> InstrumentRecord:
        parts = self.parts and (self.parts[0].without_image(), self.parts[1].without_image())
        return replace(self, image=None, parts=parts)


@dataclass(frozen=True, eq=False)
class CellRecord:
    """The radiation field in SI units."""

    absorbed: Floats  # (wavelengths, cells)
    mean_intensity: Floats  # (wavelengths, cells)
    volumes: Floats  # (cells,)
    centers: Floats  # (cells, 3)


@dataclass(frozen=True, eq=False)
class RunRecord:
    """What all instruments of a run share, in SI units."""

    wavelengths: Floats
    packets: int
    batches: int
    lost_packets: int
    seeds: tuple[int, ...]
    fingerprint: str
    ended: str
    plain: bool
    version: str
    budget: Floats  # (3, wavelengths): emitted, absorbed, escaped
    budget_error: Floats
    grid_mass: Floats  # (media,)
    model_mass: Floats
    grid_digest: str = ""  # of a grid that was chosen for the light, which the fingerprint leaves out
    corrections: tuple[str, ...] | None = None  # those that changed the model; None if the run is older than all


@dataclass(frozen=True, eq=False)
class EnergyBudget:
    """Specific luminosities at each wavelength, with standard errors. What is emitted is absorbed or escapes.

    `emitted`, `absorbed` and `escaped` are in W/µm, and their errors are `emitted_error` and so on.
    """

    emitted: u.Quantity
    absorbed: u.Quantity
    escaped: u.Quantity
    emitted_error: u.Quantity
    absorbed_error: u.Quantity
    escaped_error: u.Quantity


@dataclass(frozen=True, eq=False)
class RadiationField:
    """Arrays of shape (wavelengths, cells), with the cells numbered as in the grid.

    The centre of a ring in a 2D grid is given at azimuth zero.

    They are `absorbed_luminosity` and `mean_intensity`, both per unit wavelength and without errors. `cell_volumes` and
    `cell_centers` have a row for each cell.
    """

    absorbed_luminosity: u.Quantity
    mean_intensity: u.Quantity
    cell_volumes: u.Quantity
    cell_centers: u.Quantity


def _beside(mask: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """The pixels in or next to the mask."""
    padded = np.pad(mask, [(0, 0), (1, 1), (1, 1)])
    rows = padded[:, :-2] | padded[:, 1:-1] | padded[:, 2:]
    return rows[:, :, :-2] | rows[:, :, 1:-1] | rows[:, :, 2:]
