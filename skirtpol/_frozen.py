"""Copies that neither their giver nor their holder can change, for the fields of immutable objects."""

from __future__ import annotations

from typing import Any

import astropy.units as u


def frozen_copy(value: Any) -> u.Quantity:
    """A read-only copy of a quantity, or of a list of them."""
    copy = u.Quantity(value, dtype=float, copy=True)
    copy.flags.writeable = False
    return copy
