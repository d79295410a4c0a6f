"""How quick a fit is, and whether its errors hold.

python benchmarks/fitting.py {model,smoothness,disk,coverage} [--threads 2]

model       the time for one more model at 2% noise in Qφ, of a thick disk and of a transparent ring
smoothness  how much of the noise two models have in common, and how rough χ² is
disk        a fit of six parameters to a made-up image of the thick disk, from a start that is 30% off
coverage    how often the truth lies within the stated errors, over draws of correlated noise on a ring
"""

from __future__ import annotations

import argparse
import functools
import time
from collections.abc import Callable
from typing import Any

import astropy.units as u
import numpy as np
from scipy.ndimage import gaussian_filter

import skirtpol as sp
from skirtpol.fitting.likelihood import Likelihood
from skirtpol.fitting.models import Models
from skirtpol.fitting.parameters import Parameters
from skirtpol.fitting.surface import RUNS

PIXEL, FWHM = 12.25 * u.mas, 49 * u.mas
PLACE = {"distance": 140 * u.pc, "pixel_size": PIXEL}
WAVELENGTH = 1.6 * u.um
GRAINS = sp.dust.Spheres(sp.dust.material("silicate"), sp.dust.PowerLaw(0.01 * u.um, 0.5 * u.um, slope=3.5))
STAR = sp.PointSource(sp.BlackBody(4400 * u.K), luminosity=1.3 * u.Lsun)

# The truth, and the bounds.
DISK = {
    "mass": (3e-6, 3e-7, 3e-5),
    "height": (8, 3, 16),
    "flaring": (1.2, 0.7, 1.7),
    "rim": (20, 8, 40),
    "inclination": (60, 0, 90),
    "angle": (30, -30, 90),
}
RING = {"radius": (30, 15, 45), "width": (4, 1, 10), "inclination": (60, 0, 90)}


def seen(medium: sp.Medium, inclination: float, angle: float, pixels: int) -> sp.Simulation:
    camera = sp.PeelOffInstrument(
        "camera", inclination=inclination * u.deg, position_angle=angle * u.deg, pixels=pixels, **PLACE
    )
    return sp.Simulation(wavelengths=WAVELENGTH, sources=[STAR], media=sp.MediumSystem([medium]), instruments=[camera])


def disk(mass: float, height: float, flaring: float, rim: float, inclination: float, angle: float) -> sp.Simulation:
    """Its optical depth from the star along the midplane is 48."""
    shape = sp.geometry.FlaredDisk(
        reference_radius=100 * u.au,
        scale_height=height * u.au,
        flaring=flaring,
        inner_radius=rim * u.au,
        outer_radius=100 * u.au,
        exponent=2.2,
    )
    return seen(sp.Medium(shape, GRAINS, mass=mass * u.Msun), inclination, angle, 128)


def ring(radius: float, width: float, inclination: float, pixels: int = 128) -> sp.Simulation:
    shape = sp.geometry.Ring(radius=radius * u.au, width=width * u.au, scale_height=0.04 * radius * u.au)
    return seen(sp.Medium(shape, GRAINS, mass=1e-11 * u.Msun), inclination, 30, pixels)


def truth(table: dict[str, Any]) -> dict[str, float]:
    return {name: row[0] for name, row in table.items()}


def bounds(table: dict[str, Any]) -> dict[str, Any]:
    return {name: row[1:] for name, row in table.items()}


def q_phi(simulation: sp.Simulation, packets: float, threads: int) -> np.ndarray:
    image = simulation.run(packets, seed=1, threads=threads, progress=False)["camera"]
    return image.convolve(FWHM, edges="open").azimuthal().to("Jy/pix").Q[0].value


def observed(values: np.ndarray, error: float, **options: Any) -> sp.results.Image:
    options |= PLACE | {"planes": "Qphi", "wavelength": WAVELENGTH, "unit": "Jy/pix"}
    return sp.observed_image(values, errors=error, **options)


def bright(values: np.ndarray) -> np.ndarray:
    """The pixels that hold 90% of the flux."""
    order = np.argsort(-values)
    return order[: np.argmax(np.cumsum(values[order]) > 0.9 * values.sum())]


def models_of(function: Callable, table: dict[str, Any], data: Any, threads: int) -> tuple[Models, np.ndarray]:
    parameters = Parameters(bounds(table), ())
    return Models(function, parameters, Likelihood([data._comparison()]), 0, threads), parameters.start(truth(table))


def timed(task: Callable[[], Any]) -> tuple[Any, float, float]:
    wall, cpu = time.perf_counter(), time.process_time()
    return task(), time.perf_counter() - wall, time.process_time() - cpu


def one_more_model(threads: int) -> None:
    """Every parameter is 3% off the model that was set up. The time includes the user's function and the PSF."""
    print(f"{'model':<6}{'2% in':<12}{'packets':>9}{'noise':>7}{'wall s':>8}{'CPU s':>7}{'CPU s of set-up':>17}")
    for function, table, packets in (disk, DISK, 20_000), (ring, RING, 1000):
        for label, fwhm in ("blurred Qφ", FWHM), ("raw Qφ", None):
            data = sp.fitting.ImageData(observed(np.ones((128, 128)), 1), fwhm=fwhm)
            models, anchor = models_of(function, table, data, threads)
            point = models.parameters.start({name: 1.03 * value for name, value in truth(table).items()})
            run = functools.partial(models.samples, point, anchor=anchor)
            count = packets
            for _ in range(1 if fwhm is None and function is disk else 2):  # stratified noise falls faster than 1/√n
                runs = run(count, range(6))
                held = bright(runs.mean(axis=0))
                noise = np.median(runs.std(axis=0, ddof=1)[held] / runs.mean(axis=0)[held]) / 0.933  # a median's bias
                measured, count = count, round(count * (noise / 0.02) ** 2)
            times = [timed(functools.partial(run, count, range(1)))[1:] for _ in range(1 if count > 1e5 else 5)]
            wall, cpu = np.median(times, axis=0)
            idle = np.median([timed(functools.partial(run, 1, range(1)))[2] for _ in range(5)])
            scaled = noise * np.sqrt(measured / count)
            print(f"{function.__name__:<6}{label:<12}{count:>9}{scaled:>7.1%}{wall:>8.3f}{cpu:>7.3f}{idle:>17.3f}")


def smoothness(threads: int) -> None:
    data = sp.fitting.ImageData(observed(np.ones((128, 128)), 1), fwhm=FWHM)
    models, anchor = models_of(disk, DISK, data, threads)
    base, changes = models.samples(anchor, 4000, RUNS, anchor=anchor), (1e-4, 1e-3, 1e-2, 0.1)
    print("The noise of a difference of two disks, over that of independent runs, for relative changes of", *changes)
    for name, value in truth(DISK).items():
        points = [models.parameters.start(truth(DISK) | {name: value * (1 + change)}) for change in changes]
        differences = [models.samples(point, 4000, RUNS, anchor=anchor) - base for point in points]
        shares = [np.linalg.norm(a - b) / np.linalg.norm(base[0] - base[1]) / np.sqrt(2) for a, b in differences]
        print(f"{name:<12}", *(f"{share:5.2f}" for share in shares))


def fit_disk(threads: int) -> None:
    """The brightest pixel is 50 times the noise."""
    exact = q_phi(disk(**truth(DISK)), 1.5e6, threads)
    error = exact.max() / 50
    noisy = exact + error * np.random.default_rng(1).normal(size=exact.shape)
    data = sp.fitting.ImageData(observed(noisy, error).masked(80 * u.mas), fwhm=FWHM)
    start = {name: value * (1.3, 0.7)[index % 2] for index, (name, value) in enumerate(truth(DISK).items())}
    fit, wall, cpu = timed(lambda: sp.fit(disk, data, bounds(DISK), start=start, logarithmic=["mass"], threads=threads))
    print(fit, f"{wall:.0f} s, {cpu:.0f} CPU s", sep="\n")
    for name, value in truth(DISK).items():
        offset, noise = (
            each / fit.errors[name] for each in (fit.parameters[name] - value, fit.monte_carlo_errors[name])
        )
        print(f"{name:<12} starts at {start[name]:<8.3g} ends {offset:+.2f} σ off; the packets' share is {noise:.2f} σ")

    best, way = np.array(list(fit.parameters.values())), fit.covariance[0] / np.sqrt(fit.covariance[0, 0])
    sigmas, probability = np.linspace(-2, 2, 9), fit.log_probability
    smooth, _, cpu = timed(lambda: [-2 * probability.log_likelihood(best + each * way) for each in sigmas])
    models, packets = fit._models, fit._state.packets
    points = [models.parameters.point(best + each * way) for each in sigmas]
    runs = [models.samples(point, packets, RUNS, anchor=fit._solution.centre).mean(axis=0) for point in points]
    rough = [np.sum(models.likelihood.residuals(run) ** 2) for run in runs]
    for label, chi2 in ("log_probability", smooth), (f"runs of {2 * packets} packets", rough):
        scatter = np.std(chi2 - np.polyval(terms := np.polyfit(sigmas, chi2, 2), sigmas), ddof=3)
        print(f"χ² over ±2 σ by {label}: {terms[0]:.2f} σ² {terms[1]:+.2f} σ, with a scatter of {scatter:.2g}")
    print(f"log_probability takes {1e3 * cpu / len(sigmas):.0f} ms there")


def coverage(threads: int, draws: int = 50) -> None:
    """The noise went through the PSF, the scale is free, and each fit has its own seed."""
    small = functools.partial(ring, pixels=48)
    exact, offsets, began = q_phi(small(**truth(RING)), 3e5, threads), [], time.process_time()
    error, sigma = exact.max() / 50, (FWHM / PIXEL).to_value(u.one) / np.sqrt(8 * np.log(2))
    for seed in range(draws):
        noise = gaussian_filter(np.random.default_rng(seed).normal(size=exact.shape), sigma, mode="wrap")
        noisy = exact + error * noise * (2 * np.sqrt(np.pi) * sigma)
        data = sp.fitting.ImageData(observed(noisy, error, noise_fwhm=np.sqrt(2) * FWHM), fwhm=FWHM, free_scale=True)
        start = {name: 1.03 * value for name, value in truth(RING).items()}
        fit = sp.fit(small, data, bounds(RING), start=start, seed=seed, threads=threads, progress=False)
        offsets.append([(fit.parameters[name] - value) / fit.errors[name] for name, value in truth(RING).items()])
        offsets[-1].append(float((fit.scales[0] - 1) / fit.scale_errors[0]))
    table = np.array(offsets)
    for name, column in zip([*RING, "scale"], table.T, strict=True):
        print(f"{name:<12} mean {column.mean():+.2f} σ, scatter {column.std(ddof=1):.2f} σ")
    within = [np.mean(np.abs(table[:, :-1]) < sigmas) for sigmas in (1, 2)]
    print(f"Parameters within 1 σ: {within[0]:.0%}; 2 σ: {within[1]:.0%}. {time.process_time() - began:.0f} CPU s")


def main() -> None:
    parts = {"model": one_more_model, "smoothness": smoothness, "disk": fit_disk, "coverage": coverage}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--threads", type=int, default=2)
    args = parser.parse_args()
    parts[args.part](args.threads)


if __name__ == "__main__":
    main()
