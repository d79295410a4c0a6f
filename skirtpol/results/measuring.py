"""Fluxes, cuts and profiles of an image."""

from __future__ import annotations

import math
from typing import Any, Literal

import astropy.units as u
import numpy as np

from skirtpol import _checks
from skirtpol._checks import Floats
from skirtpol.errors import ModelError, warn
from skirtpol.instruments import in_metres, plane_lengths
from skirtpol.results.curves import Profile, Spectrum
from skirtpol.results.raster import Raster


class Measurable(Raster):
    """The methods of an image that sum over its pixels. SciPy is imported when one is called."""

    def aperture(
        self, radius: u.Quantity | None = None, *, center: u.Quantity = (0, 0), inner_radius: u.Quantity | None = None
    ) -> Spectrum:
        """The flux in Jy within a circle or a ring, or without `radius` in the whole frame."""
        from skirtpol.results import apertures

        frame, middle = self._frame, self._frame.position("center", center)
        inner = 0.0 if inner_radius is None else frame.length("inner_radius", inner_radius)
        outer = math.inf if radius is None else frame.length("radius", radius, positive=True)
        if not 0 <= inner < outer:
            raise ModelError(f"inner_radius must be from zero to below radius, not {inner_radius}")
        weights = self._within_frame("aperture", apertures.rings(frame, middle, np.array([inner, outer])))
        if self._room(middle) * (1 + 1e-9) < outer < math.inf:
            warn(f"the aperture misses the light beyond the frame, which has {frame.described()}")
        return self._total(weights)

    def sum(self, where: Any) -> Spectrum:
        """The flux in any region, with an error that counts the noise which its pixels share.

        Parameters
        ----------
        where
            An array (y, x) that is True in the region, or that holds a weight for each pixel.

        Returns
        -------
        Spectrum
            In Jy, or for an image without a flux calibration in its own unit.
        """
        weights = self._per_pixel("where", where, "buif", "truth values or weights").astype(float)
        if not weights.any():
            raise ModelError("where selects no pixel")
        return self._total(weights.reshape(1, -1))

    def cut(
        self,
        *,
        x: u.Quantity | None = None,
        y: u.Quantity | None = None,
        position_angle: u.Quantity | None = None,
        center: u.Quantity | None = None,
        width: u.Quantity | None = None,
    ) -> Profile:
        """The mean across a strip, a pixel wide by default: at `x`, at `y`, or at an angle through `center`."""
        from skirtpol.results import apertures

        if sum(value is not None for value in (x, y, position_angle)) != 1:
            raise ModelError("cut takes one of x, y and position_angle")
        frame = self._frame
        across = None if width is None else frame.length("width", width, positive=True)
        if position_angle is not None:
            angle = _checks.quantity("position_angle", position_angle, "deg")
            middle = frame.position("center", (0, 0) if center is None else center)
            weights, offsets = apertures.slanted_strip(frame, middle, angle, across or min(frame.pixel_size))
            return self._profile(self._within_frame("cut", weights), frame.shown(offsets), "offset")
        if center is not None:
            raise ModelError("center goes with position_angle; a cut at x or y needs none")
        along, place = (0, frame.length("y", y)) if x is None else (1, frame.length("x", x))
        half = (across or frame.pixel_size[1 - along]) / 2
        weights = self._within_frame("cut", apertures.strip(frame, along, place - half, place + half))
        return self._profile(weights, frame.shown(frame.centers(along)), "xy"[along])

    def profile(self, along: Literal["x", "y"] = "x") -> Profile:
        """The mean over the frame's height at each x (or the reverse), so that the degree is that of summed light."""
        from skirtpol.results import apertures

        if along not in ("x", "y"):
            raise ModelError(f'along must be "x" or "y", not {along!r}')
        axis = "xy".index(along)
        weights = apertures.strip(self._frame, axis, *self._frame.edges(1 - axis)[[0, -1]])
        return self._profile(weights, self._frame.shown(self._frame.centers(axis)), along)

    def radial_profile(self, edges: u.Quantity | None = None, *, center: u.Quantity = (0, 0)) -> Profile:
        """The mean in rings, by default a pixel wide. Q and U cancel around a ring: call it on `azimuthal()`."""
        from skirtpol.results import apertures

        frame, middle = self._frame, self._frame.position("center", center)
        radii = self._ring_edges(edges, middle)
        weights = self._within_frame("ring", apertures.rings(frame, middle, radii))
        return self._profile(weights, frame.shown((radii[1:] + radii[:-1]) / 2), "radius")

    def _ring_edges(self, edges: u.Quantity | None, center: tuple[float, float]) -> Floats:
        if edges is not None:
            return self._radii("edges", edges)
        step = max(self._frame.pixel_size)
        return step * np.arange(max(1, math.floor(self._room(center) / step + 1e-9)) + 1.0)

    def _radii(self, name: str, edges: u.Quantity) -> Floats:
        radii = in_metres(plane_lengths(name, edges, self._frame.distance), self._frame.distance)
        if radii.ndim != 1 or len(radii) < 2 or radii[0] < 0 or (np.diff(radii) <= 0).any():
            raise ModelError(f"{name} must be two or more radii that rise from zero or above, not {edges}")
        return radii

    def _total(self, weights: Any) -> Spectrum:
        from skirtpol.results import apertures

        weights, (factor, unit) = apertures.without(weights, self._values.blank), self._flux(self.unit)
        flux = apertures.as_sum(weights, ()).of(self._values).scaled(factor)
        return Spectrum(flux.blanked(not abs(weights).sum()), unit, self._metres)

    def _profile(self, areas: Any, positions: u.Quantity, axis: str, weights: Any = None) -> Profile:
        """The sums with `weights`, which are by default the areas, over the areas of the pixels that have data."""
        from skirtpol.results import apertures

        areas, weights = (apertures.without(each, self.mask) for each in (areas, areas if weights is None else weights))
        means = apertures.as_sum(apertures.averaging(weights, areas), positions.shape)
        values = means.of(self._values).blanked(areas.sum(axis=1) == 0)
        return Profile(values, self.unit, self._metres, positions, axis, self._view.azimuthal)

    def _within_frame(self, what: str, weights: Any) -> Any:
        if not weights.shape[0] or not weights.sum(axis=1).all():
            article = "a" if what == "ring" else "the"
            raise ModelError(f"{article} {what} lies outside the frame, which has {self._frame.described()}")
        return weights
