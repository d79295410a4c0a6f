"""ConfigurableDustMix: populations of grains from SKIRT's tables, or of Draine's materials as spheres or spheroids."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import astropy.units as u
import numpy as np
from astropy import constants

from skirtpol import dust
from skirtpol._checks import Floats
from skirtpol.dust import Mixture
from skirtpol.dust.derived import CountedBlend
from skirtpol.dust.efficiencies import TabulatedBlend
from skirtpol.dust.sizes import SizeDistribution
from skirtpol.dust.stored_models import Law, bent_power_law, enthalpies_for, log_normal, tabulated, volume_of
from skirtpol.dust.zubko_sizes import zubko_sizes
from skirtpol.errors import ModelError
from skirtpol.formats.columns import Column, read_columns
from skirtpol.formats.stored_tables import resource, resource_tables
from skirtpol.loaders.ski.emission import check_size_bins
from skirtpol.loaders.ski.item import Item

SILICATE_DENSITY = 3.0 * u.g / u.cm**3  # SKIRT's
AXIS_RATIO = 2.0
SMALLEST_ALIGNED = 0.1 * u.um
DUSTEM_DENSITIES = {"aSil": 3.5, "CM20": 1.6, "aOlM5": 2.19, "aPyM5": 2.19}  # g/cm³; the others are like graphite
GRAPHITE_DENSITY = 2.24
# The grains that are known only by their tables: the name of that, and their density in g/cm³.
STORED = {
    "DraineNeutralPAH": ("DraineNeutralPAH", GRAPHITE_DENSITY),
    "DraineIonizedPAH": ("DraineIonizedPAH", GRAPHITE_DENSITY),
    "TrustSilicate": ("TrustBenchmarkSilicate", 3.5),
    "TrustGraphite": ("TrustBenchmarkGraphite", GRAPHITE_DENSITY),
    "TrustNeutralPAH": ("TrustBenchmarkNeutralPAH", GRAPHITE_DENSITY),
    "MieSilicate": ("MieSilicate", 3.0),
    "MinSilicate": ("MinSilicate", 3.09),
    "CrystalEnstatite": ("MinEnstatite", 2.8),
    "CrystalForsterite": ("MinForsterite", 3.33),
    "BegemannPorousAlumina": ("BegemannPorousAlumina", 4.02),
    "DorschnerOlivine": ("DorschnerOlivine", 3.79),
    "HofmeisterPericlase": ("HofmeisterPericlase", 3.56),
}


class Composition(NamedTuple):
    materials: dict[dust.OpticalConstants, float]  # with their shares of the grains; none if there is only a table
    density: u.Quantity
    aligned: float = 0.0
    table: Path | None = None
    heat_capacity: str | None = None  # of its materials


class Sizes(NamedTuple):
    distribution: SizeDistribution
    volume: float  # in m³, of SKIRT's distribution before any factor


class Population(NamedTuple):
    mass: float  # in kg for each hydrogen atom
    composition: Composition
    sizes: SizeDistribution


@dataclass(frozen=True, eq=False)
class LargeGrains:
    """The aligned fraction of each radius."""

    fraction: float

    def __call__(self, radii: u.Quantity) -> Floats:
        return self.fraction * (radii > SMALLEST_ALIGNED)


def silicate(item: Item) -> Composition:
    materials = {replace(dust.material("silicate"), density=SILICATE_DENSITY): 1.0}
    aligned = item["alignmentFraction"] if _is_built_in(item) else 0.0
    return Composition(materials, SILICATE_DENSITY, aligned, _table(item), "silicate")


def graphite(item: Item) -> Composition:
    """SKIRT's own spheroidal graphite is its spherical one, and does not align."""
    _is_built_in(item)
    materials = {dust.material("graphite_parallel"): 1 / 3, dust.material("graphite_perpendicular"): 2 / 3}
    return Composition(materials, next(iter(materials)).density, table=_table(item), heat_capacity="graphite")


def _table(item: Item) -> Path | None:
    """SKIRT's own, if it is at hand."""
    return resource_tables().get(item.name.replace("GrainComposition", "OpticalProps"))


def stored(item: Item) -> Composition:
    table, density = STORED[item.name.removesuffix("GrainComposition")]
    return Composition({}, density * u.g / u.cm**3, table=resource(f"{table}OpticalProps"))


def dustem(item: Item) -> Composition:
    kind = item["grainType"]
    usual = DUSTEM_DENSITIES.get(kind, GRAPHITE_DENSITY) * u.g / u.cm**3
    table = resource(f"DustEM_{kind[:4] + '_' + kind[4:] if kind.startswith('PAH') else kind}_OpticalProps")
    return Composition({}, item["bulkMassDensity"] if item.states("bulkMassDensity") else usual, table=table)


def _is_built_in(item: Item) -> bool:
    if item.values.get("tableType", "Builtin") != "Builtin":
        item.refuse("tableType", "a table of emission does not give the grains' shapes: in Python, use dust.Spheroids")
    return "tableType" in item.values


def power_law(item: Item) -> Sizes:
    sizes = dust.PowerLaw(item["minSize"], item["maxSize"], slope=item["exponent"])
    low, high, power = sizes.minimum.value, sizes.maximum.value, 4 - sizes.slope
    return Sizes(sizes, 4 / 3 * np.pi * ((high**power - low**power) / power if power else np.log(high / low)))


def single_size(item: Item) -> Sizes:
    """SKIRT's has a dn/da of one over 0.1% of the size."""
    return Sizes(dust.PowerLaw(item["size"], item["size"]), 4 / 3 * np.pi * item["size"].to_value(u.m) ** 4 / 1000)


def _microns(item: Item, *names: str) -> list[float]:
    return [item[name].to_value(u.um) for name in names]


def _following(item: Item, law: Law, power: float = -1) -> Sizes:
    """SKIRT's formula is for radii in metres, and has the dimension of a length to that `power`."""
    sizes = tabulated(law, *_microns(item, "minSize", "maxSize"))
    return Sizes(sizes, volume_of(sizes) * 1e-6 ** (power + 1))


def log_normal_sizes(item: Item) -> Sizes:
    return _following(item, log_normal(item["centroid"].to_value(u.um), item["width"]))


def log_normal_masses(item: Item) -> Sizes:
    law = log_normal(item["centroid"].to_value(u.um), item["width"])
    return _following(item, lambda a: law(a) / a**3, -4)


def tilted_log_normal(item: Item) -> Sizes:
    law, ends = log_normal(item["centroid"].to_value(u.um), item["width"]), np.log(_microns(item, "minSize", "maxSize"))
    factors = item["firstMixingParameter"], item["secondMixingParameter"]
    return _following(item, lambda a: law(a) * np.interp(np.log(a), ends, factors))


def modified_power_law(item: Item) -> Sizes:
    start, scale, radius = _microns(item, "turnOffPoint", "scaleExponentialDecay", "scaleCurvature")
    decay = start, scale, item["exponentExponentialDecay"]
    bend = radius, item["strengthCurvature"], item["exponentCurvature"]
    return _following(item, bent_power_law(item["powerLawIndex"], decay, bend), item["powerLawIndex"])


def listed_sizes(item: Item) -> Sizes:
    if "filename" in item.values:
        columns = [Column("grain size", "micron"), Column("size distribution", "1/micron")]
        radii, values = read_columns(item.file(), columns)[0]
    else:
        radii, values = item["sizes"], item["sizeDistributionValues"]
    sizes = dust.TabulatedSizes(radii, values.to_value(u.um**-1))
    return Sizes(sizes, volume_of(sizes))


def zubko(kind: str) -> Callable[[Item], Sizes]:
    return lambda item: Sizes(sizes := zubko_sizes(kind), volume_of(sizes))


def population(item: Item) -> Population:
    check_size_bins(item)
    composition, sizes = item["composition"], item["sizeDistribution"]
    if item["normalizationType"] == "DustMassPerHydrogenAtom":
        mass = item["dustMassPerHydrogenAtom"].to_value(u.kg)
    elif item["normalizationType"] == "DustMassPerHydrogenMass":
        mass = item["dustMassPerHydrogenMass"] * constants.m_p.si.value
    else:
        mass = item["factorOnSizeDistribution"] * sizes.volume * composition.density.si.value
    if not 0 < mass < np.inf:
        raise ModelError(f"its {item['normalizationType']} gives a mass of {mass:g} kg for each hydrogen atom")
    return Population(mass, composition, sizes.distribution)


def blend_of(item: Item) -> Mixture:
    if not item["populations"]:
        raise ModelError("it needs a GrainPopulation")
    if item["scatteringType"] == "HenyeyGreenstein" and all(each.composition.table for each in item["populations"]):
        return TabulatedBlend.of(
            {
                dust.TabulatedGrains.read(table, sizes, density=density, heat_capacity=enthalpies_for(table)): mass
                for mass, (_, density, _, table, _), sizes in item["populations"]
            }
        )
    if not all(each.composition.materials for each in item["populations"]):
        if item["scatteringType"] != "HenyeyGreenstein":
            raise ModelError(
                "grains with only efficiencies and g cannot polarize: set scatteringType to HenyeyGreenstein"
            )
        raise ModelError("beside tabulated grains, the others need their tables too, from SKIRT's resource pack Core")
    item.notice(f"{item.name} is computed from the optical constants of Draine (2003), and SKIRT's from earlier ones.")
    parts: dict[Mixture, float] = {}
    for mass, (materials, _, aligned, _, heat_capacity), sizes in item["populations"]:
        for material, share in materials.items():
            grains: Mixture = dust.Spheres(material, sizes, heat_capacity=heat_capacity)
            if aligned and item["scatteringType"] == "SpheroidalPolarization":
                grains = dust.Spheroids(material, sizes, axis_ratio=AXIS_RATIO, aligned=LargeGrains(aligned))
                item.notice(
                    f"SKIRT's spheroidal silicates have a range of shapes, and polarize only what they emit. Here all "
                    f"are {AXIS_RATIO:g}:1 oblate, and those above {SMALLEST_ALIGNED:g} also polarize what they dim "
                    "and scatter, so the results will differ."
                )
            parts[grains] = mass * share
    total = sum(parts.values())
    return CountedBlend(list(parts), mass_fractions=[mass / total for mass in parts.values()], per_hydrogen=total)
