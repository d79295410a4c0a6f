"""Fit a ring of dust to an image in polarized light.

`python examples/fit_ring.py disk.fits --distance 109 --wavelength 1.65` fits Qφ of a Stokes cube, which needs no flux
calibration and no errors. Without a file it fits a made-up image. It writes a figure, the model and the residuals to
out/fit_ring. After Ctrl-C, --resume goes on.
"""

import argparse
import functools
from pathlib import Path

import astropy.units as u
import numpy as np

import skirtpol as sp

ANGLES = np.linspace(0, 180, 91) * u.deg
STAR = sp.PointSource(sp.BlackBody(7000 * u.K), luminosity=5 * u.Lsun)


def grains(g):
    """The phase function of Henyey & Greenstein, polarized as by dipoles."""
    cos = np.cos(ANGLES).value
    s11 = (1 + g**2 - 2 * g * cos) ** -1.5
    matrix = s11 / (1 + cos**2) * np.array([1 + cos**2, cos**2 - 1, 2 * cos, 0 * cos])
    return sp.dust.TabulatedMixture(angles=ANGLES, matrix=matrix.T, opacity=1e3 * u.cm**2 / u.g, albedo=0.5)


def ring(image, packets, *, radius, width, height, g, inclination, position_angle):
    """It is transparent, so its mass only sets the scale. `width` and `height` are parts of the radius."""
    shape = sp.geometry.Ring(radius=radius, width=width * radius, scale_height=height * radius)
    return sp.Simulation(
        sources=[STAR],
        media=sp.MediumSystem([sp.Medium(shape, grains(g), mass=1e-11 * u.Msun)]),
        instruments=[image.matching_instrument(margin=4, inclination=inclination, position_angle=position_angle)],
        packets=packets,
    )


def made_up(distance, wavelength, fwhm):
    sky = {"planes": "Qphi Uphi", "pixel_size": 20 * u.mas, "distance": distance, "wavelength": wavelength}
    noise = np.random.default_rng(1).normal(size=(2, 70, 70))
    empty, view = sp.observed_image(noise, **sky), {"inclination": 70 * u.deg, "position_angle": 120 * u.deg}
    model = ring(empty, 3e4, radius=50 * u.au, width=0.1, height=0.04, g=0.4, **view).run()["model"]
    light = model.convolve(fwhm).on_pixels_of(empty).stokes.value[1:3, 0]
    return sp.observed_image(15 * light / light.max() + noise, **sky)


def first_guess(image, distance):
    """The radius and the view, from the moments of the pixels that stand out. The near side is the brighter."""
    x, y = np.meshgrid(*((each * distance).to_value(u.au, u.dimensionless_angles()) for each in (image.x, image.y)))
    sigmas = image.Q[0].value / np.where(image.mask, np.inf, image.Q_error[0].value)
    chosen = sigmas > max(3, sigmas.max() / 3)
    if chosen.sum() < 10:
        raise sp.ModelError("the image has fewer than 10 pixels in which Qφ stands out of the noise")
    north_east = np.array([y[chosen], -x[chosen]])
    (minor, major), axes = np.linalg.eigh(north_east @ north_east.T / chosen.sum())
    angle = np.arctan2(axes[1, 1], axes[0, 1])
    angle += np.pi * (north_east.mean(axis=1) @ [np.sin(angle), -np.cos(angle)] < 0)
    inclination = np.degrees(np.arccos(np.sqrt(minor / major))).clip(10, 85)
    return np.sqrt(2 * major) * u.au, inclination * u.deg, np.degrees(angle) % 360 * u.deg


def main(
    folder=Path("out/fit_ring"),
    packets=None,
    file=None,
    distance=100,
    wavelength=1.65,
    fwhm=50,
    inner=25,
    outer=90,
    resume=False,
):
    distance, wavelength, fwhm = distance * u.pc, wavelength * u.um, fwhm * u.mas
    if file is None:
        image = made_up(distance, wavelength, fwhm)
    else:
        image = sp.observed_image(file, distance=distance, wavelength=wavelength)
    image = image.azimuthal().cropped(2 * outer * u.au).masked(inner * u.au)

    radius, inclination, angle = first_guess(image, distance)
    fit = sp.fit(
        functools.partial(ring, image, packets or 1e5),
        sp.fitting.ImageData(image, fwhm=fwhm, free_scale=True),
        bounds={
            "radius": (radius / 2, 2 * radius),
            "width": (0.02, 0.4),
            "height": (0.005, 0.15),
            "g": (-0.9, 0.9),
            "inclination": (0 * u.deg, 90 * u.deg),
            "position_angle": (angle - 60 * u.deg, angle + 60 * u.deg),
        },
        start={"radius": radius, "width": 0.15, "height": 0.04, "g": 0.3, "inclination": inclination},
        checkpoint=folder / "fit.checkpoint",
        resume=resume,
        overwrite=True,
    )
    print(fit)
    if fit.ended == "interrupted":
        return fit

    residuals, used = fit.residuals[0], ~image.mask
    for label, values in ("Qφ less the model", residuals.Q), ("Uφ", image.U):
        print(f"{label}: {np.sqrt(np.mean((values[0][used] / image.Q_error[0][used]) ** 2)):.2f} times the noise")
    fit.models[0].write(folder / "model.fits", overwrite=True)
    residuals.write(folder / "residuals.fits", overwrite=True)
    fit.plot().savefig(folder / "fit_ring.png", dpi=150)
    return fit


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("file", nargs="?", help="a FITS cube with Q and U, or with Qφ and Uφ")
    parser.add_argument("--distance", type=float, default=100, help="in pc")
    parser.add_argument("--wavelength", type=float, default=1.65, help="in µm")
    parser.add_argument("--fwhm", type=float, default=50, help="of the PSF, in mas")
    parser.add_argument("--inner", type=float, default=25, help="pixels within this many au are left out")
    parser.add_argument("--outer", type=float, default=90, help="half the side of the field that is fitted, in au")
    parser.add_argument("--resume", action="store_true")
    try:
        main(**vars(parser.parse_args()))
    except sp.SkirtpolError as error:
        parser.exit(2, f"error: {error}\n")
