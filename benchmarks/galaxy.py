"""A simulated galaxy in both codes: two families, THEMIS, stochastic heating, ten bands and a redshift of 0.5.

    python benchmarks/galaxy.py --skirt PATH [--grid voronoi --particles 2e4 --cells 3000 --skirt-packets 1.4e6]
    python benchmarks/galaxy.py --skirt PATH --tenfold

SKIRTPOL_RESOURCES must name the tables that SKIRT has. Times are CPU seconds of the whole command on one thread. The
noise of SKIRT is that of its own statistics, which leave out the heating. Its runs are kept.

With --tenfold, skirtpol also runs ten times the particles, and SKIRT's run is scaled to ten times the particles and the
packets. Its variance is divided by ten. Of its time, only the set-up of the sources and their packets count tenfold,
although the medium and the dust's packets take longer too.
"""

import argparse
import os
import subprocess
import sys
from datetime import datetime
from pathlib import Path

import numpy as np
from astropy.io import fits

import skirtpol as sp

MODEL = Path(__file__).resolve().parent / "models" / "galaxy.ski"
BOX = " ".join(f'min{axis}="-13 kpc" max{axis}="13 kpc"' for axis in "XYZ")
GRIDS = {
    "octree": f'<PolicyTreeSpatialGrid {BOX}><policy type="TreePolicy">'
    '<DensityTreePolicy minLevel="3" maxLevel="9" maxDustFraction="{fraction}"/></policy></PolicyTreeSpatialGrid>',
    "voronoi": f'<VoronoiMeshSpatialGrid {BOX} policy="File" filename="sites.txt"/>',
}
FAINTEST, BLOCK = 0.02, 4  # of the peak; pixels


def model_in(options: argparse.Namespace, particles: float) -> Path:
    generator = np.random.default_rng(1)
    folder = options.keep / f"{options.grid}_{particles:g}_{options.cells:g}_{options.skirt_packets:g}"
    if folder.exists():
        return folder

    def disk(count: float, length: float, height: float, smoothing: float) -> tuple[list[np.ndarray], int]:
        n = int(count)
        radii, angles = generator.gamma(2, length, n) % 11e3, generator.uniform(0, 2 * np.pi, n)
        heights, sizes = generator.laplace(0, height, n), generator.uniform(0.7, 1.3, n) * smoothing / count ** (1 / 3)
        return [radii * np.cos(angles), radii * np.sin(angles), heights, sizes], n

    def save(name: str, *columns: np.ndarray) -> None:
        np.savetxt(folder / name, np.column_stack(columns), "%.6g")

    folder.mkdir(parents=True)
    places, n = disk(0.7 * particles, 2500, 400, 12e3)
    metals, ages = generator.uniform(0.002, 0.035, n), generator.uniform(3e7, 1e10, n)
    save("stars.txt", *places, np.full(n, 4e10 / n), metals, ages)
    places, n = disk(0.05 * particles, 2500, 150, 3e3)
    metals, compactness, pressure, cover = generator.uniform([0.002, 4, -12.5, 0], [0.024, 6.5, -9.5, 0.3], (n, 4)).T
    save("regions.txt", *places, np.full(n, 2 / n), metals, compactness, 10**pressure, cover)
    places, n = disk(0.25 * particles, 2800, 200, 14e3)
    save("dust.txt", *places, np.full(n, 5e7 / n))
    save("sites.txt", *disk(options.cells, 2800, 500, 0)[0][:3])
    grid = GRIDS[options.grid].format(fraction=3.3 / options.cells)
    (folder / "galaxy.ski").write_text(MODEL.read_text().format(grid=grid, packets=options.skirt_packets))
    return folder


def measured(command: list[object], folder: Path) -> tuple[float, float]:
    """CPU seconds, and GB."""
    process = subprocess.Popen(
        [str(word) for word in command], cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{command[0]} failed in {folder}")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e6


def skirt_cost(executable: Path, folder: Path) -> np.ndarray:
    if not (kept := folder / "cost.txt").exists():
        np.savetxt(kept, measured([executable.resolve(), "-t", 1, "galaxy.ski"], folder))
    return np.loadtxt(kept)


def share_of_sources(folder: Path) -> float:
    """Of SKIRT's time, by its log."""
    lines = (folder / "galaxy_log.txt").read_text().splitlines()
    times = [datetime.strptime(line[:23], "%d/%m/%Y %H:%M:%S.%f") for line in lines]

    def at(words: str, last: bool = False) -> datetime:
        return [time for time, line in zip(times, lines, strict=True) if words in line][-last]

    reading = at("Calculated luminosities", last=True) - at("reads smoothed source particles")
    return (reading + (at("Finished primary emission") - at("Starting primary emission"))) / (times[-1] - times[0])


def run(folder: Path, packets: float) -> tuple[sp.Result, float]:
    command = ["run", "galaxy.ski", "-o", "ours", "--overwrite", "--packets", packets, "--threads", 1]
    seconds, memory = measured([sys.executable, "-m", "skirtpol", *command], folder)
    result = sp.load(folder / "ours")
    print(
        f"skirtpol, {folder.name}: {seconds:.1f} CPU s and {memory:.2f} GB, {result.temperatures.values.size:,} cells"
    )
    return result, seconds


def blocks(values: np.ndarray) -> np.ndarray:
    return values.reshape(len(values), -1, BLOCK, values.shape[2] // BLOCK, BLOCK).sum(axis=(2, 4))


def rms(top: np.ndarray, bottom: np.ndarray, image: np.ndarray) -> np.ndarray:
    """Of their ratio in each band, where the image is bright."""
    bright = image > FAINTEST * image.max(axis=(1, 2), keepdims=True)
    return np.sqrt(np.mean((top / np.where(bright, bottom, 1)) ** 2, axis=(1, 2), where=bright))


def show(label: str, values: np.ndarray, form: str = "7.3f") -> None:
    print(f"  {label:<30}", *(format(each, form) for each in values), flush=True)


def compare(folder: Path, result: sp.Result) -> np.ndarray:
    """Returns the noise of SKIRT's pixels."""
    view, names = result["view"], ("total", "stats1", "stats2")
    image, first, second = (fits.getdata(folder / f"galaxy_view_{name}.fits").astype(float) for name in names)
    errors, ours = image * np.sqrt(second) / np.where(first > 0, first, 1), view.I.to_value("MJy/sr")
    sed, statistics = (np.loadtxt(folder / f"galaxy_view_{name}.dat") for name in ("sed", "sedstats"))
    dusty = np.where(sed[:, 5] + sed[:, 6] > 0.01 * sed[:, 1], sed[:, 5] + sed[:, 6], np.nan)
    show("observed wavelength (um)", sed[:, 0], "7.3g")
    show("flux / SKIRT's", view.sed.I.to_value("Jy") / sed[:, 1])
    show("SKIRT's noise", np.sqrt(statistics[:, 3]) / statistics[:, 2])
    show("the dust's share", dusty / sed[:, 1])
    show("its flux / SKIRT's", view.sed.thermal.I.to_value("Jy") / dusty)
    show("pixels: difference / noise", rms(ours - image, np.hypot(errors, view.I_error.to_value("MJy/sr")), ours))
    coarse = view.rebin(pixels=[size // BLOCK for size in image.shape[:0:-1]])
    spread = np.hypot(np.sqrt(blocks(errors**2)), BLOCK**2 * coarse.I_error.to_value("MJy/sr"))
    show("blocks: difference", rms(blocks(ours - image), blocks(ours), blocks(ours)))
    show("blocks: difference / noise", rms(blocks(ours - image), spread, blocks(ours)))
    return rms(errors, ours, ours)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--skirt", type=Path, help="SKIRT 9's executable; without it, only skirtpol is timed")
    parser.add_argument("--keep", type=Path, default=Path("out/galaxy"), help="the folder for models and output")
    parser.add_argument("--grid", choices=GRIDS, default="octree")
    parser.add_argument("--particles", type=float, default=1e5)
    parser.add_argument("--cells", type=float, default=6e3, help="roughly")
    parser.add_argument("--skirt-packets", type=float, default=1e6)
    parser.add_argument("--packets", type=float, default=3e5, help="of skirtpol")
    parser.add_argument("--tenfold", action="store_true", help="find the time to equal noise")
    options = parser.parse_args()
    folder = model_in(options, options.particles)
    result, _ = run(folder, options.packets)
    if options.skirt:
        theirs, memory = skirt_cost(options.skirt, folder)
        print(f"SKIRT: {theirs:.0f} CPU s and {memory:.2f} GB")
        wanted = compare(folder, result) / np.sqrt(10)
    if options.tenfold:
        result, ours = run(model_in(options, 10 * options.particles), options.packets)
    if options.tenfold and options.skirt:
        image, theirs = result["view"].I.value, theirs * (1 + 9 * share_of_sources(folder))
        show("pixels: SKIRT's noise, scaled", wanted)
        show("pixels: our noise", reached := rms(result["view"].I_error.value, image, image))
        ratio = np.exp(np.mean(np.log(reached / wanted)))
        print(f"  {ratio:.2f} times the noise that SKIRT has after {theirs:.0f} s, {theirs / ours:.0f} times sooner")


if __name__ == "__main__":
    main()
