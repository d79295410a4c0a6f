"""How the temperatures of the dust are computed."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import ClassVar

import astropy.units as u
import numpy as np

from skirtpol import _checks
from skirtpol._advice import advising
from skirtpol._checks import Floats
from skirtpol.dust.mixture import MixtureView
from skirtpol.errors import ModelError, warn
from skirtpol.geometry import arguments
from skirtpol.media import Medium

MOST_SIZE_BINS, MOST_STOCHASTIC_BINS = 32, 120
WARMEST_BACKGROUND = 1e4  # K
SMALL = 2e-8  # m; one photon can change the temperature of a smaller grain markedly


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
    cmb_temperature
        The temperature of a black body that heats all dust but is not seen, such as 2.725 (1 + z) K. By default there
        is none. A `Background` heats alike, and is seen.
    """

    size_bins: int = 1
    self_absorption: bool = True
    cmb_temperature: u.Quantity | None = field(default=None, hash=False)
    _most_bins: ClassVar[int] = MOST_SIZE_BINS

    def __post_init__(self) -> None:
        vars(self)["size_bins"] = _checks.integer("size_bins", self.size_bins, minimum=1, maximum=self._most_bins)
        arguments.flag(self, "self_absorption")
        if self.cmb_temperature is not None:
            kelvins = _checks.quantity("cmb_temperature", self.cmb_temperature, "K", positive=True)
            if kelvins > WARMEST_BACKGROUND:
                raise ModelError(f"cmb_temperature must be at most {WARMEST_BACKGROUND:g} K, not {kelvins:g} K")
            vars(self)["cmb_temperature"] = kelvins * u.K


@advising
@dataclass(frozen=True, kw_only=True)
class StochasticEmission(DustEmission):
    """As `DustEmission`, but single photons heat small grains and PAHs, which then shine in the mid-infrared.

    The mixtures must know their sizes and heat capacities, as the interstellar ones in `skirtpol.dust` do. The result
    holds one temperature for each medium: that which all of its grains would share in equilibrium.

    Parameters
    ----------
    size_bins
        The number of bins of size for each material, up to 120. They cost no memory in the cells.
    self_absorption, cmb_temperature
        As for `DustEmission`.
    """

    size_bins: int = 60
    _most_bins: ClassVar[int] = MOST_STOCHASTIC_BINS


def temperatures_per_medium(options: DustEmission) -> int:
    return 1 if isinstance(options, StochasticEmission) else options.size_bins


def enthalpies(media: Sequence[Medium]) -> list[Floats]:
    """Samples of those that stochastic heating needs, for a fingerprint. Media that cannot be heated so are refused."""
    found, lacking = [], []
    for index, medium in enumerate(media):
        mixture = MixtureView(medium.mixture)
        if medium.alignment is not None and mixture.aligns:
            raise ModelError(f"medium {index} is aligned, and stochastic heating of aligned grains is not supported")
        bins = mixture.bins(np.clip([1e-4], *mixture.range), 4) if medium.temperature is None else []
        found += [e.grain.enthalpy(np.geomspace(3, 3000, 13)) for e in bins if e.grain and e.grain.heat_capacity]
        if any(not e.grain or not (e.grain.heat_capacity or e.grain.radius > SMALL) for e in bins):
            lacking.append(index)
    if not found:
        raise ModelError(
            "stochastic heating needs grains with sizes and a heat capacity: use a mixture such as dust.zubko() or "
            "dust.themis(), or give Spheres or TabulatedGrains a heat_capacity"
        )
    if lacking:
        warn(f"medium {lacking[0]} has grains of unknown size or heat capacity, which stay in equilibrium")
    return found
