"""Densities, columns and enclosed masses against formulae that the package does not use."""

import math

import astropy.units as u
import numpy as np
import pytest
from geometry_checks import PARSEC, build, cube, deg, disk, flared, jaffe, pc, plummer, torus
from scipy import integrate, special

from skirtpol import geometry as g
from skirtpol.errors import SkirtpolWarning
from skirtpol.geometry.lines import Line

pytestmark = pytest.mark.filterwarnings("error")
FRACTIONS = np.array([1e-9, 1e-6, 1e-3, 0.1, 0.5, 0.77, 1 - 1e-3, 1 - 1e-6, 1 - 1e-9])


def columns(geometry):
    return [geometry._column(axis) * PARSEC**2 for axis in range(3)]


def density(geometry, x, y=0.0, z=0.0):
    return geometry.density(x * pc, y * pc, z * pc).value


def drawn_radii(geometry):
    """In the midplane, for each of FRACTIONS."""
    numbers = np.column_stack([FRACTIONS, np.full((len(FRACTIONS), 2), 0.5)])
    return np.linalg.norm(geometry._sampler().draw(numbers)[0], axis=1) / PARSEC


def assert_encloses(enclosed):
    np.testing.assert_allclose(enclosed, FRACTIONS, rtol=1e-4)
    np.testing.assert_allclose(1 - enclosed, 1 - FRACTIONS, rtol=1e-3)


def test_exponential_disk():
    central = 1 / (4 * math.pi * 4**2 * 0.35)
    assert density(disk(), 3, 4, -0.7) == pytest.approx(central * math.exp(-5 / 4 - 2))
    assert columns(disk()) == pytest.approx([8 * central, 8 * central, 0.7 * central], rel=1e-8)
    assert_encloses(special.gammainc(2, drawn_radii(disk()) / 4))


def test_cut_disk():
    area = 2 * math.pi * 4 * (6 * math.exp(-2 / 4) - 13 * math.exp(-9 / 4))
    central = 1 / (area * 0.7 * (1 - math.exp(-0.5 / 0.35)))
    across = 8 * central * (math.exp(-2 / 4) - math.exp(-9 / 4))
    assert columns(build("cut disk")) == [pytest.approx(across, rel=1e-8)] * 2 + [0]


def test_disk_with_a_huge_scale_is_a_uniform_slab():
    slab = disk(scale_length=1e9 * pc, scale_height=1e9 * pc, outer_radius=2 * pc, max_height=1 * pc)
    assert columns(slab) == pytest.approx(np.array([4, 4, 2]) / (8 * math.pi), rel=1e-7)


def test_flared_disk():
    # The surface density goes as R^-1.5.
    surface = 1 / (4 * math.pi * 100**1.5 * (400**0.5 - 0.1**0.5))
    midplane = surface / (math.sqrt(2 * math.pi) * 10)
    height = 10 * 2**1.125
    assert density(flared(), 200, 0, height) == pytest.approx(midplane * 2**-2.625 * math.exp(-0.5))
    across = 2 * midplane * 100 / 1.625 * (0.001**-1.625 - 4**-1.625)
    assert columns(flared()) == [pytest.approx(across, rel=1e-8)] * 2 + [0]
    assert_encloses((np.sqrt(drawn_radii(flared())) - 0.1**0.5) / (400**0.5 - 0.1**0.5))


def test_midplane_optical_depth_of_the_pinte_benchmark():
    radii = {"reference_radius": 100 * u.au, "inner_radius": 0.1 * u.au, "outer_radius": 400 * u.au}
    half_column = flared(**radii, scale_height=10 * u.au)._column(0) / 2 / u.m**2
    assert (half_column * 3e-5 * u.Msun * 4752.2 * u.cm**2 / u.g).to_value(u.one) == pytest.approx(9.4e5, abs=5e3)


@pytest.mark.parametrize("index", [0.25, 0.5, 0.8, 1, 1.2, 3, 4, 10])
def test_sersic_projects_to_its_profile(index):
    sersic = g.Sersic(effective_radius=1 * pc, index=index)
    b = special.gammaincinv(2 * index, 0.5)
    central = b ** (2 * index) / (math.pi * math.gamma(2 * index + 1))
    for impact in 0, 0.01, 1, (12 / b) ** index:
        column = sersic._integral(Line(np.array([impact * PARSEC, 0, 0]), np.array([0, 0.6, 0.8]))) * PARSEC**2
        assert column == pytest.approx(central * math.exp(-b * impact ** (1 / index)), rel=1e-5)


def test_sersic_of_index_one_is_a_bessel_function():
    b, radii = special.gammaincinv(2, 0.5), np.geomspace(1e-6, 30, 50)
    expected = b**3 / (2 * math.pi**2) * special.k0(b * radii)
    np.testing.assert_allclose(density(g.Sersic(effective_radius=1 * pc, index=1), radii), expected, rtol=1e-5)


def test_sersic_of_index_one_half_is_a_gaussian():
    assert_encloses(special.gammainc(1.5, math.log(2) * (drawn_radii(build("Sersic 0.5")) / 2) ** 2))


@pytest.mark.parametrize("gamma", [0, 0.5, 0.99, 1, 2, 2.7])
def test_dehnen(gamma):
    dehnen = g.Dehnen(scale_radius=2 * pc, gamma=gamma)
    assert density(dehnen, 3) == pytest.approx((3 - gamma) / (4 * math.pi) * 2 / 3**gamma / 5 ** (4 - gamma))
    column = (3 - gamma) / (8 * math.pi) * special.beta(1 - gamma, 3) if gamma < 1 else math.inf
    assert columns(dehnen) == pytest.approx([column] * 3, rel=1e-7)
    radii = drawn_radii(dehnen)
    assert_encloses((radii / (radii + 2)) ** (3 - gamma))


def test_plummer():
    assert columns(plummer()) == pytest.approx([1 / math.pi] * 3, rel=1e-8)
    radii = drawn_radii(plummer())
    assert_encloses(radii**3 / (1 + radii**2) ** 1.5)


@pytest.mark.parametrize("exponent", [-2, 0, 1, 2, 3 - 1e-13, 3, 4.5])
def test_shell(exponent):
    def moment(power):
        return integrate.quad(lambda r: r ** (power - exponent), 1, 7, epsabs=0, epsrel=1e-12)[0]

    shell = g.Shell(inner_radius=1 * pc, outer_radius=7 * pc, exponent=exponent)
    assert columns(shell) == pytest.approx([2 * moment(0) / (4 * math.pi * moment(2))] * 3, rel=1e-8)


@pytest.mark.parametrize(("exponent", "column"), [(0, 1.5 / math.pi), (0.5, 2.5 / math.pi), (1, math.inf)])
def test_ball_with_a_cusp(exponent, column):
    ball = g.Shell(inner_radius=0 * pc, outer_radius=1 * pc, exponent=exponent)
    assert columns(ball) == pytest.approx([column] * 3, rel=1e-8)


def test_torus():
    scale = 1 / (2 * math.pi * (95**2 - 20**2) / 2 * (1 - math.exp(-2 * math.sin(math.radians(40)))))
    assert density(torus(), 40, 0, -30) == pytest.approx(scale / 50 * math.exp(-1.2))
    assert density(torus(), 30, 0, 40) == 0
    assert columns(torus()) == [pytest.approx(2 * scale * math.log(95 / 20), rel=1e-8)] * 2 + [0]


def test_fully_open_torus_is_a_shell():
    closed = torus(opening_angle=90 * deg, polar_index=0)
    assert closed._spherical
    assert columns(closed) == pytest.approx(columns(g.Shell(inner_radius=20 * pc, outer_radius=95 * pc, exponent=1)))


def test_reshaped_torus():
    def shells(cosine):
        return math.exp(-2 * cosine) * (95 - max(8, 20 * math.sqrt(6 / 7 * cosine * (2 * cosine + 1))))

    scale = 1 / (4 * math.pi * integrate.quad(shells, 0, math.sin(math.radians(40)))[0])
    assert columns(build("reshaped torus"))[0] == pytest.approx(2 * scale * (1 / 8 - 1 / 95), rel=1e-6)


def test_box():
    assert columns(build("box")) == pytest.approx(np.array([3, 4, 1.5]) / 18, rel=1e-9)
    assert columns(g.Box([[1, 2], [-1, 1], [-1, 1]] * pc)) == [pytest.approx(1 / 4), 0, 0]


def test_function_is_normalized():
    total = (0.5 * math.pi) ** 1.5 + 3 * (0.18 * math.pi) ** 1.5
    assert density(build("function"), 1) == pytest.approx(1 / total, rel=1e-6)
    along_x = math.sqrt(0.5 * math.pi) + 3 * math.sqrt(0.18 * math.pi) * math.exp(-1 / 0.18)
    assert columns(build("function"))[0] == pytest.approx(along_x / total, rel=1e-6)
    assert density(build("function"), 4.1) == 0
    assert density(build("axisymmetric function"), 0, 2) == pytest.approx(1 / (4 * math.pi**2 * 0.06), rel=1e-6)


def test_function_with_a_sharp_edge_and_a_cusp():
    def isothermal(x, y, z):
        squared = x**2 + y**2 + z**2
        return (squared < 1) / squared

    sphere = g.Function(isothermal, bounds=[[-1.1, 1.3], [-1, 1], [-2, 1]] * pc)
    assert density(sphere, 0.5) == pytest.approx(4 / (4 * math.pi), rel=1e-4)
    assert columns(sphere) == [math.inf] * 3


def test_function_with_a_clump_smaller_than_the_first_mesh():
    def clumpy(x, y, z):
        return 1 + 1e3 * ((x - 0.31) ** 2 + (y - 0.47) ** 2 + (z + 0.23) ** 2 < 0.04**2)

    total = 8 + 1e3 * 4 / 3 * math.pi * 0.04**3
    assert density(g.Function(clumpy, bounds=cube(1)), 0) == pytest.approx(1 / total, rel=1e-4)


def test_function_too_fine_to_resolve_gives_a_notice():
    with pytest.warns(SkirtpolWarning, match="more fine structure"):
        g.Function(lambda x, y, z: np.sin(3e3 * (x + y + z)) ** 2, bounds=cube(1))


def test_function_that_spans_many_decades():
    reference = flared()
    own = g.Function(lambda x, y, z: density(reference, x, y, z), bounds=[[-400, 400]] * 3 * pc, axisymmetric=True)
    assert columns(own) == pytest.approx(columns(reference), rel=1e-4)


def test_a_cusp_diverges_only_on_lines_through_it():
    assert columns(g.Offset(jaffe(), [5, 0, 0] * pc))[0] == math.inf
    assert columns(g.Rotated(g.Offset(jaffe(), [3, 4, 0] * pc), math.atan2(3, 4) * u.rad))[1] == math.inf
    # Jaffe (1983): the surface density at one scale radius.
    assert columns(g.Offset(jaffe(), [1.86, 0, 0] * pc))[2] == pytest.approx((1 / 4 - 2 / (3 * math.pi)) / 1.86**2)
