"""What a simulation hands to the engine: its media on a grid that was checked, and all else in the grid's frame."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from skirtpol._checks import Floats
from skirtpol._core.sampling.emitter import Coordinates
from skirtpol.dust.mixture import MixtureView
from skirtpol.engine.nodes import Nodes
from skirtpol.errors import warn
from skirtpol.grids.base import DustGrid, GridView
from skirtpol.grids.pose import Pose
from skirtpol.instruments import Frame, PeelOffInstrument, frame_of
from skirtpol.media import GriddedMedia, MediaView, MediumSystem
from skirtpol.resolution.check import Miss, find_misses
from skirtpol.resolution.choice import choose_media
from skirtpol.resolution.lighting import Lighting
from skirtpol.resolution.turning import emission_in, frame_in
from skirtpol.sources.background import enclosing
from skirtpol.sources.base import Emission, Source, emission_of, emission_over, range_of
from skirtpol.thermal.given import is_unchanged


class Setting:
    """With `own_grid`, media that were given no grid take the one that they have by themselves, whatever the light.

    `groups` are the nodes of each set of channels, with its instruments. The grid also serves any `heating`.
    """

    def __init__(
        self,
        groups: Sequence[tuple[Nodes, Sequence[int]]],
        sources: Sequence[Source],
        media: MediumSystem | None,
        instruments: Sequence[PeelOffInstrument],
        accuracy: float,
        own_grid: bool,
        *,
        heating: Nodes | None = None,
    ) -> None:
        self._recorded = {instruments[index].name: nodes.centres for nodes, members in groups for index in members}
        self._nodes, self._sources, self._instruments = [nodes for nodes, _ in groups], sources, instruments
        self._given, self._accuracy, self._own_grid, self._heating = media, accuracy, own_grid, heating
        self._chosen = media if own_grid or not media or media.grid else None
        self._misses: list[Miss] | None = None
        self._adopted: GriddedMedia | None = None

    def adopt(self, gridded: GriddedMedia) -> None:
        """Take the media as they are on the grid of a nearby model, without choosing or checking one."""
        assert self._given is not None
        self._chosen, self._adopted, self._misses = replace(self._given, grid=gridded.grid), gridded, []

    @cached_property
    def emissions(self) -> dict[Nodes, list[Emission]]:
        """In the model's frame."""
        return {nodes: [self._emission(source, nodes) for source in self._sources] for nodes in self._nodes}

    @cached_property
    def lighting(self) -> Lighting:
        """All that can be refused without the grid is refused before it is built."""
        assert self._given is not None
        emissions, wavelengths = self.emissions[self._nodes[0]], self._nodes[0].wavelengths
        for medium, nodes in itertools.product(self._given.media, self._nodes):
            for wavelength in nodes.wavelengths.tolist():
                MixtureView(medium.mixture).check(wavelength)
        if len(self._nodes) > 1 or self._nodes[0].edges is not None or self._heating:
            heating = np.sort(self._heating.wavelengths)[::8] if self._heating else np.zeros(0)
            wavelengths = np.unique(np.concatenate([*(n.wavelengths[: len(n.centres)] for n in self._nodes), heating]))
            emissions = [emission_over(source, wavelengths, None, clip=True) for source in self._sources]
        warm = self._heating is not None or any(medium.temperature is not None for medium in self._given.media)
        lamps = [each for each in emissions if not each.along_rays]
        return Lighting(
            wavelengths,
            lamps,
            self._given,
            self._instruments,
            warm=warm,
            has_rings=self._has_rings,
            recorded=self._recorded,
        )

    def media(self, threads: int) -> MediumSystem | None:
        """The media with the grid of a run. They are the given ones, unless the light has asked for another grid."""
        if self._given and not self._adopted and (lighting := self.lighting) and not self._chosen:
            self._chosen = choose_media(lighting, self._accuracy, threads)
        return self._chosen

    def gridded(self, threads: int) -> GriddedMedia | None:
        media = self.media(threads)
        return self._adopted or (MediaView(media).gridded(threads) if media else None)

    def misses(self, threads: int) -> list[Miss]:
        if self._misses is None:
            gridded = self.gridded(threads)
            self._misses = find_misses(self.lighting, gridded) if gridded else []
        return self._misses

    def placed(self, threads: int) -> tuple[GriddedMedia | None, list[Frame]]:
        """The media and the frames, in the grid's frame."""
        frames = list(map(frame_of, self._instruments))
        if (gridded := self.gridded(threads)) is None:
            return None, frames
        if misses := self.misses(threads):
            more = f" ({len(misses) - 1} more such misses)" if len(misses) > 1 else ""
            warn(f"the grid is too coarse: {misses[0]}{more}. {self._advice()}")
        grid, pose = GridView(gridded.grid).own_frame()
        return replace(gridded, grid=grid), [frame_in(pose, frame) for frame in frames]

    def placed_emissions(self, nodes: Nodes, threads: int) -> list[Emission]:
        """In the grid's frame."""
        emissions = self.emissions.get(nodes) or [self._emission(source, nodes) for source in self._sources]
        if (gridded := self.gridded(threads)) is None:
            return emissions
        grid, pose = GridView(gridded.grid).own_frame()
        return [
            self._emission(enclosing(source, *_ball_around(grid)), nodes)
            if emission.along_rays
            else emission_in(pose, source, emission, np.clip(nodes.wavelengths, *range_of(source)))
            for source, emission in zip(self._sources, emissions, strict=True)
        ]

    def _emission(self, source: Source, nodes: Nodes) -> Emission:
        return emission_over(source, nodes.wavelengths, nodes.edges, clip=nodes is self._heating)

    def _has_rings(self, pose: Pose) -> bool:
        """Whether the temperatures are the same all around the axis of a pose."""
        assert self._given is not None
        for source in self._sources if self._heating else ():
            anywhere = np.clip([1e-6], *range_of(source))
            emission = emission_of(source, anywhere)
            if not (emission.along_rays or emission_in(pose, source, emission, anywhere).axisymmetric):
                return False
        turn = pose.axes.T @ [[0.6, 0.8, 0], [-0.8, 0.6, 0], [0, 0, 1]] @ pose.axes
        return all(
            is_unchanged(given, body.points, pose.origin + (body.points - pose.origin) @ turn)
            for body in self.lighting.bodies
            if (given := self._given.media[body.index].temperature) is not None
        )

    def _advice(self) -> str:
        if self._given and self._given.grid:
            return (
                "Refine it there, or give none to have one chosen; compare_grids() or --grid-error measures the error"
            )
        if self._own_grid:
            return "This grid follows the mass alone: give the MediumSystem the grid from simulation.build_grid()"
        return "Raise grid_accuracy, or give a grid; compare_grids() or --grid-error measures the error"


def _ball_around(grid: DustGrid) -> tuple[Floats, float]:
    coordinates, (radii, *_) = GridView(grid).mesh()
    if coordinates == Coordinates.SPHERICAL:
        return np.zeros(3), 1.001 * radii[-1]
    box = GridView(grid).core().box
    return box.mean(axis=1), 0.501 * float(np.linalg.norm(np.ptp(box, axis=1)))
