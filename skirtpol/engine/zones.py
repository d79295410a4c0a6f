"""Zones: blocks of cells that share a cached transmission and an importance."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from skirtpol._checks import Floats
from skirtpol._core.sampling.transmission_cache import TransmissionCache
from skirtpol._core.transport import StopFlag
from skirtpol.engine.scene import Scene
from skirtpol.grids.base import GridView
from skirtpol.instruments import Frame

CACHE_ENTRIES = 3 * 2**16  # over all instruments and media: the cache stays small, and quick to fill, on any grid
LEAST_ZONES = 64
SECTORS = 16
REGION_LEVELS = (8, 64, 512, 4096)  # the last two are the kernel's large and small regions


def zone_limit(instruments: int, media: int, sectors: int = 1) -> int:
    return max(CACHE_ENTRIES // (max(instruments, 3) * media * sectors), LEAST_ZONES)


class Zones:
    """The cache of a scene, and how each zone appears to each instrument."""

    def __init__(self, scene: Scene, threads: int, stop: StopFlag) -> None:
        self._scene = scene
        self._sectors = SECTORS if GridView(scene.grid).axisymmetric else 1
        frames = [frame.coarse() for frame in scene.frames]
        of_cell, self.count = GridView(scene.grid).zones(zone_limit(len(frames), scene.medium.count, self._sectors))
        self.of_cell = of_cell.astype(np.uint16)
        del of_cell
        self.cache = TransmissionCache(
            scene.medium,
            self.of_cell,
            self.count,
            self._sectors,
            np.array([frame.direction for frame in frames]),
            np.array([frame.heading for frame in frames]),
        )
        entries = self.count * self._sectors
        rays = int(np.clip(2**18 // entries, 4, 64))
        samples = int(np.clip(2**16 // entries, 1, 64))

        with ThreadPoolExecutor(threads) as pool:
            points = pool.submit(self.cache.sample_points, samples)
            levels = pool.submit(self._region_levels)
            neighbours = self.cache.neighbours()

            def survey(index: int) -> tuple[NDArray[np.float32], NDArray[np.int32]] | None:
                if stop.is_set():
                    return None
                self.cache.fill(index, rays, neighbours)
                return self._visibility(index), self._blocks(frames[index], points.result())

            self._appearances = [each for each in pool.map(survey, range(len(frames))) if each is not None]
        self.region_levels = levels.result()
        inside = points.result()[:, 0]
        self.flipped = np.column_stack([self.of_cell[scene.cells.locate(inside * flip)] for flip in scene.flips])

    def at(self, wavelengths: NDArray[np.bool_]) -> Zones:
        """The same zones as they appear at some of the wavelengths."""
        zones = copy.copy(self)
        zones._appearances = [
            (self._visibility(i, wavelengths), blocks) for i, (_, blocks) in enumerate(self._appearances)
        ]
        return zones

    def greatest_depths(self, scene: Scene) -> Floats:
        """At each wavelength, at most this optical depth is in the cache, with the opacities of a scene."""
        return scene.extinction @ self._greatest_columns

    @cached_property
    def _greatest_columns(self) -> Floats:
        columns = [self.cache.columns(index)[..., 0].max(axis=(0, 1)) for index in range(len(self._scene.frames))]
        return np.max(columns, axis=0)

    def importance(self, of_blocks: Sequence[NDArray[np.float32]]) -> Floats:
        """For each zone, its visibility times a value of the pixels where it is seen, summed over instruments."""
        total = np.zeros(self.count)
        for (visibility, blocks), values in zip(self._appearances, of_blocks, strict=True):
            total += np.einsum("zs,zsp->z", visibility, values[blocks]) / blocks[0].size
        return total[self.flipped].mean(axis=1)

    def _region_levels(self) -> list[NDArray[np.int32]]:
        """Each zone's region, from a few large regions to many small ones."""
        return [GridView(self._scene.grid).zones(limit)[0][self.cache.first_cells] for limit in REGION_LEVELS]

    def _visibility(self, index: int, wavelengths: NDArray[np.bool_] | slice = slice(None)) -> NDArray[np.float32]:
        """A generous transmission (zone, sector), as light may be scattered in the clearest part of a zone."""
        columns = self.cache.columns(index)
        extinction = self._scene.extinction[wavelengths]
        extinction = extinction[np.argsort(extinction.sum(axis=1))]
        chosen = extinction[sorted({0, len(extinction) // 2, len(extinction) - 1})]
        visibility = np.zeros(columns.shape[:2], dtype=np.float32)
        for opacities in chosen:
            mean, least = np.einsum("zsmk,m->kzs", columns, opacities)
            visibility += np.exp(-np.minimum(least, 80)) / (1 + np.minimum(mean - least, 1)) / len(chosen)
        return visibility

    def _blocks(self, frame: Frame, points: Floats) -> NDArray[np.int32]:
        """The blocks of pixels (zone, sector, sample) in which a zone's sample points are seen."""
        if self._sectors == 1:
            return frame.pixel_of(points)[:, None]
        along = 1 - (2 * np.arange(self._sectors) + 1) / self._sectors
        across = (1 - abs(along)) * (-1) ** np.arange(self._sectors)
        azimuths = (np.arctan2(across, along) + np.arctan2(frame.heading[1], frame.heading[0]))[:, None]
        radius, height = np.hypot(points[:, None, :, 0], points[:, None, :, 1]), points[:, None, :, 2]
        turned = np.broadcast_arrays(radius * np.cos(azimuths), radius * np.sin(azimuths), height)
        return frame.pixel_of(np.stack(turned, axis=-1))
