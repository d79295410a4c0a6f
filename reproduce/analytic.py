"""Test cases 1 to 4 of Peest et al. 2017 (section 4), against their closed forms averaged over each pixel.

In each case the degree of linear polarization and V/I must be right to 0.1% absolute, the angle to 0.1 degree where
the degree exceeds 5%, and the intensity to 1% rms. Nothing is fitted: the intensity is absolute.
"""

import sys
from dataclasses import dataclass

import _closed_forms
import astropy.units as u
import numpy as np
from _report import SIGMAS, Report, command_line, stopwatch
from matplotlib.figure import Figure

import skirtpol as sp

# In units of the distance from the centre to a slab's end. The slabs' length is √2.
SLAB_HEIGHT, SLAB_DEPTH, BLOB_SIZE = 0.015, 0.002, 2e-5
OPTICAL_DEPTH = 1e-6  # across a slab and across the blob, so that higher orders of scattering vanish
PIXELS = 201
LEFT_OUT = [0, PIXELS // 2, PIXELS - 1]  # the slabs' ends, and the blob or the source
BEAMS = {2: (1, -1, 0), 3: (np.sqrt(3), 1, 4 + 2 * np.sqrt(3)), 4: (np.sqrt(3), 1, 4 + 2 * np.sqrt(3))}
# The closed forms hold in the plane z = 0, and case 4 is the most sensitive to height, so its rows of pixels are
# thinner than the slabs. Its matrix has S33 = +S22 at 180°, which no real particle has: light that is scattered nearly
# straight back (small positive x) depends on the tilt z / x of its plane, and is read from thinner rows still.
THIN_ROWS, STEEPEST_TILT = np.array([0.007, 0.003, 0.001, 0.00024]), 0.025  # heights, and height over x
PACKETS = {1: 2e7, 2: 5e7, 3: 5e7, 4: 1.6e8}
QUICK_PACKETS = {1: 5e5, 2: 1e6, 3: 1e6, 4: 2e6}

DEGREE_TOLERANCE, ANGLE_TOLERANCE, INTENSITY_TOLERANCE, LEAST_DEGREE = 0.1, 0.1, 1.0, 5.0  # %, °, %, %
QUICK_NOISE = 20  # % of I in a pixel

UNIT, WAVELENGTH, LUMINOSITY, DISTANCE = u.au, 1 * u.um, 1e26 * u.W / u.Hz, 1 * u.kpc
# The paper's observer is along -y, and its slabs are oblique. Here the whole set-up, observer and beams included, is
# turned by 45° about z, so that a Cartesian grid holds the slabs exactly instead of as staircases.
TURN = np.array([[1, -1, 0], [1, 1, 0], [0, 0, np.sqrt(2)]]) / np.sqrt(2)
AZIMUTH = (-90 + 45) * u.deg


def synthetic_particles() -> sp.dust.TabulatedMixture:
    """The particles of case 4, which are like electrons but mix U and V."""
    angles = np.linspace(0, np.pi, 721)
    cos, sin = np.cos(angles), np.sin(angles)
    matrix = np.column_stack([(cos**2 + 1) / 2, (cos**2 - 1) / 2, cos**2, -cos * sin])
    return sp.dust.TabulatedMixture(angles=angles * u.rad, matrix=matrix, opacity=1 * u.cm**2 / u.g, albedo=1)


def media(case: int) -> sp.MediumSystem:
    mixture = synthetic_particles() if case == 4 else sp.dust.electrons()
    side = np.sqrt(0.5)
    depth, height, blob = (np.array([-0.5, 0.5]) * size for size in (SLAB_DEPTH, SLAB_HEIGHT, BLOB_SIZE))
    thin = {"optical_depth": OPTICAL_DEPTH, "wavelength": WAVELENGTH, "axis": "y"}
    parts = [
        sp.Medium(sp.geometry.Box([[-side, side], y + depth, height] * UNIT), mixture, **thin) for y in (-side, side)
    ]
    if case > 1:
        parts.append(sp.Medium(sp.geometry.Box([blob] * 3 * UNIT), mixture, **thin))
    x = np.union1d([-side, side], blob)
    y = np.concatenate([depth - side, blob, depth + side])
    return sp.MediumSystem(parts, grid=sp.grids.CuboidalGrid(x * UNIT, y * UNIT, np.union1d(height, blob) * UNIT))


def simulation(case: int) -> sp.Simulation:
    light = {"spectrum": sp.BlackBody(5800 * u.K), "luminosity": LUMINOSITY, "wavelength": WAVELENGTH}
    if case == 1:
        source = sp.PointSource(**light)
    else:
        direction = TURN @ BEAMS[case]
        source = sp.Beam(**light, direction=direction, position=-direction * UNIT)
    view = {"inclination": 90 * u.deg, "azimuth": AZIMUTH, "distance": DISTANCE, "pixels": (PIXELS, 1)}
    rows = [
        sp.PeelOffInstrument(f"row{index}", field=[2, height] * UNIT, **view)
        for index, height in enumerate(THIN_ROWS if case == 4 else [SLAB_HEIGHT])
    ]
    return sp.Simulation(wavelengths=WAVELENGTH, sources=[source], media=media(case), instruments=rows)


def unit_brightness(case: int) -> u.Quantity:
    """The surface brightness that a closed form of 1 stands for."""
    per_steradian = 3 / (8 * np.pi)  # turns the paper's matrices into a probability
    if case == 1:
        towards_slabs = 1 / (4 * np.pi)
    else:
        beam = TURN @ BEAMS[case]
        towards_slabs = OPTICAL_DEPTH * np.linalg.norm(beam) / np.abs(beam).max() * per_steradian
    return LUMINOSITY * towards_slabs / UNIT**2 * np.sqrt(2) * OPTICAL_DEPTH * per_steradian / u.sr


@dataclass(frozen=True)
class Curve:
    """One measure in the pixels that are judged. `residual` and `error` are in % of I, or in degrees."""

    x: np.ndarray
    ours: np.ndarray
    exact: np.ndarray
    residual: np.ndarray
    error: np.ndarray


def curves(case: int, result: sp.Result) -> dict[str, Curve]:
    columns = np.delete(np.arange(PIXELS), LEFT_OUT)
    x = result["row0"].x.to_value(UNIT)[columns]
    rows = np.sum(THIN_ROWS[:-1, None] > STEEPEST_TILT * x, axis=0) * (x > 0) * (case == 4)

    def measured(name: str, unit: u.UnitBase | u.Quantity) -> tuple[np.ndarray, np.ndarray]:
        images = [result[f"row{index}"] for index in range(rows.max() + 1)]
        values, errors = (u.Quantity([getattr(image, each) for image in images]) for each in (name, f"{name}_error"))
        return (values / unit).to_value(u.one)[rows, 0, 0, columns], (errors / unit).to_value(u.one)[
            rows, 0, 0, columns
        ]

    i, q, stokes_u, v = _closed_forms.pixel_means(case, x, 2 / PIXELS)
    ours, error = measured("I", unit_brightness(case))
    found = {"intensity": Curve(x, ours, i, 100 * (ours / i - 1), 100 * error / i)}

    for key, name, part in (
        ("degree", "polarization_degree", np.hypot(q, stokes_u)),
        ("circular", "circular_polarization", v),
    ):
        ours, error = measured(name, u.percent)
        found[key] = Curve(x, ours, 100 * part / i, ours - 100 * part / i, error)

    ours, error = measured("polarization_angle", u.deg)
    exact = np.degrees(np.arctan2(stokes_u, q)) / 2 % 180
    residual, polarized = (ours - exact + 90) % 180 - 90, found["degree"].exact > LEAST_DEGREE
    found["angle"] = Curve(*(each[polarized] for each in (x, exact + residual, exact, residual, error)))
    return found


def rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))


def judge(report: Report, found: dict[str, Curve]) -> None:
    """A quick run is allowed its noise as well, and must show that this noise is low enough to mean something."""
    intensity = found["intensity"]
    noise, scatter = rms(intensity.error), rms(intensity.residual)
    # The rms of 198 normal values scatters by 5%.
    allowed = np.hypot(INTENSITY_TOLERANCE, (1 + SIGMAS * 0.05) * noise * report.quick)
    report.check("intensity, rms", f"{scatter:.2f}% (noise {noise:.2f})", f"<= {allowed:.2f}%", scatter <= allowed)
    mean = intensity.residual.mean()
    if report.quick:
        allowed = SIGMAS * noise / np.sqrt(len(intensity.x)) + 0.1
        report.check("intensity, mean", f"{mean:+.2f}%", f"within {allowed:.2f}%", abs(mean) <= allowed)
        report.check("noise of the intensity", f"{noise:.2f}%", f"<= {QUICK_NOISE}%", noise <= QUICK_NOISE)
    else:
        report.note("intensity, mean", f"{mean:+.2f}%")

    for name, label, unit, tolerance in (
        ("degree", "degree of linear polarization", "%", DEGREE_TOLERANCE),
        ("angle", f"angle where the degree exceeds {LEAST_DEGREE:g}%", " deg", ANGLE_TOLERANCE),
        ("circular", "V/I", "%", DEGREE_TOLERANCE),
    ):
        curve = found[name]
        limits = tolerance + SIGMAS * curve.error * report.quick
        worst = np.argmax(np.abs(curve.residual) / limits)
        miss = abs(curve.residual[worst])
        ours = f"{miss:.3f}{unit} (noise {curve.error[worst]:.3f})"
        report.check(f"{label}, worst", ours, f"<= {limits[worst]:.3f}{unit}", miss <= limits[worst])


def draw(cases: dict[int, dict[str, Curve]]) -> Figure:
    rows = {
        "intensity": ("intensity", "%", INTENSITY_TOLERANCE),
        "degree": ("linear degree (%)", "%", DEGREE_TOLERANCE),
        "angle": ("angle (°)", "°", ANGLE_TOLERANCE),
        "circular": ("V/I (%)", "%", DEGREE_TOLERANCE),
    }
    figure = Figure(figsize=(12, 10), layout="constrained")
    axes = figure.subplots(8, 4, sharex=True, sharey="row", height_ratios=[2, 1] * 4)
    for column, (case, found) in zip(axes.T, cases.items(), strict=True):
        column[0].set_title(f"Case {case}")
        column[-1].set_xlabel("x")
        for (top, bottom), (name, (label, unit, tolerance)) in zip(column.reshape(4, 2), rows.items(), strict=True):
            curve = found[name]
            top.plot(curve.x, curve.ours, ".", color="C1", label="skirtpol")
            for side in curve.x < 0, curve.x > 0:
                top.plot(curve.x[side], curve.exact[side], color="black", lw=0.8, label="closed form")
            bottom.axhspan(-tolerance, tolerance, color="0.9")
            bottom.plot(curve.x, curve.residual, ".", ms=2)
            if case == 1:
                top.set_ylabel(label)
                bottom.set_ylabel(f"Δ ({unit})")
    axes[0, 0].legend(handles=axes[0, 0].lines[:2], frameon=False, loc="lower center")
    figure.align_ylabels()
    return figure


def main() -> int:
    report = Report(command_line(__doc__).parse_args())
    cases = {}
    for case, packets in (QUICK_PACKETS if report.quick else PACKETS).items():
        with stopwatch() as watch:
            cases[case] = curves(case, report.run(simulation(case), packets))
        report.heading(f"Case {case}, {packets:.2g} packets: differences from the closed forms")
        judge(report, cases[case])
        report.check_time(watch, minutes=5)
    report.save(draw(cases), "analytic")
    return report.finish()


if __name__ == "__main__":
    sys.exit(main())
