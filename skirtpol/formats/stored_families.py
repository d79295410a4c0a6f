"""Families of spectra in `.stab` tables. The axes and the amounts to which they refer are those of SKIRT 9."""

from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np

from skirtpol.errors import warn
from skirtpol.formats.filters import with_steps
from skirtpol.formats.skirt_units import SOLAR_MASS, parse_unit
from skirtpol.formats.stored_tables import file_or_resource, read_stored_table
from skirtpol.formats.text import FilePath, file_error

NAMES = {
    "Z": "metallicity",
    "t": "age",
    "time": "age",
    "U": "ionization",
    "Teff": "temperature",
    "g": "gravity",
    "logC": "compactness",
    "P": "pressure",
    "fPDR": "covering_factor",
    "SFE": "efficiency",
    "n_cl": "cloud_density",
    "M_cl": "cloud_mass",
}


def read_family(path: FilePath) -> tuple[Path, dict[str, Any]]:
    """The file, and the arguments of a SpectrumFamily."""
    table = read_stored_table(file_or_resource(path))
    first, *axes = table.axes
    if first.label != "lambda(m)":
        raise file_error(table.path, f"the first axis of a family of spectra must be lambda(m), not {first.label}")
    light = table.quantity("Llambda(W/m)", "Flambda(W/m2/m)")
    values = light.values.transpose(*reversed(range(len(axes))), len(axes))
    if values.min() < 0:
        warn(str(file_error(table.path, f"{np.count_nonzero(values < 0)} negative luminosities count as zero")))
        values = np.maximum(values, 0)
    try:
        parameters = {NAMES.get(axis.name, axis.name): axis.values << parse_unit(axis.unit) for axis in axes}
    except ValueError as error:
        raise file_error(table.path, str(error)) from None
    linear = [NAMES.get(axis.name, axis.name) for axis in axes if not axis.logarithmic]
    return table.path, {
        "wavelengths": with_steps(first.values) << u.m,
        "luminosities": values << u.W / u.m,
        "parameters": parameters,
        "per": 1 * _unit_amount(light.name, {axis.name for axis in axes}),
        "linear": linear + ["luminosities"] * (not light.logarithmic),
    }


def _unit_amount(quantity: str, axes: set[str]) -> u.UnitBase:
    if quantity == "Flambda":
        return u.m**2
    if "t" in axes:
        return SOLAR_MASS
    return SOLAR_MASS / u.yr if axes & {"logC", "SFE"} and "time" not in axes else u.one
