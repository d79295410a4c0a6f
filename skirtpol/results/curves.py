"""Stokes parameters against wavelength, and against position."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import astropy.units as u

from skirtpol._checks import Floats
from skirtpol.results import summary
from skirtpol.results.stokes import Stokes, listed_microns
from skirtpol.results.values import Values, read_only

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Spectrum(Stokes, summary.Summarized):
    """Flux densities in Jy, one for each wavelength."""

    def plot(self, ax: Axes | None = None, *, quantity: str = "polarization_degree", **style: Any) -> Axes:
        """Draw a quantity, named as its attribute is, against wavelength. `style` goes to `Axes.errorbar`."""
        from skirtpol.results.curve_plots import draw_spectrum

        return draw_spectrum(self, ax, quantity, style)

    def _summary(self) -> summary.Summary:
        facts, rows = summary.flag_facts(self) + summary.error_facts(self), summary.spectrum_rows(self)
        return summary.Summary(type(self).__name__, facts, summary.SPECTRUM_HEADINGS, rows)


class Profile(Stokes, summary.Summarized):
    """Mean brightness at positions along a line, in arrays of shape (wavelengths, positions)."""

    def __init__(
        self, values: Values, unit: u.UnitBase, wavelengths: Floats, positions: u.Quantity, axis: str, azimuthal: bool
    ) -> None:
        super().__init__(values, unit, wavelengths)
        self._positions = positions
        self._axis = axis
        self._azimuthal = azimuthal

    @property
    def positions(self) -> u.Quantity:
        """Where along the line each value lies."""
        return read_only(self._positions)

    def plot(
        self,
        ax: Axes | None = None,
        *,
        quantity: str = "polarization_degree",
        wavelength: u.Quantity | None = None,
        **style: Any,
    ) -> Axes:
        """Draw a quantity, named as its attribute is, with a band for its error, leaving out flagged values.

        Without `wavelength` there is a line for each. `style` goes to `Axes.plot`.
        """
        from skirtpol.results.curve_plots import draw_profile

        return draw_profile(self, self._positions, self._axis, self._azimuthal, ax, quantity, wavelength, style)

    def _summary(self) -> summary.Summary:
        first, last = self._positions[[0, -1]]
        facts = [
            (self._axis, f"{len(self._positions)} points from {first.value:.4g} to {last:.4g}"),
            ("wavelengths", listed_microns(self._metres)),
            ("flagged", f"{self.flagged.mean():.0%}"),
            *summary.error_facts(self),
        ]
        return summary.Summary(f"Profile in {self.unit}", facts)
