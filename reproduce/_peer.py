"""Holding an image against SKIRT 9's, pixel by pixel and by the slope over the map."""

from pathlib import Path

import numpy as np
from _report import Report
from astropy.io import fits
from scipy.ndimage import median_filter

REFERENCE = Path(__file__).resolve().parents[1] / "benchmarks" / "reference"
SIGMAS = 4
GRIDDING = 0.02  # two codes put one density on a grid a little differently
MOST_OUTLIERS, MOST_NOISE = 0.05, 0.05
SLOPE_TOLERANCES = (0.01, 0.03, 0.03, 0.03)


def reference(name: str) -> tuple[np.ndarray, np.ndarray]:
    """Mean and standard error (Stokes parameter, y, x) in MJy/sr."""
    with fits.open(REFERENCE / f"{name}.fits") as hdus:
        return hdus[0].data[:, 0].astype(float), hdus["ERROR"].data[:, 0].astype(float)


def well_sampled(intensity: np.ndarray, error: np.ndarray) -> np.ndarray:
    """Where SKIRT knows I to about 10%. Neighbours decide, or pixels whose error is low by chance would be favoured."""
    relative = np.divide(error, intensity, out=np.ones_like(error), where=intensity > 0)
    bright = intensity > 3e-3 * np.percentile(intensity, 90)
    return (median_filter(relative, size=5) < 0.1) & (relative < 0.4) & bright


def judge(report: Report, label: str, name: str, runs: np.ndarray) -> None:
    """`runs` holds our images from several seeds, whose scatter gives the errors."""
    mean, error = reference(name)
    known = well_sampled(mean[0], error[0])
    theirs, their_error, runs = (each[..., known] / mean[0, known] for each in (mean, error, runs))
    ours, our_error = runs.mean(axis=0), runs.std(axis=0, ddof=1) / np.sqrt(len(runs))
    noise = np.median(our_error[0])
    report.check(f"{label}: median error of our I", f"{noise:.2%}", f"<= {MOST_NOISE:.0%}", noise <= MOST_NOISE)

    variance, linear = their_error**2 + our_error**2, np.hypot(theirs[1], theirs[2])
    allowance = GRIDDING * np.array([theirs[0], linear, linear, np.abs(theirs[3])]) + 2e-5
    outliers = np.mean(~(np.abs(ours - theirs) <= SIGMAS * np.sqrt(variance + allowance**2)), axis=1)
    shown = " ".join(f"{letter} {share:.1%}" for letter, share in zip("IQUV", outliers, strict=True))
    passed = outliers.max() <= MOST_OUTLIERS
    report.check(f"{label}: pixels beyond {SIGMAS} sigma", shown, f"<= {MOST_OUTLIERS:.0%}", passed)

    # A wrong sign or scale hides in single pixels, but not in the slope.
    skew = 3 * np.mean(their_error[0] ** 2)  # from dividing by a noisy intensity
    for index, letter in enumerate("IQUV"):
        reference_noise = np.sum(their_error[index] ** 2)
        signal = np.sum(theirs[index] ** 2) - reference_noise
        if signal > reference_noise:
            slopes = runs[:, index] @ theirs[index] / signal
            slope, spread = slopes.mean(), np.sqrt(np.sum(theirs[index] ** 2 * variance[index])) / signal
            if report.quick:  # our pixels share packets, which matters once our noise is above the reference's
                spread = np.hypot(spread, slopes.std(ddof=1) / np.sqrt(len(runs)))
            allowed = SLOPE_TOLERANCES[index] + skew + SIGMAS * spread
            passed = abs(slope - 1) <= allowed
            report.check(f"{label}: slope of {letter}", f"{slope:.3f} +- {spread:.3f}", f"1 +- {allowed:.3f}", passed)
