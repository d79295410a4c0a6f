"""A protoplanetary disk with a gap, in Qφ at 1.6 µm, as an 8 m telescope with adaptive optics sees it.

`python examples/protoplanetary_disk.py` writes FITS files and a figure to out/protoplanetary_disk.
"""

from pathlib import Path

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
from astropy.convolution import AiryDisk2DKernel

import skirtpol as sp

WAVELENGTH = 1.6 * u.um
APERTURE = 8 * u.m
PIXEL = 12 * u.mas
PIXELS = 161

grains = sp.dust.Spheres(sp.dust.material("silicate"), sp.dust.PowerLaw(0.01 * u.um, 0.5 * u.um, slope=3.5))


def ring(inner_radius, outer_radius, mass):
    geometry = sp.geometry.FlaredDisk(
        reference_radius=100 * u.au,
        scale_height=8 * u.au,
        flaring=1.2,
        inner_radius=inner_radius,
        outer_radius=outer_radius,
        exponent=2.2,  # the surface density falls as 1/R
    )
    return sp.Medium(geometry, grains, mass=mass)


simulation = sp.Simulation(
    wavelengths=WAVELENGTH,
    sources=[sp.PointSource(sp.BlackBody(4400 * u.K), luminosity=1.3 * u.Lsun)],
    media=sp.MediumSystem([ring(15 * u.au, 35 * u.au, 2e-7 * u.Msun), ring(60 * u.au, 110 * u.au, 3e-6 * u.Msun)]),
    instruments=[
        sp.PeelOffInstrument(
            "h_band", inclination=50 * u.deg, roll=30 * u.deg, distance=140 * u.pc, field=PIXELS * PIXEL, pixels=PIXELS
        )
    ],
    packets=1.5e5,
)


def airy_psf():
    """A PSF on the image's pixels. One that you have measured goes in the same way."""
    first_dark_ring = (1.22 * WAVELENGTH / APERTURE * u.rad / PIXEL).to_value(u.one)
    return AiryDisk2DKernel(first_dark_ring, x_size=41, y_size=41).array


def main(folder=Path("out/protoplanetary_disk"), packets=None):
    result = simulation.run(packets, seed=1)
    result.write(folder, overwrite=True)

    # The telescope blurs Q and U, so convolve before turning them into Qφ and Uφ.
    seen = result["h_band"].convolve(psf=airy_psf()).to("mJy/arcsec2")
    azimuthal = seen.azimuthal()
    azimuthal.write(folder / "h_band_azimuthal.fits", overwrite=True)

    figure, axes = plt.subplots(1, 3, figsize=(14, 3.8), layout="compressed")
    seen.plot_azimuthal(axes[:2])
    azimuthal.radial_profile(np.linspace(0.04, 0.8, 39) * u.arcsec).plot(axes[2], quantity="Q")
    axes[2].set_yscale("log")
    figure.savefig(folder / "protoplanetary_disk.png", dpi=150)

    polarized = azimuthal.aperture(0.9 * u.arcsec, inner_radius=0.08 * u.arcsec)
    print(f"Qφ of the disk: {polarized.Q[0].to(u.mJy):.2f} ± {polarized.Q_error[0].to(u.mJy):.2f}")


if __name__ == "__main__":
    main()
