import matplotlib.pyplot as plt
import pytest


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    """The manual's code writes to the current folder, and leaves its figures open."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SKIRTPOL_CACHE", "")
    plt.switch_backend("Agg")
    yield
    plt.close("all")
