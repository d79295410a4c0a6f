"""The mixtures and materials that come with the package. data/README.md gives their sources."""

from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from pathlib import Path

import astropy.units as u
import numpy as np
from numpy.typing import NDArray

from skirtpol._checks import Floats
from skirtpol.dust.alignment import Alignment
from skirtpol.dust.derived import Blend, Prolonged
from skirtpol.dust.files import read_optical_constants
from skirtpol.dust.heat_capacities import Grain
from skirtpol.dust.materials import OpticalConstants
from skirtpol.dust.mixture import Mixture
from skirtpol.dust.optics import Optics, sphere_matrix
from skirtpol.dust.populations import CARBON_SUBLIMATION, SUBLIMATION, GrainPopulation, size_label
from skirtpol.dust.sizes import PowerLaw
from skirtpol.dust.spheres import Spheres
from skirtpol.dust.spheroids import Spheroids
from skirtpol.dust.tabulated import resampled
from skirtpol.dust.wavelengths import Bracket, power_laws
from skirtpol.errors import ModelError

_PACKAGE = Path(__file__).parent.parent
DATA = (_PACKAGE if (_PACKAGE / "data" / "README.md").exists() else _PACKAGE.parent) / "data"  # a wheel, or the sources
MATERIALS = ("silicate", "graphite_parallel", "graphite_perpendicular", "amorphous_carbon", "water_ice", "dsharp")
TABLE_RANGE = (0.01e-6, 1e-2)
GRAIN_KINDS = {"silicate": SUBLIMATION, "graphite": CARBON_SUBLIMATION, "PAH": CARBON_SUBLIMATION}
DENSITIES = {"silicate": 3500.0, "graphite": 2240.0, "PAH": 2240.0}  # kg/m³
ALIGNED_RADII = (0.1e-6, 0.28e-6)  # of milky_way()
SHORTEST_ALIGNED = 0.09e-6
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
        cuts = self._cuts(size_bins)
        kinds = zip(GRAIN_KINDS.items(), table["bin_edges"], table["bin_masses"], narrow, strict=False)  # PAHs or not
        return [
            GrainPopulation(
                f"{kind} {size_label(*edges[[low, high]])}",
                mass,
                absorption[low:high].sum(axis=0),
                limit,
                _mean_grain(kind, edges[low : high + 1], masses[low:high]),
            )
            for (kind, limit), edges, masses, absorption in kinds
            for low, high in pairwise(cuts)
            if (mass := float(masses[low:high].sum())) > 0
        ]

    def _cuts(self, size_bins: int) -> NDArray[np.intp]:
        """The edges of the table's narrow bins that are kept."""
        count = _table(self.name)["bin_masses"].shape[1]
        return np.linspace(0, count, min(size_bins, count) + 1).round().astype(np.intp)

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
        matrix = sphere_matrix(elements) if elements.shape[1] == 4 else elements
        return Optics(absorption + scattering, scattering, *resampled(angles, matrix.astype(float)))


class MilkyWayDust(InterstellarDust):
    """The table is for random orientation. What alignment adds is computed for the wavelengths that need it."""

    @property
    def _aligns(self) -> bool:
        return True

    def _alignment(self, wavelength: float) -> Alignment | None:
        grains = large_silicates()._alignment(wavelength) if wavelength >= SHORTEST_ALIGNED else None
        return Alignment.blend([(self._aligned_mass, grains)])

    def _aligned_populations(self, wavelength: float, size_bins: int) -> list[Floats | None]:
        parts = super()._aligned_populations(wavelength, size_bins)
        if wavelength >= SHORTEST_ALIGNED:
            below = _mass_below(_table(self.name)["bin_edges"][0, self._cuts(size_bins)], *ALIGNED_RADII)
            parts[: len(below) - 1] = self._aligned_mass * large_silicates()._aligned_in_bins(wavelength, below)
        return parts

    @property
    def _aligned_mass(self) -> float:
        edges, masses = (_table(self.name)[key][0] for key in ("bin_edges", "bin_masses"))
        return float(masses.sum() * (1 - _mass_below(np.array(ALIGNED_RADII[0]), edges[0], edges[-1])))


def _mean_grain(kind: str, edges: Floats, masses: Floats) -> Grain:
    cube = masses.sum() / np.sum(masses / (edges[1:] * edges[:-1]) ** 1.5)
    return Grain(4 / 3 * np.pi * DENSITIES[kind] * float(cube), DENSITIES[kind], kind)


def _mass_below(radii: Floats, smallest: float, largest: float) -> Floats:
    """For dn/da ∝ a^-3.5."""
    return np.clip((np.sqrt(radii) - smallest**0.5) / (largest**0.5 - smallest**0.5), 0, 1)


@cache
def large_silicates() -> Spheroids:
    """The grains of `milky_way` that align."""
    return Spheroids(material("silicate"), PowerLaw(*(ALIGNED_RADII * u.m)), axis_ratio=2)


@cache
def _table(name: str) -> dict[str, Floats]:
    with np.load(DATA / f"{name}.npz") as table:
        return {key: table[key] for key in table}


class _PinteGrain(Spheres):
    _name = "the grain of the Pinte benchmark"

    def __repr__(self) -> str:
        return "pinte()"


def mrn() -> InterstellarDust:
    """The silicate and graphite grains of Mathis, Rumpl & Nordsieck (1977), from 0.01 µm to 1 cm.

    Graphite is ⅓ parallel and ⅔ perpendicular. There are 1.574e-26 g for each hydrogen atom.
    """
    return InterstellarDust("mrn")


def prolonged_mrn() -> Mixture:
    """`mrn`, with opacities by Mie theory below its table."""
    edges, (silicate, graphite) = _table("mrn")["bin_edges"][0], _table("mrn")["bin_masses"].sum(axis=1)
    shares = {"silicate": silicate, "graphite_parallel": graphite / 3, "graphite_perpendicular": graphite * 2 / 3}
    spheres = [Spheres(material(name), PowerLaw(*edges[[0, -1]] * u.m)) for name in shares]
    return Prolonged(mrn(), Blend(spheres, mass_fractions=list(shares.values())))


def zubko() -> InterstellarDust:
    """The model BARE-GR-S of Zubko, Dwek & Arendt (2004), with neutral PAHs, from 0.01 µm to 1 cm.

    PAHs scatter as dipoles, and go on as a power law beyond 1 mm. There are 1.441e-26 g for each hydrogen atom.
    """
    return InterstellarDust("zubko")


def milky_way() -> InterstellarDust:
    """The grains of `mrn`, with silicates up to 0.28 µm. Those above 0.1 µm are 2:1 oblate, and a field aligns them.

    Its polarization of starlight peaks at 0.56 µm, and its emission at 850 µm is up to 19% polarized. It holds from
    0.01 µm to 1 cm, and acts as if unaligned below 0.09 µm.
    """
    return MilkyWayDust("milky_way")


def pinte() -> Mixture:
    """The grain of the disk benchmark of Pinte et al. (2009), at 1 µm only: its index is given for no other.

    It has a radius of 1 µm, m = 1.666 + 0.03114i, and 3.5 g/cm³.
    """
    constants = OpticalConstants(n=1.666, k=0.03114, wavelengths=[1] * u.um, density=3.5 * u.g / u.cm**3)
    return _PinteGrain(constants, 1 * u.um)


def dsharp(maximum: u.Quantity, *, slope: float = 3.5) -> Spheres:
    """The compact, icy spheres of the DSHARP survey (Birnstiel et al. 2018), from 0.1 µm to 10 cm in wavelength.

    Their radii run from 0.1 µm to `maximum`, a length, with dn/da ∝ a^-slope. By mass they are 20% water ice,
    33% silicate, 7% troilite and 40% refractory organics.
    """
    return Spheres(material("dsharp"), PowerLaw(0.1 * u.um, maximum, slope=slope))


def material(name: str) -> OpticalConstants:
    """Optical constants that come with the package.

    "silicate", "graphite_parallel" and "graphite_perpendicular" are those of Draine 2003. "amorphous_carbon" is the
    sample ACH2 of Zubko et al. 1996, "water_ice" is from Warren 1984, and "dsharp" is the material of `dsharp`.
    """
    if name not in MATERIALS:
        raise ModelError(f"the material must be one of {', '.join(MATERIALS)}, not {name!r}")
    return read_optical_constants(DATA / f"{name}.lnk")
