"""How right and how quick the grid is that a simulation chooses, on the models of grid_models.py.

python benchmarks/automatic_grids.py [--noise X] [--accuracy A] [--cache DIR] [MODEL ...]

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
FAINTEST_RING = 0.02  # of the polarized light in all rings
BATCH = 200_000


def rings(seen, simulation):
    """Qφ and its error in each ring about each star. A ring that comes near another star has no azimuth to speak of."""
    lighting = SimulationView(simulation).setting(False).lighting
    frame, sums = lighting.frames["a"], []
    stars = np.inner(lighting.stars, [frame.right, frame.north]) / frame.distance * u.rad
    if np.ptp(stars, axis=0).max() < RINGS[1]:
        stars = stars.mean(axis=0, keepdims=True)
    for star in stars:
        azimuthal, gaps = seen.azimuthal(center=star), np.hypot(*(stars - star).T)
        room = min(frame.field) / 2 / frame.distance * u.rad - np.abs(star).max()
        for inner, outer in itertools.pairwise(RINGS):
            if outer < room and not ((gaps > inner - RINGS[0] / 2) & (gaps < outer + RINGS[0] / 2)).any():
                sums.append(azimuthal.aperture(outer, center=star, inner_radius=inner))
    return np.array([[each.Q.value, each.Q_error.value] for each in sums]).transpose(1, 0, 2)


def widened(found, pattern):
    """Values and errors of rings at all wavelengths, in a row. One that is faint in the pattern joins the next."""
    sums = []
    for values, errors, light in zip(*found.transpose(0, 2, 1), np.abs(pattern[0].T), strict=True):
        starts, least = [0], FAINTEST_RING * light.sum()
        for ring in range(1, len(light)):
            starts += [ring] * bool(min(light[starts[-1] : ring].sum(), light[ring:].sum()) > least)
        sums.append([np.add.reduceat(values, starts), np.sqrt(np.add.reduceat(errors**2, starts))])
    return np.hstack(sums)


def quiet_run(simulation, first_seed, args):
    """Batches until every ring has the noise that is asked for."""
    results = []
    while len(results) * BATCH < args.most_packets:
        results.append(simulation.run(BATCH, seed=first_seed + len(results), threads=1, progress=False))
        found = rings((result := sp.merge(results))["a"], simulation)
        values, errors = widened(found, found)
        if (errors < args.noise * np.abs(values)).all():
            break
    return result


def differences(seen, reference, simulation):
    """The worst of each kind, with its noise: relative in I, absolute in the degree, and relative in Qφ."""

    def worst(found, noise, wanted, wanted_noise, scale):
        changes, noises = np.ravel((found - wanted) / scale), np.ravel(np.hypot(noise, wanted_noise) / scale)
        return changes[np.abs(changes).argmax()], noises[np.abs(changes).argmax()]

    def of_sed(name):
        return [getattr(each.sed, key).value for each in (seen, reference) for key in (name, f"{name}_error")]

    ours, theirs = (widened(rings(each, simulation), rings(reference, simulation)) for each in (seen, reference))
    return (
        worst(*of_sed("I"), reference.sed.I.value),
        worst(*of_sed("polarization_degree"), 1),
        worst(*ours, *theirs, np.abs(theirs[0])),
    )


def reference_of(name, args):
    """Its result, and how far its grid is from the geometries."""
    folder = args.cache / f"{name}_{args.accuracy:g}_{args.noise:g}_{args.most_packets:g}"
    simulation = dataclasses.replace(MODELS[name](), grid_accuracy=args.accuracy)
    if not (folder / "a.fits").exists():
        quiet_run(simulation, 1000, args).write(folder, overwrite=True)
    if not (folder / "shift.txt").exists():
        setting = SimulationView(simulation).setting(False)
        shifts = measure_shifts(setting.lighting, setting.gridded(1), 12_000)
        np.savetxt(folder / "shift.txt", max(shifts.values(), key=lambda pair: abs(pair[0]) - 2 * pair[1]))
    return sp.load(folder)["a"], np.loadtxt(folder / "shift.txt")


def measure(name, args):
    tracemalloc.start()
    SimulationView(MODELS[name]()).setting(False).misses(1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()

    simulation, times = MODELS[name](), [time.process_time()]
    misses = SimulationView(simulation).setting(False).misses(1)
    times.append(time.process_time())
    simulation.run(1, threads=1, progress=False)
    times.append(time.process_time())
    result = quiet_run(simulation, 1, args)
    grid, pilots, transport = np.diff([*times, time.process_time()])
    reference, shift = reference_of(name, args)
    flux, degree, ring = differences(result["a"], reference, simulation)
    run, level = grid + pilots + transport * 1e6 / result.packets, reference.sed.polarization_degree.value.max()
    print(
        f"{name:16}{simulation.build_grid().cell_count:9} {grid:5.1f} /{run:5.1f}{peak / 1e9:6.2f} ",
        f"{percent(*flux)} {degree[0]:+.4f} ±{degree[1]:.4f} of {level:.4f}  {percent(*ring)} ",
        percent(math.expm1(shift[0]), shift[1]),
        f"{result.packets:8.1e}",
        *misses,
        flush=True,
    )


def percent(value, noise):
    return f"{100 * value:+6.2f} ±{100 * noise:4.2f}%"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("models", nargs="*", metavar="MODEL", help=f"any of {', '.join(MODELS)}; all by default")
    parser.add_argument("--noise", type=float, default=0.008, help="of Qφ in any ring, in each run")
    parser.add_argument("--most-packets", type=float, default=3e6, help="in each run")
    parser.add_argument("--accuracy", type=float, default=4, help="of the reference")
    parser.add_argument("--cache", type=Path, default=Path("out/automatic_grids"), help="for the references")
    args = parser.parse_args()
    if not set(args.models) <= set(MODELS):
        parser.error(f"the models are {', '.join(MODELS)}")
    warnings.filterwarnings("ignore", "a few heavy packets")  # of the one packet that times the pilots
    print(f"{'model':16}{'cells':>9}{'set-up':>13}{'GB':>6}{'I':>15}{'degree':>26}{'Qφ':>15}{'reference':>15}  packets")
    for name in args.models or MODELS:
        measure(name, args)


if __name__ == "__main__":
    main()
