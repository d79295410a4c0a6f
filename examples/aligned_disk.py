"""A protoplanetary disk at 0.87 and 3 mm, where self-scattering gives way to alignment.

At 0.87 mm the disk is thick, and its grains scatter its own light, which is then polarized along the minor axis. At
3 mm it is thin, and the emission of aligned grains is polarized along ellipses, as in HL Tau.
`python examples/aligned_disk.py` writes FITS files and a figure to out/aligned_disk.
"""

from pathlib import Path

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np

import skirtpol as sp


def temperature(x, y, z):
    return 30 * u.K * (np.hypot(x, y) / (50 * u.au)).to(u.one) ** -0.5


sizes = sp.dust.PowerLaw(1 * u.um, 100 * u.um, slope=3.5)
grains = sp.dust.Spheroids(sp.dust.material("silicate"), sizes, axis_ratio=1.3, aligned=0.1)
disk = sp.geometry.FlaredDisk(
    reference_radius=100 * u.au,
    scale_height=4 * u.au,
    flaring=1.2,
    inner_radius=5 * u.au,
    outer_radius=100 * u.au,
    exponent=1.7,
)
# The star's light, and not a magnetic field, may be what aligns such grains: their short axes then point at the star.
dust = sp.Medium(disk, grains, mass=2e-3 * u.Msun, temperature=temperature, alignment=sp.fields.Radial())

simulation = sp.Simulation(
    wavelengths=[0.87, 3] * u.mm,
    sources=[],
    media=sp.MediumSystem([dust]),
    instruments=[
        sp.PeelOffInstrument("alma", inclination=45 * u.deg, distance=140 * u.pc, field=220 * u.au, pixels=55)
    ],
    packets=1e5,
)


def main(folder=Path("out/aligned_disk"), packets=None):
    result = simulation.run(packets, seed=1)
    result.write(folder, overwrite=True)
    seen = result["alma"].convolve(0.1 * u.arcsec)

    figure, axes = plt.subplots(1, 2, figsize=(11, 4.5), layout="compressed")
    for ax, wavelength in zip(axes, seen.wavelengths, strict=True):
        seen.plot(ax, wavelength=wavelength, scale=0.03, vmin=0.01 * seen.at(wavelength).I.max())
    figure.savefig(folder / "aligned_disk.png", dpi=150)

    near_side = seen.aperture(10 * u.au, center=[0, -25] * u.au)
    for wavelength, degree in zip(seen.wavelengths, near_side.Q / near_side.I, strict=True):
        print(
            f"{wavelength:g}: on the minor axis, {abs(degree):.2%} polarized {'along' if degree > 0 else 'across'} it"
        )


if __name__ == "__main__":
    main()
