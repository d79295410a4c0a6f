"""Mixtures computed by Mie theory."""

from dataclasses import KW_ONLY, dataclass, field

import astropy.units as u
import numpy as np

from skirtpol import _checks
from skirtpol.dust.cache import cached_optics
from skirtpol.dust.forward_peak import DEFAULT_CUT, checked_cut, without_narrow_peak
from skirtpol.dust.materials import Material
from skirtpol.dust.mie import Population
from skirtpol.dust.mixture import Mixture
from skirtpol.dust.optics import Optics
from skirtpol.dust.sizes import PowerLaw, SizeDistribution
from skirtpol.dust.wavelengths import micron
from skirtpol.errors import ModelError

SMALLEST_SIZE_PARAMETER = 1e-12
LARGEST_SIZE_PARAMETER = 2e5
LARGEST_INNER_SIZE_PARAMETER = 2e7  # |m| x


@dataclass(frozen=True, eq=False)
class Spheres(Mixture):
    """Homogeneous spheres of one material, by Mie theory. `sizes` is one radius or a distribution of radii.

    A narrow diffraction peak inside `forward_cut` is treated as unscattered light; 0 degrees keeps the peak.
    """

    material: Material
    sizes: SizeDistribution | u.Quantity
    _: KW_ONLY
    forward_cut: u.Quantity = field(default_factory=lambda: DEFAULT_CUT * u.deg)
    _name = "the material"

    def __post_init__(self) -> None:
        _checks.instance("material", self.material, Material)._density  # type: ignore[type-abstract]  # noqa: B018
        if not isinstance(self.sizes, SizeDistribution):
            radius = _checks.quantity("sizes", self.sizes, "um", positive=True) * u.m
            object.__setattr__(self, "sizes", PowerLaw(radius, radius))
        object.__setattr__(self, "forward_cut", checked_cut(self.forward_cut))

    def __repr__(self) -> str:
        return f"Spheres({self.material!r}, {self.sizes!r})"

    @property
    def _range(self) -> tuple[float, float]:
        return self.material._range

    def _check(self, wavelength: float) -> None:
        super()._check(wavelength)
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

    def _compute(self, wavelength: float) -> Optics:
        return without_narrow_peak(cached_optics(self._population(wavelength)), self.forward_cut.value)
