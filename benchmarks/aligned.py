"""The time that the spiral galaxy needs with aligned grains, over that with spheres, for equal noise in Q and U.

    python benchmarks/aligned.py [--packets N] [--wavelength UM ...]

Both runs have the galaxy of examples/spiral_galaxy.py on one grid and one thread. Noise is the mean of
(σ_Q² + σ_U²) / I² over the brightest pixels that hold 90% of an image's light, and falls as 1 / time.
"""

import argparse
import runpy
import time
from dataclasses import replace
from pathlib import Path

import astropy.units as u
import numpy as np

import skirtpol as sp


def variance(image: sp.results.Image) -> float:
    order = np.argsort(-image.I.value, axis=None)
    light = np.cumsum(image.I.value.flat[order])
    held = order[light <= 0.9 * light[-1]]
    return float(np.mean((np.hypot(image.Q_error, image.U_error).value.flat[held] / image.I.value.flat[held]) ** 2))


def measure(model: sp.Simulation, packets: int) -> tuple[float, float, np.ndarray]:
    """CPU seconds of the set-up and of the packets, and the variance in each image."""
    seconds = []
    for count in 1, 1, packets:
        start = time.process_time()
        result = model.run(count, threads=1, progress=False)
        seconds.append(time.process_time() - start)
    return seconds[0], seconds[2] - seconds[1], np.array([variance(image) for image in result.values()])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--packets", type=float, default=3e5)
    parser.add_argument("--wavelength", type=float, nargs="+", default=[0.55, 1.0])
    options = parser.parse_args()
    galaxy = runpy.run_path(str(Path(__file__).parent.parent / "examples" / "spiral_galaxy.py"))["simulation"]
    grid, (medium,) = galaxy.build_grid(), galaxy.media.media
    spheres = replace(medium, mixture=sp.dust.mrn())
    aligned = replace(medium, mixture=sp.dust.milky_way(), alignment=sp.fields.Spiral(20 * u.deg))
    systems = [sp.MediumSystem([each], grid) for each in (spheres, aligned)]
    print(f"{grid!r}; {options.packets:g} packets; ratios for {', '.join(each.name for each in galaxy.instruments)}")
    for wavelength in options.wavelength * u.um:
        models = [replace(galaxy, wavelengths=wavelength, media=system) for system in systems]
        setup, transport, variances = zip(*(measure(model, int(options.packets)) for model in models), strict=True)
        ratios = transport[1] / transport[0] * variances[1] / variances[0]
        print(
            f"{wavelength:g}: set-up {setup[0]:.1f} and {setup[1]:.1f} s, packets {transport[0]:.1f} and "
            f"{transport[1]:.1f} s; to equal noise {', '.join(f'{each:.1f}' for each in ratios)} times as long"
        )


if __name__ == "__main__":
    main()
