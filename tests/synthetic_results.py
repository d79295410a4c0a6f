"""Results made from known light and known noise, without the engine."""

import astropy.units as u
import numpy as np

from skirtpol._estimates import (
    COVARIANCE_PAIRS,
    Diagnostics,
    InstrumentEstimate,
    Light,
    RunEstimate,
    TemperatureEstimate,
    ratio,
)
from skirtpol.instruments import PeelOffInstrument
from skirtpol.results.result import new_result


def camera(name="view", *, pixels=(12, 10), **options):
    """Pixels of 1 AU, and so of 0.01 arcsec."""
    field = None if pixels is None else np.broadcast_to(pixels, 2) * u.AU
    defaults = {"inclination": 60 * u.deg, "distance": 100 * u.pc, "field": field}
    return PeelOffInstrument(name, pixels=pixels, **defaults | options)


def light_of(scattered, direct):
    """The statistics of batches (batches, 4, ...) of scattered light and (batches, ...) of direct light."""
    count = len(scattered)
    offsets = scattered - scattered.mean(0)
    covariance = [(offsets[:, a] * offsets[:, b]).sum(0) / (count * (count - 1)) for a, b in COVARIANCE_PAIRS]
    return Light(
        scattered=scattered.mean(0),
        scattered_variance=scattered.var(0, ddof=1) / count,
        scattered_covariance=np.array(covariance),
        scattered_count=(scattered[:, 0] != 0).sum(0),
        direct=direct.mean(0),
        direct_variance=direct.var(0, ddof=1) / count,
        direct_count=(direct != 0).sum(0),
    )


def seen_in(scattered, direct=None, *, draws=8, heavy=False, image=True):
    """An instrument's estimate from batches of images in Jy. Groups of batches give the draws of the noise."""
    direct = np.zeros_like(scattered[:, 0]) if direct is None else direct
    total = scattered.copy()
    total[:, 0] += direct
    groups = total.reshape(draws, -1, *total.shape[1:]).mean(1)
    light = light_of(scattered, direct)
    variance = light.scattered_variance.copy()
    variance[0] += light.direct_variance
    noise = ratio(groups - groups.mean(0), np.sqrt(variance * draws * (draws - 1))).astype(np.float32)
    sed = light_of(scattered.sum((-2, -1)), direct.sum((-2, -1)))
    ones = np.ones(scattered.shape[2])
    diagnostics = Diagnostics(expected=0 * ones, drift=0 * ones, vov=(0.9 if heavy else 0.05) * ones)
    return InstrumentEstimate(ones, sed, *((light, noise) if image else (None, None)), diagnostics)


def result_of(
    instruments, estimates, *, packets=1000, seed=1, field=None, missing=0, thermal=None, temperatures=None, **options
):
    """`missing` is the part of the emitted light at the last wavelength that is neither absorbed nor escapes."""
    count = len(estimates[0].unattenuated)
    budget = np.outer([10.0, 3.0, 7.0], np.arange(1, count + 1)) * 1e30
    budget[2, -1] -= missing * budget[0, -1]
    absorbed, mean_intensity = field or (None, None)
    estimate = RunEstimate(
        packets, 16, 2, tuple(estimates), budget, (budget / 100) ** 2, absorbed, mean_intensity, thermal, temperatures
    )
    defaults = {
        "wavelengths": np.maximum(0.55, np.arange(count)) * 1e-6,
        "fingerprint": "f" * 64,
        "ended": "packets",
        "plain": False,
        "grid_mass": [0.99e25],
        "model_mass": [1e25],
        "seconds": 1.5,
    }
    return new_result(estimate, instruments=instruments, seeds=(seed,), **defaults | options)


def heated(values, errors=0.0, **facts):
    """Temperatures (populations, cells) of the bins of one medium."""
    values = np.array(values, np.float32).T
    count = values.shape[1]
    names = tuple(f"silicate ${index} µm" for index in range(count))
    facts = {"iterations": 4, "packets": 500, "remaining_error": 0.002, "converged": True} | facts
    errors = np.broadcast_to(np.float32(errors), values.T.shape).T
    return TemperatureEstimate(values, errors, (0,) * count, names, (1 / count,) * count, **facts)


def image_of(scattered, direct=None, *, draws=8, **options):
    """What a camera has seen, from batches of images in Jy."""
    instrument = camera(pixels=scattered.shape[:-3:-1], **options)
    return result_of([instrument], [seen_in(scattered, direct, draws=draws)])[instrument.name]


def exact_image(stokes, **options):
    """The same for an image (4, wavelengths, y, x) without noise."""
    return image_of(np.broadcast_to(stokes, (16, *stokes.shape)), **options)


def nebula(nx=12, ny=10, *, wavelengths=2, degree=0.3, center=(0, 0)):
    """A blob in Jy whose light is polarized along circles about `center`, in pixels from the middle."""
    x, y = np.meshgrid(np.arange(nx) - (nx - 1) / 2 - center[0], np.arange(ny) - (ny - 1) / 2 - center[1])
    intensity = np.exp(-np.hypot(x, y) / (nx / 8))
    # The field lies along (-y, x). Q compares north-south with east-west; U north-east (-1, 1) with north-west (1, 1).
    along_x, along_y = np.array([-y, x]) / np.maximum(np.hypot(x, y), 1e-9)
    q, stokes_u = along_y**2 - along_x**2, ((along_y - along_x) ** 2 - (along_y + along_x) ** 2) / 2
    planes = intensity * np.array([np.ones_like(x), degree * q, degree * stokes_u, 0.02 * x * y / (nx * ny)])
    return planes[:, None] / np.arange(1, wavelengths + 1)[:, None, None]


def noisy(stokes, rng, *, batches=16, level=0.2):
    """Batches whose noise is partly shared by I, Q, U and V, by a whole row, and by mirror pixels."""
    shape = (batches, *stokes.shape)
    shared = rng.normal(size=(batches, 1, *shape[2:])) + rng.normal(size=(batches, 1, *shape[2:-1], 1))
    own = rng.normal(size=shape) * np.array([0.3, 0.1, 0.2, 0.02])[:, None, None, None]
    shared, own = ((noise + noise[..., ::-1]) / 2 for noise in (shared, own))
    return stokes * (1 + level * shared) + level * stokes[0] * own


def drawn_segments(ax):
    """The middles of a plot's polarization segments, and the vectors from end to end."""
    (lines,) = (collection for collection in ax.collections if collection.get_gid() == "polarization")
    ends = np.array(lines.get_segments())
    return ends.mean(axis=1), ends[:, 1] - ends[:, 0]
