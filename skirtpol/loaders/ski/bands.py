"""Filter curves: a model's own, and SKIRT's named ones, from its tables or else from speclite and astro-sedpy."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import astropy.units as u
import numpy as np

from skirtpol.bands import Band
from skirtpol.errors import ModelError
from skirtpol.formats.filters import with_steps
from skirtpol.formats.stored_tables import VARIABLE, read_stored_table, resource_tables
from skirtpol.loaders.ski.inputs import read_by_wavelength
from skirtpol.loaders.ski.item import Item

SAME_PIVOT = 1e-8  # relative
STORED = "_BroadBand"  # ends the names of SKIRT's tables


class Twin(NamedTuple):
    """The filter that stands for one of SKIRT's."""

    name: str
    power: int = 0  # of the wavelength, by which SKIRT's curve is the redder
    same: bool = True  # whether the two are known to come from one measurement


def _family(theirs: str, ours: str, members: str, power: int = 0, *, same: bool = True) -> dict[str, Twin]:
    return {theirs + member.upper(): Twin(ours.format(member), power, same) for member in members.split()}


NIRCAM = (
    "f070w f090w f115w f140m f150w f150w2 f162m f182m f200w f210m f250m f277w f300m f322w2 f335m f356w f360m f410m "
    "f430m f444w f460m f480m"
)
MIRI = "f560w f770w f1000w f1130w f1280w f1500w f1800w f2100w f2550w"
UVIS = "f225w f275w f336w f390w f475w f555w f606w f814w"
# SKIRT multiplies the curves of 2MASS, WISE and MIPS, which are responses to energy, by the wavelength once more.
# Its curves of SPIRE are for extended sources, for which the beam grows as the square of the wavelength.
BROAD_BANDS = {
    **_family("GALEX_GALEX_", "galex_{}", "FUV NUV"),
    **_family("SLOAN_SDSS_", "sdss_{}0", "u g r i z"),
    **_family("2MASS_2MASS_", "twomass_{}", "J H Ks", 1),
    **_family("WISE_WISE_", "wise_{}", "w1 w2 w3 w4", 1),
    **_family("HERSCHEL_PACS_", "herschel_pacs_{}", "70 100 160"),
    **_family("HERSCHEL_SPIRE_", "herschel_spire_{}", "250 350 500", 2),
    **_family("SPITZER_IRAC_I", "spitzer_irac_ch{}", "1 2 3 4"),
    **_family("SPITZER_MIPS_", "spitzer_mips_{}", "24 70 160", 1),
    **_family("SWIFT_UVOT_UV", "uvot_{}", "w2 m2 w1"),
    **_family("UKIRT_UKIDSS_", "ukirt_wfcam_{}", "J H K"),
    **_family("GENERIC_JOHNSON_", "bessell_{}", "U B V", same=False),
    **_family("RUBIN_LSST_", "lsst2016-{}", "u g r i z y", same=False),
    **_family("EUCLID_VIS_", "Euclid-{}", "VIS", same=False),
    **_family("EUCLID_NISP_", "Euclid-{}", "Y J H", same=False),
    **_family("JWST_NIRCAM_", "jwst_{}", NIRCAM, same=False),
    **_family("JWST_MIRI_", "jwst_{}", MIRI, same=False),
    **_family("HST_ACS_WFC_", "acs_wfc_{}", "f435w f475w f555w f606w f625w f775w f814w f850lp", same=False),
    **_family("HST_WFC3_IR_", "wfc3_ir_{}", "f098m f105w f110w f125w f140w f160w", same=False),
    **_family("HST_WFC3_UVIS1_", "wfc3_uvis_{}", UVIS, same=False),
    **_family("HST_WFC3_UVIS2_", "wfc3_uvis_{}", UVIS, same=False),
}
SURVEYS = ("GALEX", "SDSS", "2MASS", "WISE", "HERSCHEL")
THERMAL_SURVEYS = ("WISE", "HERSCHEL")  # by default only where the dust emits


def broad_band(item: Item) -> Band:
    """As in SKIRT, any words of a name will do that tell it from the others."""
    words = item["bandName"].upper().replace("_", " ").split()
    tables = _stored_bands()
    names = _fitting(words, tables) or _fitting(words, BROAD_BANDS)
    if len(names) > 1:
        raise ModelError(f"{item.written('bandName')} fits {names[0]}, {names[1]}{' and more' * (len(names) > 2)}")
    if not names:
        raise ModelError(
            f"{item.written('bandName')} is not in speclite or astro-sedpy: give its curve as a FileBand, or set "
            f"{VARIABLE} to a folder with SKIRT's resource packs Core and ExtraBands"
        )
    if names[0] not in tables and not BROAD_BANDS[names[0]].same:
        family = names[0].rpartition("_")[0]
        item.notice(f"The {family} curves are those of speclite or astro-sedpy, and may differ from SKIRT's.")
    return named_band(names[0], tables.get(names[0]))


def _stored_bands() -> dict[str, Path]:
    return {name.removesuffix(STORED): path for name, path in resource_tables().items() if name.endswith(STORED)}


def _fitting(words: list[str], names: Iterable[str]) -> list[str]:
    return sorted(name for name in names if all(f"{word}_" in f"{name}_" for word in words))


def named_band(name: str, path: Path | None = None) -> Band:
    """From SKIRT's own table, if that is at hand."""
    if path is not None:
        table = read_stored_table(path)
        table.require_axes("lambda(m)")
        return _tabulated(table.axes[0].values * u.m, table.quantity("T(1/m)").values, name)
    twin = BROAD_BANDS[name]
    band = Band.named(twin.name)
    return replace(band, response=band.response * band.wavelengths.value**twin.power, name=name, pivot=None)


def listed_band(item: Item) -> Band:
    return _tabulated(item["wavelengths"], item["transmissionValues"], "")


def file_band(item: Item) -> Band:
    wavelengths, response = read_by_wavelength(item, {"transmission value": ""})
    return _tabulated(wavelengths, response.value, "".join(filter(str.isprintable, item.file().stem)))


def _tabulated(wavelengths: u.Quantity, response: np.ndarray, name: str) -> Band:
    """SKIRT takes such a curve as the response to energy."""
    return Band(with_steps(wavelengths.to_value(u.um)) * u.um, response, counting="energy", name=name)


def band_grid(item: Item) -> tuple[Band, ...]:
    return _by_pivot(item["bands"])


def predefined_grid(item: Item) -> tuple[Band, ...]:
    def included(survey: str) -> bool:
        by_default = survey not in THERMAL_SURVEYS or item.emitting
        return item[f"include{survey}"] if item.states(f"include{survey}") else by_default

    names, tables = [name for survey in filter(included, SURVEYS) for name in _of_survey(survey)], _stored_bands()
    return _by_pivot([named_band(name, tables.get(name)) for name in names])


def _of_survey(survey: str) -> list[str]:
    return [name for name in BROAD_BANDS if survey in name.split("_")]


def _by_pivot(bands: list[Band]) -> tuple[Band, ...]:
    if not bands:
        raise ModelError("it has no bands")
    ordered = tuple(sorted(bands, key=lambda band: band.pivot))
    for shorter, longer in pairwise(ordered):
        if longer.pivot <= shorter.pivot * (1 + SAME_PIVOT):
            raise ModelError(f"two bands have the same pivot wavelength, {longer.pivot:.5g}")
    return ordered
