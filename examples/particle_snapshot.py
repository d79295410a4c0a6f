"""A galaxy of smoothed particles, as a hydrodynamical simulation gives them.

The snapshot is made up here. For your own, fill the same tables, or use `Particles.read` and `ParticleSource.read` on
column files. `python examples/particle_snapshot.py` writes FITS files and a figure to out/particle_snapshot.
"""

from pathlib import Path

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
from astropy.table import QTable
from scipy.spatial import KDTree

import skirtpol as sp

COUNT = 30_000
NEIGHBOURS = 32
DUST_TO_GAS = 0.01


def warped_disk(scale_height, seed):
    """Positions in a two-armed disk whose rim bends, with smoothing lengths that reach a fixed number of neighbours."""
    disk = sp.geometry.ExponentialDisk(scale_length=3 * u.kpc, scale_height=scale_height, outer_radius=12 * u.kpc)
    arms = sp.geometry.SpiralArms(disk, arms=2, pitch_angle=20 * u.deg, reference_radius=3 * u.kpc, weight=0.7, index=3)
    x, y, z = arms.sample(COUNT, seed=seed).to_value(u.kpc).T
    positions = np.column_stack([x, y, z + 0.008 * y * np.hypot(x, y)])
    distances, _ = KDTree(positions).query(positions, k=[NEIGHBOURS])
    return QTable([*positions.T * u.kpc, distances[:, 0] * u.kpc], names=["x", "y", "z", "h"])


gas = warped_disk(120 * u.pc, seed=1)
gas["mass"] = 3e9 * u.Msun / COUNT
gas["dust_mass"] = DUST_TO_GAS * gas["mass"]

stars = warped_disk(350 * u.pc, seed=2)
stars["temperature"] = np.random.default_rng(3).uniform(4000, 8000, COUNT) * u.K
stars["luminosity"] = 3e10 * u.Lsun / COUNT

simulation = sp.Simulation(
    wavelengths=0.55 * u.um,
    sources=[sp.ParticleSource.from_table(stars)],
    media=sp.MediumSystem(
        [sp.Medium(sp.geometry.Particles.from_table(gas, mass="dust_mass"), sp.dust.zubko())],
        grid=sp.grids.OctreeGrid(max_mass_fraction=5e-5),
    ),
    instruments=[
        sp.PeelOffInstrument(name, inclination=angle * u.deg, distance=20 * u.Mpc, field=26 * u.kpc, pixels=104)
        for name, angle in [("inclined", 40), ("edge_on", 88)]
    ],
    packets=5e5,
)


def main(folder=Path("out/particle_snapshot"), packets=None):
    result = simulation.run(packets, seed=1)
    result.write(folder, overwrite=True)

    figure, axes = plt.subplots(1, 3, figsize=(14, 3.8), layout="compressed")
    simulation.media.plot_density(axes[0], plane="xy", field=20 * u.kpc, decades=3)
    result["inclined"].plot(axes[1], vmin=0.03)
    result["edge_on"].plot(axes[2], vmin=0.03)
    figure.savefig(folder / "particle_snapshot.png", dpi=150)
    print(result)


if __name__ == "__main__":
    main()
