"""SKIRT's temperature probe: the forms in which it samples the cells, and the files that it writes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import astropy.units as u
import numpy as np

from skirtpol._checks import Floats
from skirtpol.errors import ModelError
from skirtpol.loaders.ski.geometries import position, span
from skirtpol.loaders.ski.inputs import read_positions
from skirtpol.loaders.ski.item import Item

DEFAULT_PIXELS = 1024
FORMS = ("PerCellForm", "DefaultCutsForm", "PlanarCutsForm", "LinearCutForm", "MeridionalCutForm", "AtPositionsForm")


class Rows(NamedTuple):
    """A text file with the values at some points, or without `points` in each cell."""

    title: str
    columns: dict[str, tuple[str, u.Quantity]]  # by title: the kind of quantity, and its values
    points: u.Quantity | None


class Cuts(NamedTuple):
    """Images of three planes through `through`. Without a `box`, they span the grid, and its symmetry spares some."""

    box: Floats | None  # (3, 2), in m
    through: Floats
    pixels: tuple[int, ...]


@dataclass(frozen=True)
class Probe:
    name: str
    by_medium: bool
    form: Rows | Cuts


def temperature_probe(item: Item) -> Probe | None:
    """None if SKIRT would write nothing either, or the form is passed over."""
    if not item["probeName"].isprintable() or set(item["probeName"]) & set("/\\"):
        raise ModelError(f"{item.written('probeName')} cannot be part of a file's name")
    too_early = item["probeAfter"] in ("Setup", "Primary")
    if too_early or item["aggregation"] == "Fragment" or not item["form"]:
        item.pass_over(item.name)
        return None
    if item["probeAfter"] == "Secondary":
        item.notice("A TemperatureProbe is written once, after the run, and not after each iteration.")
    return Probe(item["probeName"], item["aggregation"] == "Component", item["form"])


def probe_system(item: Item) -> tuple[Probe, ...]:
    probes = tuple(probe for probe in item["probes"] if probe)
    if len({probe.name for probe in probes}) < len(probes):
        raise ModelError("two temperature probes have the same name")
    return probes


def per_cell(item: Item) -> Rows:
    return Rows("per spatial cell", {}, None)


def default_cuts(item: Item) -> Cuts:
    return Cuts(None, np.zeros(3), (DEFAULT_PIXELS,) * 3)


def planar_cuts(item: Item) -> Cuts:
    box = np.array([span(item, axis).to_value(u.m) for axis in "XYZ"])
    return Cuts(box, position(item, "position").to_value(u.m), tuple(item[f"numPixels{axis}"] for axis in "XYZ"))


def linear_cut(item: Item) -> Rows:
    points = np.linspace(position(item, "start"), position(item, "end"), item["numSamples"])
    distances = np.linalg.norm(points - points[0], axis=1)
    return Rows("along a line segment", {"distance from starting point": ("length", distances)}, points)


def meridional_cut(item: Item) -> Rows:
    polar, azimuth = np.linspace(0, 180, item["numSamples"]) * u.deg, item["azimuth"]
    directions = np.column_stack([np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth), np.cos(polar)])
    return Rows("along a meridian", {"inclination": ("angle", polar)}, item["radius"] * directions)


def at_positions(item: Item) -> Rows:
    points = read_positions(item)
    columns = {f"position {axis}": ("length", column) for axis, column in zip("xyz", points.T, strict=True)}
    return Rows("at imported positions", columns, points)
