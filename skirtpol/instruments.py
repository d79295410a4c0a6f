"""Distant observers, which record images and spectra of I, Q, U and V by peel-off."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, InitVar, dataclass, replace
from typing import Any, Self

import astropy.units as u
import numpy as np
from numpy.typing import NDArray

from skirtpol import _checks
from skirtpol._advice import advising
from skirtpol._checks import Floats, frozen_copy
from skirtpol.bands import Band, Channels, checked_wavelengths, describe_wavelengths
from skirtpol.errors import ModelError, ModelTypeError

__all__ = ["PeelOffInstrument"]

DEFAULT_PIXELS = 128
MAX_PIXELS_A_SIDE = 16384
MAX_PIXELS = 2**26
MAX_REDSHIFT = 2000
MOST_BLOCKS = 5000
MAX_NAME_BYTES = 100
ALL_SCATTERINGS = (0, math.inf)
RADIATION_FIELD_NAME = "radiation_field"  # its file lies beside those of the instruments


@dataclass(frozen=True, eq=False)
class Frame:
    """An instrument in plain SI numbers. Image columns (x) run along `right`, the west, and rows (y) along `north`."""

    direction: Floats  # towards the observer
    right: Floats
    north: Floats
    distance: float
    shape: tuple[int, int]  # (ny, nx); (0, 0) without an image
    pixel_size: tuple[float, float]  # (dx, dy)
    center: tuple[float, float]  # along right and north
    _: KW_ONLY
    aperture: float = math.inf  # a radius about the centre
    scatterings: tuple[float, float] = ALL_SCATTERINGS  # the fewest and the most

    @property
    def selects(self) -> bool:
        """Whether there is light that it does not see."""
        return self.aperture < math.inf or self.scatterings != ALL_SCATTERINGS

    @property
    def sees_direct(self) -> bool:
        return self.scatterings[0] == 0

    def on_sky(self, points: Floats) -> Floats:
        """The coordinates (..., 2) along right and north."""
        return np.einsum("...i,ji", points, [self.right, self.north])

    def within_aperture(self, places: Floats) -> NDArray[np.bool_]:
        return np.linalg.norm(places - self.center, axis=-1) <= self.aperture

    def as_image(self) -> Self:
        """In which an aperture is one pixel."""
        return replace(self, shape=(1, 1), pixel_size=(2 * self.aperture,) * 2) if self.aperture < math.inf else self

    @property
    def pixels(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def counts(self) -> tuple[int, int]:
        """The pixels along x and y."""
        return self.shape[::-1]

    @property
    def field(self) -> tuple[float, float]:
        return self.counts[0] * self.pixel_size[0], self.counts[1] * self.pixel_size[1]

    @property
    def solid_angle(self) -> float:
        return (self.pixel_size[0] / self.distance) * (self.pixel_size[1] / self.distance)

    @property
    def heading(self) -> Floats:
        """The observer's direction in the xy plane; above a pole any will do."""
        length = np.hypot(*self.direction[:2])
        return np.array([*self.direction[:2] / length, 0.0]) if length > 0 else np.array([1.0, 0.0, 0.0])

    @property
    def origin(self) -> Floats:
        """The pixel coordinates of the model's origin."""
        return np.array(self.counts) / 2 - np.divide(self.center, self.pixel_size)

    @property
    def block_bits(self) -> int:
        """Sampling is steered by square blocks of 2**block_bits pixels a side."""
        return next(bits for bits in range(32) if (-self.shape[0] >> bits) * (-self.shape[1] >> bits) <= MOST_BLOCKS)

    def coarse(self) -> Self:
        """The frame whose pixels are this one's blocks, and which sees all light."""
        side, counts = 1 << self.block_bits, np.array(self.counts)
        blocks, size = -(-counts // side), np.array(self.pixel_size)
        center = tuple(self.center + (blocks * side - counts) * size / 2)
        whole = replace(self, aperture=math.inf, scatterings=ALL_SCATTERINGS)
        return replace(whole, shape=tuple(blocks[::-1].tolist()), pixel_size=tuple(side * size), center=center)

    def rebinned(self, counts: tuple[int, int]) -> Self:
        return replace(self, shape=counts[::-1], pixel_size=(self.field[0] / counts[0], self.field[1] / counts[1]))

    def edges(self, axis: int) -> Floats:
        steps: Floats = np.arange(self.counts[axis] + 1, dtype=float) - self.counts[axis] / 2
        return self.center[axis] + steps * self.pixel_size[axis]

    def centers(self, axis: int) -> Floats:
        steps: Floats = np.arange(self.counts[axis], dtype=float) - (self.counts[axis] - 1) / 2
        return self.center[axis] + steps * self.pixel_size[axis]

    def position_angles(self, center: tuple[float, float]) -> Floats:
        """Of each pixel (y, x), from north through east. One on the centre gets 0, not an angle made of rounding."""
        east, north = np.meshgrid(center[0] - self.centers(0), self.centers(1) - center[1])
        return np.where(np.hypot(east, north) > 1e-9 * min(self.pixel_size), np.arctan2(east, north), 0.0)

    def pixel_of(self, points: Floats) -> NDArray[np.int32]:
        """Flat pixel numbers; `pixels` stands for outside the frame."""
        x, y = (
            np.einsum("...i,i", points, axis / size) + origin
            for axis, size, origin in zip((self.right, self.north), self.pixel_size, self.origin, strict=True)
        )
        inside = (x >= 0) & (x < self.shape[1]) & (y >= 0) & (y < self.shape[0])
        if self.aperture < math.inf:
            inside &= self.within_aperture(self.on_sky(points))
        return np.where(inside, np.floor(y) * self.shape[1] + np.floor(x), self.pixels).astype(np.int32)


@advising
@dataclass(frozen=True, eq=False, repr=False)
class PeelOffInstrument:
    """An observer far from the model, who sees it in parallel projection.

    Parameters
    ----------
    name
        Names the instrument in a result, and its file.
    inclination, azimuth
        The observer lies along (sin i cos φ, sin i sin φ, cos i), with i from 0° to 180°.
    roll
        Turns the instrument about the line of sight: the model appears turned from north through east.
    position_angle
        In place of `roll`: where the major axis of a disk in the xy plane lies, from north through east. At 0° and an
        inclination below 90°, the near side is in the west. The instrument keeps it as `roll`, which is 90° more.
    distance
        Sets the flux and the angular size. With a redshift, give an astropy cosmology, or else the angular-diameter
        distance, which is what the instrument then holds.
    redshift
        Of the model. The instrument's wavelengths and fluxes are those that are observed.
    field
        Full width of the image, or (width, height), as lengths or angles. Without it, only the SED is recorded.
    pixels
        Pixels along each side, or (along x, along y). By default the longer side has 128 and pixels are about square.
    pixel_size
        The width of a pixel, or (width, height), as lengths or angles. With `pixels` it sets the field. With `field` it
        sets the pixels, and widens the field to a whole number of them. The instrument keeps only those two.
    center
        Middle of the image or the aperture (to the right, to the north) from the model's origin, as lengths or angles.
    sky_position
        Where the model's origin lies on the sky: a SkyCoord, or ICRS (right ascension, declination).
    wavelengths
        Single wavelengths, or bands over which the light is averaged. By default those of the simulation.
    aperture
        For an instrument without an image: its SED has only the light from within this radius, a length or an angle.
    scatterings
        It sees only light that was scattered this many times since a source or warm dust emitted it: one number, or
        (fewest, most), where None sets no limit. Direct light has 0, and (2, None) is all multiple scattering.
        Packets are steered by all the light, so a selection that holds very little of it is noisy, or flagged.
    """

    name: str
    _: KW_ONLY
    inclination: u.Quantity
    distance: u.Quantity
    azimuth: u.Quantity = 0
    roll: u.Quantity = 0
    field: u.Quantity | None = None
    pixels: int | tuple[int, int] | None = None
    center: u.Quantity = (0, 0)
    sky_position: Any = None
    wavelengths: u.Quantity | Sequence[Band] | None = None
    redshift: float = 0.0
    aperture: u.Quantity | None = None
    scatterings: int | tuple[int, float | None] | None = None
    pixel_size: InitVar[u.Quantity | None] = None
    position_angle: InitVar[u.Quantity | None] = None

    def __post_init__(self, pixel_size: u.Quantity | None, position_angle: u.Quantity | None) -> None:
        _check_name(self.name)
        values: dict[str, Any] = {key: _angle(key, getattr(self, key)) for key in ("inclination", "azimuth", "roll")}
        if not 0 <= values["inclination"].to_value(u.rad) <= math.pi * (1 + 1e-15):
            raise ModelError(f"inclination must be from 0 to 180 deg, not {self.inclination}")
        if position_angle is not None:
            if values["roll"].value:
                raise ModelError(f"position_angle stands in place of roll, which must then be 0, not {self.roll}")
            values["roll"] = frozen_copy((_angle("position_angle", position_angle) + 90 * u.deg) % (360 * u.deg))
        values["redshift"] = redshift = _checks.number("redshift", self.redshift, minimum=0, maximum=MAX_REDSHIFT)
        if hasattr(self.distance, "angular_diameter_distance"):  # a cosmology, whose module is slow to import
            if not redshift:
                raise ModelError("a cosmology gives a distance only with a redshift= above zero")
            vars(self)["distance"] = self.distance.angular_diameter_distance(redshift)
        distance = _checks.quantity("distance", self.distance, "pc", positive=True)
        values["distance"] = frozen_copy(self.distance)
        values["center"] = plane_offset("center", self.center, distance)
        values["sky_position"] = None if self.sky_position is None else sky_coordinates(self.sky_position)
        values["wavelengths"] = None if self.wavelengths is None else checked_wavelengths(self.wavelengths)
        values["scatterings"] = None if self.scatterings is None else _scatterings(self.scatterings)
        if self.aperture is not None:
            if self.field is not None or pixel_size is not None:
                raise ModelError("an aperture is for an instrument without an image: measure on the image instead")
            values["aperture"] = plane_lengths("aperture", self.aperture, distance, positive=True)
            if values["aperture"].ndim:
                raise ModelError(f"aperture must be one radius, not an array of shape {values['aperture'].shape}")
        if pixel_size is not None:
            values["field"], values["pixels"] = _image_of(pixel_size, self.field, self.pixels, distance)
        elif self.field is not None:
            values["field"] = plane_size("field", self.field, distance)
            values["pixels"] = _pixel_counts(self.pixels, values["field"].value)
        elif self.pixels is not None:
            raise ModelError(
                f"instrument {self.name!r} has pixels but no field: give its width, as in field=40 * u.kpc, or a "
                "pixel_size"
            )
        for key, value in values.items():
            object.__setattr__(self, key, value)

    @classmethod
    def sweep(cls, inclinations: u.Quantity, *, name: str = "i", **options: Any) -> list[Self]:
        """An instrument for each of the `inclinations`, all with the same other `options`.

        Each is called by `name` and its inclination in degrees, such as "i30" or "i87.5".
        """
        _checks.instance("name", name, str)
        if _checks.quantities("inclinations", inclinations, "deg").ndim != 1:
            raise ModelError(f"inclinations must be a list of angles, not {inclinations}")
        return [cls(f"{name}{each.to_value(u.deg):g}", inclination=each, **options) for each in inclinations]

    def __repr__(self) -> str:
        parts = [repr(self.name)]
        parts += [f"{key}={getattr(self, key):g}" for key in ("inclination", "azimuth", "roll", "distance")]
        if self.redshift:
            parts.append(f"redshift={self.redshift:g}")
        if self.field is not None:
            parts += [f"field=({self.field[0]:g}, {self.field[1]:g})", f"pixels={self.pixels}"]
        if self.center.value.any():
            parts.append(f"center=({self.center[0]:g}, {self.center[1]:g})")
        if self.aperture is not None:
            parts.append(f"aperture={self.aperture:g}")
        if self.scatterings is not None:
            parts.append(f"scatterings={self.scatterings}")
        if self.wavelengths is not None:
            parts.append(f"wavelengths=({describe_wavelengths(self.wavelengths)})")
        return f"PeelOffInstrument({', '.join(parts)})"


def frame_of(instrument: PeelOffInstrument) -> Frame:
    angles = instrument.inclination, instrument.azimuth, instrument.roll
    (sin_i, cos_i), (sin_a, cos_a), (sin_r, cos_r) = map(_sin_cos, angles)
    direction = np.array([sin_i * cos_a, sin_i * sin_a, cos_i])
    right = np.array([-sin_a, cos_a, 0.0])
    north = np.cross(direction, right)
    distance = float(instrument.distance.to_value(u.m))
    shape, pixel_size = (0, 0), (1.0, 1.0)
    if isinstance(instrument.pixels, tuple):
        width, height = in_metres(instrument.field, distance).tolist()
        columns, rows = instrument.pixels
        shape, pixel_size = (rows, columns), (width / columns, height / rows)
    x, y = in_metres(instrument.center, distance).tolist()
    axes = right * cos_r - north * sin_r, right * sin_r + north * cos_r
    aperture = math.inf if instrument.aperture is None else float(in_metres(instrument.aperture, distance))
    scatterings: Any = instrument.scatterings or ALL_SCATTERINGS
    return Frame(direction, *axes, distance, shape, pixel_size, (x, y), aperture=aperture, scatterings=scatterings)


def at_rest(instrument: PeelOffInstrument, channels: Channels) -> Channels:
    """The channels in which the model sends the light that the instrument records in these."""
    if (stretch := 1 + instrument.redshift) == 1:
        return channels
    bands = (replace(b, wavelengths=b.wavelengths / stretch, pivot=b.pivot / stretch) for b in channels.bands or ())
    return Channels(channels.centres / stretch, tuple(bands) or None)


def dimming(instrument: PeelOffInstrument) -> float:
    """F_ν over L_ν / 4πd² at rest. That is (1 + z) d² / d_L², and d_L = (1 + z)² d in any cosmology."""
    return (1 + instrument.redshift) ** -3


def in_metres(value: u.Quantity, distance: float) -> Floats:
    """Lengths, or angles seen from `distance` (in m), as lengths in the plane of the sky."""
    if value.unit.is_equivalent(u.rad):
        return np.asarray(value.to_value(u.rad) * distance)
    return np.asarray(value.to_value(u.m))


def plane_lengths(name: str, value: Any, distance: float, *, positive: bool = False) -> u.Quantity:
    """A checked, read-only copy of lengths or angles in the plane of the sky. Items of a list may differ in unit."""
    if isinstance(value, list | tuple) and any(isinstance(item, u.Quantity) for item in value):
        unit = next(item.unit for item in value if isinstance(item, u.Quantity))
        items = [plane_lengths(name, item, distance, positive=positive) for item in value]
        if any(item.ndim for item in items):
            raise ModelError(f"{name} must be a list of single values, not of arrays")
        scale = in_metres(1 * unit, distance)
        return frozen_copy([item.value * (in_metres(1 * item.unit, distance) / scale) for item in items] * unit)
    value = 0 * u.m if _is_zero(value) else value  # zero is the same in any unit
    if isinstance(value, int | float):
        raise ModelTypeError(f"{name} needs a unit: write {name}={value} * u.arcsec, or a length such as u.pc")
    angular = isinstance(value, u.Quantity) and value.unit.is_equivalent(u.rad)
    _checks.quantities(name, value, "arcsec" if angular else "pc", positive=positive)
    return frozen_copy(value)


def plane_size(name: str, value: Any, distance: float) -> u.Quantity:
    """One positive size or two, as (x, y)."""
    size = plane_lengths(name, value, distance, positive=True)
    if size.shape not in ((), (2,)):
        raise ModelError(f"{name} must be one size or two, (x, y), not shape {size.shape}")
    return frozen_copy(size * np.ones(2))


def plane_offset(name: str, value: Any, distance: float) -> u.Quantity:
    """A position (to the right, to the north). The origin needs no unit."""
    if isinstance(value, list | tuple) and all(_is_zero(item) for item in value):
        value = np.zeros(len(value)) * u.m
    offset = plane_lengths(name, value, distance)
    if offset.shape != (2,):
        raise ModelError(f"{name} must have two components, (x, y), not shape {offset.shape}")
    return offset


def sky_coordinates(value: Any) -> u.Quantity:
    """ICRS right ascension and declination in degrees."""
    if hasattr(value, "icrs"):  # a SkyCoord, whose module is slow to import
        value = (value.icrs.spherical.lon, value.icrs.spherical.lat)
    if isinstance(value, str):
        raise ModelTypeError(f"sky_position must be a SkyCoord or (ra, dec) as angles, not the text {value!r}")
    shape = _checks.quantities("sky_position", value, "deg").shape
    if shape != (2,):
        raise ModelError(f"sky_position must be one (ra, dec), not shape {shape}")
    ra, dec = (float(angle.to_value(u.deg)) for angle in value)
    if abs(dec) > 90:
        raise ModelError(f"the declination of sky_position must be from -90 to 90 deg, not {dec:g} deg")
    return frozen_copy([ra % 360, dec] * u.deg)


def pixel_pair(name: str, value: Any) -> tuple[int, int]:
    """One count of pixels or two, as (x, y)."""
    counts = list(value) if isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0 else [value, value]
    if len(counts) != 2:
        raise ModelError(f"{name} must be one number or two, (x, y), not {len(counts)}")
    x, y = (_checks.integer(name, count, minimum=1, maximum=MAX_PIXELS_A_SIDE) for count in counts)
    return x, y


def _pixel_counts(pixels: Any, field: Floats) -> tuple[int, int]:
    if pixels is None:
        pixels = np.maximum(1, np.rint(DEFAULT_PIXELS * (field / field.max())))
    x, y = pixel_pair("pixels", pixels)
    if x * y > MAX_PIXELS:
        raise ModelError(f"an image can have at most {MAX_PIXELS} pixels, not {x} × {y} = {x * y}")
    return x, y


def _image_of(pixel_size: Any, field: Any, pixels: Any, distance: float) -> tuple[u.Quantity, tuple[int, int]]:
    """The field and the pixels."""
    size = plane_size("pixel_size", pixel_size, distance)
    if field is not None and pixels is not None:
        raise ModelError("field, pixels and pixel_size are one too many: give two of them")
    if field is not None:
        ratios = in_metres(plane_size("field", field, distance), distance) / in_metres(size, distance)
        pixels = np.ceil(ratios * (1 - 1e-9))
    counts = _pixel_counts(pixels, np.ones(2))
    return frozen_copy(size * counts), counts


def _scatterings(value: Any) -> tuple[int, float]:
    pair = list(value) if isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0 else [value, value]
    if len(pair) != 2:
        raise ModelError(f"scatterings must be one number or two, (fewest, most), not {len(pair)}")
    fewest = _checks.integer("scatterings", pair[0], minimum=0)
    if pair[1] is None or (np.ndim(pair[1]) == 0 and pair[1] == math.inf):
        return fewest, math.inf
    return fewest, _checks.integer("the most scatterings", pair[1], minimum=fewest)


def _check_name(name: Any) -> None:
    _checks.instance("the name of an instrument", name, str)
    problem = None
    if not name.strip():
        problem = "it is empty"
    elif separator := next((c for c in name if c in "/\\:"), None):
        problem = f"it holds {separator!r}, as a path does"
    elif odd := next((c for c in name if c in '<>"|?*' or not c.isprintable()), None):
        problem = f"it holds {odd!r}"
    elif name.startswith(".") or name != name.strip():
        problem = "it starts with a dot or a space, or ends with a space"
    elif len(name.encode()) > MAX_NAME_BYTES:
        problem = f"it is longer than {MAX_NAME_BYTES} bytes"
    elif name.casefold() == RADIATION_FIELD_NAME:
        problem = "it is kept for the radiation field"
    if problem:
        raise ModelError(f"the instrument name {name!r} cannot name a file: {problem}")


def _angle(name: str, value: Any) -> u.Quantity:
    value = 0 * u.deg if _is_zero(value) else value
    _checks.quantity(name, value, "deg")
    return frozen_copy(value)


def _sin_cos(angle: u.Quantity) -> tuple[float, float]:
    """Exact at multiples of 90°, so that an edge-on view is parallel to the midplane to the last bit."""
    quarters = float(angle.to_value(u.deg)) / 90
    if abs(quarters - round(quarters)) < 1e-15:
        return ((0.0, 1.0), (1.0, 0.0), (0.0, -1.0), (-1.0, 0.0))[round(quarters) % 4]
    radians = float(angle.to_value(u.rad))
    return math.sin(radians), math.cos(radians)


def _is_zero(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and value == 0
