"""Stokes images, and what an observer does with them. Every operation returns a new object."""

from __future__ import annotations

import os
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

import astropy.units as u
import numpy as np

from skirtpol import _checks
from skirtpol.errors import ModelError, ModelTypeError
from skirtpol.instruments import PeelOffInstrument, pixel_pair, sky_coordinates
from skirtpol.results import arithmetic, convolution, summary
from skirtpol.results.convolution import Beam, Gaussian, View  # noqa: F401 - older pickles look for View here
from skirtpol.results.layout import write_image
from skirtpol.results.measuring import Measurable
from skirtpol.results.pixels import parsed_unit
from skirtpol.results.plotting import Drawable
from skirtpol.results.raster import Raster
from skirtpol.results.stokes import listed_microns
from skirtpol.results.values import Values, WeightedSum

if TYPE_CHECKING:
    from skirtpol.bands import Band

SURFACE_BRIGHTNESS = u.MJy / u.sr


class Image(Measurable, Drawable, summary.Summarized):
    """Arrays of shape (wavelengths, y, x). Rows run to the north, and columns to the west: east is on the left.

    Positions are (x, y) from the model's origin. They and all sizes may be given as lengths or as angles.

    Images on the same pixels can be added and subtracted, and an image can be multiplied or divided by a number, a
    quantity or an array (y, x). The errors follow, with the noise that two images of one run share.
    """

    __array_ufunc__ = None  # an array or a quantity on the left leaves the product to the image

    def at(self, wavelength: u.Quantity | Band) -> Image:
        """Only this wavelength or band, still as an axis of length 1."""
        index = self._wavelength_index(wavelength)
        return Image(self._values.at(index), self.unit, self._metres[index : index + 1], self._view)

    def to(self, unit: u.UnitBase | str) -> Image:
        """In a unit of flux density per pixel, per solid angle or, after `convolve`, per beam."""
        unit = parsed_unit(unit)
        return Image(self._values.scaled(self._factor_to(self, unit)), unit, self._metres, self._view)

    def placed_at(self, sky_position: Any) -> Image:
        """With the model's origin at a SkyCoord, or at ICRS (right ascension, declination)."""
        ra, dec = sky_coordinates(sky_position).value.tolist()
        return self._with(self._values, frame=replace(self._frame, sky=(ra, dec)))

    def azimuthal(self, center: u.Quantity = (0, 0)) -> Image:
        """The image with Qφ and Uφ as its Q and U. Qφ is positive for polarization along circles about `center`.

        Rebin before this. A pixel on the centre itself is taken to lie north of it.
        """
        values, view = self._about(self._frame.position("center", center))
        return Image(values, self.unit, self._metres, view)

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

        Qφ and Uφ are blurred as a telescope would, by way of Q and U. Masked pixels give no light and stay masked.

        Parameters
        ----------
        fwhm, position_angle
            The Gaussian's full width at half maximum, or (major, minor) with the major axis at `position_angle`.
        psf, psf_pixel_size
            The image (y, x) of a point source at the array's middle, in any normalization. Unless its pixel size
            is given, it must be on this image's pixels and have odd sizes.
        edges
            Light blurred beyond the frame is folded back, which conserves flux, or with "open" is lost.

        Notes
        -----
        The beam's area is that of the kernel as it was sampled, so a point source of 1 Jy peaks at 1 Jy/beam at any
        pixel size. Rebinning afterwards keeps the beam. Gaussian blurs add up to one beam; a PSF combined with another
        blur has no known area. A Gaussian along the axes keeps any range of brightness. Other kernels go through
        Fourier transforms, which leave about 10⁻¹⁶ of a bright pixel within the kernel's reach and nothing beyond.
        """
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
        values = blur.of(self._from_north("convolve")[0]).blanked(self._values.blank)
        pole = self._view.pole
        return self._with(values if pole is None else values.rotated(self._tangents(pole)), beam=beam)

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
        values = self._regridded(apertures.block_sums(self._frame, counts), self._values)
        return self._with(values, frame=self._frame.rebinned(counts))

    def cropped(self, field: u.Quantity, *, center: u.Quantity = (0, 0)) -> Image:
        """The pixels whose centres lie within `field`, a width or (width, height), about `center`."""
        from skirtpol.results import apertures

        frame = self._frame.cropped(self._size("field", field), self._frame.position("center", center))
        return self._with(self._regridded(apertures.regridding(self._frame, frame)[0], self._values), frame=frame)

    def masked(self, radius: u.Quantity | None = None, *, center: u.Quantity = (0, 0), where: Any = None) -> Image:
        """Without the pixels behind a coronagraph, or any others. See `mask`.

        Parameters
        ----------
        radius, center
            Pixels whose centres lie within this circle are masked. Mask before `convolve` to block a star's light,
            and after it to keep the star's halo.
        where
            An array (y, x) that is True for the pixels to mask.
        """
        if radius is None and where is None:
            raise ModelError("masked takes a radius, or an array as where=")
        frame, blank = self._frame, np.zeros(self._frame.shape, bool)
        if radius is not None:
            blank |= frame.radii(frame.position("center", center)) <= frame.length("radius", radius, positive=True)
        if where is not None:
            blank |= self._per_pixel("where", where, "b", "truth values")
        return self._with(self._values.blanked(blank))

    def without_star_polarization(
        self, radius: u.Quantity, *, inner_radius: u.Quantity | None = None, center: u.Quantity = (0, 0)
    ) -> Image:
        """With the polarization of the star taken out of every pixel, as observers do.

        Q/I and U/I are measured in a circle or a ring where the star's halo outshines the disk, and those fractions
        of each pixel's I are subtracted from its Q and U. Their noise is added to the errors. Convolve a model first.

        Parameters
        ----------
        radius, inner_radius, center
            The circle or ring, as in `aperture`.
        """
        values, view = self._from_north("without_star_polarization")
        star = Measurable(values, self.unit, self._metres, view).aperture(
            radius, center=center, inner_radius=inner_radius
        )
        if not (star.I > 0).all():
            raise ModelError(f"the star's polarization needs a positive I within {radius}, not {star.I.min():.3g}")
        values, pole = arithmetic.depolarized(values, star._values), self._view.pole
        return self._with(values if pole is None else values.rotated(self._tangents(pole)))

    def matching_instrument(
        self, name: str = "model", *, margin: int = 0, oversample: int = 1, **arguments: Any
    ) -> PeelOffInstrument:
        """An instrument with this image's pixels, distance, wavelengths and place on the sky.

        Parameters
        ----------
        margin
            Pixels to add on every side, for the light that a PSF brings in.
        oversample
            Pixels of the instrument along each side of one of this image.
        arguments
            Go to `PeelOffInstrument`: the `inclination`, and any that are to differ, such as bands as `wavelengths`.
        """
        frame, fine = self._frame, _checks.integer("oversample", oversample, minimum=1)
        counts = np.add(frame.counts, 2 * _checks.integer("margin", margin))
        own = {
            "distance": (frame.distance * u.m).to(u.pc),
            "field": frame.shown(counts * frame.pixel_size),
            "pixels": counts * fine,
            "center": frame.shown(frame.center),
            "sky_position": frame.sky * u.deg,
            "wavelengths": self.wavelengths,
        }
        return PeelOffInstrument(name, **own | arguments)

    def on_pixels_of(self, other: Image) -> Image:
        """This image as `other` would show it, so that the two can be subtracted. Convolve it first.

        The origins of the two are laid on each other, and flux is shared out by area on the sky. The result has the
        other's wavelengths, mask and unit, and Qφ and Uφ if that has. Pixels beyond this image's frame are masked.
        If only one of the two has a flux calibration, the result is this image's flux per pixel.
        """
        from skirtpol.results import apertures

        own, theirs = self._view, _checks.instance("other", other, Image)._view
        if theirs.pole is None:
            theirs.require_north("on_pixels_of")
        sums, filled = apertures.regridding(own.frame, theirs.frame)
        if not filled.any():
            raise ModelError(f"the image, with {own.frame.described()}, fills no pixel of the other")
        (factors, flux_unit), stretch = self._flux(self.unit), theirs.frame.distance / own.frame.distance
        indices = [self._wavelength_index(wavelength) for wavelength in other.wavelengths]
        turning = (
            own.pole is None or theirs.pole is None or not np.allclose(np.multiply(own.pole, stretch), theirs.pole)
        )
        values = (self._from_north("on_pixels_of")[0] if turning else self._values).scaled(factors).at(indices)
        values = self._regridded(sums, values).blanked(~filled | other.mask)
        if turning and theirs.pole is not None:
            values = values.rotated(other._tangents(theirs.pole))
        beam = own.beam and replace(own.beam, gaussian=own.beam.gaussian and own.beam.gaussian.scaled(stretch))
        view = replace(theirs, name=own.name, origins=own.origins, beam=theirs.beam or beam)
        image = Image(values, flux_unit / u.pix, other._metres, view)
        return image.to(other.unit) if flux_unit.is_equivalent(other._flux(other.unit)[1]) else image

    def __add__(self, other: Image) -> Image:
        values, view = arithmetic.added(self, _checks.instance("what is added to an image", other, Image))
        return Image(values, self.unit, self._metres, view)

    def __sub__(self, other: Image) -> Image:
        return self + -_checks.instance("what is subtracted from an image", other, Image)

    def __neg__(self) -> Image:
        return self * -1

    def __mul__(self, factor: Any) -> Image:
        numbers, unit = arithmetic.exact_factor(factor, self._values.count.shape)
        return Image(self._values.times(numbers), self.unit * unit, self._metres, self._view)

    __rmul__ = __mul__

    def __truediv__(self, divisor: Any) -> Image:
        numbers, unit = arithmetic.exact_factor(divisor, self._values.count.shape)
        if not numbers.all():
            raise ModelError("an image cannot be divided by zero")
        return Image(self._values.times(1 / numbers), self.unit / unit, self._metres, self._view)

    def write(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the image, its errors and its flags as FITS for other programs. To save a run, use `Result.write`.

        The file has the primary array in the image's unit, ERROR, FLAGS and WCS-TAB, with NaN where there are no data.
        A convolved image has BEAMAREA in sr, and a Gaussian beam also BMAJ, BMIN and BPA. With Qφ and Uφ the fourth
        axis has the type AZSTOKES, a fifth world axis keeps programs from taking it for Stokes all the same, POLFRAME
        is "azimuthal", POLEX and POLEY give the centre, and the extensions Q_PHI and U_PHI repeat those planes.
        """
        write_image(self, self._view, path, overwrite)

    def _with(self, values: Values, **changes: Any) -> Image:
        """The same light in the same unit, which may mean something else with other pixels or another beam."""
        view = replace(self._view, **changes)
        factor = self._factor_to(Raster(values, self.unit, self._metres, view), self.unit)
        return Image(values if (factor == 1).all() else values.scaled(factor), self.unit, self._metres, view)

    def _regridded(self, sums: WeightedSum, values: Values) -> Values:
        """A new pixel that takes in a masked one is masked, as its flux would be short."""
        return sums.of(values).blanked(sums.apply(self.mask.astype(float)) > 0)

    def _gaussian(self, fwhm: u.Quantity, position_angle: u.Quantity | None) -> Gaussian:
        major, minor = self._size("fwhm", fwhm).tolist()
        if minor > major:
            raise ModelError(f"fwhm must be (major, minor) with the larger first, not {fwhm}")
        if not 1e-12 < major / max(self._frame.field) <= 10 or minor < 1e-6 * major:
            raise ModelError(f"fwhm={fwhm} is out of all scale with the frame, which has {self._frame.described()}")
        angle = 0.0 if position_angle is None else _checks.quantity("position_angle", position_angle, "deg")
        return Gaussian(major, minor, angle)

    def _facts(self) -> list[tuple[str, str]]:
        nx, ny = self._frame.counts
        lit = self._values.stokes[0] != 0
        return [
            ("image", f"{nx} x {ny} pixels in {self.unit}, {self._frame.described()}"),
            ("flagged", f"{(self.flagged & lit).sum()} of the {lit.sum()} values with light"),
        ]

    def _summary(self) -> summary.Summary:
        facts = [*self._facts(), ("wavelengths", listed_microns(self._metres))]
        if self.mask.any():
            facts.append(("masked", f"{self.mask.sum()} pixels"))
        facts += summary.error_facts(self)
        if (beam := self._view.beam) and beam.solid_angle:
            facts.append(("beam", f"{(beam.solid_angle * u.sr).to(u.arcsec**2):.4g}"))
        kind = " with Q_phi and U_phi as Q and U" if self._view.azimuthal else ""
        return summary.Summary(f"Image of {self._view.name!r}{kind}", facts)
