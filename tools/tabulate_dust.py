"""Compute the tables data/mrn.npz and zubko.npz from the optical constants in the same folder.

    python tools/tabulate_dust.py

Wavelengths are added until interpolating between them is good to 0.1% in the opacities and 0.001 in the matrix.
"""

from collections.abc import Callable
from functools import cache, partial
from itertools import pairwise
from typing import NamedTuple

import astropy.units as u
import numpy as np
from numpy.typing import NDArray

from skirtpol.dust import Spheres, TabulatedSizes, material
from skirtpol.dust.library import DATA, MATERIALS, TABLE_RANGE
from skirtpol.dust.optics import S11, S12, S33, S34, rayleigh_matrix

Floats = NDArray[np.float64]

ANGLES = np.radians(np.concatenate([np.arange(0, 10, 0.5), np.arange(10, 181)]))
TOLERANCE = 1e-3
PAH_DENSITY = 2240.0  # kg/m³
GRAPHITE = {"graphite_parallel": 1 / 3, "graphite_perpendicular": 2 / 3}


class Row(NamedTuple):
    """Opacities in m²/kg, and the matrix at ANGLES in m²/kg/sr."""

    absorption: float
    scattering: float
    matrix: Floats


class Component(NamedTuple):
    """One kind of grain: its mass in kg per hydrogen atom, and its optics at a wavelength in metres."""

    mass: float
    row_at: Callable[[float], Row]


def mrn_sizes(log_abundance: float) -> TabulatedSizes:
    """dn/da per H and per µm of Mathis, Rumpl & Nordsieck (1977); the abundance is in cm^2.5."""
    return TabulatedSizes.from_function(
        lambda a: 10**log_abundance * a.to_value(u.cm) ** -3.5 * 1e-4, 0.005 * u.um, 0.25 * u.um
    )


def zubko_sizes(
    largest: float, abundance: float, c0: float, b0: float, log_term: tuple[float, ...], *terms: tuple[float, ...]
) -> TabulatedSizes:
    """dn/da per H and per µm of Zubko, Dwek & Arendt (2004). Each term is their (b, a, m), with radii in µm."""

    def dn_da(radii: u.Quantity) -> Floats:
        a = radii.to_value(u.um)
        b1, a1, m1 = log_term
        log_g = c0 + b0 * np.log10(a) - b1 * np.abs(np.log10(a / a1)) ** m1
        return abundance * 10 ** (log_g - sum(b * np.abs(a - centre) ** m for b, centre, m in terms))

    return TabulatedSizes.from_function(dn_da, 0.00035 * u.um, largest * u.um)


def mass_per_hydrogen(sizes: TabulatedSizes, density: float) -> float:
    radii = sizes.radii.value
    return float(np.trapezoid(4 / 3 * np.pi * density * radii**4 * sizes.dn_da * 1e6, np.log(radii)))


def spheres(shares: dict[str, float], sizes: TabulatedSizes) -> list[Component]:
    def row_at(grains: Spheres, wavelength: float) -> Row:
        (absorption, scattering, _), matrix = grains._population(wavelength).sums(ANGLES)
        return Row(absorption, scattering, matrix)

    kinds = [(share, Spheres(material(name), sizes)) for name, share in shares.items()]
    return [
        Component(share * mass_per_hydrogen(sizes, grains.material._density), partial(row_at, grains))
        for share, grains in kinds
    ]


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

    def row_at(wavelength: float) -> Row:
        a, counts = sizes._quadrature(wavelength)
        sections = (counts * np.pi * a**2) @ np.exp(log_efficiencies((np.log(wavelength), np.log(a))))
        absorption, scattering = sections / (4 / 3 * np.pi * PAH_DENSITY * counts @ a**3)
        return Row(absorption, scattering, scattering * rayleigh_matrix(ANGLES))

    return Component(mass_per_hydrogen(sizes, PAH_DENSITY), row_at)


def mrn() -> list[Component]:
    return spheres({"silicate": 1}, mrn_sizes(-25.11)) + spheres(GRAPHITE, mrn_sizes(-25.13))


def zubko() -> list[Component]:
    """The model BARE-GR-S."""
    pah = zubko_sizes(0.005, 2.227433e-7, -8.02895, -3.45764, (1183.96, 1, -8.20551), (1e24, -5.29496e-3, 12.0146))
    graphite = zubko_sizes(
        0.33,
        1.905816e-7,
        -9.86,
        -5.02082,
        (5.81215e-3, 0.415861, 4.63229),
        (1125.02, 0.160344, 3.69897),
        (1126.02, 0.160501, 3.69967),
    )
    silicate = zubko_sizes(
        0.37, 1.471288e-7, -8.47091, -3.68708, (2.37316e-5, 7.64943e-3, 22.5489), (2961.28, 0.480229, 12.1717)
    )
    return [pahs(pah), *spheres(GRAPHITE, graphite), *spheres({"silicate": 1}, silicate)]


def mixture_row(components: list[Component], wavelength: float) -> Row:
    """The optics of all components together, with the matrix normalized to 1 over the sphere."""
    masses = np.array([component.mass for component in components])
    rows = [component.row_at(wavelength) for component in components]
    absorption, scattering, matrix = (np.average(part, axis=0, weights=masses) for part in zip(*rows, strict=True))
    return Row(absorption, scattering, matrix / scattering)


def interpolates(rows: dict[float, Row], low: float, middle: float, high: float) -> bool:
    share = np.log(middle / low) / np.log(high / low)
    opacities = (1 - share) * np.log(rows[low][:2]) + share * np.log(rows[high][:2]) - np.log(rows[middle][:2])
    matrix = (1 - share) * rows[low].matrix + share * rows[high].matrix - rows[middle].matrix
    return max(np.abs(opacities).max(), np.abs(matrix / rows[middle].matrix[:, [S11]]).max()) < TOLERANCE


def tabulate(components: list[Component]) -> dict[float, Row]:
    """Rows at every bend of the input tables and between them, thinned to those that interpolation needs."""
    bends = np.concatenate([pah_table()[1], *(material(name).wavelengths.value for name in MATERIALS)])
    inside = bends[(bends > TABLE_RANGE[0] * 1.0001) & (bends < TABLE_RANGE[1] / 1.0001)]
    nodes = np.unique([*TABLE_RANGE, *inside])
    rows = {wavelength: mixture_row(components, wavelength) for wavelength in nodes}
    steps = list(pairwise(nodes))
    while steps:
        low, high = steps.pop()
        middle = np.sqrt(low * high)
        if high / low > 1.00001:
            rows[middle] = mixture_row(components, middle)
            steps += [] if interpolates(rows, low, middle, high) else [(low, middle), (middle, high)]

    wavelengths, kept = sorted(rows), [0]
    for end in range(2, len(wavelengths)):
        between = wavelengths[kept[-1] + 1 : end]
        if not all(interpolates(rows, wavelengths[kept[-1]], middle, wavelengths[end]) for middle in between):
            kept.append(end - 1)
    return {wavelengths[place]: rows[wavelengths[place]] for place in [*kept, -1]}


def write(name: str, components: list[Component]) -> None:
    rows = tabulate(components)
    absorption, scattering, matrix = (np.array(part) for part in zip(*rows.values(), strict=True))
    np.savez(
        DATA / f"{name}.npz",
        wavelengths=list(rows),
        absorption=absorption,
        scattering=scattering,
        angles=ANGLES,
        matrix=matrix[..., [S11, S12, S33, S34]].astype(np.float32),
        mass_per_hydrogen=sum(component.mass for component in components),
    )
    print(f"{name}: {len(rows)} wavelengths")


if __name__ == "__main__":
    write("mrn", mrn())
    write("zubko", zubko())
