import pytest


@pytest.fixture(autouse=True)
def cache_folder(tmp_path, monkeypatch):
    """Keep each test away from the user's cache, and from the other tests'."""
    monkeypatch.setenv("SKIRTPOL_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"
