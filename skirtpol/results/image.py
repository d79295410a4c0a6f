"""Stokes images, and what an observer does with them. Every operation returns a new object."""

from __future__ import annotations

import math
import os
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

import astropy.units as u
import numpy as np

from skirtpol import _checks
from skirtpol._checks import Floats
from skirtpol.errors import ModelError, ModelTypeError, warn
from skirtpol.instruments import in_metres, pixel_pair, plane_lengths, plane_size, sky_coordinates
from skirtpol.results import convolution, summary
from skirtpol.results.convolution import Beam, Gaussian, View
from skirtpol.results.curves import Profile, Spectrum
from skirtpol.results.layout import write_image
from skirtpol.results.pixels import SkyFrame, parsed_unit
from skirtpol.results.stokes import Stokes, listed_microns
from skirtpol.results.values import Values

if TYPE_CHECKING:
    from collections.abc import Sequence

    from astropy.wcs import WCS
    from matplotlib.axes import Axes

    from skirtpol.bands import Band

SURFACE_BRIGHTNESS = u.MJy / u.sr


class Image(Stokes, summary.Summarized):
    """Arrays of shape (wavelengths, y, x). Rows run to the north, and columns to the west: east is on the left.

    Positions are (x, y) from the model's origin. They and all sizes may be given as lengths or as angles.
    """

    def __init__(self, values: Values, unit: u.UnitBase, wavelengths: Floats, view: View) -> None:
        super().__init__(values, unit, wavelengths)
        self._stored_view = view

    @property
    def _view(self) -> View:
        return self._stored_view

    @property
    def _frame(self) -> SkyFrame:
        return self._view.frame

    @property
    def x(self) -> u.Quantity:
        """The centre of each column, in the unit of the instrument's field."""
        return self._frame.shown(self._frame.centers(0))

    @property
    def y(self) -> u.Quantity:
        """The centre of each row."""
        return self._frame.shown(self._frame.centers(1))

    @property
    def pixel_solid_angle(self) -> u.Quantity:
        """The solid angle of one pixel."""
        return (self._frame.solid_angle * u.sr).to(u.arcsec**2)

    @property
    def wcs(self) -> WCS:
        """The sky coordinates of the pixels."""
        from astropy.wcs import WCS

        wcs = WCS({key: value for key, value, _ in self._frame.sky_cards()})
        wcs.pixel_shape = self._frame.counts
        return wcs

    def at(self, wavelength: u.Quantity | Band) -> Image:
        """Only this wavelength or band, still as an axis of length 1."""
        index = self._wavelength_index(wavelength)
        return Image(self._values.at(index), self.unit, self._metres[index : index + 1], self._view)

    def to(self, unit: u.UnitBase | str) -> Image:
        """In a unit of flux density per pixel, per solid angle or, after `convolve`, per beam."""
        unit = parsed_unit(unit)
        factor = self._janskys(self.unit) / self._janskys(unit)
        return Image(self._values.scaled(factor), unit, self._metres, self._view)

    def placed_at(self, sky_position: Any) -> Image:
        """With the model's origin at a SkyCoord, or at ICRS (right ascension, declination)."""
        ra, dec = sky_coordinates(sky_position).value.tolist()
        return self._with(self._values, frame=replace(self._frame, sky=(ra, dec)))

    def azimuthal(self, center: u.Quantity = (0, 0)) -> Image:
        """The image with Qφ and Uφ as its Q and U. Qφ is positive for polarization along circles about `center`."""
        self._view.require_north("azimuthal")
        position_angle = self._frame.position_angles(self._frame.position("center", center))
        return self._with(self._values.rotated(position_angle + math.pi / 2), azimuthal=True)

    def convolve(
        self,
        fwhm: u.Quantity | None = None,
        *,
        position_angle: u.Quantity | None = None,
        psf: Any = None,
        psf_pixel_size: u.Quantity | None = None,
        edges: Literal["reflect", "open"] = "reflect",
    ) -> Image:
        """Blur I, Q, U and V with a Gaussian or with a point-spread function.

        Parameters
        ----------
        fwhm, position_angle
            The Gaussian's full width at half maximum, or (major, minor) with the major axis at `position_angle`.
        psf, psf_pixel_size
            The image (y, x) of a point source at the array's middle, in any normalization. Unless its pixel size
            is given, it must be on this image's pixels and have odd sizes.
        edges
            Light blurred beyond the frame is folded back, which conserves flux, or with "open" is lost.
        """
        self._view.require_north("convolve")
        if len(getattr(fwhm, "shape", ())) > 1 or (
            isinstance(fwhm, list) and any(isinstance(row, list) for row in fwhm)
        ):
            raise ModelTypeError("the first argument is a Gaussian's width: give an array as convolve(psf=array)")
        if edges not in ("reflect", "open"):
            raise ModelError(f'edges must be "reflect" or "open", not {edges!r}')
        if (fwhm is None) == (psf is None) or (position_angle if fwhm is None else psf_pixel_size) is not None:
            raise ModelError("convolve takes either fwhm (and position_angle) or psf (and psf_pixel_size)")
        frame, earlier, reflect = self._frame, self._view.beam, edges == "reflect"
        gaussian: Gaussian | None
        if psf is None:
            gaussian = self._gaussian(fwhm, position_angle)
            blur = convolution.gaussian_blur(gaussian, frame, reflect)
        else:
            size = None if psf_pixel_size is None else self._size("psf_pixel_size", psf_pixel_size)
            gaussian, blur = None, convolution.kernel_blur(convolution.psf_kernel(psf, size, frame), frame, reflect)

        if earlier is None:
            beam = Beam(frame.solid_angle / float(blur.peak), gaussian)
        elif gaussian and earlier.gaussian:
            both = gaussian.after(earlier.gaussian)
            beam = Beam(frame.solid_angle / float(convolution.gaussian_blur(both, frame, reflect).peak), both)
        else:
            beam = Beam(None, None)
        return self._with(blur.of(self._values), beam=beam)

    def rebin(self, factor: int | tuple[int, int] | None = None, *, pixels: Any = None) -> Image:
        """Join `factor` pixels along each side, or share the flux out by area over any smaller number of `pixels`."""
        from skirtpol.results import apertures

        if (factor is None) == (pixels is None):
            raise ModelError("rebin takes either a factor or a number of pixels")
        nx, ny = self._frame.counts
        if pixels is None:
            fx, fy = pixel_pair("factor", factor)
            if nx % fx or ny % fy:
                raise ModelError(
                    f"factor {factor} does not divide {nx} × {ny} pixels: give their new number as pixels="
                )
            pixels = (nx // fx, ny // fy)
        counts = pixel_pair("pixels", pixels)
        if counts[0] > nx or counts[1] > ny:
            raise ModelError(f"rebin cannot make more pixels than the {nx} × {ny} that the instrument had")
        values = apertures.block_sums(self._frame, counts).of(self._values)
        return self._with(values, frame=self._frame.rebinned(counts))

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
        flux = apertures.as_sum(weights, ()).of(self._values).scaled(self._janskys(self.unit))
        return Spectrum(flux, u.Jy, self._metres)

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
            return self._profile(self._within_frame("cut", weights), offsets, "offset")
        if center is not None:
            raise ModelError("center goes with position_angle; a cut at x or y needs none")
        along, place = (0, frame.length("y", y)) if x is None else (1, frame.length("x", x))
        half = (across or frame.pixel_size[1 - along]) / 2
        weights = self._within_frame("cut", apertures.strip(frame, along, place - half, place + half))
        return self._profile(weights, frame.centers(along), "xy"[along])

    def profile(self, along: Literal["x", "y"] = "x") -> Profile:
        """The mean over the frame's height at each x (or the reverse), so that the degree is that of summed light."""
        from skirtpol.results import apertures

        if along not in ("x", "y"):
            raise ModelError(f'along must be "x" or "y", not {along!r}')
        axis = "xy".index(along)
        weights = apertures.strip(self._frame, axis, *self._frame.edges(1 - axis)[[0, -1]])
        return self._profile(weights, self._frame.centers(axis), along)

    def radial_profile(self, edges: u.Quantity | None = None, *, center: u.Quantity = (0, 0)) -> Profile:
        """The mean in rings, by default a pixel wide. Q and U cancel around a ring: call it on `azimuthal()`."""
        from skirtpol.results import apertures

        frame, middle = self._frame, self._frame.position("center", center)
        if edges is None:
            step = max(frame.pixel_size)
            radii = step * np.arange(max(1, math.floor(self._room(middle) / step + 1e-9)) + 1.0)
        else:
            radii = in_metres(plane_lengths("edges", edges, frame.distance), frame.distance)
            if radii.ndim != 1 or len(radii) < 2 or radii[0] < 0 or (np.diff(radii) <= 0).any():
                raise ModelError(f"edges must be two or more radii that rise from zero or above, not {edges}")
        weights = self._within_frame("ring", apertures.rings(frame, middle, radii))
        return self._profile(weights, (radii[1:] + radii[:-1]) / 2, "radius")

    def write(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the image, its errors and its flags as FITS for other programs. To save a run, use `Result.write`."""
        write_image(self, self._view, path, overwrite)

    def plot(
        self,
        ax: Axes | None = None,
        *,
        quantity: str = "I",
        wavelength: u.Quantity | None = None,
        segments: int | None = None,
        significance: float = 3,
        scale: float | None = None,
        turned: bool = False,
        streamlines: bool = False,
        axis_unit: u.UnitBase | str | None = None,
        colorbar: bool = True,
        **style: Any,
    ) -> Axes:
        """Draw a map, with segments along the electric field whose lengths show the degree of polarization.

        Parameters
        ----------
        quantity, wavelength
            The map, named as its attribute is, and its wavelength, by default the first.
        segments
            How many along the longer side: by default 24 on I and on the degree, and otherwise none.
        significance
            Segments whose polarization is below this many standard errors are left out, as are flagged ones.
        scale
            The degree whose segment is as long as the spacing; give it to compare panels.
        turned
            Turn the segments by 90°. In the thin emission of aligned grains, they then follow the magnetic field.
        streamlines
            Join the directions into curves, about `segments` of them across, in the place of the segments.
        axis_unit
            Of length or angle; by default that of the instrument's field.
        style
            Goes to `Axes.imshow`: `cmap`, `vmin`, `vmax`, `norm` and so on. A map of I has no segments below `vmin`.
        """
        from skirtpol.results.map_plots import Marks, draw_map

        one = self.at(wavelength)
        marks = Marks(segments, significance, scale, turned, streamlines)
        return draw_map(one, self._view, ax, quantity, marks, axis_unit, colorbar, style)

    def plot_stokes(self, axes: Sequence[Axes] | None = None, **options: Any) -> list[Axes]:
        """Draw I, Q, U and V on four Axes, with the options of `plot`."""
        return self._panels(axes, "IQUV", options)

    def plot_azimuthal(
        self, axes: Sequence[Axes] | None = None, *, center: u.Quantity = (0, 0), **options: Any
    ) -> list[Axes]:
        """Draw Qφ and Uφ about `center` on two Axes with one colour scale, with the options of `plot`."""
        return self.azimuthal(center)._panels(axes, "QU", options)

    def _panels(self, axes: Sequence[Axes] | None, letters: str, options: dict[str, Any]) -> list[Axes]:
        from skirtpol.results.map_plots import draw_panels

        one = self.at(options.get("wavelength"))
        return draw_panels(one, self._frame, one.plot, axes, letters, options)

    def _with(self, values: Values, **changes: Any) -> Image:
        """The same light in the same unit, which may mean something else with other pixels or another beam."""
        view = replace(self._view, **changes)
        result = Image(values, self.unit, self._metres, view)
        factor = self._janskys(self.unit) / result._janskys(self.unit)
        return result if (factor == 1).all() else Image(values.scaled(factor), self.unit, self._metres, view)

    def _profile(self, weights: Any, positions: Floats, axis: str) -> Profile:
        from skirtpol.results import apertures

        values = apertures.as_sum(apertures.averaging(weights), positions.shape).of(self._values)
        return Profile(values, self.unit, self._metres, self._frame.shown(positions), axis, self._view.azimuthal)

    def _janskys(self, unit: u.UnitBase) -> Floats:
        """The flux in Jy, at each wavelength, of a pixel whose value in `unit` is 1."""
        for per in (u.one, u.pix, u.sr, u.beam):
            try:
                flux = (unit * per).to(u.Jy, np.ones(len(self._metres)), u.spectral_density(self._metres << u.m))
            except u.UnitsError:
                continue
            if per is not u.beam:
                return flux * (self._frame.solid_angle if per is u.sr else 1.0)
            beam = self._view.beam
            if beam is None:
                raise ModelError(f"{unit} needs a beam: convolve the image first")
            if beam.solid_angle is None:
                raise ModelError(f"{unit} needs the area of the beam, which is not known after a psf and another blur")
            return flux * self._frame.solid_angle / beam.solid_angle
        raise ModelError(f'an image needs a unit like "MJy/sr", "Jy/pixel", "Jy/arcsec2" or "Jy/beam", not "{unit}"')

    def _gaussian(self, fwhm: u.Quantity, position_angle: u.Quantity | None) -> Gaussian:
        major, minor = self._size("fwhm", fwhm).tolist()
        if minor > major:
            raise ModelError(f"fwhm must be (major, minor) with the larger first, not {fwhm}")
        if not 1e-12 < major / max(self._frame.field) <= 10 or minor < 1e-6 * major:
            raise ModelError(f"fwhm={fwhm} is out of all scale with the frame, which has {self._frame.described()}")
        angle = 0.0 if position_angle is None else _checks.quantity("position_angle", position_angle, "deg")
        return Gaussian(major, minor, angle)

    def _size(self, name: str, value: u.Quantity) -> Floats:
        return in_metres(plane_size(name, value, self._frame.distance), self._frame.distance)

    def _room(self, point: tuple[float, float]) -> float:
        """The distance to the nearest side of the frame; negative outside it."""
        frame = self._frame
        return min(frame.field[axis] / 2 - abs(point[axis] - frame.center[axis]) for axis in (0, 1))

    def _within_frame(self, what: str, weights: Any) -> Any:
        if not weights.shape[0] or not weights.sum(axis=1).all():
            article = "a" if what == "ring" else "the"
            raise ModelError(f"{article} {what} lies outside the frame, which has {self._frame.described()}")
        return weights

    def _facts(self) -> list[tuple[str, str]]:
        nx, ny = self._frame.counts
        lit = self._values.stokes[0] != 0
        return [
            ("image", f"{nx} x {ny} pixels in {self.unit}, {self._frame.described()}"),
            ("flagged", f"{(self.flagged & lit).sum()} of the {lit.sum()} values with light"),
        ]

    def _summary(self) -> summary.Summary:
        facts = [*self._facts(), ("wavelengths", listed_microns(self._metres))]
        if (beam := self._view.beam) and beam.solid_angle:
            facts.append(("beam", f"{(beam.solid_angle * u.sr).to(u.arcsec**2):.4g}"))
        kind = " with Q_phi and U_phi as Q and U" if self._view.azimuthal else ""
        return summary.Summary(f"Image of {self._view.name!r}{kind}", facts)
