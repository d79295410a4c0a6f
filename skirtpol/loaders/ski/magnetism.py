"""Magnetic fields. In SKIRT one medium gives the field for all, in the coordinates of the model."""

from collections.abc import Sequence
from dataclasses import replace

import astropy.units as u
import numpy as np

from skirtpol import fields
from skirtpol.dust.mixture import MixtureView
from skirtpol.errors import ModelError
from skirtpol.fields.base import Fixed
from skirtpol.formats import particles as snapshot
from skirtpol.formats.columns import Column, read_columns
from skirtpol.formats.text import to_number
from skirtpol.loaders.ski.geometries import position
from skirtpol.loaders.ski.item import Item
from skirtpol.media import Medium

FIELDS = (
    "UnidirectionalVectorField",
    "CylindricalVectorField",
    "RadialVectorField",
    "RotateVectorFieldDecorator",
    "OffsetVectorFieldDecorator",
)
COMPONENTS = [Column(f"magnetic field {axis}", "uG", (f"b{axis}",)) for axis in "xyz"]


def uniform(item: Item) -> Fixed:
    return Fixed(fields.Uniform(tuple(item[f"field{axis}"] for axis in "XYZ")))


def toroidal(item: Item) -> Fixed:
    return Fixed(fields.Toroidal())


def radial(item: Item) -> Fixed:
    return Fixed(fields.Radial())


def offset(item: Item) -> Fixed | None:
    field = item["vectorField"]
    return field and replace(field, shift=field.shift + position(item, "offset").to_value(u.m))


def rotation(item: Item) -> Fixed | None:
    """SKIRT's Euler angles turn the axes, and so turn the field the other way."""
    from scipy.spatial.transform import Rotation

    angles = [-item[f"euler{name}"].to_value(u.rad) for name in ("Alpha", "Beta", "Gamma")]
    field, turn = item["vectorField"], Rotation.from_euler("zxz", angles).as_matrix()
    return field and replace(field, turn=turn @ field.turn, shift=turn @ field.shift)


def with_field(item: Item, groups: Sequence[Sequence[Medium]]) -> list[Medium]:
    """The media of a system, of which each element has made a group."""
    elements = item.every("GeometricMedium", "ParticleMedium", "VoronoiMeshMedium", "CellMedium", "AdaptiveMeshMedium")
    aligning = [index for index, group in enumerate(groups) if any(MixtureView(m.mixture).aligns for m in group)]
    media = [medium for group in groups for medium in group]
    if not aligning:
        for element in item.every(*FIELDS):
            item.pass_over(element.name)
        for element, name in (
            (each, name) for each in elements for name in ("magneticFieldStrength", "importMagneticField")
        ):
            if element.states(name):
                item.pass_over(name)
        return media
    owners = [index for index, element in enumerate(elements) if _has_field(element)]
    if len(owners) != 1:
        raise ModelError(f"spheroidal grains need one medium with a magnetic field, and {len(owners)} have one")
    element, own = elements[owners[0]], groups[owners[0]][0]
    if element.name == "GeometricMedium":
        if (field := element["magneticFieldDistribution"]) is None:
            raise ModelError(f"the magnetic field must be made of {', '.join(FIELDS)}")
    elif element.name != "ParticleMedium":
        raise ModelError(f"the magnetic field of a {element.name} is not supported")
    elif aligning != owners:
        raise ModelError("the magnetic field of particles can align only their own grains")
    elif own.total_mass == 0:
        return media
    else:
        field = _imported(element)
    return [replace(each, alignment=field) if MixtureView(each.mixture).aligns else each for each in media]


def _has_field(element: Item) -> bool:
    if element.name != "GeometricMedium":
        return bool(element["importMagneticField"])
    return bool(to_number([*element["magneticFieldStrength"].split(), "0"][0]))


def _imported(element: Item) -> fields.Particles:
    """For the particles that hold dust. SKIRT has no columns for velocities in the only modes that may ask for them."""
    extras = {"importMetallicity": snapshot.METALLICITY, "importTemperature": snapshot.TEMPERATURE}
    amount = snapshot.NUMBER if element["massType"] == "Number" else snapshot.MASS
    wanted = [amount, *(column for name, column in extras.items() if element[name]), *COMPONENTS]
    *values, x, y, z = read_columns(
        element.file(), [*snapshot.POSITION, snapshot.SMOOTHING_LENGTH, *wanted], element["useColumns"]
    )[0][4:]
    kept = np.all([each.value > 0 for each in values[: 1 + element["importMetallicity"]]], axis=0)
    if element["importTemperature"] and element["maxTemperature"] > 0:
        kept &= values[-1] <= element["maxTemperature"]
    return fields.Particles((x[kept], y[kept], z[kept]))
