"""Hold the memory that `skirtpol check` predicts against the peak of `skirtpol run`. Linux only.

python benchmarks/predicted_memory.py [CASE ...]
"""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

TOLERANCE = 0.25
SKIRTPOL = [sys.executable, "-m", "skirtpol"]
MODEL = """
import astropy.units as u, numpy as np, skirtpol as sp
disk = sp.geometry.ExponentialDisk(scale_length=4 * u.kpc, scale_height=2 * u.kpc)
box = [[-40, 40]] * 3 * u.kpc
dust, grid, wavelengths, pixels, instruments = disk, None, 1, 64, 3
def cuboid(side):
    return sp.grids.CuboidalGrid(*[np.linspace(-40, 40, side + 1) * u.kpc] * 3)
def particles(count):
    return sp.geometry.Particles(disk.sample(count, seed=1), np.full(count, 0.2) * u.kpc, np.ones(count) * u.Msun)
{case}
simulation = sp.Simulation(
    wavelengths=np.linspace(0.5, 1, wavelengths) * u.um,
    sources=[sp.GeometricSource(disk, sp.BlackBody(3500 * u.K), luminosity=4e10 * u.Lsun)],
    media=sp.MediumSystem([sp.Medium(dust, sp.dust.zubko(), mass=2e7 * u.Msun)], grid),
    instruments=[
        sp.PeelOffInstrument(f"i{{i}}", inclination=30 * i * u.deg, distance=9 * u.Mpc, field=30 * u.kpc, pixels=pixels)
        for i in range(instruments)
    ],
)
"""
CASES = {
    "small": ("", []),
    "cuboid": ("grid = cuboid(215)", []),
    "octree": ("grid = sp.grids.OctreeGrid(box=box, max_mass_fraction=2e-6)", []),
    "particles": ("dust, grid = particles(500_000), sp.grids.OctreeGrid(box=box)", []),
    "pixels": ("pixels, instruments = 768, 1", []),
    "wavelengths": ("pixels, wavelengths = 128, 20", []),
    "field": ("grid, wavelengths = cuboid(100), 8", ["--radiation-field"]),
    "plain": ("grid, pixels = cuboid(150), 256", ["--plain"]),
}


def predicted(model, options):
    report = subprocess.run([*SKIRTPOL, "check", model, *options], capture_output=True, text=True, check=True).stdout
    value, unit = re.search(r"^Memory.*: ([\d.e+]+) ([MG])B", report, re.MULTILINE).groups()
    return float(value) * (1e6 if unit == "M" else 1e9), int(re.search(r"^Grid.* (\d+) cells", report, re.MULTILINE)[1])


def measured(model, options):
    command = [*SKIRTPOL, "run", model, "-o", model.with_suffix(""), "--packets", "1e5", *options]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"the run of {model.stem} failed")
    return usage.ru_maxrss * 1024


def main():
    worst = 0.0
    print(f"{'case':<12}{'cells':>10}{'predicted MB':>14}{'peak MB':>10}{'ratio':>8}")
    for name in sys.argv[1:] or CASES:
        case, options = CASES[name]
        with tempfile.TemporaryDirectory() as folder:
            model = Path(folder, f"{name}.py")
            model.write_text(MODEL.format(case=case))
            (promise, cells), peak = predicted(model, options), measured(model, options)
        print(f"{name:<12}{cells:10}{promise / 1e6:14.0f}{peak / 1e6:10.0f}{promise / peak:8.2f}", flush=True)
        worst = max(worst, abs(promise / peak - 1))
    sys.exit(worst > TOLERANCE)


if __name__ == "__main__":
    main()
