"""The spiral galaxy of Peest et al. 2017 (section 6): its main figure, and its runs of inclination and wavelength.

Seen edge-on, the degree of polarization must peak where the line of sight is tangent to the dust arms, and the peaks
must move with those points when the galaxy is turned. The other claims of the paper are set beside our figures.
"""

import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace

import _spiral_model as model
import _trust
import astropy.units as u
import numpy as np
from _report import SIGMAS, Report, command_line
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import skirtpol as sp
from skirtpol.results import Profile

TURN = 120  # a galaxy that is turned clockwise by this angle is seen as from this azimuth
MAP_INCLINATIONS = (0, 53, 90)
INCLINATIONS = (90, 80, 70, 53, 40, 20, 0)
WAVELENGTHS = [0.28, 0.36, 0.44, 0.55, 0.75, 1.0, 1.4, 2.0, 2.84] * u.um
SHORT_WAVELENGTHS = WAVELENGTHS[0.5 * u.um > WAVELENGTHS]  # where the paper finds the signature reversed
PIXELS, FIELD, EDGE_ON_HEIGHT = 200, 40, 10  # kpc
JUDGED = (1.5, 15)  # kpc: further in the pixels do not resolve an arm, and further out the disk's edge cuts it
PACKETS = {"arms": 3e6, "smooth": 2e6, "aligned": 1e6, "wavelengths": 6e6, "orders": 1e6}
QUICK_SHARE = 0.025

SCALING_TOLERANCE = 0.05
QUICK_NOISE = 0.03  # of x
LEAST_CONTRAST = 1.25


def camera(inclination: int, azimuth: int, *, image: bool = True) -> sp.PeelOffInstrument:
    """Without `image` it has one row of pixels, which sums the Stokes parameters over the vertical axis."""
    height = EDGE_ON_HEIGHT if inclination == 90 else FIELD
    return sp.PeelOffInstrument(
        f"i{inclination}_{azimuth}",
        inclination=inclination * u.deg,
        azimuth=azimuth * u.deg,
        distance=10 * u.Mpc,
        field=[FIELD, height] * u.kpc,
        pixels=(PIXELS, PIXELS * height // FIELD if image else 1),
    )


def run_galaxies(report: Report, mixture: sp.dust.Mixture) -> dict[str, sp.Result]:
    """With arms in all disks; with smooth stellar disks; with all arms in phase; at many wavelengths; by order."""
    turned = [camera(i, TURN) for i in MAP_INCLINATIONS]
    others = [camera(i, 0) for i in MAP_INCLINATIONS]
    others += [camera(i, TURN, image=False) for i in INCLINATIONS if i not in MAP_INCLINATIONS]
    edge_on = [camera(90, TURN, image=False)]
    orders = [replace(edge_on[0], name=name, scatterings=n) for name, n in (("once", 1), ("more", (2, None)))]
    runs = {
        "arms": (1 * u.um, model.stars(), turned + others),
        "smooth": (1 * u.um, model.stars(arms=False), turned),
        "aligned": (1 * u.um, model.stars(old_phase=model.DUST_PHASE), edge_on),
        "wavelengths": (WAVELENGTHS, model.stars(), edge_on),
        "orders": (SHORT_WAVELENGTHS, model.stars(), orders),
    }
    media = model.dust(mixture)
    return {
        name: report.run(
            sp.Simulation(wavelengths=wavelengths, sources=sources, media=media, instruments=instruments),
            round(PACKETS[name] * (QUICK_SHARE if report.quick else 1)),
        )
        for name, (wavelengths, sources, instruments) in runs.items()
    }


@dataclass(frozen=True)
class Peak:
    x: float
    x_error: float
    contrast: float  # over the higher of the dips on its two sides


def find_peak(x: np.ndarray, values: np.ndarray, errors: np.ndarray, tangent: float) -> Peak:
    """The centroid of the top 15% of a curve, which is searched halfway to the next tangent point on either side."""
    window = (x / tangent > model.ARM_SPACING**-0.5) & (x / tangent < model.ARM_SPACING**0.5)
    x, values = x[window], values[window]
    noisy = values + errors[window] * np.random.default_rng(0).standard_normal((200, len(x)))
    curves = np.vstack([values, noisy])
    weights = np.maximum(curves - 0.85 * curves.max(axis=1, keepdims=True), 0)
    centroids, top = weights @ x / weights.sum(axis=1), values.argmax()
    return Peak(centroids[0], centroids[1:].std(), values[top] / max(values[: top + 1].min(), values[top:].min()))


def degrees(profile: Profile, index: int = 0) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """x in kpc, and the degree and its error in %."""
    degree, error = profile.polarization_degree[index], profile.polarization_degree_error[index]
    return profile.positions.to_value(u.kpc), degree.to_value(u.percent), error.to_value(u.percent)


def judge_peaks(report: Report, curves: dict[int, Sequence[np.ndarray]]) -> None:
    """`curves` holds the edge-on `degrees` for the azimuths 0 and TURN.

    An arm has a width, so the line of sight that runs longest within it passes inside the tangent to its ridge.
    That line is the tangent point here. It is found from the dust's density alone, in the same way as the peaks,
    which must lie within the arm's half width of it.
    """
    peaks: dict[int, list[Peak]] = {}
    for azimuth, (x, degree, error) in curves.items():
        report.heading(f"Edge-on peaks, galaxy turned by {azimuth} deg (x in kpc)", "tangent point")
        column, ridges = (
            model.column_contrast(azimuth * u.deg, x * u.kpc),
            model.ridge_tangents(azimuth * u.deg, JUDGED),
        )
        peaks[azimuth] = []
        for ridge in *-ridges, *ridges:
            peak, tangent = find_peak(x, degree, error, ridge), find_peak(x, column, 0 * column, ridge).x
            noise = abs(peak.x_error / tangent)
            allowed = model.ARM_HALF_WIDTH + (SIGMAS * min(noise, QUICK_NOISE) if report.quick else 0)
            report.check(
                f"arm whose ridge is tangent at {ridge:+.2f}",
                f"{peak.x:+.2f} +- {peak.x_error:.2f}, contrast {peak.contrast:.1f}",
                f"{tangent:+.2f} +- {allowed * abs(tangent):.2f}, >= {LEAST_CONTRAST}",
                abs(np.log(peak.x / tangent)) <= allowed and peak.contrast >= LEAST_CONTRAST,
            )
            peaks[azimuth].append(peak)

    # Turning a logarithmic spiral is the same as scaling it.
    report.heading("The peaks move when the galaxy is turned", "the arms' scaling")
    scaling = model.ARM_SPACING ** (TURN * model.ARMS / 360)
    for before in peaks[0]:
        if abs(before.x) * scaling < JUDGED[1]:
            after = find_peak(*curves[TURN], before.x * scaling)
            noise = np.hypot(before.x_error / before.x, after.x_error / after.x)
            allowed = scaling * (SCALING_TOLERANCE + (SIGMAS * min(noise, QUICK_NOISE) if report.quick else 0))
            ratio = after.x / before.x
            label = f"from {before.x:+.2f} to {after.x:+.2f} kpc"
            report.check(label, f"x {ratio:.2f}", f"x {scaling:.2f} +- {allowed:.2f}", abs(ratio - scaling) <= allowed)


def stretches(x: np.ndarray, *, between: bool) -> np.ndarray:
    """Masks for the turned galaxy's three tangent points, or for its two gaps, on both sides."""
    ridges = model.ridge_tangents(TURN * u.deg, (JUDGED[0], FIELD / 2))
    limits = np.outer(ridges[:-1], (1.3, 1.8)) if between else np.outer(ridges, (0.82, 0.97))
    return np.array([(abs(x) > inner) & (abs(x) < outer) for inner, outer in limits])


def on_arms(profile: Profile, index: int = 0, *, between: bool = False) -> np.ndarray:
    """The mean degree in % in each of the `stretches`."""
    x, degree, _ = degrees(profile, index)
    return np.array([degree[mask].mean() for mask in stretches(x, between=between)])


def compare_orders(report: Report, result: sp.Result) -> None:
    """The paper gives one pair of ratios for short wavelengths, and says neither at which, nor on which arm."""
    report.heading("Light scattered once over that scattered more often: arms at 1.7, 5.4, 17 kpc; gaps", "the paper")
    once, more = (result[name].profile() for name in ("once", "more"))
    x = once.positions.to_value(u.kpc)
    for index, microns in enumerate(SHORT_WAVELENGTHS.value):
        ratios = [
            ", ".join(f"{once.I[index, mask].sum() / more.I[index, mask].sum():.2f}" for mask in masks)
            for masks in (stretches(x, between=False), stretches(x, between=True))
        ]
        report.note(f"{microns:g} um", "; ".join(ratios), "2.5; 3.3")


def compare_with_paper(report: Report, dust: str, mixture: sp.dust.Mixture, results: dict[str, sp.Result]) -> None:
    def listed(values: np.ndarray) -> str:
        return ", ".join(f"{value:.2f}" for value in values)

    def signature(profile: Profile, index: int = 0) -> str:
        arms, gaps = on_arms(profile, index), on_arms(profile, index, between=True)
        return f"{listed(arms)}; {listed(arms[1] / gaps)}"

    report.heading(f"{dust} dust, galaxy turned; degrees in %, on the arms at 1.7, 5.4 and 17 kpc", "the paper")
    report.note("central face-on optical depth in V", f"{model.central_optical_depth(mixture, 0.55 * u.um):.2f}", "1.3")
    blocks = [results["arms"][f"i{i}_{TURN}"].rebin(5) for i in MAP_INCLINATIONS]
    highest = [100 * np.max(each.debiased_polarization_degree.value[~each.flagged]) for each in blocks]
    report.note("highest in 1 kpc blocks at i = 0, 53, 90", listed(np.array(highest)), "up to 2")
    edge_on = {name: on_arms(results[name][f"i90_{TURN}"].profile()) for name in ("arms", "smooth", "aligned")}
    report.note("edge-on, on the arms", listed(edge_on["arms"]), "up to 0.6")
    report.note("factor with smooth stellar disks", listed(edge_on["smooth"] / edge_on["arms"]), "up to 1.2")
    report.note("factor with all arms in phase", listed(edge_on["aligned"] / edge_on["arms"]), "inner 1, outer 0.8")
    for name, label in ("arms", "the model"), ("smooth", "smooth stellar disks"):
        curve = degrees(results[name][f"i90_{TURN}"].profile())
        places = [find_peak(*curve, side * model.ridge_tangents(TURN * u.deg, JUDGED)[-1]).x for side in (-1, 1)]
        report.note(f"x of the middle peaks with {label}", f"{listed(np.array(places))} kpc")
    for i in INCLINATIONS:
        ours = signature(results["arms"][f"i{i}_{TURN}"].profile())
        report.note(f"i = {i}: on the arms; 5.4 kpc over its two gaps", ours, "a ratio of about 2")
    profile = results["wavelengths"][f"i90_{TURN}"].profile()
    for index, microns in enumerate(WAVELENGTHS.value):
        claim = "reversed: below 1" if microns < 0.5 else "prominent" if microns <= 2 else "hard to discern"
        report.note(f"{microns:g} um: the same", signature(profile, index), claim)
    compare_orders(report, results["orders"])


def mark_tangents(ax: Axes, azimuth: int) -> None:
    """The band reaches from the ridge's tangent to where the arm has half its density, on the inner side."""
    for ridge in model.ridge_tangents(azimuth * u.deg, (JUDGED[0], FIELD / 2)):
        for side in -1, 1:
            ax.axvspan(side * ridge * np.exp(-model.ARM_HALF_WIDTH), side * ridge, color="C3", alpha=0.2, lw=0)
    ax.set_ylim(bottom=0)


def draw_columns(results: dict[str, sp.Result]) -> Figure:
    columns = {
        "A: the model": (results["arms"], 0),
        f"B: turned by {TURN}°": (results["arms"], TURN),
        "C: turned, smooth stellar disks": (results["smooth"], TURN),
    }
    figure = Figure(figsize=(11.5, 10.2), layout="constrained")
    axes = figure.subplots(4, 3, sharex=True, sharey="row", height_ratios=[1, 1, EDGE_ON_HEIGHT / FIELD, 0.55])
    for index, (column, (title, (result, azimuth))) in enumerate(zip(axes.T, columns.items(), strict=True)):
        for ax, i in zip(column, MAP_INCLINATIONS, strict=False):
            result[f"i{i}_{azimuth}"].plot(ax, segments=25, scale=0.02, vmin=0.01, vmax=100, colorbar=index == 2)
            ax.set_title("" if i else title)
        result[f"i90_{azimuth}"].profile().plot(column[-1], color="black")
        column[-1].set(title="", ylabel="edge-on degree (%)")
        mark_tangents(column[-1], azimuth)
    axes[-1, 0].set_ylim(0, 1.1 * degrees(results["smooth"][f"i90_{TURN}"].profile())[1].max())
    for ax in axes.flat:
        ax.label_outer()
    return figure


def draw_run(title: str, curves: dict[str, Sequence[np.ndarray]], left: float) -> Figure:
    figure = Figure(figsize=(9, 4), layout="constrained")
    ax = figure.subplots()
    colours = colormaps["turbo"](np.linspace(0.05, 0.95, len(curves)))
    for colour, (label, (x, degree, _)) in zip(colours, curves.items(), strict=True):
        ax.plot(x, degree, color=colour, lw=1.2, label=label)
    mark_tangents(ax, TURN)
    ax.set(xlim=(left, FIELD / 2), xlabel="x (kpc)", ylabel="degree of the light summed over y (%)", title=title)
    figure.legend(loc="outside right center", frameon=False)
    return figure


def draw_all(report: Report, prefix: str, results: dict[str, sp.Result]) -> None:
    report.save(draw_columns(results), prefix)
    curves = {f"i = {i}°": degrees(results["arms"][f"i{i}_{TURN}"].profile()) for i in INCLINATIONS}
    report.save(draw_run("The turned galaxy at 1 µm", curves, -FIELD / 2), f"{prefix}_inclinations")
    profile = results["wavelengths"][f"i90_{TURN}"].profile()
    curves = {f"{microns:g} µm": degrees(profile, index) for index, microns in enumerate(WAVELENGTHS.value)}
    report.save(draw_run("The turned galaxy, edge-on", curves, 0), f"{prefix}_wavelengths")


def main() -> int:
    parser = command_line(__doc__)
    _trust.add_option(parser)
    report = Report(parser.parse_args())
    results = run_galaxies(report, sp.dust.zubko())
    judge_peaks(report, {azimuth: degrees(results["arms"][f"i90_{azimuth}"].profile()) for azimuth in (0, TURN)})
    compare_with_paper(report, "Zubko", sp.dust.zubko(), results)
    draw_all(report, "spiral", results)
    if (trust := report.options.trust_matrix) is not None:
        results = run_galaxies(report, trust)
        compare_with_paper(report, "TRUST", trust, results)
        draw_all(report, "spiral_trust", results)
    return report.finish()


if __name__ == "__main__":
    sys.exit(main())
