"""The tables of aligned grains, and what they change in the plans of a run."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from skirtpol._checks import Floats
from skirtpol._core.aligned.forecast import Forecast
from skirtpol._core.aligned.media import COSINES, AlignedMedia
from skirtpol._core.aligned.paths import OrderedPropagator
from skirtpol._core.aligned.phase_matrix import AlignedTable
from skirtpol._core.aligned.rays import OrderedRays
from skirtpol._core.medium_system import MediumSystem
from skirtpol._core.peel_off_instrument import ControlVariate
from skirtpol.dust.alignment import ABSORPTION, Alignment, legendre_terms, sections_at, terms_to
from skirtpol.dust.mixture import MixtureView
from skirtpol.dust.optics import S11, S12, Optics
from skirtpol.dust.wavelengths import micron
from skirtpol.errors import warn
from skirtpol.fields.gridded import GriddedField
from skirtpol.grids.base import GridView

if TYPE_CHECKING:
    from skirtpol.instruments import Frame
    from skirtpol.media import GriddedMedia

# The Rates of OrderedRays, found by timing to equal noise in Q and U.
SCATTERED_RATES = dict(missed=0.3, rays=0.5, least_rays=0.004, sketches=2.0, least_sketches=0.08)
DIRECT_RATES = dict(missed=0.3, rays=10.0, least_rays=0.03, sketches=0, least_sketches=0)
MOST_UNEVEN = 0.05  # of the absorption
MOST_MISDIRECTED = 0.01  # of the scattered light

_UNALIGNED = Alignment(np.zeros((5, 2)), np.zeros((1, 1, 4, 4)))
_POLAR = np.arccos(COSINES).clip(1e-4)  # the tables hold b / sin² θ, which has a limit along the field


def section_table(sections: Floats) -> Floats:
    """The rows of an `Alignment` at the kernel's cosines, with the last three divided by sin² θ."""
    table = sections_at(sections, _POLAR)
    table[2:] /= np.sin(_POLAR) ** 2
    return table


def aligned_table(optics: Optics, alignment: Alignment) -> tuple[AlignedTable, float]:
    """Also the root mean square of what alignment adds to the scattered light, over its intensity."""
    sizes = np.abs(alignment.matrix).max(axis=(0, 2, 3))
    steps = 32 + 8 * int(np.argmax(np.cumsum(sizes) >= (1 - 1e-3) * sizes.sum()))
    angles = np.pi * np.arange(-1, steps + 2) / steps
    terms = alignment.terms_at(angles) * (4 * np.pi / optics.scattering if optics.scattering > 0 else 0)
    random = 4 * np.pi * optics.normalized_at(optics.angles)
    highest = _highest_intensity(terms[:, :, 0], alignment.degree)
    highest = np.max([highest[:-2], highest[1:-1], highest[2:]], axis=0).clip(0)
    ceiling = 1.01 * random[:, S11] + abs(random[:, S12]) + 1.1 * np.interp(optics.angles, angles[1:-1], highest)
    changes = np.sqrt(np.square(terms[:, 1:-1, :, 0]).sum(axis=(0, 2)))
    distortion = float(np.average(changes, weights=np.sin(angles[1:-1])))
    return AlignedTable(terms.swapaxes(0, 1), optics.angles, ceiling + 1e-9), distortion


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
            distortions.append([found[row][1] for row in self.rows])
        table = np.stack(sections, axis=1)
        parts = [(medium, field.directions, _lattice(field)) for medium, field in fields.items()]
        self.media = AlignedMedia(system, parts, table, list(zip(*tables, strict=True)))

        extinction = opacities[0][:, list(fields), None]
        shares = table / np.where(extinction > 0, extinction, np.inf)[..., None]
        contrast = np.max(abs(shares[..., 0]) + abs(shares[..., 2]) * np.sin(_POLAR) ** 2, axis=(1, 2))
        mixing = np.maximum(contrast, np.max(abs(shares[..., 3]) * np.sin(_POLAR) ** 2, axis=(1, 2)))
        sideways = shares[:, :, 0, [0, 2]].sum(axis=1)  # what is added to a, and b, across the field
        self._strongest, self._box = int(abs(sideways[:, 1]).argmax()), box
        dimming, dichroism = np.clip(sideways / np.where(sideways, sideways, np.inf)[self._strongest], -3, 3).T
        distortion = np.max(distortions, axis=0)
        self._changes = dict(
            contrast=contrast, mixing=mixing, distortion=distortion, dimming=dimming, dichroism=dichroism
        )
        # On a small grid rays are cheap, and rare ones would make the noise lumpy.
        self._plenty = float(np.clip((1e6 / system.cells) ** 0.25, 1, 5))
        self.propagator = OrderedPropagator(self.media)

    def forecast(self, frames: Sequence[Frame]) -> Forecast:
        return Forecast(self.media, self._strongest, frames, self._box)

    def rays(self, usual: ControlVariate, channel: int, forecast: Forecast | None, *, direct: bool) -> OrderedRays:
        """What makes the peel-off of a plan exact. Direct light is unpolarized at first, so c hardly counts for it."""
        rates = {name: float(values[channel]) for name, values in self._changes.items()}
        rates |= DIRECT_RATES | {"mixing": rates["contrast"], "distortion": 0} if direct else SCATTERED_RATES
        rates |= {name: self._plenty * rates[name] for name in ("rays", "least_rays")}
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
