"""Deprojection of an image onto the surface of a disk, as in Stolker et al. 2016 (A&A 596, A70)."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np

from skirtpol import _checks
from skirtpol._checks import Floats
from skirtpol.errors import ModelError
from skirtpol.instruments import plane_offset
from skirtpol.results.curves import Profile
from skirtpol.results.image import Image
from skirtpol.results.pixels import SkyFrame

STEEPEST = 89  # degrees
SAMPLES_A_PIXEL = 4  # along each side
MOST_CIRCLES = 1500
LEAST_AROUND = 720
GOLDEN = (math.sqrt(5) - 1) / 2


class _Points(NamedTuple):
    """On the surface, in metres and radians."""

    radius: Floats
    azimuth: Floats
    height: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class DiskSurface:
    """The flat or flared surface that scatters a disk's light, on which any image of the disk can be measured.

    Radii are distances from the disk's axis; an angle stands for that angle times the distance. Azimuths lie in the
    disk's plane, start from the major axis at `position_angle`, and grow counter-clockwise on the sky. Profiles are
    means over the area on the sky, leave out masked pixels, and have Qφ and Uφ as their `Q` and `U`.

    Parameters
    ----------
    inclination
        An angle from 0° to 180°, at least 1° from edge-on. Above 90° the lower surface is seen.
    position_angle
        Of the major axis, from north through east. The near side is 90° less, as for a `PeelOffInstrument`, whose
        `roll` is 90° more.
    height
        Of the surface above the midplane: a number for a constant ratio of height to radius, or a function from an
        array of radii to heights, both lengths, such as ``lambda r: 10 * u.au * (r / (100 * u.au)) ** 1.15``.
    center
        The place (x, y) of the star in the image.
    """

    inclination: u.Quantity
    position_angle: u.Quantity
    height: float | Callable[[u.Quantity], u.Quantity] = 0.0
    center: u.Quantity = (0, 0)

    def __post_init__(self) -> None:
        degrees = math.degrees(_checks.quantity("inclination", self.inclination, "deg"))
        if not min(degrees, 180 - degrees) >= 0 or abs(degrees - 90) < 90 - STEEPEST - 1e-9:
            raise ModelError(f"inclination must be from 0 to 180 deg and 1 deg or more from 90, not {self.inclination}")
        _checks.quantity("position_angle", self.position_angle, "deg")
        plane_offset("center", self.center, 1.0)
        if not callable(self.height):
            _checks.number("height, unless it is a function,", self.height, minimum=0)

    def coordinates(self, image: Image) -> tuple[u.Quantity, u.Quantity, u.Quantity]:
        """The radius, azimuth and scattering angle that the centre of each pixel (y, x) sees, as for making masks.

        Where a line of sight misses the surface, the radius is infinite and the angles are zero.
        """
        frame = _checks.instance("image", image, Image)._frame
        points, found = self._seen(frame)
        angles = (np.degrees(each) * found << u.deg for each in (points.azimuth, self._scattering_angle(points)))
        return frame.shown(np.where(found, points.radius, np.inf), _length_unit(frame)), next(angles), next(angles)

    def r2_scaled(self, image: Image) -> Image:
        """The image times the square of the surface's distance from the star. Pixels that miss it are masked."""
        frame = _checks.instance("image", image, Image)._frame
        points, found = self._seen(frame)
        distances = frame.shown(np.hypot(points.radius, points.height), _length_unit(frame))
        return (image * distances**2).masked(where=~found)

    def face_on(self, image: Image) -> Image:
        """The brightness of the surface, with Qφ and Uφ, stretched along the minor axis to a view from above.

        Its pixels are those of the image. Those whose light is masked or outside the frame are masked.
        """
        from scipy import sparse

        from skirtpol.results import apertures

        image = _checks.instance("image", image, Image).azimuthal(self.center)
        frame, shifts = image._frame, (np.arange(SAMPLES_A_PIXEL) + 0.5) / SAMPLES_A_PIXEL - 0.5
        weights = sparse.csr_array((frame.pixels, frame.pixels))
        for shift in itertools.product(shifts, repeat=2):
            along, across = self._offsets(frame, np.multiply(shift, frame.pixel_size))
            radius = np.hypot(along, across).ravel()
            pixel, area = self._projected(frame, _Points(radius, np.arctan2(across, along).ravel(), self._z(radius)))
            seen = np.flatnonzero(area)
            weights += sparse.csr_array((area[seen], (seen, pixel[seen])), shape=weights.shape)
        weights = apertures.without(weights, image.mask)
        values = apertures.as_sum(apertures.averaging(weights, weights), frame.shape).of(image._values)
        blank = (weights.sum(axis=1) == 0).reshape(frame.shape)
        return Image(values.blanked(blank), image.unit, image._metres, image._view)

    def radial_profile(
        self, image: Image, edges: u.Quantity | None = None, *, azimuths: u.Quantity | None = None
    ) -> Profile:
        """The mean brightness in annuli of the surface.

        Parameters
        ----------
        edges
            Rising radii. By default they are a pixel apart, and reach the nearest side of the frame.
        azimuths
            Two angles, (from, to), for a sector only. By default all around.
        """
        frame = _checks.instance("image", image, Image)._frame
        radii, (start, width) = image._ring_edges(edges, frame.position("center", self.center)), _sector(azimuths)

        def bins(points: _Points) -> Any:
            within = (points.azimuth - start) % math.tau <= width
            return np.where(within, np.searchsorted(radii, points.radius) - 1, -1)

        areas, _, _ = self._binned(frame, radii, bins, len(radii) - 1)
        positions = frame.shown((radii[1:] + radii[:-1]) / 2, getattr(edges, "unit", None))
        return image.azimuthal(self.center)._profile(areas, positions, "radius")

    def azimuthal_profile(self, image: Image, radii: u.Quantity, *, bins: int = 36) -> Profile:
        """The mean brightness in `bins` equal sectors of the annulus between two `radii`."""
        frame, count = _checks.instance("image", image, Image)._frame, _checks.integer("bins", bins, minimum=1)
        areas, _, _ = self._binned(frame, _annulus(image, radii), lambda at: at.azimuth / math.tau * count, count)
        positions = (np.arange(count) + 0.5) * (360 / count) << u.deg
        return image.azimuthal(self.center)._profile(areas, positions, "azimuth")

    def phase_function(
        self, image: Image, radii: u.Quantity, *, bins: int | u.Quantity = 18, azimuths: u.Quantity | None = None
    ) -> Profile:
        """The mean of the brightness times r² against the scattering angle, where r is the distance from the star.

        For a thin, transparent disk that is the same all around, `I` is in proportion to the grains' S11, and `Q`,
        the polarized phase function, to −S12. The `positions` are the mean angles of the bins.

        Parameters
        ----------
        radii
            The inner and outer radius of the annulus.
        bins
            Their number, over the angles that the annulus has; or their edges, as rising angles.
        azimuths
            Two angles, (from, to), for a sector only. By default all around.
        """
        frame, limits = _checks.instance("image", image, Image)._frame, _annulus(image, radii)
        start, width = _sector(azimuths)
        if isinstance(bins, u.Quantity):
            edges = _checks.quantities("bins", bins, "deg")
            if edges.ndim != 1 or len(edges) < 2 or (np.diff(edges) <= 0).any():
                raise ModelError(f"bins must be a number, or two or more rising angles, not {bins}")
        else:
            radius, azimuth = np.meshgrid(np.linspace(limits[0], limits[1], 65)[1:], start + np.linspace(0, width, 721))
            angles = self._scattering_angle(_Points(radius, azimuth, self._z(radius)))
            edges = np.linspace(angles.min() - 1e-4, angles.max() + 1e-4, _checks.integer("bins", bins, minimum=1) + 1)

        def bin_of(points: _Points) -> Any:
            within = (points.azimuth - start) % math.tau <= width
            return np.where(within, np.searchsorted(edges, self._scattering_angle(points)) - 1, -1)

        areas, scaled, turned = self._binned(frame, limits, bin_of, len(edges) - 1)
        unit, valid = _length_unit(frame), 1.0 - image.mask.ravel()
        angles = np.divide(turned @ valid, areas @ valid, out=(edges[1:] + edges[:-1]) / 2, where=areas @ valid > 0)
        light = image.azimuthal(self.center) * unit**2
        return light._profile(areas, np.degrees(angles) << u.deg, "scattering angle", scaled / unit.to(u.m) ** 2)

    @property
    def _tilt(self) -> tuple[float, float]:
        """|cos i|, and sin i with the sign of cos i: how far a height moves a point towards azimuth 90°."""
        angle = self.inclination.to_value(u.rad)
        return abs(math.cos(angle)), math.copysign(math.sin(angle), math.cos(angle))

    @property
    def _major_axis(self) -> tuple[float, float]:
        """Its unit vector (x, y)."""
        angle = self.position_angle.to_value(u.rad)
        return -math.sin(angle), math.cos(angle)

    def _z(self, radius: Floats) -> Floats:
        if not callable(self.height):
            return float(self.height) * radius
        heights = _checks.quantities("the result of height", self.height((radius << u.m).to(u.au)), "au")
        if heights.shape not in ((), radius.shape):
            raise ModelError(f"height must return one length for each radius, not shape {heights.shape}")
        return np.broadcast_to(heights, radius.shape)

    def _scattering_angle(self, points: _Points) -> Floats:
        (cos, lift), elevation = self._tilt, np.arctan2(points.height, points.radius)
        return np.arccos(np.clip(cos * np.sin(elevation) - lift * np.cos(elevation) * np.sin(points.azimuth), -1, 1))

    def _offsets(self, frame: SkyFrame, shift: Any = (0, 0)) -> tuple[Floats, Floats]:
        """Of the pixels (y, x) from the star, along the major axis and across it."""
        (cos, sin), (x, y) = self._major_axis, np.subtract(shift, frame.position("center", self.center))
        x, y = np.meshgrid(frame.centers(0) + x, frame.centers(1) + y)
        return x * cos + y * sin, y * cos - x * sin

    def _seen(self, frame: SkyFrame) -> tuple[_Points, Any]:
        """The innermost point on the line of sight of each pixel, which is on the lit side; and if there is one."""
        (along, across), (cos, lift) = self._offsets(frame), self._tilt

        def depth(radius: Floats) -> Floats:
            return (across - lift * self._z(radius)) / cos

        nearest, farthest = 1e-6 * min(frame.pixel_size), 20 * (np.hypot(along, across).max() + frame.pixel_size[0])
        steps = np.array([nearest, *np.geomspace(min(frame.pixel_size) / 2, farthest / cos, 160)])
        first = np.zeros(frame.shape, int)
        for index in range(len(steps) - 1, 0, -1):
            first[along**2 + depth(steps[index : index + 1]) ** 2 <= steps[index] ** 2] = index
        lower, upper = steps[np.maximum(first - 1, 0)], steps[first]
        for _ in range(32):
            middle = (lower + upper) / 2
            inside = along**2 + depth(middle) ** 2 <= middle**2
            lower, upper = np.where(inside, lower, middle), np.where(inside, middle, upper)
        return _Points(upper, np.arctan2(depth(upper), along) % math.tau, self._z(upper)), first > 0

    def _projected(self, frame: SkyFrame, points: _Points) -> tuple[Any, Floats]:
        """The pixel of each point, and the area on the sky of unit area of the midplane there; 0 if it is not seen."""
        (cos, lift), (major_x, major_y), star = self._tilt, self._major_axis, frame.position("center", self.center)
        along, sine = points.radius * np.cos(points.azimuth), np.sin(points.azimuth)
        across = points.radius * sine * cos + lift * points.height
        places = along * major_x - across * major_y, along * major_y + across * major_x
        x, y = (np.floor((places[n] + star[n] - frame.edges(n)[0]) / frame.pixel_size[n]) for n in (0, 1))
        step = 1e-3 * min(frame.pixel_size)
        area = cos + lift * sine * (self._z(points.radius + step) - points.height) / step
        seen = (x >= 0) & (x < frame.shape[1]) & (y >= 0) & (y < frame.shape[0]) & (area > 0)
        return np.where(seen, y * frame.shape[1] + x, 0).astype(int), np.where(seen, area, 0)

    def _samples(self, frame: SkyFrame, radii: Floats) -> Iterator[tuple[_Points, Floats]]:
        """Points all over the annuli, some circles at a time, and the area of the midplane that each stands for."""
        step = max(min(frame.pixel_size) / SAMPLES_A_PIXEL, radii[-1] / MOST_CIRCLES)
        cuts = [np.linspace(a, b, math.ceil((b - a) / step) + 1)[:-1] for a, b in itertools.pairwise(radii)]
        edges = np.concatenate([*cuts, radii[-1:]])
        circles = np.arange(len(edges) - 1)
        for some in np.array_split(circles, math.ceil(len(circles) / 32)):
            inner, outer = edges[some, None], edges[some + 1, None]
            count = LEAST_AROUND * math.ceil(math.tau * outer.max() / step / LEAST_AROUND)
            azimuth = (np.arange(count) + (some[:, None] + 1) * GOLDEN % 1) * (math.tau / count)  # never in line
            radius, area = (np.repeat(each, count) for each in ((inner + outer) / 2, (outer**2 - inner**2) / count))
            yield _Points(radius, azimuth.ravel(), self._z(radius)), math.pi * area

    def _binned(self, frame: SkyFrame, radii: Floats, bin_of: Callable[[_Points], Any], count: int) -> list[Any]:
        """Sparse arrays (bins, pixels): the area that they share on the sky, that times r², and times the angle."""
        from scipy import sparse

        if np.diff(radii).min() < 1e-9 * radii[-1] or radii[-1] > 1e3 * max(frame.field):
            raise ModelError(f"the radii are out of all scale with the frame, which has {frame.described()}")
        sums = [sparse.csr_array((count, frame.pixels))] * 3
        for points, area in self._samples(frame, radii):
            (pixel, facing), bins = self._projected(frame, points), np.floor(bin_of(points)).astype(int)
            kept = (facing > 0) & (bins >= 0) & (bins < count)
            factors = 1, points.radius**2 + points.height**2, self._scattering_angle(points)
            terms = (((area * facing * factor)[kept], (bins[kept], pixel[kept])) for factor in factors)
            sums = [total + sparse.csr_array(term, shape=total.shape) for total, term in zip(sums, terms, strict=True)]
        if not sums[0].nnz:
            raise ModelError(f"no part of the surface in those bins lies in the frame, which has {frame.described()}")
        return sums


def _annulus(image: Image, radii: u.Quantity) -> Floats:
    limits = image._radii("radii", radii)
    if len(limits) != 2:
        raise ModelError(f"radii must be two, (inner, outer), not {len(limits)}")
    return limits


def _sector(azimuths: u.Quantity | None) -> tuple[float, float]:
    """Its start and its width."""
    if azimuths is None:
        return 0.0, math.tau
    angles = _checks.quantities("azimuths", azimuths, "deg")
    if angles.shape != (2,) or angles[0] == angles[1]:
        raise ModelError(f"azimuths must be two different angles, (from, to), not {azimuths}")
    return float(angles[0]), float((angles[1] - angles[0]) % math.tau or math.tau)


def _length_unit(frame: SkyFrame) -> u.UnitBase:
    """The same for a model and an observation of one disk, whatever their fields are given in."""
    return next(
        unit for unit, most in ((u.au, 1e5), (u.pc, 1e3), (u.kpc, math.inf)) if max(frame.field) < unit.to(u.m, most)
    )
