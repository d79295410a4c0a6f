"""The options of thermal emission."""

import astropy.units as u
import numpy as np

from skirtpol.errors import ModelError
from skirtpol.loaders.ski.instruments import recorded_spans, source_range
from skirtpol.loaders.ski.item import Item
from skirtpol.loaders.ski.wavelengths import Bins
from skirtpol.thermal.options import MOST_SIZE_BINS, MOST_STOCHASTIC_BINS, DustEmission, StochasticEmission

SIZE_BINS = ("numSilicateSizes", "numGraphiteSizes", "numPAHSizes", "numHydrocarbonSizes", "numSizes")
SIZED_MIXES = ("MRNDustMix", "ZubkoDustMix", "TrustBenchmarkDustMix", "GrainPopulation")
STORED_MIXES = ("ThemisDustMix", "DraineLiDustMix", "WeingartnerDraineDustMix")
FEW_BINS = 10  # with fewer, the light of small grains is coarse
CMB = 2.725 * u.K
MARGIN = 1.01  # by which a grid may fall short of the light without a notice


def dust_emission(item: Item) -> DustEmission:
    """For the whole model. Early versions of SKIRT 9 had a mode of their own for self-absorption."""
    iterates = item["iterateSecondaryEmission"] or item["simulationMode"].endswith("WithSelfAbsorption")
    counts = [mix[name] for mix in item.every(*SIZED_MIXES, *STORED_MIXES) for name in SIZE_BINS if name in mix.values]
    options = [each.values for each in item.every("DustEmissionOptions")]
    is_stochastic = any(each.get("dustEmissionType") == "Stochastic" for each in options)
    kind, most = (StochasticEmission, MOST_STOCHASTIC_BINS) if is_stochastic else (DustEmission, MOST_SIZE_BINS)
    size_bins = int(min(max(counts, default=kind.size_bins), most))
    if set(counts) - {size_bins} or (size_bins > 1 and item.every("MeanTrustBenchmarkDustMix")):
        item.notice(f"Each material of all mixes that know their sizes is heated in {size_bins} bins of size.")
    if is_stochastic and size_bins < FEW_BINS:
        item.notice(f"As in SKIRT, so few bins of size as {size_bins} can put the mid-infrared off by tens of percent.")
    cmb = CMB * (1 + sum(universe["redshift"] for universe in item.every("FlatUniverseCosmology")))
    has_cmb = any(each.get("includeHeatingByCMB") is True for each in options)
    return kind(size_bins=size_bins, self_absorption=iterates, cmb_temperature=cmb if has_cmb else None)


def check_size_bins(item: Item) -> None:
    for name in SIZE_BINS:
        if not item.emitting and item.states(name):
            item.pass_over(name)
        elif item.emitting and name in item.values and (item[name] < 1 or not item[name].is_integer()):
            item.refuse(name, "it must be a whole number from 1")


def emission_options(item: Item) -> None:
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
