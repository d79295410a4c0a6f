"""One grain in a fixed orientation. The tables are from the code of Mishchenko, and their headers give the signs."""

import csv
from functools import cache
from itertools import groupby
from pathlib import Path

import numpy as np
import pytest
from aligned_grains import dipole_matrix, series_matrix

from skirtpol.dust.alignment import sections_at
from skirtpol.dust.orientations import Orientations
from skirtpol.dust.t_matrix import Spheroid, cross_sections, depolarization, electrostatic, null_field
from zoo.truths.dipoles import axes_about, mueller


def table(name):
    with (Path(__file__).parent / "reference" / name).open() as stream:
        rows = csv.DictReader(line for line in stream if not line.startswith("#"))
        rows = [{key: float(value) for key, value in row.items() if key != "shape"} for row in rows]
    groups = groupby(rows, lambda row: Spheroid(complex(row["n"], row["k"]), row["x"], row["axis_ratio"]))
    return [
        pytest.param(grain, list(own), id=f"{grain.axis_ratio}-{grain.index}-{grain.size}") for grain, own in groups
    ]


@cache
def solved(grain, solver=lambda grain: null_field(grain)[0]):
    """Over π a²."""
    matrix, weight = solver(grain), 1 / (np.pi * grain.size**2)
    orientations = Orientations(matrix.shape[-1])
    orientations.add(matrix, weight, weight)
    return weight * cross_sections(matrix), orientations.sums()


def sections(solution, polar):
    """Of absorption and extinction, each along the axis and across it, and the birefringence."""
    values = sections_at(solution[1].aligned.sections, np.array([polar]))[:, 0]
    means, halves = solution[0] + values[:2], values[2:4]
    along, across = np.cumsum(means + halves), np.cumsum(means - halves)
    return along[0], across[0], along[1], across[1], values[4]


def polar_axes(theta, phi):
    theta, phi = np.radians([theta, phi])
    return np.array(
        [np.array([np.cos(phi), np.sin(phi), -np.tan(theta)]) * np.cos(theta), [-np.sin(phi), np.cos(phi), 0]]
    )


def phase_matrix(solution, *axes):
    def random(angle):
        return np.tensordot(np.cos(angle * np.arange(len(solution[1].random))), solution[1].random, 1)

    return series_matrix(random, solution[1].aligned, [0, 0, 1], *axes)


@pytest.mark.parametrize(("grain", "rows"), table("spheroids.csv"))
def test_cross_sections_match_the_table(grain, rows):
    for row in rows:
        *found, birefringence = sections(solved(grain), np.radians(row["theta_deg"]))
        tolerance = max(1e-5, 3 * row["check"])
        assert found == pytest.approx(
            [row[k] for k in ("Qabs_par", "Qabs_perp", "Qext_par", "Qext_perp")], rel=tolerance
        )
        assert birefringence == pytest.approx(row["K34"], abs=tolerance * np.hypot(row["Qpha_par"], row["Qext_par"]))


@pytest.mark.parametrize(("grain", "rows"), table("phase_matrices.csv"))
def test_phase_matrices_match_the_table(grain, rows):
    for row in rows:
        found = phase_matrix(
            solved(grain), polar_axes(row["theta_in"], 0), polar_axes(row["theta_out"], row["phi_out"])
        )
        expected = np.array([[row[f"Z{i}{j}"] for j in "1234"] for i in "1234"])
        assert abs(found - expected).max() < max(2e-5, 3 * row["check"]) * row["Z11"]


@pytest.mark.parametrize(
    "grain",
    [
        Spheroid(1.31 + 0j, 4, 3),
        Spheroid(2.5 + 1.4j, 2, 0.3),
        Spheroid(0.6 + 1.1j, 1.5, 1.2),
        Spheroid(9 + 6j, 0.4, 0.7),
        Spheroid(1.5 + 0.01j, 9, 1.6),
    ],
    ids=str,
)
def test_other_shapes_and_indices_match_a_second_code(grain):
    rustmatrix = pytest.importorskip("rustmatrix")
    other = rustmatrix.Scatterer(
        radius=grain.size, wavelength=2 * np.pi, m=grain.index, axis_ratio=grain.axis_ratio, ddelt=1e-6, ndgs=4
    )
    area = np.pi * grain.size**2
    for theta_in, theta_out, phi in (25, 80, 40), (70, 140, 200):
        other.set_geometry((theta_in, theta_out, 0, phi, 0, 0))
        expected = mueller(other.get_S()) / area
        found = phase_matrix(solved(grain), polar_axes(theta_in, 0), polar_axes(theta_out, phi))
        assert abs(found - expected).max() < 1e-4 * expected[0, 0]
        other.set_geometry((theta_in, theta_in, 0, 0, 0, 0))
        forward = 4 * np.pi * np.diag(other.get_S()) / area
        expected = [*forward.imag, (forward[1] - forward[0]).real / 2]
        assert sections(solved(grain), np.radians(theta_in))[2:] == pytest.approx(expected, abs=1e-4 * expected[0])


@pytest.mark.parametrize("ratio", [0.1, 0.5, 0.9996, 1, 1.0006, 2, 10])
@pytest.mark.parametrize("index", [1.31 + 1e-7j, 3.4 + 0.05j])
def test_the_electrostatic_limit_joins_the_t_matrix(ratio, index):
    grain = Spheroid(index, 1e-3, ratio)
    expected = np.array(sections(solved(grain), 1.0))
    assert sections(solved(grain, electrostatic), 1.0) == pytest.approx(expected, rel=2e-5, abs=1e-6 * expected[2])


def test_depolarization_factors():
    assert [depolarization(ratio) for ratio in (2, 0.5, 1)] == pytest.approx([0.527200, 0.173564, 1 / 3], abs=1e-6)


def test_a_tilted_dipole_makes_circular_polarization():
    grain, axes = Spheroid(1.7 + 0.03j, 1e-3, 2), (axes_about([1, 0, 1], [0, 0, 1]), axes_about([0, 1, 0], [0, 0, 1]))
    found = phase_matrix(solved(grain, electrostatic), *axes) * np.pi * grain.size**2 / (grain.size**3 / 3) ** 2
    assert found[0, 0] == pytest.approx(0.651914, abs=1e-6)
    assert found[:, 0] / found[0, 0] == pytest.approx([1, -0.311433, -0.950218, -0.009757], abs=1e-6)
    assert found == pytest.approx(dipole_matrix(grain.index, 2, [0, 0, 1], *axes), abs=1e-7)


@pytest.mark.parametrize("grain", [Spheroid(1.7 + 0.03j, 80, 2), Spheroid(3000 + 4000j, 1, 2)], ids=str)
def test_what_does_not_converge_gives_no_number(grain):
    assert null_field(grain)[0] is None
