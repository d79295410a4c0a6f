"""How right and how quick the grid is that a simulation chooses, on the models of grid_models.py.

python benchmarks/automatic_grids.py [--packets N] [--accuracy A] [--cache DIR] [MODEL ...]

Each model is run on its default grid, and on a reference grid of a higher `grid_accuracy`. Columns:
  set-up   CPU seconds to choose, fill and check the default grid, over those of a whole run of 1e6 packets
  GB       the peak of what the set-up allocates
  I, degree, Qφ   the worst difference from the reference over the wavelengths and the rings, with its noise
  reference   its own most significant error in any flux or ring, by rays through the geometries without a grid
"""

import argparse
import dataclasses
import itertools
import math
import time
import tracemalloc
import warnings
from pathlib import Path

import astropy.units as u
import numpy as np
from grid_models import MODELS

import skirtpol as sp
from skirtpol.resolution.check import measure_shifts
from skirtpol.simulation import SimulationView

RINGS = [0.05, 0.1, 0.2, 0.35, 0.55, 0.8, 1.1] * u.arcsec
FAINTEST_RING = 0.003  # of the polarized light in all rings


def rings(seen):
    azimuthal = seen.azimuthal()
    sums = [azimuthal.aperture(outer, inner_radius=inner) for inner, outer in itertools.pairwise(RINGS)]
    return np.array([[each.Q.value, each.Q_error.value] for each in sums]).transpose(1, 0, 2)


def differences(seen, reference):
    """The worst of each kind, with its noise: relative in I, absolute in the degree, and relative in Qφ."""

    def worst(found, noise, wanted, wanted_noise, scale):
        changes, noises = np.ravel((found - wanted) / scale), np.ravel(np.hypot(noise, wanted_noise) / scale)
        return changes[np.abs(changes).argmax()], noises[np.abs(changes).argmax()]

    def of_sed(name):
        return [getattr(each.sed, key).value for each in (seen, reference) for key in (name, f"{name}_error")]

    ours, theirs = rings(seen), rings(reference)
    lit = np.abs(theirs[0]) > FAINTEST_RING * np.abs(theirs[0]).sum(axis=0)
    return (
        worst(*of_sed("I"), reference.sed.I.value),
        worst(*of_sed("polarization_degree"), 1),
        worst(*ours[:, lit], *theirs[:, lit], np.abs(theirs[0, lit])),
    )


def reference_of(name, args):
    """Its result, and how far its grid is from the geometries."""
    folder = args.cache / f"{name}_{args.accuracy:g}_{args.packets:g}"
    if not (folder / "shift.txt").exists():
        simulation = dataclasses.replace(MODELS[name](), grid_accuracy=args.accuracy)
        simulation.run(args.packets, seed=2, threads=1, progress=False).write(folder, overwrite=True)
        setting = SimulationView(simulation).setting(False)
        shifts = measure_shifts(setting.lighting, setting.gridded(1), 20_000)
        np.savetxt(folder / "shift.txt", max(shifts.values(), key=lambda pair: abs(pair[0]) - 2 * pair[1]))
    return sp.load(folder)["a"], np.loadtxt(folder / "shift.txt")


def measure(name, args):
    tracemalloc.start()
    SimulationView(MODELS[name]()).setting(False).misses(1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()

    simulation, times = MODELS[name](), [time.process_time()]
    misses = SimulationView(simulation).setting(False).misses(1)
    for packets in 1, args.packets:
        times.append(time.process_time())
        result = simulation.run(packets, seed=1, threads=1, progress=False)
    grid, pilots, transport = np.diff([*times, time.process_time()])
    reference, shift = reference_of(name, args)
    flux, degree, ring = differences(result["a"], reference)
    run, level = grid + pilots + transport * 1e6 / args.packets, reference.sed.polarization_degree.value.max()
    print(
        f"{name:16}{simulation.build_grid().cell_count:9} {grid:5.1f} /{run:5.1f}{peak / 1e9:6.2f} ",
        f"{percent(*flux)} {degree[0]:+.4f} ±{degree[1]:.4f} of {level:.4f}  {percent(*ring)} ",
        percent(math.expm1(shift[0]), shift[1]),
        *misses,
        flush=True,
    )


def percent(value, noise):
    return f"{100 * value:+6.2f} ±{100 * noise:4.2f}%"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("models", nargs="*", metavar="MODEL", help=f"any of {', '.join(MODELS)}; all by default")
    parser.add_argument("--packets", type=float, default=1e6)
    parser.add_argument("--accuracy", type=float, default=4, help="of the reference")
    parser.add_argument("--cache", type=Path, default=Path("out/automatic_grids"), help="for the references")
    args = parser.parse_args()
    if not set(args.models) <= set(MODELS):
        parser.error(f"the models are {', '.join(MODELS)}")
    warnings.filterwarnings("ignore", "a few heavy packets")  # of the one packet that times the pilots
    print(f"{'model':16}{'cells':>9}{'set-up':>13}{'GB':>6}{'I':>15}{'degree':>26}{'Qφ':>15}{'reference':>15}")
    for name in args.models or MODELS:
        measure(name, args)


if __name__ == "__main__":
    main()
