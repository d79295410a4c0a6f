"""An active nucleus heats its torus: the SED from the ultraviolet to the far infrared, and the polarization.

From above, the nucleus shines through the opening and the silicate bands are in emission. From the side they are in
absorption, and the ultraviolet is what electrons above the poles scatter and polarize.
`python examples/glowing_torus.py` writes FITS files and a figure to out/glowing_torus.
"""

from pathlib import Path

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np

import skirtpol as sp

# λL_λ of the accretion disk: level in the ultraviolet, and falling to both sides.
nucleus = sp.TabulatedSpectrum([0.02, 0.1, 5, 1000] * u.um, [1, 1, 0.14, 1.8e-8] * u.W, outside="zero")
torus = sp.geometry.Torus(
    inner_radius=0.7 * u.pc, outer_radius=12 * u.pc, opening_angle=45 * u.deg, exponent=1, polar_index=2
)
wind = sp.geometry.Shell(inner_radius=0.7 * u.pc, outer_radius=12 * u.pc, exponent=1)
# The first cells are thin, as the ultraviolet ends in a thin skin of the inner wall.
radii = np.r_[0.7, 0.7 + np.geomspace(2e-4, 0.3, 26), np.geomspace(1.08, 12, 32)] * u.pc
grid = sp.grids.SphericalGrid(radii, np.r_[0, 15, 30, 45:136:3, 150, 165, 180] * u.deg)
far = dict(distance=14 * u.Mpc)

simulation = sp.Simulation(
    wavelengths=sp.Band.logarithmic_bins(0.1 * u.um, 500 * u.um, 40),
    sources=[sp.PointSource(nucleus, luminosity=1e11 * u.Lsun)],
    media=sp.MediumSystem(
        [
            sp.Medium(torus, sp.dust.mrn(), optical_depth=14, wavelength=9.7 * u.um, axis="x"),
            sp.Medium(wind, sp.dust.electrons(), optical_depth=0.2, axis="z"),
        ],
        grid=grid,
    ),
    instruments=[
        sp.PeelOffInstrument("type_1", inclination=25 * u.deg, **far),
        sp.PeelOffInstrument("type_2", inclination=80 * u.deg, **far),
        sp.PeelOffInstrument(
            "image", inclination=80 * u.deg, field=26 * u.pc, pixels=81, wavelengths=[2.2, 12] * u.um, **far
        ),
    ],
    dust_emission=True,
    packets=3e5,
)


def main(folder=Path("out/glowing_torus"), packets=None):
    result = simulation.run(packets, seed=1)
    result.write(folder, overwrite=True)

    figure, (spectra, maps) = plt.subplots(2, 3, figsize=(14, 7.6), layout="compressed")
    for ax, name in zip(spectra, ("type_1", "type_2"), strict=False):
        result[name].sed.plot_parts(ax).set_title(name)
        result[name].sed.plot(spectra[2], label=name)
    spectra[2].legend()
    result.temperatures.plot(maps[0], norm="log")
    for ax, wavelength in zip(maps[1:], result["image"].wavelengths, strict=True):
        result["image"].plot(ax, wavelength=wavelength, segments=16)
    figure.savefig(folder / "glowing_torus.png", dpi=150)
    print(result.temperatures)


if __name__ == "__main__":
    main()
