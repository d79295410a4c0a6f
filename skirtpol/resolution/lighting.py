"""A model before it has a grid: where its matter is, who lights it and who looks at it. All is in SI units."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skirtpol._checks import Floats
from skirtpol.dust.mixture import MixtureView
from skirtpol.geometry import Clumpy, Ring, Sum, Warped
from skirtpol.geometry.base import Geometry, GeometryView, layers
from skirtpol.grids.field import Probes, even_numbers
from skirtpol.grids.pose import Pose
from skirtpol.instruments import PeelOffInstrument, frame_of
from skirtpol.media import MediumSystem
from skirtpol.sources.base import Emission

MOST_TRIED, MOST_COLOURS = 16, 5  # wavelengths
MOST_STARS, CLUMPS = 4, 48
SHORTEST_GLOW = 1e-6  # m
FAINTEST_HEATING = 1e-3  # of the peak of a source's λL_λ
STAR_SIZE = 0.01  # of the media's: a source that is more compact has shadows to cast


@dataclass(frozen=True, eq=False)
class Body:
    """A medium, or one term of it if it is a sum, with points that follow its mass."""

    index: int  # among all media
    geometry: Geometry
    mass: float

    @cached_property
    def view(self) -> GeometryView:
        return GeometryView(self.geometry)

    @cached_property
    def points(self) -> Floats:
        return Probes.draw(self.geometry, 2**11).points

    @cached_property
    def box(self) -> Floats:
        """Further than the usual bounds if the tails die soon, as a Gaussian does."""
        usual, far = self.view.bounds(), self.view.extent(1e-9)
        margin = np.ptp(usual, axis=1) / 2
        return np.column_stack(
            [np.maximum(far[:, 0], usual[:, 0] - margin), np.minimum(far[:, 1], usual[:, 1] + margin)]
        )

    @cached_property
    def _core(self) -> tuple[GeometryView, Pose]:
        """The geometry inside the decorators, and its frame."""
        inner, matrix, shift = self.view.placement()
        while not GeometryView(inner).has_axis and isinstance(wrapped := getattr(inner, "geometry", None), Geometry):
            inner, own_matrix, own_shift = GeometryView(wrapped).placement()
            matrix, shift = matrix @ own_matrix, matrix @ own_shift + shift
        if GeometryView(inner).spherical and np.allclose(matrix @ matrix.T, np.eye(3), rtol=0, atol=1e-12):
            matrix = np.eye(3)
        return GeometryView(inner), Pose.about(np.cross(matrix[:, 0], matrix[:, 1]), shift, matrix[:, 0])

    @property
    def pose(self) -> Pose:
        return self._core[1]

    @property
    def has_centre(self) -> bool:
        """Whether its pose is known to be that of its structure, which a function or a snapshot does not promise."""
        return self._core[0].has_axis


@dataclass(frozen=True, eq=False)
class Colour:
    """The model at one wavelength. Opacities are in m², for each body as a whole."""

    wavelength: float
    shares: Floats  # of each source in the luminosity
    index: int
    extinction: Floats
    albedos: Floats
    asymmetry: float
    glows: bool  # whether the media may emit

    @property
    def is_lit(self) -> bool:
        return bool(self.shares.any())


class Lighting:
    """`warm` media are heated by the sources or emit, as they must where there is no source."""

    def __init__(
        self,
        wavelengths: Floats,
        emissions: Sequence[Emission],
        media: MediumSystem,
        instruments: Sequence[PeelOffInstrument],
        *,
        warm: bool = False,
        has_rings: Callable[[Pose], bool] = lambda pose: True,
        recorded: Mapping[str, Floats] | None = None,
    ) -> None:
        self.emissions, self.media, self.warm = emissions, media, warm or not emissions
        self._recorded = recorded or {}  # the wavelengths of each instrument, if not all
        self.has_rings = has_rings  # whether the temperatures allow a 2D grid about an axis
        self.frames = {instrument.name: frame_of(instrument).as_image() for instrument in instruments}
        masses = [float(medium.total_mass.si.value) for medium in media.media]
        self.bodies = [
            Body(index, part, share * masses[index])
            for index, medium in enumerate(media.media)
            if masses[index]
            for share, part in GeometryView(medium.geometry).parts()
        ]
        self.colours = self._colours(wavelengths) if self.bodies else []

    @cached_property
    def box(self) -> Floats:
        boxes = np.array([body.box for body in self.bodies])
        return np.column_stack([boxes[..., 0].min(axis=0), boxes[..., 1].max(axis=0)])

    @property
    def shows_cells(self) -> bool:
        """Whether a medium has structure that is oblique to all cells, and that its images are made to show."""
        return any(_is_oblique(self.media.media[body.index].geometry) for body in self.bodies)

    def sees(self, name: str, colour: Colour) -> bool:
        """Whether an instrument records at or near a wavelength."""
        return bool(np.abs(np.log(self._recorded.get(name, colour.wavelength) / colour.wavelength)).min() < math.log(2))

    @cached_property
    def stars(self) -> list[Floats]:
        """Where the brightest compact sources among the media are."""
        shares, size = np.max([colour.shares for colour in self.colours], axis=0), np.ptp(self.box, axis=1).max()
        found: list[Floats] = []
        for index in np.argsort(-shares, kind="stable")[: np.count_nonzero(shares > 0.01)]:
            emission = self.emissions[index]
            points, weights, _ = emission.sampler.draw(even_numbers(256))
            if not weights.any():
                continue
            points = points[weights > 0]
            centre = points.mean(axis=0) if emission.point is None else emission.point
            spread = np.median(np.linalg.norm(points - centre, axis=1))
            centre = next((b.pose.origin for b in self.bodies if math.dist(b.pose.origin, centre) < spread / 4), centre)
            among = np.abs(centre - np.clip(centre, *self.box.T)).max() < size / 10
            if spread < STAR_SIZE * size and among and not any(np.array_equal(centre, other) for other in found):
                found.append(centre)
        return found[:MOST_STARS]

    @property
    def centre(self) -> Floats:
        """About which the light in an image falls off."""
        return self.stars[0] if self.stars else self.bodies[0].pose.origin

    @cached_property
    def plane(self) -> Pose:
        """About the axis along which the heaviest body is flattest, as seen from the centre."""
        offsets = max(self.bodies, key=lambda body: body.mass).points - self.centre
        units = offsets / (np.linalg.norm(offsets, axis=1, keepdims=True) + 1e-300)
        return Pose.about(np.linalg.eigh(np.einsum("ni,nj->ij", units, units)).eigenvectors[:, 0], self.centre)

    def extinction(self, opacities: Floats, x: Floats, y: Floats, z: Floats) -> Floats:
        """In m⁻¹. The first axis of the opacities counts the bodies."""
        with np.errstate(all="ignore"):
            total = sum(each * body.view.density(x, y, z) for each, body in zip(opacities, self.bodies, strict=True))
        return np.where(total < 1e100, total, 0.0)  # not the very centre of a cusp

    @cached_property
    def clumps(self) -> tuple[Floats, Floats]:
        """The centres and radii of balls that hold most of the matter."""
        centres, radii = [], []
        for body in self.bodies[:CLUMPS]:
            count = max(CLUMPS // len(self.bodies), 1)
            own = body.points[(2 * np.arange(count + 4) + 1) * len(body.points) // (2 * count + 8)]
            centres.append(own[2:-2])
            radii.append(np.sort(np.linalg.norm(own[2:-2, None] - own, axis=-1), axis=1)[:, 3])
        return np.concatenate(centres), np.concatenate(radii)

    def _colours(self, wavelengths: Floats) -> list[Colour]:
        """A few wavelengths that differ most in their opacities and their sources, the most opaque first."""
        luminosities = np.reshape([each.luminosities for each in self.emissions], (-1, len(wavelengths))).T
        glows = self.warm & (wavelengths >= min(SHORTEST_GLOW, wavelengths.max()))
        if self.warm:  # the far tails of a spectrum heat nothing, and the dust outshines one of them
            powers = luminosities * wavelengths[:, None]
            luminosities = luminosities * (powers > FAINTEST_HEATING * powers.max(axis=0))
        wanted = [np.flatnonzero(each) for each in (luminosities.any(axis=1), glows) if each.any()]
        if not wanted:
            return []
        places = np.linspace(0, 1, MOST_TRIED // len(wanted))
        tried = np.unique(np.concatenate([each[(places * (len(each) - 1)).round().astype(np.intp)] for each in wanted]))
        luminosities, mixtures = luminosities[tried], (self.media.media[body.index].mixture for body in self.bodies)
        optics = [list(map(MixtureView(mixture).compute, wavelengths[tried].tolist())) for mixture in mixtures]
        masses = np.array([body.mass for body in self.bodies])
        extinction = np.array([[each.extinction for each in row] for row in optics]).T * masses
        usable = np.flatnonzero(extinction.any(axis=1))
        if not len(usable):
            return []
        totals = luminosities[usable].sum(axis=1, keepdims=True)
        shares = luminosities[usable] / np.where(totals > 0, totals, 1)
        traits = np.hstack([np.log(extinction[usable] + 1e-30 * extinction.max()) / math.log(3), 2 * shares])
        chosen: list[Colour] = []
        gaps = np.full(len(usable), np.inf)
        pick = int((extinction[usable].sum(axis=1) * np.where(totals[:, 0] > 0, 1, 1e-100)).argmax())
        while len(chosen) < MOST_COLOURS and gaps[pick] > 1:
            index = int(usable[pick])
            own, number = [row[index] for row in optics], int(tried[index])
            albedos = np.array([each.scattering / (each.extinction or 1) for each in own])
            g = float(np.average([each.summary.g for each in own], weights=extinction[index] * (albedos + 1e-9)))
            chosen.append(
                Colour(wavelengths[number], shares[pick], number, extinction[index], albedos, g, bool(glows[number]))
            )
            gaps = np.minimum(gaps, np.abs(traits - traits[pick]).max(axis=1))
            pick = int(gaps.argmax())
        return chosen


def _is_oblique(geometry: Geometry) -> bool:
    return any(
        any(map(_is_oblique, layer.geometries))
        if isinstance(layer, Sum)
        else isinstance(layer, Ring | Warped | Clumpy) and not GeometryView(layer).axisymmetric
        for layer in layers(geometry)
    )
