"""SKIRT's families of spectra, with the columns that each needs, and the single spectra that are taken from them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy import constants

from skirtpol.formats import particles as snapshot
from skirtpol.formats.columns import Column
from skirtpol.formats.stored_tables import read_stored_table, resource
from skirtpol.loaders.ski.item import Item
from skirtpol.sources import SpectrumFamily, TabulatedSpectrum

Values = dict[str, u.Quantity]

MASS = Column("initial mass", "Msun", ("mass",))
RATE = Column("star formation rate", "Msun/yr", ("sfr",))
SCALING = Column("scaling factor")
AMOUNTS = MASS, RATE, SCALING, snapshot.RADIUS
METALS = {"metallicity": snapshot.METALLICITY}
AGE = {"age": Column("age", "yr")}
CLOUDS = {"efficiency": Column("star formation efficiency"), "cloud_density": Column("cloud number density", "1/cm3")}
REGIONS = {
    "compactness": Column("compactness"),
    "pressure": Column("pressure", "Pa", units=("K/m3",)),
    "covering_factor": Column("covering factor"),
}
TEMPLATES = {"SB99Kroupa100Sin": "SB99_kroupa100_sin"} | {f"BPASSChab{m}Bin": f"BPASS_chab{m}_bin" for m in (100, 300)}
# Castelli & Kurucz have no models above each of these temperatures with less than the gravity that goes with it.
HOT = np.array([6000, 7500, 8250, 9000, 11750, 19000, 26000, 31000, 39000, 49000]) * u.K
LEAST_GRAVITY = np.append(0, 10 ** (np.arange(1, 11) / 2 - 2)) * u.m / u.s**2


@dataclass(frozen=True)
class Family:
    """`columns` are in the order of the file, by the names of our arguments. `complete` makes parameters of them."""

    spectra: SpectrumFamily
    columns: dict[str, Column]
    complete: Callable[[Item, Values], Values] = lambda item, values: {}

    def arguments(self, item: Item, columns: list[u.Quantity]) -> dict[str, Any]:
        """Those of a ParticleSource."""
        values = dict(zip(self.columns, columns, strict=True))
        values |= self.complete(item, values)
        return {"family": self.spectra, "amounts": values.pop("amounts"), "parameters": values}

    def spectrum(self, item: Item, **values: Any) -> TabulatedSpectrum:
        values |= self.complete(item, {"amounts": 1 * u.m, **values})
        return self.spectra.spectrum(**{name: value for name, value in values.items() if name != "amounts"})


def _read(path: Path, axes: str) -> SpectrumFamily:
    read_stored_table(path).require_axes(f"lambda(m){axes and ','}{axes}")
    return SpectrumFamily.read(path)


def _populations(path: Path, complete: Callable[[Item, Values], Values] = lambda item, values: {}) -> Family:
    return Family(_read(path, "Z(1),t(yr)"), {"amounts": MASS} | METALS | AGE, complete)


def bruzual_charlot(item: Item) -> Family:
    resolution = "lr" if item.values.get("resolution") == "Low" else "hr"
    return _populations(resource(f"BruzualCharlotSEDFamily_{item['imf']}_{resolution}"))


def fsps(item: Item) -> Family:
    return _populations(resource(f"FSPSSEDFamily_{item['imf']}"))


def bpass(item: Item) -> Family:
    return _populations(resource(f"BpassSEDFamily_{item['imf']}" + "_downsampled" * (item["resolution"] != "Original")))


def early_bpass(item: Item) -> Family:
    return _populations(resource("BpassSEDFamily_Chabrier100"))


def starburst99(item: Item) -> Family:
    return _populations(resource("Starburst99SEDFamily"))


def maraston(item: Item) -> Family:
    def complete(item: Item, values: Values) -> Values:
        extreme = (values["metallicity"] < 0.000894) | (values["metallicity"] > 0.0447)
        return _raised(item, "age", values["age"], extreme * (1 * u.Gyr))

    return _populations(resource(f"MarastonSEDFamily_{item['imf']}"), complete)


def castelli_kurucz(item: Item) -> Family:
    def complete(item: Item, values: Values) -> Values:
        least = LEAST_GRAVITY[np.searchsorted(HOT, values["temperature"])]
        return {"amounts": 4 * math.pi * values["amounts"] ** 2} | _raised(item, "gravity", values["gravity"], least)

    columns = {"amounts": snapshot.RADIUS, **METALS, "temperature": snapshot.TEMPERATURE}
    spectra = _read(resource("CastelliKuruczSEDFamily"), "Z(1),Teff(K),g(m/s2)")
    return Family(spectra, columns | {"gravity": Column("surface gravity", "m/s2")}, complete)


def _raised(item: Item, name: str, values: u.Quantity, least: u.Quantity) -> Values:
    if count := np.count_nonzero((values < least) & (least > 0)):
        item.notice(f"The family has no models for {count:,} of {item.name}: their {name} is raised until it has.")
    return {name: np.where(least > 0, np.maximum(values, least), values)}


def mappings(item: Item) -> Family:
    def complete(item: Item, values: Values) -> Values:
        pressure = values["pressure"]
        return {"pressure": pressure if pressure.unit.is_equivalent(u.Pa) else pressure * constants.k_B}

    spectra = _read(resource("MappingsSEDFamily"), "Z(1),logC(1),P(Pa),fPDR(1)")
    return Family(spectra, {"amounts": RATE} | METALS | REGIONS, complete)


def toddlers(item: Item) -> Family:
    parts = [item["sedMode"], TEMPLATES[item["stellarTemplate"]], "Dust" if item["includeDust"] else "noDust"]
    name = "_".join(["ToddlersSEDFamily", *parts, "lr" if item["resolution"] == "Low" else "hr"])
    if item["sedMode"] != "Cloud":
        return _star_forming(f"{name}_{item['sfrPeriod'].removeprefix('Period')}")
    spectra = _read(resource(name), "time(Myr),Z(1),SFE(1),n_cl(1/cm3),M_cl(Msun)")
    return Family(spectra, AGE | METALS | CLOUDS | {"cloud_mass": Column("cloud mass", "Msun"), "amounts": SCALING})


def _star_forming(name: str) -> Family:
    return Family(_read(resource(name), "Z(1),SFE(1),n_cl(1/cm3)"), METALS | CLOUDS | {"amounts": RATE})


def file_populations(item: Item) -> Family:
    if not item["hasIonizationParameter"]:
        return _populations(item.file(".stab"))
    columns = {"amounts": MASS} | METALS | AGE | {"ionization": Column("ionization parameter")}
    return Family(_read(item.file(".stab"), "Z(1),t(yr),U(1)"), columns)


def file_indexed(item: Item) -> Family:
    spectra = _read(item.file(".stab"), "index(1)")

    def complete(item: Item, values: Values) -> Values:
        shines = values["index"] >= 0
        return {"amounts": shines * u.one, "index": np.where(shines, values["index"], spectra.parameters["index"][0])}

    return Family(spectra, {"index": Column("index")}, complete)


def population_spectrum(family: Callable[[Item], Family]) -> Callable[[Item], TabulatedSpectrum]:
    return lambda item: family(item).spectrum(item, metallicity=item["metallicity"], age=item["age"])


def atmosphere_spectrum(item: Item) -> TabulatedSpectrum:
    values = {name: item[name] for name in ("metallicity", "temperature", "gravity")}
    return castelli_kurucz(item).spectrum(item, **values)


def mappings_spectrum(item: Item) -> TabulatedSpectrum:
    values = {name: item[name] for name in ("metallicity", "compactness", "pressure")}
    return mappings(item).spectrum(item, **values, covering_factor=item["coveringFactor"])


def toddlers_spectrum(item: Item) -> TabulatedSpectrum:
    values = {"metallicity": item["metallicity"], "efficiency": item["SFE"], "cloud_density": item["cloudNumDensity"]}
    return _star_forming("ToddlersSEDFamily_SFRNormalized_SB99_kroupa100_sin_Dust_hr_10Myr").spectrum(item, **values)


def stored_spectrum(item: Item) -> TabulatedSpectrum:
    return _read(resource(item.name), "").spectrum()
