"""The world coordinates of a cube (4, wavelengths, y, x) in a FITS header."""

import numpy as np
from astropy import constants

from skirtpol._checks import Floats
from skirtpol.formats.fits_observation import AZIMUTHAL_AXIS
from skirtpol.formats.fits_writer import Card
from skirtpol.results.pixels import SkyFrame

EVEN = 1e-9  # the relative error of a wavelength that a regular axis may have
LONE_STEP = 1e-3  # of a single wavelength: an axis needs some step


def plane_axes(frame: SkyFrame, metres: Floats) -> list[Card]:
    """Of an array (wavelengths, y, x)."""
    return [*frame.sky_cards(), *_spectral_axis(metres)]


def stokes_axes(frame: SkyFrame, metres: Floats, azimuthal: bool) -> list[Card]:
    """The alternate system W has any wavelengths, from the table WCS-TAB."""
    kind, meaning = (AZIMUTHAL_AXIS, "I, Q_phi, U_phi, V") if azimuthal else ("STOKES", "I, Q, U, V")
    # Some programs take the last of any four axes for I, Q, U and V, whatever its type. They refuse five.
    fifth = _axis("5", "POLFRAME", "axis 4 is not Stokes") if azimuthal else []
    return [
        ("WCSAXES", 4 + azimuthal, ""),
        ("WCSAXESW", 4, ""),
        *plane_axes(frame, metres),
        *_axis("4", kind, f"1 to 4: {meaning}"),
        *fifth,
        ("WCSNAMEW", "wavelength", ""),
        *frame.sky_cards("W"),
        *_axis("3W", "WAVE-TAB", ""),
        ("CUNIT3W", "m", ""),
        ("PS3_0W", "WCS-TAB", "table of the wavelengths"),
        ("PS3_1W", "WAVELENGTH", "their column"),
        *_axis("4W", kind, f"1 to 4: {meaning}"),
    ]


def _spectral_axis(metres: Floats) -> list[Card]:
    """A true one if the steps are even in wavelength, in its logarithm or in frequency; else an index.

    A table would do for all, but a header that refers to one cannot be read by itself.
    """
    first, hertz = float(metres[0]), constants.c.value / metres
    if len(metres) == 1:
        return [
            *_axis("3", "WAVE", "one wavelength; CDELT3 is no width", first, LONE_STEP * first),
            ("CUNIT3", "m", ""),
        ]
    for kind, unit, start, scaled in (
        ("WAVE", "m", first, metres / first),
        ("WAVE-LOG", "m", first, np.log(metres / first)),
        ("FREQ", "Hz", float(hertz[0]), hertz / hertz[0]),
    ):
        even, step = np.linspace(scaled[0], scaled[-1], len(scaled), retstep=True)
        if step and (np.abs(scaled - even) <= EVEN * (1 if kind == "WAVE-LOG" else scaled)).all():
            return [*_axis("3", kind, "", start, float(step) * start), ("CUNIT3", unit, "")]
    return _axis("3", "INDEX", "number of the wavelength, from 1")


def _axis(suffix: str, kind: str, comment: str, start: float = 1.0, step: float = 1.0) -> list[Card]:
    numbers = {"CRPIX": 1.0, "CRVAL": start, "CDELT": step}
    return [(f"CTYPE{suffix}", kind, comment), *((key + suffix, value, "") for key, value in numbers.items())]
