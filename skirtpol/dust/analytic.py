"""Scattering laws with a closed form."""

from dataclasses import dataclass
from typing import Any

import astropy.units as u
import numpy as np
from astropy import constants

from skirtpol import _checks
from skirtpol._checks import Floats
from skirtpol.dust.mixture import Mixture
from skirtpol.dust.optics import LARGEST_G, Optics, Summary, henyey_greenstein_optics, rayleigh_matrix
from skirtpol.dust.properties import OPACITY, OPACITY_SI
from skirtpol.dust.wavelengths import (
    Bracket,
    WavelengthTable,
    micron,
    per_wavelength,
    plain_numbers,
    power_laws,
    table_wavelengths,
)
from skirtpol.errors import warn


@dataclass(frozen=True, eq=False, kw_only=True)
class HenyeyGreenstein(WavelengthTable, Mixture):
    """Grains with the phase function of Henyey & Greenstein, whose scattered light is unpolarized.

    `opacity` is the extinction per mass of dust, in a unit like cm²/g. `g` and `albedo` are plain numbers. Each is one
    value, or one for each of `wavelengths`. |g| can be up to 0.9999; a table beyond is held there, with a warning.
    """

    g: float | Floats
    albedo: float | Floats
    opacity: u.Quantity
    wavelengths: u.Quantity | None = None

    def __post_init__(self) -> None:
        store_opacities(self)
        # The tables of other programs reach |g| = 1.
        limit = 1.0 if np.ndim(self.g) else LARGEST_G
        object.__setattr__(self, "g", per_wavelength("g", plain_numbers("g", self.g, -limit, limit), self.wavelengths))
        if self.wavelengths is not None and np.abs(self.g).max() > LARGEST_G:
            row = np.argmax(np.abs(self.g))
            warn(
                f"g reaches {np.asarray(self.g)[row]:.7g} at {micron(self.wavelengths.value[row])}: where it lies "
                f"beyond ±{LARGEST_G}, the largest that is allowed, that value is used"
            )

    def __repr__(self) -> str:
        if self.wavelengths is not None:
            return f"<HenyeyGreenstein at {self._span}>"
        return f"HenyeyGreenstein(g={self.g:g}, albedo={self.albedo:g}, opacity={self.opacity.to(OPACITY):g})"

    def _opacities(self, metres: Floats) -> tuple[Floats, Floats]:
        return stored_opacities(self, metres)

    def _compute(self, wavelength: float) -> Optics:
        rows = Bracket.around(wavelength, self.wavelengths)
        absorption, scattering = rows.opacities(self.opacity, self.albedo)
        g = float(np.clip(rows.linear(self.g), -LARGEST_G, LARGEST_G))
        return henyey_greenstein_optics(Summary(absorption, scattering, g, 0.0), wavelength)


@dataclass(frozen=True, eq=False)
class Electrons(Mixture):
    """Free electrons, which scatter by Thomson's law. Opacities are per mass of electrons."""

    _range = 1e-9, np.inf  # at 1 nm the Klein-Nishina cross section is 0.5% below Thomson's
    _name = "Thomson scattering"
    _electrons = True

    def __repr__(self) -> str:
        return "electrons()"

    @property
    def _particle_mass(self) -> float:
        return float(constants.m_e.si.value)

    @property
    def _opacity(self) -> float:
        return float(constants.sigma_T.si.value) / self._particle_mass

    def _opacities(self, metres: Floats) -> tuple[Floats, Floats]:
        return np.zeros(len(metres)), np.full(len(metres), self._opacity)

    def _compute(self, wavelength: float) -> Optics:
        opacity = self._opacity
        angles = np.linspace(0, np.pi, 721)
        return Optics(opacity, opacity, angles, rayleigh_matrix(angles), exact=Summary(0.0, opacity, 0.0, 1.0))


def electrons() -> Mixture:
    """Free electrons, which scatter by Thomson's law. Opacities are per mass of electrons."""
    return Electrons()


def store_opacities(mixture: Any) -> None:
    """Replace the `wavelengths`, `opacity` and `albedo` of a new mixture by checked copies in SI units."""
    wavelengths = None if mixture.wavelengths is None else table_wavelengths(mixture.wavelengths)
    opacity = _checks.quantities("opacity", mixture.opacity, "cm2/g", nonnegative=True)
    albedo = plain_numbers("albedo", mixture.albedo, 0, 1)
    object.__setattr__(mixture, "wavelengths", wavelengths)
    object.__setattr__(mixture, "opacity", per_wavelength("opacity", opacity, wavelengths, OPACITY_SI))
    object.__setattr__(mixture, "albedo", per_wavelength("albedo", albedo, wavelengths))


def stored_opacities(mixture: Any, metres: Floats) -> tuple[Floats, Floats]:
    """Absorption and scattering at many wavelengths, from what `store_opacities` has stored."""
    nodes = np.ones(1) if mixture.wavelengths is None else mixture.wavelengths.value
    extinction = np.broadcast_to(mixture.opacity.value, nodes.shape)
    absorption, scattering = (extinction * share for share in (1 - mixture.albedo, mixture.albedo))
    return power_laws(metres, nodes, absorption), power_laws(metres, nodes, scattering)
