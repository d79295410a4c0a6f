"""What a simulation hands to the engine: its media on a grid that was checked, and all else in the grid's frame."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

from skirtpol._checks import Floats
from skirtpol.dust.mixture import MixtureView
from skirtpol.errors import warn
from skirtpol.grids.base import GridView
from skirtpol.instruments import Frame, PeelOffInstrument, frame_of
from skirtpol.media import GriddedMedia, MediaView, MediumSystem
from skirtpol.resolution.check import Miss, find_misses
from skirtpol.resolution.choice import choose_media
from skirtpol.resolution.lighting import Lighting
from skirtpol.resolution.turning import emission_in, frame_in
from skirtpol.sources.base import Emission, Source, emission_of


class Setting:
    """With `own_grid`, media that were given no grid take the one that they have by themselves, whatever the light.

    With `warm`, the grid is chosen and checked for the media's heating and emission too, at the same wavelengths.
    """

    def __init__(
        self,
        wavelengths: Floats,
        sources: Sequence[Source],
        media: MediumSystem | None,
        instruments: Sequence[PeelOffInstrument],
        accuracy: float,
        own_grid: bool,
        *,
        warm: bool = False,
    ) -> None:
        self._wavelengths, self._sources, self._instruments = wavelengths, sources, instruments
        self._given, self._accuracy, self._own_grid, self._warm = media, accuracy, own_grid, warm
        self._chosen = media if own_grid or not media or media.grid else None
        self._misses: list[Miss] | None = None

    @cached_property
    def emissions(self) -> list[Emission]:
        return [emission_of(source, self._wavelengths) for source in self._sources]

    @cached_property
    def lighting(self) -> Lighting:
        """All that can be refused without the grid is refused before it is built."""
        assert self._given is not None
        emissions = self.emissions
        for medium, wavelength in itertools.product(self._given.media, self._wavelengths.tolist()):
            MixtureView(medium.mixture).check(wavelength)
        return Lighting(self._wavelengths, emissions, self._given, self._instruments, warm=self._warm)

    def media(self, threads: int) -> MediumSystem | None:
        """The media with the grid of a run. They are the given ones, unless the light has asked for another grid."""
        if self._given and (lighting := self.lighting) and not self._chosen:
            self._chosen = choose_media(lighting, self._accuracy, threads)
        return self._chosen

    def gridded(self, threads: int) -> GriddedMedia | None:
        media = self.media(threads)
        return MediaView(media).gridded(threads) if media else None

    def misses(self, threads: int) -> list[Miss]:
        if self._misses is None:
            gridded = self.gridded(threads)
            self._misses = find_misses(self.lighting, gridded) if gridded else []
        return self._misses

    def scene(self, threads: int) -> tuple[list[Emission], GriddedMedia | None, list[Frame]]:
        frames = list(map(frame_of, self._instruments))
        if (gridded := self.gridded(threads)) is None:
            return self.emissions, None, frames
        if misses := self.misses(threads):
            more = f" ({len(misses) - 1} more such misses)" if len(misses) > 1 else ""
            warn(f"the grid is too coarse: {misses[0]}{more}. {self._advice()}")
        grid, pose = GridView(gridded.grid).own_frame()
        pairs = zip(self._sources, self.emissions, strict=True)
        emissions = [emission_in(pose, *pair, self._wavelengths) for pair in pairs]
        return emissions, replace(gridded, grid=grid), [frame_in(pose, frame) for frame in frames]

    def _advice(self) -> str:
        if self._given and self._given.grid:
            return (
                "Refine it there, or give none to have one chosen; compare_grids() or --grid-error measures the error"
            )
        if self._own_grid:
            return "This grid follows the mass alone: give the MediumSystem the grid from simulation.build_grid()"
        return "Raise grid_accuracy, or give a grid; compare_grids() or --grid-error measures the error"
