"""Quick models of every family, and those that ever failed: the slow ones only if ZOO_SLOW is set."""

import os
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from zoo.families import FAMILIES, family_of
from zoo.judging import Verdict, judge, judge_once, summary

SAMPLE = [0, 1, 2, 3, 10, 11, 12, 14, 15, 57, 98, 233, 287, 10_002, 20_009, 30_009, 30_012, 50_006, 50_015, 60_006]
ONCE_NOISY = [22, 70, 83, 263, 284]  # a hidden observer; far sources
ONCE_WRONG = []
DEEP = [7]  # and peaked
if os.environ.get("ZOO_SLOW"):
    ONCE_WRONG += [249]  # a white ball, as tests/engine/test_deep_light.py has one
    DEEP += [41, 45, 69, 126]  # pixels were wrong, or the pilot's packets multiplied or died out

verdict_on = cache(judge)


@pytest.mark.parametrize("number", SAMPLE)
def test_no_unflagged_value_misses_its_truth(number):
    verdict = verdict_on(number)
    assert not verdict.wrong, str(verdict)


@pytest.mark.parametrize("number", ONCE_NOISY + ONCE_WRONG)
def test_a_model_that_failed_does_not_hide_behind_flags(number):
    verdict = verdict_on(number)
    assert not verdict.wrong, str(verdict)
    assert verdict.counts["useful fluxes"] == verdict.counts["fluxes"], str(verdict)


@pytest.mark.parametrize("number", DEEP)
def test_a_deep_model_is_right_within_its_noise_flagged_or_not(number, monkeypatch):
    compare = Verdict.compare

    def unflagged(verdict, comparison):
        reading = comparison.reading
        if reading.stokes.ndim == 1:
            assert reading.error[0] <= 0.5 * reading.stokes[0], comparison.label
            comparison = replace(comparison, reading=replace(reading, flagged=np.False_))
        compare(verdict, comparison)

    monkeypatch.setattr(Verdict, "compare", unflagged)
    verdict = judge_once(number)
    assert not verdict.wrong, str(verdict)


def test_the_sample_covers_every_family_and_meets_the_criteria():
    assert {family_of(number) for number in SAMPLE} == set(FAMILIES)
    assert [figure for figure, met in summary(map(verdict_on, SAMPLE)) if not met] == []
