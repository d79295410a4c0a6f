"""The example and the guide, on files that are made up."""

import contextlib
import multiprocessing
import runpy

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from markdown_pages import ROOT, code_blocks, run_page

import skirtpol as sp


def write_ring(radius, inclination, angle):
    """Light of a thin ring that scatters evenly and polarizes as dipoles do, drawn point by point and with noise."""
    generator, pixel, size = np.random.default_rng(0), 0.04 * 109, 36
    radii, turns = radius + 5 * generator.normal(size=10**6), 2 * np.pi * generator.random(10**6)
    along, across, height = radii * np.cos(turns), radii * np.sin(turns), 0.07 * radii * generator.normal(size=10**6)
    i, pa = np.radians([inclination, angle])
    cos = (across * np.sin(i) + height * np.cos(i)) / radii
    across = across * np.cos(i) - height * np.sin(i)
    west, north = -along * np.sin(pa) + across * np.cos(pa), along * np.cos(pa) + across * np.sin(pa)
    blurred = [west, north] + generator.normal(size=(2, 10**6)) * 0.05 * 109 / 2.355
    light = np.histogram2d(
        *blurred[::-1], (np.arange(size + 1) - size / 2) * pixel, weights=(1 - cos**2) / (1 + cos**2)
    )[0]
    cube = generator.normal(size=(4, size, size))
    cube[1] += 12 * light / light.max()
    sky = {"planes": "I Qphi Uphi V", "pixel_size": 40 * u.mas, "distance": 109 * u.pc, "wavelength": 1.65 * u.um}
    sp.observed_image(cube, errors=1, **sky).write("disk.fits")


def test_the_example_finds_a_ring_in_a_file(tmp_path):
    write_ring(48, 65, 130)
    main = runpy.run_path(str(ROOT / "examples/fit_ring.py"))["main"]
    fit = main(folder=tmp_path, packets=2000, file="disk.fits", distance=109, inner=12, outer=75)
    found, errors = fit.parameters, fit.errors
    found["position_angle"] %= 180 * u.deg  # even scattering does not tell the near side
    for name, truth in {"radius": 48 * u.au, "inclination": 65 * u.deg, "position_angle": 130 * u.deg, "g": 0}.items():
        assert abs(found[name] - truth) < 4 * errors[name]
    assert errors["radius"] < 1 * u.au
    assert fit.chi2 < fit.degrees_of_freedom + 4 * np.sqrt(2 * fit.degrees_of_freedom)
    assert fits.getdata("residuals.fits").any()
    assert (tmp_path / "fit_ring.png").stat().st_size > 10_000


def test_the_guide(monkeypatch):
    write_ring(48, 60, 25)
    page = run_page("docs/fitting.md")
    fit = page["fit"]
    assert abs(fit.parameters["radius"] - 48 * u.au) < 2 * u.au

    pytest.importorskip("emcee")
    monkeypatch.setattr(multiprocessing, "Pool", contextlib.nullcontext)  # a page's function cannot be pickled
    np.random.seed(0)  # noqa: NPY002, as emcee copies this state
    exec(code_blocks("docs/fitting.md", "py")[0].replace(", 500)", ", 40)").replace("=100", "=10"), page)
    radii = page["sampler"].get_chain(discard=10)[..., 0]
    assert 0.5 < radii.std() / fit.errors["radius"].value < 2
