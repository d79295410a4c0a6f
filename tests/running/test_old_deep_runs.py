"""A deep model that was run by the first release is known to be in doubt. The files were written by it."""

import shutil
import warnings
from pathlib import Path

import pytest
from small_models import ball, camera, grey, point, run, simulation

import skirtpol as sp

OLD = Path(__file__).parent / "deep_version_1"
MODEL = simulation([point()], ball(30, grey(0.5)), [camera(pixels=0)])


def corrections_told(call):
    with warnings.catch_warnings(record=True, action="always") as caught:
        call()
    return sum("before a correction" in str(each.message) and "great depths" in str(each.message) for each in caught)


@pytest.mark.parametrize("is_old", [True, False])
def test_resuming(is_old, tmp_path):
    path = tmp_path / "run.checkpoint"
    if is_old:
        shutil.copy(OLD.with_suffix(".checkpoint"), path)
    else:
        corrections_told(lambda: run(MODEL, 100, checkpoint=path))
    assert corrections_told(lambda: run(MODEL, 200, checkpoint=path, resume=True)) == is_old


def test_merging():
    assert corrections_told(lambda: sp.merge(OLD, run(MODEL, 100, seed=2))) == 1
    assert corrections_told(lambda: sp.merge(run(MODEL, 100, seed=3), run(MODEL, 100, seed=2))) == 0
