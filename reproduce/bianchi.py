"""The disk galaxies of Bianchi et al. 1996, as in section 5.1 of Peest et al. 2017.

A bulge, a disk and both (B/T = 0.5) in one dust disk, in B and I, with Zubko dust and with MRN dust. B/T = 0.5 with
Zubko dust in B must agree with SKIRT 9, and the pure disk's polarization must rise with inclination to a peak near
80 degrees. The other claims of the paper are set beside our figures.
"""

import sys

import _peer
import _trust
import astropy.units as u
import numpy as np
from _report import SIGMAS, Report, command_line
from matplotlib.figure import Figure

import skirtpol as sp

BANDS = {"B": 0.44 * u.um, "I": 0.9 * u.um}
INCLINATIONS = (20, 75, 90)
DISK_INCLINATIONS = (20, 40, 60, 70, 75, 80, 85, 90)
NEAR_80 = (75, 80, 85)
BULGE, DISK, BOTH = MODELS = ("bulge", "disk", "B/T = 0.5")
PIXEL, PIXELS, REFERENCE_PIXELS = 0.625 * u.kpc, 80, 64
PACKETS, QUICK_PACKETS = 2_000_000, 120_000
REFERENCE_SEEDS, REFERENCE_PACKETS, QUICK_REFERENCE_PACKETS = 6, 400_000, 60_000

LUMINOSITY = 1e10 * 3.839e26 * u.W / u.um  # of each component in B: 1e10 of SKIRT's solar luminosities
BULGE_COLOUR = 1.0  # its B − I in magnitudes, less that of the disk

Galaxies = dict[str, sp.Result]


def exponential_disk(scale_height: u.Quantity) -> sp.geometry.Geometry:
    return sp.geometry.ExponentialDisk(
        scale_length=4 * u.kpc, scale_height=scale_height, outer_radius=24 * u.kpc, max_height=6 * scale_height
    )


def stars(model: str) -> list[sp.GeometricSource]:
    def source(geometry: sp.geometry.Geometry, colour: float) -> sp.GeometricSource:
        spectrum = sp.TabulatedSpectrum(u.Quantity(list(BANDS.values())), [1, 10 ** (0.4 * colour)] * u.W / u.um)
        return sp.GeometricSource(geometry, spectrum, luminosity=LUMINOSITY, wavelength=BANDS["B"])

    jaffe = sp.geometry.SphereClip(sp.geometry.Dehnen(scale_radius=1.86 * u.kpc, gamma=2), radius=14.8 * u.kpc)
    bulge, disk = source(jaffe, BULGE_COLOUR), source(exponential_disk(0.35 * u.kpc), 0)
    return {BULGE: [bulge], DISK: [disk], BOTH: [bulge, disk]}[model]


def dust_disk(mixture: sp.dust.Mixture) -> sp.MediumSystem:
    dust = sp.Medium(exponential_disk(0.14 * u.kpc), mixture, optical_depth=10, wavelength=0.55 * u.um, axis="z")
    grid = sp.grids.CylindricalGrid(
        sp.grids.geometric_edges(0 * u.kpc, 24 * u.kpc, 100, ratio=10),
        sp.grids.symmetric_edges(-0.84 * u.kpc, 0.84 * u.kpc, 80, ratio=10),
    )
    return sp.MediumSystem([dust], grid=grid)


def galaxy(model: str, media: sp.MediumSystem, bands: str = "BI", pixels: int = PIXELS) -> sp.Simulation:
    instruments = [
        sp.PeelOffInstrument(f"i{i}", inclination=i * u.deg, distance=10 * u.Mpc, field=pixels * PIXEL, pixels=pixels)
        for i in (DISK_INCLINATIONS if model == DISK else INCLINATIONS)
    ]
    wavelengths = u.Quantity([BANDS[band] for band in bands])
    return sp.Simulation(wavelengths=wavelengths, sources=stars(model), media=media, instruments=instruments)


def run_galaxies(report: Report, mixture: sp.dust.Mixture) -> Galaxies:
    media = dust_disk(mixture)
    return {model: report.run(galaxy(model, media), QUICK_PACKETS if report.quick else PACKETS) for model in MODELS}


def highest_degree(image: sp.results.Image) -> tuple[float, float]:
    """In %, and its angle from the major axis. The pixel is chosen so that a noisy one is unlikely to win."""
    degree, error = image.polarization_degree.value[0], image.polarization_degree_error.value[0]
    row, column = np.unravel_index(np.where(image.flagged[0], 0, degree - 3 * error).argmax(), degree.shape)
    return 100 * degree[row, column], np.arctan2(abs(image.y[row]), abs(image.x[column])).to_value(u.deg)


def mean_degree(image: sp.results.Image) -> float:
    """In %, over the pixels that hold light."""
    return 100 * image.debiased_polarization_degree.value[~image.flagged].mean()


def integrated_degrees(disk: sp.Result) -> np.ndarray:
    """Of all the light, in %: (value or error, band, inclination)."""
    seds = [disk[f"i{i}"].sed for i in DISK_INCLINATIONS]
    return 100 * np.transpose([[sed.polarization_degree, sed.polarization_degree_error] for sed in seds], (1, 2, 0))


def compare_with_paper(report: Report, dust: str, galaxies: Galaxies) -> None:
    def listed(values: object, digits: int) -> str:
        return ", ".join(f"{value:.{digits}f}" for value in np.ravel(values))

    for index, (band, wavelength) in enumerate(BANDS.items()):
        report.heading(f"{dust} in {band}, degrees in % at i = 20, 75, 90", "the paper (Zubko in B)")
        highest = {
            model: np.transpose([highest_degree(result[f"i{i}"].at(wavelength)) for i in INCLINATIONS])
            for model, result in galaxies.items()
        }
        report.note("bulge: highest", listed(highest[BULGE][0], 1), "22 at any inclination")
        report.note("disk: highest", listed(highest[DISK][0], 2), "very little face-on")
        report.note("B/T = 0.5: highest", listed(highest[BOTH][0], 2), "up to 1.6 (Bianchi: 1 to 1.5)")
        angles = [highest[model][1, 1] for model in MODELS]
        report.note("their angles from the major axis at i = 75", f"{listed(angles, 0)} deg", "near the major axis")

        views = [galaxies[DISK][f"i{i}"].at(wavelength) for i in DISK_INCLINATIONS]
        report.note("disk: mean over pixels, at its highest", f"{max(map(mean_degree, views)):.2f}", "below 1")
        for label, degrees in (
            ("disk: peak of the highest degree", [highest_degree(view)[0] for view in views]),
            ("disk: peak of the degree of all light", integrated_degrees(galaxies[DISK])[0, index]),
        ):
            peak = DISK_INCLINATIONS[np.argmax(degrees)]
            report.note(
                label, f"{max(degrees):.2f} at i = {peak}; {degrees[-1]:.2f} at 90", "near 80, then a slight fall"
            )


def judge_peak(report: Report, degrees: np.ndarray, errors: np.ndarray) -> None:
    """A quick run may miss the order of neighbouring inclinations by its noise, but not the rise and fall as such."""
    report.heading("The pure disk with Zubko dust in B: degree of all its light")
    for inclination, degree, error in zip(DISK_INCLINATIONS, degrees, errors, strict=True):
        report.note(f"i = {inclination}", f"{degree:.3f} +- {error:.3f}%")
    peak = int(np.where(np.isin(DISK_INCLINATIONS, NEAR_80), degrees, -np.inf).argmax())
    noise = SIGMAS * np.hypot(errors, errors[peak])
    slack = noise if report.quick else np.zeros_like(noise)
    at_top = np.all(degrees <= degrees[peak] + slack)
    report.check("peak", f"at i = {DISK_INCLINATIONS[degrees.argmax()]}", "from 75 to 85", at_top)
    steps = np.diff(degrees[: peak + 1])
    report.check("smallest step up to the peak", f"{steps.min():+.3f}%", "a rise", np.all(steps > -slack[:peak]))
    for end in 0, -1:
        drop = degrees[peak] - degrees[end]
        label = f"peak less the degree at i = {DISK_INCLINATIONS[end]}"
        report.check(label, f"{drop:.3f}%", f"> {noise[end]:.3f}% ({SIGMAS} sigma)", drop > noise[end])


def judge_against_skirt(report: Report) -> None:
    simulation = galaxy(BOTH, dust_disk(sp.dust.zubko()), bands="B", pixels=REFERENCE_PIXELS)
    packets = QUICK_REFERENCE_PACKETS if report.quick else REFERENCE_PACKETS
    results = [report.run(simulation, packets) for _ in range(REFERENCE_SEEDS)]
    report.heading("B/T = 0.5 with Zubko dust in B, against SKIRT 9")
    for i in INCLINATIONS:
        runs = np.array([result[f"i{i}"].stokes[:, 0].to_value(u.MJy / u.sr) for result in results])
        _peer.judge(report, f"i = {i}", f"bianchi_i{i}", runs)


def draw_maps(dust: str, band: str, galaxies: Galaxies) -> Figure:
    figure = Figure(figsize=(10.5, 9.5), layout="compressed")
    axes = figure.subplots(3, 3, sharex=True, sharey=True)
    for row, (model, result) in zip(axes, galaxies.items(), strict=True):
        images = [result[f"i{i}"].at(BANDS[band]) for i in INCLINATIONS]
        scale, brightest = highest_degree(images[1])[0] / 100, images[0].I.value.max()
        for ax, image, i in zip(row, images, INCLINATIONS, strict=True):
            image.plot(ax, segments=20, scale=scale, vmin=1e-5 * brightest, vmax=brightest, colorbar=ax is row[-1])
            ax.set_title(f"{model}, i = {i}°")
            ax.label_outer()
    figure.suptitle(f"{dust} dust, {band} band")
    return figure


def draw_inclinations(results: dict[str, Galaxies]) -> Figure:
    figure = Figure(figsize=(7, 3.6), layout="constrained")
    ax = figure.subplots()
    for colour, (dust, galaxies) in enumerate(results.items()):
        for band, style, degrees, errors in zip(BANDS, ("o-", "s--"), *integrated_degrees(galaxies[DISK]), strict=True):
            ax.errorbar(
                DISK_INCLINATIONS, degrees, errors, fmt=style, ms=3, color=f"C{colour}", label=f"{dust}, {band}"
            )
    ax.set(xlabel="inclination (°)", ylabel="degree of all light (%)", title="The pure disk", ylim=(0, None))
    figure.legend(loc="outside right center", frameon=False)
    return figure


def main() -> int:
    parser = command_line(__doc__)
    _trust.add_option(parser)
    report = Report(parser.parse_args())
    dusts = {
        "Zubko": sp.dust.zubko(),
        "MRN": None if report.quick else sp.dust.mrn(),
        "TRUST": report.options.trust_matrix,
    }
    results = {dust: run_galaxies(report, mixture) for dust, mixture in dusts.items() if mixture is not None}
    for dust, galaxies in results.items():
        compare_with_paper(report, dust, galaxies)
    judge_peak(report, *integrated_degrees(results["Zubko"][DISK])[:, 0])
    judge_against_skirt(report)
    for dust, galaxies in results.items():
        for band in "B" if report.quick else BANDS:
            report.save(draw_maps(dust, band, galaxies), f"bianchi_{dust.lower()}_{band}")
    report.save(draw_inclinations(results), "bianchi_inclinations")
    return report.finish()


if __name__ == "__main__":
    sys.exit(main())
