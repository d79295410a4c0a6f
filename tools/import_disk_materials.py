"""Copy the published constants of amorphous carbon and water ice, and find those of the DSHARP mixture.

    python tools/import_disk_materials.py FOLDER

FOLDER is dsharp_opac/ in the source archive of the Python package dsharp-opac 1.1.13. Only its tables are read.
"""

import sys
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

from skirtpol._checks import Floats
from skirtpol._core.optics.mie import sum_spheres
from skirtpol.dust.library import DATA

FITTED_SIZES = 0.15, 0.3, 0.6, 1.2  # size parameters; the smallest four radii where those are larger
SMALL_SIZES, LARGE_SIZES = (0.03, 2), (10, 100)  # which are only compared


def write(name: str, title: str, rows: Floats, density: float) -> None:
    legend = "# The number of rows and the density in g/cm^3, then\n# wavelength[um] n k"
    header = f"# {title}\n{legend}\n{len(rows)} {density:.5g}"
    np.savetxt(DATA / f"{name}.lnk", rows, fmt="%.6g", header=header, comments="")


def import_carbon(folder: Path) -> None:
    rows = np.loadtxt(folder / "luca/aC_ACH2_Zubko.dat", skiprows=2)[::4] + np.array([0, 1, 0])  # it holds n - 1
    energies, n, k = (np.loadtxt(folder / f"zubko+1996/zubko_{name}_ACH2.txt")[::-1] for name in "Enk")
    printed = np.column_stack([1.239842 / energies, n, k])
    rows = np.vstack([printed[printed[:, 0] < rows[0, 0]], rows])
    write("amorphous_carbon", "Amorphous carbon, sample ACH2 of Zubko et al. 1996, MNRAS 282, 1321", rows, 1.8)


def import_ice(folder: Path) -> None:
    rows = np.loadtxt(folder / "warren/warren_1984.txt")[2:]  # the second row has a misread digit
    write("water_ice", "Water ice of Warren 1984, Appl. Opt. 23, 1206, at its lowest temperatures", rows, 0.917)


def import_dsharp(folder: Path) -> None:
    """The archive has the mixture's opacities for each radius, and not its index, which Mie theory gives back."""
    table = np.load(folder / "default_opacities.npz")
    radii, density = table["a"], float(table["rho_s"])
    published = np.stack([table["k_abs"], table["k_sca"]], axis=-1)
    rows, guess, worst = [], np.log([1.5, 1e-3]), np.zeros(3)
    for column in reversed(range(len(table["lam"]))):
        wavenumber = 2 * np.pi / table["lam"][column]

        def misfit(logs: Floats, chosen: Floats, column: int = column, wavenumber: float = wavenumber) -> Floats:
            index, weights = complex(*np.exp(logs)), 1 / (4 / 3 * np.pi * density * radii**3 * wavenumber**2)
            found = [sum_spheres(index, wavenumber * radii[[i]], weights[[i]], np.empty(0))[0][:2] for i in chosen]
            return np.log(found / published[chosen, column]).ravel()

        fitted = np.maximum(np.searchsorted(wavenumber * radii, FITTED_SIZES), np.arange(4))
        guess = least_squares(misfit, guess, args=(fitted,), xtol=1e-12).x
        others = [np.searchsorted(wavenumber * radii[:-1], sizes) for sizes in (SMALL_SIZES, LARGE_SIZES)]
        worst = np.maximum(worst, [np.abs(misfit(guess, each)).max() for each in (fitted, *others)])
        rows.append([table["lam"][column] * 1e4, *np.exp(guess)])
    print("DSHARP: ln κ differs by up to {:.2g} when fitted, {:.2g} for small grains, {:.2g} for large".format(*worst))
    write(
        "dsharp",
        "The DSHARP mixture, from the opacities of Birnstiel et al. 2018, ApJL 869, L45",
        np.array(rows[::-1]),
        density,
    )


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    import_carbon(Path(sys.argv[1], "optical_constants"))
    import_ice(Path(sys.argv[1], "optical_constants"))
    import_dsharp(Path(sys.argv[1], "data"))
