"""Models of interstellar dust whose grains are in SKIRT's resource packs. Sizes and masses are those of SKIRT 9."""

import math
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path

import astropy.units as u
import numpy as np
from astropy import constants

from skirtpol._checks import Floats
from skirtpol.dust.efficiencies import TabulatedBlend, TabulatedGrains
from skirtpol.dust.mixture import Mixture
from skirtpol.dust.sizes import TabulatedSizes
from skirtpol.errors import ModelError
from skirtpol.formats.stored_tables import resource

Law = Callable[[Floats], Floats]  # dn/da, for radii in µm

PROTON = float(constants.m_p.si.value)
CARBON_ATOM, GRAPHITE = 1.9944e-23, 2.24  # g, g/cm³
# Weingartner & Draine (2001): C, a_t, a_c, α and β of the silicate and of the graphite, and b_C.
ENVIRONMENTS = {
    "milky_way": ((1e-13, 0.164, 0.1, -2.21, 0.3), (9.99e-12, 0.0107, 0.428, -1.54, -0.165), 6e-5),
    "lmc": ((1.78e-14, 0.184, 0.1, -2.49, 0.345), (3.51e-15, 0.098, 0.641, -2.99, 2.46), 1e-5),
    "smc": ((3.16e-14, 0.216, 0.1, -2.26, -3.46), (8.36e-14, 0.019, 0.522, -2.79, 1.12), 0),
}


def log_normal(centre: float, width: float) -> Law:
    return lambda a: np.exp(-0.5 * (np.log(a / centre) / width) ** 2) / a


def bent_power_law(power: float, decay: tuple[float, float, float], bend: tuple[float, float, float]) -> Law:
    """`decay` has the radius at which it sets in, its scale and its power; `bend` its radius, strength and power."""
    (start, scale, steepness), (radius, strength, sharpness) = decay, bend

    def law(a: Floats) -> Floats:
        curvature = (1 + abs(strength) * (a / radius) ** sharpness) ** math.copysign(1, strength)
        with np.errstate(under="ignore"):
            return a**power * curvature * np.exp(-((np.maximum(a - start, 0) / scale) ** steepness))

    return law


def tabulated(law: Law, smallest: float, largest: float) -> TabulatedSizes:
    return TabulatedSizes.from_function(lambda radii: law(radii.value), smallest * u.um, largest * u.um)


def volume_of(sizes: TabulatedSizes) -> float:
    """In m³, if dn/da is per µm."""
    logs = np.union1d(np.log(np.geomspace(*sizes._limits, 4001)), np.log(sizes.radii.value))
    return float(np.trapezoid(4e6 / 3 * np.pi * np.exp(3 * logs + sizes._log_counts(logs)), logs))


def _grains(table: str, density: float, law: Law, smallest: float, largest: float) -> TabulatedGrains:
    path, sizes = resource(f"{table}OpticalProps"), tabulated(law, smallest, largest)
    return TabulatedGrains.read(path, sizes, density=density * u.g / u.cm**3, heat_capacity=enthalpies_for(path))


def enthalpies_for(table: Path) -> str:
    """The name of the table of enthalpies that SKIRT takes with one of its tables of efficiencies."""
    name = re.sub(r"(Neutral|Ionized)PAH", "Graphite", table.stem.removesuffix("OpticalProps"))
    name = re.sub(r"^(Mie|Polarized|Spheroidal)", "Draine", name)
    return f"{name}Enthalpies" if name.startswith(("DustEM", "Draine", "Trust")) else "DustEM_aSil_Enthalpies"


def themis() -> Mixture:
    """The THEMIS model of Jones et al. (2017), from SKIRT's tables. It does not polarize."""
    small = bent_power_law(-5, (0.01, 0.05, 1), (1, 0, 1))
    masses = {
        _grains("DustEM_aOlM5_", 2.19, log_normal(0.008, 1), 0.001, 4.9): 2.55e-3,
        _grains("DustEM_aPyM5_", 2.19, log_normal(0.008, 1), 0.001, 4.9): 2.55e-3,
        _grains("DustEM_CM20_", 1.51, log_normal(0.007, 1), 0.0005, 4.9): 6e-4,
        _grains("DustEM_CM20_", 1.6, small, 0.0004, 4.9): 1.7e-3,
    }
    return TabulatedBlend.of({grains: mass * PROTON for grains, mass in masses.items()}, name="THEMIS")


def draine_li() -> Mixture:
    """The model of Draine & Li (2007), from SKIRT's tables. It does not polarize."""
    silicate, graphite, _ = ENVIRONMENTS["milky_way"]
    masses = {
        _grains("DustEM_aSil_", 3.5, _large_grains(*silicate), 3.1e-4, 2): 7.64e-3,
        _grains("DustEM_Gra_", GRAPHITE, _large_grains(*graphite), 3.1e-4, 2): 2.21e-3,
        _grains("DustEM_Gra_", GRAPHITE, log_normal(0.002, 0.55), 3.1e-4, 0.04): 1.66e-4,
    }
    for charge in 0, 1:
        masses[_grains(f"DustEM_PAH{charge}_DL07_", GRAPHITE, log_normal(4e-4, 0.4), 3.1e-4, 1.2e-3)] = 4.97e-4 / 2
    return TabulatedBlend.of({grains: mass * PROTON for grains, mass in masses.items()}, name="Draine & Li")


def weingartner_draine(environment: str = "milky_way") -> Mixture:
    """Weingartner & Draine (2001) for "milky_way", "lmc" or "smc", from SKIRT's tables. It does not polarize."""
    if not isinstance(environment, str) or environment not in ENVIRONMENTS:
        raise ModelError(f"environment must be {' or '.join(map(repr, ENVIRONMENTS))}, not {environment!r}")
    silicate, graphite, carbon = ENVIRONMENTS[environment]
    parts = [
        _grains("DraineSilicate", 3, _large_grains(*silicate), 0.001, 10),
        _grains("DraineGraphite", GRAPHITE, _large_grains(*graphite), 0.001, 10),
    ]
    for charge in ("Neutral", "Ionized") if carbon else ():
        parts.append(_grains(f"Draine{charge}PAH", GRAPHITE, partial(_small_grains, carbon / 2), 3.548e-4, 0.01))
    masses = {part: volume_of(part.sizes) * part.density.value for part in parts}  # type: ignore[arg-type]
    return TabulatedBlend.of(masses, name=f"Weingartner & Draine, {environment}")


def _large_grains(factor: float, turn: float, scale: float, alpha: float, beta: float) -> Law:
    shape = bent_power_law(alpha - 1, (turn, scale, 3), (turn, beta, 1))
    return lambda a: factor * turn**-alpha * shape(a)


def _small_grains(carbon: float, a: Floats) -> Floats:
    """Two log-normals that hold 75% and 25% of `carbon` atoms for each hydrogen atom, in grains above 3.5 Å."""
    width, total = 0.4, np.zeros_like(a)
    for centre, share in (3.5e-4, 0.75), (3e-3, 0.25):
        above = (1 + math.erf((3 * width + math.log(centre / 3.5e-4) / width) / math.sqrt(2))) / 2
        volume = 4 / 3 * math.pi * centre**3 * math.exp(4.5 * width**2) * math.sqrt(2 * math.pi) * width * above
        total += share * carbon * CARBON_ATOM / (GRAPHITE * 1e-12 * volume) * log_normal(centre, width)(a)
    return total
