"""Time and memory to set up a medium on its Voronoi cells, from a text file, beside SKIRT.

    python benchmarks/voronoi.py [--sites 1e6] [--threads 1] [--skirt PATH]

The sites sample an exponential disk in random order. Each code runs in a process of its own, without packets.
"""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

BOX = 'minX="-50 kpc" maxX="50 kpc" minY="-50 kpc" maxY="50 kpc" minZ="-10 kpc" maxZ="10 kpc"'
MODEL = f"""<?xml version="1.0" encoding="UTF-8"?>
<skirt-simulation-hierarchy type="MonteCarloSimulation" format="9">
<MonteCarloSimulation simulationMode="OligoExtinctionOnly" numPackets="0">
<units type="Units"><ExtragalacticUnits/></units>
<sourceSystem type="SourceSystem"><SourceSystem wavelengths="0.55 micron"><sources type="Source"><PointSource>
<sed type="SED"><BlackBodySED/></sed><normalization type="LuminosityNormalization">
<IntegratedLuminosityNormalization wavelengthRange="All" integratedLuminosity="1 Lsun"/></normalization>
</PointSource></sources></SourceSystem></sourceSystem>
<mediumSystem type="MediumSystem"><MediumSystem>
<media type="Medium"><VoronoiMeshMedium filename="sites.txt" {BOX} massType="Mass">
<materialMix type="MaterialMix"><ElectronMix/></materialMix></VoronoiMeshMedium></media>
<grid type="SpatialGrid"><VoronoiMeshSpatialGrid {BOX} policy="ImportedMesh"/></grid>
</MediumSystem></mediumSystem>
<instrumentSystem type="InstrumentSystem"><InstrumentSystem><instruments type="Instrument">
<SEDInstrument instrumentName="a" distance="10 Mpc"/></instruments></InstrumentSystem></instrumentSystem>
</MonteCarloSimulation>
</skirt-simulation-hierarchy>
"""
SET_UP = "from skirtpol.loaders.ski import read_ski; read_ski('model.ski').simulation.media.density()"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--sites", type=float, default=1e6)
    parser.add_argument("--threads", default="1")
    parser.add_argument("--skirt", type=Path, help="SKIRT 9's executable")
    options = parser.parse_args()
    count, generator = int(options.sites), np.random.default_rng(1)
    radii, azimuths = generator.gamma(2, 3000, count), generator.uniform(0, 2 * np.pi, count)
    rows = [radii * np.cos(azimuths), radii * np.sin(azimuths), generator.laplace(0, 300, count), np.ones(count)]
    commands = {"skirtpol": [sys.executable, "-W", "ignore", "-c", SET_UP]}
    if options.skirt:
        commands["SKIRT"] = [str(options.skirt.resolve()), "-t", options.threads, "model.ski"]
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder, "sites.txt"), np.transpose(rows), "%.9g")
        Path(folder, "model.ski").write_text(MODEL)
        for name, command in commands.items():
            environment = os.environ | {"OMP_NUM_THREADS": options.threads}
            process = subprocess.Popen(command, cwd=folder, env=environment, stdout=subprocess.DEVNULL)
            _, status, usage = os.wait4(process.pid, 0)
            if status:
                sys.exit(f"{name} failed")
            print(f"{name}: {usage.ru_utime + usage.ru_stime:.1f} CPU s, {usage.ru_maxrss / 1e6:.2f} GB", flush=True)


if __name__ == "__main__":
    main()
