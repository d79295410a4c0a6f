"""The warm dust of a model: from its media and sources to its temperatures, and what is doubtful about them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from skirtpol._checks import Floats
from skirtpol._estimates import TemperatureEstimate
from skirtpol.dust.mixture import MixtureView
from skirtpol.engine.alignment import report_uneven_absorption
from skirtpol.engine.nodes import NodeOptics, Nodes
from skirtpol.errors import ModelError, warn
from skirtpol.geometry.symmetry import FLIPS
from skirtpol.grids.base import GridView
from skirtpol.grids.field import even_numbers
from skirtpol.media import GriddedMedia, Medium
from skirtpol.sources.base import Emission
from skirtpol.thermal.convergence import LANES, MOST_NOISE, MOST_STEPS
from skirtpol.thermal.depth import Depths
from skirtpol.thermal.furnace import Furnace
from skirtpol.thermal.given import given_temperatures
from skirtpol.thermal.glow import Glow
from skirtpol.thermal.grains import Grains, Warmth
from skirtpol.thermal.heating import Heating
from skirtpol.thermal.interior import Interior
from skirtpol.thermal.ladder import RUNGS, Ladder
from skirtpol.thermal.options import DustEmission, StochasticEmission, temperatures_per_medium
from skirtpol.thermal.radiators import Radiators
from skirtpol.thermal.stochastic import StochasticRadiators, palette_of

MOST_LOST = 1e-3  # of the light
MOST_UNRESOLVED = 0.1  # of the absorbed starlight
MOST_UNBALANCED = 0.03  # likewise
LIT = 0.02  # of what a cell emits: with more from the sources it is no part of the interior
MOST_BEYOND = 0.02  # of the dust's light
MOST_SUBLIMATING = 1e-3  # likewise


class WarmDust:
    """`outer` and `own` are the gridded media in the model's frame and in the grid's.

    `heating` has the options and the sources at the `nodes`. Without it nothing is heated, and any nodes will do.
    """

    def __init__(
        self,
        media: Sequence[Medium],
        outer: GriddedMedia,
        own: GriddedMedia,
        nodes: Nodes,
        heating: tuple[DustEmission, list[Emission]] | None,
        threads: int,
    ) -> None:
        options, emissions = heating or (None, [])
        self._given = {
            index: given_temperatures(medium.temperature, index, outer)
            for index, medium in enumerate(media)
            if medium.temperature is not None
        }
        computed = [i for i, medium in enumerate(media) if options and not MixtureView(medium.mixture).electrons]
        bins = temperatures_per_medium(options) if options else 1
        sizes = dict.fromkeys(computed, bins) | dict.fromkeys(self._given, 1)
        self._size_bins = dict(sorted(sizes.items()))
        self._optics = NodeOptics(nodes, own, emissions, quiet=True)
        self._grains, self._depths = Grains(self._optics, self._size_bins), Depths(self._optics)
        self._mixtures, self._threads = [own.mixtures[medium] for medium in self._grains.media], threads
        self._computed = ~np.isin(self._grains.media, list(self._given))
        self._temperatures = np.zeros((len(own.density), len(self._computed)), dtype=np.float32)
        for medium, values in self._given.items():
            self._temperatures[:, self._grains.media == medium] = values[:, None]
        twins = {flip: GridView(own.grid).twins({flip}) for flip in own.flips}
        self._flips = frozenset(
            flip for flip, of in twins.items() if np.allclose(self._temperatures, self._temperatures[of], 1e-5, 0)
        )
        if 8 % len(self._flips):  # only by the tolerance can they fail to form a group
            self._flips = frozenset(FLIPS[:1])
        self.furnace = self._furnace(emissions, options) if options and self._computed.any() else None

    def glow(self, optics: NodeOptics, warmth: Warmth) -> Glow:
        palette = palette_of(optics.nodes, warmth.temperatures, warmth.colours, self._mixtures, self._threads)
        depths = self._depths.below_surface, self._depths.ratios(optics)
        return Glow(optics, Grains(optics, self._size_bins), warmth, palette, *depths)

    def settle(self, heating: Heating | None) -> tuple[Warmth, TemperatureEstimate]:
        """The temperatures after the heating, if there was any."""
        temperatures, errors = self._temperatures.copy(), np.zeros_like(self._temperatures)
        warmth = Warmth.exact(temperatures, self._flips)
        if heating is not None:
            furnace, rungs = heating.furnace, heating.rungs()
            powers = heating.by_population(heating.absorbed)
            temperatures += np.where(powers > 0, furnace.ladder.temperatures(rungs), 0).astype(np.float32)
            slopes, deviations, flips = furnace.ladder.slopes(rungs), heating.deviations(), self._flips & furnace.flips
            errors[...] = temperatures * (powers > 0) * np.linalg.norm(deviations, axis=1)[:, None] / slopes
            total = powers.sum(axis=1, keepdims=True)
            deviations *= np.sum(powers / slopes, axis=1, keepdims=True) / np.where(total > 0, total, 1)
            if furnace.interior and powers.any():
                _smooth(heating, furnace.interior, temperatures, errors, deviations)
            np.maximum(temperatures, np.float32(furnace.ladder.bath) * (furnace.density > 0), out=temperatures)
            self._warn(heating, powers * furnace.ladder.exposures[:, None], rungs, temperatures)
            colours = furnace.radiators.colours(heating.by_kind(), rungs)
            if furnace.recycles and not self._given and heating.progress.rate > 0.1 and powers.any():
                self._check_energy(heating, Warmth.exact(temperatures, flips, colours))
            deviations, hardenings = np.ascontiguousarray(deviations), np.ascontiguousarray(heating.hardenings())
            warmth = Warmth(temperatures, deviations, flips, hardenings, colours)
        grains, progress = self._grains, heating.progress if heating else None
        return warmth, TemperatureEstimate(
            values=temperatures,
            errors=errors,
            media=tuple(grains.media.tolist()),
            names=grains.names,
            mass_fractions=grains.mass_fractions,
            iterations=int(progress.steps) if progress else 0,
            packets=int(progress.packets) if progress else 0,
            remaining_error=float(progress.remaining) if progress and progress.packets else 0.0,
            converged=not progress or progress.steps < MOST_STEPS,
            colours=warmth.colours,
        )

    def _furnace(self, emissions: list[Emission], options: DustEmission) -> Furnace:
        optics, nodes, recycles = self._optics, self._optics.nodes, options.self_absorption
        assert nodes.edges is not None
        _require_symmetry(GridView(optics.grid), emissions)
        if optics.media and emissions:
            brightest = np.argmax(sum(each.luminosities for each in emissions) * nodes.wavelengths)
            report_uneven_absorption(optics.media, nodes.wavelengths[nodes.matrices[brightest]], "They are heated")
        depths, is_stochastic = np.zeros(len(optics.density) + 1), isinstance(options, StochasticEmission)
        bath = 0.0 if options.cmb_temperature is None else float(options.cmb_temperature.value)
        if self._given:  # such dust emits and absorbs at its true rate, which a thinned medium would not keep
            given = Warmth.exact(self._temperatures, self._flips)
            emissions = [*emissions, self.glow(optics, given).emission]
        elif recycles:
            places = [each.sphere[0] if each.sphere else each.point for each in emissions if not each.along_rays]
            if not is_stochastic:  # the thinned medium counts on Planck's law
                depths = self._depths.scales([place for place in places if place is not None])
            warmest = max(emissions, key=lambda each: each.bath)
            if not (bath or optics.stars) and (bath := warmest.bath) > 0:
                emissions = [replace(e, luminosities=0 * e.luminosities) if e is warmest else e for e in emissions]
        widths = np.diff(nodes.edges, axis=0)[0]
        ladder = Ladder(nodes.wavelengths, widths, self._grains.absorption, depths, self._depths.ratios(optics), bath)
        interior = Interior(optics, self._depths, depths) if ladder.levels.any() else None
        radiators = Radiators(ladder)
        if is_stochastic:
            mixtures = {key: each for key, each in enumerate(self._mixtures) if self._computed[key]}
            light = np.sum([each.luminosities for each in emissions], axis=0)
            radiators = StochasticRadiators(ladder, mixtures, options.size_bins, nodes.wavelengths, light)
        return Furnace(optics, self._grains, emissions, radiators, self._computed, recycles, interior)

    def _check_energy(self, heating: Heating, warmth: Warmth) -> None:
        """The heating knows where in a cell light is absorbed, but the cells then shine evenly."""
        furnace, absorbed = heating.furnace, heating.counts[2] * heating.furnace.luminosity

        def escaping(warmth: Warmth) -> Floats:
            glow, radiators = self.glow(self._optics, warmth).emission, furnace.radiators
            return Furnace(self._optics, self._grains, [glow], radiators, self._computed, False, None).escaping(1024)

        bath = Warmth.exact(np.full_like(warmth.temperatures, furnace.ladder.bath), warmth.flips)
        ratios = (escaping(warmth) - (escaping(bath) if furnace.ladder.bath else 0)) / (absorbed or np.inf)
        noise = np.hypot(ratios.std(ddof=1) / np.sqrt(len(ratios)), heating.progress.noise / 2)
        noise = np.hypot(noise, max(heating.counts[2] * heating.progress.averaged, 1) ** -0.5)  # thin dust stops few
        if absorbed and abs(ratios.mean() - 1) > MOST_UNBALANCED + 4 * noise:
            warn(
                f"the dust gives off {ratios.mean():.0%} of the starlight that it absorbs, because cells at its "
                "surface are thick to their own light: make them thinner, or raise grid_accuracy"
            )

    def _warn(self, heating: Heating, powers: Floats, rungs: np.ndarray, temperatures: np.ndarray) -> None:
        """`powers` (cell, population) are what the dust near the surface emits."""
        grains, (_, lost, starlight, unresolved) = self._grains, heating.counts
        if not powers.any():
            if heating.furnace.density.any() and not heating.furnace.ladder.bath:
                warn("no light has heated the dust: check the sources, and that their light meets it")
            return
        shares = powers / powers.sum()
        too_hot = np.where(temperatures > grains.sublimation, shares, 0).sum(axis=0)
        if too_hot.sum() > MOST_SUBLIMATING:
            worst = int(too_hot.argmax())
            warn(
                f"dust reaches {temperatures[:, worst].max():.0f} K in medium {grains.media[worst]} "
                f"({grains.names[worst]}), which sublimates at about {grains.sublimation[worst]:.0f} K. It is kept, "
                f"and gives {too_hot.sum():.1%} of the dust's emission: move the inner edge outwards"
            )
        edge_shares = heating.furnace.ladder.edge_shares
        beyond = np.sum(shares * edge_shares[np.arange(len(edge_shares)), np.minimum(rungs, RUNGS - 1).astype(np.intp)])
        if beyond > MOST_BEYOND:
            first, last = np.sort(self._optics.nodes.wavelengths)[[0, -1]] * 1e6
            warn(
                f"about {beyond:.0%} of the dust's light would lie outside {first:.3g} to {last:.3g} um, where its "
                "mixtures are defined, so the temperatures are too high: extend the opacities"
            )
        if unresolved > MOST_UNRESOLVED * starlight:
            warn(
                f"{unresolved / starlight:.0%} of the absorbed starlight ends in a first cell that is thicker than 2 "
                "in optical depth, or larger than its distance to the star, so the hottest dust is missing: make the "
                "cells smaller on the lit side"
            )
        if lost > MOST_LOST:
            warn(f"{lost:.1%} of the light was lost while it heated the dust: use smaller cells where it is thick")
        if heating.progress.noise > 2 * MOST_NOISE:
            warn(
                f"the heating of a typical cell has a noise of {heating.progress.noise:.0%}, which raises the "
                "short side of the dust's spectrum: send more packets, or use fewer cells"
            )


def _smooth(heating: Heating, interior: Interior, temperatures: NDArray, errors: NDArray, deviations: NDArray) -> None:
    """Replace the values of the interior. Grains that the sources light stay warmer than the light around them."""
    furnace, counts = heating.furnace, np.count_nonzero(temperatures, axis=1)
    starlight = heating.absorbed[:, 1] * furnace.luminosity
    starlight *= heating.counts[2] / (np.sum(heating.absorbed[:, 1] * furnace.density) or 1)  # the count is less noisy
    means = temperatures.sum(axis=1, dtype=float) / np.maximum(counts, 1)
    powers = np.sum(starlight * furnace.density, axis=1)
    emitted = np.sum(furnace.ladder.emitted(means) * furnace.density, axis=1) * furnace.volumes
    cells, found, shifts, from_starlight = interior.solve(means, deviations, powers, powers > LIT * emitted)
    if share := min(powers[cells].sum() / furnace.luminosity, 1):
        noise = np.sqrt(2 * (1 - share) / (share * max(heating.progress.averaged, 1) * LANES)) / 4
        shifts += noise * np.outer(from_starlight, (-1) ** np.arange(LANES))
    absorbed = furnace.ladder.emitted(found) + starlight[cells] / furnace.volumes[cells, None]
    temperatures[cells] = furnace.ladder.temperatures(furnace.ladder.true_rungs(absorbed)) * (
        furnace.density[cells] > 0
    )
    errors[cells] = temperatures[cells] * np.linalg.norm(shifts, axis=1)[:, None]
    deviations[cells] = shifts


def _require_symmetry(grid: GridView, emissions: Sequence[Emission]) -> None:
    """A ring or a shell has one temperature, so it must be lit evenly."""
    for index, emission in enumerate(emissions if grid.axisymmetric else ()):
        is_even = emission.axisymmetric
        if grid.spherical and is_even:
            points = emission.sampler.draw(even_numbers(4096))[0]
            heights, squares = np.sum(points[:, 2] ** 2), np.sum(points**2)
            is_even = (1, 1, -1) in emission.flips and bool(abs(3 * heights - squares) <= 0.1 * squares)
        if not is_even:
            shape, cure = ("shells", "polar angles and azimuths") if grid.spherical else ("rings", "azimuths")
            raise ModelError(
                f"source {index} does not light the grid's {shape} evenly, so they cannot hold the temperatures: "
                f"give the grid {cure}"
            )
