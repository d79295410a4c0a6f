"""The tables of aligned grains, and what they change in the plans of a run."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from skirtpol._checks import Floats
from skirtpol._core.aligned.forecast import Forecast
from skirtpol._core.aligned.media import COSINES, AlignedMedia
from skirtpol._core.aligned.paths import OrderedPropagator
from skirtpol._core.aligned.phase_matrix import SKETCH_ANGLES, AlignedTable
from skirtpol._core.aligned.rays import OrderedRays
from skirtpol._core.medium_system import MediumSystem
from skirtpol._core.peel_off_instrument import ControlVariate
from skirtpol.dust.alignment import ABSORPTION, ODD, Alignment, legendre_terms, sections_at, terms_to
from skirtpol.dust.mixture import MixtureView
from skirtpol.dust.optics import S11, S12, S22, S33, S34, Optics
from skirtpol.dust.wavelengths import micron
from skirtpol.errors import warn
from skirtpol.fields.gridded import GriddedField
from skirtpol.grids.base import GridView

if TYPE_CHECKING:
    from skirtpol.instruments import Frame
    from skirtpol.media import GriddedMedia

# The Rates of OrderedRays, found by timing to equal noise in Q and U. Direct light has more `clear_rays` than that asks
# for: in a pixel that gets none, the error bar misses the error of the forecast.
SCATTERED_RATES = dict(rays=0.4, clear_rays=0.004, least_rays=0.002, scalar_rays=1.0, depth_rays=0)
DIRECT_RATES = dict(rays=3.0, clear_rays=0.03, least_rays=0.002, scalar_rays=2.0, depth_rays=0.1)
MISSED = 0.15  # of what alignment changes, by the forecast and by the sketch's nearest angle
SKETCH_DEGREES = (6, 2, 2)  # of the matrix's first three columns, as the kernel has them
MOST_UNEVEN = 0.05  # of the absorption
MOST_MISDIRECTED = 0.01  # of the scattered light

_UNALIGNED = Alignment(np.zeros((5, 2)), np.zeros((1, 1, 4, 4)))
_POLAR = np.arccos(COSINES).clip(1e-4)  # the tables hold b / sin² θ, which has a limit along the field


def section_table(sections: Floats) -> Floats:
    """The rows of an `Alignment` at the kernel's cosines, with the last three divided by sin² θ."""
    table = sections_at(sections, _POLAR)
    table[2:] /= np.sin(_POLAR) ** 2
    return table


def aligned_table(optics: Optics, alignment: Alignment) -> tuple[AlignedTable, float, float]:
    """Also, as root mean squares over the intensity, what alignment adds and how much of it the sketch leaves out."""
    sizes = np.abs(alignment.matrix).max(axis=(0, 2, 3))
    steps = 32 + 8 * int(np.argmax(np.cumsum(sizes) >= (1 - 1e-3) * sizes.sum()))
    angles = np.pi * np.arange(-1, steps + 2) / steps
    scale = 4 * np.pi / optics.scattering if optics.scattering > 0 else 0
    terms = scale * alignment.terms_at(angles)
    random = 4 * np.pi * optics.normalized_at(optics.angles)
    highest = _highest_intensity(terms[:, :, 0], alignment.degree)
    highest = np.max([highest[:-2], highest[1:-1], highest[2:]], axis=0).clip(0)
    ceiling = 1.01 * random[:, S11] + abs(random[:, S12]) + 1.1 * np.interp(optics.angles, angles[1:-1], highest)
    first = Alignment(alignment.sections, scale * alignment.matrix[: (SKETCH_DEGREES[0] // 2 + 1) ** 2])
    table = AlignedTable(terms.swapaxes(0, 1), optics.angles, ceiling + 1e-9, _sketches(optics, first))
    squares = np.square(terms[:, 1:-1, :, 0]).sum(axis=2)
    changes = np.sqrt([squares.sum(axis=0), squares[len(first.matrix) :].sum(axis=0)])
    distortion, left_out = np.average(changes, axis=1, weights=np.sin(angles[1:-1]))
    return table, distortion, left_out


def _sketches(optics: Optics, first: Alignment) -> Floats:
    """Shape (angle, 27, 4): the kernel's polynomials for the `first` terms with random orientation, then that alone."""
    terms, random = first.terms_at(SKETCH_ANGLES), 4 * np.pi * optics.normalized_at(SKETCH_ANGLES)
    rows, columns = [0, 0, 1, 1, 2, 3], [0, 1, 0, 1, 2, 2]
    terms[0][:, rows, columns] = random[:, [S11, S12, S12, S22, S33, S34]] * [1, 1, 1, 1, 1, -1]
    parts = []
    for column, degree in enumerate(SKETCH_DEGREES):
        changes = _polynomials(degree)[ODD[:, column].astype(int), :, : len(terms)]
        parts.append(np.einsum("rft,tar->afr", changes, terms[: changes.shape[2], :, :, column]))
    return np.concatenate([*parts, terms[0, :, :, :3].swapaxes(1, 2)], axis=1)


@functools.cache
def _polynomials(degree: int) -> Floats:
    """Shape (2, factor, term): the terms with cos Mφ, and those with sin Mφ, in the powers that sketch.pxd sums."""
    polar, azimuth = (each.ravel() for each in np.meshgrid(np.linspace(0.1, 3, 12), np.linspace(0.1, 3, 12)))
    x, y, z = np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth), np.cos(polar)
    longer, shorter = (
        np.array([x ** (2 * a) * z ** (2 * b) for a in range(count) for b in range(count - a)])
        for count in (degree // 2 + 1, degree // 2)
    )
    terms = legendre_terms(degree, polar) * np.exp(1j * np.outer(terms_to(degree)[1], azimuth))
    even, odd = np.vstack([longer, x * z * shorter]), np.vstack([x * y * longer, y * z * shorter])
    return np.array([np.linalg.pinv(even.T) @ terms.real.T, np.linalg.pinv(odd.T) @ terms.imag.T])


def _highest_intensity(rows: Floats, degree: int) -> Floats:
    """At each angle, the most that the series (term, angle, 4) of a first row adds for any field and any light."""
    polar, azimuths = np.linspace(0, np.pi / 2, 2 * degree + 4), np.linspace(0, np.pi, 3 * degree + 4)
    functions, orders = legendre_terms(degree, polar), terms_to(degree)[1]
    by_order = np.array([np.tensordot(functions[orders == m], rows[orders == m], (0, 0)) for m in range(degree + 1)])
    highest = np.zeros(rows.shape[1])
    for phases in np.outer(azimuths, np.arange(degree + 1)):
        even, odd = np.tensordot(np.cos(phases), by_order, 1), np.tensordot(np.sin(phases), by_order, 1)
        intensities = even[..., 0] + np.sqrt(even[..., 1] ** 2 + odd[..., 2] ** 2 + odd[..., 3] ** 2)
        highest = np.maximum(highest, intensities.max(axis=0))
    return highest


class AlignedOptics:
    """For the media that have `fields`. Nodes that share a matrix share its alignment, scaled to their opacities."""

    def __init__(
        self,
        media: GriddedMedia,
        system: MediumSystem,
        opacities: Floats,
        metres: Floats,
        matrices: NDArray,
        box: Floats,
    ) -> None:
        """`opacities` are extinction and scattering (node, medium). `matrices` are as in `Nodes`."""
        self.fields = fields = media.fields.by_medium
        self.leaders, self.rows = np.unique(matrices, return_inverse=True)
        absorption, sections, tables, distortions = opacities[0] - opacities[1], [], [], []
        for medium in fields:
            mixture, wavelengths = MixtureView(media.mixtures[medium]), metres[self.leaders].tolist()
            pairs = [(mixture.compute(each), mixture.alignment(each) or _UNALIGNED) for each in wavelengths]
            _report_errors(wavelengths, pairs)
            shapes = np.array([section_table(alignment.sections) for _, alignment in pairs])[self.rows]
            own = np.array([[each.extinction - each.scattering, each.scattering] for each, _ in pairs])[self.rows]
            scales = np.column_stack([absorption[:, medium], opacities[1, :, medium]]) / np.where(own > 0, own, np.inf)
            means, dichroisms = shapes[:, :2] * scales[:, :, None], shapes[:, 2:4] * scales[:, :, None]
            birefringence = shapes[:, 4] * media.density_scale[medium]
            columns = means.sum(axis=1), means[:, 1], dichroisms.sum(axis=1), birefringence, dichroisms[:, 1]
            sections.append(np.stack(columns, axis=-1))
            found = [aligned_table(*pair) for pair in pairs]
            tables.append([found[row][0] for row in self.rows])
            distortions.append([found[row][1:] for row in self.rows])
        extinction = opacities[0][:, list(fields), None, None]
        shares = np.stack(sections, axis=1) / np.where(extinction > 0, extinction, np.inf)
        parts = [(medium, field.directions, _lattice(field)) for medium, field in fields.items()]
        self.media = AlignedMedia(system, parts, shares, list(zip(*tables, strict=True)))

        contrast = np.max(abs(shares[..., 0]) + abs(shares[..., 2]) * np.sin(_POLAR) ** 2, axis=(1, 2))
        mixing = np.maximum(contrast, np.max(abs(shares[..., 3]) * np.sin(_POLAR) ** 2, axis=(1, 2)))
        sideways = shares[:, :, 0, [0, 2, 3]].sum(axis=1)  # what is added to a, and b and c, across the field
        self._strongest, self._box = int(abs(sideways[:, 1]).argmax()), box
        units = sideways[self._strongest, [0, 1, 1]]
        factors = np.clip(sideways / np.where(units, units, np.inf), -3, 3).T
        factors[2] *= mixing < 1  # the forecast of V is for a small phase
        distortion, left_out = np.max(distortions, axis=0).T
        self._changes = dict(zip(("dimming", "dichroism", "birefringence"), factors, strict=True))
        self._changes |= dict(contrast=contrast, mixing=mixing, distortion=distortion)
        self._changes["missed"] = MISSED + left_out / np.maximum(distortion, 1e-30)
        # On a small grid rays are cheap, and rare ones would make the noise lumpy.
        self._plenty = float(np.clip((1e6 / system.cells) ** 0.25, 1, 5))
        self.propagator = OrderedPropagator(self.media)

    def forecast(self, frames: Sequence[Frame]) -> Forecast:
        return Forecast(self.media, self._strongest, frames, self._box)

    def rays(self, usual: ControlVariate, channel: int, forecast: Forecast | None, *, direct: bool) -> OrderedRays:
        """What makes the peel-off of a plan exact. Direct light is unpolarized at first, so c hardly counts for it."""
        rates = {name: float(values[channel]) for name, values in self._changes.items()}
        if direct:
            rates |= dict(mixing=rates["contrast"], distortion=0, missed=MISSED)
        rates |= DIRECT_RATES if direct else SCATTERED_RATES
        rates |= {name: self._plenty * rates[name] for name in ("rays", "clear_rays", "least_rays")}
        return OrderedRays(self.media, usual, rates, forecast)


def report_uneven_absorption(media: GriddedMedia, wavelength: float, consequence: str) -> None:
    """For what is computed from the mean intensity alone. The wavelength is one that matters to it."""
    for medium in media.fields.given:
        mixture = MixtureView(media.mixtures[medium])
        optics, alignment = mixture.compute(wavelength), mixture.alignment(wavelength) or _UNALIGNED
        change = abs(sections_at(alignment.sections, _POLAR[::16])[ABSORPTION]).max()
        if change > MOST_UNEVEN * (absorption := optics.extinction - optics.scattering) > 0:
            warn(
                f"at {micron(wavelength)} the aligned grains of medium {medium} absorb up to {change / absorption:.0%} "
                f"more or less than the mean, by the light's angle to the field. {consequence} as for random "
                "orientation, which is off by as much where light comes from one side"
            )


def _lattice(field: GriddedField) -> tuple | None:
    return None if field.lattice is None else (GridView(field.lattice).core(), field.axes, field.origin)


def _report_errors(wavelengths: list[float], pairs: list[tuple[Optics, Alignment]]) -> None:
    errors = [alignment.error / (optics.scattering or math.inf) for optics, alignment in pairs]
    if max(errors) > MOST_MISDIRECTED:
        warn(
            f"at {micron(wavelengths[int(np.argmax(errors))])} the phase matrix of the aligned grains has finer "
            f"ripples than its table, which is off by {max(errors):.1%} in a typical direction: give a range of sizes"
        )
