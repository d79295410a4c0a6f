"""An active nucleus in a dusty torus, with electrons above its poles.

Edge-on, the torus hides the nucleus. What is left is mostly light that the electrons have scattered, polarized at right
angles to the axis. `python examples/torus.py` writes FITS files and a figure to out/torus.
"""

from pathlib import Path

import astropy.units as u
import matplotlib.pyplot as plt

import skirtpol as sp

torus = sp.geometry.Torus(inner_radius=0.5 * u.pc, outer_radius=5 * u.pc, opening_angle=45 * u.deg, exponent=1)
wind = sp.geometry.Shell(inner_radius=0.5 * u.pc, outer_radius=12 * u.pc, exponent=1)

simulation = sp.Simulation(
    wavelengths=[0.35, 0.55, 0.9, 1.6, 2.2] * u.um,
    sources=[sp.PointSource(sp.BlackBody(30000 * u.K), luminosity=1e11 * u.Lsun)],
    media=sp.MediumSystem(
        [
            sp.Medium(torus, sp.dust.mrn(), optical_depth=60, wavelength=0.55 * u.um, axis="x"),  # 30 on each side
            sp.Medium(wind, sp.dust.electrons(), optical_depth=0.2, axis="z"),
        ]
    ),
    instruments=[
        sp.PeelOffInstrument(name, inclination=angle * u.deg, distance=14 * u.Mpc, field=26 * u.pc, pixels=81)
        for name, angle in [("type_1", 25), ("type_2", 80)]
    ],
    packets=3e5,
)


def main(folder=Path("out/torus"), packets=None):
    result = simulation.run(packets, seed=1)
    result.write(folder, overwrite=True)

    figure, (*maps, spectrum) = plt.subplots(1, 3, figsize=(14, 3.8), layout="compressed")
    for ax, name in zip(maps, result, strict=True):
        result[name].plot(ax, wavelength=0.55 * u.um, scale=1, segments=16)
        ax.set_title(f"{name}, 0.55 µm")
        result[name].sed.plot(spectrum, label=name)
    spectrum.legend()
    figure.savefig(folder / "torus.png", dpi=150)
    print(result["type_2"].sed)


if __name__ == "__main__":
    main()
