"""The memory that the engine needs, known before any of it is taken."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from skirtpol._core.scoring.moments import INTENSITY_COLUMNS, STOKES_COLUMNS
from skirtpol._core.spectral.lanes import LANES
from skirtpol._core.transport import THREAD_BYTES
from skirtpol.engine.sharing import FEWEST
from skirtpol.engine.tallies import group_count
from skirtpol.engine.zones import zone_limit

if TYPE_CHECKING:
    from skirtpol.instruments import Frame

_LOG_BYTES = 500_000
_SHARED_PIXELS, _SHARED_BYTES = 16384, 100


def engine_memory(
    *,
    cells: int,
    media: int,
    wavelengths: int,
    frames: Sequence[Frame],
    threads: int,
    radiation_field: bool,
    plain: bool,
    aligned: int = 0,
) -> int:
    """Bytes, with the estimate at the end of the run, for images that are lit all over. Some media are `aligned`."""
    planes = [frame.shape[0] * frame.shape[1] + 1 for frame in frames]
    slots = wavelengths * sum(planes)
    draws = 16 * group_count(slots)  # the sums of the groups take twice as much
    batch, moments, estimate = 64, 8 * (STOKES_COLUMNS + INTENSITY_COLUMNS), 128
    total = slots * (batch + moments + estimate + 3 * draws) + max(planes) * 4 * draws
    total += threads * THREAD_BYTES + max(32, 4 * threads) * _LOG_BYTES
    if not plain and wavelengths >= FEWEST:  # the sums and the two logs of each thread, for packets that are shared
        total += threads * min(wavelengths, LANES) * min(sum(planes), _SHARED_PIXELS) * _SHARED_BYTES
    if not plain:
        zones = min(cells, zone_limit(len(frames), max(media, 1)))
        total += 6 * cells + zones * (150 + 4 * len(frames) * (media + 2))
    if aligned:  # the moments and estimates of the direct light's polarization, the fields, and the forecast
        total += slots * (8 * (STOKES_COLUMNS - INTENSITY_COLUMNS) + 200) + 12 * aligned * cells + 800_000 * len(frames)
    if radiation_field:
        total += 32 * wavelengths * cells
    return total
