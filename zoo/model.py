"""A model in two forms: plain numbers for the truths, and skirtpol's objects. Lengths are in the model's own unit."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import astropy.units as u
import numpy as np
from astropy import constants
from numpy.typing import NDArray

import skirtpol as sp
from zoo.truths import Floats, Truth, lamps
from zoo.truths.optics import Matter, View
from zoo.truths.solids import Box, Shell, Solid

OPACITY = u.m**2 / u.kg
DISTANCE = 1e5
GRID_ALLOWANCE = 0.015  # which makes the limit for an SED value the 2% that a chosen grid is good for
PACKETS = 50_000


@dataclass(frozen=True)
class Dust:
    name: str
    mixture: sp.dust.Mixture
    matter: Sequence[Matter]  # at each wavelength, with opacities in m²/kg

    @property
    def opacity(self) -> float:
        return max(each.extinction for each in self.matter)


@dataclass(frozen=True)
class Cloud:
    """Dust in a solid. `density` times an opacity in m²/kg is an optical depth per unit of length."""

    solid: Solid
    dust: Dust
    density: float
    field: sp.fields.Field | None = None
    temperature: float | None = None  # if it is given


@dataclass(frozen=True)
class Source:
    lamp: lamps.Lamp
    temperature: float = 5000.0
    luminosity: float = 1.0  # L☉


@dataclass(frozen=True)
class Reading:
    """Values of a run, as fractions of the unattenuated flux, with Stokes parameters along the first axis."""

    stokes: Floats
    error: Floats
    flagged: NDArray[np.bool_]


@dataclass(frozen=True)
class Comparison:
    label: str
    reading: Reading
    truth: Truth
    noisy: bool = False  # the truth is another run, and counts however large its error
    allowance: float = 0.0  # a further fraction of I by which a value may miss, on a grid that is not exact


@dataclass(frozen=True)
class Scene:
    """One run."""

    unit: u.Unit
    wavelengths: u.Quantity
    clouds: Sequence[Cloud]
    sources: Sequence[Source]
    views: Sequence[View]
    grid: sp.grids.DustGrid | sp.grids.OctreeGrid | None
    smooth: Sequence[sp.Medium] = ()  # media that no truth needs to know
    place: Callable[[sp.geometry.Geometry], sp.geometry.Geometry] = lambda geometry: geometry  # for every solid
    dust_emission: bool = False

    def media(self) -> sp.MediumSystem:
        media = [
            sp.Medium(
                self.place(self._geometry(cloud.solid)),
                cloud.dust.mixture,
                mass=(cloud.density * cloud.solid.volume * self.unit**2 / OPACITY).to(u.kg),
                alignment=cloud.field,
                temperature=None if cloud.temperature is None else cloud.temperature * u.K,
            )
            for cloud in self.clouds
        ]
        return sp.MediumSystem([*media, *self.smooth], self.grid)

    def simulation(self) -> sp.Simulation:
        return sp.Simulation(
            wavelengths=self.wavelengths,
            sources=[self._source(source) for source in self.sources],
            media=self.media(),
            instruments=[self._instrument(str(index), view) for index, view in enumerate(self.views)],
            dust_emission=self.dust_emission,
        )

    def fluxes(self) -> Floats:
        """(source, wavelength): the flux in Jy of each source, were it isotropic and bare."""
        per_wavelength = u.Quantity([self._source(each).specific_luminosity(self.wavelengths) for each in self.sources])
        sphere = 4 * np.pi * (DISTANCE * self.unit) ** 2
        return (per_wavelength * self.wavelengths**2 / constants.c / sphere).to_value(u.Jy)

    def bare(self, wavelength: int) -> float:
        """The unit of readings, in Jy: the unattenuated flux, or 1 without sources."""
        return float(self.fluxes()[:, wavelength].sum()) if self.sources else 1.0

    def shares(self, wavelength: int) -> Floats:
        fluxes = self.fluxes()[:, wavelength]
        return fluxes / fluxes.sum()

    def read(self, light: sp.results.Stokes, wavelength: int) -> Reading:
        """From an SED or an image."""
        unit = u.Jy
        if isinstance(light, sp.results.Image):
            light = light.to("Jy/pixel")
            unit = light.unit
        bare = self.bare(wavelength)
        stokes, error = (each[:, wavelength].to_value(unit) / bare for each in (light.stokes, light.stokes_error))
        return Reading(stokes, error, np.asarray(light.flagged[wavelength]))

    def _geometry(self, solid: Solid) -> sp.geometry.Geometry:
        unit, shapes = self.unit, sp.geometry
        if isinstance(solid, Box):
            return shapes.Box(np.column_stack([solid.lower, solid.upper]) * unit)
        radii = dict(inner_radius=solid.inner * unit, outer_radius=solid.outer * unit)
        if isinstance(solid, Shell):
            if solid.opening == 1:
                return shapes.Shell(**radii)
            return shapes.Torus(**radii, opening_angle=np.arcsin(solid.opening) * u.rad)
        half, middle = (solid.top - solid.bottom) / 2, (solid.top + solid.bottom) / 2
        even = dict(scale_length=1e5 * solid.outer * unit, scale_height=1e5 * half * unit)
        ring = shapes.ExponentialDisk(**radii, **even, max_height=half * unit)
        return shapes.Offset(ring, [0, 0, middle] * unit) if middle else ring

    def _source(self, source: Source) -> sp.PointSource | sp.Star | sp.Beam | sp.GeometricSource:
        lamp, spectrum, luminosity = source.lamp, sp.BlackBody(source.temperature * u.K), source.luminosity * u.Lsun
        if isinstance(lamp, lamps.Glow):
            return sp.GeometricSource(self.place(self._geometry(lamp.solid)), spectrum, luminosity=luminosity)
        common = dict(luminosity=luminosity, position=lamp.position * self.unit)
        if isinstance(lamp, lamps.Point):
            return sp.PointSource(spectrum, **common)
        if isinstance(lamp, lamps.Star):
            return sp.Star(spectrum, radius=lamp.radius * self.unit, **common)
        direction, north = (tuple(axis) for axis in lamp.frame)
        return sp.Beam(
            spectrum,
            direction=direction,
            reference=north,
            radius=lamp.radius * self.unit,
            polarization=tuple(lamp.stokes[1:]),
            **common,
        )

    def _instrument(self, name: str, view: View) -> sp.PeelOffInstrument:
        angles = {key: getattr(view, key) * u.rad for key in ("inclination", "azimuth", "roll")}
        frame = {}
        if view.field is not None:
            frame = dict(field=view.field * self.unit, pixels=view.pixels, center=view.center * self.unit)
        return sp.PeelOffInstrument(name, distance=DISTANCE * self.unit, **angles, **frame)


@dataclass(frozen=True)
class Model:
    """`compare` takes the result of each scene. `depth` is the optical depth that was drawn."""

    depth: float
    description: str
    scenes: Sequence[Scene]
    compare: Callable[..., Iterable[Comparison]]

    @property
    def packets(self) -> int:
        """For each scene. A packet costs more in a thick model."""
        return round(PACKETS / (1 + self.depth / 20))
