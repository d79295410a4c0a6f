"""An engine that takes over what the pilots of another have taught."""

import pickle

import astropy.units as u
import numpy as np
import pytest
from small_models import UNATTENUATED, ball, camera, extended, grey, point, simulation

import skirtpol as sp
from skirtpol.engine import StopFlag
from skirtpol.engine.deep import DeepLearner
from skirtpol.engine.learner import Learner
from skirtpol.engine.scattered import ZoneLearner
from skirtpol.simulation import SimulationView
from zoo.truths.ball import Emitter, ball_light
from zoo.truths.optics import Matter, henyey_greenstein

GLOW = extended(sp.geometry.Shell(inner_radius=0 * u.au, outer_radius=0.5 * u.au))


@pytest.fixture(autouse=True)
def short_pilots(monkeypatch):
    monkeypatch.setattr(ZoneLearner, "rounds", (1024, 1024, 1024))
    monkeypatch.setattr(DeepLearner, "rounds", (256, 256, 256))


def engine_of(depth, source=None, lessons=None, pixels=8):
    model = simulation([source or point()], ball(depth, grey(0.5)), [camera(pixels=pixels)])
    phases = SimulationView(model).new_engine(1, False, False)
    engine = phases.engines[0]
    if lessons is not None:
        engine.take_over(pickle.loads(pickle.dumps(lessons)))
    engine.prepare(threads=1, stop=StopFlag())
    return phases, engine.lessons


def light_of(phases, packets):
    tallies = phases.new_tallies()
    for index in range(32):
        phases.run_batch(tallies, seed=1, index=200 + index, packets=packets, threads=1, stop=StopFlag())
    return phases.estimate(tallies).instruments[0]


def forbid_pilots(monkeypatch):
    monkeypatch.setattr(Learner, "_run", lambda *_: pytest.fail("a pilot ran"))


@pytest.mark.parametrize(("depth", "source"), [(1, None), (1, GLOW), (14, None)], ids=["zones", "direct", "deep"])
def test_the_lessons_of_the_same_model_give_the_same_bits_without_pilots(depth, source, monkeypatch):
    first, lessons = engine_of(depth, source)
    forbid_pilots(monkeypatch)
    second, _ = engine_of(depth, source, lessons)
    ours, theirs = light_of(first, 8).image, light_of(second, 8).image
    assert ours.scattered[0].any()
    assert np.array_equal(ours.scattered, theirs.scattered)
    assert np.array_equal(ours.direct, theirs.direct)


@pytest.mark.parametrize(("taught", "depth"), [(1, 3), (14, 11)])
def test_the_lessons_of_another_model_leave_the_light_right(taught, depth, monkeypatch):
    _, lessons = engine_of(taught)
    forbid_pilots(monkeypatch)
    found = light_of(engine_of(depth, lessons=lessons)[0], 60)
    flux, error = found.unattenuated[0] * np.array([found.sed.scattered, found.sed.scattered_variance**0.5])[:, 0, 0]
    expected = UNATTENUATED * ball_light([(1, Matter(depth, depth / 2, henyey_greenstein(0)))], Emitter())[1].stokes[0]
    assert abs(flux - expected) < 5 * error < 0.25 * expected


def test_lessons_for_other_pixels_are_not_taken():
    _, lessons = engine_of(1)
    taught, alone = engine_of(1, lessons=lessons, pixels=4)[0], engine_of(1, pixels=4)[0]
    assert np.array_equal(light_of(taught, 8).image.scattered, light_of(alone, 8).image.scattered)


@pytest.mark.parametrize(("depth", "is_kept"), [(0.02, True), (1, False)])
def test_the_cache_is_kept_only_where_all_is_transparent(depth, is_kept):
    first, lessons = engine_of(0.01)
    model = simulation([point()], ball(depth, grey(0.5)), [camera(pixels=8)])
    second = SimulationView(model).new_engine(1, False, False)
    second.engines[0].take_over(lessons)
    second.prepare(threads=1, stop=StopFlag())
    assert (second.engines[0].lessons._zones is first.engines[0].lessons._zones) == is_kept
