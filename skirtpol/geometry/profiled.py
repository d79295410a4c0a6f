"""Disks whose radial profile has no integral in closed form: the ring and the tapered disk."""

import math
from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

import astropy.units as u
import numpy as np

from skirtpol._checks import Floats
from skirtpol._core.gridding.composite import Bend
from skirtpol.errors import ModelError
from skirtpol.geometry import arguments
from skirtpol.geometry.arguments import si
from skirtpol.geometry.base import Unbounded, centred_box
from skirtpol.geometry.disks import crossings
from skirtpol.geometry.lines import Line, gauss_integral
from skirtpol.geometry.quantiles import Quantiles
from skirtpol.geometry.regions import Cylinder
from skirtpol.geometry.sampling import Affine, Composite, Recipe, Spiral
from skirtpol.geometry.symmetry import keeps_z_axis

NEAREST = 1e-30  # of the scale radius: the profile is level within it, where its logarithm would fail
WIDTHS = 9  # of a Gaussian, beyond which no mass is left


class _Profiled(Unbounded):
    """ρ ∝ f(s) exp(-|z / h|^γ / γ), where s is the radius in units of a scale, and h goes as s^flaring."""

    flaring: float
    inner_radius: u.Quantity
    outer_radius: u.Quantity | None

    @property
    @abstractmethod
    def _scales(self) -> tuple[float, float, float]:
        """The scale radius, h at that radius, and γ."""

    @abstractmethod
    def _log_profile(self, s: Floats, log_s: Floats) -> Floats:
        """ln f."""

    @abstractmethod
    def _nodes(self) -> Floats:
        """Values of s that span all the mass, with a nearly straight profile between them."""

    @property
    def _axisymmetric(self) -> bool:
        return True

    def _unchanged_by(self, matrix: Floats) -> bool:
        return keeps_z_axis(matrix)

    @cached_property
    def _span(self) -> tuple[float, float]:
        return si(self.inner_radius) / self._scales[0], si(self.outer_radius) / self._scales[0]

    @cached_property
    def _kept_nodes(self) -> Floats:
        return np.unique(np.clip(self._nodes(), *self._span))

    def _annuli(self, s: Floats) -> Floats:
        """The mass per unit of s, but for a factor."""
        log_s = np.log(s)
        return np.exp(self._log_profile(s, log_s) + (1 + self.flaring) * log_s)

    @cached_property
    def _volume(self) -> float:
        radius, height, gamma = self._scales
        thickness = 2 * height * gamma ** (1 / gamma) * math.gamma(1 + 1 / gamma)
        return 2 * math.pi * radius**2 * thickness * gauss_integral(self._annuli, self._kept_nodes)

    def _at(self, radius: Floats, z: Floats) -> Floats:
        scale, height, gamma = self._scales
        s = np.maximum(radius * (1 / scale), NEAREST)
        log_s = np.log(s)
        within = (s >= self._span[0]) & (s <= self._span[1])
        with np.errstate(over="ignore"):
            midplane = np.where(within, self._log_profile(s, log_s) - math.log(self._volume), -np.inf)
            steepness = np.exp(np.minimum(-gamma * self.flaring * log_s, 600)) / gamma
            return np.exp(midplane - steepness * np.abs(z * (1 / height)) ** gamma)

    def _density(self, x: Floats, y: Floats, z: Floats) -> Floats:
        return self._at(np.sqrt(x * x + y * y), z)

    @cached_property
    def _tables(self) -> tuple[Quantiles, Quantiles]:
        """Of s, and of |z| / h."""
        gamma = self._scales[2]
        heights = np.linspace(0, 1, 1024) ** 2 * (40 * gamma) ** (1 / gamma)
        vertical = Quantiles.from_density(lambda t: np.exp(-(t**gamma) / gamma), heights)
        return Quantiles.from_density(self._annuli, self._kept_nodes), vertical

    def _reach(self, tail: float) -> tuple[float, float]:
        """From the axis and from the midplane. An edge counts unless it lies far beyond the mass."""
        (scale, height, _), (radial, vertical) = self._scales, self._tables
        s = float(radial(1 - tail / 2))
        edge = self._span[1] if self._span[1] < 2 * s else s
        return scale * edge, height * s**self.flaring * float(vertical(1 - tail / 2))

    def _extent(self, tail: float) -> Floats:
        return centred_box(*self._reach(tail))

    def _breaks(self, line: Line) -> Iterable[float]:
        radii = self._scales[0] * np.array([*self._span, 1])
        return [t for radius in radii for t in Cylinder(radius).chord(line)] + crossings(line, [0.0])

    def _recipe(self) -> Recipe:
        (scale, height, _), (radial, vertical) = self._scales, self._tables
        heights = vertical.mirrored().scaled(height / scale**self.flaring)
        return Recipe.cylindrical(radial.scaled(scale), heights, self.flaring)


@dataclass(frozen=True, eq=False, kw_only=True)
class Ring(_Profiled):
    """A ring whose density falls as a power law or as a Gaussian on either side, and which may be eccentric.

    Give `width`, or for each side a width or a slope. With two slopes the density in the midplane is that of Augereau
    et al. 1999, [s^(-2 inner_slope) + s^(-2 outer_slope)]^(-1/2) with s = R / `radius`. A side with a width has a
    slope of zero in that formula, and the factor exp(-(R - `radius`)² / 2 width²).

    Parameters
    ----------
    radius
        A length. It is the semi-major axis of an eccentric ring.
    scale_height
        A length: h at `radius`. The density falls as exp(-|z / h|^γ / γ), so h is the σ of a Gaussian.
    width, inner_width, outer_width
        Lengths: the σ of a Gaussian on both sides, or on one.
    inner_slope, outer_slope
        The density goes as R^slope far from `radius`: the inner one is positive, and the outer one negative.
    inner_radius, outer_radius
        Lengths at which the ring is cut off. With None it has no outer edge, but `outer_slope` needs one.
    flaring
        h goes as R^flaring, and so the surface density as the midplane's times that.
    vertical_exponent
        γ: 2 for a Gaussian, 1 for an exponential.
    eccentricity
        Up to 0.9. The ring is made of aligned orbits about the origin, and R above stands for their semi-major axis.
        The density is the same all along an orbit, which puts more mass at the apocentre, as Kepler's law does.
    periapsis
        An angle: the azimuth of the pericentre, from +x towards +y.
    """

    radius: u.Quantity
    scale_height: u.Quantity
    width: u.Quantity | None = None
    inner_width: u.Quantity | None = None
    outer_width: u.Quantity | None = None
    inner_slope: float | None = None
    outer_slope: float | None = None
    inner_radius: u.Quantity = field(default_factory=lambda: 0 * u.m)
    outer_radius: u.Quantity | None = None
    flaring: float = 1.0
    vertical_exponent: float = 2.0
    eccentricity: float = 0.0
    periapsis: u.Quantity = field(default_factory=lambda: 0 * u.deg)

    def __post_init__(self) -> None:
        inner, outer = arguments.radii(self, edge_needed=False)
        if not inner * (1 - 1e-12) <= arguments.length(self, "radius") <= outer * (1 + 1e-12):
            raise ModelError(
                f"radius ({self.radius}) must lie between inner_radius ({self.inner_radius}) and "
                f"outer_radius ({self.outer_radius})"
            )
        arguments.length(self, "scale_height")
        arguments.number(self, "flaring", 0, 3)
        arguments.number(self, "vertical_exponent", 0.5, 10)
        arguments.number(self, "eccentricity", 0, 0.9)
        arguments.scalar(self, "periapsis", "deg")
        if self.outer_slope is not None and self.outer_radius is None:
            raise ModelError("a ring with outer_slope needs an outer_radius at which the power law ends")
        _ = self._sides

    def _side(self, side: str, lowest: float, highest: float) -> tuple[float, float]:
        """Its slope, and the radius over its width. Either is zero if the other is given."""
        names = "width", f"{side}_width", f"{side}_slope"
        given = [name for name in names if getattr(self, name) is not None]
        if len(given) != 1:
            raise ModelError(
                f"the {side} side of a ring needs one of {', '.join(names)}, but has {' and '.join(given) or 'none'}"
            )
        if given[0] == names[2]:
            return arguments.number(self, given[0], lowest, highest), 0.0
        narrowness = si(self.radius) / arguments.length(self, given[0])
        if not 1e-3 <= narrowness <= 1e6:
            raise ModelError(f"{given[0]} ({getattr(self, given[0])}) must be between 1e-6 and 1000 times the radius")
        return 0.0, narrowness

    @cached_property
    def _sides(self) -> tuple[tuple[float, float], tuple[float, float]]:
        return self._side("inner", 0, 1000), self._side("outer", -1000, 0)

    @cached_property
    def _scales(self) -> tuple[float, float, float]:
        return si(self.radius), si(self.scale_height), self.vertical_exponent

    def _log_profile(self, s: Floats, log_s: Floats) -> Floats:
        (rise, inner), (fall, outer) = self._sides
        squares = (np.where(s < 1, inner, outer) * (s - 1)) ** 2
        return -0.5 * (squares if inner and outer else squares + np.logaddexp(-2 * rise * log_s, -2 * fall * log_s))

    def _nodes(self) -> Floats:
        (rise, inner), (fall, outer) = self._sides
        steps = np.linspace(0, 1, 600)
        inwards, outwards = np.exp(-36 / (2 + rise) * steps**2), 1 + WIDTHS / (outer or 1) * steps
        if inner:
            inwards = np.append(inwards, 1 - min(WIDTHS / inner, 1) * steps)
        if not outer:
            outwards = self._span[1] ** steps**2
        bend = np.exp(np.linspace(-20, 20, 400) / max(rise - fall, 20))
        return np.concatenate([[0], inwards, outwards, bend])

    @property
    def _axisymmetric(self) -> bool:
        return self.eccentricity == 0

    _has_axis = True

    @cached_property
    def _apse(self) -> Floats:
        """The direction of the pericentre."""
        direction = np.array([math.cos(si(self.periapsis)), math.sin(si(self.periapsis)), 0])
        return np.where(np.abs(direction) < 1e-15, 0.0, direction)

    def _unchanged_by(self, matrix: Floats) -> bool:
        return keeps_z_axis(matrix) and (self._axisymmetric or np.abs(matrix @ self._apse - self._apse).max() < 1e-12)

    def _density(self, x: Floats, y: Floats, z: Floats) -> Floats:
        if self._axisymmetric:
            return super()._density(x, y, z)
        e, (cosine, sine, _) = self.eccentricity, self._apse
        semi_major = (np.sqrt(x * x + y * y) + e * (cosine * x + sine * y)) / (1 - e * e)
        return self._at(semi_major, z) / math.sqrt(1 - e * e)

    def _extent(self, tail: float) -> Floats:
        radius, height = self._reach(tail)
        return centred_box(radius * (1 + self.eccentricity), height)

    @cached_property
    def _from_circle(self) -> Floats:
        """Squeezes a circle into an ellipse of this shape and direction."""
        minor = math.sqrt(1 - self.eccentricity**2) * np.cross([0, 0, 1], self._apse)
        return np.column_stack([self._apse, minor, [0, 0, 1]])

    def _breaks(self, line: Line) -> Iterable[float]:
        inverse, marks = np.linalg.inv(self._from_circle), crossings(line, [0.0])
        for radius in self._scales[0] * np.array([each for each in (*self._span, 1) if each < math.inf]):
            origin = inverse @ line.origin + [self.eccentricity * radius, 0, 0]
            marks += Cylinder(radius).chord(Line(origin, inverse @ line.direction))
        return marks

    def _recipe(self) -> Recipe:
        if self._axisymmetric:
            return super()._recipe()
        e = self.eccentricity
        anomalies = Quantiles.from_density(lambda turns: 1 - e * np.cos(2 * math.pi * turns), np.linspace(0, 1, 513))
        circles = super()._recipe().then(Spiral(anomalies, 0, 0))
        return Composite.of([circles], [1], Bend.ECCENTRIC, [e]).then(Affine(self._from_circle, np.zeros(3)))


@dataclass(frozen=True, eq=False, kw_only=True)
class TaperedDisk(_Profiled):
    """A viscous disk, with the surface density Σ ∝ s^-gamma exp(-s^(2 - gamma)), where s = R / `taper_radius`.

    It is Gaussian in z, with σ = `scale_height` (R / `reference_radius`)^`flaring`.

    Parameters
    ----------
    taper_radius, reference_radius, scale_height, inner_radius
        Lengths above zero.
    outer_radius
        A length. With None the disk has no edge.
    gamma
        The exponent of the surface density. That of the midplane's density is `gamma` + `flaring`.
    taper_exponent
        Stands in place of 2 - `gamma` in the exponential, unless it is None. It must be at least 0.2.
    """

    taper_radius: u.Quantity
    reference_radius: u.Quantity
    scale_height: u.Quantity
    inner_radius: u.Quantity
    outer_radius: u.Quantity | None = None
    gamma: float = 1.0
    flaring: float = 1.125
    taper_exponent: float | None = None

    def __post_init__(self) -> None:
        for name in "taper_radius", "reference_radius", "scale_height":
            arguments.length(self, name)
        arguments.radii(self, hole_needed=True, edge_needed=False)
        arguments.number(self, "flaring", 0, 3)
        if self.taper_exponent is not None:
            arguments.number(self, "taper_exponent", 0.2, 20)
        if arguments.number(self, "gamma", -5, 5) > 1.8 and self.taper_exponent is None:
            raise ModelError(f"with gamma above 1.8 ({self.gamma:g}) the disk hardly tapers: give a taper_exponent")
        if self._taper * math.log(self._span[0]) > math.log(100):
            raise ModelError(f"inner_radius ({self.inner_radius}) lies too far beyond taper_radius to leave any mass")

    @cached_property
    def _scales(self) -> tuple[float, float, float]:
        radius = si(self.taper_radius)
        return radius, si(self.scale_height) * (radius / si(self.reference_radius)) ** self.flaring, 2.0

    @property
    def _taper(self) -> float:
        return 2 - self.gamma if self.taper_exponent is None else self.taper_exponent

    def _log_profile(self, s: Floats, log_s: Floats) -> Floats:
        return -(self.gamma + self.flaring) * log_s - np.exp(self._taper * log_s)

    def _nodes(self) -> Floats:
        inner, taper = self._span[0], self._taper
        # In the variable s^taper the mass has a gamma distribution.
        tapering = inner**taper + np.linspace(0, 40 + 3 * max(2 - self.gamma, 0) / taper, 1000)
        end = min(tapering[-1] ** (1 / taper), self._span[1])
        return np.append(np.geomspace(inner, end, 1500), tapering[1:] ** (1 / taper))
