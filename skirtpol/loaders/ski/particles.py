"""Smoothed particles from column text files, as a medium, a source or a geometry."""

from collections.abc import Callable
from typing import Any, TypeVar

import astropy.units as u
import numpy as np

from skirtpol.dust.mixture import MixtureView
from skirtpol.formats import particles as snapshot
from skirtpol.formats.columns import EmptyFileError
from skirtpol.geometry import Particles
from skirtpol.loaders.ski.families import AMOUNTS
from skirtpol.loaders.ski.geometries import Shape
from skirtpol.loaders.ski.item import Item
from skirtpol.loaders.ski.media import empty_medium, particle_mass
from skirtpol.loaders.ski.motion import judge_columns, judge_medium, velocity_columns
from skirtpol.media import Medium
from skirtpol.sources import ParticleSource, Source

T = TypeVar("T")


def particle_medium(item: Item) -> list[Medium]:
    if item["importVariableMixParams"]:
        item.refuse("importVariableMixParams", "a mixture that varies within a medium is not supported")
    judge_medium(item, leading=5)
    item.file()  # so that it is named if it is missing, whatever else is
    mixture, counted = item["materialMix"], item["massType"] == "Number"
    # The metallicity and the temperature say how much dust a gas particle holds. They leave electrons as they are.
    rules = {} if MixtureView(mixture).electrons else _dust_rules(item)
    particles = _unless_empty(item, Particles.read, number=counted, kernel=item["smoothingKernel"], **rules)
    if particles is None:
        return [empty_medium(mixture)]
    total = np.sum(particles.masses) * (particle_mass(mixture) * u.kg if counted else 1)
    return [Medium(particles, mixture, mass=(item["massFraction"] * total).to(u.Msun))]


def particle_geometry(item: Item) -> Shape:
    particles = _unless_empty(item, Particles.read, kernel=item["smoothingKernel"], **_dust_rules(item))
    return Shape((), lambda axis: 0.0) if particles is None else Shape.of(particles)


def particle_source(item: Item) -> list[Source]:
    wanted = LightColumns(item)
    found = _unless_empty(item, snapshot.read_particles, properties=wanted.columns, signed=wanted.signed)
    if found is None:
        return []
    positions, (lengths, *columns), table = found
    if not item["sedFamily"]:
        table.require(columns[-1].value > 0, "the temperature must be positive")
    return [ParticleSource(positions, lengths, kernel=item["smoothingKernel"], **wanted.arguments(columns))]


class LightColumns:
    """Those of an imported source that follow the place of each particle or cell."""

    def __init__(self, item: Item) -> None:
        if item["importBias"]:
            item.pass_over("importBias")
        self._item, self._velocities = item, velocity_columns(item)
        item.file()  # so that it is named if it is missing, whatever else is
        family = item["sedFamily"]
        own = list(family.columns.values()) if family else [snapshot.RADIUS, snapshot.TEMPERATURE]
        self.columns = [*self._velocities, *[None] * (item["importCurrentMass"] + item["importBias"]), *own]
        self.signed = [*self._velocities, *(column for column in own if family and column not in AMOUNTS)]

    def arguments(self, values: list[u.Quantity]) -> dict[str, Any]:
        """Those of the source, from what was read."""
        judge_columns(self._item, values[: len(self._velocities)])
        if family := self._item["sedFamily"]:
            return family.arguments(self._item, values[len(self._velocities) :])
        return {"radii": values[-2], "temperatures": values[-1]}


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
