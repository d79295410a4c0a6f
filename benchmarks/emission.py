"""Time to equal noise with dust emission: how much sooner skirtpol has the noise of 1e7 packets of SKIRT 9.

    python benchmarks/emission.py --skirt PATH [--keep FOLDER]

Times are CPU seconds of the whole command on one thread, so they include the start, the set-up and the heating.
SKIRT runs fewer packets, and its time and variance are scaled to 1e7. skirtpol runs more and more packets until it has
that noise; if its runs get too long first, the rest is extrapolated in the same way.
"""

import argparse
import re
import resource
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from astropy.io import fits
from noise import timed

MODELS = Path(__file__).resolve().parent / "models"
PRODUCTION_PACKETS = 1e7
KINDS = {"sed": "SEDs", "total": "frames"}  # by the end of their files' names
FAINTEST = 1e-3  # of the peak of an SED or of a frame

# "seconds", and for each instrument (plane, value): an SED as one plane of νF_ν, or a frame's pixels at each wavelength
Run = dict[str, np.ndarray]


def measured(command: list[object], folder: str, prefix: str) -> Run:
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    timed(command, folder)
    found = {"seconds": np.array(sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before)}
    for path in Path(folder).glob(f"{prefix}_*_sed.dat"):
        table = np.loadtxt(path)
        found[path.stem] = (table[:, 1] / table[:, 0])[None]
    for path in Path(folder).glob(f"{prefix}_*_total.fits"):
        cube = fits.getdata(path).astype(float)
        found[path.stem] = cube.reshape(len(cube), -1)
    return found


def run_skirtpol(model: Path, packets: int, seed: int) -> Run:
    options = ["-o", ".", "--packets", packets, "--seed", seed, "--threads", 1, "--skirt-output"]
    with tempfile.TemporaryDirectory() as folder:
        return measured([sys.executable, "-m", "skirtpol", "run", model, *options], folder, model.stem)


def run_skirt(executable: str, model: Path, packets: int, seed: int) -> Run:
    """The noise of few packets would keep SKIRT iterating for longer than 1e7 do, so it gets the model's least."""
    text = model.read_text()
    settings = {"numPackets": packets, "seed": seed}
    if least := re.search(r'minSecondaryIterations="(\d+)"', text):
        settings["maxSecondaryIterations"] = int(least[1])
    for name, value in settings.items():
        text = re.sub(rf'\b{name}="[^"]*"', f'{name}="{value}"', text)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, model.name).write_text(text)
        return measured([executable, "-t", 1, "-b", "-i", model.parent, model.name], folder, model.stem)


def over_seeds(run: Callable[[int], Run], seeds: int) -> Run:
    runs = [run(seed) for seed in range(1, seeds + 1)]
    return {name: np.array([each[name] for each in runs]) for name in runs[0]}


def skirt_runs(model: Path, options: argparse.Namespace) -> Run:
    kept = options.keep and options.keep / f"{model.stem}.npz"
    if kept and kept.exists():
        print(f"  SKIRT's runs are those in {kept}")
        return dict(np.load(kept))
    if not options.skirt:
        sys.exit(f"there are no kept runs of {model.stem}, so give --skirt")
    run, packets = partial(run_skirt, options.skirt, model), int(options.skirt_packets)
    runs = over_seeds(partial(run, packets), options.seeds)
    runs |= {"packets": np.array(packets), "setup": run(100, 1)["seconds"]}
    if kept:
        kept.parent.mkdir(parents=True, exist_ok=True)
        np.savez(kept, **runs)
    return runs


def variances(runs: Run, reference: Run) -> np.ndarray:
    """For each kind, the mean relative variance of the bright values. Planes enter by their geometric mean."""
    found = []
    for kind in KINDS:
        planes = []
        for name in (name for name in runs if name.endswith(kind)):
            for mean, spread in zip(reference[name].mean(axis=0), runs[name].var(axis=0, ddof=1), strict=True):
                bright = mean > FAINTEST * mean.max()
                planes.append(np.mean(spread[bright] / mean[bright] ** 2))
        found.append(np.exp(np.mean(np.log(planes))))
    return np.array(found)


def seconds_to(wanted: float, seconds: np.ndarray, reached: np.ndarray) -> tuple[float, str]:
    """From runs of rising length and the variances that they reached; and how the figure was found."""
    enough = np.flatnonzero(reached <= wanted)
    if not len(enough):
        return seconds[-1] * reached[-1] / wanted, "extrapolated"
    if enough[0] == 0:
        return seconds[0], "the shortest run"
    pair = [enough[0], enough[0] - 1]
    return np.exp(np.interp(np.log(wanted), np.log(reached[pair]), np.log(seconds[pair]))), "interpolated"


def report(model: Path, options: argparse.Namespace) -> None:
    print(model.stem)
    theirs = skirt_runs(model, options)
    stretch, their_seconds = PRODUCTION_PACKETS / theirs["packets"], np.median(theirs["seconds"])
    production = theirs["setup"] + stretch * (their_seconds - theirs["setup"])
    print(f"  SKIRT: {their_seconds:.1f} s for {theirs['packets']:,} packets, {theirs['setup']:.1f} s of it fixed")

    ladder, packets = [], int(options.packets)
    while True:
        ladder.append(best := over_seeds(partial(run_skirtpol, model, packets), options.seeds))
        wanted, reached, seconds = variances(theirs, best) / stretch, variances(best, best), np.median(best["seconds"])
        noise = ", ".join(f"{each:.3%} in the {kind}" for each, kind in zip(reached**0.5, KINDS.values(), strict=True))
        print(f"  skirtpol: {seconds:.1f} s for {packets:,} packets; noise {noise}", flush=True)
        if (reached <= wanted).all() or 2 * seconds > options.seconds:
            break
        packets *= 3

    times = np.array([np.median(runs["seconds"]) for runs in ladder])
    steps = np.transpose([variances(runs, best) for runs in ladder])
    for kind, goal, reached in zip(KINDS.values(), wanted, steps, strict=True):
        ours, how = seconds_to(goal, times, reached)
        print(
            f"  {kind}: SKIRT has a noise of {goal**0.5:.3%} after {production:.0f} s, "
            f"skirtpol after {ours:.1f} s ({how}): {production / ours:.0f}x sooner"
        )


def main() -> None:
    names = ("thick_torus", "warm_galaxy")
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--skirt", type=lambda path: str(Path(path).resolve()), help="a SKIRT 9 executable")
    parser.add_argument("--keep", type=Path, help="a folder that keeps SKIRT's runs for the next measurement")
    parser.add_argument("--models", nargs="+", choices=names, default=names)
    parser.add_argument("--seeds", type=int, default=4, help="for each code (default: 4)")
    parser.add_argument("--skirt-packets", type=float, default=2e5, help="default: 2e5")
    parser.add_argument("--packets", type=float, default=1.5e5, help="of skirtpol's first runs (default: 1.5e5)")
    parser.add_argument("--seconds", type=float, default=60, help="about the longest run of skirtpol (default: 60)")
    options = parser.parse_args()
    if options.seeds < 2:
        parser.error(f"a scatter needs two seeds or more, not {options.seeds}")
    for name in options.models:
        report(MODELS / f"{name}.ski", options)


if __name__ == "__main__":
    main()
