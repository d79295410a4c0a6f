"""Means and errors from the sums of a run.

Batches are independent and unbiased, whatever is correlated or stratified inside them. With x a batch's sum, n its
packets, N = Σn and m = Σx / N, the variance of m is estimated by Σ(x - n m)² / (N² - Σn²).
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import fields

import numpy as np
from astropy import constants
from numpy.typing import NDArray

from skirtpol._checks import Floats
from skirtpol._core.scoring.moments import STOKES_COLUMNS
from skirtpol._estimates import COVARIANCE_PAIRS, InstrumentEstimate, Light, RunEstimate
from skirtpol.engine.diagnostics import diagnose
from skirtpol.engine.scene import Scene, plane_edges
from skirtpol.engine.tallies import SERIES_LENGTH, Tallies
from skirtpol.grids.base import GridView

PointLight = Sequence[tuple[list[int], Floats]]

JANSKY = 1e-26
LEAST_BATCHES = 128  # before the errors are trusted to end a run
LIGHT_FRACTION = 0.9
FAINTEST = 1e-150  # sampled light below this has no error, as its square underflows, and so counts as unsampled


def _covariance(
    products: Floats, means: tuple[Floats, Floats], weighted: tuple[Floats, Floats], counts: Floats
) -> Floats:
    batches, packets, squares = counts
    if batches < 2:
        return means[0] * means[1]  # one batch tells only the order of magnitude
    deviations = products - means[0] * weighted[1] - means[1] * weighted[0] + means[0] * means[1] * squares
    return deviations / (packets**2 - squares)


def _mean_and_variance(columns: Floats, lanes: int, counts: Floats) -> tuple[Floats, Floats]:
    """From moments with their columns first."""
    mean, weighted = columns[:lanes] / counts[1], columns[2 * lanes : 3 * lanes]
    variance = _covariance(columns[lanes : 2 * lanes], (mean, mean), (weighted, weighted), counts)
    return mean, np.maximum(variance, 0)  # rounding alone can make it negative


def _statistics(moments: Floats, counts: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """From moments with their columns first: the means, variances and covariances, and the batches that gave any."""
    is_stokes = len(moments) == STOKES_COLUMNS
    mean, variance = _mean_and_variance(moments, 4 if is_stokes else 1, counts)
    covariances = [
        _covariance(moments[12 + pair], (mean[a], mean[b]), (moments[8 + a], moments[8 + b]), counts)
        for pair, (a, b) in enumerate(COVARIANCE_PAIRS if is_stokes else ())
    ]
    return mean, variance, np.reshape(covariances, (-1, moments.shape[1])), moments[-1] * (abs(mean[0]) > FAINTEST)


def _light(scene: Scene, tallies: Tallies, points: PointLight, index: int) -> Light:
    """One instrument's light with shape (wavelength, slot); the last slot is the SED."""
    edges, counts = plane_edges(scene.frames), tallies.arrays["counts"]
    wavelengths, first, end = len(scene.wavelengths), edges[index], edges[index + 1]
    shape, lanes, shining = (wavelengths, end - first), 4 if scene.aligned else 1, scene.luminosities > 0
    kinds = {
        kind: [*(np.empty((rows, *shape)) for rows in (own, own, 4 * (own > 1))), np.empty(shape, dtype=np.int64)]
        for kind, own in (("scattered", 4), ("direct", lanes))
    }
    for wavelength, (kind, arrays) in itertools.product(range(wavelengths), kinds.items()):
        moments = tallies.arrays[kind][wavelength * edges[-1] + first : wavelength * edges[-1] + end]
        for array, values in zip(arrays, _statistics(moments.T * shining[wavelength], counts), strict=True):
            array[..., wavelength, :] = values
    direct, variance, covariance, count = kinds["direct"]
    for slots, fractions in points:
        seen = shining * fractions[..., index]
        for slot in {slots[index] - first, shape[1] - 1}:
            direct[..., slot] += seen
            count[seen[0] > 0, slot] = tallies.batches
    return Light(*kinds["scattered"], direct[0], variance[0], count, direct[1:], variance[1:], covariance)  # type: ignore[call-arg]


def _part(light: Light, slots: slice | int, shape: tuple[int, ...]) -> Light:
    parts = (getattr(light, field.name)[..., slots] for field in fields(Light))
    return Light(*(part.reshape(*part.shape[:-1], *shape) if shape else part.copy() for part in parts))


def _noise(scene: Scene, tallies: Tallies, index: int, light: Light) -> NDArray[np.float32]:
    edges, packets = plane_edges(scene.frames), tallies.arrays["group_packets"]
    groups, total = tallies.arrays["groups"], packets.sum()
    noise = np.empty((len(groups), *light.scattered[..., :-1].shape), dtype=np.float32)
    spread = total**2 - np.sum(packets**2)
    for wavelength in range(len(scene.wavelengths)):
        first = wavelength * edges[-1]
        sums = groups[:, first + edges[index] : first + edges[index + 1] - 1].copy()
        if spread > 0:
            sums -= (packets / total)[:, None, None] * sums.sum(axis=0)
        variance = light.scattered_variance[:, wavelength, :-1].copy()
        variance[0] += light.direct_variance[wavelength, :-1]
        variance[1 : 1 + len(light.direct_quv)] += light.direct_quv_variance[:, wavelength, :-1]
        unit = np.where(variance > 0, np.sqrt(variance * (spread or total**2)), np.inf)
        np.divide(sums.transpose(0, 2, 1), unit, out=noise[:, :, wavelength], casting="same_kind")
    return noise.reshape(*noise.shape[:3], *scene.frames[index].shape)


def _radiation_field(scene: Scene, tallies: Tallies) -> tuple[Floats | None, Floats | None]:
    """Absorbed luminosity and mean intensity of each cell, from weight × distance (Lucy 1999)."""
    if not tallies.arrays["field"].size:
        return None, None
    distances = tallies.arrays["field"].reshape(len(scene.wavelengths), -1)[:, : scene.medium.cells]
    energy = distances * (scene.luminosities * len(scene.wavelengths) / tallies.packets)[:, None]
    absorbed = np.einsum("wm,cm->wc", scene.extinction - scene.scattering, scene.density)
    absorbed *= energy
    energy /= 4 * np.pi * GridView(scene.grid).volumes()
    return absorbed, energy


def estimate_run(scene: Scene, tallies: Tallies, points: PointLight, expected: Floats, shares: Floats) -> RunEstimate:
    """`expected` (wavelength, instrument) is a rough scattered flux over the unattenuated one, or NaN."""
    per_frequency = scene.luminosities * scene.wavelengths**2 / constants.c.si.value
    budget, budget_variance = _mean_and_variance(tallies.budget.T, 4, tallies.arrays["counts"])
    # Where nothing more is known: light that meets dust which scatters must send some to every observer.
    meets_dust = (budget[2] < (1 - 1e-6) * budget[0]) & scene.scattering.any(axis=1)
    expected = np.where(np.isnan(expected), FAINTEST * meets_dust[:, None], expected)
    series = tallies.arrays["series"].reshape(SERIES_LENGTH, *expected.shape)
    instruments = []
    for index, frame in enumerate(scene.frames):
        light = _light(scene, tallies, points, index)
        instruments.append(
            InstrumentEstimate(
                unattenuated=per_frequency / (4 * np.pi * frame.distance**2 * JANSKY),
                sed=_part(light, -1, ()),
                image=_part(light, slice(-1), frame.shape) if frame.pixels else None,
                noise=_noise(scene, tallies, index, light) if frame.pixels else None,
                diagnostics=diagnose(series[..., index], tallies.arrays["series_packets"], expected[:, index], shares),
            )
        )
    absorbed, mean_intensity = _radiation_field(scene, tallies)
    return RunEstimate(
        packets=tallies.packets,
        batches=tallies.batches,
        lost_packets=tallies.lost_packets,
        instruments=tuple(instruments),
        budget=budget[:3] * scene.luminosities,
        budget_variance=budget_variance[:3] * scene.luminosities**2,
        absorbed=absorbed,
        mean_intensity=mean_intensity,
    )


def frame_light(scene: Scene, tallies: Tallies, points: PointLight, index: int) -> Light:
    pixels = scene.frames[index].pixels
    return _part(_light(scene, tallies, points, index), slice(-1) if pixels else slice(None), (pixels or 1,))


def typical_error(parts: Sequence[tuple[Light, Floats]], batches: int) -> float:
    """The largest, over wavelengths, of the median error of the degree in the pixels that hold the light.

    Each part of the light comes with its unit at each wavelength.
    """
    if batches < LEAST_BATCHES:
        return np.inf
    total = np.sum([unit for _, unit in parts], axis=0)
    scaled = [light.scaled(unit / np.where(total > 0, total, 1)) for light, unit in parts]
    light = Light(*(np.sum([getattr(each, field.name) for each in scaled], axis=0) for field in fields(Light)))
    return max(_typical_error(light, wavelength) for wavelength in range(len(total)))


def _typical_error(light: Light, wavelength: int) -> float:
    """Point sources are left out of the light, or one exact pixel could hold it all and end the run at once."""
    exact = light.direct_variance[wavelength] == 0
    sampled = light.scattered[0, wavelength] + np.where(exact, 0, light.direct[wavelength])
    if sampled.sum() <= 0:
        return 0.0
    order = np.argsort(-sampled, kind="stable")
    held = order[: np.argmax(np.cumsum(sampled[order]) >= LIGHT_FRACTION * sampled.sum()) + 1]
    intensity = light.scattered[0, wavelength, held] + light.direct[wavelength, held]
    q, u = light.scattered[1:3, wavelength, held] / intensity
    var_i, var_q, var_u, _ = light.scattered_variance[:, wavelength, held]
    iq, iu, qu, _ = light.scattered_covariance[:, wavelength, held]
    if len(light.direct_quv):
        q, u = [q, u] + light.direct_quv[:2, wavelength, held] / intensity
        var_q, var_u = [var_q, var_u] + light.direct_quv_variance[:2, wavelength, held]
        iq, iu, qu = [iq, iu, qu] + light.direct_covariance[:3, wavelength, held]
    angle, degree = np.arctan2(u, q), np.hypot(q, u)
    c, s = np.cos(angle), np.sin(angle)
    variance = c * c * var_q + s * s * var_u + 2 * c * s * qu - 2 * degree * (c * iq + s * iu)
    variance += degree**2 * (var_i + light.direct_variance[wavelength, held])
    errors = np.sqrt(np.maximum(variance, 0)) / intensity
    # A pixel that few batches have reached does not know its own error.
    counts = light.scattered_count[wavelength, held]
    return float(np.median(np.where((counts > 0) & (counts < 10), 1.0, errors)))
