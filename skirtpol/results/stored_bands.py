"""The tables in which an instrument's file keeps its bands."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING
from urllib.parse import quote, unquote

import astropy.units as u
import numpy as np

from skirtpol.bands import Band, BandView
from skirtpol.formats.fits_writer import Hdu

if TYPE_CHECKING:
    from skirtpol.formats.fits_reader import CheckedFits


def hdus(bands: Sequence[Band]) -> list[Hdu]:
    shortest, longest = np.transpose([BandView(band).limits for band in bands]) * 1e6
    lengths = {"PIVOT": np.array([band.pivot.to_value(u.um) for band in bands]), "MIN": shortest, "MAX": longest}
    facts = {
        "NAME": np.array([quote(band.name) for band in bands]),
        "COUNTING": np.array([band.counting for band in bands]),
        "BIN": np.array([band.response is None for band in bands]),
        "POINTS": np.array([len(band.wavelengths) for band in bands], np.int64),
    }
    curves = {
        "WAVELENGTH": np.concatenate([band.wavelengths.to_value(u.um) for band in bands]),
        "RESPONSE": np.concatenate([np.ones(2) if band.response is None else band.response for band in bands]),
    }
    return [
        Hdu("BANDS", facts | lengths, units=dict.fromkeys(lengths, "um")),
        Hdu("CURVES", curves, units={"WAVELENGTH": "um"}),
    ]


def read(file: CheckedFits, count: int) -> tuple[Band, ...]:
    *facts, points = (file.column("BANDS", name, (count,)) for name in ("NAME", "COUNTING", "BIN", "PIVOT", "POINTS"))
    columns = (file.column("CURVES", name, (int(points.sum()),)) for name in ("WAVELENGTH", "RESPONSE"))
    curves = (np.split(column, np.cumsum(points)[:-1]) for column in columns)
    return tuple(
        Band(microns * u.um, None if flat else curve, counting=kind.item(), name=unquote(name), pivot=pivot * u.um)
        for name, kind, flat, pivot, microns, curve in zip(*facts, *curves, strict=True)
    )
