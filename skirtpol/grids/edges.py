"""Edges of cells: helpers that make them, and the checks that grids apply to them."""

from __future__ import annotations

from typing import Any

import astropy.units as u
import numpy as np

from skirtpol._advice import advising
from skirtpol._checks import Floats, integer, number, quantities, quantity
from skirtpol.errors import ModelError

MAX_AXIS_CELLS = 10**6
MAX_LENGTH = 1e30  # m; with MIN_WIDTH, keeps cubes of lengths far from overflow and underflow
MIN_WIDTH = 1e-30  # m
MIN_RELATIVE_WIDTH = 1e-12  # of a cell against its coordinate, so that rounding stays small within it
MIN_POLAR_WIDTH = 1e-13  # in cos θ
ANGLE_TOLERANCE = 1e-6  # rad; lets through ends that were rounded to single precision


@advising
def linear_edges(start: u.Quantity, stop: u.Quantity, cells: int) -> u.Quantity:
    """Edges of `cells` equal cells from `start` to `stop`, which are lengths or angles.

    Like the other helpers, it returns `cells` + 1 edges in the unit of `stop`.
    """
    return geometric_edges(start, stop, cells, ratio=1)


@advising
def geometric_edges(start: u.Quantity, stop: u.Quantity, cells: int, *, ratio: float) -> u.Quantity:
    """Edges of cells whose widths form a geometric series; the last is `ratio` times as wide as the first."""
    low, high, unit = _ends(start, stop)
    return _spread(low, high, _series(np.arange(_cell_count(cells)), ratio)) * unit


@advising
def symmetric_edges(start: u.Quantity, stop: u.Quantity, cells: int, *, ratio: float) -> u.Quantity:
    """Edges of cells that widen in geometric series from the middle; the outermost are `ratio` times the innermost.

    An even number of cells has an edge in the middle, an odd number a cell.
    """
    low, high, unit = _ends(start, stop)
    count = _cell_count(cells)
    steps_from_middle = np.abs(2 * np.arange(count) - (count - 1)) // 2
    offsets = _spread(-1, 1, _series(steps_from_middle, ratio))
    edges = (low + high) / 2 + (high - low) / 4 * (offsets - offsets[::-1])
    edges[[0, -1]] = low, high
    return edges * unit


@advising
def logarithmic_edges(start: u.Quantity, stop: u.Quantity, cells: int) -> u.Quantity:
    """Edges that are evenly spaced in the logarithm, from a positive `start` to `stop`."""
    low, high, unit = _ends(start, stop)
    if low <= 0:
        raise ModelError(f"start must be positive for logarithmic edges, not {start}")
    return np.geomspace(low, high, _cell_count(cells) + 1) * unit


def _ends(start: Any, stop: Any) -> tuple[float, float, u.UnitBase]:
    dimension = (
        "deg" if any(isinstance(end, u.Quantity) and end.unit.is_equivalent(u.deg) for end in (start, stop)) else "pc"
    )
    low, high = quantity("start", start, dimension), quantity("stop", stop, dimension)
    if max(abs(low), abs(high)) > MAX_LENGTH:
        raise ModelError(f"edges must stay within {MAX_LENGTH:g} m or rad of zero, not run from {start} to {stop}")
    if low >= high:
        raise ModelError(f"stop must be above start, but start is {start} and stop is {stop}")
    return float(start.to_value(stop.unit)), float(stop.value), stop.unit


def _cell_count(cells: Any) -> int:
    return integer("cells", cells, minimum=1, maximum=MAX_AXIS_CELLS)


def _series(steps: Any, ratio: Any) -> Floats:
    return number("ratio", ratio, positive=True, minimum=1e-30, maximum=1e30) ** (steps / max(steps.max(), 1))


def _spread(low: float, high: float, widths: Floats) -> Floats:
    sums = np.concatenate([[0], np.cumsum(widths)])
    edges = low + (high - low) * sums / sums[-1]
    edges[-1] = high
    return edges


def length_edges(name: str, value: Any, *, nonnegative: bool = False) -> Floats:
    """Checked edges in m."""
    edges = _rising(name, value, quantities(name, value, "pc", nonnegative=nonnegative))
    if np.abs(edges).max() > MAX_LENGTH:
        raise ModelError(f"{name} must stay within {MAX_LENGTH:g} m of the origin, not {np.abs(edges).max():g} m")
    magnitudes = np.maximum(np.abs(edges[:-1]), np.abs(edges[1:]))
    narrow = np.diff(edges) < np.maximum(MIN_RELATIVE_WIDTH * magnitudes, MIN_WIDTH)
    _refuse_narrow(name, value, narrow, f"{MIN_RELATIVE_WIDTH:g} of its distance from the origin, and {MIN_WIDTH:g} m")
    return edges


def polar_edges(value: Any) -> Floats:
    """Checked polar angles, from exactly 0 to exactly π."""
    name = "polar_angles"
    edges = _rising(name, value, quantities(name, value, "deg"))
    if abs(edges[0]) > ANGLE_TOLERANCE or abs(edges[-1] - np.pi) > ANGLE_TOLERANCE:
        raise ModelError(f"{name} must run from 0 to 180 deg, not from {value[0]} to {value[-1]}")
    edges[[0, -1]] = 0, np.pi
    narrow = (-np.diff(np.cos(edges)) < MIN_POLAR_WIDTH) | (np.diff(edges) <= 0)
    _refuse_narrow(name, value, narrow, f"{MIN_POLAR_WIDTH:g} in the cosine")
    return edges


def azimuth_edges(value: Any) -> Floats:
    """Checked azimuths that span one turn; None stands for a single cell."""
    if value is None:
        return np.array([0, 2 * np.pi])
    name = "azimuths"
    edges = _rising(name, value, quantities(name, value, "deg"))
    if abs(edges[-1] - edges[0] - 2 * np.pi) > ANGLE_TOLERANCE or abs(edges[0]) > 2 * np.pi + ANGLE_TOLERANCE:
        raise ModelError(
            f"{name} must span 360 deg from a start between -360 and 360 deg, not run from {value[0]} to {value[-1]}"
        )
    if len(edges) == 2:
        return azimuth_edges(None)
    edges[-1] = edges[0] + 2 * np.pi
    _refuse_narrow(name, value, np.diff(edges) < MIN_RELATIVE_WIDTH, f"{MIN_RELATIVE_WIDTH:g} rad")
    return edges


def _rising(name: str, shown: Any, edges: Floats) -> Floats:
    if edges.ndim != 1 or len(edges) < 2:
        raise ModelError(f"{name} must be a list of two or more edges, not an array of shape {edges.shape}")
    if len(edges) - 1 > MAX_AXIS_CELLS:
        raise ModelError(f"{name} can have at most {MAX_AXIS_CELLS} cells, not {len(edges) - 1}")
    falling = np.flatnonzero(edges[1:] <= edges[:-1])
    if falling.size:
        index = int(falling[0])
        raise ModelError(f"{name} must rise, but {shown[index]} at index {index} is followed by {shown[index + 1]}")
    return edges


def _refuse_narrow(name: str, shown: Any, narrow: Any, least: str) -> None:
    if narrow.any():
        index = int(narrow.argmax())
        raise ModelError(
            f"cell {index} of {name}, from {shown[index]} to {shown[index + 1]}, is too narrow: "
            f"a cell must span at least {least}"
        )


def length_unit(metres: float) -> u.UnitBase:
    """A unit in which to show a length."""
    units = (u.Mpc, u.kpc, u.pc, u.au, u.km)
    return next((unit for unit in units if metres * u.m >= (0.1 if unit is u.au else 1) * unit), u.m)


def place(point: Floats) -> str:
    """A point for a message."""
    unit = length_unit(float(np.abs(point).max()))
    return f"({', '.join(f'{value:.3g}' for value in point / unit.to(u.m) + 0.0)}) {unit}"
