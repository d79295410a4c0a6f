"""Over seeds, thermal light scatters as its error bars say. Most of that noise comes from the temperatures."""

import pytest

from benchmarks.thermal_errors import clump, ratios


@pytest.mark.filterwarnings("ignore::skirtpol.SkirtpolWarning")
def test_the_errors_of_pixels_and_temperatures():
    """Hundreds of values make up for the few seeds."""
    found = ratios(clump(), 3000, seeds=8, threads=1)
    for label in "pixels, I", "pixels, Q", "temperatures":
        assert 0.85 < found[label] < 1.15, found
