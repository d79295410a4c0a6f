"""A star in a small cavity of very thick dust, where its light streams far before it diffuses."""

import pytest

from benchmarks.heated_shells import MICRONS, RADII, ivezic, solved


@pytest.mark.filterwarnings("ignore::skirtpol.SkirtpolWarning")
def test_its_temperatures_are_those_of_the_deterministic_solver():
    simulation, mesh = ivezic.shell(0, 1000, MICRONS[-1:])
    result = simulation.run(2000, seed=1, threads=1, progress=False)
    found, _ = mesh.temperatures(result, RADII * mesh.radii[0], 1.0)
    assert found == pytest.approx(solved(1000, 10, 3.0)[1], rel=0.03)  # the step of diffusion is good to 2% here
