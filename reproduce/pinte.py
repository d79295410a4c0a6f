"""The disk of Pinte et al. 2009, as in section 5.2 of Peest et al. 2017: maps of the degree, and six cuts.

The features of the cuts must match those of the benchmark's four codes to 0.05, the faint upper layers must be filled
to the edge of the frame, and a grid with twice the resolution must give the same cuts. One maximum could be read to
only one digit. It lies in a transparent layer, so it must match a quadrature of single scattering to 0.01 instead.
"""

from __future__ import annotations

import sys
from dataclasses import dataclass

import astropy.units as u
import numpy as np
from _report import SIGMAS, Report, command_line, stopwatch
from matplotlib.figure import Figure

import skirtpol as sp

INCLINATIONS = (69.5, 87.1)
PIXELS, FIELD, OUTER_RADIUS, STRIP = 251, 900, 400, 15  # lengths in AU
PACKETS, QUICK_PACKETS = (4e6, 2e6), (3e5, 1e5)  # on the grid, and on the finer one

TOLERANCE = 0.05
QUADRATURE_TOLERANCE = 0.01  # beyond the noise: for the grid, and for the light that the inner disk adds
POSITION_UNCERTAINTY = 10  # AU
PEAK_REACH = 30  # AU: a maximum must be the highest point this far to either side
FAINT = 300  # AU from the star
QUICK_ALLOWANCE = 0.15  # at most, for noise
GRID_TOLERANCE = 0.01  # rms along a cut, beyond the noise
RIM = 10  # AU: the disk's edge is a cylinder, which a spherical grid cuts into steps, so cuts end this far from it
PIXEL_FLAGS = int(sp.results.Flag.FEW | sp.results.Flag.NEGATIVE | sp.results.Flag.NOISY)

# The paper misstates the exponent, the normalization and the star's radius: see docs/validation.md.
DISK = sp.geometry.FlaredDisk(
    reference_radius=100 * u.au,
    scale_height=10 * u.au,
    inner_radius=0.1 * u.au,
    outer_radius=OUTER_RADIUS * u.au,
    exponent=2.625,
    flaring=1.125,
)
DUST, WAVELENGTH = sp.dust.pinte(), 1 * u.um


@dataclass(frozen=True)
class Feature:
    position: float
    degree: float
    kind: str = "maximum"  # or "value", or "above"
    rough: bool = False  # read to one digit, which cannot decide a tolerance of 0.05


@dataclass(frozen=True)
class Cut:
    inclination: float
    axis: str  # the coordinate that is fixed
    place: float
    features: tuple[Feature, ...]

    def __str__(self) -> str:
        return f"i = {self.inclination}, {self.axis} = {self.place:+g} AU"

    def through(self, result: sp.Result, shift: float = 0) -> Curve:
        """The Stokes parameters are summed across the strip. Every image is its own mirror image already."""
        profile = result[f"i{self.inclination}"].cut(**{self.axis: (self.place + shift) * u.au}, width=STRIP * u.au)
        degree, error = profile.polarization_degree.value[0], profile.polarization_degree_error.value[0]
        positions = profile.positions.to_value(u.au)
        on_disk = abs(positions) < (OUTER_RADIUS - RIM if self.axis == "y" else np.inf)
        return Curve(*(each[on_disk] for each in (positions, degree, error, (profile.flags[0] & PIXEL_FLAGS) == 0)))


@dataclass(frozen=True)
class Curve:
    positions: np.ndarray
    degree: np.ndarray
    error: np.ndarray
    trusted: np.ndarray

    def read(self, feature: Feature) -> tuple[int, float]:
        """The pixel that shows a feature, and by how much the curve misses the feature."""
        distances = abs(self.positions - feature.position)
        if feature.kind != "maximum":
            pixel = int(distances.argmin())
            miss = feature.degree - self.degree[pixel]
            return pixel, max(miss, 0) if feature.kind == "above" else abs(miss)
        near, pixel = (
            int(np.where(distances <= r, self.degree, -1).argmax()) for r in (POSITION_UNCERTAINTY, PEAK_REACH)
        )
        return pixel, abs(self.degree[[near, pixel]] - feature.degree).max()


def mirrored(*maxima: tuple[float, float]) -> list[Feature]:
    return [Feature(side * position, degree) for position, degree in maxima for side in (-1, 1)]


# Read off the comparison of four codes on SKIRT's benchmark page, to about 0.03 in degree and 10 AU in position.
CUTS = (
    Cut(69.5, "y", 165, (Feature(0, 0.03, "value"), *mirrored((90, 0.28), (275, 0.80)))),
    Cut(69.5, "y", -180, (Feature(0, 0.27), *mirrored((150, 0.38), (255, 0.28), (360, 0.85)))),
    Cut(69.5, "x", -167, (Feature(-250, 0.73), Feature(100, 0.69), Feature(430, 0.9, "above"))),
    Cut(87.1, "y", 116, (Feature(0, 0.11, "value"), *mirrored((165, 0.37)))),
    Cut(87.1, "y", -107, (Feature(0, 0.37, "value"), *mirrored((80, 0.54)))),
    Cut(87.1, "x", -167, (Feature(-330, 0.9, rough=True), Feature(-155, 0.40), Feature(105, 0.44))),
)


def grid(refinement: int) -> sp.grids.SphericalGrid:
    """Cells of 7% in radius, at most 7 AU, by 0.6°. Within 30° of the poles there is nothing to resolve."""
    inner = sp.grids.logarithmic_edges(0.1 * u.au, 100 * u.au, 100 * refinement)
    outer = sp.grids.linear_edges(100 * u.au, 640 * u.au, 81 * refinement)
    polar_angles = np.concatenate([[0], np.linspace(30, 150, 200 * refinement + 1), [180]]) * u.deg
    return sp.grids.SphericalGrid(np.concatenate([inner[:-1], outer]), polar_angles)


def simulation(refinement: int = 1) -> sp.Simulation:
    return sp.Simulation(
        wavelengths=WAVELENGTH,
        sources=[sp.Star(sp.BlackBody(4000 * u.K), radius=2 * u.Rsun, luminosity=0.921 * u.Lsun)],
        media=sp.MediumSystem([sp.Medium(DISK, DUST, mass=3e-5 * u.Msun)], grid=grid(refinement)),
        instruments=[
            sp.PeelOffInstrument(f"i{i}", inclination=i * u.deg, distance=140 * u.pc, field=FIELD * u.au, pixels=PIXELS)
            for i in INCLINATIONS
        ],
    )


def noise_allowance(curve: Curve, pixel: int) -> float:
    return min(SIGMAS * curve.error[pixel], QUICK_ALLOWANCE)


def judge_features(report: Report, cut: Cut, result: sp.Result) -> Curve:
    """The cut may move within the uncertainty of its position, but as a whole. Returns it where it fits best."""
    curves = {shift: cut.through(result, shift) for shift in np.linspace(-1, 1, 9) * POSITION_UNCERTAINTY}
    judged = [feature for feature in cut.features if not feature.rough]
    shift = min(curves, key=lambda shift: max(curves[shift].read(feature)[1] for feature in judged))
    curve, unmoved = curves[shift], curves[0]
    report.heading(f"{cut}, moved by {shift:+g} AU (in brackets: not moved)", "four codes")
    for feature in cut.features:
        pixel, miss = curve.read(feature)
        allowed = TOLERANCE + (noise_allowance(curve, pixel) if report.quick else 0)
        ours = f"{curve.degree[pixel]:.3f} +- {curve.error[pixel]:.3f} at {curve.positions[pixel]:+.0f}"
        ours += f" ({unmoved.degree[unmoved.read(feature)[0]]:.3f})"
        label = f"{feature.kind} at {feature.position:+g} AU"
        if feature.rough:
            report.note(label, ours, f"{feature.degree:g}: see the quadrature")
        else:
            report.check(label, ours, f"{feature.degree:g} +- {allowed:.2f}", miss <= allowed)
    return curve


def judge_filling(report: Report, result: sp.Result) -> None:
    """There is dust on every line of sight within the disk's radius, up to the top and the bottom of the frame."""
    report.heading("The faint upper layers")
    for i in INCLINATIONS:
        image = result[f"i{i}"].rebin(pixels=18) if report.quick else result[f"i{i}"]
        on_disk = abs(image.x.to_value(u.au)) + FIELD / len(image.x) / 2 < OUTER_RADIUS + 1e-6
        intensity = image.I.value[0][:, on_disk]
        dark = np.count_nonzero(~(intensity > 0))
        report.check(f"i = {i}: pixels without light", f"{dark} of {intensity.size}", "0", dark == 0)
        report.note(f"i = {i}: pixels that are flagged as noisy", f"{image.flagged[0][:, on_disk].mean():.1%}")
        if not dark and not report.quick:
            decades = np.log10(intensity.max() / np.percentile(intensity[[0, -1]], [100, 50]))
            ours = f"{decades[0]:.1f} (to its median: {decades[1]:.1f})"
            report.note(f"i = {i}: decades from the peak to the edge", ours, "about 17")


def single_scattering(cut: Cut, y: float) -> float:
    """The degree of starlight that is scattered once and not dimmed, summed across a strip at fixed x."""
    inclination = np.radians(cut.inclination)
    x, depth = cut.place + np.linspace(-0.45, 0.45, 10)[:, None] * STRIP, np.linspace(-FIELD / 2, FIELD / 2, 901)
    along = depth * np.sin(inclination) - y * np.cos(inclination)
    height = depth * np.cos(inclination) + y * np.sin(inclination)
    distance = np.sqrt(x**2 + y**2 + depth**2)
    light = DISK.density(along * u.au, x * u.au, height * u.au).value / distance**2
    matrix = DUST.mueller_matrix(WAVELENGTH, np.arccos(depth / distance) * u.rad)
    polarized = np.sum(light * matrix[..., 1] * np.exp(2j * np.arctan2(x, y)))
    return abs(polarized) / np.sum(light * matrix[..., 0])


def judge_faint_feature(report: Report, cut: Cut, curve: Curve, feature: Feature) -> None:
    """Its layer is transparent and sees the star directly, so the quadrature lacks only the light of the inner disk."""
    pixel = curve.read(feature)[0]
    y = curve.positions[pixel]
    label, ours = f"{cut}, y = {y:+.0f} AU", f"{curve.degree[pixel]:.3f} +- {curve.error[pixel]:.3f}"
    exact, allowed = single_scattering(cut, y), QUADRATURE_TOLERANCE + noise_allowance(curve, pixel)
    report.check(label, ours, f"{exact:.3f} +- {allowed:.3f}", abs(curve.degree[pixel] - exact) <= allowed)


def judge_faint_layers(report: Report, result: sp.Result) -> None:
    report.heading("The faint features, on cuts that are not moved", "single scattering")
    for cut in CUTS:
        for feature in cut.features:
            if cut.axis == "x" and abs(feature.position) > FAINT:
                judge_faint_feature(report, cut, cut.through(result), feature)


def judge_doubts(report: Report, runs: dict[str, sp.Result]) -> None:
    """These flags mark a whole image. In a quick run, one heavy packet can set them."""
    report.heading("Flags on all of the scattered light")
    for name, result in runs.items():
        flags = sp.results.Flag(int(np.bitwise_or.reduce([image.sed.scattered.flags[0] for image in result.values()])))
        if report.quick:
            report.note(name, flags.name or "none")
        else:
            report.check(name, flags.name or "none", "none", not flags)


def judge_resolution(report: Report, result: sp.Result, finer: sp.Result) -> None:
    report.heading("Twice the resolution in r and in theta: rms change of the degree")
    for cut in CUTS:
        first, second = cut.through(result), cut.through(finer)
        error = np.hypot(first.error, second.error)
        known = first.trusted & second.trusted & (error < TOLERANCE)
        change, noise = (np.sqrt(np.mean(each[known] ** 2)) for each in (second.degree - first.degree, error))
        # The noise itself is known only from about a hundred independent pixels.
        allowed = np.hypot(GRID_TOLERANCE, (1.5 if report.quick else 1.25) * noise)
        ours = f"{change:.4f} (noise {noise:.4f}, {known.mean():.0%} of it)"
        report.check(str(cut), ours, f"<= {allowed:.4f}", change <= allowed and known.mean() > 0.3)


def draw(result: sp.Result, finer: sp.Result, fitted: dict[Cut, Curve]) -> Figure:
    figure = Figure(figsize=(10, 12), layout="constrained")
    top, bottom = figure.subfigures(2, 1, height_ratios=[1.75, 1])
    for (left, right), i in zip(top.subplots(2, 2, sharex=True, sharey=True), INCLINATIONS, strict=True):
        image = result[f"i{i}"]
        brightest = image.I.value.max()
        image.plot(left, segments=0, vmin=1e-20 * brightest, vmax=brightest)
        image.plot(right, quantity="polarization_degree", segments=0, vmin=0, vmax=100)
        for number, cut in enumerate(CUTS, start=1):
            if cut.inclination == i:
                (right.axhline if cut.axis == "y" else right.axvline)(cut.place, color="white", lw=0.6)
                corner = (-440, cut.place + 15) if cut.axis == "y" else (cut.place + 12, -430)
                right.text(*corner, str(number), color="red", bbox={"color": "white", "pad": 1})
        for ax in left, right:
            ax.set_title(f"i = {i}°")
            ax.label_outer()

    axes = bottom.subplots(2, 3, sharex=True, sharey=True)
    for number, (ax, cut) in enumerate(zip(axes.flat, CUTS, strict=True), start=1):
        for curve, style in (
            (fitted[cut], {"color": "0.7", "label": "moved by up to 10 AU"}),
            (cut.through(finer), {"color": "C1", "label": "twice the resolution"}),
            (cut.through(result), {"color": "C0", "label": "skirtpol"}),
        ):
            ax.plot(curve.positions, np.where(curve.trusted, curve.degree, np.nan), lw=1, **style)
        positions, degrees = zip(*((each.position, each.degree) for each in cut.features), strict=True)
        ax.errorbar(positions, degrees, TOLERANCE, POSITION_UNCERTAINTY, fmt="none", color="black", label="four codes")
        ax.set(ylim=(0, 1.02), xlabel="position along the cut (AU)", ylabel="degree")
        ax.set_title(f"{number}: {cut}".replace(",", "°,"), fontsize="medium")
        ax.label_outer()
    bottom.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    return figure


def main() -> int:
    report = Report(command_line(__doc__).parse_args())
    packets = QUICK_PACKETS if report.quick else PACKETS
    with stopwatch() as watch:
        result, finer = report.run(simulation(), packets[0]), report.run(simulation(refinement=2), packets[1])
    fitted = {cut: judge_features(report, cut, result) for cut in CUTS}
    judge_filling(report, result)
    judge_faint_layers(report, result)
    judge_doubts(report, {"the grid": result, "twice the resolution": finer})
    judge_resolution(report, result, finer)
    report.check_time(watch, minutes=20)
    report.save(draw(result, finer, fitted), "pinte")
    return report.finish()


if __name__ == "__main__":
    sys.exit(main())
