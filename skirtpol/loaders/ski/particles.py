"""Smoothed particles from column text files, as a medium, a source or a geometry."""

from __future__ import annotations

from typing import Any

import astropy.units as u
import numpy as np

from skirtpol.dust.mixture import MixtureView
from skirtpol.geometry import Particles
from skirtpol.loaders.ski.geometries import Shape
from skirtpol.loaders.ski.item import Item
from skirtpol.loaders.ski.media import particle_mass
from skirtpol.loaders.ski.sources import require_rest
from skirtpol.media import Medium
from skirtpol.sources import ParticleSource, Source


def particle_medium(item: Item) -> list[Medium]:
    require_rest(item, "importVelocity")
    if item["importVariableMixParams"]:
        item.refuse("importVariableMixParams", "a medium has one mixture throughout")
    mixture, counted = item["materialMix"], item["massType"] == "Number"
    # The metallicity and the temperature say how much dust a gas particle holds. They leave electrons as they are.
    particles = _read(item, number=counted, **({} if MixtureView(mixture).electrons else _dust_rules(item)))
    total = np.sum(particles.masses) * (particle_mass(mixture) * u.kg if counted else 1)
    return [Medium(particles, mixture, mass=(item["massFraction"] * total).to(u.Msun))]


def particle_geometry(item: Item) -> Shape:
    return Shape.of(_read(item, **_dust_rules(item)))


def particle_source(item: Item) -> list[Source]:
    require_rest(item, "importVelocity")
    if item["importBias"]:
        item.pass_over("importBias")
    item["sedFamily"]  # any other family has been refused, and has other columns
    skipped = item["importCurrentMass"] + item["importBias"]
    return [ParticleSource.read(item.file(), use_columns=item["useColumns"], skip_columns=skipped)]


def _dust_rules(item: Item) -> dict[str, Any]:
    has_limit = item["importTemperature"] and item["maxTemperature"] > 0
    return {"metallicity": item["importMetallicity"], "max_temperature": item["maxTemperature"] if has_limit else None}


def _read(item: Item, **rules: Any) -> Particles:
    return Particles.read(item.file(), use_columns=item["useColumns"], **rules)
