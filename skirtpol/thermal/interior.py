"""The temperatures deep inside thick dust, from the equation of diffusion.

Few packets get there, so each cell's own estimate is noisy. But the flux is -(4 / 3 χ) ∇σT⁴, with Rosseland's opacity
χ, so the cells around the interior and the starlight that it absorbs decide all of it.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from skirtpol._checks import Floats
from skirtpol.engine.nodes import NodeOptics
from skirtpol.grids.base import GridView
from skirtpol.grids.parallel import slices
from skirtpol.sources.spectra import STEFAN_BOLTZMANN
from skirtpol.thermal.depth import Depths
from skirtpol.thermal.grains import black_body
from skirtpol.thermal.ladder import COLDEST, RUNGS, STEP

DEEP = 30.0  # Rosseland's optical depth, from which on a cell belongs to the interior
MOST_UNKNOWNS = 20_000  # of a direct solution; more cells are iterated, with that as the coarse level
ROUNDS = 8  # as the opacity depends on the temperature


class Interior:
    """`scales` are the depths over which the trapped light changes, which near a star are less than the true ones."""

    def __init__(self, optics: NodeOptics, depths: Depths, scales: Floats) -> None:
        assert optics.nodes.edges is not None
        self._optics, self._depths, self._ratios = optics, depths, np.maximum(depths.ratios(optics), 1e-100)
        self._scales = scales
        ladder = COLDEST * np.exp(STEP * (np.arange(RUNGS + 1) - 0.5))
        weights = np.diff(black_body(optics.nodes.wavelengths, ladder[:, None]), axis=0) * np.diff(
            optics.nodes.edges, axis=0
        )
        weights[:, optics.nodes.wavelengths.argmax()] += 1e-250
        self._weights = weights / weights.sum(axis=1, keepdims=True)  # of dB/dT, for each rung
        self._means = 1 / np.sum(self._weights / self._ratios, axis=1)

    def depths(self, temperatures: Floats) -> Floats:
        """Rosseland's optical depth of each cell, if all above it had its temperature."""
        rungs = _rungs(STEFAN_BOLTZMANN * temperatures**4)
        return self._scales[: len(rungs)] * np.interp(rungs, np.arange(RUNGS), self._means)

    def solve(
        self, temperatures: Floats, deviations: NDArray, starlight: Floats, is_lit: NDArray[np.bool_]
    ) -> tuple[NDArray, ...]:
        """The interior's cells, their temperatures, the errors of ln T (cell, draw), and the share of starlight in T⁴.

        `starlight` is the power that each cell absorbs from the sources. Near a cell that `is_lit` by
        them, the light is not yet in equilibrium with the dust.
        """
        if is_lit.any():
            scales = np.minimum(self._scales, self._depths.from_cells(np.flatnonzero(is_lit)))
            return Interior(self._optics, self._depths, scales).solve(
                temperatures, deviations, starlight, is_lit & False
            )
        is_known = np.append((temperatures > 0) & (np.linalg.norm(deviations, axis=1) < 0.1), False)
        fluxes = STEFAN_BOLTZMANN * np.append(temperatures, 0) ** 4
        inside = ~is_known & (self._scales * self._means.max() > DEEP)
        guess, sources, found = (
            np.where(inside, fluxes[is_known].mean() if is_known.any() else 1, fluxes),
            np.append(starlight, 0),
            fluxes,
        )
        for number in range(ROUNDS):
            if number in (1, 2):  # the first round only fills in the cells that the packets have missed
                inside = self.depths((guess / STEFAN_BOLTZMANN) ** 0.25) > DEEP
            if inside.any():
                system = _System(self._optics, self._conductances(inside, guess), inside)
                found = system.solve(np.where(inside, guess, fluxes), sources * (number > 0))
                guess = np.where(inside, found ** (2 / 3) * guess ** (1 / 3) if number else found, guess)
        cells = np.flatnonzero(inside[:-1])
        if not len(cells):
            return cells, np.zeros(0), deviations[:0], np.zeros(0)
        errors = system.spread(np.vstack([deviations, deviations[:1] * 0]), fluxes)[: len(cells)] / found[cells, None]
        lit = system.solve(np.zeros(len(found)), sources)[cells] / found[cells]
        return cells, (np.sqrt(found * guess)[cells] / STEFAN_BOLTZMANN) ** 0.25, errors, lit

    def _conductances(self, inside: NDArray[np.bool_], fluxes: Floats) -> tuple[NDArray, NDArray, Floats]:
        """The faces from a cell inside to any other: both cells, and the power for a unit difference of σT⁴."""
        faces, count = self._depths.faces, len(inside) - 1
        faces = faces[np.append(inside, False)[faces["start"]] & (faces["end"] < count + inside[-1])]
        used, opacities = np.union1d(faces["start"], faces["end"]), np.zeros(count + 1)
        used, rungs = used[used < count], _rungs(fluxes)
        for part in slices(len(used), 2**12):
            cells = used[part]
            # Light for which the dust above is thin gets out no faster than through empty space.
            limits = 1 + 1 / np.outer(self._depths.below_surface[cells] + 1e-100, self._ratios)
            spectrum = np.einsum("cm,nm->cn", self._optics.density[cells], self._optics.transport) * limits + 1e-200
            rows = rungs[cells].astype(np.intp)
            below, above = (np.sum(self._weights[rows + step] / spectrum, axis=1) for step in (0, 1))
            opacities[cells] = 1 / (below + (rungs[cells] - rows) * (above - below))
        depths = opacities[faces["start"]] * faces["leaving"] + opacities[faces["end"]] * faces["entering"]
        return faces["start"], faces["end"], 4 / 3 * faces["area"] / (depths + 1e-4)


def _rungs(fluxes: Floats) -> Floats:
    return (np.log(np.maximum(fluxes, 1e-100) / (STEFAN_BOLTZMANN * COLDEST**4)) / (4 * STEP)).clip(0, RUNGS - 1.001)


class _System:
    """The balance of the cells that are `inside`. The last of all cells stands for the grid's holes."""

    def __init__(self, optics: NodeOptics, faces: tuple[NDArray, NDArray, Floats], inside: NDArray[np.bool_]) -> None:
        from scipy.sparse import csr_array, diags_array
        from scipy.sparse.linalg import splu

        starts, ends, conductances = faces
        self._inside, count = inside, int(inside.sum())
        rows = csr_array((conductances, (starts, ends)), shape=(len(inside), len(inside)))[np.flatnonzero(inside)]
        self._diagonal = rows.sum(axis=1) * (1 + 1e-14) + 1e-300
        self._matrix, self._edge = diags_array(self._diagonal) - rows[:, inside], rows[:, ~inside]
        groups = np.arange(count)
        if count > MOST_UNKNOWNS:
            zones = GridView(optics.grid).zones(int(MOST_UNKNOWNS * len(inside) / count / 2))[0]
            groups = np.unique(np.append(zones, -1)[inside], return_inverse=True)[1]
        self._spread = csr_array((np.ones(count), (np.arange(count), groups)))
        self._coarse = splu((self._spread.T @ self._matrix @ self._spread).tocsc(), "MMD_AT_PLUS_A", 0)

    def solve(self, fluxes: Floats, sources: Floats) -> Floats:
        """σT⁴ everywhere, from a guess inside and its value around."""
        fluxes, powers = fluxes.copy(), self._edge @ fluxes[~self._inside] + sources[self._inside]
        if self._spread.shape[0] == self._spread.shape[1]:
            fluxes[self._inside] = self._roughly(powers)
        else:
            fluxes[self._inside] = self._iterate(fluxes[self._inside], powers)
        return np.maximum(fluxes, 1e-30)

    def spread(self, deviations: NDArray, fluxes: Floats) -> Floats:
        """The changes inside, for relative changes (cell, draw) around."""
        return self._roughly(self._edge @ (deviations[~self._inside] * fluxes[~self._inside, None]))

    def _roughly(self, powers: Floats) -> Floats:
        return self._spread @ self._coarse.solve(self._spread.T @ powers)

    def _iterate(self, values: Floats, powers: Floats, steps: int = 60) -> Floats:
        """Conjugate gradients, written out because BLAS would sum in an order that depends on the threads."""
        residual, direction, last = powers - self._matrix @ values, np.zeros(len(values)), np.inf
        for _ in range(steps):
            step = residual / self._diagonal + self._roughly(residual)
            if not (size := np.sum(residual * step)) > 0:
                break
            direction, last = step + size / last * direction, size
            change = self._matrix @ direction
            length = size / np.sum(direction * change)
            values, residual = values + length * direction, residual - length * change
        return values
