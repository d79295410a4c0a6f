"""The methods that draw an image. Matplotlib is imported when one is called."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import astropy.units as u

from skirtpol.results.raster import Raster

if TYPE_CHECKING:
    from collections.abc import Sequence

    from matplotlib.axes import Axes


class Drawable(Raster):
    """An image's maps."""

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
        sky: bool | None = None,
        beam: bool = True,
        compass: bool | None = None,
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
            Of length or angle; by default that of the instrument's field, or with `sky` arcsec.
        sky
            Make the axes ΔRA, which grows to the left, and ΔDec. By default only for an observation, and for what is
            put on its pixels.
        beam, compass
            Whether to draw the beam of a convolved image, and arrows to the north and east. Those come with `sky`.
        style
            Goes to `Axes.imshow`: `cmap`, `vmin`, `vmax`, `norm` and so on. Limits are quantities, or numbers as on
            the colour bar. Segments are left out where I is below `vmin`, or by default too faint to be seen.
        """
        from skirtpol.results.map_plots import Framing, Marks, draw_map

        one = self._one(wavelength)
        marks = Marks(segments, significance, scale, turned, streamlines)
        return draw_map(one, ax, quantity, marks, Framing(axis_unit, colorbar, sky, beam, compass), style)

    def plot_stokes(self, axes: Sequence[Axes] | None = None, **options: Any) -> list[Axes]:
        """Draw I, Q, U and V on four Axes, with the options of `plot`."""
        return self._panels(axes, "IQUV", options)

    def plot_azimuthal(
        self, axes: Sequence[Axes] | None = None, *, center: u.Quantity = (0, 0), **options: Any
    ) -> list[Axes]:
        """Draw Qφ and Uφ about `center` on two Axes with one colour scale, with the options of `plot`."""
        values, view = self._about(self._frame.position("center", center))
        return Drawable(values, self.unit, self._metres, view)._panels(axes, "QU", options)

    def _panels(self, axes: Sequence[Axes] | None, letters: str, options: dict[str, Any]) -> list[Axes]:
        from skirtpol.results.map_plots import draw_panels

        one = self._one(options.get("wavelength"))
        return draw_panels(one, one.plot, axes, letters, options)

    def _one(self, wavelength: u.Quantity | None) -> Drawable:
        index = self._wavelength_index(wavelength)
        return Drawable(self._values.at(index), self.unit, self._metres[index : index + 1], self._view)
