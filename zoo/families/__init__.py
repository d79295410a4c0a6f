"""Each family draws models of one kind, and knows their truth."""

import numpy as np

from zoo.families.aligned import aligned
from zoo.families.balls import ball, conserving
from zoo.families.pairs import reciprocal, turned
from zoo.families.scattered_once import automatic, once
from zoo.families.shapes import shaped
from zoo.families.slabs import slab
from zoo.families.warm import glowing, heated
from zoo.model import Model


def spectrum(rng: np.random.Generator) -> Model:
    """At several wavelengths, which then share their packets."""
    return (once, ball, slab)[rng.integers(3)](rng, many=True)  # type: ignore[operator]


FAMILIES = {
    family.__name__: family
    for family in (
        *(once, ball, slab, turned, reciprocal, conserving),
        *(automatic, aligned, glowing, heated, shaped, spectrum),
    )
}
FIRST_AUTOMATIC = 10_000  # models from this number on are given no grid
FIRST_ALIGNED = 20_000
FIRST_WARM = 30_000
FIRST_SHAPED = 50_000
FIRST_SPECTRUM = 60_000
_TURNS = ("once", "ball", "slab", "turned", "once", "ball", "slab", "reciprocal", "conserving", "ball")


def family_of(number: int) -> str:
    if number >= FIRST_SPECTRUM:
        return "spectrum"
    if number >= FIRST_SHAPED:
        return "shaped"
    if number >= FIRST_WARM:
        return ("glowing", "heated")[number % 2]
    if number >= FIRST_ALIGNED:
        return "aligned"
    return "automatic" if number >= FIRST_AUTOMATIC else _TURNS[number % len(_TURNS)]


def draw(number: int) -> Model:
    """Model numbers are pinned in the tests, so a change to the draws must not alter the models that exist."""
    return FAMILIES[family_of(number)](np.random.default_rng(number))
