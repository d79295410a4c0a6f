"""Polarimetric images in the FITS files of observatories and of other programs."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np

from skirtpol._checks import Floats
from skirtpol.errors import FileFormatError

PLANES = ("I", "Q", "U", "V", "Qphi", "Uphi")
AZIMUTHAL_PLANES = ("I", "Qphi", "Uphi", "V")
AZIMUTHAL_AXIS = "AZSTOKES"  # the CTYPE in the place of STOKES for those, which the standard has no codes for
ERROR_POWERS = {"ERROR": 1, "ERR": 1, "SIGMA": 1, "UNCERTAINTY": 1, "VARIANCE": 0.5, "VAR": 0.5}
SPECTRAL_UNITS = {"WAVE": "m", "AWAV": "m", "FREQ": "Hz"}
MOST_TURN = 0.5  # in pixels at the edge: up to this, an image counts as having north up


@dataclass(frozen=True, eq=False)
class Header:
    """The keywords of an image, over those of its file's primary header."""

    path: Path
    cards: dict[str, Any]

    def error(self, message: str) -> FileFormatError:
        return FileFormatError(f"{self.path}: {message}")

    def text(self, key: str) -> str:
        return str(self.cards.get(key, "")).strip()

    def number(self, key: str, default: float = 0.0) -> float:
        value = self.cards.get(key, default)
        if isinstance(value, bool) or not isinstance(value, int | float) or not np.isfinite(value):
            raise self.error(f"{key} must be a number, not {value!r}")
        return float(value)

    def step(self, axis: int) -> float:
        if f"CD{axis}_{axis}" in self.cards:
            return self.number(f"CD{axis}_{axis}")
        return self.number(f"CDELT{axis}", 1) * self.number(f"PC{axis}_{axis}", 1)

    def offsets(self, axis: int, count: int) -> Floats:
        """Of each pixel along an axis from CRVAL."""
        return (np.arange(1, count + 1, dtype=np.float64) - self.number(f"CRPIX{axis}", 1)) * self.step(axis)

    def axis_unit(self, axis: int, default: str) -> u.UnitBase:
        text = self.text(f"CUNIT{axis}") or default
        for spelling in text, text.lower().removesuffix("s"), text.capitalize():
            if (unit := u.Unit(spelling, parse_strict="silent")).is_equivalent(default):
                return unit
        raise self.error(f"CUNIT{axis} must be a unit like {default}, not {text!r}")

    def unit(self) -> u.UnitBase:
        """Counts of any spelling, and no unit at all, are ADU."""
        text = re.sub(r"(?i)\s+per\s+", "/", self.text("BUNIT"))
        usual = re.sub(r"(?i)beam|pixel|arcsec|sr", lambda word: word[0].lower(), text).replace("JY", "Jy")
        if (unit := u.Unit(usual, parse_strict="silent")) != u.one and not isinstance(unit, u.UnrecognizedUnit):
            return unit
        if re.fullmatch(r"(?i)|(adus?|dn|counts?|arbitrary|none)(\W.*)?", text):
            return u.adu
        raise self.error(f"BUNIT = {text!r} is not a known unit: give unit=")

    @property
    def is_celestial(self) -> bool:
        kinds = [self.text(f"CTYPE{axis}").upper()[:4].rstrip("-") for axis in (1, 2)]
        if kinds != ["RA", "DEC"] and any(kind in ("RA", "DEC") or kind[1:] in ("LON", "LAT") for kind in kinds):
            raise self.error(f"the first two axes must be right ascension and declination, not {' and '.join(kinds)}")
        return kinds == ["RA", "DEC"]

    def matrix(self) -> Floats | None:
        """Degrees to the east and the north (rows) for a step along x and y (columns), if the header says."""
        if not self.is_celestial:
            if not self.text("CUNIT1") or "CDELT1" not in self.cards:
                return None
            # Plain offsets do not say which way is east.
            return np.diag(
                [way * abs(self.step(n)) * self.axis_unit(n, "deg").to(u.deg) for n, way in ((1, -1), (2, 1))]
            )
        if "CD1_1" in self.cards or "CD1_2" in self.cards:
            matrix = np.array([[self.number(f"CD{i}_{j}") for j in (1, 2)] for i in (1, 2)])
        elif "CDELT1" in self.cards:
            steps, angle = np.array([self.number("CDELT1"), self.number("CDELT2")]), np.radians(self.number("CROTA2"))
            matrix = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]) * steps
            if any(f"PC{i}_{j}" in self.cards for i in (1, 2) for j in (1, 2)):
                matrix = np.array([[self.number(f"PC{i}_{j}", int(i == j)) for j in (1, 2)] for i in (1, 2)])
                matrix *= steps[:, None]
        else:
            return None
        return matrix * [[self.axis_unit(axis, "deg").to(u.deg)] for axis in (1, 2)]

    def steps(self, shape: tuple[int, ...]) -> Floats | None:
        """Degrees to the west for each column, and to the north for each row."""
        if (matrix := self.matrix()) is None:
            return None
        (east, east_by_y), (north_by_x, north) = matrix
        if not np.linalg.det(matrix):
            raise self.error("its pixels have no size on the sky: CDELT1 or CDELT2 is missing or zero")
        if max(abs(east_by_y) * shape[0] - 2 * MOST_TURN * abs(east), 0) or (
            abs(north_by_x) * shape[1] > 2 * MOST_TURN * abs(north)
        ):
            angle = np.degrees(np.arctan2(east_by_y, north))
            raise self.error(f"its y axis is at position angle {angle:.4g} deg: turn the image so that north is up")
        return np.array([-east, north])

    def star(self) -> tuple[float, float] | None:
        """The pixel (x, y) of the star, counted from 0."""
        if "PSFCENTX" in self.cards and "PSFCENTY" in self.cards:  # of GPI and pyKLIP
            return self.number("PSFCENTX"), self.number("PSFCENTY")
        if self.is_celestial and "CRPIX1" in self.cards and "CRPIX2" in self.cards:
            return self.number("CRPIX1") - 1, self.number("CRPIX2") - 1
        return None

    def sky(self, pixel: tuple[float, float]) -> Any:
        """The SkyCoord of a pixel, if the header says."""
        if not self.is_celestial or (matrix := self.matrix()) is None:
            return None
        from astropy.wcs import WCS

        # Only these keywords: pipelines leave others that contradict them.
        cards: dict[str, Any] = {f"CD{i + 1}_{j + 1}": matrix[i, j] for i, j in np.ndindex(2, 2)}
        for n, kind in (1, "RA---"), (2, "DEC--"):
            cards[f"CTYPE{n}"] = kind + (self.text(f"CTYPE{n}").upper()[5:8] or "TAN")
            cards[f"CRPIX{n}"] = self.number(f"CRPIX{n}")
            cards[f"CRVAL{n}"] = self.number(f"CRVAL{n}") * self.axis_unit(n, "deg").to(u.deg)
        cards |= {key: self.cards[key] for key in ("RADESYS", "EQUINOX") if key in self.cards}
        try:
            return WCS(cards, fix=False).pixel_to_world(*pixel).icrs
        except (ValueError, AttributeError) as error:
            raise self.error(f"its sky coordinates cannot be used: {' '.join(str(error).split())[-200:]}") from None


@dataclass(frozen=True, eq=False)
class ObservedFile:
    """Arrays of shape (wavelengths, y, x), by their names in PLANES."""

    header: Header
    planes: dict[str, Floats]
    errors: dict[str, Floats]
    metres: Floats | None


def plane_named(text: str) -> str | None:
    """The one of PLANES that is spelt as in "STOKES Q", "Q_PHI" or "Qφ"."""
    word = re.sub(r"STOKES|[\W_]", "", text.replace("φ", "phi").replace("ϕ", "phi").upper())
    return next((name for name in PLANES if name.upper() == word), None)


def read_observation(path: Path, hdu: int | str | None, names: list[str] | None) -> ObservedFile:
    """From a cube, whose planes have these `names` if they are given, or from one extension for each plane."""
    from skirtpol.formats.fits_reader import open_foreign

    with open_foreign(path) as hdus:
        images = [each for each in hdus if each.is_image and len(each.shape) >= 2]
        try:
            chosen = images[:1] if hdu is None else [each for each in [hdus[hdu]] if each in images]
        except (KeyError, IndexError):
            raise FileFormatError(f"{path} has no HDU {hdu!r}") from None
        if not chosen:
            raise FileFormatError(f"{path} has no image" + f" in HDU {hdu!r}" * (hdu is not None))
        named = {name: each for each in reversed(images) if (name := plane_named(each.name))}
        parts: list[tuple[Any, list[str] | None]] = [(chosen[0], names)]
        if named and hdu is None and names is None and AZIMUTHAL_AXIS not in chosen[0].header.values():
            parts = [(named[name], [name]) for name in PLANES if name in named]
        elif names is None and (name := plane_named(chosen[0].name)):
            parts = [(chosen[0], [name])]
        header = Header(path, _cards(hdus[0]) | _cards(parts[0][0]))
        planes: dict[str, Floats] = {}
        errors: dict[str, Floats] = {}
        for image, own_names in parts:
            own = Header(path, header.cards | _cards(image))
            planes |= _planes(own, image.data, own_names)
            if found := _errors_of(image, images, is_first=image is images[0] and len(parts) == 1):
                errors |= _planes(own, np.asarray(found[0].data, float) ** found[1], own_names)
        if header.text("POLCCONV").upper() == "COSMO":
            planes |= {name: -planes[name] for name in ("U", "Uphi") if name in planes}
        return ObservedFile(header, planes, errors, _wavelengths(header, parts[0][0].shape, hdus))


def _cards(hdu: Any) -> dict[str, Any]:
    """Without those that have no value, or one that cannot be parsed."""
    from astropy.io.fits import Undefined, VerifyError

    cards = {}
    for card in hdu.header.cards:
        try:
            cards[card.keyword] = card.value
        except VerifyError:
            cards[card.keyword] = card.image[10:].strip()
    return {key: value for key, value in cards.items() if not isinstance(value, Undefined)}


def _errors_of(image: Any, images: list[Any], *, is_first: bool) -> tuple[Any, float] | None:
    """The extension named as in "ERROR Q", "Q_ERR" or, for the first image, "ERROR"; and the power to take."""

    def words(name: str) -> set[str]:
        return set(re.split(r"[\W_]+", name.upper())) - {"STOKES", ""}

    for other in images:
        for word in words(other.name) & ERROR_POWERS.keys():
            rest = words(other.name) - {word}
            if other.shape == image.shape and (rest == words(image.name) or (is_first and not rest)):
                return other, ERROR_POWERS[word]
    return None


def _planes(header: Header, data: Any, names: list[str] | None) -> dict[str, Floats]:
    values = np.array(data, float)
    kinds = {axis: header.text(f"CTYPE{axis}").upper() for axis in range(3, values.ndim + 1)}
    stokes = [axis for axis, kind in kinds.items() if kind in ("STOKES", AZIMUTHAL_AXIS)]
    others = [axis for axis in kinds if values.shape[-axis] > 1 and axis not in stokes]
    if not stokes and names and len(names) > 1:
        stokes = [axis for axis in others if kinds[axis][:4] not in SPECTRAL_UNITS][-1:]
    count = values.shape[-stokes[0]] if stokes else 1
    if names is None and not stokes:
        raise header.error('it does not say what its planes are: give their names, as in planes="I Qphi Uphi"')
    if names is None:
        codes = (header.number(f"CRVAL{stokes[0]}", 1) + header.offsets(stokes[0], count)).tolist()
        if codes == [2, 3, 4, 5]:  # GPI counts its reference pixel from 0
            codes = [1, 2, 3, 4]
        if not set(codes) <= {1, 2, 3, 4} or len(set(codes)) < count:
            raise header.error(f"its Stokes axis has the codes {codes}, not 1 to 4 for I, Q, U, V: give planes=")
        marks = kinds[stokes[0]], header.text("STKESTYP").upper(), header.text("POLFRAME").upper()
        azimuthal = {AZIMUTHAL_AXIS, "RADIAL", "AZIMUTHAL"}.intersection(marks)
        names = [(AZIMUTHAL_PLANES if azimuthal else PLANES)[int(code) - 1] for code in codes]
    if len(names) != count or len(set(others) - set(stokes)) > 1:
        raise header.error(f"its image of shape {values.shape} does not hold the planes {' '.join(names)}")
    cube = np.moveaxis(values, -stokes[0], 0) if stokes else values
    return dict(zip(names, cube.reshape(count, -1, *values.shape[-2:]), strict=True))


def _wavelengths(header: Header, shape: tuple[int, ...], hdus: Any) -> Floats | None:
    if header.text("CTYPE3W") == "WAVE-TAB" and header.text("CREATOR") == "skirtpol":
        return np.array(hdus["WCS-TAB"].data["WAVELENGTH"], float).ravel()
    for axis in range(3, len(shape) + 1):
        kind = header.text(f"CTYPE{axis}").upper()
        if kind[:4] in SPECTRAL_UNITS and kind[4:] in ("", "-LOG") and (first := header.number(f"CRVAL{axis}")) > 0:
            offsets = header.offsets(axis, shape[-axis])
            values = first * np.exp(offsets / first) if kind[4:] else first + offsets
            return (values * header.axis_unit(axis, SPECTRAL_UNITS[kind[:4]])).to_value(u.m, u.spectral())
    if "WAVECENT" in header.cards:  # of SOFIA, in µm. GPI's WAVELENG is not that of its filter.
        return np.array([header.number("WAVECENT") * 1e-6])
    return None
