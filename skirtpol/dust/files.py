"""Mixtures and materials from other programs' files, and for them."""

from __future__ import annotations

import contextlib
import os
import warnings
from collections.abc import Iterator

import astropy.units as u
import numpy as np

from skirtpol import _checks
from skirtpol._checks import Floats
from skirtpol._version import __version__
from skirtpol.dust.analytic import HenyeyGreenstein
from skirtpol.dust.materials import OpticalConstants
from skirtpol.dust.mixture import OPACITY, OPACITY_SI, Mixture, scattering_angles
from skirtpol.dust.optics import S11, Optics, averaged_at, moments
from skirtpol.dust.tabulated import TabulatedMixture
from skirtpol.dust.wavelengths import check_monotonic, micron, table_wavelengths
from skirtpol.errors import ModelError, RunError, SkirtpolWarning
from skirtpol.formats import radmc3d
from skirtpol.formats.atomic import atomic_write
from skirtpol.formats.mueller_table import read_mueller
from skirtpol.formats.optical_constants import read_constants
from skirtpol.formats.text import FilePath, file_error

_WRITTEN_ANGLES = np.concatenate([np.arange(0, 50) / 10, np.arange(20, 80) / 4, np.arange(40, 361) / 2])


def read_optical_constants(path: FilePath, *, density: u.Quantity | None = None) -> OpticalConstants:
    """Read a .lnk file, one of Draine's callindex files, or columns of wavelength (µm), n and k.

    `density` replaces the density in the file, and is needed for grains if the file has none.
    """
    table = read_constants(path)
    if density is None and table.density is not None:
        density = table.density * u.g / u.cm**3
    with _naming(path):
        return OpticalConstants(n=table.n, k=table.k, wavelengths=table.wavelengths * u.um, density=density)


def read_dustkappa(path: FilePath) -> HenyeyGreenstein:
    """Read a dustkappa_*.inp file of RADMC-3D, in format 1, 2 or 3. Such dust cannot polarize light."""
    table = radmc3d.read_dustkappa(path)
    with _naming(path):
        opacity, albedo = _extinction_and_albedo(table)
        mixture = HenyeyGreenstein(g=table.g, albedo=albedo, opacity=opacity, wavelengths=table.wavelengths * u.um)
    message = f"{os.fspath(path)} is a dustkappa file, which has no scattering matrix: this dust cannot polarize light"
    warnings.warn(message, SkirtpolWarning, stacklevel=2)
    return mixture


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
    unless it has a column named wavelength.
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


def write_dustkapscatmat(
    mixture: Mixture, path: FilePath, wavelengths: u.Quantity, angles: u.Quantity | None, overwrite: bool
) -> None:
    """Write a mixture as runs use it, so without any forward peak that counts as unscattered light."""
    metres = np.sort(table_wavelengths(wavelengths).value)
    radians = np.radians(_WRITTEN_ANGLES) if angles is None else scattering_angles(angles)
    check_monotonic("angles", radians)
    if radians[0] != 0 or radians[-1] < np.pi * (1 - 1e-12):
        raise ModelError("angles must rise from 0 to 180 deg in a dustkapscatmat file")
    radians[-1] = np.pi
    if os.path.lexists(path) and not _checks.instance("overwrite", overwrite, bool):
        raise RunError(f"{os.fspath(path)} exists: pass overwrite=True to replace it")
    tables = mixture._optics_at(metres)
    phase = np.array([_matrix_to_write(optics, radians) for optics in tables])
    extinction, scattering = OPACITY_SI.to(OPACITY, np.array([(o.extinction, o.scattering) for o in tables])).T
    g = np.array([moments(optics.angles, optics.matrix[:, S11])[1] for optics in tables])
    misses = np.abs([moments(radians, matrix[:, S11])[1] for matrix in phase] - g)
    if misses.max() > 0.01:
        where = micron(metres[np.argmax(misses)])
        message = f"on these angles the matrix misses g by {misses.max():.2g} at {where}: pass finer angles"
        warnings.warn(message, SkirtpolWarning, stacklevel=3)
    comments = [
        f"Written by skirtpol {__version__}. Opacities are per gram of dust; the Stokes convention is the IAU's."
    ]
    if any(optics.unscattered for optics in tables):
        comments.append("A narrow forward peak is left out of the matrix, of kappa_sca and of g.")
    with atomic_write(path) as stream:
        radmc3d.write_dustkapscatmat(
            stream,
            radmc3d.Opacities(metres * 1e6, extinction - scattering, scattering, g),
            radmc3d.ScatteringMatrix(np.degrees(radians), phase * scattering[:, None, None]),
            comments,
        )


def _matrix_to_write(optics: Optics, angles: Floats) -> Floats:
    """The normalized matrix at the angles, or its means around them if they are too far apart to follow it.

    RADMC-3D integrates Z11 by the trapezoidal rule, and stops if that misses κ_sca by 10%.
    """
    matrix = optics.normalized_at(angles)
    if abs(moments(angles, matrix[:, S11])[0] - 1) < 1e-3:
        return matrix
    return averaged_at(angles, np.union1d(angles, optics.angles), optics.normalized_at)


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
