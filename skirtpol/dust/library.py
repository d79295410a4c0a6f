"""The mixtures and materials that come with the package. data/README.md gives their sources."""

from dataclasses import dataclass
from pathlib import Path

import astropy.units as u
import numpy as np

from skirtpol.dust.files import read_optical_constants
from skirtpol.dust.materials import OpticalConstants
from skirtpol.dust.mixture import Mixture
from skirtpol.dust.optics import Optics, sphere_matrix
from skirtpol.dust.spheres import Spheres
from skirtpol.dust.tabulated import resampled
from skirtpol.dust.wavelengths import Bracket
from skirtpol.errors import ModelError

_PACKAGE = Path(__file__).parent.parent
DATA = (_PACKAGE if (_PACKAGE / "data" / "README.md").exists() else _PACKAGE.parent) / "data"  # a wheel, or the sources
MATERIALS = ("silicate", "graphite_parallel", "graphite_perpendicular")
TABLE_RANGE = (0.05e-6, 1000e-6)


@dataclass(frozen=True, eq=False)
class InterstellarDust(Mixture):
    """One of the models that tools/tabulate_dust.py has tabulated."""

    name: str
    _range = TABLE_RANGE

    def __repr__(self) -> str:
        return f"{self.name}()"

    @property
    def mass_per_hydrogen(self) -> u.Quantity:
        """The mass of dust for each hydrogen atom."""
        return (self._particle_mass * u.kg).to(u.g)

    @property
    def _name(self) -> str:
        return f"the {self.name} mixture"

    @property
    def _particle_mass(self) -> float:
        with np.load(DATA / f"{self.name}.npz") as table:
            return float(table["mass_per_hydrogen"])

    def _compute(self, wavelength: float) -> Optics:
        with np.load(DATA / f"{self.name}.npz") as table:
            rows = Bracket.around(wavelength, table["wavelengths"] * u.m)
            absorption, scattering = rows.power_law(table["absorption"]), rows.power_law(table["scattering"])
            elements = rows.linear(table["matrix"]).astype(float)
            angles, matrix = resampled(table["angles"], sphere_matrix(elements))
        return Optics(absorption + scattering, scattering, angles, matrix)


class _PinteGrain(Spheres):
    _name = "the grain of the Pinte benchmark"

    def __repr__(self) -> str:
        return "pinte()"


def mrn() -> InterstellarDust:
    """The silicate and graphite grains of Mathis, Rumpl & Nordsieck (1977), from 0.05 to 1000 µm."""
    return InterstellarDust("mrn")


def zubko() -> InterstellarDust:
    """The model BARE-GR-S of Zubko, Dwek & Arendt (2004), with neutral PAHs, from 0.05 to 1000 µm."""
    return InterstellarDust("zubko")


def pinte() -> Mixture:
    """The grain of the disk benchmark of Pinte et al. (2009), at 1 µm only: its index is given for no other."""
    constants = OpticalConstants(n=1.666, k=0.03114, wavelengths=[1] * u.um, density=3.5 * u.g / u.cm**3)
    return _PinteGrain(constants, 1 * u.um)


def material(name: str) -> OpticalConstants:
    """The constants of Draine (2003) for "silicate", "graphite_parallel" or "graphite_perpendicular"."""
    if name not in MATERIALS:
        raise ModelError(f"the material must be one of {', '.join(MATERIALS)}, not {name!r}")
    return read_optical_constants(DATA / f"{name}.lnk")
