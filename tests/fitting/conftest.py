import matplotlib.pyplot as plt
import pytest

from skirtpol.engine.scattered import ZoneLearner


@pytest.fixture(autouse=True)
def quick_and_in_an_empty_folder(tmp_path, monkeypatch):
    """Short pilots cost a little noise, and spare most of the time of a small fit."""
    monkeypatch.setattr(ZoneLearner, "rounds", (256, 512, 512))
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("Agg")
    yield
    plt.close("all")
