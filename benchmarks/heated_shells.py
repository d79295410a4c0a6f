"""The uniform shells of Ivezić et al. 1997 against the zoo's deterministic solver, to tell our errors from DUSTY's.

    python -m benchmarks.heated_shells [--depths 1 10 100 1000] [--reference FOLDER]

With DUSTY's tables, their differences from the solver are printed too. The solver's series in the cosine cannot
hold the narrow beam that leaves the middle of the steeper shells.
"""

import argparse
import sys
from pathlib import Path

import astropy.units as u
import numpy as np
from astropy import constants

from zoo.cache import remembered
from zoo.truths.warm import Grains, HeatedShell

sys.path.append(str(Path(__file__).resolve().parents[1] / "reproduce"))
import ivezic
from _thermal import Curve, bright

MICRONS = np.array([0.55, 1, 2, 3, 5, 7, 10, 15, 20, 30, 50, 70, 100, 150, 200, 300, 500])
RADII = np.array([1.1, 1.5, 2.5, 5, 10, 30, 100, 300, 700])  # over the inner one
NODES = 1e-6 * np.exp(0.25 * np.arange(-6.5, 35))  # the knee lies between two


class KneedGrains(Grains):
    def at(self, metres: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        beyond = np.maximum(metres / self.knee, 1)
        return self.absorption / beyond, self.scattering / beyond**4


def solved(depth: int, terms: int, growth: float) -> tuple[np.ndarray, np.ndarray]:
    """λF_λ over the whole flux at MICRONS, and the temperatures at RADII."""
    cavity = 1 / ivezic.THICKNESS
    half = depth / 2 / (1 - cavity)
    outer = ivezic.QUOTED[0, depth][0] * 1e12 * ivezic.THICKNESS
    luminosity = ivezic.LUMINOSITY.to_value(u.W) / outer**2
    shell = HeatedShell(cavity, [KneedGrains(half, half, 1e-6, 1)], 0, 2500, luminosity)
    stellar, thermal, kelvins = shell.solved(MICRONS * 1e-6, RADII * cavity, terms, growth, NODES)
    return 4 * np.pi * (stellar + thermal) * constants.c.value / (MICRONS * 1e-6) / luminosity, kelvins[0]


def differences(label: str, found: tuple[np.ndarray, np.ndarray], exact: tuple[np.ndarray, np.ndarray]) -> None:
    sed, kelvins = abs(found[0] / exact[0][bright(exact[0])] - 1), abs(found[1] / exact[1] - 1)
    figures = (f"{np.median(each):.2%} (most {each.max():.2%})" for each in (sed, kelvins))
    print(f"  {label:<16} SED {next(figures)}, T {next(figures)}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--depths", nargs="+", type=int, choices=(1, 10, 100, 1000), default=(1, 10, 100, 1000))
    parser.add_argument("--reference", type=Path)
    parser.add_argument("--packets", type=float, default=1e5)
    options = parser.parse_args()
    for depth in options.depths:
        print(f"tau = {depth}: median difference from the solver", flush=True)
        exact, coarse = (remembered(solved, depth, *resolution) for resolution in ((16, 2.2), (10, 3.0)))
        kept = bright(exact[0])
        differences("a coarser solver", (coarse[0][kept], coarse[1]), exact)
        simulation, mesh = ivezic.shell(0, depth, MICRONS[kept])
        result = simulation.run(options.packets, seed=1, progress=False)
        sed = Curve.of_sed("", result["sed"].sed, MICRONS, exact[0], ivezic.FLUX).ours
        differences("skirtpol", (sed, mesh.temperatures(result, RADII * mesh.radii[0], np.pi / 2)[0]), exact)
        if options.reference:
            tables = zip((MICRONS[kept], RADII), ivezic.published(0, depth, options.reference), strict=True)
            differences("DUSTY", tuple(np.exp(np.interp(np.log(at), *np.log(rows.T))) for at, rows in tables), exact)


if __name__ == "__main__":
    main()
