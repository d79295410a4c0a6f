"""Mixtures of spheroidal grains, which a magnetic field can align."""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any

import astropy.units as u
import numpy as np

from skirtpol import _checks
from skirtpol._checks import Floats
from skirtpol.dust.alignment import Alignment
from skirtpol.dust.cache import cached_optics
from skirtpol.dust.derived import blended
from skirtpol.dust.forward_peak import DEFAULT_CUT, without_narrow_peak
from skirtpol.dust.materials import Material
from skirtpol.dust.mie import Population
from skirtpol.dust.mixture import Mixture, report_fallback
from skirtpol.dust.optics import S11, Optics, Summary, moments, polarization, rayleigh_matrix, refine
from skirtpol.dust.populations import GrainPopulation, binned_populations, shares_in_bins
from skirtpol.dust.sizes import SizeDistribution, mie_steps
from skirtpol.dust.slow_loops import with_progress
from skirtpol.dust.spheres import Spheres
from skirtpol.dust.spheroid_sums import SpheroidPopulation, opacities_by_size, summed
from skirtpol.dust.wavelengths import micron
from skirtpol.errors import ModelError, ModelTypeError

MOST_ELONGATED = 10.0
_WIDEST_STEP = 0.12  # in ln a
_FEWEST_PANELS = 4
_MOST_JUMPS = 24


@dataclass(frozen=True, eq=False)
class Spheroids(Mixture):
    """Homogeneous spheroids of one material, by the T-matrix. `sizes` are the radii of spheres of equal volume.

    Grains with x and |m| x below 0.017 take the electrostatic limit, which is good to 1e-4 there. The null-field
    T-matrix (Waterman 1971) is good to 1e-5, and to 1e-3 near the end of its 60 orders. For m = 1.7 + 0.03i it reaches
    an x of at least 25 for an axis ratio of 1.4, 16 for 2, and 10 for 0.5; for m = 3.4 + 0.05i and a ratio of 2, at
    least 7. Beyond that, spheres with the same ratio of volume to surface stand in.

    Parameters
    ----------
    axis_ratio
        Equatorial over polar, from 0.1 to 10: above 1 oblate, below 1 prolate.
    aligned
        The fraction that spins about a short axis along the field of `Medium(alignment=)`; the rest is randomly
        oriented. A function takes an array of radii, as a quantity in µm, and returns the fraction for each.
    """

    material: Material
    sizes: SizeDistribution | u.Quantity
    _: KW_ONLY
    axis_ratio: float
    aligned: float | Callable[[u.Quantity], Any] = 1.0
    _name = "the material"

    def __post_init__(self) -> None:
        ratio = _checks.number("axis_ratio", self.axis_ratio, minimum=1 / MOST_ELONGATED, maximum=MOST_ELONGATED)
        vars(self).update(sizes=self._spheres.sizes, axis_ratio=ratio)
        if not callable(self.aligned):
            vars(self)["aligned"] = _checks.number("aligned", self.aligned, minimum=0, maximum=1)
        self._jumps  # noqa: B018 - now, so that a faulty function is reported where it is given

    def __repr__(self) -> str:
        aligned = getattr(self.aligned, "__name__", "a function") if callable(self.aligned) else f"{self.aligned:g}"
        return f"Spheroids({self.material!r}, {self.sizes!r}, axis_ratio={self.axis_ratio:g}, aligned={aligned})"

    @cached_property
    def _spheres(self) -> Spheres:
        return Spheres(self.material, self.sizes)

    @property
    def _range(self) -> tuple[float, float]:
        return self._spheres._range

    @property
    def _aligns(self) -> bool:
        return callable(self.aligned) or self.aligned > 0

    def _check(self, wavelength: float) -> None:
        self._spheres._check(wavelength)

    def _compute(self, wavelength: float) -> Optics:
        grains = self._population(wavelength)
        opacities, series, *_ = summed(grains)
        beyond = np.isnan(opacities[0])
        absorption, scattering = opacities[:, ~beyond].sum(axis=1)
        optics = _from_series(absorption, scattering, series)
        if not beyond.any():
            return optics
        spheres = without_narrow_peak(cached_optics(_stand_ins(grains, beyond)), math.radians(DEFAULT_CUT))
        return blended([optics, replace(spheres, fallback=spheres.full_extinction)], np.ones(2))

    def _alignment(self, wavelength: float) -> Alignment | None:
        return summed(self._population(wavelength)).aligned if self._aligns else None

    def _aligned_populations(self, wavelength: float, size_bins: int) -> list[Floats | None]:
        return list(self._aligned_in_bins(wavelength, self._spheres._bins(size_bins)[1]))

    def _aligned_in_bins(self, wavelength: float, below: Floats) -> Floats:
        grains = self._population(wavelength)
        return np.tensordot(shares_in_bins(grains.masses, below), summed(grains).sections_by_size, 1)

    def _opacities(self, metres: Floats) -> tuple[Floats, Floats]:
        absorption, scattering = self._in_bins(metres, np.array([0.0, 1.0]))[:, 0]
        return absorption, scattering

    def _populations(self, metres: Floats, size_bins: int) -> list[GrainPopulation]:
        edges, below = self._spheres._bins(size_bins)
        return binned_populations(edges, below, self._in_bins(metres, below)[0])

    def _in_bins(self, metres: Floats, below: Floats) -> Floats:
        """Absorption and scattering by bin and wavelength. `below` is the share of the mass below each edge."""
        rows, shares = [], []
        for wavelength in with_progress(metres.tolist(), "dust", "wavelength"):
            grains = self._population(wavelength)
            opacities = opacities_by_size(grains)
            bins = shares_in_bins(grains.masses, below)
            beyond = np.isnan(opacities[0])
            spheres = np.array([_stand_ins(grains, beyond).opacities(row) for row in bins[:, beyond]])
            rows.append(bins[:, ~beyond] @ opacities[:, ~beyond].T + spheres)
            shares.append(spheres.sum() / rows[-1].sum() if beyond.any() else 0.0)
        report_fallback(metres.tolist(), shares)
        return np.transpose(rows)

    def _population(self, wavelength: float) -> SpheroidPopulation:
        index, wavenumber = self.material._index(wavelength), 2 * np.pi / wavelength
        radii, counts = self.sizes._stepped_quadrature(
            lambda logs: self._steps(wavenumber * np.exp(logs), index), _FEWEST_PANELS, self._jumps
        )
        mass = 4 / 3 * np.pi * self.material._density * (counts * radii**3).sum()
        columns = wavenumber * radii, counts / mass / wavenumber**2, self._fractions(radii)
        return SpheroidPopulation(index, self.axis_ratio, *(tuple(column.tolist()) for column in columns))

    def _steps(self, sizes: Floats, index: complex) -> Floats:
        """In ln a. Each size is costly, so they follow the width of resonances, which absorption and leaks set."""
        widths = 2 * index.imag / index.real + np.exp(-max(index.real - 1, 0) * sizes)
        ripples = np.minimum(1 / sizes + index.imag, 3 / sizes)
        return np.clip(np.minimum(widths / 5, ripples / 4), 1.5 * mie_steps(np.log(sizes)), _WIDEST_STEP)

    def _fractions(self, radii: Floats) -> Floats:
        if not callable(self.aligned):
            return np.full(len(radii), self.aligned)
        given = (radii * u.m).to(u.um)
        try:
            try:
                result = self.aligned(given)
            except (TypeError, ValueError):  # written for one radius, with `if` or `math`
                result = [self.aligned(radius) for radius in given]
            values = np.broadcast_to(u.Quantity(result, dtype=float).to_value(u.one), radii.shape)
        except Exception as error:
            raise ModelTypeError(
                "aligned must take radii, as a quantity in um, and return a plain fraction for each, like "
                f"lambda a: a > 0.1 * u.um; it failed with {type(error).__name__}: {error}"
            ) from error
        for place in np.flatnonzero(~((values >= 0) & (values <= 1))):
            raise ModelError(f"aligned must be between 0 and 1, but is {values[place]:g} at {micron(radii[place])}")
        return values

    @cached_property
    def _jumps(self) -> Floats:
        """ln a where the aligned fraction changes fastest. No panel of the quadrature may step over a threshold."""
        smallest, largest = np.log(self.sizes._limits)
        nodes = np.linspace(smallest, largest, 2049)
        values = self._fractions(np.exp(nodes))
        changes = abs(np.diff(values))
        sharpest = np.argsort(-changes, kind="stable")[:_MOST_JUMPS]
        places = sharpest[changes[sharpest] > max(3 * (nodes[1] - nodes[0]), 0.002)]
        low, high, middle = nodes[places], nodes[places + 1], (values[places] + values[places + 1]) / 2
        for _ in range(30 if len(places) else 0):
            half = (low + high) / 2
            before = (self._fractions(np.exp(half)) > middle) == (values[places] > middle)
            low, high = np.where(before, half, low), np.where(before, high, half)
        return high


def _stand_ins(grains: SpheroidPopulation, chosen: Floats) -> Population:
    """Spheres with the same total volume and surface, which fix weak absorption and the extinction of large grains."""
    ratio, root = grains.axis_ratio, math.sqrt(abs(1 - min(grains.axis_ratio, 1 / grains.axis_ratio) ** 2))
    caps = (math.atanh(root) / ratio**2 if ratio > 1 else math.asin(root) / ratio) / root if root else 1.0
    surface = ratio ** (2 / 3) * (1 + caps) / 2  # over that of the sphere of equal volume
    return Population(
        grains.index, np.array(grains.sizes)[chosen] / surface, np.array(grains.weights)[chosen] * surface**3
    )


def _from_series(absorption: float, scattering: float, series: Floats) -> Optics:
    start = np.linspace(0, np.pi, 2 * max(90, 2 * len(series)) + 1)
    if scattering == 0:
        return Optics(absorption, 0.0, start, rayleigh_matrix(start))
    elements = series[:, [0, 0, 1, 2, 2, 3], [0, 1, 1, 2, 3, 3]] / scattering

    def matrix_at(angles: Floats) -> Floats:
        return np.cos(np.outer(angles, np.arange(len(series)))) @ elements

    angles, matrix = refine(matrix_at, start)
    summary = Summary(
        absorption, scattering, moments(angles, matrix[:, S11])[1], polarization(matrix_at(np.array([np.pi / 2]))[0])
    )
    return Optics(absorption + scattering, scattering, angles, matrix, exact=summary)
