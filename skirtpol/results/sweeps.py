"""The sweeps of inclinations among the instruments of a result."""

from typing import Any

import astropy.units as u

from skirtpol.errors import ModelError
from skirtpol.results.drawing import microns
from skirtpol.results.instrument import InstrumentResult
from skirtpol.results.stokes import Stokes

SHARED = ("azimuth", "roll", "distance", "redshift", "aperture", "scatterings")


def sweeps(seen: list[InstrumentResult], wavelength: Any) -> dict[str, list[tuple[float, Stokes]]]:
    """For each sweep and wavelength, under a label that tells it from the others: inclinations, and their light."""
    groups: dict[tuple[str, ...], list[InstrumentResult]] = {}
    for each in seen:
        place = "" if each.instrument.aperture is None else str(each.instrument.center)
        traits = (*(f"{key} {getattr(each.instrument, key)}" for key in SHARED), place, str(each.wavelengths))
        groups.setdefault(traits, []).append(each)
    found = [
        group for group in groups.values() if len({each.instrument.inclination.to_value(u.deg) for each in group}) > 1
    ]
    if not found:
        raise ModelError(
            "the result has no two instruments that differ only in inclination: see PeelOffInstrument.sweep"
        )
    lines, refusal = {}, None
    for group in found:
        first, name = group[0], f"{group[0].instrument.name} to {group[-1].instrument.name}, " * (len(found) > 1)
        try:
            indices = range(len(first.wavelengths)) if wavelength is None else [first._wavelength_index(wavelength)]
        except ModelError as error:
            refusal = error  # another sweep may have it
            continue
        spectra = [(float(each.instrument.inclination.to_value(u.deg)), each.sed) for each in group]
        for index in indices:
            metres = first._metres[index : index + 1]
            lines[name + microns(metres[0])] = [(i, Stokes(sed._values.at(index), u.Jy, metres)) for i, sed in spectra]
    if refusal and not lines:
        raise refusal
    return lines
