"""The light of stochastically heated grains in known fields, beside SKIRT's and beside published spectra.

    python benchmarks/stochastic.py [--skirt PATH] [--draine-li FOLDER] [--approximations]

SKIRTPOL_RESOURCES must name the tables that SKIRT has. Each field is a whole run: a star in a thin ball of one cell.
The FOLDER holds the files U<U>_<U>_MW3.1_60.txt of Draine & Li (2007).
"""

import argparse
import warnings
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy import constants
from noise import timed

import skirtpol as sp
from skirtpol._estimates import FieldColours
from skirtpol.bands import Channels
from skirtpol.dust import stored_models
from skirtpol.dust.efficiencies import TabulatedBlend
from skirtpol.dust.mixture import MixtureView
from skirtpol.dust.stored_models import Law
from skirtpol.engine.nodes import Nodes
from skirtpol.thermal.colours import KNOTS, Classifier, knot_places
from skirtpol.thermal.grains import black_body
from skirtpol.thermal.palette import between
from skirtpol.thermal.small_grains import EXCESSES, SmallGrains
from skirtpol.thermal.stochastic import CLASSES, palette_of

STRENGTHS = {0.1: "0.10", 1: "1.00", 10: "10.0", 1e3: "1e3", 1e4: "1e4", 1e5: "1e5"}  # with their names in the files
MICRONS, BINS = np.geomspace(3, 1000, 60), 15
MIXES = {
    "THEMIS": (sp.dust.themis, f'ThemisDustMix numSilicateSizes="{BINS}" numHydrocarbonSizes="{BINS}"'),
    "Draine & Li": (
        sp.dust.draine_li,
        f'DraineLiDustMix numSilicateSizes="{BINS}" numGraphiteSizes="{BINS}" numPAHSizes="{BINS}"',
    ),
}
PROBE = """<?xml version="1.0" encoding="UTF-8"?>
<skirt-simulation-hierarchy type="MonteCarloSimulation" format="9">
<MonteCarloSimulation userLevel="Expert" simulationMode="DustEmission" numPackets="0">
<units type="Units"><ExtragalacticUnits/></units>
<sourceSystem type="SourceSystem"><SourceSystem minWavelength="0.09 micron" maxWavelength="1000 micron">
<sources type="Source"><PointSource><sed type="SED"><BlackBodySED/></sed><normalization type="LuminosityNormalization">
<IntegratedLuminosityNormalization wavelengthRange="All" integratedLuminosity="1 Lsun"/></normalization>
</PointSource></sources></SourceSystem></sourceSystem>
<mediumSystem type="MediumSystem"><MediumSystem>
<radiationFieldOptions type="RadiationFieldOptions"><RadiationFieldOptions storeRadiationField="true">
<radiationFieldWLG type="DisjointWavelengthGrid">
<LogWavelengthGrid minWavelength="0.0905 micron" maxWavelength="1000 micron" numWavelengths="600"/>
</radiationFieldWLG></RadiationFieldOptions></radiationFieldOptions>
<dustEmissionOptions type="DustEmissionOptions"><DustEmissionOptions dustEmissionType="Stochastic">
<dustEmissionWLG type="DisjointWavelengthGrid">
<LogWavelengthGrid minWavelength="3 micron" maxWavelength="1000 micron" numWavelengths="60"/>
</dustEmissionWLG></DustEmissionOptions></dustEmissionOptions>
<media type="Medium"><GeometricMedium><geometry type="Geometry"><PlummerGeometry scaleLength="1 pc"/></geometry>
<materialMix type="MaterialMix"><{mix}/></materialMix>
<normalization type="MaterialNormalization"><MassMaterialNormalization mass="1 Msun"/></normalization>
</GeometricMedium></media>
<grid type="SpatialGrid"><Sphere1DSpatialGrid maxRadius="1 pc"/></grid>
</MediumSystem></mediumSystem>
<instrumentSystem type="InstrumentSystem"><InstrumentSystem/></instrumentSystem>
<probeSystem type="ProbeSystem"><ProbeSystem><probes type="Probe"><DustEmissivityProbe probeName="j"/></probes>
</ProbeSystem></probeSystem>
</MonteCarloSimulation>
</skirt-simulation-hierarchy>
"""


def local_field(microns: np.ndarray, middle: float) -> np.ndarray:
    """J_λ of Mathis et al. (1983) in SI units. Authors differ in the dilution of its `middle` black body."""
    laws = [0, 3069 * microns**3.4172, 1.627, 0.0566 * microns**-1.6678]
    stars = sum(
        w * black_body(microns * 1e-6, kelvins) for w, kelvins in [(1e-14, 7500), (middle, 4000), (4e-13, 3000)]
    )
    return np.select([microns < limit for limit in (0.0912, 0.11, 0.134, 0.25)], laws, stars)


def emissivity(mixture: sp.dust.Mixture, bins: int, strength: float, middle: float) -> tuple[np.ndarray, float]:
    """λ j_λ in W/sr for each hydrogen atom, and all that is emitted over what is absorbed."""
    microns, radius, mass = np.geomspace(0.0912, 1000, 3000), 1 * u.pc, 1e-6 * u.Msun
    field, view = strength * local_field(microns, middle), MixtureView(mixture)
    luminosity = 16 / 3 * np.pi**2 * radius**2 * np.trapezoid(field, microns * 1e-6) * u.W / u.m**2
    shell = sp.geometry.Shell(inner_radius=0 * radius, outer_radius=radius)
    grid = sp.grids.SphericalGrid([0, 1] * radius, [0, 180] * u.deg)
    edges, seen = np.geomspace(0.1, 1e4, 7), {"inclination": 0 * u.deg, "distance": 1 * u.kpc}
    whole = sp.Band.logarithmic_bins(0.1 * u.um, 1e4 * u.um, 6)
    result = sp.Simulation(
        sources=sp.PointSource(
            sp.TabulatedSpectrum(microns * u.um, field * u.W / u.m, outside="zero"), luminosity=luminosity
        ),
        media=sp.MediumSystem([sp.Medium(shell, mixture, mass=mass)], grid),
        instruments=[
            sp.PeelOffInstrument("points", wavelengths=MICRONS * u.um, **seen),
            sp.PeelOffInstrument("bins", wavelengths=whole, **seen),
        ],
        dust_emission=sp.StochasticEmission(size_bins=bins, self_absorption=False),
    ).run(1000, threads=1, progress=False)
    points, means = (result[name].sed.thermal.I * constants.c * u.kpc**2 / mass for name in ("points", "bins"))
    emitted = np.sum(means * -np.diff(1 / edges) / u.um).to_value(u.W / u.kg)
    absorbed = np.trapezoid(field * view.opacities(microns * 1e-6)[0], microns * 1e-6)
    return (points / (MICRONS * u.um)).to_value(u.W / u.kg) * view.particle_mass, emitted / absorbed


def compare(label: str, ours: tuple[np.ndarray, float], theirs: np.ndarray) -> None:
    off, bright = ours[0] / theirs - 1, theirs > 1e-3 * theirs.max()
    worst = np.argmax(np.abs(off) * bright)
    print(
        f"  {label:<10} median {np.median(np.abs(off)):.1%}, worst {off[worst]:+.1%} at {MICRONS[worst]:.3g} um; "
        f"sum / theirs {ours[0].sum() / theirs.sum():.3f}; emitted / absorbed {ours[1]:.4f}",
        flush=True,
    )


def beside_skirt(executable: Path, keep: Path) -> None:
    for name, (mixture, element) in MIXES.items():
        print(f"{name}, beside SKIRT")
        (folder := keep / element.split()[0]).mkdir(parents=True, exist_ok=True)
        if not any(folder.glob("*Mathis_U_*")):
            (folder / "m.ski").write_text(PROBE.format(mix=element))
            timed([executable.resolve(), "-t", 1, "m.ski"], str(folder))
        found = {float(p.stem.rpartition("_")[2]): np.loadtxt(p)[:, 1] for p in folder.glob("*Mathis_U_*")}
        for strength in STRENGTHS:
            compare(f"U = {strength:g}", emissivity(mixture(), BINS, strength, 1e-13), found[strength])


def published_grains() -> sp.dust.Mixture:
    """Those of the paper: Draine's materials, and carbon that turns from PAHs, half ionized, to graphite above 5 nm."""
    radii, microns = np.geomspace(3.5e-4, 1, 36), np.geomspace(0.09, 1e4, 4001)

    def opacities(mixture: sp.dust.Mixture, at: np.ndarray) -> np.ndarray:
        return np.exp(np.interp(np.log(microns), np.log(at), np.log(MixtureView(mixture).opacities(at * 1e-6)[0])))

    def spheres(material: str) -> np.ndarray:
        return np.array(
            [opacities(sp.dust.Spheres(sp.dust.material(material), a), microns[::32]) for a in radii * u.um]
        )

    def pahs(charge: int, size: u.Quantity) -> np.ndarray:
        name, one = f"DustEM_PAH{charge}_DL07_OpticalProps", sp.dust.PowerLaw(size, size)
        return opacities(sp.dust.TabulatedGrains.read(name, one, density=2.24 * u.g / u.cm**3), microns)

    def grains(table: np.ndarray, law: Law, density: float, kind: str, share: float) -> dict[Any, float]:
        sizes, efficiencies = stored_models.tabulated(law, 3.5e-4, 1), table * 4 / 3 * radii[:, None] * 1e-6 * density
        axes = {"radii": radii * u.um, "wavelengths": microns * u.um, "scattering": 0 * table, "g": 0 * table}
        made = sp.dust.TabulatedGrains(
            absorption=efficiencies, sizes=sizes, density=density * u.kg / u.m**3, heat_capacity=kind, **axes
        )
        return {made: 0.92 * share * density * stored_models.volume_of(sizes)}

    def very_small(a: np.ndarray) -> np.ndarray:
        laws = stored_models.log_normal(4e-4, 0.4), stored_models.log_normal(2e-3, 0.55)
        volumes = [stored_models.volume_of(stored_models.tabulated(law, 3.5e-4, 1)) for law in laws]
        atoms = zip((4.5e-5, 1.5e-5), laws, volumes, strict=True)
        return sum(count * 1.9944e-26 / (2240 * volume) * law(a) for count, law, volume in atoms)

    silicate, large = (stored_models._large_grains(*each) for each in stored_models.ENVIRONMENTS["milky_way"][:2])
    parts, aromatic = (
        grains(spheres("silicate"), silicate, 3500, "silicate", 1),
        np.minimum(0.005 / radii, 1)[:, None] ** 3,
    )
    graphite = (spheres("graphite_parallel") + 2 * spheres("graphite_perpendicular")) / 3
    for charge in 0, 1:
        table = aromatic * [pahs(charge, a) for a in np.minimum(radii, 0.005) * u.um] + (1 - aromatic) * graphite
        parts |= grains(table, lambda a: very_small(a) + large(a), 2240, "PAH", 0.5)
    return TabulatedBlend.of(parts)


def beside_draine_and_li(folder: Path) -> None:
    for label, mixture in ("the paper's grains", published_grains()), ("dust.draine_li()", sp.dust.draine_li()):
        print(f"{label}, beside the tables of Draine & Li")
        for strength, name in STRENGTHS.items():
            rows = np.loadtxt(folder / f"U{name}_{name}_MW3.1_60.txt", skiprows=61)[::-1]
            theirs = np.interp(MICRONS, rows[:, 0], rows[:, 1]) * 1e-7 / (4 * np.pi)
            compare(f"U = {strength:g}", emissivity(mixture, 60, strength, 1.65e-13), theirs)


def approximations() -> None:
    """Cells in 2000 different fields, each solved by itself and through its class."""
    generator, metres = np.random.default_rng(0), np.geomspace(1e-2, 0.0935e-6, 232)
    stars = np.array([black_body(metres, kelvins) / kelvins**4 for kelvins in (3500.0, 7000.0, 25_000.0)])
    at = np.array([3.3, 5, 7.7, 12, 24, 40, 70, 160, 500]) * 1e-6
    print("Errors in percent at", at * 1e6, "um")
    for name, (mixture, _) in MIXES.items():
        grains, opacities = SmallGrains(mixture(), 60, metres, 0), MixtureView(mixture()).opacities(metres)
        dimming = sum(opacities) / np.interp(0.55e-6, metres[::-1], sum(opacities)[::-1])
        depths = generator.exponential(0.5, (2000, 3, 1))
        shares = np.sum(generator.lognormal(size=(2000, 3, 1)) * stars * np.exp(-depths * dimming), 1) * grains.uptake
        shares, rungs = shares / shares.sum(axis=1, keepdims=True), generator.uniform(310, 360, 2000)
        exact = grains.shining(at)(grains.fields(shares, rungs))
        hats = np.maximum(1 - np.abs(knot_places(metres)[:, None] - np.arange(len(KNOTS))), 0)
        classes, spectra = Classifier(grains, stars.sum(axis=0)).classify(shares @ hats, rungs, CLASSES)
        kelvins = np.exp(np.interp(rungs, np.arange(len(EXCESSES)), np.log(EXCESSES))).astype("f4")[:, None]
        colours = FieldColours(classes[:, None], spectra[None], metres, 0, 60)
        palette = palette_of(Nodes.of(Channels.of(at * u.m)), kelvins, colours, [mixture()], 1)
        found = between(palette.table, palette.rows[:, 0])
        field = local_field(metres * 1e6, 1e-13)[None]
        lights = {bins: SmallGrains(mixture(), bins, metres, 0).shining(at)(field)[0] for bins in (5, 15, 60, 120)}
        errors = {"all cells": found.sum(axis=0) / exact.sum(axis=0) - 1, "one cell, rms": np.std(found / exact, 0)}
        for label, values in (errors | {f"{n} bins": lights[n] / lights[120] - 1 for n in (5, 15, 60)}).items():
            print(f"  {name:<12}{label:<14}", *(f"{100 * each:6.1f}" for each in values))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--skirt", type=Path, help="SKIRT 9's executable")
    parser.add_argument("--keep", type=Path, default=Path("out/stochastic"), help="the folder for SKIRT's output")
    parser.add_argument("--draine-li", type=Path, help="the folder with their spectra")
    parser.add_argument("--approximations", action="store_true", help="of the classes of colour and the bins of size")
    options = parser.parse_args()
    warnings.simplefilter("ignore", sp.SkirtpolWarning)  # of the one cell
    if options.skirt:
        beside_skirt(options.skirt, options.keep)
    if options.draine_li:
        beside_draine_and_li(options.draine_li)
    if options.approximations:
        approximations()


if __name__ == "__main__":
    main()
