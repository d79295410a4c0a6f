"""How time and memory grow with threads, packets and cells, and the default against the plain algorithm."""

from __future__ import annotations

import multiprocessing
import resource
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np

import skirtpol as sp

SPIRAL = Path(__file__).parent / "models" / "spiral_cuboid.ski"


def in_processes(function: Callable[..., Any], *calls: tuple[Any, ...]) -> list[Any]:
    with ProcessPoolExecutor(len(calls), mp_context=multiprocessing.get_context("spawn")) as pool:
        return [future.result() for future in [pool.submit(function, *call) for call in calls]]


def transport_seconds(threads: int, *counts: float) -> list[float]:
    simulation = sp.load_ski(SPIRAL)
    simulation.run(10, threads=threads, progress=False)
    times = []
    for packets in counts:
        start = time.perf_counter()
        simulation.run(packets, threads=threads, progress=False)
        times.append(time.perf_counter() - start)
    return times


def peak_bytes(cells_across: int, packets: float) -> int:
    spiral = sp.load_ski(SPIRAL)
    edges = [np.linspace(-half, half, cells_across + 1) * u.kpc for half in (20, 20, 1)]
    media = sp.MediumSystem(spiral.media.media, grid=sp.grids.CuboidalGrid(*edges))
    replace(spiral, media=media).run(packets, threads=2, progress=False)
    return 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def report_scaling() -> None:
    ((alone,),) = in_processes(transport_seconds, (1, 6e5))
    side_by_side = np.mean(in_processes(transport_seconds, (1, 6e5), (1, 6e5)))
    ((small, middle, large),) = in_processes(transport_seconds, (2, 1.5e5, 6e5, 2.4e6))
    print(f"gain of two threads {alone / middle:.2f}, of two processes {2 * alone / side_by_side:.2f}")
    print(f"µs a packet at 1.5e5, 6e5 and 2.4e6 packets: {small / 0.15:.2f}, {middle / 0.6:.2f}, {large / 2.4:.2f}")
    few, many = in_processes(peak_bytes, (216, 1e5), (216, 1e6))
    print(f"1e7 cells, whole process: {few / 216**3:.1f} bytes a cell at 1e5 packets, {many / 216**3:.1f} at 1e6")


def galaxy(pixels: int = 64, wavelengths: int = 1, instruments: int = 1, depth: float = 1) -> sp.Simulation:
    spiral = sp.load_ski(SPIRAL)
    dust = sp.Medium(spiral.media.media[0].geometry, sp.dust.zubko(), optical_depth=depth, wavelength=1 * u.um)
    grid = sp.grids.CuboidalGrid(*[np.linspace(-half, half, 65) * u.kpc for half in (20, 20, 1)])
    place = {"distance": 10 * u.Mpc, "field": 30 * u.kpc, "pixels": pixels}
    return sp.Simulation(
        wavelengths=np.geomspace(1, 0.2, wavelengths) * u.um,
        sources=spiral.sources,
        media=sp.MediumSystem([dust], grid=grid),
        instruments=[
            sp.PeelOffInstrument(f"view{n}", inclination=(50 + 3 * n) * u.deg, azimuth=30 * n * u.deg, **place)
            for n in range(instruments)
        ],
    )


def report_against_plain(seconds: float = 3) -> None:
    """The ratio of variance × time, set-up of the engine included, over the pixels that hold scattered light."""
    for change in ({"pixels": 512}, {"wavelengths": 30}, {"instruments": 12}, {"depth": 100}):
        simulation, costs = galaxy(**change), []
        simulation.media.build_grid()
        for plain in (False, True):
            start = time.perf_counter()
            view = simulation.run(time_limit=seconds * u.s, plain=plain, progress=False)["view0"]
            elapsed = time.perf_counter() - start
            if not plain:
                brightness = np.array([view.scattered.I.value, view.I.value])
                lit = brightness[0] > 0.01 * np.percentile(brightness[0], 90, axis=(1, 2), keepdims=True)
            variance = np.array([view.Q_error.value**2 + view.U_error.value**2, view.I_error.value**2])
            costs.append(elapsed * np.mean(variance[:, lit] / brightness[:, lit] ** 2, axis=1))
        polarization, intensity = costs[1] / costs[0]
        print(f"{change}: {polarization:.0f}x sooner than plain in Q and U, {intensity:.0f}x in I", flush=True)
