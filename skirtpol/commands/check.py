"""`skirtpol check`: what a model comes to on its grid, and what a run of it needs."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from typing import TYPE_CHECKING, Final

from skirtpol.commands.run import add_model_arguments

if TYPE_CHECKING:
    from skirtpol.simulation import Simulation

AXES: Final = ("x", "y", "z")
MOST_WAVELENGTHS = 12  # of bands, or of instruments with their own

add_arguments = add_model_arguments


def run(args: argparse.Namespace) -> None:
    from skirtpol.formats.stored_tables import resources_in

    with resources_in(args.resources):
        _check(args)


def _check(args: argparse.Namespace) -> None:
    from skirtpol._resources import default_threads, memory_in_use, memory_limit, peak_memory
    from skirtpol.engine import StopFlag
    from skirtpol.loaders import load_model
    from skirtpol.loaders.python import mistakes_located
    from skirtpol.running.memory import in_bytes
    from skirtpol.running.options import checked_threads
    from skirtpol.running.worker import Worker
    from skirtpol.simulation import SimulationView

    threads = default_threads() if args.threads is None else checked_threads(args.threads)
    simulation = load_model(args.model).simulation
    print(simulation, flush=True)
    view = SimulationView(simulation)
    with mistakes_located(args.model), Worker() as worker:
        engine = worker.call(lambda: view.new_engine(threads, args.plain, args.radiation_field))
        print(*_grid_report(simulation, threads, args.radiation_field), sep="\n", flush=True)
        worker.call(lambda: engine.prepare(threads=threads, stop=StopFlag()))
    # What the model and the set-up hold is measured. To come are the tallies, which is all that a plain engine needs.
    to_come = view.memory_need(engine.groups[0].optics.medium.cells, threads, True, args.radiation_field).engine
    total = max(memory_in_use() + to_come, peak_memory())
    print(f"Memory for a run on {threads} threads: {in_bytes(total)} (of {in_bytes(memory_limit())})")


def _grid_report(simulation: Simulation, threads: int, radiation_field: bool) -> Iterator[str]:
    import astropy.units as u
    import numpy as np

    from skirtpol.results.stokes import in_microns
    from skirtpol.results.summary import spread_indices
    from skirtpol.simulation import SimulationView

    setting = SimulationView(simulation).setting(radiation_field)
    media, gridded = setting.media(threads), setting.gridded(threads)
    if media is None or gridded is None:
        yield "Grid: none, 0 cells"
        return
    yield f"Grid: {type(gridded.grid).__name__}, {gridded.grid.cell_count} cells"
    for index, (on_grid, in_model) in enumerate(zip(gridded.grid_mass, gridded.model_mass, strict=True)):
        share = f", {on_grid / in_model:.2%} of the model's" if in_model else ""
        yield f"Mass on the grid, medium {index}: {(on_grid * u.kg).to_value(u.Msun):.4g} Msun{share}"
    yield "Optical depth on the grid, through the origin from side to side"
    yield f"  {'wavelength':<14}" + "".join(f"{'along ' + axis:>11}" for axis in AXES)
    recorded = np.unique(np.concatenate([channels.centres for channels in SimulationView(simulation).channels]))
    is_listed = isinstance(simulation.wavelengths, u.Quantity) and len(recorded) == len(simulation.wavelengths)
    is_listed = is_listed and not any(instrument.redshift for instrument in simulation.instruments)
    shown = in_microns(recorded[spread_indices(len(recorded), MOST_WAVELENGTHS)])
    for wavelength in u.Quantity(simulation.wavelengths) if is_listed else shown:
        depths = (media.optical_depth(wavelength, axis) for axis in AXES)
        yield f"  {format(wavelength, '.5g'):<14}" + "".join(f"{depth:11.4g}" for depth in depths)
    misses = setting.misses(threads)
    yield f"Light on the grid against light in the model: {'too coarse' if misses else 'no miss that matters'}"
    yield from (f"  {miss}" for miss in misses)
