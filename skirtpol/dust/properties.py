"""A mixture's optics in the units of its users."""

from dataclasses import dataclass
from typing import Self

import astropy.units as u
import numpy as np

from skirtpol import _checks
from skirtpol._checks import Floats
from skirtpol.dust.optics import Optics
from skirtpol.errors import ModelError

OPACITY = u.cm**2 / u.g
OPACITY_SI = u.m**2 / u.kg


@dataclass(frozen=True, eq=False)
class Properties:
    """A mixture's figures, each in the shape of `wavelengths`. Opacities are per mass of dust.

    `polarization_90` is -S12/S11 at 90°. `unscattered_fraction` is the part of `scattering` that lies in a forward
    peak so narrow that runs treat it as unscattered light; all other figures include that peak.
    """

    wavelengths: u.Quantity
    extinction: u.Quantity
    absorption: u.Quantity
    scattering: u.Quantity
    albedo: Floats
    g: Floats
    polarization_90: Floats
    unscattered_fraction: Floats

    @classmethod
    def _of(cls, metres: Floats, tables: list[Optics]) -> Self:
        rows = [(*optics.summary, optics.unscattered) for optics in tables]
        absorption, scattering, g, polarization, unscattered = np.reshape(np.transpose(rows), (5, *metres.shape))
        extinction = absorption + scattering
        return cls(
            (metres * u.m).to(u.um),
            extinction=(extinction * OPACITY_SI).to(OPACITY),
            absorption=(absorption * OPACITY_SI).to(OPACITY),
            scattering=(scattering * OPACITY_SI).to(OPACITY),
            albedo=scattering / np.where(extinction > 0, extinction, 1),
            g=g,
            polarization_90=polarization,
            unscattered_fraction=unscattered / np.where(scattering > 0, scattering, 1),
        )


def scattering_angles(angles: u.Quantity) -> Floats:
    """Angles between 0 and 180°, in radians."""
    radians = _checks.quantities("angles", angles, "deg", nonnegative=True)
    if (radians > np.pi * (1 + 1e-5)).any():
        raise ModelError(f"angles must be at most 180 deg, not {np.degrees(radians.max()):g} deg")
    return np.minimum(radians, np.pi)
