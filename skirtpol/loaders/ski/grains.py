"""ConfigurableDustMix: populations of Draine's silicate and graphite, as spheres or as aligned spheroids."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import astropy.units as u
import numpy as np
from astropy import constants

from skirtpol import dust
from skirtpol._checks import Floats
from skirtpol.dust import Mixture
from skirtpol.dust.derived import CountedBlend
from skirtpol.dust.sizes import SizeDistribution
from skirtpol.dust.zubko_sizes import zubko_sizes
from skirtpol.errors import ModelError
from skirtpol.loaders.ski.emission import check_size_bins
from skirtpol.loaders.ski.item import Item

SILICATE_DENSITY = 3.0 * u.g / u.cm**3  # SKIRT's
AXIS_RATIO = 2.0
SMALLEST_ALIGNED = 0.1 * u.um


class Composition(NamedTuple):
    materials: dict[dust.OpticalConstants, float]  # with their shares of the grains
    aligned: float = 0.0


class Sizes(NamedTuple):
    distribution: SizeDistribution
    volume: float | None = None  # in m³, of SKIRT's distribution before any factor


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
    return Composition(materials, item["alignmentFraction"] if _is_built_in(item) else 0.0)


def graphite(item: Item) -> Composition:
    """SKIRT's own spheroidal graphite is its spherical one, and does not align."""
    _is_built_in(item)
    return Composition({dust.material("graphite_parallel"): 1 / 3, dust.material("graphite_perpendicular"): 2 / 3})


def _is_built_in(item: Item) -> bool:
    if item.values.get("tableType", "Builtin") != "Builtin":
        item.refuse("tableType", "a table of emission does not give the grains' shapes: in Python, use dust.Spheroids")
    return "tableType" in item.values


def power_law(item: Item) -> Sizes:
    sizes = dust.PowerLaw(item["minSize"], item["maxSize"], slope=item["exponent"])
    low, high, power = sizes.minimum.value, sizes.maximum.value, 4 - sizes.slope
    return Sizes(sizes, 4 / 3 * np.pi * ((high**power - low**power) / power if power else np.log(high / low)))


def single_size(item: Item) -> Sizes:
    return Sizes(dust.PowerLaw(item["size"], item["size"]))


def log_normal(item: Item) -> Sizes:
    def dn_da(radii: u.Quantity) -> Floats:
        return np.exp(-0.5 * (np.log((radii / item["centroid"]).to_value(u.one)) / item["width"]) ** 2) / radii.value

    return Sizes(dust.TabulatedSizes.from_function(dn_da, item["minSize"], item["maxSize"]))


def zubko(kind: str) -> Callable[[Item], Sizes]:
    def build(item: Item) -> Sizes:
        sizes = zubko_sizes(kind)
        radii = sizes.radii.value
        return Sizes(sizes, float(np.trapezoid(4 / 3 * np.pi * radii**4 * sizes.dn_da * 1e6, np.log(radii))))

    return build


def population(item: Item) -> Population:
    check_size_bins(item)
    composition, sizes = item["composition"], item["sizeDistribution"]
    if item["normalizationType"] == "DustMassPerHydrogenAtom":
        mass = item["dustMassPerHydrogenAtom"].to_value(u.kg)
    elif item["normalizationType"] == "DustMassPerHydrogenMass":
        mass = item["dustMassPerHydrogenMass"] * constants.m_p.si.value
    elif sizes.volume is None:
        raise ModelError("FactorOnSizeDistribution is supported only for the power-law and Zubko distributions")
    else:
        mass = item["factorOnSizeDistribution"] * sizes.volume * next(iter(composition.materials)).density.value
    if not 0 < mass < np.inf:
        raise ModelError(f"its {item['normalizationType']} gives a mass of {mass:g} kg for each hydrogen atom")
    return Population(mass, composition, sizes.distribution)


def blend_of(item: Item) -> Mixture:
    if not item["populations"]:
        raise ModelError("it needs a GrainPopulation")
    item.notice(f"{item.name} is computed from the optical constants of Draine (2003), and SKIRT's from earlier ones.")
    parts: dict[Mixture, float] = {}
    for mass, (materials, aligned), sizes in item["populations"]:
        for material, share in materials.items():
            grains: Mixture = dust.Spheres(material, sizes)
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
