"""Draws geometries.png beside this file: a cut through every geometry."""

import io
from pathlib import Path

import astropy.units as u
import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from skirtpol import geometry as g

au, deg = u.au, u.deg
HALF, PIXELS, DECADES, COLUMNS = 100, 130, 3, 6


def figure_of_eight(x, y, z):
    return np.exp(-(((np.hypot(np.abs(x) - 40, z) - 40) / 7) ** 2))


def cuts():
    """The title, the geometry and the plane of each."""
    radii, box = {"inner_radius": 12 * au, "outer_radius": 95 * au}, [[-HALF, HALF]] * 3 * au
    heights = {"scale_height": 14 * au, "reference_radius": 100 * au}
    flared, ball = g.FlaredDisk(**radii, **heights, exponent=1.5), g.Plummer(scale_radius=25 * au)
    torus = g.Torus(**radii, opening_angle=40 * deg, exponent=1, polar_index=3)
    ring = g.Ring(radius=50 * au, inner_width=3 * au, outer_width=7 * au, scale_height=2 * au, eccentricity=0.3)
    thin = g.Flattened(flared, z=0.4)
    rng = np.random.default_rng(1)
    sites, corners = rng.normal(0, 45, (300, 3)).clip(-99, 99), np.indices((5, 5, 5)).reshape(3, -1).T * 36.0 - 90
    return [
        ("Ring", ring, "xy"),
        ("FlaredDisk", flared, "xz"),
        ("TaperedDisk", g.TaperedDisk(**heights, taper_radius=45 * au, inner_radius=12 * au, gamma=0), "xz"),
        ("ExponentialDisk", g.ExponentialDisk(scale_length=18 * au, scale_height=4 * au), "xz"),
        ("UlrichEnvelope", g.UlrichEnvelope(**radii, centrifugal_radius=40 * au, cavity_angle=25 * deg), "xz"),
        ("Shell", g.Shell(**radii, exponent=2), "xz"),
        ("Torus", torus, "xz"),
        ("Cone", g.Cone(**radii, opening_angle=35 * deg, inner_angle=20 * deg, exponent=2), "xz"),
        ("Sersic", g.Sersic(effective_radius=45 * au, index=1), "xz"),
        ("Dehnen", g.Dehnen(scale_radius=60 * au), "xz"),
        ("Plummer", ball, "xz"),
        ("Gaussian", g.Gaussian(dispersion=25 * au), "xz"),
        ("Box", g.Box([[-70, 70], [-70, 70], [-40, 40]] * au), "xz"),
        ("Function", g.Function(figure_of_eight, bounds=box), "xz"),
        ("Particles", g.Particles(sites * au, 30 * au, 1), "xz"),
        ("Cube", g.Cube(rng.lognormal(0, 1.5, (11, 11, 11)), axes="xyz", pixel_size=17 * au), "xz"),
        ("VoronoiMesh", g.VoronoiMesh(sites * au, rng.lognormal(0, 1, 300), bounds=box), "xz"),
        ("Cells", g.Cells(corners * au, (corners + 32) * au, rng.lognormal(0, 1.5, 125)), "xz"),
        ("Gapped", g.Gapped(flared, radius=55 * au, width=8 * au), "xy"),
        ("SpiralArms", g.SpiralArms(flared, arms=2, pitch_angle=20 * deg, reference_radius=50 * au, weight=0.95), "xy"),
        ("Warped", g.Warped(thin, tilt=45 * deg, inner_radius=25 * au, outer_radius=80 * au), "yz"),
        ("Clumpy", g.Clumpy(torus, fraction=0.7, count=250, radius=10 * au), "xz"),
        ("Sum", g.Sum([ring, g.Gaussian(dispersion=7 * au)], weights=[5, 1]), "xy"),
        ("Flattened", g.Flattened(ball, z=0.4), "xz"),
        ("Rotated", g.Rotated(flared, 30 * deg, axis="y"), "xz"),
        ("Offset", g.Offset(ball, [35, 0, 30] * au), "xz"),
        ("SphereClip", g.SphereClip(ball, radius=25 * au, center=[25, 0, 0] * au, remove="inside"), "xz"),
        ("CylinderClip", g.CylinderClip(ball, radius=15 * au, remove="inside"), "xz"),
        ("BoxClip", g.BoxClip(ball, bounds=[[-60, 60], [-60, 60], [-20, 45]] * au), "xz"),
    ]


def main():
    panels, steps = cuts(), np.linspace(-HALF, HALF, PIXELS) * au
    rows = -(-len(panels) // COLUMNS)
    figure = Figure(figsize=(1.4 * COLUMNS, 1.6 * rows), layout="constrained")
    axes = figure.subplots(rows, COLUMNS).ravel()
    for ax, (title, geometry, plane) in zip(axes, panels, strict=False):
        place = {"x": 0 * au, "y": 0 * au, "z": 0 * au, plane[0]: steps[None], plane[1]: steps[:, None]}
        density = geometry.density(**place).value
        logarithm = np.log10(density / np.quantile(density, 0.999) + 1e-9)
        image = ax.imshow(logarithm, origin="lower", cmap="magma", vmin=-DECADES, vmax=0, interpolation="nearest")
        ax.set_title(f"{title} ({plane})", fontsize=9)
    for ax in axes:
        ax.set_axis_off()
    figure.colorbar(image, cax=axes[-1].inset_axes((0.1, 0.55, 0.8, 0.1)), location="bottom", label="log₁₀ density")
    figure.savefig(buffer := io.BytesIO(), dpi=100)
    Image.open(buffer).convert("RGB").quantize(128).save(Path(__file__).with_suffix(".png"), optimize=True)


if __name__ == "__main__":
    main()
