"""Images against those of SKIRT 9 (commit 1facef2), pixel by pixel.

Each reference file holds the mean of eight SKIRT runs on a model, and its standard error. For its Trust and Pinte
mixes SKIRT was given tables computed from the same grains as ours.
"""

import dataclasses
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from scipy.ndimage import median_filter

import skirtpol as sp
from skirtpol.dust.optics import S34

HERE = Path(__file__).parent
BENCHMARKS = HERE.parents[1] / "benchmarks" / "models"
PAPER_REFERENCES = HERE.parents[1] / "benchmarks" / "reference"

pytestmark = pytest.mark.filterwarnings("ignore::skirtpol.SkirtpolWarning")


def disagreements(model: str, result: sp.Result, folder: Path = HERE / "reference") -> list[str]:
    """What sets a result apart from the reference, as "instrument Stokes: what"."""
    faults = []
    for name, seen in result.items():
        with fits.open(folder / f"{model}_{name}.fits") as hdus:
            theirs, their_error = hdus[0].data.astype(float), hdus["ERROR"].data.astype(float)
        known = well_sampled(theirs[0], their_error[0])
        assert known.sum() > 50
        cubes = (seen.stokes.value, seen.stokes_error.value, theirs, their_error)
        faults += [f"{name} {fault}" for fault in compare(*(cube[:, known] / theirs[0][known] for cube in cubes))]
    return faults


def well_sampled(intensity, error):
    """Where SKIRT knows I to about 10%. Neighbours decide, or pixels that are low by chance would be favoured."""
    relative = np.divide(error, intensity, out=np.ones_like(error), where=intensity > 0)
    bright = intensity > 3e-3 * np.percentile(intensity, 90, axis=(1, 2), keepdims=True)
    return (median_filter(relative, size=(1, 5, 5)) < 0.1) & (relative < 0.4) & bright


def compare(ours, our_error, theirs, their_error):
    """All arrays are (Stokes, pixels), in units of the reference's I."""
    assert np.median(our_error[0]) < 0.05, "too noisy to judge"
    noise = np.hypot(our_error, their_error)
    # The two codes put a density on the grid a little differently, so noise is not the only allowance.
    linear = np.hypot(theirs[1], theirs[2])
    sigma = np.hypot(noise, 0.02 * np.array([theirs[0], linear, linear, np.abs(theirs[3])]) + 2e-5)
    for index, letter in enumerate("IQUV"):
        if (outliers := np.mean(np.abs(ours - theirs)[index] > 4 * sigma[index])) > 0.05:
            yield f"{letter}: {outliers:.0%} of pixels beyond 4 sigma"
        # An error of sign or scale hides in single pixels, but not in the slope over the map.
        signal = np.sum(theirs[index] ** 2 - their_error[index] ** 2)
        if signal > np.sum(their_error[index] ** 2):
            slope = ours[index] @ theirs[index] / signal
            spread = np.linalg.norm(theirs[index] * noise[index]) / signal
            skew = 3 * np.mean(their_error[0] ** 2)  # from dividing by a noisy intensity
            if abs(slope - 1) > (0.03 if index else 0.01) + skew + 4 * spread:
                yield f"{letter}: slope {slope:.2f}"


def run(simulation: sp.Simulation, packets: float) -> sp.Result:
    return simulation.run(packets, seed=1, progress=False)


@pytest.fixture(scope="module")
def tilted_torus():
    return sp.load_ski(BENCHMARKS / "tilted_torus.ski")


def test_tilted_torus_agrees(tilted_torus):
    assert disagreements("tilted_torus", run(tilted_torus, 3e5)) == []


@pytest.mark.parametrize("name", ["bianchi", "merger"])
def test_a_galaxy_agrees(name):
    result = run(sp.load_ski(BENCHMARKS / f"{name}.ski"), 2e5)
    assert disagreements(name, result, PAPER_REFERENCES) == []


@pytest.mark.parametrize("path", sorted((HERE / "models").glob("*.ski")), ids=lambda path: path.stem)
def test_the_other_elements_agree(path):
    assert disagreements(path.stem, run(sp.load_ski(path), 1e5)) == []


@dataclasses.dataclass(frozen=True, eq=False)
class FlippedS34(sp.dust.Mixture):
    mixture: sp.dust.Mixture

    def _compute(self, wavelength):
        optics = self.mixture._compute(wavelength)
        return dataclasses.replace(optics, matrix=optics.matrix * np.where(np.arange(6) == S34, -1, 1))


def test_a_flipped_s34_is_caught_in_v_alone(tilted_torus):
    (medium,) = tilted_torus.media.media
    flipped = dataclasses.replace(medium, mixture=FlippedS34(medium.mixture))
    simulation = dataclasses.replace(tilted_torus, media=sp.MediumSystem([flipped], tilted_torus.media.grid))
    faults = disagreements("tilted_torus", run(simulation, 3e5))
    assert {fault.partition(":")[0] for fault in faults} == {"a V", "pole V"}
    slopes = [float(fault.split()[-1]) for fault in faults if "slope" in fault]
    assert slopes == pytest.approx([-1, -1], abs=0.25)
