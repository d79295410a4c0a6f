"""Time to put the media of .ski models on their grids, building any tree included.

python benchmarks/gridding.py benchmarks/models/*.ski [--threads 2]
"""

from __future__ import annotations

import argparse
import time
from pathlib import Path

import skirtpol as sp

REPEATS = 3


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("models", type=Path, nargs="+")
    parser.add_argument("--threads", type=int, default=2)
    args = parser.parse_args()
    print(f"{'model':<16}{'cells':>10}{'wall s':>8}{'CPU s':>8}{'mass on grid':>14}")
    for path in args.models:
        times = []
        for _ in range(REPEATS):
            media = sp.load_ski(path).media
            wall, cpu = time.perf_counter(), time.process_time()
            gridded = media._gridded(args.threads)
            times.append((time.perf_counter() - wall, time.process_time() - cpu))
        wall, cpu = map(min, zip(*times, strict=True))
        share = gridded.grid_mass.sum() / gridded.model_mass.sum()
        print(f"{path.stem:<16}{gridded.grid.cell_count:>10}{wall:>8.2f}{cpu:>8.2f}{share:>14.6f}", flush=True)


if __name__ == "__main__":
    main()
