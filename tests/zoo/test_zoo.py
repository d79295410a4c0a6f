"""Twenty models of the zoo, and all that ever failed. `python -m zoo` runs three hundred."""

from functools import cache

import pytest

from zoo.families import FAMILIES, family_of
from zoo.judging import judge, summary

TWENTY = range(20)
ONCE_WRONG: list[int] = []

verdict_on = cache(judge)


@pytest.mark.parametrize("number", sorted({*TWENTY, *ONCE_WRONG}))
def test_no_unflagged_value_misses_its_truth(number):
    verdict = verdict_on(number)
    assert not verdict.wrong, str(verdict)


@pytest.mark.parametrize("number", ONCE_WRONG)
def test_a_model_that_was_wrong_does_not_hide_behind_flags(number):
    verdict = verdict_on(number)
    assert not verdict.counts["flagged fluxes"], str(verdict)


def test_the_twenty_cover_every_family_and_meet_the_criteria():
    assert {family_of(number) for number in TWENTY} == set(FAMILIES)
    assert [figure for figure, met in summary(map(verdict_on, TWENTY)) if not met] == []
