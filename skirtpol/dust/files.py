"""Mixtures and materials from other programs' files."""

import contextlib
import os
from collections.abc import Iterator

import astropy.units as u
import numpy as np

from skirtpol._advice import advising
from skirtpol._checks import Floats
from skirtpol.dust.analytic import HenyeyGreenstein
from skirtpol.dust.materials import OpticalConstants
from skirtpol.dust.properties import OPACITY
from skirtpol.dust.tabulated import TabulatedMixture
from skirtpol.errors import ModelError, warn
from skirtpol.formats import radmc3d
from skirtpol.formats.mueller_table import read_mueller
from skirtpol.formats.optical_constants import read_constants
from skirtpol.formats.text import FilePath, file_error


@advising
def read_optical_constants(path: FilePath, *, density: u.Quantity | None = None) -> OpticalConstants:
    """Read a .lnk or callindex file, one of POLARIS, MCFOST or DUSTY, or columns of wavelength (µm), n and k.

    `density` replaces the density in the file, and is needed for grains if the file has none.

    The layout is told by what stands above the rows. For optool and RADMC-3D it is the number of rows and the density
    in g/cm³, and for MCFOST the density and the sublimation temperature. POLARIS has a label and seven numbers, of
    which the fourth is the density in kg/m³, and its wavelengths are in m. DUSTY has free text, and no density.

    Wavelengths may rise or fall. Three flaws of published files are mended, with a warning that names the line: rows
    beyond the announced number are read, a repeated wavelength gets the mean of its values, and a lone row that is out
    of order is left out. Like all readers of dust it takes byte-order marks, UTF-16, comments after #, ; or !,
    Fortran's D exponents, and blanks, commas or semicolons between fields.
    """
    table = read_constants(path)
    if density is None and table.density is not None:
        density = table.density * u.g / u.cm**3
    with _naming(path):
        return OpticalConstants(n=table.n, k=table.k, wavelengths=table.wavelengths * u.um, density=density)


@advising
def read_dustkappa(path: FilePath) -> HenyeyGreenstein:
    """Read a dustkappa_*.inp file of RADMC-3D, in format 1, 2 or 3. Such dust cannot polarize light."""
    table = radmc3d.read_dustkappa(path)
    with _naming(path):
        opacity, albedo = _extinction_and_albedo(table)
        mixture = HenyeyGreenstein(g=table.g, albedo=albedo, opacity=opacity, wavelengths=table.wavelengths * u.um)
    warn(f"{os.fspath(path)} is a dustkappa file, which has no scattering matrix: this dust cannot polarize light")
    return mixture


@advising
def read_dustkapscatmat(path: FilePath) -> TabulatedMixture:
    """Read a dustkapscatmat_*.inp file of RADMC-3D. A matrix that misses the stated g or κ_sca is mended."""
    table, matrix = radmc3d.read_dustkapscatmat(path)
    with _naming(path):
        opacity, albedo = _extinction_and_albedo(table)
        return TabulatedMixture(
            angles=matrix.angles * u.deg,
            matrix=matrix.elements * (OPACITY / u.sr),
            opacity=opacity,
            albedo=albedo,
            wavelengths=table.wavelengths * u.um,
            g=table.g,
        )


@advising
def read_mueller_table(
    path: FilePath,
    *,
    opacity: u.Quantity,
    albedo: float | Floats,
    g: float | Floats | None = None,
    convention: str = "IAU",
) -> TabulatedMixture:
    """Read rows of an angle in degrees and S11, S12, S33, S34, or S11, S12, S22, S33, S34, S44.

    Such a table holds no opacities, so they are arguments, as for `TabulatedMixture`. It serves at every wavelength,
    unless it has a column named wavelength, and a block of rows for each.
    """
    table = read_mueller(path)
    with _naming(path):
        return TabulatedMixture(
            angles=table.angles * u.deg,
            matrix=table.matrix,
            opacity=opacity,
            albedo=albedo,
            wavelengths=None if table.wavelengths is None else table.wavelengths * u.um,
            g=g,
            convention=convention,
        )


def _extinction_and_albedo(table: radmc3d.Opacities) -> tuple[u.Quantity, Floats]:
    extinction = table.absorption + table.scattering
    return extinction * OPACITY, table.scattering / np.where(extinction > 0, extinction, 1)


@contextlib.contextmanager
def _naming(path: FilePath) -> Iterator[None]:
    """Put the file's name into what the model's classes refuse."""
    try:
        yield
    except ModelError as error:
        raise file_error(path, str(error)) from None
