"""The particles of a simulation as a table, from an HDF5 file or through yt; and the cells that yt has loaded."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np

from skirtpol import _checks
from skirtpol.errors import ModelError, ModelTypeError
from skirtpol.formats.gadget import Columns, gadget_particles
from skirtpol.formats.hdf5 import opened
from skirtpol.formats.phantom import phantom_particles
from skirtpol.formats.text import file_error

if TYPE_CHECKING:
    from astropy.table import QTable

UNITS = {"position": u.pc, "h": u.pc, "mass": u.Msun, "initial_mass": u.Msun, "grain_size": u.um}
YT_FIELDS = {"position": "particle_position", "h": "smoothing_length", "mass": "particle_mass"}


def read_snapshot(
    source: Any,
    kind: str | int = "gas",
    *,
    center: u.Quantity | None = None,
    radius: u.Quantity | None = None,
    units: tuple[u.Quantity, u.Quantity] | None = None,
) -> QTable:
    """One kind of particles as a table in physical units, with the columns x, y, z, mass and what else is known.

    Parameters
    ----------
    source
        An HDF5 file of Gadget, Arepo, Gizmo, SWIFT or Phantom, or a dataset or a selection of yt.
    kind
        "gas", "stars", "dark matter" or the number of a PartType; for Phantom "gas" or "dust"; for yt, its name for
        a type of particle.
    center
        The physical position that becomes the origin. A cosmological box in a file is wrapped around it.
    radius
        Leaves out the particles that are farther from the centre.
    units
        The code's units of length and of mass, without the factor 1 / h, for a Gadget-style file that lacks them.
        One of Gizmo needs them unless its h is 1.

    Notes
    -----
    Units come from each dataset's attributes, or else from the file's, with the factors a and 1 / h. The column h is
    the radius at which a kernel ends: SWIFT's is multiplied by its "Kernel gamma", and Phantom's by 2. Stars have an
    age in flat cosmological runs, and Arepo's wind particles are then left out. Phantom's dust has a row for each
    particle of dust, and one for each size of small grains in each particle of gas, whose mass lacks them. Accreted
    particles are left out.
    """
    from astropy.table import QTable

    kind = kind if isinstance(kind, str) else _checks.integer("kind", kind)
    middle = None if center is None else _checks.vector("center", center, "pc") * u.m
    farthest = None if radius is None else _checks.quantity("radius", radius, "pc", positive=True) * u.m
    columns, box = _read(source, kind, _in_cgs(units))
    positions = columns.pop("position").to(UNITS["position"])
    if middle is not None:
        positions -= middle
        if box is not None:
            positions -= box * np.round((positions / box).to_value(u.one))
    kept = np.ones(len(positions), bool) if farthest is None else np.linalg.norm(positions, axis=1) <= farthest
    if not kept.any():
        raise ModelError(f"none of the {len(kept)} particles lies within {radius} of the centre")
    table = dict(zip("xyz", positions[kept].T, strict=True))
    table |= {name: values[kept].to(UNITS.get(name, values.unit)) for name, values in columns.items()}
    return QTable(table, copy=False)


def _in_cgs(units: Any) -> tuple[float, float] | None:
    if units is None:
        return None
    if not isinstance(units, tuple | list) or len(units) != 2:
        raise ModelTypeError(f"units must be a length and a mass, such as (1 * u.kpc, 1e10 * u.Msun), not {units!r}")
    length = _checks.quantity("the first of units", units[0], "kpc", positive=True)
    return 100 * length, 1000 * _checks.quantity("the second of units", units[1], "Msun", positive=True)


def _read(source: Any, kind: str | int, units: tuple[float, float] | None) -> tuple[Columns, Any]:
    is_file = isinstance(source, str | os.PathLike)
    if is_file:
        with opened(source) as file:
            is_gadget = "Header" in file
            if not is_gadget and "header/udist" not in file:
                raise file_error(source, "it is neither Gadget-style nor a dump of Phantom: load it with yt")
            if not is_gadget and units is None:
                return phantom_particles(source, file, kind), None
        if is_gadget:
            return gadget_particles(source, kind, units)
    if units is not None:
        raise ModelError("units= is for Gadget-style files: Phantom and yt know their own")
    data = _selection(source)
    if kind not in data.ds.particle_types:
        raise ModelError(f"kind must be one of yt's types {', '.join(data.ds.particle_types)}, not {kind!r}")
    known = {name: (kind, field) for name, field in YT_FIELDS.items()}
    return {name: _quantity(data[field]) for name, field in known.items() if field in data.ds.derived_field_list}, None


def yt_cells(source: Any, field: Any) -> tuple[u.Quantity, u.Quantity, u.Quantity]:
    """The lower and upper corners of the finest cells, and a field's values in them."""
    data = _selection(source)
    if str(getattr(data.ds.geometry, "value", data.ds.geometry)) != "cartesian" or data.ds.dimensionality != 3:
        raise ModelError(f"the cells must be cuboids, not {data.ds.geometry} in {data.ds.dimensionality} dimensions")
    if ("index", "dx") not in data.ds.derived_field_list or not hasattr(data.ds.index, "max_level"):
        raise ModelError(f"{data.ds} has no mesh: take its particles with read_snapshot")
    if field not in data.ds.derived_field_list:
        raise ModelError(f"{data.ds} has no field {field!r}: give a pair such as ('gas', 'density')")
    centres, widths = (np.column_stack([_quantity(data["index", d + axis]) for axis in "xyz"]) for d in ("", "d"))
    return centres - widths / 2, centres + widths / 2, _quantity(data[field])


def _selection(source: Any) -> Any:
    data = source.all_data() if hasattr(source, "all_data") else source
    if not hasattr(getattr(data, "ds", None), "derived_field_list"):
        raise ModelTypeError(f"expected a dataset of yt or a selection from one, not {type(source).__name__}")
    return data


def _quantity(array: Any) -> u.Quantity:
    values = array.in_cgs()
    unit = u.one if values.units.is_dimensionless else u.Unit(str(values.units))
    return np.array(values.d, dtype=float) << unit
