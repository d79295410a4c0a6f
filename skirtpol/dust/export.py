"""Mixtures as input files of RADMC-3D."""

import contextlib
import os
from pathlib import Path

import astropy.units as u
import numpy as np

from skirtpol import _checks
from skirtpol._checks import Floats
from skirtpol._version import __version__
from skirtpol.dust.optics import S11, Optics, OpticsAt, averaged_at, moments, versine
from skirtpol.dust.properties import OPACITY, OPACITY_SI, scattering_angles
from skirtpol.dust.wavelengths import micron, table_wavelengths
from skirtpol.errors import FileFormatError, ModelError, RunError, warn
from skirtpol.formats import radmc3d
from skirtpol.formats.atomic import atomic_write
from skirtpol.formats.text import FilePath

_WRITTEN_ANGLES = np.concatenate([np.arange(0, 50) / 10, np.arange(20, 80) / 4, np.arange(40, 361) / 2])


def write_dustkapscatmat(
    optics_at: OpticsAt, path: FilePath, wavelengths: u.Quantity, angles: u.Quantity | None, overwrite: bool
) -> None:
    """Write a mixture as runs use it, so without any forward peak that counts as unscattered light."""
    metres = np.sort(table_wavelengths(wavelengths).value)
    radians = np.radians(_WRITTEN_ANGLES) if angles is None else scattering_angles(angles)
    _checks.in_order("angles", radians)
    if radians[0] != 0 or radians[-1] < np.pi * (1 - 1e-12):
        raise ModelError("angles must rise from 0 to 180 deg in a dustkapscatmat file")
    if len(radians) < radmc3d.FEWEST_ANGLES:
        raise ModelError(f"RADMC-3D needs at least {radmc3d.FEWEST_ANGLES} angles, not {len(radians)}")
    radians[-1] = np.pi
    degrees = np.degrees(radians)
    if os.path.lexists(path) and not _checks.instance("overwrite", overwrite, bool):
        raise RunError(f"{os.fspath(path)} exists: pass overwrite=True to replace it")
    tables = optics_at(metres)
    if len(metres) == 1:
        metres, tables = metres * [1, 1.001], tables * 2
        warn(
            f"RADMC-3D needs two wavelengths, so the values at {micron(metres[0])} are repeated at {micron(metres[1])}"
        )
    phase = np.array([_matrix_to_write(optics, radians) for optics in tables])
    extinction, scattering = OPACITY_SI.to(OPACITY, np.array([(o.extinction, o.scattering) for o in tables])).T
    g = np.array([moments(optics.angles, optics.matrix[:, S11])[1] for optics in tables])
    misses = np.abs([radmc3d.integrals(degrees, matrix[:, S11])[1] for matrix in phase] - g)
    if misses.max() > 0.01:
        where = micron(metres[np.argmax(misses)])
        warn(f"on these angles the matrix misses g by {misses.max():.2g} at {where}: pass finer angles")
    comments = [
        f"Written by skirtpol {__version__}. Opacities are per gram of dust; the Stokes convention is the IAU's."
    ]
    if any(optics.unscattered for optics in tables):
        comments.append("A narrow forward peak is left out of the matrix, of kappa_sca and of g.")
    with atomic_write(path) as stream:
        radmc3d.write_dustkapscatmat(
            stream,
            radmc3d.Opacities(metres * 1e6, extinction - scattering, scattering, g),
            radmc3d.ScatteringMatrix(degrees, phase * scattering[:, None, None]),
            comments,
        )
    if any(_is_missed_by_even_steps(degrees, matrix[:, S11]) for matrix in phase):
        _write_angular_grid(Path(path).with_name(radmc3d.ANGULAR_GRID), degrees, overwrite)


def _is_missed_by_even_steps(degrees: Floats, z11: Floats) -> bool:
    """Unless it is given angles, RADMC-3D scatters on as many even steps, which can step over a forward peak."""
    even = np.linspace(0, 180, len(degrees))
    resampled = np.interp(versine(np.radians(even)), versine(np.radians(degrees)), z11)
    return not np.allclose(radmc3d.integrals(even, resampled), radmc3d.integrals(degrees, z11), rtol=0, atol=1e-4)


def _write_angular_grid(path: Path, degrees: Floats, overwrite: bool) -> None:
    """One file serves all kinds of dust in the folder, so the angles that it already has are kept."""
    if os.path.lexists(path):
        theirs = np.zeros(0)
        with contextlib.suppress(FileFormatError):
            theirs = radmc3d.read_angular_grid(path)
        lacking = degrees[~np.isclose(degrees[:, None], theirs, rtol=1e-7, atol=0).any(axis=1)]
        if len(lacking) and not overwrite:
            warn(f"{path} lacks angles that RADMC-3D needs for this forward peak: with overwrite they are added to it")
        if not (len(lacking) and overwrite):
            return
        degrees = np.union1d(theirs, lacking)
    with atomic_write(path) as stream:
        radmc3d.write_angular_grid(stream, degrees)


def _matrix_to_write(optics: Optics, angles: Floats) -> Floats:
    """The normalized matrix at the angles, or its means around them if they are too far apart to follow it.

    RADMC-3D integrates Z11 by the trapezoidal rule, and stops if that misses κ_sca by 10%.
    """
    matrix = optics.normalized_at(angles)
    if abs(moments(angles, matrix[:, S11])[0] - 1) < 1e-3:
        return matrix
    return averaged_at(angles, np.union1d(angles, optics.angles), optics.normalized_at)
