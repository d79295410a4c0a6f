"""Multiple scattering in a Rayleigh layer, against the exact values of Natraj, Li & Yung 2009 (ApJ 691, 1909).

The layer is conservative, has an optical thickness of 0.5, lies over a black ground and is lit at mu0 = 0.2.
I, Q and |U| of the light that leaves its top must be right to 0.1% of I.
"""

import sys

import astropy.units as u
import numpy as np
from _report import SIGMAS, Report, command_line
from matplotlib.figure import Figure

import skirtpol as sp

THICKNESS = 0.5
MU0 = 0.2
# (μ, azimuth from the forward side): I, Q and |U| for a flux of π across the beam
NATRAJ = {
    (0.4, 0): (0.16889020, 0.01119511, 0.0),
    (0.4, 60): (0.12752450, -0.06066038, 0.05293867),
    (1.0, 0): (0.05300496, 0.03755859, 0.0),
    (0.02, 60): (0.30091208, -0.15965601, 0.07365528),
}
PARAMETERS = ("I", "Q", "|U|")
TOLERANCE = 1e-3  # of I
QUICK_NOISE = 3e-3  # of I: a noisier run could hide a real error
PACKETS, QUICK_PACKETS = 2.5e7, 1e6

WAVELENGTH, LUMINOSITY, DISTANCE = 1 * u.um, 1e26 * u.W / u.Hz, 1 * u.kpc


def layer() -> sp.Simulation:
    """A pencil beam on a wide slab: its whole reflected flux is the intensity of a slab that is lit everywhere."""
    bounds = [[-1e4, 1e4], [-1e4, 1e4], [-1, 0]] * u.au
    electrons = sp.Medium(sp.geometry.Box(bounds), sp.dust.electrons(), optical_depth=THICKNESS)
    # Thin cells at the top, which is all that the observer at μ = 0.02 sees.
    grid = sp.grids.CuboidalGrid(bounds[0], bounds[1], sp.grids.geometric_edges(*bounds[2], 16, ratio=0.05))
    beam = sp.Beam(
        sp.BlackBody(5800 * u.K),
        luminosity=LUMINOSITY,
        wavelength=WAVELENGTH,
        position=[0, 0, 1] * u.au,
        direction=(np.sqrt(1 - MU0**2), 0, -MU0),
    )
    instruments = [
        sp.PeelOffInstrument(f"{mu}_{phi}", inclination=np.arccos(mu) * u.rad, azimuth=phi * u.deg, distance=DISTANCE)
        for mu, phi in NATRAJ
    ]
    media = sp.MediumSystem([electrons], grid=grid)
    return sp.Simulation(wavelengths=WAVELENGTH, sources=[beam], media=media, instruments=instruments)


def intensities(result: sp.Result) -> tuple[np.ndarray, np.ndarray]:
    """Values and errors (direction, parameter) in the units and signs of the table: I = π (μ0 / μ) (dL/dΩ) / L."""
    values, errors = [], []
    for mu, phi in NATRAJ:
        sed, scale = result[f"{mu}_{phi}"].sed, np.pi * MU0 / mu * DISTANCE**2 / LUMINOSITY
        intensity, q, stokes_u = (sed.stokes[:3, 0] * scale).to_value(u.one)
        values.append([intensity, -q, abs(stokes_u)])  # their +Q is across the meridian plane, and north lies in it
        errors.append((sed.stokes_error[:3, 0] * scale).to_value(u.one))
    return np.array(values), np.array(errors)


def judge(report: Report, values: np.ndarray, errors: np.ndarray) -> None:
    report.heading("Light that leaves the top (in brackets: the difference, in % of I)", "Natraj et al. 2009")
    for ((mu, phi), exact), row, row_errors in zip(NATRAJ.items(), values, errors, strict=True):
        for name, value, error, expected in zip(PARAMETERS, row, row_errors, exact, strict=True):
            allowed = SIGMAS * error if report.quick else TOLERANCE * exact[0]
            report.check(
                f"mu = {mu:g}, azimuth {phi}: {name}",
                f"{value:+.6f} +- {error:.6f} ({100 * (value - expected) / exact[0]:+.3f})",
                f"{expected:+.6f} +- {allowed:.6f}",
                abs(value - expected) <= allowed,
            )
    if report.quick:
        noise = np.max(errors / values[:, :1])
        report.check("largest standard error", f"{noise:.3%} of I", f"<= {QUICK_NOISE:.1%}", noise <= QUICK_NOISE)


def draw(values: np.ndarray, errors: np.ndarray) -> Figure:
    exact = np.array(list(NATRAJ.values()))
    figure = Figure(figsize=(7, 3), layout="constrained")
    ax = figure.subplots()
    ax.axhspan(-100 * TOLERANCE, 100 * TOLERANCE, color="0.92", label="required")
    ax.axhline(0, color="0.5", lw=0.8)
    places = np.arange(len(exact))
    for index, name in enumerate(PARAMETERS):
        difference, error = (100 * each[:, index] / exact[:, 0] for each in (values - exact, errors))
        ax.errorbar(places + 0.15 * (index - 1), difference, error, fmt="o", capsize=2, label=name)
    ax.set_xticks(places, [f"μ = {mu:g}\nazimuth {phi}°" for mu, phi in NATRAJ])
    ax.set(ylabel="ours − exact (% of I)", title="Rayleigh layer, τ = 0.5, μ₀ = 0.2")
    ax.margins(y=0.15)
    figure.legend(loc="outside right center", frameon=False)
    return figure


def main() -> int:
    report = Report(command_line(__doc__).parse_args())
    values, errors = intensities(report.run(layer(), QUICK_PACKETS if report.quick else PACKETS))
    judge(report, values, errors)
    report.save(draw(values, errors), "rayleigh_slab")
    return report.finish()


if __name__ == "__main__":
    sys.exit(main())
