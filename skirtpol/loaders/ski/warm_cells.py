"""What SKIRT's output asks of the warm dust, and a result does not hold: it follows from the cells' temperatures."""

from __future__ import annotations

from collections.abc import Callable

import astropy.units as u
import numpy as np

from skirtpol._checks import Floats
from skirtpol._resources import default_threads
from skirtpol.bands import Channels
from skirtpol.dust.mixture import MixtureView
from skirtpol.engine.nodes import Nodes
from skirtpol.grids.base import GridView
from skirtpol.instruments import at_rest, dimming, frame_of
from skirtpol.results import InstrumentResult, Temperatures
from skirtpol.results.temperatures import colours_of
from skirtpol.simulation import Simulation, SimulationView
from skirtpol.sources.spectra import SPEED_OF_LIGHT
from skirtpol.thermal.grains import black_body
from skirtpol.thermal.options import DustEmission, temperatures_per_medium
from skirtpol.thermal.palette import between
from skirtpol.thermal.stochastic import palette_of

STEP = 0.01  # in ln T: ln B is then linear to 0.04% up to h ν = 30 k T
COLDEST = 0.5  # K
COOLING_WAVELENGTHS = np.geomspace(1e-8, 1e-2, 300)  # m
POINTS_PER_PIXEL, FEWEST_POINTS, MOST_POINTS = 100, 2**18, 2**22
STRIDES = 1.2207440846057596 ** -np.arange(1.0, 4)  # any run of their multiples fills the unit cube evenly
TINY = 1e-300


class WarmCells:
    def __init__(self, simulation: Simulation, temperatures: Temperatures) -> None:
        gridded = SimulationView(simulation).setting(False).gridded(default_threads())
        assert gridded is not None
        assert isinstance(simulation.dust_emission, DustEmission)
        self.grid, self._mixtures, self._colours = gridded.grid, gridded.mixtures, colours_of(temperatures)
        self._bins = temperatures_per_medium(simulation.dust_emission)
        self.masses = gridded.density * gridded.density_scale * temperatures.cell_volumes.value[:, None]
        self._values, self._media = temperatures.values.value, np.array(temperatures.media)
        top = np.log(max(self._values.max(), COLDEST)) + 2 * STEP
        self._ladder = np.arange(np.log(COLDEST), top, STEP)
        self._totals: dict[object, Floats] = {}
        self._last: tuple[object, Callable[[int], Floats]] | None = None

    def temperatures(self, medium: int | None) -> Floats:
        """SKIRT's indicative ones: that at which a medium would emit as its bins of size do, or the media's mean."""
        if medium is None:
            media = np.unique(self._media)
            masses = self.masses[:, media].T
            return np.sum(masses * [self.temperatures(each) for each in media], 0) / np.maximum(masses.sum(0), TINY)
        values, mixture = self._values[self._media == medium], MixtureView(self._mixtures[medium])
        if len(values) == 1:
            return values[0]
        metres = np.unique(np.clip(COOLING_WAVELENGTHS, *mixture.range))
        absorption = np.array([each.absorption for each in mixture.populations(metres, self._bins)])
        tables = absorption * np.gradient(metres) @ black_body(metres[:, None], np.exp(self._ladder))
        power = sum(map(self._look_up, tables, values))
        found = np.interp(np.log(power + TINY), np.log(tables.sum(axis=0) + TINY), self._ladder)
        return np.where(power > 0, np.exp(found), 0)

    def flux(self, seen: InstrumentResult) -> u.Quantity:
        """The SED that the dust would have if nothing absorbed or scattered its light."""
        if seen.instrument.aperture is not None:
            return self.image(seen)[:, 0, 0] * frame_of(seen.instrument).as_image().solid_angle * u.sr
        channels = at_rest(seen.instrument, Channels.of(seen.bands or seen.wavelengths))
        if channels.key not in self._totals:
            light = self._light(channels)
            self._totals[channels.key] = np.array([light(index).sum() for index in range(len(channels))])
        return self._totals[channels.key] * dimming(seen.instrument) / frame_of(seen.instrument).distance ** 2 * u.Jy

    def image(self, seen: InstrumentResult) -> u.Quantity:
        """Likewise. Points are spread evenly over the cells, as many in each as its share of the light in all bands."""
        channels, frame = (
            at_rest(seen.instrument, Channels.of(seen.bands or seen.wavelengths)),
            frame_of(seen.instrument).as_image(),
        )
        light, cube = self._light(channels), np.zeros((len(channels), frame.pixels))
        chances = sum(each / (each.sum() or 1) for each in map(light, range(len(channels))))
        if np.any(chances):
            count = int(np.clip(POINTS_PER_PIXEL * frame.pixels, FEWEST_POINTS, MOST_POINTS))
            passed = np.cumsum(chances)
            cells = np.searchsorted(passed, (np.arange(count) + 0.5) / count * passed[-1]).astype(np.int32)
            points = GridView(self.grid).core().points_in_cells(cells, np.outer(np.arange(count) + 0.5, STRIDES) % 1)
            pixels, weights = frame.pixel_of(points), passed[-1] / count / np.take(chances, cells)
            for index, plane in enumerate(cube):
                plane += np.bincount(pixels, light(index)[cells] * weights, frame.pixels + 1)[:-1]
        cube *= dimming(seen.instrument)
        return cube.reshape(-1, *frame.shape) / (frame.distance**2 * frame.solid_angle) * (u.Jy / u.sr)

    def _light(self, channels: Channels) -> Callable[[int], Floats]:
        """For the index of a channel, each cell's intensity in Jy m²."""
        if self._last is None or self._last[0] != channels.key:
            self._last = channels.key, self._new_light(channels)
        return self._last[1]

    def _new_light(self, channels: Channels) -> Callable[[int], Floats]:
        nodes, mixtures = Nodes.of(channels), [self._mixtures[medium] for medium in self._media]
        palette = palette_of(nodes, self._values.T.astype("f4"), self._colours, mixtures, default_threads())
        absorption = [
            population.absorption
            for medium in np.unique(self._media)
            for population in MixtureView(self._mixtures[medium]).populations(nodes.wavelengths, self._bins)
        ]
        per_frequency = channels.centres**2 / SPEED_OF_LIGHT * 1e26

        def light(index: int) -> Floats:
            own = nodes.channels == index
            table, parts = palette.table[:, own] * nodes.weights[own] * per_frequency[index], enumerate(absorption)
            lights = (
                self.masses[:, self._media[key]] * between(table @ kappa[own], palette.rows[:, key])
                for key, kappa in parts
            )
            return sum(lights, np.zeros(len(self.masses)))

        return light

    def _look_up(self, table: Floats, temperatures: Floats) -> Floats:
        found = np.exp(np.interp(np.log(temperatures + TINY), self._ladder, np.log(table + TINY)))
        return np.where((temperatures > COLDEST) & (found > 2 * TINY), found, 0)
