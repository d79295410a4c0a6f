"""Media, their mixtures and their normalizations. A medium element is built as a list of our media."""

import math
from collections.abc import Callable
from typing import NamedTuple

import astropy.units as u
import numpy as np

from skirtpol import dust
from skirtpol._corrections import marked
from skirtpol.dust import Mixture
from skirtpol.dust.derived import CountedBlend, Extended
from skirtpol.dust.efficiencies import TabulatedBlend
from skirtpol.dust.library import prolonged_mrn
from skirtpol.dust.mixture import MixtureView
from skirtpol.errors import ModelError
from skirtpol.formats.stored_tables import read_stored_table, resource
from skirtpol.formats.text import file_error
from skirtpol.geometry import Shell
from skirtpol.geometry.base import GeometryView
from skirtpol.grids.base import PlanView
from skirtpol.loaders.ski.emission import check_size_bins
from skirtpol.loaders.ski.geometries import Shape
from skirtpol.loaders.ski.grains import blend_of
from skirtpol.loaders.ski.inputs import read_by_wavelength
from skirtpol.loaders.ski.instruments import INSTRUMENTS, known_spans, source_range
from skirtpol.loaders.ski.item import Item
from skirtpol.loaders.ski.magnetism import with_field
from skirtpol.loaders.ski.motion import judge_flow
from skirtpol.media import Medium, MediumSystem
from skirtpol.sources.base import within_band

COMPTON_LIMIT = 10 * u.nm  # below it, SKIRT's electrons change the wavelength
OVERHANG = 1.1
NOTABLE_DIFFERENCE = 0.01


class Normalization(NamedTuple):
    mass: Callable[[Shape, Mixture], float]  # in kg
    axis: str | None = None  # along which a column sets it


def medium_system(item: Item) -> MediumSystem | None:
    media = with_field(item, item["media"])
    if not media:
        return None
    grid = item["grid"]
    if grid is None:
        raise ModelError("it needs a <grid>")
    if PlanView(grid).spherical and not all(GeometryView(medium.geometry).spherical for medium in media):
        raise ModelError("a 1D grid cannot hold a medium that is not spherically symmetric")
    return MediumSystem(media, grid=grid)


def geometric_medium(item: Item) -> list[Medium]:
    judge_flow(item)
    shape, mixture, normalization = item["geometry"], item["materialMix"], item["normalization"]
    if not shape.parts:
        return [empty_medium(mixture)]
    mass = (normalization.mass(shape, mixture) * u.kg).to(u.Msun)
    corrections = [key for key, axis in shape.corrected if axis == normalization.axis]
    media = [Medium(part.geometry, mixture, mass=part.share * part.mass * mass) for part in shape.parts]
    return [marked(medium, corrections) for medium in media]


def empty_medium(mixture: Mixture) -> Medium:
    """It keeps the place of a medium without particles, so that the others keep their numbers. Any grid takes it."""
    return Medium(Shell(inner_radius=0 * u.m, outer_radius=1 * u.m), mixture, mass=0 * u.Msun)


def trust_mix(item: Item) -> Mixture:
    return _scattering_as_asked(item, _covering(item, dust.zubko()))


def pinte_mix(item: Item) -> Mixture:
    if item.emitting:
        raise ModelError("it is known here only at 1 um, so it cannot be heated: give its table as a MeanFileDustMix")
    if (abs(known_spans(item) / u.um - 1) > 2e-3).any():
        item.notice(f"{item.name} is known here only at 1 um, and keeps those values. SKIRT's opacities change.")
    return _scattering_as_asked(item, Extended(dust.pinte()))


def _scattering_as_asked(item: Item, mixture: Mixture) -> Mixture:
    if item["scatteringType"] == "HenyeyGreenstein":
        return mixture.as_henyey_greenstein()
    return mixture.unpolarized() if item["scatteringType"] == "MaterialPhaseFunction" else mixture


def mrn_mix(item: Item) -> Mixture:
    if known_spans(item).min() * OVERHANG >= dust.mrn().wavelength_range[0]:
        return _standing_in(item, dust.mrn(), "MRN")
    item.notice(f"Below 0.01 um, {item.name} has its true opacities, but scatters in the pattern of 0.01 um.")
    return _standing_in(item, prolonged_mrn(), "MRN")


def zubko_mix(item: Item) -> Mixture:
    return _standing_in(item, dust.zubko(), "Zubko")


def _standing_in(item: Item, mixture: Mixture, name: str) -> Mixture:
    check_size_bins(item)
    item.notice(
        f"{item.name} is run as skirtpol's own {name} mixture, which polarizes. SKIRT's does not polarize and uses "
        "another silicate density, so the results will differ."
    )
    return _covering(item, mixture)


def configurable_mix(item: Item) -> Mixture:
    blend = blend_of(item)
    if isinstance(blend, TabulatedBlend):
        return _stored(item, blend)
    return _scattering_as_asked(item, _covering(item, blend))


def themis_mix(item: Item) -> Mixture:
    check_size_bins(item)
    return _stored(item, dust.themis())


def draine_li_mix(item: Item) -> Mixture:
    check_size_bins(item)
    return _stored(item, dust.draine_li())


def weingartner_draine_mix(item: Item) -> Mixture:
    check_size_bins(item)
    return _stored(item, dust.weingartner_draine(item["environment"].lower().replace("milkyway", "milky_way")))


def interstellar_mix(item: Item) -> Mixture:
    table = read_stored_table(resource("MeanInterstellarOpticalProps"))
    table.require_axes("lambda(m)")
    labels = "sigmaabs(m2/H)", "sigmasca(m2/H)", "g(1)", "mu(kg/H)"
    absorption, scattering, g, masses = (table.quantity(label).values for label in labels)
    if min(absorption.min(), scattering.min()) < 0 or not min((absorption + scattering).min(), masses[-1]) > 0:
        raise file_error(table.path, "the table is damaged: its extinction or its mass is not positive")
    opacity, albedo = (absorption + scattering) / masses[-1] * u.m**2 / u.kg, scattering / (absorption + scattering)
    mean = dust.HenyeyGreenstein(wavelengths=table.axes[0].values * u.m, opacity=opacity, albedo=albedo, g=g)
    return _stored(item, CountedBlend([mean], mass_fractions=[1], per_hydrogen=float(masses[-1])))


def _stored(item: Item, mixture: Mixture) -> Mixture:
    if any(each.values.get("recordPolarization") is True for each in item.every(*INSTRUMENTS)):
        item.notice(f"{item.name} has only efficiencies and g, so it cannot polarize, as in SKIRT.")
    return _extended(item, mixture)


def electron_mix(item: Item) -> Mixture:
    if item["includeThermalDispersion"] and item.panchromatic:
        item.refuse("includeThermalDispersion", "Doppler shifts are not supported")
    elif item["includeThermalDispersion"]:
        item.pass_over("includeThermalDispersion")
    if (shortest := max(_light_range(item)[0], source_range(item)[0])) < COMPTON_LIMIT * (1 - 1e-7):
        raise ModelError(f"Compton scattering, below {COMPTON_LIMIT:g}, is not supported, and the run has {shortest:g}")
    return dust.electrons() if item["includePolarization"] else dust.electrons().unpolarized()


def listed_mix(item: Item) -> Mixture:
    columns = [item[name] for name in ("wavelengths", "extinctionCoefficients", "albedos", "asymmetryParameters")]
    if len({len(column) for column in columns}) > 1:
        raise ModelError(f"its four lists must be equally long, not {', '.join(str(len(c)) for c in columns)}")
    return _tabulated(item, *columns)


def file_mix(item: Item) -> Mixture:
    units = {"extinction mass coefficient": "m2/kg", "scattering albedo": "", "scattering asymmetry parameter": ""}
    return _tabulated(item, *read_by_wavelength(item, units))


def _tabulated(item: Item, wavelengths: u.Quantity, opacity: u.Quantity, albedo: np.ndarray, g: np.ndarray) -> Mixture:
    return _extended(item, dust.HenyeyGreenstein(wavelengths=wavelengths, opacity=opacity, albedo=albedo, g=g))


def _light_range(item: Item) -> u.Quantity:
    """From the shortest to the longest wavelength that is recorded, or that heats the dust."""
    wavelengths = np.append(known_spans(item), source_range(item)) if item.emitting else known_spans(item)
    return u.Quantity([wavelengths.min(), wavelengths.max()])


def _covering(item: Item, mixture: Mixture) -> Mixture:
    """The mixture, if it is defined at all wavelengths that are recorded, but for the overhang of an outer bin."""
    spans, ends = known_spans(item), mixture.wavelength_range
    if within_band(spans, ends).all():
        return mixture
    if item.panchromatic and within_band(spans, ends * [1 / OVERHANG, OVERHANG]).all():
        return _extended(item, mixture)
    try:
        for wavelength in np.sort(spans.to_value(u.m), axis=None)[[0, -1]]:
            MixtureView(mixture).check(wavelength)
    except ModelError as error:
        raise ModelError(f"{error}; more is not supported") from None
    return mixture


def _extended(item: Item, mixture: Mixture) -> Mixture:
    first, last = ends = mixture.wavelength_range
    if not within_band(_light_range(item), ends).all():
        known = f"only at {first:g}" if first == last else f"from {first:g} to {last:g}"
        item.notice(f"{item.name} is known {known}. As in SKIRT, it keeps the nearest values at other wavelengths.")
    return Extended(mixture)


def by_mass(item: Item) -> Normalization:
    mass = item["mass"].to_value(u.kg)
    return Normalization(lambda shape, mixture: mass)


def by_number(item: Item) -> Normalization:
    count = item["number"]
    return Normalization(lambda shape, mixture: count * particle_mass(mixture))


def by_mass_column(item: Item) -> Normalization:
    column = item["massColumnDensity"].to_value(u.kg / u.m**2)
    return Normalization(lambda shape, mixture: column / _unit_column(item, shape), item["axis"])


def by_number_column(item: Item) -> Normalization:
    column = item["numberColumnDensity"].to_value(u.m**-2)
    return Normalization(
        lambda shape, mixture: column * particle_mass(mixture) / _unit_column(item, shape), item["axis"]
    )


def by_optical_depth(item: Item) -> Normalization:
    depth, wavelength = item["opticalDepth"], item["wavelength"]

    def mass(shape: Shape, mixture: Mixture) -> float:
        opacity = mixture.properties(wavelength).extinction.to_value(u.m**2 / u.kg)
        if opacity == 0:
            raise ModelError(f"the mixture has no extinction at {wavelength:g}, and so no optical depth")
        return depth / opacity / _unit_column(item, shape)

    return Normalization(mass, item["axis"])


def particle_mass(mixture: Mixture) -> float:
    """The mass that goes with one counted electron or hydrogen atom."""
    if (mass := MixtureView(mixture).particle_mass) is None:
        raise ModelError("this mixture has no mass per hydrogen atom, so its amount cannot be given as a number")
    return mass


def _unit_column(item: Item, shape: Shape) -> float:
    """The column for unit mass by which SKIRT normalizes."""
    name = item["axis"]
    column = shape.column("XYZ".index(name))
    if not 0 < column < math.inf:
        amount = "infinite" if column else "zero: the axis misses it"
        raise ModelError(f"{item.name} cannot be met: the geometry's column along the {name} axis is {amount}")
    ratio = shape.true_column("XYZ".index(name)) / column
    if abs(ratio - 1) > NOTABLE_DIFFERENCE:
        item.notice(
            f"As in SKIRT, {item.name} holds for the geometry before it is moved, turned, clipped or given arms. "
            f"Along the {name} axis itself, the model has {ratio:.3g} times the stated amount."
        )
    return column
