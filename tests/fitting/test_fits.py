"""Whole fits, mostly of a bare star, whose light is exact and has a closed form."""

import multiprocessing
import pickle
import signal
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from astropy import constants
from astropy.modeling.physical_models import BlackBody
from scipy.optimize import curve_fit
from small_models import camera, point, simulation

import skirtpol as sp
from skirtpol.fitting import SedData
from skirtpol.fitting.models import Models
from skirtpol.running.progress import Log

WAVELENGTHS = np.geomspace(0.4, 4, 8) * u.um
BOUNDS = {"temperature": (3000 * u.K, 9000 * u.K), "power": (0.1, 10)}
START = {"temperature": 6.5 * u.kK, "power": 1.4}

pytestmark = pytest.mark.filterwarnings("error")


def planck(_, temperature, power):
    share = np.pi * u.sr * BlackBody(temperature * u.K)(WAVELENGTHS) / (constants.sigma_sb * (temperature * u.K) ** 4)
    return (share * power * u.Lsun / (4 * np.pi * u.pc**2)).to_value(u.Jy)


ERRORS = 0.03 * planck(None, 5000, 2)
FLUXES = planck(None, 5000, 2) + ERRORS * np.random.default_rng(0).normal(size=8)
DATA = SedData(FLUXES * u.Jy, ERRORS * u.Jy)
BEST, COVARIANCE = curve_fit(planck, None, FLUXES, [5000, 2], ERRORS, absolute_sigma=True)
SIGMAS = np.sqrt(np.diag(COVARIANCE))


def star(temperature, power=1.0, unused=None):
    source = sp.PointSource(sp.BlackBody(temperature), luminosity=power * u.Lsun)
    return simulation([source], None, [camera(pixels=0)], WAVELENGTHS)


def fitted(model=star, data=DATA, bounds=BOUNDS, **options):
    return sp.fit(model, data, bounds, **{"start": START, "logarithmic": ["power"], "threads": 1} | options)


@pytest.fixture(scope="module")
def fit():
    return fitted()


def values_of(fit):
    return np.array([u.Quantity(each).value for each in fit.parameters.values()])


def test_the_parameters_and_their_covariance_are_those_of_least_squares_on_the_closed_form(fit):
    assert fit.ended == "converged"
    assert np.abs((values_of(fit) - BEST) / SIGMAS).max() < 0.1
    np.testing.assert_allclose(fit.covariance, COVARIANCE, atol=0.1 * SIGMAS.prod(), rtol=0.1)
    assert fit.chi2 == pytest.approx(np.sum(((FLUXES - planck(None, *BEST)) / ERRORS) ** 2), abs=0.2)
    assert np.sum((fit.residuals[0].value / ERRORS) ** 2) == pytest.approx(fit.chi2, abs=0.2)
    assert (fit.degrees_of_freedom, fit.errors["temperature"].unit) == (6, u.K)
    assert "temperature" in repr(fit)
    assert len(fit.plot().axes) == 2
    assert len(fit.plot_errors(fit.log_probability.starts(5)).axes) == 3


def test_a_free_scale_does_what_a_parameter_for_the_brightness_does():
    counts = SedData(7 * FLUXES * u.adu, 7 * ERRORS * u.adu, free_scale=True)
    fit = fitted(data=counts, bounds={"temperature": BOUNDS["temperature"]}, start=None, logarithmic=())
    found = [fit.parameters["temperature"].value, fit.scales[0].to_value(u.adu / u.Jy) / 7]
    assert np.abs((found - BEST) / SIGMAS).max() < 0.1
    assert [fit.errors["temperature"].value, fit.scale_errors[0].value / 7] == pytest.approx(SIGMAS, rel=0.05)


@pytest.mark.parametrize("sigmas", [(0, 0), (1, -2), (-3, 1), (20, 0), (-20, 100)])
def test_the_log_probability_is_that_of_the_closed_form_near_and_far(fit, sigmas):
    values = BEST + SIGMAS * sigmas
    chi2, probability = np.sum(((FLUXES - planck(None, *values)) / ERRORS) ** 2), fit.log_probability
    assert -2 * probability.log_likelihood(values) == pytest.approx(chi2, rel=0.08)
    assert probability(values) - probability.log_likelihood(values) == pytest.approx(
        -np.log(6000 * np.log(100) * values[1])
    )


def test_the_log_probability_gives_the_same_numbers_in_a_pool(fit):
    probability, points = fit.log_probability, [BEST, 1.5 * BEST, [2000, 1]]
    assert probability.prior_transform([0.5, 0.5]) == pytest.approx([6000, 1])
    expected = list(map(probability, points))
    assert expected[-1] == -np.inf
    assert list(map(pickle.loads(pickle.dumps(probability)), points)) == expected
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.map_async(probability, points).get(60) == expected


def test_impossible_models_end_no_fit_and_have_no_probability():
    def cool(temperature, power):
        if temperature > 4800 * u.K:
            raise sp.ModelError("too hot")
        return star(temperature, power)

    with pytest.warns(sp.SkirtpolWarning) as caught:
        fit = fitted(cool, start={"temperature": 4000 * u.K})
    assert any("temperature is at a bound or at the end of the valid" in str(each.message) for each in caught)
    power = curve_fit(lambda _, power: planck(_, 4800, power), None, FLUXES, [2], ERRORS)[0]
    assert np.abs((values_of(fit) - [4800, *power]) / SIGMAS).max() < 0.1
    assert fit.log_probability([4801, 2]) == -np.inf
    with pytest.raises(sp.ModelError, match="too hot"):
        fitted(cool)


def test_progress_and_what_cannot_be_trusted_are_told(monkeypatch, capsys):
    monkeypatch.setattr(Log, "_due", 0)
    wrong = SedData(DATA.values * np.tile([1, 1.5], 4), DATA.errors)
    with pytest.warns(sp.SkirtpolWarning) as caught:
        fitted(data=wrong, bounds=BOUNDS | {"unused": (0, 1)})
    assert capsys.readouterr().err.startswith("round 1, model 1 of ")
    assert len(caught) == 2
    assert "the data hardly constrain unused" in str(caught[0].message)
    assert "for each degree of freedom: this is a local minimum" in str(caught[1].message)


def test_an_interrupted_fit_resumes_to_the_same_bits(fit, monkeypatch):
    calls, samples = [], Models.samples

    def counted(*arguments, **keywords):
        calls.append(None)
        if len(calls) == 13:
            signal.raise_signal(signal.SIGINT)
        return samples(*arguments, **keywords)

    monkeypatch.setattr(Models, "samples", counted)
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)  # a job in the background ignores it
    try:
        with pytest.warns(sp.SkirtpolWarning, match="was interrupted"):
            assert fitted(checkpoint="saved/").ended == "interrupted"
    finally:
        signal.signal(signal.SIGINT, earlier)
    for _ in range(2):
        resumed = fitted(checkpoint="saved/", resume=True)
        assert (repr(resumed), resumed.parameters) == (repr(fit), fit.parameters)
        assert fit._count <= len(calls) <= fit._count + 1

    saved = Path("saved/fit.checkpoint").read_bytes()
    with pytest.raises(sp.RunError, match="exists: use resume=True"):
        fitted(checkpoint="saved/")
    with pytest.raises(sp.RunError, match="is of another fit"):
        fitted(data=SedData(DATA.values, 2 * DATA.errors), checkpoint="saved/", resume=True)
    with pytest.raises(sp.SkirtpolError, match=r"saved/fit\.checkpoint"):
        star(5000 * u.K).run(checkpoint="saved/fit.checkpoint", resume=True)
    assert Path("saved/fit.checkpoint").read_bytes() == saved


def test_a_polarization_curve_gives_the_depth_of_a_thin_ring_of_electrons():
    """Brown & McLean 1977: P = 3σ sin²i / 32π × ∫ n (1 - 3μ²) / r² dV, here for a ring near μ = 0."""
    inclinations, edges = np.array([20, 40, 60, 80]), np.array([0.9, 1.1]) * u.au
    grid = sp.grids.CylindricalGrid(edges, [-0.01, 0.01] * u.au)
    shape = sp.geometry.FlaredDisk(
        reference_radius=1 * u.au,
        scale_height=0.002 * u.au,
        flaring=0,
        exponent=0,
        inner_radius=edges[0],
        outer_radius=edges[1],
    )

    def ring(number):
        cameras = [camera(str(each), each, pixels=0) for each in inclinations]
        return simulation(
            [point()], sp.MediumSystem([sp.Medium(shape, sp.dust.electrons(), number=number)], grid), cameras
        )

    mean = 2 * np.log(1.1 / 0.9) / (1.1**2 - 0.9**2) / u.au**2
    curve = (3 * constants.sigma_T / (32 * np.pi) * 1e47 * mean).to(u.one) * np.sin(np.radians(inclinations)) ** 2
    data = SedData(curve, curve[-1] / 100, quantity="Q/I", instrument=list(map(str, inclinations)))
    fit = sp.fit(ring, data, {"number": (1e46, 1e49)}, logarithmic=["number"], threads=1)
    assert abs(fit.parameters["number"] - 1e47) < 1.5 * fit.errors["number"] < 1.5e45
    assert 0 < fit.monte_carlo_errors["number"] < 0.5 * fit.errors["number"]
    assert fit.plot().axes[0].get_xlabel() == "Instrument"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": star(5000 * u.K)}, "model must be a function"),
        ({"model": lambda temperature: None}, "does not take the parameters temperature, power"),
        ({"model": lambda **_: None}, "must return a Simulation, not NoneType"),
        ({"data": FLUXES}, "an observation must be an Image, ImageData or SedData"),
        ({"data": SedData(DATA.values[:3], DATA.errors[:3])}, "for 1 instruments and 8 wavelengths"),
        ({"bounds": BOUNDS | {"power": (10, 1)}}, "bounds of power must rise"),
        ({"bounds": BOUNDS | {"power": (0, 10)}}, "lower bound must be positive"),
        ({"bounds": BOUNDS | {"power": (1, np.inf)}}, "a bound of power must be finite"),
        ({"bounds": BOUNDS | {"power": 3}}, r"must be \(lower, upper\)"),
        ({"start": {"temperature": 5000}}, "the start of temperature must be in a unit like K"),
        ({"start": {"power": 11}}, "power starts at 11, outside its bounds"),
        ({"start": {"powr": 1}}, "is power meant"),
        ({"resume": True}, "give checkpoint="),
    ],
)
def test_a_bad_request_is_refused(options, message):
    with pytest.raises(sp.SkirtpolError, match=message):
        fitted(**options)
