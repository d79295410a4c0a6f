"""What grains are made of: optical constants, and effective media that mix them."""

import cmath
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import astropy.units as u
import numpy as np
from numpy.typing import NDArray

from skirtpol import _checks
from skirtpol._checks import Floats
from skirtpol.dust.derived import fractions
from skirtpol.dust.wavelengths import (
    Bracket,
    WavelengthTable,
    check_in_range,
    common_range,
    per_wavelength,
    plain_numbers,
    table_wavelengths,
)
from skirtpol.errors import ModelError

RULES = ("bruggeman", "maxwell-garnett")


class Material(ABC):
    """A solid with a refractive index."""

    def refractive_index(self, wavelengths: u.Quantity) -> NDArray[np.complex128]:
        """m = n + ik at one or more wavelengths."""
        metres = _checks.quantities("wavelengths", wavelengths, "um", positive=True)
        for wavelength in metres.flat:
            check_in_range(wavelength, self._range, "the optical constants")
        return np.array([self._index(wavelength) for wavelength in metres.flat]).reshape(metres.shape)[()]

    @property
    @abstractmethod
    def _range(self) -> tuple[float, float]: ...

    @property
    @abstractmethod
    def _density(self) -> float:
        """In kg/m³; an error if it is unknown."""

    @abstractmethod
    def _index(self, wavelength: float) -> complex: ...


@dataclass(frozen=True, eq=False, kw_only=True)
class OpticalConstants(WavelengthTable, Material):
    """The refractive index n + ik of a solid: one value, or one for each of `wavelengths`. k > 0 absorbs.

    `density` is that of the solid, such as `3.3 * u.g / u.cm**3`. Grains need it.
    """

    n: float | Floats
    k: float | Floats
    wavelengths: u.Quantity | None = None
    density: u.Quantity | None = None

    def __post_init__(self) -> None:
        if self.wavelengths is not None:
            object.__setattr__(self, "wavelengths", table_wavelengths(self.wavelengths))
        for name, minimum in (("n", 1e-6), ("k", 0.0)):
            values = plain_numbers(name, getattr(self, name), minimum, 1e6)
            object.__setattr__(self, name, per_wavelength(name, values, self.wavelengths))
        if self.density is not None:
            density = _checks.quantity("density", self.density, "g/cm3", positive=True)
            object.__setattr__(self, "density", density * u.kg / u.m**3)

    def __repr__(self) -> str:
        if self.wavelengths is None:
            return f"<OpticalConstants {self.n:g} + {self.k:g}i>"
        return f"<OpticalConstants at {self._span}>"

    @property
    def _density(self) -> float:
        if self.density is None:
            raise ModelError("the optical constants have no density: give them one, like density=3.3 * u.g / u.cm**3")
        return float(self.density.value)

    def _index(self, wavelength: float) -> complex:
        rows = Bracket.around(wavelength, self.wavelengths)
        return complex(rows.power_law(self.n), rows.power_law(self.k))


@dataclass(frozen=True, eq=False)
class Composite(Material):
    """Materials and voids, finely mixed within each grain.

    Give the solids' shares as `volume_fractions` or as `mass_fractions`; `porosity` is the part of the grain's volume
    that is empty. The rule "bruggeman" treats all parts alike. With "maxwell-garnett" the first material is the
    host, and the others and the voids are inclusions in it.
    """

    materials: Sequence[Material]
    _: KW_ONLY
    volume_fractions: Sequence[float] | Floats | None = None
    mass_fractions: Sequence[float] | Floats | None = None
    porosity: float = 0.0
    rule: str = "bruggeman"

    def __post_init__(self) -> None:
        vars(self)["materials"] = _checks.one_or_more("materials", self.materials, Material)  # type: ignore[type-abstract]
        object.__setattr__(self, "porosity", _checks.number("porosity", self.porosity, minimum=0, maximum=0.9999))
        if self.rule not in RULES:
            raise ModelError(f"rule must be {' or '.join(map(repr, RULES))}, not {self.rule!r}")
        given = [name for name in ("volume_fractions", "mass_fractions") if getattr(self, name) is not None]
        if len(given) > 1 or (not given and len(self.materials) > 1):
            raise ModelError("give either volume_fractions or mass_fractions, with one share for each material")
        for name in given:
            object.__setattr__(self, name, fractions(name, getattr(self, name), len(self.materials)))
        if self._volumes[0] == 0 and self.rule == "maxwell-garnett":
            raise ModelError("the first material is the host in the Maxwell Garnett rule, so its share cannot be 0")
        common_range([material._range for material in self.materials], "materials")

    @property
    def _range(self) -> tuple[float, float]:
        return common_range([material._range for material in self.materials], "materials")

    @property
    def _volumes(self) -> Floats:
        """The part of a grain's volume that each material fills."""
        if self.mass_fractions is not None:
            shares = np.divide(self.mass_fractions, [material._density for material in self.materials])
        else:
            shares = np.ones(1) if self.volume_fractions is None else np.asarray(self.volume_fractions)
        return (1 - self.porosity) * shares / shares.sum()

    @property
    def _density(self) -> float:
        return float(self._volumes @ [material._density for material in self.materials])

    def _index(self, wavelength: float) -> complex:
        permittivities = np.array([*(material._index(wavelength) ** 2 for material in self.materials), 1])
        volumes = np.append(self._volumes, self.porosity)
        mix = _bruggeman if self.rule == "bruggeman" else _maxwell_garnett
        permittivity = mix(permittivities[volumes > 0], volumes[volumes > 0])
        # Only rounding can make the imaginary part negative, or give one to a mix that does not absorb.
        absorbs = permittivities[volumes > 0].imag.any()
        return cmath.sqrt(complex(permittivity.real, abs(permittivity.imag) if absorbs else 0.0))


def _maxwell_garnett(permittivities: NDArray[np.complex128], volumes: Floats) -> complex:
    """The mean permittivity, weighted by the field in a sphere of each part within the first."""
    weights = volumes / (permittivities + 2 * permittivities[0])
    return complex(weights @ permittivities / weights.sum())


def _bruggeman(permittivities: NDArray[np.complex128], volumes: Floats) -> complex:
    """The root with Im ε ≥ 0 of Σ f (εᵢ - ε) / (εᵢ + 2ε) = 0, or equally of Σ f ε / (εᵢ + 2ε) = 1/3.

    Iterating can end on a wrong root near a percolation threshold, so all roots are found, as eigenvalues.
    """
    # With z = 2ε the equation reads 1 = Σ 3 f εᵢ / (εᵢ + z), the secular equation of this matrix.
    roots = np.linalg.eigvals(3 * volumes * permittivities - np.diag(permittivities)) / 2
    # The true root lies in the sector that the parts span; the others lie in the opposite sector.
    phases = np.angle(permittivities)
    root = roots[np.argmax((np.exp(1j * (np.angle(roots) - (phases.min() + phases.max()) / 2))).real)]
    for _ in range(2):  # Newton's steps restore the digits that a metal's large ε costs
        sums = permittivities + 2 * root
        root += (volumes @ (permittivities / sums) - 1 / 3) / (2 * volumes @ (permittivities / sums**2))
    return complex(root)
