"""Measure what ranks pay to work together, and estimate from it the scaling to 1,000 cores.

mpiexec -n 2 python benchmarks/reduction.py [MODEL]
"""

import argparse
import math
import statistics
import tempfile
import time
from pathlib import Path

from mpi4py import MPI

from skirtpol.engine import StopFlag, batch_size
from skirtpol.formats.checkpoint import write_checkpoint
from skirtpol.loaders import load_model
from skirtpol.running.checkpoints import COST_FRACTION, SHORTEST_INTERVAL
from skirtpol.running.ranks import LONGEST_NAP, MpiRanks

EXAMPLE = Path(__file__).parents[1] / "examples" / "spiral_galaxy.py"
FULL_BATCH = 10_000  # an index at which batches have their final size
LAYOUTS = [(16, 4), (32, 8), (125, 8), (1000, 1)]  # ranks, threads
NETWORK_BYTES_PER_SECOND = 1e9  # assumed: 10 Gbit/s Ethernet


def timings(action, repeats, clock=time.perf_counter):
    seconds = []
    for _ in range(repeats):
        MPI.COMM_WORLD.Barrier()
        start = clock()
        action()
        seconds.append(clock() - start)
    return seconds


def measure(model, ranks):
    start = time.process_time()
    engine, stop = load_model(model).simulation._new_engine(1, plain=False, radiation_field=False), StopFlag()
    engine.prepare(threads=1, stop=stop)
    set_up = time.process_time() - start
    tallies, indices = engine.new_tallies(), iter(range(FULL_BATCH + ranks.rank, 10**6, ranks.size))

    def batch():
        engine.run_batch(tallies, seed=1, index=next(indices), packets=batch_size(FULL_BATCH), threads=1, stop=stop)

    batches = timings(batch, 8, time.process_time)
    with tempfile.TemporaryDirectory() as folder:
        writes = timings(lambda: write_checkpoint(Path(folder, "run.checkpoint"), {}, tallies.arrays), 5)
    return {
        "set_up": set_up,
        "batch": statistics.mean(batches),
        "scatter": statistics.stdev(batches) / statistics.mean(batches),
        "bytes": sum(array.nbytes for array in tallies.arrays.values()),
        "exchange": statistics.median(timings(lambda: ranks.together(lambda: (True, False, False, False)), 500)),
        "reduction": statistics.median(timings(lambda: ranks.drain(tallies.arrays), 9)),
        "write": statistics.median(writes),
    }


def estimate(costs, measured_ranks, ranks, threads, packets):
    """Seconds for a run, if threads scale perfectly and collective calls cost one step for each doubling of ranks."""
    steps, measured_steps = math.ceil(math.log2(ranks)), math.ceil(math.log2(measured_ranks))
    slowest = costs["batch"] / threads * (1 + costs["scatter"] * math.sqrt(2 * math.log(ranks)))
    exchange = steps * (costs["exchange"] / measured_steps + LONGEST_NAP)
    transport = math.ceil(packets / batch_size(FULL_BATCH) / ranks) * (slowest + exchange)
    saving = steps * (costs["reduction"] / measured_steps + costs["bytes"] / NETWORK_BYTES_PER_SECOND) + costs["write"]
    saves = 2 + transport // max(SHORTEST_INTERVAL, saving / COST_FRACTION)
    return costs["set_up"] + transport + saves * saving


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("model", type=Path, nargs="?", default=EXAMPLE)
    args, ranks = parser.parse_args(), MpiRanks(MPI.COMM_WORLD)
    if ranks.size < 2:
        parser.error("start this under mpiexec with two ranks or more")
    costs = measure(args.model, ranks)
    if ranks.rank:
        return
    print(f"Measured on {ranks.size} ranks of one thread, with {costs['bytes'] / 1e6:.1f} MB of tallies")
    print(f"  set-up      {costs['set_up']:8.2f} CPU s")
    print(f"  batch       {costs['batch']:8.2f} CPU s for {batch_size(FULL_BATCH)} packets, ±{costs['scatter']:.1%}")
    for name in ("exchange", "reduction", "write"):
        print(f"  {name:<12}{costs[name] * 1e3:8.2f} ms")
    print("Estimated, not measured\n  ranks × threads    packets    seconds  efficiency")
    for count, threads in LAYOUTS:
        for packets in (1e10, 1e12):
            seconds = estimate(costs, ranks.size, count, threads, packets)
            ideal = packets / batch_size(FULL_BATCH) * costs["batch"] / (count * threads)
            print(f"  {count:5} × {threads:<7}{packets:11.0e}{seconds:11.0f}{ideal / seconds:12.0%}")


if __name__ == "__main__":
    main()
