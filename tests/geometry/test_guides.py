"""The guides to geometries and dust."""

import re

import pytest
from markdown_pages import run_page, text_of

from skirtpol import geometry


def test_the_guide_to_geometries_runs():
    page = run_page("docs/geometries.md")
    assert float(sum(each.total_mass for each in page["media"].media) / page["mixed"].total_mass) == pytest.approx(1)


def test_the_guide_to_dust_runs():
    page = run_page("docs/dust.md")
    assert page["dipoles"].properties(page["u"].um * 1).polarization_90 == pytest.approx(1, abs=1e-3)


def test_every_geometry_is_named_and_drawn():
    classes = {name for name in geometry.__all__ if name[0].isupper()} - {"Geometry"}
    assert set(re.findall(r'^        \("(\w+)",', text_of("docs/figures/geometries.py"), re.MULTILINE)) == classes
    assert classes <= set(re.findall(r"`(\w+)`", text_of("docs/geometries.md")))
