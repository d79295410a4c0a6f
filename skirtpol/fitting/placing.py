"""The media of a nearby model on the grid of the one before, as far as that grid still suits them."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import astropy.units as u
import numpy as np

from skirtpol._checks import Floats
from skirtpol.errors import ModelError
from skirtpol.geometry.base import Geometry, GeometryView
from skirtpol.grids import CylindricalGrid, DustGrid, SphericalGrid
from skirtpol.grids.base import GridView
from skirtpol.grids.field import Probes
from skirtpol.grids.following import Marks, Rings, followed, marks_of, ring_means
from skirtpol.media import GriddedMedia, MediaView, MediumSystem
from skirtpol.resolution.check import find_misses
from skirtpol.resolution.setting import Setting
from skirtpol.running.fingerprint import fingerprint

PROBES = 2**11
MOST_MISFIT, LEAST_MISFIT = 1.5, 0.002  # times that of the media for which the grid was made, and beyond that
MASS_TOLERANCE = 0.003

Probed = Sequence[tuple[int, Probes]]


class Placement:
    """Media on the grid that was made for them, as the `setting` of their simulation has it."""

    def __init__(self, media: MediumSystem, setting: Setting, threads: int) -> None:
        gridded = setting.gridded(threads)
        assert gridded is not None
        self._media, self._gridded, self._threads = media, gridded, threads
        self._misses = len(setting.misses(threads))

    def of(self, media: MediumSystem, setting: Setting) -> GriddedMedia | None:
        """None if they need a grid of their own."""
        old, masses = self._gridded, _masses(media)
        if len(masses) != len(old.model_mass) or not (masses.all() and old.model_mass.all()):
            return None
        is_aligned = any(medium.alignment for medium in (*media.media, *self._media.media))
        if not is_aligned and self._has_same_shapes(media):
            return _with_matter(old, media, old.density_scale / old.model_mass, old.grid_mass / old.model_mass)
        if isinstance(media.grid, DustGrid):
            return MediaView(media).gridded(self._threads)
        probes = _probes(media)
        if len(probes) != len(self._probes):
            return None
        with contextlib.suppress(ModelError):  # the old cells cannot hold the new media
            if isinstance(old.grid, SphericalGrid | CylindricalGrid) and GridView(old.grid).axisymmetric:
                new = self._on_following_rings(media, probes, is_aligned)
                return new if new and self._suits(new, probes) else None
            if not GridView(GridView(old.grid).own_frame()[0]).axisymmetric:
                new = self._on(old.grid, media)
                if self._suits(new, probes) and len(find_misses(setting.lighting, new)) <= self._misses:
                    return new
        return None

    def _has_same_shapes(self, media: MediumSystem) -> bool:
        pairs = enumerate(zip(_shapes(self._media), _shapes(media), strict=True))
        return all(old is new or fingerprint(new) == self._digests[index] for index, (old, new) in pairs)

    @cached_property
    def _digests(self) -> list[str]:
        return list(map(fingerprint, _shapes(self._media)))

    def _on(self, grid: DustGrid, media: MediumSystem) -> GriddedMedia:
        return MediaView(replace(media, grid=grid)).gridded(self._threads)

    def _on_following_rings(self, media: MediumSystem, probes: Probed, is_aligned: bool) -> GriddedMedia | None:
        old, geometries = self._gridded, [medium.geometry for medium in media.media]
        views = list(map(GeometryView, geometries))
        assert isinstance(old.grid, Rings)
        if not all(view.axisymmetric for view in views):
            return None
        if (grid := followed(old.grid, self._marks, _marks(old.grid, media, probes))) is None:
            return None
        if is_aligned or not all(old.flips <= view.flips for view in views):
            return self._on(grid, media)
        means = np.column_stack([ring_means(each, grid, mirrored=(1, 1, -1) in old.flips) for each in geometries])
        if not (peaks := means.max(axis=0)).all():
            return None
        density = (means / peaks).astype(np.float32)
        new = replace(old, grid=grid, density=density, fields=replace(old.fields, grid=grid, density=density))
        return _with_matter(new, media, peaks, GridView(grid).volumes() @ means)

    def _suits(self, new: GriddedMedia, probes: Probed) -> bool:
        old = self._gridded
        lost = np.abs(new.grid_mass / new.model_mass - old.grid_mass / old.model_mass).max()
        return bool(lost < MASS_TOLERANCE and (_misfit(new, probes) < MOST_MISFIT * self._misfit + LEAST_MISFIT).all())

    @cached_property
    def _probes(self) -> Probed:
        return _probes(self._media)

    @cached_property
    def _marks(self) -> list[Marks]:
        assert isinstance(self._gridded.grid, Rings)
        return _marks(self._gridded.grid, self._media, self._probes)

    @cached_property
    def _misfit(self) -> Floats:
        return _misfit(self._gridded, self._probes)


def _shapes(media: MediumSystem) -> list[object]:
    return [media.grid, *(medium.geometry for medium in media.media)]


def _masses(media: MediumSystem) -> Floats:
    return np.array([medium.total_mass.to_value(u.kg) for medium in media.media])


def _terms(media: MediumSystem) -> list[tuple[int, Geometry]]:
    """With the number of its medium. Each term of a sum needs its cells, however little mass it has."""
    return [(i, term) for i, medium in enumerate(media.media) for _, term in GeometryView(medium.geometry).parts()]


def _probes(media: MediumSystem) -> Probed:
    """For each term, with the density of its whole medium."""
    found = []
    for index, term in _terms(media):
        probes, whole = Probes.draw(term, PROBES), media.media[index].geometry
        densities = probes.densities if term is whole else GeometryView(whole).density(*probes.points.T.copy())
        found.append((index, replace(probes, densities=densities)))
    return found


def _marks(grid: Rings, media: MediumSystem, probes: Probed) -> list[Marks]:
    return marks_of(grid, [term for _, term in _terms(media)], [own for _, own in probes])


def _with_matter(gridded: GriddedMedia, media: MediumSystem, peaks: Floats, shares: Floats) -> GriddedMedia:
    """`peaks` of the density and `shares` on the grid are those of unit masses."""
    masses, mixtures = _masses(media), tuple(medium.mixture for medium in media.media)
    return replace(
        gridded, density_scale=masses * peaks, grid_mass=masses * shares, model_mass=masses, mixtures=mixtures
    )


def _misfit(gridded: GriddedMedia, probes: Probed) -> Floats:
    """For each term, how much the density differs from that of the cells where its mass is."""
    misfits = []
    for index, own in probes:
        cells = gridded.grid.locate(own.points << u.m)
        means = gridded.density[cells, index] * (gridded.density_scale / gridded.model_mass)[index] * (cells >= 0)
        misfits.append(np.nanmean(np.abs(own.densities - means) / (own.densities + means)))
    return np.array(misfits)
