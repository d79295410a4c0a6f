"""The mixtures and materials that come with the package. data/README.md gives their sources."""

from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from pathlib import Path

import astropy.units as u
import numpy as np

from skirtpol._checks import Floats
from skirtpol.dust.files import read_optical_constants
from skirtpol.dust.materials import OpticalConstants
from skirtpol.dust.mixture import Mixture
from skirtpol.dust.optics import Optics, sphere_matrix
from skirtpol.dust.populations import CARBON_SUBLIMATION, SUBLIMATION, GrainPopulation, size_label
from skirtpol.dust.spheres import Spheres
from skirtpol.dust.tabulated import resampled
from skirtpol.dust.wavelengths import Bracket, power_laws
from skirtpol.errors import ModelError

_PACKAGE = Path(__file__).parent.parent
DATA = (_PACKAGE if (_PACKAGE / "data" / "README.md").exists() else _PACKAGE.parent) / "data"  # a wheel, or the sources
MATERIALS = ("silicate", "graphite_parallel", "graphite_perpendicular")
TABLE_RANGE = (0.01e-6, 1e-2)
GRAIN_KINDS = {"silicate": SUBLIMATION, "graphite": CARBON_SUBLIMATION, "PAH": CARBON_SUBLIMATION}
_OPACITIES = ("absorption", "scattering")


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
        return float(_table(self.name)["mass_per_hydrogen"])

    def _opacities(self, metres: Floats) -> tuple[Floats, Floats]:
        table = _table(self.name)
        absorption, scattering = (power_laws(metres, table["wavelengths"], table[key]) for key in _OPACITIES)
        return absorption, scattering

    def _populations(self, metres: Floats, size_bins: int) -> list[GrainPopulation]:
        table = _table(self.name)
        narrow = power_laws(metres, table["wavelengths"], table["bin_absorption"].astype(float))
        narrow *= self._opacities(metres)[0] / narrow.sum(axis=(0, 1))
        count = narrow.shape[1]
        cuts = np.linspace(0, count, min(size_bins, count) + 1).round().astype(int)
        kinds = zip(GRAIN_KINDS.items(), table["bin_edges"], table["bin_masses"], narrow, strict=False)  # PAHs or not
        return [
            GrainPopulation(f"{kind} {size_label(*edges[[low, high]])}", mass, absorption[low:high].sum(axis=0), limit)
            for (kind, limit), edges, masses, absorption in kinds
            for low, high in pairwise(cuts)
            if (mass := float(masses[low:high].sum())) > 0
        ]

    def _compute(self, wavelength: float) -> Optics:
        table = _table(self.name)
        rows = Bracket.around(wavelength, table["wavelengths"] << u.m)
        absorption, scattering = (rows.power_law(table[key]) for key in _OPACITIES)
        # The first rows have more angles, for their narrow forward peaks. One wavelength is in both sets.
        shared = len(table["short_matrix"]) - 1
        if rows.first < shared:
            angles, elements = table["short_angles"], rows.linear(table["short_matrix"])
        else:
            rows = Bracket(rows.first - shared, rows.second - shared, rows.share)
            angles, elements = table["angles"], rows.linear(table["matrix"])
        return Optics(absorption + scattering, scattering, *resampled(angles, sphere_matrix(elements.astype(float))))


@cache
def _table(name: str) -> dict[str, Floats]:
    with np.load(DATA / f"{name}.npz") as table:
        return {key: table[key] for key in table}


class _PinteGrain(Spheres):
    _name = "the grain of the Pinte benchmark"

    def __repr__(self) -> str:
        return "pinte()"


def mrn() -> InterstellarDust:
    """The silicate and graphite grains of Mathis, Rumpl & Nordsieck (1977), from 0.01 µm to 1 cm."""
    return InterstellarDust("mrn")


def zubko() -> InterstellarDust:
    """The model BARE-GR-S of Zubko, Dwek & Arendt (2004), with neutral PAHs, from 0.01 µm to 1 cm."""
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
