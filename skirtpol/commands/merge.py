"""`skirtpol merge`: runs of one model with different seeds, as one."""

import argparse
from pathlib import Path

from skirtpol.errors import RunError
from skirtpol.running.progress import tell


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folders", metavar="DIR", type=Path, nargs="+", help="the results of a run")
    add("-o", "--output", metavar="DIR", type=Path, required=True, help="folder for the merged results")
    add("--overwrite", action="store_true", help="replace earlier results in the output folder")


def run(args: argparse.Namespace) -> None:
    from skirtpol.results import merge
    from skirtpol.results.result import existing_files

    result = merge(args.folders)
    if not args.overwrite and (earlier := existing_files(args.output, result)):
        raise RunError(f"{earlier[0]} exists: use --overwrite to replace it")
    result.write(args.output, overwrite=True)
    tell(f"{result}\nWritten to {args.output}")
