"""What all mixtures have in common."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, replace
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np

from skirtpol import _checks
from skirtpol._checks import Floats
from skirtpol.dust.alignment import Alignment
from skirtpol.dust.export import write_dustkapscatmat
from skirtpol.dust.optics import S11, Optics, henyey_greenstein_optics, unpolarizing_matrix
from skirtpol.dust.plotting import plot_mixture
from skirtpol.dust.populations import GrainPopulation, joined
from skirtpol.dust.properties import OPACITY, OPACITY_SI, Properties, scattering_angles
from skirtpol.dust.slow_loops import with_progress
from skirtpol.dust.wavelengths import check_in_range, micron
from skirtpol.errors import warn
from skirtpol.formats.text import FilePath

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Mixture(ABC):
    """Matter that absorbs and scatters light: dust of any kind, or electrons."""

    @property
    def wavelength_range(self) -> u.Quantity:
        """The shortest and the longest wavelength at which the mixture is defined."""
        return (self._range * u.m).to(u.um)

    def properties(self, wavelengths: u.Quantity) -> Properties:
        """Opacities, albedo, mean cosine and polarization at one or more wavelengths.

        The result has `extinction`, `absorption` and `scattering` in cm² per gram of dust, `albedo`, `g`,
        `polarization_90` and `unscattered_fraction`, each in the shape of `wavelengths`.
        """
        metres = _checks.quantities("wavelengths", wavelengths, "um", positive=True)
        return Properties._of(metres, self._optics_at(metres.ravel()))

    def mueller_matrix(self, wavelength: u.Quantity, angles: u.Quantity) -> Floats:
        """S11, S12, S22, S33, S34, S44 along the last axis, as runs use them. S11 integrates to 1 over the sphere."""
        optics = self._optics(_checks.quantity("wavelength", wavelength, "um", positive=True))
        return optics.normalized_at(scattering_angles(angles))

    def unpolarized(self) -> Mixture:
        """The same opacities and phase function, without polarization."""
        return Unpolarized(self)

    def as_henyey_greenstein(self) -> Mixture:
        """The same opacities and mean cosine, with a Henyey-Greenstein phase function and no polarization."""
        return Unpolarized(self, henyey_greenstein=True)

    def plot(
        self, ax: Axes | None = None, *, show: str = "opacity", wavelengths: u.Quantity | None = None, **style: Any
    ) -> Axes:
        """Draw on `ax`, or on new axes, and return them. Other keywords go to `Axes.plot`.

        `show` is "opacity", "albedo", "g" or "polarization_90" against wavelength, or "phase_function" or
        "polarization" against the scattering angle, with one curve for each wavelength.
        """
        return plot_mixture(self._optics_at, self._range, ax, show, wavelengths, style)

    def write_dustkapscatmat(
        self, path: FilePath, wavelengths: u.Quantity, *, angles: u.Quantity | None = None, overwrite: bool = False
    ) -> None:
        """Write the opacities and the matrix as an input file of RADMC-3D.

        For a forward peak, RADMC-3D also needs scattering_angular_grid.inp, which is then written beside it. That file
        serves all the dust in its folder: `overwrite` adds the angles that an existing one lacks.

        With None there are 431 `angles`, in steps from 0.1° to 0.5°, and at least five are needed. Where they cannot
        follow the matrix, each row is the mean around its angle, so that RADMC-3D's integral gives the stated κ_sca.
        RADMC-3D needs two wavelengths, so a single one is repeated 0.1% further on, with a warning.
        """
        write_dustkapscatmat(self._optics_at, path, wavelengths, angles, overwrite)

    @property
    def _range(self) -> tuple[float, float]:
        return 0.0, math.inf

    @property
    def _name(self) -> str:
        """What messages call the mixture."""
        return "the mixture"

    @property
    def _electrons(self) -> bool:
        return False

    @property
    def _particle_mass(self) -> float | None:
        """The mass in kg that goes with one counted particle: an electron, or the dust of one hydrogen atom."""
        return None

    @abstractmethod
    def _compute(self, wavelength: float) -> Optics:
        """The optics at a wavelength that has passed `_check`."""

    def _opacities(self, metres: Floats) -> tuple[Floats, Floats]:
        """Absorption, and scattering with its whole forward peak. Override it to spare the matrices."""
        summaries = [self._compute(float(wavelength)).summary for wavelength in metres]
        return np.array([one.absorption for one in summaries]), np.array([one.scattering for one in summaries])

    def _populations(self, metres: Floats, size_bins: int) -> list[GrainPopulation]:
        """The grains, parted by material and into at most `size_bins` bins of size for each."""
        return [] if self._electrons else [GrainPopulation("dust", 1.0, self._opacities(metres)[0])]

    @property
    def _aligns(self) -> bool:
        """Whether a field aligns any of the grains. `_compute` is for random orientation all the same."""
        return False

    def _alignment(self, wavelength: float) -> Alignment | None:
        """What a field adds to the optics."""
        return None

    def _aligned_populations(self, wavelength: float, size_bins: int) -> list[Floats | None]:
        """The part that each of the `_populations` has in the `sections` of the alignment."""
        return [None] * len(self._populations(np.array([wavelength]), size_bins))

    def _check(self, wavelength: float) -> None:
        """Refuse, at no cost, a wavelength that `_compute` cannot serve."""
        check_in_range(wavelength, self._range, self._name)

    def _optics(self, wavelength: float) -> Optics:
        return self._optics_at([wavelength])[0]

    def _optics_at(self, wavelengths: Iterable[float]) -> list[Optics]:
        """The optics at many wavelengths: all are checked first, and there is one progress bar and one notice."""
        wanted = [float(wavelength) for wavelength in wavelengths]
        for wavelength in wanted:
            self._check(wavelength)
        tables = [self._compute(wavelength) for wavelength in with_progress(wanted, "dust", "wavelength")]
        _report_unscattered(wanted, tables)
        report_fallback(wanted, [each.fallback and each.fallback / each.full_extinction for each in tables])
        return tables


@dataclass(frozen=True, eq=False)
class Unpolarized(Mixture):
    """A mixture stripped of its polarization, and optionally of all of its phase function but the mean cosine."""

    mixture: Mixture
    _: KW_ONLY
    henyey_greenstein: bool = False

    def __repr__(self) -> str:
        return f"{self.mixture!r}.{'as_henyey_greenstein' if self.henyey_greenstein else 'unpolarized'}()"

    @property
    def _range(self) -> tuple[float, float]:
        return self.mixture._range

    @property
    def _electrons(self) -> bool:
        return self.mixture._electrons

    @property
    def _particle_mass(self) -> float | None:
        return self.mixture._particle_mass

    def _check(self, wavelength: float) -> None:
        self.mixture._check(wavelength)

    def _opacities(self, metres: Floats) -> tuple[Floats, Floats]:
        return self.mixture._opacities(metres)

    def _populations(self, metres: Floats, size_bins: int) -> list[GrainPopulation]:
        return self.mixture._populations(metres, size_bins)

    def _compute(self, wavelength: float) -> Optics:
        optics = self.mixture._compute(wavelength)
        summary = optics.summary._replace(polarization_90=0.0)
        if self.henyey_greenstein:
            return henyey_greenstein_optics(summary, wavelength)
        return replace(optics, matrix=unpolarizing_matrix(optics.matrix[:, S11]), exact=summary)


class MixtureView:
    """What the other packages may ask of any mixture, in SI units. The hooks of `Mixture` say what each is."""

    def __init__(self, mixture: Mixture) -> None:
        self._mixture = mixture
        self.check, self.optics_at, self.electrons = mixture._check, mixture._optics_at, mixture._electrons
        self.compute = mixture._compute  # for a wavelength that has been checked, and without a notice
        self.aligns, self.alignment = mixture._aligns, mixture._alignment

    @property
    def particle_mass(self) -> float | None:
        return self._mixture._particle_mass

    @property
    def range(self) -> tuple[float, float]:
        """The shortest and the longest wavelength, which may be 0 and infinity."""
        return self._mixture._range

    def opacities(self, metres: Floats) -> tuple[Floats, Floats]:
        """Absorption, and scattering with its whole forward peak, at a list of wavelengths."""
        return self._mixture._opacities(self._checked(metres))

    def populations(self, metres: Floats, size_bins: int) -> list[GrainPopulation]:
        """The grains that each take one temperature: with one bin, all together. Their absorption adds up."""
        populations = self.bins(metres, size_bins)
        return [joined(populations)] if size_bins == 1 and populations else populations

    def bins(self, metres: Floats, size_bins: int) -> list[GrainPopulation]:
        """As `populations`, but materials stay apart even with one bin."""
        return self._mixture._populations(self._checked(metres), size_bins)

    def aligned_populations(self, wavelength: float, size_bins: int) -> list[Floats | None]:
        """The part that each of the `populations` has in the `sections` of the alignment."""
        if size_bins > 1:
            return self._mixture._aligned_populations(wavelength, size_bins)
        alignment = self.alignment(wavelength)
        return [None if alignment is None else alignment.sections]

    def _checked(self, metres: Floats) -> Floats:
        metres = np.asarray(metres, dtype=float)
        self.check(float(metres.min()))
        self.check(float(metres.max()))
        return metres

    def extinction(self, wavelength: float) -> float:
        """The opacity to which optical depths refer. It includes any forward peak, so it calls for no notice."""
        self.check(wavelength)
        return self._mixture._compute(wavelength).full_extinction


def report_fallback(wavelengths: list[float], shares: list[float]) -> None:
    """`shares` are those of the extinction that is due to spheroids for which spheres stand in."""
    affected = [(share, wavelength) for share, wavelength in zip(shares, wavelengths, strict=True) if share > 1e-4]
    if affected:
        (share, wavelength), longest = max(affected), max(wavelength for _, wavelength in affected)
        others = f" (the most of {len(affected)} such wavelengths, up to {micron(longest)})" if affected[1:] else ""
        warn(
            f"at {micron(wavelength)}, {share:.2%} of the extinction is by spheroids too large for the T-matrix to "
            f"converge{others}. They are taken as spheres with the same ratio of volume to surface, and are not aligned"
        )


def _report_unscattered(wavelengths: list[float], tables: list[Optics]) -> None:
    affected = [
        (optics.unscattered / (optics.unscattered + optics.scattering), wavelength, optics)
        for wavelength, optics in zip(wavelengths, tables, strict=True)
        if optics.unscattered > 0
    ]
    if affected:
        fraction, wavelength, optics = max(affected, key=lambda entry: entry[0])
        used, full = (OPACITY_SI.to(OPACITY, value) for value in (optics.extinction, optics.full_extinction))
        others = f" (the most of {len(affected)} wavelengths with such a peak)" if len(affected) > 1 else ""
        warn(
            f"at {micron(wavelength)}, {fraction:.1%} of the scattering lies in a narrow forward peak{others}. "
            f"Runs treat it as unscattered light, with the extinction corrected from {full:.5g} to {used:.5g} cm2/g"
        )
