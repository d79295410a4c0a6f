"""The eight spherical shells of Ivezić et al. 1997 (MNRAS 291, 121), against DUSTY: SEDs and temperatures.

The median difference must be at most 2% up to an optical depth of 10, and 5% above, where DUSTY conserves flux only
that well. --reference names a folder with DUSTY's files, as docs/validation.md describes.
"""

import sys
from pathlib import Path

import astropy.units as u
import numpy as np
from _report import Report, stopwatch
from _thermal import Curve, Mesh, Panel, bright, check_convergence, draw, read_table, skin_edges, thermal_options

import skirtpol as sp

LUMINOSITY, DISTANCE, THICKNESS = 1e4 * u.Lsun, 1 * u.kpc, 1000
FLUX, INNER_TEMPERATURE = LUMINOSITY / (4 * np.pi * DISTANCE**2), 800
PACKETS, QUICK_PACKETS = 2e5, 2e4

# From DUSTY 4's own run of the benchmark (github.com/ivezic/dusty, examples/ivezic97). For each exponent and optical
# depth at 1 µm: the inner radius in 1e14 cm, a radius over it and the temperature there in K, and λF_λ over the
# whole flux at some µm.
QUOTED = {
    (0, 1): (3.12, (128, 114.8), {1: 0.300, 3: 0.301, 30: 0.147, 100: 0.0668}),
    (0, 10): (3.12, (96, 124.1), {3: 0.0668, 10: 0.0897, 30: 0.431, 100: 0.250}),
    (0, 100): (3.18, (96, 91.02), {30: 0.176, 100: 0.614, 300: 0.0743}),
    (0, 1000): (3.49, (96, 80.17), {100: 0.526, 150: 0.778, 300: 0.352}),
    (2, 1): (3.36, (82.28, 125.9), {1: 0.300, 3: 0.409, 10: 0.130, 30: 0.0135}),
    (2, 10): (4.20, (82.28, 92.35), {3: 0.195, 10: 0.532, 30: 0.0845, 100: 0.00449}),
    (2, 100): (6.45, (82.28, 63.12), {10: 0.351, 30: 0.481, 100: 0.0447}),
    (2, 1000): (16.8, (82.28, 36.53), {30: 0.388, 100: 0.395, 300: 0.0361}),
}


def grains() -> sp.dust.Mixture:
    """Q_abs = Q_sca = 1 up to 1 µm; then they fall as 1/λ and 1/λ⁴. Tables are power laws between their rows."""
    microns = np.array([0.01, 1, 36000])
    absorption, scattering = (np.maximum(microns, 1) ** -exponent for exponent in (1, 4))
    extinction = absorption + scattering
    return sp.dust.HenyeyGreenstein(
        wavelengths=microns * u.um, opacity=extinction * 1e3 * u.m**2 / u.kg, albedo=scattering / extinction, g=0
    )


def published(exponent: int, depth: int, folder: Path | None) -> tuple[np.ndarray, np.ndarray]:
    """Rows of µm and λF_λ over the whole flux, and rows of the radius over the inner one and K."""
    if folder is None:
        _, farther, sed = QUOTED[exponent, depth]
        return np.array(list(sed.items())), np.array([(1, INNER_TEMPERATURE), farther])
    name = f"p{exponent}_tau{depth}"
    sed = read_table(folder / f"{name}_spectrum.txt", skip=6)[:, :2]
    return sed[bright(sed[:, 1])], read_table(folder / f"{name}_radial.txt")[:, [0, -1]]


def shell(exponent: int, depth: int, microns: np.ndarray) -> tuple[sp.Simulation, Mesh]:
    """The inner radius is DUSTY's, so the 800 K there is a result. The first cell has an optical depth under 0.05."""
    inner = (QUOTED[exponent, depth][0] * 1e14 * u.cm).to(u.au)
    free_path = (THICKNESS if exponent == 0 else 1) / depth
    mesh = Mesh(inner.value * skin_edges(1, THICKNESS, min(0.05 * free_path, 0.004), 0.04), np.array([0, np.pi]))
    shape = sp.geometry.Shell(inner_radius=inner, outer_radius=THICKNESS * inner, exponent=exponent)
    medium = sp.Medium(shape, grains(), optical_depth=2 * depth, wavelength=1 * u.um)
    simulation = sp.Simulation(
        wavelengths=microns * u.um,
        sources=[sp.PointSource(sp.BlackBody(2500 * u.K), luminosity=LUMINOSITY)],
        media=sp.MediumSystem([medium], grid=mesh.grid),
        instruments=[sp.PeelOffInstrument("sed", inclination=60 * u.deg, distance=DISTANCE)],
        dust_emission=True,
    )
    return simulation, mesh


def evenly_spread(sed: Curve) -> Curve:
    """Ten rows a decade. Half of DUSTY's lie from 8 to 30 µm, for silicate bands that these grains do not have."""
    logarithms = np.log10(sed.places)
    rows = np.unique(abs(logarithms - np.arange(logarithms[0], logarithms[-1] + 0.05, 0.1)[:, None]).argmin(axis=1))
    return Curve(sed.label, sed.places[rows], sed.ours[rows], sed.error[rows], sed.published[rows])


def compare(report: Report, exponent: int, depth: int) -> tuple[Curve, Curve]:
    sed, profile = published(exponent, depth, report.options.reference)
    simulation, mesh = shell(exponent, depth, sed[:, 0])
    with stopwatch() as watch:
        result = report.run(simulation, round(report.options.effort * (QUICK_PACKETS if report.quick else PACKETS)))
    report.heading(f"p = {exponent}, tau = {depth}: median difference from DUSTY")
    found = mesh.temperatures(result, profile[:, 0] * mesh.radii[0], np.pi / 2)
    curves = (
        Curve.of_sed(f"SED, τ = {depth}", result["sed"].sed, *sed.T, FLUX),
        Curve(f"T, τ = {depth}", profile[:, 0], *found, profile[:, 1]),
    )
    for curve in evenly_spread(curves[0]), curves[1]:
        curve.judge(report, 0.02 if depth <= 10 else 0.05)
    if report.options.reference:
        report.note(f"SED at all of DUSTY's {len(sed)} rows", str(curves[0]))
    check_convergence(report, result, watch)
    return curves


def main() -> int:
    parser, depths = thermal_options(__doc__, "ivezic1997"), (1, 10, 100, 1000)
    parser.add_argument("--depths", nargs="+", type=int, choices=depths, default=depths)
    parser.add_argument("--exponents", nargs="+", type=int, choices=(0, 2), default=(0, 2))
    report = Report(options := parser.parse_args())
    panels = []
    for exponent in options.exponents:
        seds, profiles = map(list, zip(*(compare(report, exponent, depth) for depth in options.depths), strict=True))
        panels.append(Panel(seds, f"DUSTY, p = {exponent}", "wavelength (µm)", "λF_λ / F"))
        panels.append(Panel(profiles, f"DUSTY, p = {exponent}", "radius / inner radius", "temperature (K)"))
    report.save(draw(panels), "ivezic")
    return report.finish()


if __name__ == "__main__":
    sys.exit(main())
