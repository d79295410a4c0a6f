"""Sources, their spectra and their luminosities. A source element is built as a list of our sources."""

from typing import Any

import astropy.units as u
import numpy as np

from skirtpol.errors import ModelError
from skirtpol.loaders.ski.geometries import position, span
from skirtpol.loaders.ski.inputs import read_spectrum
from skirtpol.loaders.ski.instruments import recorded_spans, source_range
from skirtpol.loaders.ski.item import Item
from skirtpol.loaders.ski.motion import judge_flow, judge_velocity
from skirtpol.loaders.ski.units import style_factor
from skirtpol.loaders.ski.wavelengths import SAME_WAVELENGTH
from skirtpol.sources import Beam, BlackBody, GeometricSource, PointSource, Source, Star, TabulatedSpectrum
from skirtpol.sources.base import BandLimited, within_band

ALL_WAVELENGTHS = [1e-10, 1] * u.m


def source_system(item: Item) -> list[Source]:
    ends, spans = source_range(item), recorded_spans(item)
    sources = [source for group in item["sources"] for source in group]
    if not item["sources"]:
        raise ModelError("there is no source")
    sources = sources or [PointSource(BlackBody(5000 * u.K), luminosity=0 * u.W)]  # all files are empty
    if within_band(spans, ends).all() and not item.emitting:
        return sources
    dark = (spans[:, 1] <= ends[0] * (1 + SAME_WAVELENGTH)) | (spans[:, 0] >= ends[1] * (1 - SAME_WAVELENGTH))
    if dark.any() and not item.emitting:
        band = f"the sources shine only from {ends[0]:g} to {ends[1]:g}"
        if dark.all():
            raise ModelError(f"{band}, and no instrument has a wavelength there")
        item.notice(f"As in SKIRT, {band}, so {np.sum(dark)} of the wavelengths stay dark.")
    return [BandLimited(source, ends) for source in sources]


def point_source(item: Item) -> list[Source]:
    judge_velocity(item)
    arguments = {"position": position(item, "position"), **item["normalization"]}
    if (direction := item["angularDistribution"]) is not None:
        return [Beam(item["sed"], direction=direction, **arguments)]
    return [PointSource(item["sed"], **arguments)]


def star(item: Item) -> list[Source]:
    judge_velocity(item)
    return [Star(item["sed"], radius=item["stellarRadius"], position=position(item, "center"), **item["normalization"])]


def geometric_source(item: Item) -> list[Source]:
    judge_flow(item)
    scale = item["normalization"]
    return [
        GeometricSource(part.geometry, item["sed"], **scale | {"luminosity": part.share * scale["luminosity"]})
        for part in item["geometry"].parts
    ]


def laser(item: Item) -> tuple[float, ...]:
    """The direction of a beam, which SKIRT gives as a length."""
    axis = position(item, "symmetry").value
    if not axis.any():
        raise ModelError("symmetryX, symmetryY and symmetryZ must not all be zero")
    return tuple((axis / np.abs(axis).max()).tolist())


def black_body(item: Item) -> BlackBody:
    return BlackBody(item["temperature"])


def listed_spectrum(item: Item) -> TabulatedSpectrum:
    wavelengths, values = item["wavelengths"], item["specificLuminosities"]
    if len(values) != len(wavelengths):
        raise ModelError(f"there are {len(wavelengths)} wavelengths but {len(values)} specificLuminosities")
    return TabulatedSpectrum(wavelengths, _per_wavelength(item, values, wavelengths), outside="zero")


def file_spectrum(item: Item) -> TabulatedSpectrum:
    return TabulatedSpectrum(*read_spectrum(item), outside="zero")


def integrated_luminosity(item: Item) -> dict[str, Any]:
    """The arguments that scale a source."""
    if item["wavelengthRange"] == "Source":
        ends = source_range(item)
    else:
        ends = ALL_WAVELENGTHS if item["wavelengthRange"] == "All" else span(item, "Wavelength")
    return {"luminosity": item["integratedLuminosity"].to(u.Lsun), "wavelength_range": ends}


def specific_luminosity(item: Item) -> dict[str, Any]:
    """The arguments that scale a source."""
    wavelength = item["wavelength"]
    return {"luminosity": _per_wavelength(item, item["specificLuminosity"], wavelength), "wavelength": wavelength}


def band_luminosity(item: Item) -> dict[str, Any]:
    """The arguments that scale a source."""
    band = item["band"]
    return {"luminosity": _per_wavelength(item, item["specificLuminosity"], band.pivot), "wavelength": band}


def _per_wavelength(item: Item, luminosity: u.Quantity, wavelength: u.Quantity) -> u.Quantity:
    style = item["unitStyle"].removesuffix("monluminosity").capitalize()
    return (luminosity / style_factor(style, wavelength)).to(u.Lsun / u.um)
