"""Writing images and binary tables as FITS 4.0, with checksums.

astropy reads these files but does not write them: every run ends here, and loading its FITS and table modules takes
far longer than the writing. Numbers in headers also keep their last digit, and equal data give equal bytes.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

Card = tuple[str, str | bool | int | float, str]  # keyword, value, comment

BLOCK = 2880
CARD = 80
_CHUNK = 2**18  # values converted at a time; a multiple of 4, so that checksum words do not straddle chunks
_BITPIX = {"u1": 8, "i4": 32, "i8": 64, "f4": -32, "f8": -64}
_COLUMN_CODES = {"u1": "B", "i4": "J", "i8": "K", "f4": "E", "f8": "D", "b1": "L"}
_PUNCTUATION = frozenset(b":;<=>?@[\\]^_`")


@dataclass(frozen=True, eq=False)
class Hdu:
    """An image (or None), or a table as columns by name whose first axis runs over the rows."""

    name: str
    data: NDArray[Any] | Mapping[str, NDArray[Any]] | None
    cards: Sequence[Card] = ()
    units: Mapping[str, str] | None = None  # of columns


def write_fits(stream: BinaryIO, hdus: Iterable[Hdu]) -> None:
    """Write to a seekable stream. The first HDU is the primary one, and must not be a table."""
    for index, hdu in enumerate(hdus):
        if isinstance(hdu.data, Mapping):
            values, cards = _table(hdu.data, hdu.units or {})
        else:
            values, cards = _image(hdu.data, primary=index == 0)
        if index:
            cards.append(("EXTNAME", hdu.name, ""))
        cards += hdu.cards
        start = stream.tell()
        stream.write(_header(cards, 0))  # keeps the place until the sum of the data is known
        data_sum = _write_values(stream, values)
        end = stream.tell()
        stream.seek(start)
        stream.write(_header(cards, data_sum))
        stream.seek(end)


def _image(data: NDArray[Any] | None, *, primary: bool) -> tuple[NDArray[Any], list[Card]]:
    shape = () if data is None else data.shape
    values = np.zeros(0, np.uint8) if data is None else data.reshape(-1)
    cards: list[Card] = [("SIMPLE", True, "") if primary else ("XTENSION", "IMAGE", "")]
    cards += [("BITPIX", _BITPIX[values.dtype.str[1:]], ""), ("NAXIS", len(shape), "")]
    cards += [(f"NAXIS{axis}", length, "") for axis, length in enumerate(shape[::-1], 1)]
    cards += [("EXTEND", True, "")] if primary else [("PCOUNT", 0, ""), ("GCOUNT", 1, "")]
    return values, cards


def _table(columns: Mapping[str, NDArray[Any]], units: Mapping[str, str]) -> tuple[NDArray[Any], list[Card]]:
    descriptions: list[Card] = []
    stored = {}
    for number, (name, column) in enumerate(columns.items(), 1):
        if column.dtype.kind == "U":
            stored[name] = column.astype("S")
            form = f"{stored[name].itemsize}A"
        else:
            stored[name] = np.where(column, b"T", b"F") if column.dtype.kind == "b" else column
            form = f"{math.prod(column.shape[1:])}{_COLUMN_CODES[column.dtype.str[1:]]}"
        descriptions += [(f"TTYPE{number}", name, ""), (f"TFORM{number}", form, "")]
        if name in units:
            descriptions.append((f"TUNIT{number}", units[name], ""))
        if column.ndim > 2:
            descriptions.append((f"TDIM{number}", f"({','.join(map(str, column.shape[:0:-1]))})", ""))
    layout = [(name, column.dtype.newbyteorder(">"), column.shape[1:]) for name, column in stored.items()]
    rows = np.empty(len(next(iter(stored.values()))), layout)
    for name, column in stored.items():
        rows[name] = column
    sizes = {"BITPIX": 8, "NAXIS": 2, "NAXIS1": rows.itemsize, "NAXIS2": len(rows), "PCOUNT": 0, "GCOUNT": 1}
    cards: list[Card] = [("XTENSION", "BINTABLE", ""), *((key, size, "") for key, size in sizes.items())]
    return rows.view(np.uint8), [*cards, ("TFIELDS", len(stored), ""), *descriptions]


def _write_values(stream: BinaryIO, values: NDArray[Any]) -> int:
    """Write big-endian values, padded to whole blocks, and return their checksum."""
    total = 0
    for start in range(0, len(values), _CHUNK):
        chunk = values[start : start + _CHUNK].astype(values.dtype.newbyteorder(">")).tobytes()
        stream.write(chunk)
        total = _checksum(chunk + bytes(-len(chunk) % 4), total)
    stream.write(bytes(-values.nbytes % BLOCK))
    return total


def _header(cards: Sequence[Card], data_sum: int) -> bytes:
    text = "".join(_card(*card) for card in [*cards, ("DATASUM", str(data_sum), "checksum of the data")])

    def closed(checksum: str) -> bytes:
        whole = text + _card("CHECKSUM", checksum, "checksum of the HDU") + "END"
        return (whole + " " * (-len(whole) % BLOCK)).encode("ascii")

    return closed(_encoded(~_checksum(closed("0" * 16), data_sum) & 0xFFFFFFFF))


def _card(keyword: str, value: str | bool | int | float, comment: str) -> str:
    if isinstance(value, str):
        field = "'{:8}'".format(value.replace("'", "''")).ljust(20)
    elif isinstance(value, bool):
        field = "FT"[value].rjust(20)
    elif isinstance(value, float):
        field = repr(float(value)).upper().rjust(20)
    else:
        field = str(int(value)).rjust(20)
    card = f"{keyword:8}= {field}"
    if len(keyword) > 8 or len(card) > CARD or not (card.isascii() and card.isprintable()):
        raise ValueError(f"not a FITS card: {card!r}")
    return (f"{card} / {comment}" if comment and len(card) + 3 + len(comment) <= CARD else card).ljust(CARD)


def _checksum(data: bytes, start: int) -> int:
    """The ones' complement sum of 32-bit words."""
    total = start + int(np.frombuffer(data, ">u4").sum(dtype=np.uint64))
    while total >> 32:
        total = (total & 0xFFFFFFFF) + (total >> 32)
    return total


def _encoded(checksum: int) -> str:
    """Sixteen letters and digits that, in place of sixteen zeros, add `checksum` to a header's sum."""
    quartets = []
    for byte in checksum.to_bytes(4, "big"):
        quartet = [ord("0") + byte // 4] * 4
        quartet[0] += byte % 4
        for first in (0, 2):
            while _PUNCTUATION.intersection(quartet[first : first + 2]):
                quartet[first] += 1
                quartet[first + 1] -= 1
        quartets.append(quartet)
    text = "".join(chr(quartet[word]) for word in range(4) for quartet in quartets)
    return text[-1] + text[:-1]  # the value starts one byte before a word does
