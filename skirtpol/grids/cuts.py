"""A picture of a plane through values on a grid, such as densities."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np
from numpy.typing import NDArray

from skirtpol import _checks
from skirtpol._checks import Floats
from skirtpol.errors import ModelError
from skirtpol.grids.base import DustGrid
from skirtpol.grids.edges import length_unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PIXELS = 800


def plot_cut(
    ax: Axes | None,
    grid: DustGrid,
    values_of: Callable[[NDArray[np.int32]], Floats],
    plane: str,
    offset: u.Quantity | None,
    field: u.Quantity | None,
    decades: float,
    style: dict[str, Any],
    label: str = "density (g/cm³)",
    factor: float = 1e-3,
) -> Axes:
    """`values_of` takes cell numbers, and `factor` gives the label's unit. See `MediumSystem.plot_density`."""
    from matplotlib.colors import LogNorm

    if plane not in ("xy", "xz", "yz"):
        raise ModelError(f'plane must be "xy", "xz" or "yz", not {plane!r}')
    decades = _checks.number("decades", decades, positive=True, maximum=30)
    axes = ["xyz".index(name) for name in plane]
    limits, unit = _view(grid, axes, field)
    points = np.full((PIXELS, PIXELS, 3), 0.0 if offset is None else _checks.quantity("offset", offset, "pc"))
    centres = limits[:, :1] + np.ptp(limits, axis=1)[:, None] * (np.arange(PIXELS) + 0.5) / PIXELS
    points[..., axes[0]], points[..., axes[1]] = np.meshgrid(*centres)
    cells = grid._locate(points.reshape(-1, 3))
    image = np.where(cells >= 0, values_of(cells), 0).reshape(PIXELS, PIXELS) * factor

    top = image.max() or 1.0
    bottom = min(max(np.min(image, where=image > 0, initial=top), top * 10**-decades), top / 2)
    sides = np.ptp(limits, axis=1)
    aspect = "equal" if sides.max() < 6 * sides.min() else "auto"
    style = {"cmap": "cividis", "interpolation": "nearest", "aspect": aspect, **style}
    if "norm" not in style:
        style["norm"] = LogNorm(style.pop("vmin", bottom), style.pop("vmax", top))
    if ax is None:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(layout="compressed")
    extent = tuple((limits / unit.to(u.m)).ravel())
    shown = ax.imshow(np.ma.masked_equal(image, 0), origin="lower", extent=extent, **style)  # type: ignore[arg-type]
    ax.set(xlabel=f"{plane[0]} ({unit})", ylabel=f"{plane[1]} ({unit})")
    ax.figure.colorbar(shown, cax=bar_beside(ax), label=label)
    return ax


def bar_beside(ax: Axes) -> Axes:
    """For a colour bar as tall as the map. Without a layout engine to find room, it is taken from the map."""
    from mpl_toolkits.axes_grid1 import make_axes_locatable

    if ax.figure.get_layout_engine():
        return ax.inset_axes((1.02, 0, 0.035, 1))
    bar = make_axes_locatable(ax).append_axes("right", size="4%", pad=0.06)
    ax.figure.sca(ax)
    return bar


def _view(grid: DustGrid, axes: list[int], field: u.Quantity | None) -> tuple[Floats, u.UnitBase]:
    """The limits (2, 2) in m, and the unit to show them in."""
    if field is not None:
        widths = _checks.quantities("field", field, "pc", positive=True)
        if widths.shape not in ((), (2,)):
            raise ModelError(f"field must be one length or two, not of shape {widths.shape}")
        return np.outer(widths * np.ones(2), [-0.5, 0.5]), u.Quantity(field).unit
    box = grid._core().box
    return box[axes], length_unit(np.ptp(box[axes], axis=1).max())
