import dataclasses
import pickle

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

from skirtpol.errors import SkirtpolError
from skirtpol.instruments import PeelOffInstrument, frame_of

GOOD = {"name": "a", "inclination": 30 * u.deg, "distance": 1 * u.Mpc, "field": 10 * u.kpc}


def make(**changes):
    return PeelOffInstrument(**GOOD | changes)


@pytest.mark.parametrize("angles", [(0, 0, 0), (180, 40, 0), (65, 25, 15), (90, -90, 0), (123, 400, -170)])
def test_frame_is_the_polar_view_turned_by_euler_angles(angles):
    inclination, azimuth, roll = angles
    frame = frame_of(make(inclination=inclination * u.deg, azimuth=azimuth * u.deg, roll=roll * u.deg))
    turn = Rotation.from_euler("ZYZ", [azimuth, inclination, -roll], degrees=True)
    expected = turn.apply([[0, 0, 1], [0, 1, 0], [-1, 0, 0]])
    assert_allclose([frame.direction, frame.right, frame.north], expected, atol=1e-15)


def test_edge_on_view_is_exact():
    frame = frame_of(make(inclination=np.pi / 2 * u.rad, azimuth=-90 * u.deg))
    assert_array_equal([frame.direction, frame.right, frame.north], [[0, -1, 0], [1, 0, 0], [0, 0, 1]])


def test_field_and_center_may_be_lengths_or_angles():
    frame = frame_of(
        make(distance=100 * u.pc, field=(2 * u.arcsec, 50 * u.AU), pixels=(20, 10), center=(0, 1 * u.arcsec))
    )
    assert frame.shape == (10, 20)
    assert_allclose((frame.pixel_size * u.m).to_value(u.AU), [10, 5])
    assert_allclose((frame.center * u.m).to_value(u.AU), [0, 100])


def test_default_pixels_are_square_and_an_sed_has_none():
    assert make(field=[40, 5] * u.kpc).pixels == (128, 16)
    assert frame_of(make(field=None)).shape == (0, 0)


def test_a_pixel_size_sets_the_field_or_the_pixels():
    camera = make(field=None, pixel_size=12.25 * u.mas, pixels=(200, 100))
    assert_allclose(camera.field.to_value(u.arcsec), [2.45, 1.225])
    assert dataclasses.replace(camera, pixels=10).pixels == (10, 10)
    widened = make(distance=100 * u.pc, field=[3, 1.05] * u.arcsec, pixel_size=10 * u.au)
    assert widened.pixels == (30, 11)
    assert_allclose(widened.field.to_value(u.au), [300, 110])


@pytest.mark.parametrize("degrees", [0, 35, -100, 300])
def test_the_position_angle_is_that_of_the_major_axis(degrees):
    frame = frame_of(make(position_angle=degrees * u.deg))
    major, near = (complex(axis @ frame.north, -axis @ frame.right) for axis in np.array([[0, -1, 0], [1, 0, 0]]))
    assert major**2 == pytest.approx(np.exp(2j * np.radians(degrees)))
    assert near / abs(near) == pytest.approx(np.exp(1j * np.radians(degrees - 90)))


def test_a_sweep_names_its_instruments():
    sweep = PeelOffInstrument.sweep([0, 87.5] * u.deg, distance=1 * u.pc, field=2 * u.au)
    assert [(each.name, each.inclination.value, each.pixels[0]) for each in sweep] == [
        ("i0", 0, 128),
        ("i87.5", 87.5, 128),
    ]


def test_sky_position_is_kept_in_icrs():
    galactic_center = make(sky_position=SkyCoord(l=0 * u.deg, b=0 * u.deg, frame="galactic")).sky_position
    assert_allclose(galactic_center.to_value(u.deg), [266.405, -28.936], atol=1e-3)
    assert_allclose(make(sky_position=(-1 * u.hourangle, 30 * u.arcmin)).sky_position.value, [345, 0.5])


def test_keeps_its_own_values_and_can_be_copied():
    field = [10.0, 5.0] * u.kpc
    instrument = make(field=field)
    field *= 2
    for copy in (pickle.loads(pickle.dumps(instrument)), dataclasses.replace(instrument, name="b")):
        assert_array_equal(copy.field.to_value(u.kpc), [10, 5])
    with pytest.raises(ValueError, match="read-only"):
        instrument.field[0] = 1 * u.kpc


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"name": "../up"}, "holds '/', as a path does"),
        ({"name": "C:\\x"}, "as a path does"),
        ({"name": ".."}, "starts with a dot"),
        ({"name": " "}, "empty"),
        ({"name": "a\nb"}, r"holds '\\n'"),
        ({"name": "é" * 51}, "longer than 100 bytes"),
        ({"name": "Radiation_Field"}, "kept for the radiation field"),
        ({"name": 3}, "must be a str"),
        ({"inclination": 30}, r"write inclination=30 \* u.deg"),
        ({"inclination": 30 * u.rad}, "from 0 to 180 deg, not 30.0 rad"),
        ({"roll": np.nan * u.deg}, "roll must be finite"),
        ({"distance": 0 * u.pc}, "distance must be positive"),
        ({"distance": 1 * u.kg}, "unit like pc"),
        ({"field": 40}, "field needs a unit"),
        ({"field": (4 * u.pc, 2)}, "field needs a unit"),
        ({"field": (4 * u.pc, 0)}, "field must be positive"),
        ({"field": [1, 2, 3] * u.pc}, "one size or two"),
        ({"field": None, "pixels": 8}, "pixels but no field"),
        ({"pixels": 0}, "pixels must be at least 1"),
        ({"pixels": (8, 2.5)}, "whole number"),
        ({"pixels": (1, 2, 3)}, "one number or two"),
        ({"pixels": 100_000}, "at most 16384"),
        ({"pixels": 10_000}, "at most 67108864 pixels"),
        ({"center": (1, 2)}, "center needs a unit"),
        ({"center": 1 * u.pc}, "two components"),
        ({"sky_position": [10, 100] * u.deg}, "declination"),
        ({"sky_position": "M 31"}, "SkyCoord"),
        ({"pixel_size": 1 * u.pc, "pixels": 4}, "give two of them"),
        ({"pixel_size": 1 * u.au}, "at most 16384"),
        ({"position_angle": 0, "roll": 3 * u.deg}, "in place of roll"),
        ({"aperture": 1 * u.kpc}, "without an image"),
        ({"field": None, "aperture": 0 * u.kpc}, "aperture must be positive"),
        ({"field": None, "aperture": [1, 2] * u.kpc}, "one radius"),
        ({"scatterings": -1}, "scatterings must be at least 0"),
        ({"scatterings": (3, 2)}, "most scatterings must be at least 3"),
        ({"scatterings": 1.5}, "whole number"),
    ],
)
def test_mistakes_are_named(changes, message):
    with pytest.raises(SkirtpolError, match=message):
        make(**changes)
