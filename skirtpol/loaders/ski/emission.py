"""The options of thermal emission."""

import astropy.units as u
import numpy as np

from skirtpol.errors import ModelError
from skirtpol.loaders.ski.instruments import recorded_spans, source_range
from skirtpol.loaders.ski.item import Item
from skirtpol.loaders.ski.wavelengths import Bins
from skirtpol.thermal.options import MOST_SIZE_BINS, DustEmission

SIZE_BINS = ("numSilicateSizes", "numGraphiteSizes", "numPAHSizes", "numHydrocarbonSizes", "numSizes")
SIZED_MIXES = ("MRNDustMix", "ZubkoDustMix", "TrustBenchmarkDustMix", "GrainPopulation")
STORED_MIXES = ("ThemisDustMix", "DraineLiDustMix", "WeingartnerDraineDustMix")
MARGIN = 1.01  # by which a grid may fall short of the light without a notice


def dust_emission(item: Item) -> DustEmission:
    """For the whole model. Early versions of SKIRT 9 had a mode of their own for self-absorption."""
    iterates = item["iterateSecondaryEmission"] or item["simulationMode"].endswith("WithSelfAbsorption")
    counts = [mix[name] for mix in item.every(*SIZED_MIXES, *STORED_MIXES) for name in SIZE_BINS if name in mix.values]
    size_bins = int(min(max(counts, default=1), MOST_SIZE_BINS))
    if set(counts) - {size_bins} or (size_bins > 1 and item.every("MeanTrustBenchmarkDustMix")):
        item.notice(f"Each material of all mixes that know their sizes is heated in {size_bins} bins of size.")
    return DustEmission(size_bins=size_bins, self_absorption=iterates)


def check_size_bins(item: Item) -> None:
    for name in SIZE_BINS:
        if not item.emitting and item.states(name):
            item.pass_over(name)
        elif item.emitting and name in item.values and (item[name] < 1 or not item[name].is_integer()):
            item.refuse(name, "it must be a whole number from 1")


def emission_options(item: Item) -> None:
    if item["dustEmissionType"] == "Stochastic":
        item.refuse("dustEmissionType", "stochastic heating is not supported, only Equilibrium")
    if item["includeHeatingByCMB"]:
        item.refuse("includeHeatingByCMB", "it is not supported; in Python, add a Background to the sources")
    _require_cover(item, "dustEmissionWLG", "the instruments", recorded_spans(item), "emits nothing")
    field_options(item)


def field_options(item: Item) -> None:
    if item.emitting:
        _require_cover(item, "radiationFieldWLG", "the sources", source_range(item)[None], "heats nothing")


def _require_cover(item: Item, name: str, whose: str, spans: u.Quantity, loss: str) -> None:
    """We have grids of our own, which hold all the light."""
    if not (grid := item[name]):
        return
    if not isinstance(grid, Bins):
        raise ModelError(f"<{name}> must hold a grid of bins, not of bands")
    item.pass_over(name)
    shortest, longest = spans.to_value(u.um).T
    if grid.left[0] > MARGIN * np.min(shortest) or MARGIN * grid.right[-1] < np.max(longest):
        item.notice(
            f"Outside its {name}, from {grid.left[0]:.4g} to {grid.right[-1]:.4g} um, SKIRT {loss}. "
            f"Here there is no such limit, and {whose} reach further."
        )
