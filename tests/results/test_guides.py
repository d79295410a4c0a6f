"""The code of the guides to results and observations runs, and does what their text says."""

import shlex

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
import pytest
from markdown_pages import code_blocks, run_page

import skirtpol as sp
from skirtpol import cli


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("Agg")
    yield
    plt.close("all")


def test_results():
    page = run_page("docs/results.md")
    assert u.allclose(page["wavelength"], 1.6 * u.um)
    assert 20 * page["bright"].Q_error < page["bright"].Q
    (commands,) = code_blocks("docs/results.md", "sh")
    assert cli.main(shlex.split(commands.strip().splitlines()[0])[1:]) == 0


def test_observations():
    """The data are noise alone, so the model is all that a residual has."""
    noise = np.random.default_rng(0).normal(size=(3, 61, 61)) * 30 * u.nJy
    known = {"distance": 109 * u.pc, "wavelength": 1.65 * u.um, "pixel_size": 28 * u.mas}
    sp.observed_image(noise, planes="I Qphi Uphi", **known).write("disk.fits")
    page = run_page("docs/observations.md")
    model, residual = page["model"].aperture(), page["residual"].aperture()
    assert 20 * residual.Q_error < model.Q
    assert abs(residual.Q + model.Q) < 4 * page["data"].aperture().Q_error
    assert abs(page["forward"].Q) < 4 * page["forward"].Q_error
