"""What the benchmarks of dust emission share: published tables, grids with a skin, and the median difference."""

import argparse
from dataclasses import dataclass
from pathlib import Path

import astropy.units as u
import numpy as np
from _report import Report, Stopwatch, command_line
from astropy import constants
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.interpolate import RegularGridInterpolator

import skirtpol as sp

FAINTEST = 1e-3  # of the peak of λF_λ
QUICK_ALLOWANCE = 0.03  # at most, for noise


def thermal_options(description: str | None, subfolder: str) -> argparse.ArgumentParser:
    def folder(name: str) -> Path:
        for candidate in Path(name, subfolder), Path(name):
            if any(candidate.glob("*tau1*.txt")):
                return candidate
        raise argparse.ArgumentTypeError(f"neither {name} nor {Path(name, subfolder)} holds the benchmark's tables")

    parser = command_line(description)
    parser.add_argument("--reference", type=folder, metavar="FOLDER", help="the full tables (default: a few figures)")
    parser.add_argument("--effort", type=float, default=1, help="a factor on the number of packets")
    return parser


def read_table(path: Path, skip: int = 0) -> np.ndarray:
    try:
        return np.loadtxt(path, skiprows=skip, ndmin=2)
    except (OSError, ValueError) as error:
        raise SystemExit(f"cannot read {path}: {error}") from error


def bright(sed: np.ndarray) -> np.ndarray:
    return sed > FAINTEST * sed.max(axis=0)


def skin_edges(inner: float, outer: float, first: float, step: float) -> np.ndarray:
    """Radii whose cells grow from the width `first` at the lit wall until each is `step` of its radius."""
    edges = [inner]
    while edges[-1] < outer:
        edges.append(edges[-1] + min(first + 6 * step * (edges[-1] - inner), step * edges[-1]))
    return inner * (np.array(edges) / inner) ** (np.log(outer / inner) / np.log(edges[-1] / inner))


def polar_edges(latitudes: np.ndarray) -> np.ndarray:
    """In radians, from latitudes that rise from 0. One cell lies beyond them on each side."""
    return np.pi / 2 + np.concatenate([[-np.pi / 2], -latitudes[:0:-1], latitudes, [np.pi / 2]])


def black_body_luminosity(temperature: u.Quantity, radius: u.Quantity) -> u.Quantity:
    return (4 * np.pi * radius**2 * constants.sigma_sb * temperature**4).to(u.W)


@dataclass(frozen=True)
class Curve:
    """Our values beside the published ones, at the places of those."""

    label: str
    places: np.ndarray
    ours: np.ndarray
    error: np.ndarray
    published: np.ndarray

    @classmethod
    def of_sed(cls, label: str, sed: sp.results.Sed, microns: np.ndarray, published: np.ndarray, unit: u.Quantity):
        """`published` is λF_λ in `unit`. Only its bright values are kept, and the run must have their wavelengths."""
        kept = bright(published)
        rows = abs(np.log(sed.wavelengths.to_value(u.um) / microns[kept, None])).argmin(axis=1)
        ours, error = ((each * constants.c / sed.wavelengths / unit).to_value(u.one) for each in (sed.I, sed.I_error))
        return cls(label, microns[kept], ours[rows], error[rows], published[kept])

    @property
    def differences(self) -> np.ndarray:
        return abs(self.ours / self.published - 1)

    @property
    def noise(self) -> float:
        return float(np.median(self.error / self.published))

    def __str__(self) -> str:
        return f"{np.median(self.differences):.2%} (most {self.differences.max():.1%}, noise {self.noise:.2%})"

    def judge(self, report: Report, tolerance: float) -> None:
        allowed = tolerance + (min(self.noise, QUICK_ALLOWANCE) if report.quick else 0)
        passed = np.median(self.differences) <= allowed
        report.check(f"{self.label}, {len(self.places)} values", str(self), f"<= {allowed:.1%}", passed)


@dataclass(frozen=True)
class Panel:
    curves: list[Curve]
    title: str
    xlabel: str
    ylabel: str

    def draw(self, ax: Axes, below: Axes) -> None:
        """Ours as lines and the published values as circles, over their differences."""
        for index, curve in enumerate(self.curves):
            ax.loglog(curve.places, curve.ours, color=f"C{index}", lw=1, label=curve.label)
            ax.loglog(curve.places, curve.published, "o", color=f"C{index}", ms=3, mfc="none")
            percent = 100 * (curve.ours / curve.published - 1), 100 * curve.error / curve.published
            below.errorbar(curve.places, *percent, fmt=".-", color=f"C{index}", lw=0.6, ms=3)
        below.axhline(0, color="0.5", lw=0.6)
        below.set(ylim=(-15, 15), xlabel=self.xlabel, ylabel="difference (%)")
        below.xaxis.set_minor_formatter("")
        ax.set(title=self.title, ylabel=self.ylabel)
        ax.legend(fontsize="small", frameon=False)


def draw(panels: list[Panel]) -> Figure:
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    rows = -(-len(panels) // columns)
    figure = Figure(figsize=(4.5 * columns, 4.5 * rows), layout="constrained")
    for part, panel in zip(figure.subfigures(rows, columns, squeeze=False).flat, panels, strict=False):
        panel.draw(*part.subplots(2, 1, sharex=True, height_ratios=[2.5, 1]))
    return figure


@dataclass(frozen=True)
class Mesh:
    """The edges of a spherical grid, in AU and radians."""

    radii: np.ndarray
    angles: np.ndarray

    @property
    def grid(self) -> sp.grids.SphericalGrid:
        return sp.grids.SphericalGrid(self.radii * u.au, self.angles * u.rad)

    def temperatures(self, result: sp.Result, radii: np.ndarray, angles: np.ndarray | float) -> list[np.ndarray]:
        """Values and errors in K, interpolated between the middles of the cells."""
        middles = [(edges[1:] + edges[:-1]) / 2 for edges in (np.log(self.radii), self.angles)]
        points = np.column_stack(np.broadcast_arrays(np.log(radii), angles))
        points = np.clip(points, [axis[0] for axis in middles], [axis[-1] for axis in middles])
        return [
            RegularGridInterpolator(middles, each[0].to_value(u.K).astype(float).reshape(len(middles[0]), -1))(points)
            for each in (result.temperatures.values, result.temperatures.errors)
        ]


def check_convergence(report: Report, result: sp.Result, watch: Stopwatch) -> None:
    found = result.temperatures
    ours = f"{found.iterations} iterations, {found.remaining_error:.2%} left"
    report.check("the temperatures converged", ours, "", found.converged)
    report.note("time", str(watch))
