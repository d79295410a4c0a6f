"""How time and memory grow with threads, packets and cells, and the default against the plain algorithm."""

from __future__ import annotations

import multiprocessing
import resource
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from noise import Measurement
from scipy.ndimage import median_filter

import skirtpol as sp

SPIRAL = Path(__file__).parent / "models" / "spiral_cuboid.ski"

warnings.filterwarnings("ignore", ".*: Passed over", sp.SkirtpolWarning)  # SKIRT's own options
warnings.filterwarnings("ignore", "a few heavy packets", sp.SkirtpolWarning)  # of the runs of ten packets


def processes(count: int) -> ProcessPoolExecutor:
    return ProcessPoolExecutor(count, mp_context=multiprocessing.get_context("spawn"))


def timed_run(simulation: sp.Simulation, *packets: float, **options: Any) -> tuple[sp.Result, float]:
    start = time.perf_counter()
    result = simulation.run(*packets, progress=False, **options)
    return result, time.perf_counter() - start


@cache
def prepared_spiral() -> sp.Simulation:
    simulation = sp.load_ski(SPIRAL)
    timed_run(simulation, 10)
    return simulation


def seconds_per_packet(threads: int, packets: float) -> float:
    return timed_run(prepared_spiral(), packets, threads=threads)[1] / packets


def peak_bytes(cells_across: int, packets: float) -> int:
    spiral = sp.load_ski(SPIRAL)
    edges = [np.linspace(-half, half, cells_across + 1) * u.kpc for half in (20, 20, 1)]
    media = sp.MediumSystem(spiral.media.media, grid=sp.grids.CuboidalGrid(*edges))
    replace(spiral, media=media).run(packets, threads=2, progress=False)
    return 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def report_scaling(repeats: int = 5) -> None:
    """Medians of runs that take turns, as the speed of a shared machine drifts."""
    rounds = []
    with processes(2) as pool:
        for _ in range(repeats):
            side_by_side = np.mean(list(pool.map(seconds_per_packet, [1, 1], [2e5, 2e5])))
            threaded = [seconds_per_packet(2, packets) for packets in (5e4, 2e5, 8e5)]
            rounds.append([seconds_per_packet(1, 2e5), side_by_side, *threaded])
    alone, side_by_side, small, middle, large = 1e6 * np.median(rounds, axis=0)
    print(f"gain of two threads {alone / middle:.2f}, of two processes {2 * alone / side_by_side:.2f}")
    print(f"µs a packet at 5e4, 2e5 and 8e5 packets: {small:.1f}, {middle:.1f}, {large:.1f}")
    with processes(2) as pool:
        few, many = pool.map(peak_bytes, [216, 216], [1e5, 1e6])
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


def measure_in_process(simulation: sp.Simulation, plain: bool, limit: float = 4) -> tuple[float, float, sp.Result]:
    """Seconds for the engine's set-up, seconds for a run of about `limit`, and its result."""
    _, setup = timed_run(simulation, 10, plain=plain)
    result, seconds = timed_run(simulation, time_limit=limit * u.s, plain=plain)
    return setup, seconds, result


def report_against_plain() -> None:
    """Time to the noise of 1e7 plain packets, by the error bars, over the pixels that hold scattered light."""
    for change in ({"pixels": 512}, {"wavelengths": 30}, {"instruments": 12}, {"depth": 100}):
        simulation = galaxy(**change)
        simulation.media.density()
        runs = [measure_in_process(simulation, plain) for plain in (False, True)]
        # Independent and smoothed, or pixels that are low by chance would decide.
        view = timed_run(simulation, 1e5, seed=1)[0]["view0"]
        brightness = median_filter([view.scattered.I.value, view.I.value], size=(1, 1, 3, 3))
        lit = brightness[0] > 0.01 * np.percentile(brightness[0], 90, axis=(1, 2), keepdims=True)
        ours, plain = (
            Measurement(setup, seconds, result.packets, relative_variances(result["view0"], brightness, lit))
            for setup, seconds, result in runs
        )
        wanted = plain.variances * plain.packets / 1e7
        gains = plain.seconds_to(wanted) / ours.seconds_to(wanted)
        print(
            f"{change}: {gains[0]:.1f}x sooner than plain in Q and U, {gains[1]:.1f}x in I; set-up {ours.setup:.1f} s"
        )


def report_each_stokes(name: str, seconds: float = 3) -> None:
    """By what factor the plain algorithm has more variance after the same time, the pilots included: the least one."""
    simulation = sp.load_ski(SPIRAL.with_stem(name))
    timed_run(simulation, 10, plain=True)
    plain, ours = (timed_run(simulation, time_limit=seconds * u.s, plain=each)[0] for each in (True, False))
    images, seds = [], []
    for own, other in zip(ours.values(), plain.values(), strict=True):
        brightness = median_filter(own.scattered.I.value, size=(1, 3, 3))
        lit = brightness > 0.03 * np.percentile(brightness[brightness > 0], 90)
        noise = [np.mean((each.stokes_error.value[:, lit] / brightness[lit]) ** 2, axis=1) for each in (other, own)]
        images.append(noise[0] / noise[1])
        theirs, mine = (each.sed.stokes_error.value[:, 0] ** 2 for each in (other, own))
        seds.append(theirs / np.maximum(mine, 1e-3 * theirs))  # a symmetry makes some exact
    gains = [", ".join(f"{gain:.3g}" for gain in np.min(each, axis=0)) for each in (images, seds)]
    print(f"{name}, gain on plain in I, Q, U and V: images {gains[0]}; SEDs {gains[1]}", flush=True)


def report_spectrum(seconds: float = 12) -> None:
    """The time that thirty wavelengths need for the noise that each has alone, over the time of that one."""
    merger, wavelengths = sp.load_ski(SPIRAL.with_stem("merger")), np.geomspace(0.3, 3, 30) * u.um
    _, together, spectrum = measure_in_process(replace(merger, wavelengths=wavelengths), False, seconds)
    for index in 0, 8, 15, 22, 29:
        _, alone, image = measure_in_process(replace(merger, wavelengths=wavelengths[index]), False, seconds / 6)
        costs = []
        for name, view in image.items():
            brightness = median_filter([view.scattered.I.value, view.I.value], size=(1, 1, 3, 3))
            lit = brightness[0] > 0.01 * np.percentile(brightness[0], 90)
            shared = relative_variances(spectrum[name], brightness, lit, slice(index, index + 1))
            costs.append(together * shared / (alone * relative_variances(view, brightness, lit)))
        polarization, intensity = np.exp(np.log(costs).mean(axis=0))
        print(
            f"{wavelengths[index]:.2f}: {polarization:.1f} times the time in Q and U, {intensity:.1f} in I", flush=True
        )


def relative_variances(
    view: sp.results.Image, brightness: np.ndarray, lit: np.ndarray, wavelengths: slice = slice(None)
) -> np.ndarray:
    variance = np.array([view.Q_error.value**2 + view.U_error.value**2, view.I_error.value**2])[:, wavelengths]
    return np.mean(variance[:, lit] / brightness[:, lit] ** 2, axis=1)
