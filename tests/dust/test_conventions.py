"""Sign conventions."""

import astropy.units as u
import numpy as np
import pytest

from skirtpol.conventions import convert_mueller, convert_stokes
from skirtpol.errors import ModelError


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("Trippe", [4, 1, 2, 3]),
        ("chandrasekhar", [4, 1, -2, 3]),
        ("Mishchenko 1999", [4, 1, -2, 3]),
        ("Shurcliff 1962", [4, 1, 2, -3]),
        ("Mishchenko2002", [4, 1, -2, -3]),
        ("-U, -V", [4, 1, -2, -3]),
    ],
)
def test_signs(name, expected):
    assert convert_stokes([4, 1, 2, 3], target=name).tolist() == expected
    assert convert_stokes(expected, source=name).tolist() == [4, 1, 2, 3]


@pytest.mark.parametrize("target", ["+U+V", "-U+V", "+U-V", "-U-V"])
def test_scattering_and_converting_commute(target):
    random = np.random.default_rng(0)
    matrix, stokes, names = (
        random.normal(size=(4, 4)),
        random.normal(size=(4, 3)),
        {"source": "Lucas", "target": target},
    )
    converted = convert_mueller(matrix, **names) @ convert_stokes(stokes, **names)
    assert converted == pytest.approx(convert_stokes(matrix @ stokes, **names))
    six, four = ([0, 0, 1, 2, 2, 3], [0, 1, 1, 2, 3, 3]), ([0, 0, 2, 2], [0, 1, 2, 3])
    for places in (six, four):
        assert convert_mueller(matrix[places], packed=True, **names) == pytest.approx(
            convert_mueller(matrix, **names)[places]
        )


def test_units_and_axes_are_kept():
    assert (convert_stokes(np.ones((2, 4)) * u.Jy, target="HEALPix", axis=-1) == [1, 1, -1, 1] * u.Jy).all()


def test_bad_input_is_named():
    with pytest.raises(ModelError, match="'Stokes' is unknown; choose from"):
        convert_stokes(np.ones(4), target="Stokes")
    with pytest.raises(ModelError, match=r"along axis 0, but has shape \(3, 4\)"):
        convert_stokes(np.ones((3, 4)))
    with pytest.raises(ModelError, match="unless packed=True"):
        convert_mueller(np.ones((181, 4)))
