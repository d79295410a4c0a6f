"""The memory that a run will need, known before any of it is taken."""

from dataclasses import dataclass

from skirtpol._resources import memory_limit
from skirtpol.errors import RunError

PROGRAM_BYTES = 60_000_000


@dataclass(frozen=True)
class MemoryNeed:
    """Bytes at the peak of a run, with the sizes that set them."""

    engine: int
    media: int
    cells: int
    pixels: int
    wavelengths: int

    def require(self, *, sharers: int = 1) -> None:
        """Refuse a run that cannot fit beside `sharers` - 1 others like it."""
        model = PROGRAM_BYTES + 4 * self.media * self.cells  # the least that the program and the gridded model hold
        if (total := model + self.engine) > (limit := memory_limit(sharers)):
            holder = "this process" if sharers == 1 else f"each of the {sharers} ranks on this machine"
            raise RunError(
                f"the model needs about {in_bytes(total)} of memory, and {holder} may use {in_bytes(limit)}: it has "
                f"{self.cells} cells, {self.pixels} pixels and {self.wavelengths} wavelengths"
            )


def in_bytes(count: int) -> str:
    scale, unit = next(((scale, unit) for scale, unit in ((1e12, "TB"), (1e9, "GB")) if count >= scale), (1e6, "MB"))
    return f"{float(f'{count / scale:.3g}'):g} {unit}"
