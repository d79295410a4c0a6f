"""The disk of Pinte et al. 2009 (A&A 498, 967) in its own light: SEDs and temperatures at τ = 1e3 and 1e6.

At 1e3 the median difference from MCFOST's SEDs must be at most 3%. At 1e6 the differences must lie within the spread of
the benchmark's codes, and the run must take under ten minutes on two cores; --quick leaves that depth out.
--reference names a folder with the benchmark's tables, as docs/validation.md describes. Without it the grains are of
Draine's later silicate, and 3% more is allowed.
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

COSINES = (0.95, 0.25, 0.05)  # of the inclinations
INNER, OUTER, DISTANCE = 0.1, 400, 140 * u.pc  # radii in AU
PACKETS, QUICK_PACKETS = {3: 6e5, 6: 1.5e6}, 6e4
OTHER_SILICATE = 0.03

# At 1e6, MCFOST and MCMax differ by a median of 1.1% face-on and 4% edge-on, and by at most 6.5% and 15%. In the
# midplane MCMax and TORUS differ by up to 30% inside 0.13 AU, 10% inside 2 AU, and 5% beyond.
SED_TOLERANCES = {3: (0.03, 0.03, 0.03), 6: (0.03, 0.04, 0.04)}
MIDPLANE_SPREAD = ((0.13, 0.3), (2, 0.1), (OUTER, 0.05))
VERTICAL_TOLERANCE = 0.05

# From the benchmark's results (github.com/hyperion-rt/hyperion-pinte09-benchmark).
# MCFOST, by the logarithm of the optical depth: µm, then λF_λ in W/m² at the three inclinations. Edge-on and
# below 20 µm, a change of 1% in the opacity changes the flux by 10%, so few of those suit another silicate.
QUOTED_SEDS = {
    3: [(1.022, 1.11e-12, 1.13e-12, 4.90e-15), (25.95, 3.67e-14, 1.85e-14, 5.24e-15),
        (38.88, 1.67e-14, 9.65e-15, 4.47e-15), (58.25, 5.29e-15, 3.67e-15, 2.27e-15)],
    6: [(1.022, 1.13e-12, 1.63e-14, 3.47e-15), (25.95, 8.05e-14, 2.90e-14, 1.75e-15),
        (58.25, 5.27e-14, 2.79e-14, 1.14e-14), (195.9, 8.95e-15, 6.90e-15, 5.00e-15)],
}  # fmt: skip
QUOTED_MIDPLANE = [(0.1085, 872), (0.3, 176), (1.547, 63.3), (10.48, 30.0), (98.59, 18.7)]  # MCMax at 1e6: AU and K


def grains(folder: Path | None) -> sp.dust.Mixture:
    """The benchmark's optical constants end at 1 mm, and go on as power laws."""
    material = sp.dust.material("silicate")
    if folder is not None:
        microns, _, _, excess, k = read_table(folder / "eps_suvSil", skip=9)[::-1].T
        rows = np.log([microns, 1 + excess, k])
        beyond = rows[:, -1] + (rows[:, -1] - rows[:, -11]) * np.log(10) / (rows[0, -1] - rows[0, -11])
        microns, n, k = np.exp(np.column_stack([rows, beyond]))
        material = sp.dust.OpticalConstants(n=n, k=k, wavelengths=microns * u.um, density=material.density)
    return sp.dust.Spheres(material, 1 * u.um)


def disk(decades: int, mixture: sp.dust.Mixture, microns: np.ndarray, coarse: bool) -> tuple[sp.Simulation, Mesh]:
    """The inner wall is a sphere, so that the grid can resolve its lit skin: the first cell has τ = 0.2."""
    start = 0.9 * INNER
    flared = sp.geometry.FlaredDisk(
        reference_radius=100 * u.au,
        scale_height=10 * u.au,
        inner_radius=start * u.au,
        outer_radius=OUTER * u.au,
        exponent=2.625,
        flaring=1.125,
    )
    shape = sp.geometry.SphereClip(flared, radius=INNER * u.au, remove="inside")
    # The surface of the inner disk lies five scale heights up, where the density falls by e in 0.008 rad.
    # The lines from the star to the two low observers run through the middles of cells.
    places = (0, 5.5, 25.5, 30, 45) if coarse else (0, 8.5, 42.5, 50, 80)
    latitudes = np.interp(np.arange(places[-1] + 1), places, [0, *np.arcsin(COSINES[:0:-1]), 0.3, 0.7])
    radii = skin_edges(INNER, OUTER, 0.2 * INNER / 1.625 / 10**decades, 0.12 if coarse else 0.07)
    mesh = Mesh(np.append(radii, OUTER / np.cos(np.linspace(0.15, 0.7, 6))), polar_edges(latitudes))
    star, radius = sp.BlackBody(4000 * u.K), 2 * u.Rsun
    simulation = sp.Simulation(
        wavelengths=microns * u.um,
        sources=[sp.Star(star, radius=radius, luminosity=black_body_luminosity(star.temperature, radius))],
        media=sp.MediumSystem([sp.Medium(shape, mixture, mass=3 * 10.0 ** (decades - 11) * u.Msun)], grid=mesh.grid),
        instruments=[
            sp.PeelOffInstrument(f"{c}", inclination=np.arccos(c) * u.rad, distance=DISTANCE) for c in COSINES
        ],
        dust_emission=True,
    )
    return simulation, mesh


def judge_midplane(report: Report, curve: Curve, extra: float) -> None:
    """The spread is the greatest difference between two codes, so nine in ten of our values must lie within it."""
    inner = 0.0
    for outer, spread in MIDPLANE_SPREAD:
        differences = curve.differences[(curve.places > inner) & (curve.places <= outer)]
        most = np.percentile(differences, 90)
        ours = f"{most:.1%} (median {np.median(differences):.1%}, most {differences.max():.1%})"
        report.check(f"midplane to {outer:g} AU, 90% within", ours, f"<= {spread + extra:.0%}", most <= spread + extra)
        inner = outer


def compare_temperatures(report: Report, result: sp.Result, mesh: Mesh, folder: Path | None) -> list[Panel]:
    name = "temperature_mcmax_tau1e6_{}.txt"
    radii, kelvins = (read_table(folder / name.format("midplane")) if folder else np.array(QUOTED_MIDPLANE)).T
    midplane = Curve("T in the midplane", radii, *mesh.temperatures(result, radii, np.pi / 2), kelvins)
    judge_midplane(report, midplane, 0 if folder else OTHER_SILICATE)
    panels = [Panel([midplane], "MCMax, τ = 1e6", "radius (AU)", "temperature (K)")]
    for radius in (0.2, 200) if folder else ():
        table = read_table(folder / name.format(f"vertical_{radius}AU"))
        heights, kelvins = table[table[:, 0] < (0.35 if radius < 1 else 0.65) * radius].T  # above is next to no dust
        found = mesh.temperatures(result, np.hypot(radius, heights), np.arctan2(radius, heights))
        curve = Curve(f"T above {radius} AU", heights, *found, kelvins)
        curve.judge(report, VERTICAL_TOLERANCE)
        panels.append(Panel([curve], "MCMax, τ = 1e6", "height (AU)", "temperature (K)"))
    return panels


def compare(report: Report, decades: int, mixture: sp.dust.Mixture) -> list[Panel]:
    folder = report.options.reference
    table = read_table(folder / f"sed_mcfost_tau1e{decades}.txt") if folder else np.array(QUOTED_SEDS[decades])
    microns, *seds = table[bright(table[:, 1:]).any(axis=1)].T
    with stopwatch() as watch:
        simulation, mesh = disk(decades, mixture, microns, report.quick)
        result = report.run(
            simulation, round(report.options.effort * (QUICK_PACKETS if report.quick else PACKETS[decades]))
        )
    report.heading(f"tau = 1e{decades}: median difference from MCFOST's SEDs and MCMax's temperatures")
    curves = [
        Curve.of_sed(f"SED at {np.degrees(np.arccos(c)):.1f}°", result[f"{c}"].sed, microns, sed, u.W / u.m**2)
        for c, sed in zip(COSINES, seds, strict=True)
    ]
    for curve, tolerance in zip(curves, SED_TOLERANCES[decades], strict=True):
        curve.judge(report, tolerance + (0 if folder else OTHER_SILICATE))
    panels = [Panel(curves, f"MCFOST, τ = 1e{decades}", "wavelength (µm)", "λF_λ (W/m²)")]
    if decades == 6:
        panels += compare_temperatures(report, result, mesh, folder)
        report.check_time(watch, minutes=10)
    check_convergence(report, result, watch)
    return panels


def main() -> int:
    parser = thermal_options(__doc__, "pinte2009")
    parser.add_argument("--decades", nargs="+", type=int, choices=(3, 6), help="of the optical depth (default: both)")
    report = Report(options := parser.parse_args())
    mixture, cases = grains(options.reference), options.decades or ((3,) if options.quick else (3, 6))
    report.save(draw([panel for decades in cases for panel in compare(report, decades, mixture)]), "pinte_thermal")
    return report.finish()


if __name__ == "__main__":
    sys.exit(main())
