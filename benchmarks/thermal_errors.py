"""The scatter of thermal light between seeds, over its stated error. It should be 1.

    python -m benchmarks.thermal_errors [--seeds 40] [--packets 5e4]

The torus is so thick that the dust heats itself. The clump is thin, and has no symmetry. It runs again with
stochastic heating, by faint stars of which few packets are ultraviolet.
"""

import argparse
from collections.abc import Sequence

import astropy.units as u
import numpy as np

import skirtpol as sp

STAR = sp.BlackBody(6000 * u.K)


def _simulation(
    source: sp.PointSource | sp.GeometricSource, media: sp.MediumSystem, emission: bool | sp.DustEmission = True
) -> sp.Simulation:
    frame = dict(distance=1 * u.kpc, field=200 * u.au, pixels=12)
    return sp.Simulation(
        wavelengths=([10, 25, 70, 300] if emission is True else [3.3, 6.2, 24, 160]) * u.um,
        sources=[source],
        media=media,
        instruments=[sp.PeelOffInstrument("view", inclination=65 * u.deg, azimuth=20 * u.deg, **frame)],
        dust_emission=emission,
    )


def torus() -> sp.Simulation:
    shape = sp.geometry.Torus(inner_radius=10 * u.au, outer_radius=100 * u.au, opening_angle=40 * u.deg, exponent=1)
    grains = sp.dust.Spheres(sp.dust.material("silicate"), 2 * u.um)
    medium = sp.Medium(shape, grains, optical_depth=40, wavelength=1 * u.um, axis="x")
    grid = sp.grids.SphericalGrid(np.geomspace(10, 100, 25) * u.au, np.r_[0, 50:131:5, 180] * u.deg)
    return _simulation(sp.PointSource(STAR, luminosity=100 * u.Lsun), sp.MediumSystem([medium], grid=grid))


def clump(*, stochastic: bool = False, cells: int = 12) -> sp.Simulation:
    edges = np.linspace(-80, 80, cells + 1) * u.au
    shape = sp.geometry.Offset(sp.geometry.Plummer(scale_radius=40 * u.au), [10, -15, 5] * u.au)
    shape = sp.geometry.BoxClip(shape, bounds=[[-80, 80]] * 3 * u.au)
    medium = sp.Medium(shape, sp.dust.zubko(), optical_depth=2, wavelength=0.55 * u.um)
    stars = sp.GeometricSource(
        sp.geometry.Plummer(scale_radius=20 * u.au), STAR, luminosity=(1e-3 if stochastic else 100) * u.Lsun
    )
    media = sp.MediumSystem([medium], grid=sp.grids.CuboidalGrid(edges, edges, edges))
    return _simulation(stars, media, sp.StochasticEmission(size_bins=6, self_absorption=False) if stochastic else True)


def scatter_over_error(values: Sequence[u.Quantity], errors: Sequence[u.Quantity], usable: object = True) -> float:
    """The root mean square of that ratio, over the values that have an error and are usable in every run."""
    variances, stated = np.var(u.Quantity(values).value, axis=0, ddof=1), u.Quantity(errors).value
    judged = np.all((stated > 0) & usable, axis=0)
    return float(np.sqrt(np.mean(variances[judged] / np.mean(stated.astype(float) ** 2, axis=0)[judged])))


def ratios(simulation: sp.Simulation, packets: float, seeds: int, threads: int | None = None) -> dict[str, float]:
    results = [simulation.run(packets, seed=seed, threads=threads, progress=False) for seed in range(seeds)]
    found = {}
    images = [result["view"].thermal for result in results]
    for kind, lights in {
        "SED": [result["view"].sed.thermal for result in results],
        "pixels": images,
        "blocks of 4 by 4": [image.rebin(pixels=3) for image in images],
    }.items():
        usable = ~np.array([light.flagged for light in lights])
        for letter in "IQ":
            values, errors = ([getattr(light, letter + end) for light in lights] for end in ("", "_error"))
            found[f"{kind}, {letter}"] = scatter_over_error(values, errors, usable)
    temperatures = [result.temperatures for result in results]
    found["temperatures"] = scatter_over_error([t.values for t in temperatures], [t.errors for t in temperatures])
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", type=int, default=40)
    parser.add_argument("--packets", type=float, default=5e4)
    options = parser.parse_args()
    for name, model in {"torus": torus(), "clump": clump(), "stochastic clump": clump(stochastic=True)}.items():
        print(f"{name}: one value alone is known to {(2 * (options.seeds - 1)) ** -0.5:.2f}")
        for label, ratio in ratios(model, options.packets, options.seeds).items():
            print(f"  {label:<22} {ratio:.2f}", flush=True)


if __name__ == "__main__":
    main()
