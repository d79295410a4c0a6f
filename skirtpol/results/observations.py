"""An observation as an `Image`."""

from __future__ import annotations

import hashlib
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np

from skirtpol import _checks
from skirtpol._advice import advising
from skirtpol._checks import Floats
from skirtpol.bands import Band
from skirtpol.errors import ModelError, ModelTypeError
from skirtpol.formats.fits_observation import PLANES, Header, ObservedFile, plane_named, read_observation
from skirtpol.instruments import PeelOffInstrument, plane_size
from skirtpol.results.convolution import Beam, Gaussian, View
from skirtpol.results.image import Image
from skirtpol.results.pixels import SkyFrame, parsed_unit
from skirtpol.results.stokes import LETTERS, MIN_CONTRIBUTIONS
from skirtpol.results.values import Values

NO_HEADER = Header(Path("the observation"), {})


@advising
def observed_image(
    data: Any,
    *,
    distance: u.Quantity | None = None,
    wavelength: u.Quantity | Band | None = None,
    planes: str | Sequence[str] | None = None,
    errors: Any = None,
    pixel_size: u.Quantity | None = None,
    star: tuple[float, float] | None = None,
    unit: u.UnitBase | str | None = None,
    noise_fwhm: u.Quantity | None = None,
    hdu: int | str | None = None,
) -> Image:
    """Read an observation into the `Image` that a run gives too. Arguments take the place of what a header says.

    The star is at the origin. Pixels that are NaN are masked, and Qφ and Uφ stay what they are.

    Parameters
    ----------
    data
        The path of a FITS file with a Stokes cube, or with an extension for each plane; an array (planes, y, x) or
        (planes, wavelengths, y, x); or a dict of arrays or paths, such as ``{"Qphi": ..., "Uphi": ...}``.
        Arrays have north up and east to the left, as drawn with ``origin="lower"``.
    distance
        Of the object.
    wavelength
        One for each image of a plane, or a `Band`, whose pivot is taken.
    planes
        The names of a cube's planes, from I, Q, U, V, Qphi and Uphi, as in ``"I Qphi Uphi"``.
    errors
        Standard errors: one number or one map for all planes, or anything that `data` can be. By default those in the
        file, and else "Uphi", which gives Q and U the rms of Uφ in rings about the star, with its correlations.
    pixel_size
        As an angle or a length, or (along x, along y).
    star
        Its pixel (x, y) in the array, counted from 0. By default PSFCENTX and PSFCENTY, or the reference pixel of the
        sky coordinates, or the middle.
    unit
        Of the values, such as "Jy/pixel". Without any they are in ADU, and have no flux calibration.
    noise_fwhm
        The full width at half maximum of the correlation between the noise of two pixels, for errors that are given.
        By default the header's beam; without one, or with 0, pixels are independent.
    hdu
        The name or number of the HDU that holds the cube. By default the first with an image.
    """
    names = None if planes is None else _names(planes.replace(",", " ").split() if isinstance(planes, str) else planes)
    found, own_unit = _read("data", data, names, hdu, None if unit is None else parsed_unit(unit))
    header, own_unit = found.header, own_unit or found.header.unit()
    if own_unit.is_equivalent((u.K, u.mag)):
        raise ModelError(f'an image needs a unit of flux or counts, such as "Jy/beam" or "adu", not "{own_unit}"')
    azimuthal = any(name.endswith("phi") for name in found.planes)
    if azimuthal and {"Q", "U"} & found.planes.keys():
        if not {"Q", "U"} <= found.planes.keys():
            raise ModelError(f"the planes must have Q and U or Qphi and Uphi, not {' '.join(found.planes)}")
        azimuthal, found = False, replace(found, planes={k: v for k, v in found.planes.items() if k in LETTERS})
    shape = next(iter(found.planes.values())).shape
    metres = _wavelengths(wavelength, found.metres, shape[0])
    frame, flipped = _frame(header, shape[1:], distance, pixel_size, star)

    def stacked(arrays: Mapping[str, Floats]) -> Floats:
        by_letter = {name[0]: np.broadcast_to(arrays[name], shape) for name in found.planes if name in arrays}
        return np.flip([by_letter.get(letter, np.full(shape, np.nan)) for letter in LETTERS], flipped)

    given = _given_errors(errors, found, own_unit)
    beam = _beam(header, frame)
    x, y = (math.radians(header.number(key)) * frame.distance for key in ("POLEX", "POLEY"))
    view = View(
        header.text("OBJECT") or "observation", frame, beam, azimuthal, (x, y) if azimuthal else None, on_sky=True
    )
    if noise_fwhm is None:
        grain = beam.gaussian if beam else None
    elif given is None:
        raise ModelError("noise_fwhm goes with errors that are given: noise from Uφ brings its own correlations")
    else:
        width = frame.length("noise_fwhm", noise_fwhm, positive=bool(np.any(getattr(noise_fwhm, "value", 0))))
        grain = Gaussian(width, width) if width else None
    values, seed = _with_noise(stacked(found.planes), None if given is None else stacked(given), view, grain)
    image = Image(values, own_unit, metres, replace(view, origins=frozenset([seed])))
    if u.beam in own_unit.bases and beam is None:
        raise ModelError(f"{own_unit} needs the beam, as BMAJ and BMIN in a header: or give the values per pixel")
    return image


def _names(texts: Any) -> list[str]:
    names = [plane_named(text) if isinstance(text, str) else None for text in texts]
    if not names or None in names or len(set(names)) < len(names):
        raise ModelError(f"planes must be different names out of {', '.join(PLANES)}, not {list(texts)}")
    return [name for name in names if name]


def _read(
    what: str, data: Any, names: list[str] | None, hdu: Any, unit: u.UnitBase | None
) -> tuple[ObservedFile, u.UnitBase | None]:
    """The planes, and their unit unless it is left to the header. Quantities are converted to `unit`."""
    if isinstance(data, str | os.PathLike):
        return read_observation(_checks.path(what, data).expanduser(), hdu, names), unit
    if isinstance(data, Mapping):
        parts = []
        for name, value in zip(_names(list(data)), data.values(), strict=True):
            part, unit = _read(f"{what}[{name!r}]", value, [name], hdu, unit)
            parts.append(part)
        planes = {name: plane for part in parts for name, plane in part.planes.items()}
        if len({plane.shape for plane in planes.values() if plane.size > 1}) > 1:
            raise ModelError(f"{what} has planes of different shapes: {[plane.shape for plane in planes.values()]}")
        if len(units := {part.header.text("BUNIT") for part in parts} - {""}) > 1:
            raise ModelError(f"{what} has files in different units: {sorted(units)}")
        errors = {name: error for part in parts for name, error in part.errors.items()}
        return replace(parts[0], planes=planes, errors=errors), unit
    values, unit = _numbers(what, data, unit)
    if names is None:
        raise ModelError(f'{what} needs the names of its planes, as in planes="I Q U" or planes="Qphi"')
    if len(names) == 1 and values.ndim < 4:
        values = values[None] if values.ndim or what.startswith("data") else values.reshape(1, 1, 1)
    if values.ndim not in (3, 4) or len(values) != len(names) or not values.size:
        raise ModelError(f"{what} must hold images (y, x) of {' '.join(names)}, but has shape {np.shape(data)}")
    cube = values.reshape(len(names), -1, *values.shape[-2:])
    return ObservedFile(NO_HEADER, dict(zip(names, cube, strict=True)), {}, None), unit


def _numbers(what: str, data: Any, unit: u.UnitBase | None) -> tuple[Floats, u.UnitBase | None]:
    if isinstance(data, list | tuple) and any(isinstance(item, u.Quantity) for item in data):
        data = u.Quantity(data)
    if isinstance(data, u.Quantity) and data.unit != u.one:
        unit = unit or data.unit
        if not data.unit.is_equivalent(unit):
            raise ModelError(f"{what} must be in a unit like {unit}, not {data.unit}")
        data = data.to_value(unit)
    try:
        values = np.ma.asarray(data)
    except ValueError:
        raise ModelError(f"{what} has planes of different shapes") from None
    if values.dtype.kind not in "uif":
        raise ModelTypeError(f"{what} must be a path or an array of real numbers, not {type(data).__name__}")
    return np.asarray(np.ma.filled(values.astype(float), np.nan)), unit


def _given_errors(errors: Any, found: ObservedFile, unit: u.UnitBase) -> dict[str, Floats] | None:
    """None if they are to come from Uφ."""
    if errors is None:
        given = found.errors
    elif isinstance(errors, str) and plane_named(errors) == "Uphi":
        return None
    elif isinstance(errors, Mapping):
        given = _read("errors", errors, None, None, unit)[0].planes
    else:
        try:
            given = _read("errors", errors, list(found.planes), None, unit)[0].planes
        except ValueError:  # one map for all planes
            given = dict.fromkeys(found.planes, _read("errors", errors, ["Q"], None, unit)[0].planes["Q"])
    for name, error in given.items():
        if name not in found.planes and errors is not None:
            raise ModelError(f"errors has the plane {name}, and the data have only {' '.join(found.planes)}")
        if name in found.planes and error.shape not in (shape := found.planes[name].shape, (1, *shape[1:]), (1, 1, 1)):
            raise ModelError(f"the errors of {name} have shape {error.shape}, and its values {shape}")
        if (error < 0).any():
            raise ModelError(f"the errors of {name} must not be negative, but reach {np.nanmin(error):g}")
    return given or None


def _wavelengths(given: Any, own: Floats | None, count: int) -> Floats:
    if given is None and own is None:
        raise ModelError("the observation does not say its wavelength: give it, as in wavelength=1.65 * u.um")
    given = own * u.m if given is None else given.pivot if isinstance(given, Band) else given
    metres = _checks.quantities("wavelength", given, "um", positive=True).ravel()
    if len(metres) != count:
        raise ModelError(f"each plane has {count} images for {len(metres)} wavelengths: give planes= or wavelength=")
    return metres


def _frame(
    header: Header, shape: tuple[int, ...], distance: Any, pixel_size: Any, star: Any
) -> tuple[SkyFrame, tuple[int, ...]]:
    """The frame, and the axes along which the arrays must be reversed to have north up and east to the left."""
    if distance is None:
        if header.text("CREATOR") != "skirtpol" or "DISTANCE" not in header.cards:
            raise ModelError("an observation needs the distance of the object, as in distance=109 * u.pc")
        distance = header.number("DISTANCE") * u.pc
    steps, counts = header.steps(shape), np.array(shape[::-1])
    if pixel_size is None:
        if steps is None:
            raise ModelError("the observation does not say its pixel size: give it, as in pixel_size=12.25 * u.mas")
        pixel_size = (np.abs(steps) * u.deg).to(u.arcsec)
    size = plane_size("pixel_size", pixel_size, _checks.quantity("distance", distance, "pc", positive=True))
    if star is None:
        star = header.star() or (counts - 1) / 2
    if np.shape(star) != (2,):
        raise ModelError(f"star must be a pixel (x, y), not {star!r}")
    x, y = (_checks.number("star", each) for each in star)
    signs = np.ones(2) if steps is None else np.sign(steps)
    center = ((counts - 1) / 2 - (x, y)) * signs * size
    sky = header.sky((x, y))
    camera = PeelOffInstrument(
        "observation",
        inclination=0,
        distance=distance,
        field=counts * size,
        pixels=(shape[1], shape[0]),
        center=center,
        sky_position=sky,
    )
    return SkyFrame.of(camera), tuple(-1 - axis for axis in (0, 1) if signs[axis] < 0)


def _beam(header: Header, frame: SkyFrame) -> Beam | None:
    major = math.radians(header.number("BMAJ"))
    minor, area = math.radians(header.number("BMIN")) or major, header.number("BEAMAREA")
    area = area if header.text("CREATOR") == "skirtpol" else 0  # others give it in other units
    if not min(major, minor) > 0:
        return Beam(area, None) if area else None
    gaussian = Gaussian(major, minor, math.radians(header.number("BPA"))).scaled(frame.distance)
    return Beam(area or math.pi / math.log(16) * major * minor, gaussian)


def _with_noise(stokes: Floats, error: Floats | None, view: View, grain: Gaussian | None) -> tuple[Values, int]:
    """What is missing is NaN. Also returns the seed of the draws, which only equal data share."""
    from skirtpol.results import observed_noise

    def has(planes: Floats) -> Any:
        return (np.isfinite(planes) & (planes != 0)).any(axis=(1, 2, 3))

    frame, shape = view.frame, stokes.shape[1:]
    present = has(stokes) if error is None else np.isfinite(stokes).any(axis=(1, 2, 3)) & (has(stokes) | has(error))
    known = present & ([False, True, True, False] if error is None else has(error))
    blank = ~np.isfinite(stokes[present]).all(axis=(0, 1))
    if error is None:
        blank |= ~stokes[present].any(axis=(0, 1))  # the padding of a detector
    else:
        blank |= ~np.isfinite(error[known]).all(axis=(0, 1))
    if blank.all() or not present.any():
        raise ModelError("the observation has no pixel with data")
    stokes = np.where(present[:, None, None, None] & ~blank, stokes, 0)
    power = None if grain is None else observed_noise.gaussian_power(grain, frame)
    if error is None:
        if not (present[2] and (view.azimuthal or present[1])):
            raise ModelError("the observation has no errors, and no Uφ to take them from: give errors=")
        angles = np.zeros(frame.shape) if view.azimuthal else 2 * frame.position_angles((0, 0))
        u_phi, radii = stokes[1] * np.sin(angles) - stokes[2] * np.cos(angles), frame.radii((0, 0))
        error = np.array([observed_noise.ring_noise(each, radii / max(frame.pixel_size), ~blank) for each in u_phi])
        power = np.array([observed_noise.measured_power(*pair) for pair in zip(u_phi, error, strict=True)])
    seed = int.from_bytes(hashlib.sha256(stokes.tobytes()).digest()[:16])
    values = Values(
        stokes,
        np.where(known[:, None, None, None] & ~blank, error, 0),
        np.zeros_like(stokes),
        np.full(shape, MIN_CONTRIBUTIONS**3),  # an observation's errors do not rest on few packets
        np.zeros(shape[0], np.uint8),
        observed_noise.draws_of(shape, power, seed),
        measured="".join(letter for letter, is_known in zip(LETTERS, known, strict=True) if is_known),
        independent=power is None,
    )
    return values.blanked(blank), seed
