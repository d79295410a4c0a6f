"""Time and memory to put smoothed particles on each kind of grid.

    python benchmarks/particles.py [--counts 1e6 1e7] [--threads 2] [--grids octree cuboidal]

The particles sample an exponential disk in random order, with smoothing lengths that hold 50 neighbours. Each case
runs in a process of its own, whose peak memory includes the particles. Times include making the geometry and, for
the octrees, building the tree.
"""

from __future__ import annotations

import argparse
import multiprocessing
import resource
import time
import warnings

import astropy.units as u
import numpy as np

import skirtpol as sp

SCALE_LENGTH, SCALE_HEIGHT, NEIGHBOURS = 3.0, 0.3, 50  # kpc
RADIUS, HEIGHT = 50 * u.kpc, 10 * u.kpc


def grids() -> dict[str, sp.grids.DustGrid | sp.grids.OctreeGrid]:
    across = sp.grids.symmetric_edges(-RADIUS, RADIUS, 200, ratio=20)
    heights = sp.grids.symmetric_edges(-HEIGHT, HEIGHT, 50, ratio=40)
    radii = sp.grids.geometric_edges(0 * u.kpc, RADIUS, 100, ratio=20)
    azimuths = sp.grids.linear_edges(0 * u.deg, 360 * u.deg, 100)
    return {
        "octree": sp.grids.OctreeGrid(max_mass_fraction=1e-5),
        "fine-octree": sp.grids.OctreeGrid(max_mass_fraction=1e-6),
        "cuboidal": sp.grids.CuboidalGrid(across, across, heights),
        "cylindrical": sp.grids.CylindricalGrid(radii, heights, azimuths),
        "spherical": sp.grids.SphericalGrid(
            radii, sp.grids.symmetric_edges(0 * u.deg, 180 * u.deg, 80, ratio=20), azimuths
        ),
    }


def snapshot(count: int) -> tuple[u.Quantity, u.Quantity]:
    generator = np.random.default_rng(1)
    radius = generator.gamma(2, SCALE_LENGTH, count)
    azimuth = generator.uniform(0, 2 * np.pi, count)
    height = generator.laplace(0, SCALE_HEIGHT, count)
    density = count * np.exp(-radius / SCALE_LENGTH - np.abs(height) / SCALE_HEIGHT)
    density /= 4 * np.pi * SCALE_LENGTH**2 * SCALE_HEIGHT
    lengths = np.minimum(np.cbrt(3 * NEIGHBOURS / (4 * np.pi * density)), 3)
    return np.column_stack([radius * np.cos(azimuth), radius * np.sin(azimuth), height]) << u.kpc, lengths << u.kpc


def measure(name: str, count: int, threads: int) -> tuple[int, float, float, float, float]:
    warnings.simplefilter("error", sp.SkirtpolWarning)
    positions, lengths = snapshot(count)
    grid, electrons = grids()[name], sp.dust.electrons()
    wall, cpu = time.perf_counter(), time.process_time()
    medium = sp.Medium(sp.geometry.Particles(positions, lengths, 1 * u.Msun), electrons)
    gridded = sp.MediumSystem([medium], grid)._gridded(threads)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    return gridded.grid.cell_count, wall, cpu, peak, float(gridded.grid_mass[0] / gridded.model_mass[0])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--counts", type=float, nargs="+", default=[1e6, 1e7])
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--grids", nargs="+", choices=list(grids()), default=list(grids()))
    args = parser.parse_args()
    print(f"{'grid':<12}{'particles':>10}{'cells':>10}{'wall s':>8}{'CPU s':>8}{'peak GB':>9}{'mass on grid':>14}")
    for name in args.grids:
        for count in args.counts:
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                cells, wall, cpu, peak, mass = pool.apply(measure, (name, int(count), args.threads))
            print(f"{name:<12}{count:>10.0e}{cells:>10}{wall:>8.1f}{cpu:>8.1f}{peak:>9.2f}{mass:>14.7f}", flush=True)


if __name__ == "__main__":
    main()
