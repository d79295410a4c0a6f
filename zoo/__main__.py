"""Runs seeded random models, and judges them by independent truths. The exit status is 1 if a criterion fails."""

import argparse
import multiprocessing
import os
import sys
from concurrent.futures import ProcessPoolExecutor, as_completed

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the workers fill the cores

from zoo.families import FAMILIES, FIRST_ALIGNED, FIRST_AUTOMATIC, FIRST_SHAPED, FIRST_SPECTRUM, FIRST_WARM, family_of
from zoo.judging import judge, summary, title


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m zoo", description=__doc__)
    parser.add_argument("numbers", nargs="*", type=int, help="the models to run (default: the first COUNT)")
    parser.add_argument(
        "--count",
        type=int,
        default=300,
        help="and a tenth as many each: gridless, aligned, warm, of smooth shapes, and spectra (default: 300)",
    )
    parser.add_argument("--family", choices=FAMILIES, help="keep only the models of this family")
    parser.add_argument("--workers", type=int, default=1, help="processes, each with one thread (default: 1)")
    parser.add_argument("--effort", type=float, default=1, help="a factor on the number of packets")
    parser.add_argument("--seed", type=int, default=0, help="other noise in the same models")
    parser.add_argument("--list", action="store_true", help="describe the models without running them")
    options = parser.parse_args()
    usual = [
        *range(options.count),
        *(
            n + first
            for first in (FIRST_AUTOMATIC, FIRST_ALIGNED, FIRST_WARM, FIRST_SHAPED, FIRST_SPECTRUM)
            for n in range(options.count // 10)
        ),
    ]
    numbers = [n for n in options.numbers or usual if options.family in (None, family_of(n))]
    if not numbers or min(*numbers, options.seed) < 0 or options.workers < 1 or not options.effort > 0:
        parser.error("choose a model; numbers and the seed start at 0, and workers and effort must be positive")
    if options.list:
        for number in numbers:
            print(f"{number:3} {title(number)}")
        return 0

    verdicts = []
    pool = ProcessPoolExecutor(options.workers, multiprocessing.get_context("spawn"))
    try:
        for job in as_completed([pool.submit(judge, n, effort=options.effort, seed=options.seed) for n in numbers]):
            verdicts.append(job.result())
            print(verdicts[-1], flush=True)
    finally:
        pool.shutdown(cancel_futures=True)
    print(f"\n{len(verdicts)} models in {sum(verdict.seconds for verdict in verdicts):.0f} CPU seconds")
    print("wrong:", *sorted(verdict.number for verdict in verdicts if verdict.wrong) or ["none"])
    criteria = summary(verdicts)
    for figure, met in criteria:
        print("pass" if met else "FAIL", figure)
    return 0 if all(met for _, met in criteria) else 1


if __name__ == "__main__":
    sys.exit(main())
