"""Models from the parameter files of SKIRT 9, and results in the layout of its output files."""

import os
from dataclasses import replace
from pathlib import Path

from skirtpol.errors import warn
from skirtpol.formats.text import FilePath
from skirtpol.loaders.ski.document import read_document
from skirtpol.loaders.ski.elements import ELEMENTS
from skirtpol.loaders.ski.model import SkiModel
from skirtpol.loaders.ski.output import skirt_output_files, write_skirt_output
from skirtpol.loaders.ski.reader import Reader
from skirtpol.simulation import Simulation

__all__ = ["SkiModel", "load_ski", "read_ski", "skirt_output_files", "write_skirt_output"]


def load_ski(path: FilePath) -> Simulation:
    """The model in a SKIRT 9 parameter file.

    All that cannot be honoured is listed, by line, in one FileFormatError. Whatever is passed over, or is run
    differently from SKIRT, gives a SkirtpolWarning.
    """
    return read_ski(path).simulation


def read_ski(path: FilePath) -> SkiModel:
    """Like `load_ski`, with the file's seed and what it says about output."""
    root = read_document(path)
    reader = Reader(path, ELEMENTS)
    model = reader.read(root)
    notices = list(reader.notices)
    if reader.passed_over:
        names = ", ".join(reader.passed_over)
        notices.append(f"Passed over, as they tune SKIRT's sampling, probe its state or have no effect: {names}.")
    for notice in notices:
        warn(f"{os.path.basename(path)}: {notice}")
    return replace(model, prefix=Path(path).stem)
