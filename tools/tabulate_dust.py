"""Compute the tables data/mrn.npz, zubko.npz and milky_way.npz from the optical constants in the same folder.

    python tools/tabulate_dust.py [NAME ...]

Wavelengths are added until interpolating between them is good to 0.1% in the opacities and 0.001 in the matrix, or
0.01 in the matrix below 0.05 µm, where it has ripples.
"""

import sys
from collections.abc import Callable
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import astropy.units as u
import numpy as np
from numpy.typing import NDArray

from skirtpol.dust import Spheres, TabulatedSizes, material
from skirtpol.dust.library import ALIGNED_RADII, DATA, GRAIN_KINDS, MATERIALS, TABLE_RANGE, large_silicates
from skirtpol.dust.optics import S11, S12, S22, S33, S34, rayleigh_matrix
from skirtpol.dust.populations import shares_in_bins, size_edges
from skirtpol.dust.zubko_sizes import zubko_sizes

Floats = NDArray[np.float64]

ANGLES = np.radians(np.concatenate([np.arange(0, 10, 0.5), np.arange(10, 181)]))
SHORT_ANGLES = np.radians(np.concatenate([np.arange(0, 2, 0.05), np.arange(2, 10, 0.25), np.arange(10, 181)]))
TOLERANCE = 1e-3
SIZE_BINS = 60  # which a run joins into fewer
PAH_DENSITY = 2240.0  # kg/m³
GRAPHITE = {"graphite_parallel": 1 / 3, "graphite_perpendicular": 2 / 3}


class Part(NamedTuple):
    """Wavelengths in metres that are tabulated together, their angles, and the tolerance of their matrix."""

    shortest: float
    longest: float
    angles: Floats
    tolerance: float


SHORT = Part(TABLE_RANGE[0], 0.05e-6, SHORT_ANGLES, 1e-2)
MAIN = Part(0.05e-6, 1000e-6, ANGLES, TOLERANCE)
LONG = Part(1000e-6, TABLE_RANGE[1], ANGLES, TOLERANCE)  # where the efficiencies of PAHs go on as power laws


class Row(NamedTuple):
    """Opacities in m²/kg, and the matrix in m²/kg/sr."""

    absorption: float
    scattering: float
    matrix: Floats


class Component(NamedTuple):
    """One kind of grain: its mass in kg per hydrogen atom, and its optics at a wavelength in metres."""

    kind: str
    sizes: TabulatedSizes
    mass: float
    row_at: Callable[[float, Floats], Row]  # at these angles
    absorption_at: Callable[[float, Floats], Floats]  # in bins, from the share of each radius in each


def mrn_sizes(log_abundance: float, largest: float = 0.25) -> TabulatedSizes:
    """dn/da per H and per µm of Mathis, Rumpl & Nordsieck (1977); the abundance is in cm^2.5."""
    return TabulatedSizes.from_function(
        lambda a: 10**log_abundance * a.to_value(u.cm) ** -3.5 * 1e-4, 0.005 * u.um, largest * u.um
    )


def mass_per_hydrogen(sizes: TabulatedSizes, density: float) -> float:
    radii = sizes.radii.value
    return float(np.trapezoid(4 / 3 * np.pi * density * radii**4 * sizes.dn_da * 1e6, np.log(radii)))


def spheres(kind: str, sizes: TabulatedSizes) -> list[Component]:
    def component(name: str, share: float) -> Component:
        grains = Spheres(material(name), sizes)

        def row_at(wavelength: float, angles: Floats) -> Row:
            (absorption, scattering, _), matrix = grains._population(wavelength).sums(angles)
            return Row(absorption, scattering, matrix)

        def absorption_at(wavelength: float, shares: Floats) -> Floats:
            return np.array(list(map(grains._population(wavelength).opacities, shares)))[:, 0]

        return Component(kind, sizes, share * mass_per_hydrogen(sizes, grains.material._density), row_at, absorption_at)

    return [component(name, share) for name, share in (GRAPHITE if kind == "graphite" else {kind: 1}).items()]


@cache
def pah_table() -> tuple[Floats, Floats, Floats]:
    """Radii and wavelengths in metres, and Q_abs and Q_sca with the shape (2, wavelengths, radii)."""
    rows = np.loadtxt(DATA / "pah_neutral.txt")
    table = rows.reshape(len(np.unique(rows[:, 0])), -1, 4)
    return table[:, 0, 0] * 1e-6, table[0, :, 1] * 1e-6, table[..., 2:].T


def pahs(sizes: TabulatedSizes) -> Component:
    """PAHs have no optical constants, only efficiencies. They are far smaller than λ, so they scatter as dipoles."""
    from scipy.interpolate import RegularGridInterpolator

    radii, wavelengths, efficiencies = pah_table()
    log_efficiencies = RegularGridInterpolator(
        (np.log(wavelengths), np.log(radii)),
        np.log(efficiencies).transpose(1, 2, 0),
        bounds_error=False,
        fill_value=None,
    )

    def by_radius(wavelength: float) -> Floats:
        a, counts = sizes._quadrature(wavelength)
        sections = (counts * np.pi * a**2)[:, None] * np.exp(log_efficiencies((np.log(wavelength), np.log(a))))
        return sections / (4 / 3 * np.pi * PAH_DENSITY * counts @ a**3)

    def row_at(wavelength: float, angles: Floats) -> Row:
        absorption, scattering = by_radius(wavelength).sum(axis=0)
        return Row(absorption, scattering, scattering * rayleigh_matrix(angles))

    def absorption_at(wavelength: float, shares: Floats) -> Floats:
        return shares @ by_radius(wavelength)[:, 0]

    return Component("PAH", sizes, mass_per_hydrogen(sizes, PAH_DENSITY), row_at, absorption_at)


def mrn() -> list[Component]:
    return spheres("silicate", mrn_sizes(-25.11)) + spheres("graphite", mrn_sizes(-25.13))


def with_spheroids(whole: Component) -> Component:
    """Silicate spheres, of which the large ones are replaced by spheroids in random orientation.

    The T-matrix is too slow for every row, so what the shape changes is interpolated between fewer wavelengths.
    Below 0.1 µm the opacities keep their last ratio, which is near that of the surfaces, and the matrix turns into
    that of spheres.
    """
    grains = large_silicates()
    round_grains, bends = Spheres(grains.material, grains.sizes), grains.material.wavelengths.value
    ladder = np.concatenate([np.geomspace(0.1, 0.25, 7), np.geomspace(0.25, 2, 32)[1:]]) * 1e-6
    ladder = np.append(ladder, np.sort(bends[(bends > 2.01e-6) & (bends < 2 * TABLE_RANGE[1])]))
    share = np.diff(np.sqrt(ALIGNED_RADII)).item() / np.diff(np.sqrt(whole.sizes._limits)).item()
    ratios, changes = [], []
    for wavelength in ladder:
        optics, (sections, matrix) = grains._compute(wavelength), round_grains._population(wavelength).sums(ANGLES)
        ratios.append(np.array(optics.summary[:2]) / sections[:2])
        changes.append(optics.normalized_at(ANGLES) - matrix / sections[1])

    def at(wavelength: float, values: list[Floats]) -> Floats:
        place = np.interp(np.log(wavelength), np.log(ladder), range(len(ladder)))
        return (1 - place % 1) * values[int(place)] + place % 1 * values[int(np.ceil(place))]

    def row_at(wavelength: float, angles: Floats) -> Row:
        row, (sections, matrix) = whole.row_at(wavelength, angles), round_grains._population(wavelength).sums(angles)
        more, fading = share * (at(wavelength, ratios) - 1), np.clip(wavelength / 0.02e-6 - 4, 0, 1)
        change = np.column_stack([np.interp(angles, ANGLES, each) for each in at(wavelength, changes).T])
        matrix = row.matrix + more[1] * matrix + (share + more[1]) * fading * sections[1] * change
        return Row(*(row[:2] + more * sections[:2]), matrix)

    def absorption_at(wavelength: float, shares: Floats) -> Floats:
        is_large = whole.sizes._quadrature(wavelength)[0] > ALIGNED_RADII[0]
        return whole.absorption_at(wavelength, shares * np.where(is_large, at(wavelength, ratios)[0], 1))

    return whole._replace(row_at=row_at, absorption_at=absorption_at)


def milky_way() -> list[Component]:
    (silicate,) = spheres("silicate", mrn_sizes(-25.11, ALIGNED_RADII[1] * 1e6))
    return [with_spheroids(silicate), *spheres("graphite", mrn_sizes(-25.13))]


def zubko() -> list[Component]:
    """The model BARE-GR-S."""
    pah, graphite, silicate = map(zubko_sizes, ("PAH", "graphite", "silicate"))
    return [pahs(pah), *spheres("graphite", graphite), *spheres("silicate", silicate)]


def mixture_row(components: list[Component], wavelength: float, angles: Floats) -> Row:
    """The optics of all components together, with the matrix normalized to 1 over the sphere."""
    masses = np.array([component.mass for component in components])
    rows = [component.row_at(wavelength, angles) for component in components]
    absorption, scattering, matrix = (np.average(part, axis=0, weights=masses) for part in zip(*rows, strict=True))
    return Row(absorption, scattering, matrix / scattering)


def interpolates(rows: dict[float, Row], low: float, middle: float, high: float, tolerance: float) -> bool:
    share = np.log(middle / low) / np.log(high / low)
    opacities = (1 - share) * np.log(rows[low][:2]) + share * np.log(rows[high][:2]) - np.log(rows[middle][:2])
    matrix = (1 - share) * rows[low].matrix + share * rows[high].matrix - rows[middle].matrix
    return np.abs(opacities).max() < TOLERANCE and np.abs(matrix / rows[middle].matrix[:, [S11]]).max() < tolerance


def tabulate(components: list[Component], part: Part) -> dict[float, Row]:
    """Rows at every bend of the input tables and between them, thinned to those that interpolation needs."""
    bends = np.concatenate([pah_table()[1], *(material(name).wavelengths.value for name in MATERIALS)])
    inside = bends[(bends > part.shortest * 1.0001) & (bends < part.longest / 1.0001)]
    nodes = np.unique([part.shortest, part.longest, *inside])
    rows = {wavelength: mixture_row(components, wavelength, part.angles) for wavelength in nodes}
    steps = list(pairwise(nodes))
    while steps:
        low, high = steps.pop()
        middle = np.sqrt(low * high)
        if high / low > 1.00001:
            rows[middle] = mixture_row(components, middle, part.angles)
            steps += [] if interpolates(rows, low, middle, high, part.tolerance) else [(low, middle), (middle, high)]

    wavelengths, kept = sorted(rows), [0]
    for end in range(2, len(wavelengths)):
        low, *between, high = wavelengths[kept[-1] : end + 1]
        if not all(interpolates(rows, low, middle, high, part.tolerance) for middle in between):
            kept.append(end - 1)
    return {wavelengths[place]: rows[wavelengths[place]] for place in [*kept, -1]}


def size_bins(components: list[Component], wavelengths: list[float]) -> tuple[Floats, Floats, Floats]:
    """The edges, masses and absorption of the bins of components that have the same sizes, per hydrogen atom."""
    sizes = components[0].sizes

    def masses_at(wavelength: float) -> Floats:
        radii, counts = sizes._quadrature(wavelength)
        return counts * radii**3

    edges = np.geomspace(*sizes._limits, SIZE_BINS + 1)
    filled, below = size_edges(sizes._quadrature(1.0)[0], masses_at(1.0), sizes._limits, SIZE_BINS)
    below = below[np.searchsorted(filled, edges, side="right") - 1]
    absorption = [
        sum(
            one.mass * one.absorption_at(wavelength, shares_in_bins(masses_at(wavelength), below)) for one in components
        )
        for wavelength in wavelengths
    ]
    return edges, np.diff(below) * sum(one.mass for one in components), np.transpose(absorption)


def stored_matrix(rows: dict[float, Row]) -> NDArray[np.float32]:
    """Spheres need only four of the six elements."""
    matrix = np.array([row.matrix for row in rows.values()], dtype=np.float32)
    return matrix[..., [S11, S12, S33, S34]] if np.array_equal(matrix[..., S11], matrix[..., S22]) else matrix


def write(name: str, components: list[Component]) -> None:
    short, rest = tabulate(components, SHORT), tabulate(components, MAIN) | tabulate(components, LONG)
    rows, mass = short | rest, sum(component.mass for component in components)
    kinds = [[component for component in components if component.kind == kind] for kind in GRAIN_KINDS]
    edges, masses, absorption = map(
        np.array, zip(*(size_bins(kind, list(rows)) for kind in kinds if kind), strict=True)
    )
    np.savez(
        DATA / f"{name}.npz",
        wavelengths=list(rows),
        absorption=[row.absorption for row in rows.values()],
        scattering=[row.scattering for row in rows.values()],
        short_angles=SHORT_ANGLES,
        short_matrix=stored_matrix(short),
        angles=ANGLES,
        matrix=stored_matrix(rest),
        bin_edges=edges,
        bin_masses=masses / mass,
        bin_absorption=(absorption / mass).astype(np.float32),
        mass_per_hydrogen=mass,
    )
    print(f"{name}: {len(rows)} wavelengths")


if __name__ == "__main__":
    for mixture in mrn, zubko, milky_way:
        if mixture.__name__ in sys.argv or not sys.argv[1:]:
            write(mixture.__name__, mixture())
