"""The whole model, and the elements that say how to run it."""

from dataclasses import dataclass

from skirtpol.dust.mixture import MixtureView
from skirtpol.errors import ModelError
from skirtpol.loaders.ski.emission import dust_emission
from skirtpol.loaders.ski.instruments import Recording, run_wavelengths
from skirtpol.loaders.ski.item import EMITTING_MODES, Item
from skirtpol.loaders.ski.probes import Probe
from skirtpol.loaders.ski.units import UnitSystem
from skirtpol.simulation import DEFAULT_PACKETS, Simulation

SUPPORTED_MODES = ("OligoNoMedium", "OligoExtinctionOnly", "NoMedium", "ExtinctionOnly", *EMITTING_MODES)


@dataclass(frozen=True)
class SkiModel:
    """What a .ski file holds. `prefix` starts the names of SKIRT's output files."""

    simulation: Simulation
    seed: int
    units: UnitSystem
    recordings: tuple[Recording, ...]
    probes: tuple[Probe, ...] = ()
    prefix: str = ""


def unit_system(item: Item) -> UnitSystem:
    wavelength_style = item["wavelengthOutputStyle"]
    follows = wavelength_style == "Energy" and not item.states("fluxOutputStyle")
    flux_style = "Energy" if follows else item["fluxOutputStyle"]
    return UnitSystem(item.name, wavelength_style, flux_style)


def whole_model(item: Item) -> SkiModel:
    mode = item["simulationMode"]
    if mode not in SUPPORTED_MODES:
        item.refuse("simulationMode", f"only {', '.join(SUPPORTED_MODES[:-1])} are supported")
    for name in ("iteratePrimaryEmission", "iterateMediumState"):
        if (mode == "ExtinctionOnly" or item.emitting) and item[name]:
            item.refuse(name, "a medium that the light changes is not supported")
    if mode in SUPPORTED_MODES and (item["mediumSystem"] is None) != mode.endswith("NoMedium"):
        raise ModelError(f"the mode {mode} {'needs a' if item['mediumSystem'] is None else 'allows no'} medium")
    recordings, wavelengths = item["instrumentSystem"], run_wavelengths(item)
    media = item["mediumSystem"].media if item.emitting and item["mediumSystem"] else ()
    emits = not all(MixtureView(medium.mixture).electrons for medium in media)
    if item["numPackets"] < 1:
        item.notice(f"The file asks for no packets. A run sends {DEFAULT_PACKETS:,} unless it is given a number.")
    levels = [each for recording in recordings for each in recording.level_instruments() if item["mediumSystem"]]
    simulation = Simulation(
        wavelengths=wavelengths,
        sources=item["sourceSystem"],
        media=item["mediumSystem"],
        instruments=[recording.instrument for recording in recordings] + levels,
        packets=int(item["numPackets"]) or DEFAULT_PACKETS,
        dust_emission=emits and dust_emission(item),
    )
    probes = item["probeSystem"] if emits else None
    return SkiModel(simulation, item["random"], item["units"], tuple(recordings), probes or ())
