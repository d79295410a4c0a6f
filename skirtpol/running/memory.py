"""The memory that a run will need, known before any of it is taken."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from skirtpol._resources import memory_limit
from skirtpol.engine import engine_memory
from skirtpol.errors import RunError
from skirtpol.instruments import Frame

PROGRAM_BYTES = 60_000_000


@dataclass(frozen=True)
class MemoryNeed:
    """Bytes at the peak of a run, with the sizes that set them."""

    model: int  # the least that the program and the gridded model hold
    engine: int
    cells: int
    pixels: int
    wavelengths: int

    def require(self, *, sharers: int = 1) -> None:
        """Refuse a run that cannot fit beside `sharers` - 1 others like it."""
        if (total := self.model + self.engine) > (limit := memory_limit(sharers)):
            holder = "this process" if sharers == 1 else f"each of the {sharers} ranks on this machine"
            raise RunError(
                f"the model needs about {in_bytes(total)} of memory, and {holder} may use {in_bytes(limit)}: it has "
                f"{self.cells} cells, {self.pixels} pixels and {self.wavelengths} wavelengths"
            )


def memory_need(
    *,
    cells: int,
    media: int,
    wavelengths: int,
    frames: Sequence[Frame],
    threads: int,
    plain: bool,
    radiation_field: bool,
) -> MemoryNeed:
    pixels = sum(math.prod(frame.shape) for frame in frames)
    engine = engine_memory(
        cells=cells,
        media=media,
        wavelengths=wavelengths,
        frames=frames,
        threads=threads,
        radiation_field=radiation_field,
        plain=plain,
    )
    return MemoryNeed(PROGRAM_BYTES + 4 * media * cells, engine, cells, pixels, wavelengths)


def in_bytes(count: int) -> str:
    scale, unit = next(((scale, unit) for scale, unit in ((1e12, "TB"), (1e9, "GB")) if count >= scale), (1e6, "MB"))
    return f"{float(f'{count / scale:.3g}'):g} {unit}"
