"""The dust's temperatures."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

import astropy.units as u
import numpy as np

from skirtpol import _checks
from skirtpol._checks import Floats
from skirtpol._estimates import FieldColours, TemperatureEstimate, ratio
from skirtpol.errors import ModelError
from skirtpol.grids.base import DustGrid
from skirtpol.results import summary
from skirtpol.results.values import read_only

if TYPE_CHECKING:
    from matplotlib.axes import Axes

DECADES = 4  # of a plot: more than lie between the coldest dust and the hottest
LINEAR_RANGE = 10  # up to this ratio of temperatures, colours are linear


def _fact(name: str, doc: str) -> Any:
    return property(lambda self: getattr(self._estimate, name), doc=doc)


class Temperatures(summary.Summarized):
    """Arrays of shape (populations, cells). A population is a medium, or one bin of its grain sizes.

    A temperature is zero where a cell holds no such dust, or no light reached it. With `StochasticEmission` it is that
    which all grains of a medium would share in equilibrium.
    """

    def __init__(self, estimate: TemperatureEstimate, volumes: Floats, centers: Floats, grid: DustGrid | None) -> None:
        self._estimate = estimate
        self._volumes = volumes
        self._centers = centers
        self._grid = grid  # None if a file could not describe it

    media = _fact("media", "The index of each population's medium.")
    names = _fact("names", "The name of each population.")
    mass_fractions = _fact("mass_fractions", "Each population's share of the mass of its medium.")
    iterations = _fact("iterations", "The number of rounds of heating; zero if all temperatures were given.")
    packets = _fact("packets", "The number of packets that heated the dust.")
    remaining_error = _fact("remaining_error", "How far the iteration is from its end, relative to the temperatures.")
    converged = _fact("converged", "Whether the remaining error is small enough.")

    @property
    def values(self) -> u.Quantity:
        """The temperatures, in K."""
        return read_only(self._estimate.values.T.astype(float), u.K)

    @property
    def errors(self) -> u.Quantity:
        """Standard errors from the noise of the heating; zero for temperatures that were given."""
        return read_only(self._estimate.errors.T.astype(float), u.K)

    @property
    def cell_volumes(self) -> u.Quantity:
        """The volume of each cell."""
        return read_only(self._volumes, u.m**3)

    @property
    def cell_centers(self) -> u.Quantity:
        """Of shape (cells, 3). The centre of a ring in a 2D grid is given at azimuth zero."""
        return read_only(self._centers, u.m)

    def at(self, points: u.Quantity) -> u.Quantity:
        """The temperatures (populations, ...) of the cells that hold the points (..., 3); zero outside the grid."""
        cells = self._known_grid().locate(points)
        return np.where(cells >= 0, self._estimate.values.T[:, cells].astype(float), 0) << u.K

    def plot(
        self,
        ax: Axes | None = None,
        *,
        population: int | str = 0,
        plane: Literal["xy", "xz", "yz"] = "xz",
        offset: u.Quantity | None = None,
        field: u.Quantity | None = None,
        errors: bool = False,
        **style: Any,
    ) -> Axes:
        """Draw a cut through the cells.

        Parameters
        ----------
        population
            Its index, or its name.
        plane, offset
            The plane, and its distance from the origin.
        field
            The width, or (width, height), about the origin. By default the whole grid.
        errors
            Draw the standard errors instead.
        style
            Goes to `Axes.imshow`: `cmap`, `vmin`, `vmax`, `norm` and so on. Limits are quantities, or in K.
        """
        from matplotlib.colors import Normalize

        from skirtpol.grids.cuts import plot_cut

        index = self._population(population)
        values = (self._estimate.errors if errors else self._estimate.values)[:, index].astype(float)
        for limit in style.keys() & {"vmin", "vmax"}:
            if isinstance(style[limit], u.Quantity):
                style[limit] = _checks.quantity(limit, style[limit], "K")
        if "norm" not in style and values.max() < LINEAR_RANGE * np.min(values, where=values > 0, initial=np.inf):
            style["norm"] = Normalize(style.pop("vmin", None), style.pop("vmax", None))
        label = "error of the temperature (K)" if errors else "temperature (K)"
        style = {"cmap": "inferno", **style}
        ax = plot_cut(
            ax, self._known_grid(), lambda cells: values[cells], plane, offset, field, DECADES, style, label, 1
        )
        if len(self.names) > 1:
            title = f"medium {self.media[index]}: {self.names[index]}"
            ax.set_title(title, parse_math=False, usetex=False, fontsize="medium")
        return ax

    def _population(self, population: int | str) -> int:
        if not isinstance(population, str):
            return _checks.integer("population", population, maximum=len(self.names) - 1)
        if self.names.count(population) != 1:
            problem = "is there more than once: give its index" if population in self.names else "is not there"
            raise ModelError(f"the population {population!r} {problem}; the result has {list(self.names)}")
        return self.names.index(population)

    def _known_grid(self) -> DustGrid:
        if self._grid is None:
            raise ModelError("the file could not describe this kind of grid: use cell_centers, or the grid's locate")
        return self._grid

    def _facts(self) -> list[tuple[str, str]]:
        values, warm = self._estimate.values, self._estimate.values > 0
        span = "none above zero"
        if warm.any():
            span = f"{values.min(where=warm, initial=np.inf):.4g} to {values.max():.4g} K"
        span += f" in {len(values):,} cells" + f" and {len(self.names)} populations" * (len(self.names) > 1)
        if not self.iterations:
            return [("temperatures", f"{span}, as given")]
        if (noisy := warm & (self._estimate.errors > 0)).any():
            span += f", with a median error of {np.median(self._estimate.errors[noisy] / values[noisy]):.2%}"
        rounds = f"{self.iterations} iteration{'s' * (self.iterations > 1)} with {self.packets:,} packets"
        ending = f"{'converged' if self.converged else 'NOT converged'} in {rounds}"
        return [("temperatures", span), ("heating", f"{ending}; remaining error {self.remaining_error:.2%}")]

    def _summary(self) -> summary.Summary:
        rows = []
        for index, values in enumerate(self._estimate.values.T):
            warm = values[values > 0]
            spread = [f"{value:.4g}" for value in np.percentile(warm, [0, 50, 100])] if len(warm) else ["-"] * 3
            rows.append([str(self.media[index]), self.names[index], f"{self.mass_fractions[index]:.1%}", *spread])
        headings = ("medium", "population", "mass", "coldest (K)", "median cell (K)", "hottest (K)")
        return summary.Summary("Temperatures of the dust", self._facts(), headings, rows)


def colours_of(temperatures: Temperatures) -> FieldColours | None:
    return temperatures._estimate.colours


def mean_temperatures(first: Temperatures, second: Temperatures) -> Temperatures:
    """Of two runs on one grid. What is averaged is T⁴, as the absorbed energy is what the packets measure.

    Any colours of the heating stay those of the first run.
    """
    a, b = first._estimate, second._estimate
    if a.values.shape != b.values.shape:
        raise ModelError(f"the runs have temperatures of different shapes, {a.values.T.shape} and {b.values.T.shape}")
    packets = a.packets + b.packets
    shares = np.array([a.packets / packets, b.packets / packets] if packets else [0.5, 0.5])[:, None, None]
    values, errors = np.array([a.values, b.values], float), np.array([a.errors, b.errors], float)
    mean = np.sum(shares * values**4, axis=0) ** 0.25
    both = replace(
        a,
        values=mean.astype(np.float32),
        errors=np.hypot(*(shares * ratio(values, mean) ** 3 * errors)).astype(np.float32),
        iterations=max(a.iterations, b.iterations),
        packets=packets,
        remaining_error=float(np.dot(shares.ravel(), [a.remaining_error, b.remaining_error])),  # it is not noise
        converged=a.converged and b.converged,
    )
    return Temperatures(both, first._volumes, first._centers, first._grid or second._grid)
