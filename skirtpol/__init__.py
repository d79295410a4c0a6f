"""Polarized Monte Carlo radiative transfer in dust."""

import importlib
from typing import TYPE_CHECKING

from skirtpol._version import __version__
from skirtpol.errors import FileFormatError, ModelError, ModelTypeError, RunError, SkirtpolError, SkirtpolWarning

__all__ = [
    "Background",
    "Band",
    "Beam",
    "BlackBody",
    "CellSource",
    "DiskSurface",
    "DustEmission",
    "FileFormatError",
    "GeometricSource",
    "Medium",
    "MediumSystem",
    "ModelError",
    "ModelTypeError",
    "ParticleSource",
    "PeelOffInstrument",
    "PointSource",
    "Result",
    "RunError",
    "Simulation",
    "SkirtpolError",
    "SkirtpolWarning",
    "SpectrumFamily",
    "Star",
    "StochasticEmission",
    "TabulatedSpectrum",
    "__version__",
    "conventions",
    "dust",
    "fields",
    "fit",
    "fitting",
    "geometry",
    "grids",
    "load",
    "load_ski",
    "merge",
    "observed_image",
    "results",
]

# Names are imported when first used, so that a command pays only for the parts that it needs.
_MODULES = ("conventions", "dust", "fields", "fitting", "geometry", "grids", "results")
_HOMES = {
    "bands": ("Band",),
    "fitting": ("fit",),
    "instruments": ("PeelOffInstrument",),
    "loaders.ski": ("load_ski",),
    "media": ("Medium", "MediumSystem"),
    "results": ("DiskSurface", "Result", "load", "merge", "observed_image"),
    "simulation": ("Simulation",),
    "thermal.options": ("DustEmission", "StochasticEmission"),
    "sources": (
        "Background",
        "Beam",
        "BlackBody",
        "CellSource",
        "GeometricSource",
        "ParticleSource",
        "PointSource",
        "SpectrumFamily",
        "Star",
        "TabulatedSpectrum",
    ),
}

if TYPE_CHECKING:
    from skirtpol import conventions, dust, fields, fitting, geometry, grids, results
    from skirtpol.bands import Band
    from skirtpol.fitting import fit
    from skirtpol.instruments import PeelOffInstrument
    from skirtpol.loaders.ski import load_ski
    from skirtpol.media import Medium, MediumSystem
    from skirtpol.results import DiskSurface, Result, load, merge, observed_image
    from skirtpol.simulation import Simulation
    from skirtpol.sources import (
        Background,
        Beam,
        BlackBody,
        CellSource,
        GeometricSource,
        ParticleSource,
        PointSource,
        SpectrumFamily,
        Star,
        TabulatedSpectrum,
    )
    from skirtpol.thermal.options import DustEmission, StochasticEmission
else:

    def __getattr__(name: str) -> object:
        if name in _MODULES:
            return importlib.import_module(f"skirtpol.{name}")
        for home, names in _HOMES.items():
            if name in names:
                return getattr(importlib.import_module(f"skirtpol.{home}"), name)
        raise AttributeError(f"module 'skirtpol' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
