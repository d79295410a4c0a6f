"""Stokes vectors and Müller matrices in other authors' sign conventions.

skirtpol follows the IAU (1974) throughout. The other conventions, listed in Table 1 of Peest et al. (2017, A&A 601,
A92), differ from it in the sign of U, of V, or of both. Name one by its signs, such as "-U+V", or by its authors.
"""

from __future__ import annotations

import re
from types import MappingProxyType
from typing import Any

import numpy as np

from skirtpol import _checks
from skirtpol._advice import advising
from skirtpol.errors import ModelError

__all__ = ["CONVENTIONS", "convert_mueller", "convert_stokes"]

_USERS = {
    (+1, +1): ("+U+V", "IAU", "IAU 1974", "Martin 1974", "Tsang 1985", "Trippe 2014"),
    (-1, +1): (
        "-U+V",
        "Chandrasekhar 1950",
        "van de Hulst 1957",
        "Hovenier 1983",
        "Fischer 1994",
        "Code 1995",
        "Mishchenko 1999",
        "Gordon 2001",
        "Lucas 2003",
        "Gorski 2005",
        "HEALPix",
    ),
    (+1, -1): ("+U-V", "Shurcliff 1962", "Bianchi 1996"),
    (-1, -1): ("-U-V", "Bohren 1998", "Bohren & Huffman", "Mishchenko 2002"),
}

CONVENTIONS = MappingProxyType({name: signs for signs, names in _USERS.items() for name in names})
"""The signs of U and V relative to the IAU's, by the name of the convention."""


@advising
def convert_stokes(stokes: Any, *, source: str = "IAU", target: str = "IAU", axis: int = 0) -> Any:
    """A copy of Stokes vectors in another convention. I, Q, U, V run along `axis`; units are kept."""
    values = np.asanyarray(stokes)
    axis = _checks.integer("axis", axis, minimum=-max(values.ndim, 1), maximum=max(values.ndim, 1) - 1)
    if not values.ndim or values.shape[axis] != 4:
        raise ModelError(f"stokes must hold I, Q, U, V along axis {axis}, but has shape {values.shape}")
    shape = [1] * values.ndim
    shape[axis] = 4
    return values * _signature(source, target).reshape(shape)


@advising
def convert_mueller(matrix: Any, *, source: str = "IAU", target: str = "IAU", packed: bool = False) -> Any:
    """A copy of Müller matrices of shape (..., 4, 4) in another convention.

    With `packed`, the last axis holds S11, S12, S22, S33, S34, S44, or the S11, S12, S33, S34 of spheres.
    """
    values = np.asanyarray(matrix)
    signature = _signature(source, target)
    if not packed and values.shape[-2:] == (4, 4):
        return values * np.outer(signature, signature)
    if packed and values.shape[-1:] in ((4,), (6,)):
        signs = np.ones(values.shape[-1], dtype=signature.dtype)
        signs[3 if len(signs) == 4 else 4] = signature[2] * signature[3]
        return values * signs
    expected = "4 or 6 elements along its last axis" if packed else "shape (..., 4, 4), unless packed=True"
    raise ModelError(f"matrix must have {expected}, not shape {values.shape}")


def _signature(source: str, target: str) -> Any:
    return np.array([1, 1, *np.multiply(_signs(source), _signs(target))], dtype=np.int8)


def _signs(convention: str) -> tuple[int, int]:
    def spelling(name: str) -> str:
        return re.sub(r"[\s,&_]", "", name).casefold()

    wanted = spelling(_checks.instance("a convention", convention, str))
    # The year may be left out where an author kept to one convention.
    matches = {
        signs for name, signs in CONVENTIONS.items() if wanted in (spelling(name), spelling(name.rstrip("0123456789")))
    }
    if len(matches) != 1:
        problem = "needs a year" if matches else "is unknown"
        raise ModelError(f"the convention {convention!r} {problem}; choose from {', '.join(CONVENTIONS)}")
    return matches.pop()
