"""The error of the steps of diffusion: escaping light over the truth. Run `python -m benchmarks.diffusion`."""

import argparse
from itertools import pairwise

import astropy.units as u
import numpy as np

import skirtpol as sp
from zoo.truths.ball import Emitter, ball_light
from zoo.truths.optics import Matter, henyey_greenstein

LIGHT = {"luminosity": 1 * u.W / u.um, "wavelength": 1 * u.um}


def model(media=None):
    return sp.Simulation(
        wavelengths=1 * u.um,
        sources=[sp.PointSource(sp.BlackBody(5000 * u.K), **LIGHT)],
        media=media,
        instruments=[sp.PeelOffInstrument("view", inclination=60 * u.deg, distance=1 * u.pc)],
    )


def dust(albedo, g):
    return sp.dust.HenyeyGreenstein(g=g, albedo=albedo, opacity=1 * u.cm**2 / u.g)


def escaped(result):
    budget = result.budget
    return float(budget.escaped[0] / budget.emitted[0]), float(budget.escaped_error[0] / budget.emitted[0])


def ball(extinctions, albedo, g, packets):
    """Even layers, against the solution of the transfer equation."""
    radii = np.linspace(0, 1, len(extinctions) + 1)
    shells = (sp.geometry.Shell(inner_radius=a * u.au, outer_radius=b * u.au) for a, b in pairwise(radii))
    media = [
        sp.Medium(shell, dust(albedo, g), optical_depth=2 * each * radii[1], wavelength=1 * u.um)
        for shell, each in zip(shells, extinctions, strict=True)
    ]
    grid = sp.grids.SphericalGrid(radii * u.au, [0, 180] * u.deg)
    layers = [(r, Matter(k, albedo * k, henyey_greenstein(g))) for r, k in zip(radii[1:], extinctions, strict=True)]
    truth = ball_light(layers, Emitter())[1].stokes[0]
    return np.divide(escaped(model(sp.MediumSystem(media, grid)).run(packets, progress=False)), truth)


def channel(packets):
    """A ball with two empty cones 5° wide. With the radiation field, a run takes no steps."""
    torus = sp.geometry.Torus(inner_radius=0.2 * u.au, outer_radius=1 * u.au, exponent=0, opening_angle=85 * u.deg)
    grid = sp.grids.SphericalGrid([0.2, 1] * u.au, [0, 5, 175, 180] * u.deg)
    medium = sp.Medium(torus, dust(0.9995, 0), optical_depth=100, wavelength=1 * u.um, axis="x")
    simulation = model(sp.MediumSystem([medium], grid))
    (value, error), (truth, its_error) = (
        escaped(simulation.run(count, radiation_field=field, progress=False))
        for count, field in ((packets, False), (packets / 4, True))
    )
    return value / truth, np.hypot(error, its_error) / truth


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--packets", type=float, default=3e4)
    packets = parser.parse_args().packets
    cases = {
        "τ = 100, albedo 0.9995": lambda: ball([100], 0.9995, 0, packets),
        "τ = 200, albedo 0.9997, g = 0.7": lambda: ball([200], 0.9997, 0.7, packets),
        "τ = 190 in layers 13% apart, albedo 0.9998": lambda: ball(300 * 0.87 ** np.arange(8), 0.9998, 0, packets),
        "τ = 190 in layers 1.9% apart, albedo 0.9998": lambda: ball(203 * 0.981 ** np.arange(8), 0.9998, 0, packets),
        "τ = 50 with narrow channels, albedo 0.9995": lambda: channel(packets),
    }
    for name, case in cases.items():
        print("{}: {:.4f} ± {:.4f}".format(name, *case()), flush=True)
