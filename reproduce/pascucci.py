"""The disk of Pascucci et al. 2004 (A&A 417, 793), against RADMC up to τ = 10, and RADICAL at 100.

The median difference must be at most 3%. --reference names a folder with the benchmark's tables, as docs/validation.md
describes. Without it the grains are of Draine's later silicate, whose opacities differ by 5%, and 6% is allowed.
"""

import sys
from pathlib import Path

import astropy.units as u
import numpy as np
from _report import Report, stopwatch
from _thermal import (
    Curve,
    Mesh,
    Panel,
    black_body_luminosity,
    bright,
    check_convergence,
    draw,
    polar_edges,
    read_table,
    skin_edges,
    thermal_options,
)

import skirtpol as sp

INCLINATIONS, DEPTHS = (12.5, 42.5, 77.5), (1, 10, 100)
INNER, OUTER, DISTANCE = 1, 1000, 100 * u.pc  # radii in AU
BEYOND = OUTER / np.cos(np.linspace(0.15, 1, 8))  # the outer wall is a cylinder
TOLERANCE, QUOTED_TOLERANCE = 0.03, 0.06
PACKETS, QUICK_PACKETS = 5e5, 6e4
RADIUS, DENSITY, VISUAL_SECTION = 0.12 * u.um, 3.6 * u.g / u.cm**3, 6.1417e-14 * u.m**2  # of a grain, at 0.55 µm
GRAIN_MASS = 4 / 3 * np.pi * RADIUS**3 * DENSITY

# From the benchmark's results (github.com/hyperion-rt/hyperion-pascucci04-benchmark).
# RADMC: µm, then 4πd² λF_λ in erg/s at the three inclinations.
QUOTED_SEDS = {
    1: [(0.55, 3.12e33, 3.11e33, 2.30e33), (10, 2.61e31, 2.61e31, 2.51e31), (55, 2.40e31, 2.39e31, 2.38e31)],
    10: [(0.55, 3.97e33, 3.89e33, 3.55e32), (10, 1.27e32, 1.26e32, 8.65e31), (55, 1.03e32, 1.03e32, 1.02e32)],
    100: [(0.55, 4.17e33, 4.01e33, 1.08e32), (10, 5.49e32, 5.07e32, 1.60e31), (55, 3.42e32, 3.41e32, 3.12e32)],
}
# RADICAL at τ = 100: AU, then K at each of POLAR_ANGLES.
QUOTED_TEMPERATURES = [(2.096, 181, 260), (10.42, 81.5, 125), (95.97, 36.6, 50.0), (539.7, 19.3, 25.8)]
POLAR_ANGLES = (1.5279, 1.2708)
POLAR_CUTS = (2.096, 95.97)  # AU
HIGHEST = 1.0  # the polar angle above which there is next to no dust whose temperature we could give


def grains(folder: Path | None) -> sp.dust.Mixture:
    """They scatter isotropically."""
    if folder is None:
        microns = np.geomspace(0.12, 2000, 150)
        silicate = sp.dust.material("silicate")
        found = sp.dust.Spheres(silicate, RADIUS).properties(microns * u.um)
        opacity, albedo = found.extinction * silicate.density / DENSITY, found.albedo
    else:
        microns, scattering, extinction = read_table(folder / "cross_sections.txt").T
        opacity, albedo = extinction * u.m**2 / GRAIN_MASS, scattering / extinction
    return sp.dust.HenyeyGreenstein(wavelengths=microns * u.um, opacity=opacity, albedo=albedo, g=0)


def disk(depth: int, mixture: sp.dust.Mixture, microns: np.ndarray, coarse: bool) -> tuple[sp.Simulation, Mesh]:
    """Its inner wall is a sphere, so that the grid can resolve it. `depth` is that from the star at 0.55 µm."""
    flared = sp.geometry.FlaredDisk(
        reference_radius=500 * u.au,
        scale_height=125 * np.sqrt(2 / np.pi) * u.au,  # the paper's exp(-π/4 (z/h)²)
        inner_radius=0.5 * INNER * u.au,
        outer_radius=OUTER * u.au,
        exponent=1,
        flaring=1.125,
    )
    shape = sp.geometry.SphereClip(flared, radius=INNER * u.au, remove="inside")
    ours_over_theirs = (mixture.properties(0.55 * u.um).extinction * GRAIN_MASS / VISUAL_SECTION).to_value(u.one)
    medium = sp.Medium(shape, mixture, optical_depth=2 * depth * ours_over_theirs, wavelength=0.55 * u.um, axis="x")
    mesh = Mesh(
        np.append(skin_edges(INNER, OUTER, min(1 / depth, 0.02), 0.1 if coarse else 0.06), BEYOND),
        # The line from the star to the last observer runs through the middles of cells.
        polar_edges(np.arange(0, 1, np.radians(90 - INCLINATIONS[-1]) / (7.5 if coarse else 12.5))),
    )
    star = sp.BlackBody(5800 * u.K)
    simulation = sp.Simulation(
        wavelengths=microns * u.um,
        sources=[sp.PointSource(star, luminosity=black_body_luminosity(star.temperature, 1 * u.Rsun))],
        media=sp.MediumSystem([medium], grid=mesh.grid),
        instruments=[sp.PeelOffInstrument(f"i{i}", inclination=i * u.deg, distance=DISTANCE) for i in INCLINATIONS],
        dust_emission=True,
    )
    return simulation, mesh


def temperature_curves(result: sp.Result, mesh: Mesh, folder: Path | None) -> tuple[list[Curve], list[Curve]]:
    """Along radii, and along circles."""
    name = "temperature_radical_tau100_{}.txt"
    radii, *columns = (read_table(folder / name.format("radial")) if folder else np.array(QUOTED_TEMPERATURES)).T
    radial = [
        Curve(f"T at {90 - np.degrees(angle):.1f}° up", radii, *mesh.temperatures(result, radii, angle), column)
        for angle, column in zip(POLAR_ANGLES, columns, strict=False)
    ]
    if folder is None:
        return radial, []
    table = read_table(folder / name.format("polar"))
    angles, *columns = table[table[:, 0] > HIGHEST].T
    return radial, [
        Curve(f"T at {radius:.3g} AU", 90 - np.degrees(angles), *mesh.temperatures(result, radius, angles), column)
        for radius, column in zip(POLAR_CUTS, columns, strict=True)
    ]


def compare(report: Report, depth: int, mixture: sp.dust.Mixture) -> list[Panel]:
    folder = report.options.reference
    code = "RADICAL" if folder and depth == 100 else "RADMC"
    table = read_table(folder / f"sed_{code.lower()}_tau{depth}.txt") if folder else np.array(QUOTED_SEDS[depth])
    microns, *seds = table[bright(table[:, 1:]).any(axis=1)].T
    simulation, mesh = disk(depth, mixture, microns, report.quick)
    with stopwatch() as watch:
        result = report.run(simulation, round(report.options.effort * (QUICK_PACKETS if report.quick else PACKETS)))
    unit = u.erg / u.s / (4 * np.pi * DISTANCE**2)
    curves = [
        Curve.of_sed(f"SED at {i}°", result[f"i{i}"].sed, microns, sed, unit)
        for i, sed in zip(INCLINATIONS, seds, strict=True)
    ]
    panels = [Panel(curves, f"{code}, τ = {depth}", "wavelength (µm)", "4πd² λF_λ (erg/s)")]
    if depth == 100:
        cuts = zip(temperature_curves(result, mesh, folder), ("radius (AU)", "latitude (°)"), strict=True)
        panels += [Panel(curves, "RADICAL, τ = 100", along, "temperature (K)") for curves, along in cuts if curves]
    report.heading(f"tau = {depth}: median difference from {code}'s SEDs and RADICAL's temperatures")
    for panel in panels:
        for curve in panel.curves:
            curve.judge(report, TOLERANCE if folder else QUOTED_TOLERANCE)
    if code == "RADICAL":
        other = read_table(folder / "sed_radmc_tau100.txt")[np.isin(table[:, 0], microns), 1:].T
        for i, sed in zip(INCLINATIONS, other, strict=True):
            report.note(f"against RADMC's SED at {i}°", str(Curve.of_sed("", result[f"i{i}"].sed, microns, sed, unit)))
    check_convergence(report, result, watch)
    return panels


def main() -> int:
    parser = thermal_options(__doc__, "pascucci2004")
    parser.add_argument("--depths", nargs="+", type=int, choices=DEPTHS, default=DEPTHS)
    report = Report(options := parser.parse_args())
    mixture = grains(options.reference)
    report.save(draw([panel for depth in options.depths for panel in compare(report, depth, mixture)]), "pascucci")
    return report.finish()


if __name__ == "__main__":
    sys.exit(main())
