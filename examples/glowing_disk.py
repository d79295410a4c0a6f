"""A protoplanetary disk in its own light: its SED, and its map at 870 µm as ALMA sees it.

Small grains in the upper layers catch the starlight and heat the midplane. The large grains there are about λ / 2π in
radius, so they scatter the disk's own light and polarize it along the minor axis (Kataoka et al. 2015, ApJ 809, 78).
`python examples/glowing_disk.py` writes FITS files and a figure to out/glowing_disk.
"""

from pathlib import Path

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np

import skirtpol as sp

BEAM = 0.1 * u.arcsec


def layer(scale_height, mixture, mass):
    geometry = sp.geometry.FlaredDisk(
        reference_radius=100 * u.au,
        scale_height=scale_height,
        flaring=1.2,
        inner_radius=0.9 * u.au,
        outer_radius=100 * u.au,
        exponent=2.2,  # the surface density falls as 1/R
    )
    return sp.Medium(sp.geometry.SphereClip(geometry, radius=1 * u.au, remove="inside"), mixture, mass=mass)


large_grains = sp.dust.Spheres(sp.dust.material("silicate"), 100 * u.um)
# The first cells are thin, as the starlight ends in a thin skin of the inner wall.
radii = np.append(1 + np.append(0, np.geomspace(1e-5, 0.3, 16)), np.geomspace(1.45, 112, 42)) * u.au
grid = sp.grids.SphericalGrid(
    radii, np.r_[0, sp.grids.symmetric_edges(62 * u.deg, 118 * u.deg, 70, ratio=5).value, 180] * u.deg
)
view = dict(inclination=50 * u.deg, distance=140 * u.pc)

simulation = sp.Simulation(
    wavelengths=sp.Band.logarithmic_bins(0.3 * u.um, 3 * u.mm, 24),
    sources=[sp.PointSource(sp.BlackBody(4400 * u.K), luminosity=3 * u.Lsun)],
    media=sp.MediumSystem(
        [layer(8 * u.au, sp.dust.mrn(), 2e-6 * u.Msun), layer(3 * u.au, large_grains, 2e-4 * u.Msun)], grid=grid
    ),
    instruments=[
        sp.PeelOffInstrument("sed", **view),
        sp.PeelOffInstrument("alma", field=1.7 * u.arcsec, pixels=85, wavelengths=870 * u.um, **view),
    ],
    dust_emission=True,
    packets=3e5,
)


def main(folder=Path("out/glowing_disk"), packets=None):
    result = simulation.run(packets, seed=1)
    result.write(folder, overwrite=True)

    figure, axes = plt.subplots(1, 3, figsize=(14, 3.8), layout="constrained")
    result["sed"].sed.plot_parts(axes[0])
    result.temperatures.plot(axes[1], norm="log", field=[200, 100] * u.au)
    result["alma"].convolve(fwhm=BEAM).to("mJy/arcsec2").plot(axes[2], segments=17)
    figure.savefig(folder / "glowing_disk.png", dpi=150)
    print(result["alma"].sed)


if __name__ == "__main__":
    main()
