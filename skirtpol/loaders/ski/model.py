"""The whole model, and the elements that say how to run it."""

from dataclasses import dataclass

from skirtpol.errors import ModelError
from skirtpol.loaders.ski.instruments import Recording, run_wavelengths
from skirtpol.loaders.ski.item import Item
from skirtpol.loaders.ski.units import UnitSystem
from skirtpol.simulation import DEFAULT_PACKETS, Simulation

SUPPORTED_MODES = ("OligoNoMedium", "OligoExtinctionOnly", "NoMedium", "ExtinctionOnly")


@dataclass(frozen=True)
class SkiModel:
    """What a .ski file holds. `prefix` starts the names of SKIRT's output files."""

    simulation: Simulation
    seed: int
    units: UnitSystem
    recordings: tuple[Recording, ...]
    prefix: str = ""


def unit_system(item: Item) -> UnitSystem:
    wavelength_style = item["wavelengthOutputStyle"]
    follows = wavelength_style == "Energy" and not item.states("fluxOutputStyle")
    flux_style = "Energy" if follows else item["fluxOutputStyle"]
    return UnitSystem(item.name, wavelength_style, flux_style)


def whole_model(item: Item) -> SkiModel:
    mode = item["simulationMode"]
    if mode not in SUPPORTED_MODES:
        item.refuse("simulationMode", f"only {', '.join(SUPPORTED_MODES)} are supported")
    for name in ("iteratePrimaryEmission", "iterateMediumState"):
        if mode == "ExtinctionOnly" and item[name]:
            item.refuse(name, "a medium that the light changes is not supported")
    if mode in SUPPORTED_MODES and (item["mediumSystem"] is None) != mode.endswith("NoMedium"):
        raise ModelError(f"the mode {mode} {'needs a' if item['mediumSystem'] is None else 'allows no'} medium")
    recordings, wavelengths = item["instrumentSystem"], run_wavelengths(item)
    if item.panchromatic:
        _explain_wavelengths(item, recordings)
    if item["numPackets"] < 1:
        item.notice(f"The file asks for no packets. A run sends {DEFAULT_PACKETS:,} unless it is given a number.")
    simulation = Simulation(
        wavelengths=wavelengths,
        sources=item["sourceSystem"],
        media=item["mediumSystem"],
        instruments=[recording.instrument for recording in recordings],
        packets=int(item["numPackets"]) or DEFAULT_PACKETS,
    )
    return SkiModel(simulation, item["random"], item["units"], tuple(recordings))


def _explain_wavelengths(item: Item, recordings: list[Recording]) -> None:
    wavelengths = run_wavelengths(item)
    message = (
        f"The model is run at the characteristic wavelengths of the instruments' grids ({len(wavelengths)}, from "
        f"{wavelengths[0]:g} to {wavelengths[-1]:g}), where SKIRT averages over each bin."
    )
    if any(each.wavelengths is not None and len(each.wavelengths) < len(wavelengths) for each in recordings):
        message += " Every instrument records them all."
    item.notice(message)
