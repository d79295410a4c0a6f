"""Mixtures computed by Mie theory."""

from dataclasses import KW_ONLY, dataclass, field

import astropy.units as u
import numpy as np

from skirtpol import _checks
from skirtpol._checks import Floats
from skirtpol.dust.cache import cached_optics
from skirtpol.dust.forward_peak import DEFAULT_CUT, checked_cut, without_narrow_peak
from skirtpol.dust.heat_capacities import UNCOUNTED, check_heat_capacity
from skirtpol.dust.materials import Material
from skirtpol.dust.mie import Population
from skirtpol.dust.mixture import Mixture
from skirtpol.dust.optics import Optics
from skirtpol.dust.populations import GrainPopulation, binned_populations, shares_in_bins, size_edges, with_grains
from skirtpol.dust.sizes import PowerLaw, SizeDistribution
from skirtpol.dust.slow_loops import with_progress
from skirtpol.dust.wavelengths import check_in_range, micron
from skirtpol.errors import ModelError
from skirtpol.formats.text import FilePath

SMALLEST_SIZE_PARAMETER = 1e-12
LARGEST_SIZE_PARAMETER = 2e5
LARGEST_INNER_SIZE_PARAMETER = 2e7  # |m| x


@dataclass(frozen=True, eq=False)
class Spheres(Mixture):
    """Homogeneous spheres of one material, by Mie theory. `sizes` is one radius or a distribution of radii.

    A narrow diffraction peak inside `forward_cut` is treated as unscattered light; 0 degrees keeps the peak.
    Stochastic heating needs a `heat_capacity`: "silicate", "graphite", "PAH", or a .stab file of enthalpies.
    """

    material: Material
    sizes: SizeDistribution | u.Quantity
    _: KW_ONLY
    forward_cut: u.Quantity = field(default_factory=lambda: DEFAULT_CUT * u.deg)
    heat_capacity: FilePath | None = field(default=None, metadata=UNCOUNTED)
    _name = "the material"

    def __post_init__(self) -> None:
        _checks.instance("material", self.material, Material)._density  # type: ignore[type-abstract]  # noqa: B018
        if not isinstance(self.sizes, SizeDistribution):
            radius = _checks.quantity("sizes", self.sizes, "um", positive=True) * u.m
            object.__setattr__(self, "sizes", PowerLaw(radius, radius))
        object.__setattr__(self, "forward_cut", checked_cut(self.forward_cut))
        check_heat_capacity(self.heat_capacity)

    def __repr__(self) -> str:
        return f"Spheres({self.material!r}, {self.sizes!r})"

    @property
    def _range(self) -> tuple[float, float]:
        low, high = self.material._range
        return min(max(low, 2 * np.pi * self.sizes._limits[1] / LARGEST_SIZE_PARAMETER * (1 + 1e-9)), high), high

    def _check(self, wavelength: float) -> None:
        check_in_range(wavelength, self.material._range, self._name)
        small, large = self.sizes._limits
        wavenumber, modulus = 2 * np.pi / wavelength, abs(self.material._index(wavelength))
        for radius, name, value, low, high in (
            (small, "2 pi a / wavelength", wavenumber * small, SMALLEST_SIZE_PARAMETER, np.inf),
            (large, "2 pi a / wavelength", wavenumber * large, 0, LARGEST_SIZE_PARAMETER),
            (large, "2 pi a |m| / wavelength", wavenumber * large * modulus, 0, LARGEST_INNER_SIZE_PARAMETER),
        ):
            if not low <= value <= high:
                raise ModelError(
                    f"grains of radius {micron(radius)} have the size parameter {name} = {value:.4g} "
                    f"at {micron(wavelength)}, and the limit is {low or high:g}"
                )

    def _population(self, wavelength: float) -> Population:
        radii, counts = self.sizes._quadrature(wavelength)
        mass = 4 / 3 * np.pi * self.material._density * (counts * radii**3).sum()
        return Population.of(self.material._index(wavelength), radii, counts / mass, wavelength)

    def _opacities(self, metres: Floats) -> tuple[Floats, Floats]:
        absorption, scattering = self._in_bins(metres, np.array([0.0, 1.0]))[:, 0]
        return absorption, scattering

    def _populations(self, metres: Floats, size_bins: int) -> list[GrainPopulation]:
        (edges, below), (radii, counts) = self._bins(size_bins), self.sizes._quadrature(1.0)
        bins = binned_populations(edges, below, self._in_bins(metres, below)[0])
        return with_grains(bins, radii, counts * radii**3, self.material._density, self.heat_capacity)

    def _bins(self, count: int) -> tuple[Floats, Floats]:
        radii, counts = self.sizes._quadrature(1.0)
        return size_edges(radii, counts * radii**3, self.sizes._limits, count)

    def _in_bins(self, metres: Floats, below: Floats) -> Floats:
        """Absorption and scattering by bin and wavelength. `below` is the share of the mass below each edge."""
        rows = []
        for wavelength in with_progress(metres.tolist(), "dust", "wavelength"):
            grains = self._population(wavelength)
            rows.append(list(map(grains.opacities, shares_in_bins(grains.masses, below))))
        return np.transpose(rows)

    def _compute(self, wavelength: float) -> Optics:
        return without_narrow_peak(cached_optics(self._population(wavelength)), self.forward_cut.value)
