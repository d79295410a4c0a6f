"""Time the grid walkers, in nanoseconds of CPU time for each cell crossed.

python benchmarks/rays.py [--rays N] [GRID ...]
"""

import argparse
import time
from functools import partial

import astropy.units as u
import numpy as np

from skirtpol import grids
from skirtpol.grids.levels import OCTANTS

KPC, AU = u.kpc.to(u.m), u.AU.to(u.m)
SCALE_LENGTH, SCALE_HEIGHT = 4, 0.2  # kpc
BUNDLES = (1, 8, 256)
REPEATS = 9


def galaxy_points(rng, count):
    radius, azimuth = rng.gamma(2, SCALE_LENGTH, count), rng.uniform(0, 2 * np.pi, count)
    return KPC * np.column_stack([radius * np.cos(azimuth), radius * np.sin(azimuth), rng.laplace(0, 0.3, count)])


def disk_points(rng, count):
    radius, azimuth = 0.1 * 4000 ** rng.random(count), rng.uniform(0, 2 * np.pi, count)
    return AU * radius[:, None] * np.column_stack([np.cos(azimuth), np.sin(azimuth), rng.normal(0, 0.15, count)])


def galaxy_octree():
    """Splits each node that holds over 1e-5 of an exponential disk."""
    half = np.array([20.0, 20.0, 1.0])
    centres, splits = np.zeros((1, 3)), []
    for level in range(8):
        width = 2 * half / 2**level
        density = np.exp(-np.hypot(*centres.T[:2]) / SCALE_LENGTH - np.abs(centres[:, 2]) / SCALE_HEIGHT)
        splits.append((density * width.prod() > 1e-5 * 4 * np.pi * SCALE_LENGTH**2 * SCALE_HEIGHT) | (level < 3))
        centres = (centres[splits[-1], None] + (OCTANTS - 0.5) * width / 2).reshape(-1, 3)
    return grids.Octree(-half * u.kpc, half * u.kpc, splits)


def cuboid(ratio):
    across = grids.symmetric_edges(-20 * u.kpc, 20 * u.kpc, 160, ratio=ratio)
    return grids.CuboidalGrid(across, across, grids.symmetric_edges(-1 * u.kpc, 1 * u.kpc, 40, ratio=ratio))


def cylinder(azimuths=None):
    radii = grids.geometric_edges(0 * u.kpc, 24 * u.kpc, 100, ratio=10)
    return grids.CylindricalGrid(radii, grids.symmetric_edges(-0.84 * u.kpc, 0.84 * u.kpc, 80, ratio=10), azimuths)


def sphere(azimuths=None):
    radii = grids.geometric_edges(0.1 * u.AU, 700 * u.AU, 150, ratio=20000)
    return grids.SphericalGrid(radii, grids.linear_edges(0 * u.deg, 180 * u.deg, 240), azimuths)


SECTORS = grids.linear_edges(0 * u.deg, 360 * u.deg, 64)
CASES = {
    "cuboid": (partial(cuboid, 1), galaxy_points),
    "uneven-cuboid": (partial(cuboid, 10), galaxy_points),
    "octree": (galaxy_octree, galaxy_points),
    "cylinder-2d": (cylinder, galaxy_points),
    "cylinder-3d": (partial(cylinder, SECTORS), galaxy_points),
    "sphere-2d": (sphere, disk_points),
    "sphere-3d": (partial(sphere, SECTORS), disk_points),
}


def nanoseconds(*calls):
    """The least CPU time of each call, added up."""
    total = 0
    for call in calls:
        times = []
        for _ in range(REPEATS):
            start = time.thread_time_ns()
            call()
            times.append(time.thread_time_ns() - start)
        total += min(times)
    return total


def measure(name, rays):
    make_grid, make_points = CASES[name]
    grid, rng = make_grid(), np.random.default_rng(1)
    positions = make_points(rng, rays)
    directions = rng.normal(size=(rays, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    observers = [np.array([0.8 * np.sin(i), 0.6 * np.sin(i), np.cos(i)]) for i in np.radians([20, 53, 85])]
    density, opacity = rng.random((grid.cell_count, 1), dtype=np.float32), np.ones(1)
    for simd in (False, True):
        core = grid._core(simd=simd)
        if simd and not core.simd:
            continue
        walked = core.count_segments(positions, directions)
        summed = sum(core.count_segments(positions, np.tile(each, (rays, 1))) for each in observers)
        figures = [nanoseconds(partial(core.count_segments, positions, directions)) / walked]
        for bundle in BUNDLES:
            calls = [partial(core.optical_depths, density, opacity, k, positions, bundle=bundle) for k in observers]
            figures.append(nanoseconds(*calls) / summed)
        figures.append(nanoseconds(partial(core.locate, positions)) / rays)
        print_row(name, "SIMD" if simd else "portable", grid.cell_count, walked // rays, *(f"{x:.1f}" for x in figures))


def print_row(name, *columns):
    print(f"{name:14}" + "".join(f"{column:>11}" for column in columns), flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("grids", nargs="*", metavar="GRID", help=f"any of {', '.join(CASES)}; all by default")
    parser.add_argument("--rays", type=int, default=20000)
    args = parser.parse_args()
    if args.rays < 100 or not set(args.grids) <= set(CASES):
        parser.error(f"give at least 100 rays, and grids from {', '.join(CASES)}")
    print_row("grid", "code", "cells", "cells/ray", "walk", *(f"depth ×{n}" for n in BUNDLES), "locate")
    for name in args.grids or CASES:
        measure(name, args.rays)


if __name__ == "__main__":
    main()
