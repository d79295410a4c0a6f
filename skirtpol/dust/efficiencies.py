"""Grains that are known only by tables of their efficiencies and their mean cosine."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import astropy.units as u
import numpy as np

from skirtpol import _checks
from skirtpol._checks import Floats
from skirtpol.dust.derived import CountedBlend
from skirtpol.dust.heat_capacities import UNCOUNTED, check_heat_capacity
from skirtpol.dust.mixture import Mixture
from skirtpol.dust.optics import LARGEST_G, Optics, Summary, henyey_greenstein_optics
from skirtpol.dust.populations import (
    GrainPopulation,
    binned_populations,
    shares_in_bins,
    size_edges,
    size_label,
    with_grains,
)
from skirtpol.dust.sizes import SizeDistribution
from skirtpol.dust.wavelengths import frozen, plain_numbers
from skirtpol.errors import ModelError, warn
from skirtpol.formats.filters import with_steps
from skirtpol.formats.stored_tables import file_or_resource, read_stored_table
from skirtpol.formats.text import FilePath, file_error

STEP = 0.02  # in ln a
MOST_BEYOND = 0.01  # of the mass may lie outside the table's radii without a warning
TINY = 1e-300


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TabulatedGrains(Mixture):
    """Grains of one material, from Q_abs, Q_sca and g at some `radii` (rows) and `wavelengths` (columns).

    Such tables hold no scattering matrix. The phase function is Henyey & Greenstein's, and the light is not polarized.
    Stochastic heating needs a `heat_capacity`: "silicate", "graphite", "PAH", or a .stab file of enthalpies.
    """

    radii: u.Quantity
    wavelengths: u.Quantity
    absorption: Floats
    scattering: Floats
    g: Floats
    sizes: SizeDistribution
    density: u.Quantity
    heat_capacity: FilePath | None = field(default=None, metadata=UNCOUNTED)

    def __post_init__(self) -> None:
        for name in "radii", "wavelengths":
            metres = _checks.quantities(name, getattr(self, name), "um", positive=True)
            if metres.ndim != 1 or len(metres) < 2 or (np.diff(metres) <= 0).any():
                raise ModelError(f"{name} must be a rising list of two or more")
            vars(self)[name] = frozen(metres, u.m)
        shape = len(self.radii), len(self.wavelengths)
        for name, limits in ("absorption", (0,)), ("scattering", (0,)), ("g", (-1, 1)):
            if (values := plain_numbers(name, getattr(self, name), *limits)).shape != shape:
                raise ModelError(f"{name} has shape {values.shape}, but the radii and wavelengths give {shape}")
            vars(self)[name] = frozen(values)
        _checks.instance("sizes", self.sizes, SizeDistribution)  # type: ignore[type-abstract]
        vars(self)["density"] = _checks.quantity("density", self.density, "g/cm3", positive=True) * u.kg / u.m**3
        check_heat_capacity(self.heat_capacity)
        (radii, masses), ends = self._grains, self.radii.value[[0, -1]]
        if (beyond := masses[np.abs(np.clip(radii, *ends) / radii - 1) > 1e-3].sum()) > MOST_BEYOND:
            warn(
                f"{beyond:.0%} of the grains' mass lies outside the table's radii, {size_label(*ends)}, and takes the "
                "efficiencies of the nearest radius"
            )

    @classmethod
    def read(
        cls, path: FilePath, sizes: SizeDistribution, *, density: u.Quantity, heat_capacity: FilePath | None = None
    ) -> Self:
        """From one of SKIRT's .stab files. A bare name is looked for in its resource packs."""
        table = read_stored_table(file_or_resource(path))
        table.require_axes("a(m),lambda(m)")
        radii, wavelengths = (axis.values for axis in table.axes)
        absorption, scattering, g = (table.quantity(f"{name}(1)").values.T for name in ("Qabs", "Qsca", "g"))
        if min(absorption.min(), scattering.min()) < 0 or np.abs(g).max() > 1.001:
            raise file_error(table.path, "the table is damaged: an efficiency is negative, or g is beyond ±1")
        arrays = {"absorption": absorption, "scattering": scattering, "g": np.clip(g, -1, 1)}
        axes = {"radii": with_steps(radii) * u.m, "wavelengths": with_steps(wavelengths) * u.m}
        return cls(**axes, **arrays, sizes=sizes, density=density, heat_capacity=heat_capacity)

    def __repr__(self) -> str:
        return f"<TabulatedGrains of {size_label(*self.sizes._limits)}, which do not polarize>"

    @property
    def _range(self) -> tuple[float, float]:
        return float(self.wavelengths.value[0]), float(self.wavelengths.value[-1])

    @cached_property
    def _grains(self) -> tuple[Floats, Floats]:
        """Radii, and the share of the mass for which each stands."""
        radii, counts = self.sizes._stepped_quadrature(lambda logs: 0 * logs + STEP, 16, np.log(self.radii.value))
        return radii, counts * radii**3 / (counts @ radii**3)

    @cached_property
    def _tables(self) -> Floats:
        """What is interpolated linearly, as (wavelength, radius, quantity)."""
        return np.stack([np.log(self.absorption + TINY).T, np.log(self.scattering + TINY).T, self.g.T], axis=-1)

    def _by_size(self, metres: Floats) -> Floats:
        """Absorption, scattering, and that times g, in m² per kg of all the grains: (quantity, radius, wavelength)."""
        radii, masses = self._grains
        at_wavelengths = _between(self._tables, self.wavelengths.value, metres)
        absorption, scattering, g = _between(at_wavelengths.swapaxes(0, 1), self.radii.value, radii).transpose(2, 0, 1)
        areas = (0.75 * masses / (radii * self.density.value))[:, None]
        with np.errstate(under="ignore"):
            return areas * np.array([np.exp(absorption), np.exp(scattering), g * np.exp(scattering)])

    def _sums(self, metres: Floats) -> Floats:
        return self._by_size(metres).sum(axis=1)

    def _opacities(self, metres: Floats) -> tuple[Floats, Floats]:
        absorption, scattering, _ = self._sums(metres)
        return absorption, scattering

    def _populations(self, metres: Floats, size_bins: int) -> list[GrainPopulation]:
        radii, masses = self._grains
        edges, below = size_edges(radii, masses, self.sizes._limits, size_bins)
        bins = binned_populations(edges, below, shares_in_bins(masses, below) @ self._by_size(metres)[0])
        return with_grains(bins, radii, masses, self.density.value, self.heat_capacity)

    def _compute(self, wavelength: float) -> Optics:
        return _optics(self._sums(np.array([wavelength])), wavelength)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TabulatedBlend(CountedBlend):
    """Several TabulatedGrains with one phase function, that of their mean g, as in SKIRT."""

    name: str = "tabulated grains"

    @classmethod
    def of(cls, masses: dict[TabulatedGrains, float], **name: str) -> Self:
        """From the mass of each for one hydrogen atom, in kg."""
        total = sum(masses.values())
        return cls(list(masses), mass_fractions=[mass / total for mass in masses.values()], per_hydrogen=total, **name)

    def __repr__(self) -> str:
        return f"<{self.name}: no polarization>"

    def _compute(self, wavelength: float) -> Optics:
        sums = [part._sums(np.array([wavelength])) for part in self.mixtures]  # type: ignore[attr-defined]
        return _optics(np.tensordot(self._masses, sums, 1), wavelength)


def _optics(sums: Floats, wavelength: float) -> Optics:
    absorption, scattering, forward = sums.ravel().tolist()
    g = float(np.clip(forward / (scattering or 1), -LARGEST_G, LARGEST_G))
    return henyey_greenstein_optics(Summary(absorption, scattering, g, 0.0), wavelength)


def _between(table: Floats, points: Floats, wanted: Floats) -> Floats:
    """Along the first of three axes, linearly in the logarithm of its points, and constant beyond them."""
    places = np.interp(np.log(wanted), np.log(points), np.arange(len(points)))
    rows = np.minimum(places.astype(int), len(points) - 2)
    fractions = (places - rows)[:, None, None]
    return (1 - fractions) * table[rows] + fractions * table[rows + 1]
