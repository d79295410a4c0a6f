"""Points, stars, beams and extended sources."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace

import astropy.units as u
import numpy as np

from skirtpol._checks import Floats
from skirtpol._core.sampling.emitter import PositionSampler
from skirtpol.errors import ModelError
from skirtpol.geometry import arguments
from skirtpol.geometry.base import Geometry, GeometryView, checked_geometry
from skirtpol.geometry.quantiles import PowerLaw, Quantiles
from skirtpol.geometry.sampling import Affine, Recipe
from skirtpol.geometry.symmetry import FLIPS
from skirtpol.sources.base import Emission, SingleSpectrumSource
from skirtpol.sources.spectra import Spectrum


@dataclass(frozen=True, eq=False)
class _Placed(SingleSpectrumSource):
    spectrum: Spectrum
    _: KW_ONLY
    position: u.Quantity | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        arguments.position(self, "position")

    def _reach(self, tail: float) -> float:
        radius = getattr(self, "radius", None)
        return float(np.abs(arguments.si_array(self.position)).max()) + (0 if radius is None else arguments.si(radius))

    def _emission(self, wavelengths: Floats) -> Emission:
        point = arguments.si_array(self.position)
        return Emission(
            sampler=PositionSampler(Recipe.cartesian(np.column_stack([point, point]))),
            luminosities=self._luminosities(wavelengths),
            point=point,
            axisymmetric=not point[:2].any(),
            flips=frozenset(flip for flip in FLIPS if np.array_equal(point * flip, point)),
        )

    def _spread(self, emission: Emission, recipe: Recipe, orientation: Floats) -> Emission:
        """The emission of a point, spread over a shape about it."""
        placed = recipe.then(Affine(orientation, arguments.si_array(self.position)))
        return replace(emission, sampler=PositionSampler(placed), point=None)


@dataclass(frozen=True, eq=False)
class PointSource(_Placed):
    """Unpolarized light in all directions from `position`, by default the origin.

    `luminosity` is bolometric, or that within `wavelength_range`, or L_λ, L_ν or λL_λ at `wavelength`, which may be
    a Band. A `flux` or a magnitude at a `distance` can stand in its place.

    `position` is three lengths, as `[x, y, z] * u.au`. The distance is that at which the flux would be seen without the
    media, and has nothing to do with those of the instruments. The wavelength need not be among those of the run.
    """


@dataclass(frozen=True, eq=False, kw_only=True)
class Star(_Placed):
    """A sphere whose surface shines outwards with the same intensity at all angles.

    If it is `opaque` it stops all light that meets it, and stays as bright as it was. Otherwise it casts no shadow.
    `luminosity` is bolometric, or that within `wavelength_range`, or L_λ, L_ν or λL_λ at `wavelength`, which may be
    a Band. A `flux` or a magnitude at a `distance` can stand in its place.

    `radius` is a length, which does not set the luminosity. `position` is three lengths, by default the origin.
    """

    radius: u.Quantity
    opaque: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        arguments.length(self, "radius")
        arguments.flag(self, "opaque")

    def _emission(self, wavelengths: Floats) -> Emission:
        radius = arguments.si(self.radius)
        surface = replace(Recipe.spherical(Quantiles.uniform(radius, radius)), surface=True)
        point = super()._emission(wavelengths)
        spread = self._spread(point, surface, np.eye(3))
        return replace(spread, pattern="surface", sphere=(point.point, radius), opaque=self.opaque)


@dataclass(frozen=True, eq=False, kw_only=True)
class Beam(_Placed):
    """Parallel light along `direction`, from a point or from a uniform disk of `radius` that faces that way.

    `polarization` is (Q, U, V) / I in the IAU convention, as seen by an observer whom the beam shines at and whose
    north is `reference` projected on the sky. By default that is the north of an instrument without roll.
    `luminosity` is bolometric, or that within `wavelength_range`, or L_λ, L_ν or λL_λ at `wavelength`, which may be
    a Band.

    `direction` and `reference` are "x", "y", "z" or vectors of any length. The default north is the projection of +z,
    but -x for a beam along +z and +x for one along -z. `position` is three lengths, by default the origin, and `radius`
    is a length. A beam takes no `flux`.
    """

    direction: str | Sequence[float]
    radius: u.Quantity | None = None
    polarization: Sequence[float] = (0.0, 0.0, 0.0)
    reference: str | Sequence[float] | None = None

    def __post_init__(self) -> None:
        if self.flux is not None:
            raise ModelError("a beam does not spread, so it has no flux at a distance: give its luminosity")
        super().__post_init__()
        if self.radius is not None:
            arguments.length(self, "radius", zero_allowed=True)
        degree = float(np.linalg.norm(arguments.triple(self, "polarization")))
        if degree > 1 + 1e-12:
            raise ModelError(f"polarization is (Q, U, V) / I and cannot exceed 100%, but is {100 * degree:.8g}%")
        self._axes()

    def _axes(self) -> tuple[Floats, Floats]:
        """The direction, and the unit vector across it along which +Q lies."""
        direction = arguments.direction(self, "direction")
        if self.reference is None:
            x, y, _ = direction
            right = np.array([-y, x, 0]) / np.hypot(x, y) if x or y else np.array([0.0, 1.0, 0.0])
        else:
            right = np.cross(arguments.direction(self, "reference"), direction)
            if np.linalg.norm(right) < 1e-6:
                raise ModelError(f"reference {self.reference!r} must not be parallel to direction {self.direction!r}")
        north = np.cross(direction, right)
        return direction, north / np.linalg.norm(north)

    def _emission(self, wavelengths: Floats) -> Emission:
        direction, north = self._axes()
        emission = super()._emission(wavelengths)
        if self.radius is not None and self.radius > 0:
            disk = Recipe.cylindrical(PowerLaw(0, arguments.si(self.radius), 2).quantiles(), Quantiles.uniform(0, 0))
            emission = self._spread(emission, disk, np.column_stack([north, np.cross(direction, north), direction]))
        return replace(
            emission,
            pattern="beam",
            flips=frozenset(),
            axisymmetric=emission.axisymmetric and not direction[:2].any() and not any(self.polarization),
            direction=direction,
            reference=north,
            stokes=np.array([1.0, *self.polarization]),
        )


@dataclass(frozen=True, eq=False)
class GeometricSource(SingleSpectrumSource):
    """Unpolarized light in all directions, with an emissivity that follows a geometry.

    `luminosity` is bolometric, or that within `wavelength_range`, or L_λ, L_ν or λL_λ at `wavelength`, which may be
    a Band. A `flux` or a magnitude at a `distance` can stand in its place.
    """

    geometry: Geometry
    spectrum: Spectrum

    def __post_init__(self) -> None:
        checked_geometry(self.geometry)
        super().__post_init__()

    def _reach(self, tail: float) -> float:
        return GeometryView(self.geometry).reach(tail)

    def _emission(self, wavelengths: Floats) -> Emission:
        view = GeometryView(self.geometry)
        return Emission(
            sampler=view.sampler(),
            luminosities=self._luminosities(wavelengths),
            axisymmetric=view.axisymmetric,
            flips=view.flips,
        )
