"""The shadows that a tilted inner disk casts on an outer one, in polarized light at 1.6 µm.

The two disks span three decades in radius and have different axes. No grid is given: each gets one in its own frame.
`python examples/disk_shadows.py` writes FITS files and a figure to out/disk_shadows.
"""

from pathlib import Path

import astropy.units as u
import matplotlib.pyplot as plt

import skirtpol as sp


def disk(inner_radius, outer_radius):
    return sp.geometry.FlaredDisk(
        reference_radius=100 * u.au,
        scale_height=8 * u.au,
        inner_radius=inner_radius,
        outer_radius=outer_radius,
        exponent=2.125,  # the surface density falls as 1/R
    )


inner = sp.geometry.Rotated(disk(0.2 * u.au, 5 * u.au), 60 * u.deg, axis="x")
outer = disk(40 * u.au, 120 * u.au)

simulation = sp.Simulation(
    wavelengths=1.6 * u.um,
    sources=[sp.PointSource(sp.BlackBody(6000 * u.K), luminosity=8 * u.Lsun)],
    media=sp.MediumSystem(
        [sp.Medium(inner, sp.dust.mrn(), mass=1e-8 * u.Msun), sp.Medium(outer, sp.dust.mrn(), mass=1e-5 * u.Msun)]
    ),
    instruments=[
        sp.PeelOffInstrument("h_band", inclination=20 * u.deg, distance=140 * u.pc, field=260 * u.au, pixels=131)
    ],
    packets=5e5,
)


def main(folder=Path("out/disk_shadows"), packets=None):
    print(simulation.build_grid())
    result = simulation.run(packets, seed=1)
    result.write(folder, overwrite=True)

    figure, axes = plt.subplots(1, 2, figsize=(10, 4), layout="compressed")
    result["h_band"].convolve(fwhm=40 * u.mas).to("mJy/arcsec2").plot_azimuthal(axes)
    figure.savefig(folder / "disk_shadows.png", dpi=150)


if __name__ == "__main__":
    main()
