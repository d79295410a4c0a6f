"""How the temperatures of the dust are computed."""

from dataclasses import dataclass

from skirtpol import _checks
from skirtpol._advice import advising
from skirtpol.geometry import arguments

MOST_SIZE_BINS = 32


@advising
@dataclass(frozen=True, kw_only=True)
class DustEmission:
    """Dust takes the temperature at which it emits what it absorbs. `dust_emission=True` stands for the defaults.

    Parameters
    ----------
    size_bins
        With 1, all grains of a medium share a temperature. With more, each material has that many bins of size.
    self_absorption
        Without it, the dust's own light is absorbed on its way out but heats nothing, so that energy is lost.
    """

    size_bins: int = 1
    self_absorption: bool = True

    def __post_init__(self) -> None:
        vars(self)["size_bins"] = _checks.integer("size_bins", self.size_bins, minimum=1, maximum=MOST_SIZE_BINS)
        arguments.flag(self, "self_absorption")
