"""Copy the numbers that the package needs from B. T. Draine's published tables into skirtpol/data.

    python tools/import_draine.py FOLDER

FOLDER holds callindex.out_sil.D03, callindex.out_CpaD03_0.10, callindex.out_CpeD03_0.10 and PAHneu_30.
"""

import re
import sys
from pathlib import Path

import numpy as np

from skirtpol.dust.library import DATA
from skirtpol.formats.optical_constants import read_constants

MATERIALS = {
    "silicate": ("callindex.out_sil.D03", "Astronomical silicate", 3.5),
    "graphite_parallel": ("callindex.out_CpaD03_0.10", "Graphite, E parallel to the c axis", 2.24),
    "graphite_perpendicular": ("callindex.out_CpeD03_0.10", "Graphite, E perpendicular to the c axis", 2.24),
}
LARGEST_PAH = 0.0051  # µm
SHORTEST_WAVELENGTH = 0.0098  # µm


def import_constants(folder: Path, name: str) -> None:
    source, title, density = MATERIALS[name]
    table = read_constants(folder / source)
    header = (
        f"# {title}, for grains of 0.1 um at 20 K\n"
        f"# Draine 2003, ApJ 598, 1017 and 1026; from his file {source}\n"
        "# The number of rows and the density in g/cm^3, then\n"
        "# wavelength[um] n k\n"
        f"{len(table.n)} {density}"
    )
    rows = np.column_stack([table.wavelengths, table.n, table.k])[::-1]
    np.savetxt(DATA / f"{name}.lnk", rows, fmt=["%.7g", "%.15g", "%.5g"], header=header, comments="")


def import_pah(folder: Path) -> None:
    text = (folder / "PAHneu_30").read_text()
    blocks = re.split(r"^\W*([\d.E+-]+) = radius\(micron\).*$", text, flags=re.MULTILINE)[1:]
    rows = []
    for radius, block in zip(map(float, blocks[::2]), blocks[1::2], strict=True):
        if radius <= LARGEST_PAH:
            table = np.loadtxt([line for line in block.splitlines() if line[:1].isdigit()], usecols=(0, 2, 3))[::-1]
            rows += [(radius, *row) for row in table if row[0] >= SHORTEST_WAVELENGTH]
    header = (
        "Efficiencies of neutral PAHs\n"
        "Li & Draine 2001, ApJ 554, 778, with Draine & Lee 1984, ApJ 285, 89; from Draine's file PAHneu_30\n"
        "radius[um] wavelength[um] Q_abs Q_sca"
    )
    np.savetxt(DATA / "pah_neutral.txt", rows, fmt="%.4g", header=header)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    for material in MATERIALS:
        import_constants(Path(sys.argv[1]), material)
    import_pah(Path(sys.argv[1]))
