"""What SKIRT's output files share: the header of an image, and text in columns."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from skirtpol._version import __version__
from skirtpol.formats.atomic import atomic_write
from skirtpol.formats.fits_writer import Card


def image_cards(unit: str, axes: Iterable[tuple[int, float, float]], axis_unit: str) -> list[Card]:
    """Each axis has its number of pixels, its middle and the size of a pixel."""
    cards: list[Card] = [("BSCALE", 1, ""), ("BZERO", 0, ""), ("ORIGIN", f"skirtpol {__version__}", "")]
    cards.append(("BUNIT", unit, ""))
    for axis, (count, center, step) in enumerate(axes, 1):
        cards += [
            (f"CRPIX{axis}", (count + 1) / 2, "the middle of the frame"),
            (f"CRVAL{axis}", float(center), ""),
            (f"CDELT{axis}", float(step), ""),
            (f"CUNIT{axis}", axis_unit, ""),
            (f"CTYPE{axis}", "", "linear"),
        ]
    return cards


def write_columns(path: Path, heading: str, titles: Sequence[str], columns: Sequence[ArrayLike]) -> None:
    header = [heading, *(f"column {number}: {title}" for number, title in enumerate(titles, 1))]
    formats = ["%d" if np.asarray(column).dtype.kind == "i" else "%.9e" for column in columns]
    with atomic_write(path) as stream:
        np.savetxt(stream, np.column_stack(columns), fmt=formats, header="\n".join(header))
