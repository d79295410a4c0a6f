"""CPU time and memory of a run in which many particles heat dust: python benchmarks/families.py 1e6 [--black]."""

import argparse
import resource
import time
import warnings

import astropy.units as u
import numpy as np

import skirtpol as sp


def stars(count: int, black: bool) -> sp.ParticleSource:
    """The family has the size of Bruzual & Charlot's at low resolution."""
    random = np.random.default_rng(0)
    positions = random.normal(size=(count, 3)) * [2, 2, 0.3] << u.kpc
    if black:
        temperatures = 10 ** random.uniform(3.5, 4.5, count) << u.K
        return sp.ParticleSource(positions, 50 * u.pc, temperatures=temperatures, luminosities=1e10 / count * u.Lsun)
    microns, ages, metals = np.geomspace(0.01, 160, 1221), np.geomspace(1e5, 2e10, 221), np.geomspace(1e-4, 0.05, 6)
    kelvins = 3e5 * ages[:, None] ** -0.17 * metals[:, None, None] ** -0.03
    light = 1e8 * ages[:, None] ** -0.8 * (14388 / kelvins) ** 4 / microns**5 / np.expm1(14388 / (microns * kelvins))
    grid = {"metallicity": metals, "age": ages * u.yr}
    family = sp.SpectrumFamily(microns * u.um, light * u.Lsun / u.um, parameters=grid, per=1 * u.Msun)
    parameters = {"metallicity": random.uniform(1e-3, 0.04, count), "age": random.uniform(1e7, 1e10, count) << u.yr}
    return sp.ParticleSource(positions, 50 * u.pc, family=family, amounts=1e10 / count * u.Msun, parameters=parameters)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("particles", type=float)
    parser.add_argument("--black", action="store_true", help="black bodies in the place of a family")
    args = parser.parse_args()
    warnings.simplefilter("ignore", sp.SkirtpolWarning)  # the grid is coarse, so that the sources are what is timed
    started = time.process_time()
    disk = sp.geometry.Box(bounds=[[-5, 5], [-5, 5], [-0.3, 0.3]] * u.kpc)
    grid = sp.grids.CuboidalGrid(*(np.linspace(-half, half, 11) * u.kpc for half in (5, 5, 0.3)))
    simulation = sp.Simulation(
        wavelengths=sp.Band.logarithmic_bins(0.1 * u.um, 1000 * u.um, 10),
        sources=stars(int(args.particles), args.black),
        media=sp.MediumSystem([sp.Medium(disk, sp.dust.zubko(), mass=1e7 * u.Msun)], grid),
        instruments=sp.PeelOffInstrument("view", inclination=60 * u.deg, distance=10 * u.Mpc),
        dust_emission=True,
    )
    simulation.run(1e5, threads=1, progress=False)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"{args.particles:.0e} particles: {time.process_time() - started:.1f} CPU s, {peak:.2f} GB")


if __name__ == "__main__":
    main()
