"""The polarization of an unresolved disk galaxy, against its inclination and the optical depth of its dust.

One run serves all inclinations, and all runs share one grid. `python examples/parameter_sweep.py` writes a table and a
figure to out/parameter_sweep.
"""

from pathlib import Path

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
from astropy.table import QTable, vstack

import skirtpol as sp

WAVELENGTH = 0.55 * u.um
OPTICAL_DEPTHS = [0.3, 1, 3, 10]  # face-on, through the centre
INCLINATIONS = np.arange(0, 91, 10) * u.deg

stars = sp.geometry.ExponentialDisk(scale_length=4 * u.kpc, scale_height=350 * u.pc)
dust = sp.geometry.ExponentialDisk(scale_length=4 * u.kpc, scale_height=200 * u.pc)


def galaxy(optical_depth, grid=None):
    medium = sp.Medium(dust, sp.dust.zubko(), optical_depth=optical_depth, wavelength=WAVELENGTH)
    return sp.Simulation(
        wavelengths=WAVELENGTH,
        sources=[sp.GeometricSource(stars, sp.BlackBody(5000 * u.K), luminosity=4e10 * u.Lsun)],
        media=sp.MediumSystem([medium], grid),
        # Without a field, an instrument records only the total flux.
        instruments=[sp.PeelOffInstrument(f"{i.value:g}", inclination=i, distance=10 * u.Mpc) for i in INCLINATIONS],
        packets=5e4,
    )


def measure(optical_depth, grid, packets, seed):
    result = galaxy(optical_depth, grid).run(packets, seed=seed)
    if result.ended == "interrupted":  # Ctrl-C ends only the run under way
        raise KeyboardInterrupt
    seds = [view.sed for view in result.values()]
    # U vanishes by symmetry, so Q/I is the degree with a sign: positive along the minor axis.
    return QTable(
        {
            "optical_depth": np.full(len(seds), optical_depth, dtype=float),
            "inclination": INCLINATIONS,
            "q": u.Quantity([sed.Q[0] / sed.I[0] for sed in seds]).to(u.percent),
            "q_error": u.Quantity([sed.polarization_degree_error[0] for sed in seds]).to(u.percent),
        }
    )


def main(folder=Path("out/parameter_sweep"), packets=None):
    grid = galaxy(1).build_grid()
    tables = [measure(depth, grid, packets, seed) for seed, depth in enumerate(OPTICAL_DEPTHS)]
    folder.mkdir(parents=True, exist_ok=True)
    vstack(tables).write(folder / "parameter_sweep.ecsv", overwrite=True)

    figure, ax = plt.subplots(figsize=(6, 4), layout="compressed")
    for depth, table in zip(OPTICAL_DEPTHS, tables, strict=True):
        ax.errorbar(INCLINATIONS.value, table["q"].value, table["q_error"].value, marker=".", label=f"τ = {depth}")
    ax.set(xlabel="Inclination (deg)", ylabel="Q / I (%)")
    ax.legend()
    figure.savefig(folder / "parameter_sweep.png", dpi=150)


if __name__ == "__main__":
    main()
