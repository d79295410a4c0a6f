"""Smoothed particles from column text files, as a medium, a source or a geometry."""

from collections.abc import Callable
from typing import Any, TypeVar

import astropy.units as u
import numpy as np

from skirtpol.dust.mixture import MixtureView
from skirtpol.formats.columns import EmptyFileError
from skirtpol.geometry import Particles
from skirtpol.loaders.ski.geometries import Shape
from skirtpol.loaders.ski.item import Item
from skirtpol.loaders.ski.media import empty_medium, particle_mass
from skirtpol.loaders.ski.sources import require_rest
from skirtpol.media import Medium
from skirtpol.sources import ParticleSource, Source

T = TypeVar("T")


def particle_medium(item: Item) -> list[Medium]:
    require_rest(item, "importVelocity")
    if item["importVariableMixParams"]:
        item.refuse("importVariableMixParams", "a medium has one mixture throughout")
    mixture, counted = item["materialMix"], item["massType"] == "Number"
    # The metallicity and the temperature say how much dust a gas particle holds. They leave electrons as they are.
    particles = _unless_empty(
        item, Particles.read, number=counted, **({} if MixtureView(mixture).electrons else _dust_rules(item))
    )
    if particles is None:
        return [empty_medium(mixture)]
    total = np.sum(particles.masses) * (particle_mass(mixture) * u.kg if counted else 1)
    return [Medium(particles, mixture, mass=(item["massFraction"] * total).to(u.Msun))]


def particle_geometry(item: Item) -> Shape:
    particles = _unless_empty(item, Particles.read, **_dust_rules(item))
    return Shape((), lambda axis: 0.0) if particles is None else Shape.of(particles)


def particle_source(item: Item) -> list[Source]:
    require_rest(item, "importVelocity")
    if item["importBias"]:
        item.pass_over("importBias")
    item["sedFamily"]  # any other family has been refused, and has other columns
    skipped = item["importCurrentMass"] + item["importBias"]
    source = _unless_empty(item, ParticleSource.read, skip_columns=skipped)
    return [] if source is None else [source]


def _dust_rules(item: Item) -> dict[str, Any]:
    has_limit = item["importTemperature"] and item["maxTemperature"] > 0
    return {"metallicity": item["importMetallicity"], "max_temperature": item["maxTemperature"] if has_limit else None}


def _unless_empty(item: Item, read: Callable[..., T], **rules: Any) -> T | None:
    """Pipelines write a file for every component of every galaxy, also where it has no such particles."""
    try:
        return read(item.file(), use_columns=item["useColumns"], **rules)
    except EmptyFileError as error:
        item.notice(f"As in SKIRT, this {item.name} adds nothing: {error}.")
        return None
