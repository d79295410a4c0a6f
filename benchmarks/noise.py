"""Time to equal noise: how long a code needs for the noise that SKIRT 9 has after 1e8 packets."""

from __future__ import annotations

import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from astropy.io import fits
from scipy.ndimage import median_filter

Cubes = dict[str, np.ndarray]  # by instrument: (Stokes, wavelength, y, x) in MJy/sr
# From a model, packets and a seed: the images, the seconds in all, and those of transport if the code tells them.
Runner = Callable[[Path, int, int], tuple[Cubes, float, float | None]]

PRODUCTION_PACKETS = 1e8
SEEDS = 4
SKIRT_DEFAULTS = (
    '<photonPacketOptions type="PhotonPacketOptions"><PhotonPacketOptions forceScattering="true" '
    'minWeightReduction="1e4" pathLengthBias="0.5"/></photonPacketOptions>'
)


def instruments(model: Path) -> list[str]:
    return re.findall(r'instrumentName="([^"]+)"', model.read_text())


def timed(command: Sequence[object], folder: str) -> float:
    start = time.perf_counter()
    done = subprocess.run([str(word) for word in command], cwd=folder, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{command[0]} failed: {(done.stdout + done.stderr).strip()[-400:]}")
    return time.perf_counter() - start


def skirtpol_runner(threads: int, *options: str) -> Runner:
    def run(model: Path, packets: int, seed: int) -> tuple[Cubes, float, float | None]:
        with tempfile.TemporaryDirectory() as folder:
            settings = ["--packets", packets, "--seed", seed, "--threads", threads, *options]
            seconds = timed([sys.executable, "-m", "skirtpol", "run", model, "-o", "out", *settings], folder)
            cubes = {name: fits.getdata(f"{folder}/out/{name}.fits").astype(float) for name in instruments(model)}
        return cubes, seconds, None

    return run


def skirt_runner(executable: str, threads: int, settings: Sequence[str] = ()) -> Runner:
    """`settings` are NAME=VALUE pairs that replace attributes of the model."""

    def read(prefix: str) -> np.ndarray:
        planes = [fits.getdata(f"{prefix}_{part}.fits") for part in ("total", "stokesQ", "stokesU", "stokesV")]
        return np.array([plane.reshape(-1, *plane.shape[-2:]) for plane in planes], dtype=float)

    def run(model: Path, packets: int, seed: int) -> tuple[Cubes, float, float | None]:
        text = model.read_text()
        if "PhotonPacketOptions" not in text:
            text = text.replace("<MediumSystem>", f"<MediumSystem>{SKIRT_DEFAULTS}")
        for name, value in (pair.split("=") for pair in (f"numPackets={packets}", f"seed={seed}", *settings)):
            text, found = re.subn(rf'\b{name}="[^"]*"', f'{name}="{value}"', text)
            if not found:
                sys.exit(f"{model.name} has no attribute {name}")
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "m.ski").write_text(text)
            seconds = timed([executable, "-t", threads, "-b", "-i", model.parent, "m.ski"], folder)
            (transport,) = re.findall(r"Finished primary emission in ([\d.]+) s", Path(folder, "m_log.txt").read_text())
            return {name: read(f"{folder}/m_{name}") for name in instruments(model)}, seconds, float(transport)

    return run


def variances(model: Path, runs: list[Cubes]) -> np.ndarray:
    """The mean relative variance of a pixel over seeds, of polarized intensity and of I, where SKIRT knows them."""
    per_instrument = []
    for name in instruments(model):
        with fits.open(model.parent.parent / "reference" / f"{model.stem}_{name}.fits") as hdus:
            mean, error = hdus[0].data.astype(float), hdus["ERROR"].data.astype(float)
        relative = np.divide(error[0], mean[0], out=np.ones_like(mean[0]), where=mean[0] > 0)
        bright = mean[0] > 3e-3 * np.percentile(mean[0], 90, axis=(1, 2), keepdims=True)
        known = (median_filter(relative, size=(1, 5, 5)) < 0.1) & (relative < 0.4) & bright
        linear = np.hypot(mean[1], mean[2])
        polarized = known & (linear > 7 * np.hypot(error[1], error[2]))
        spread = np.var([run[name] for run in runs], axis=0, ddof=1)
        of_polarization = np.mean((spread[1] + spread[2])[polarized] / linear[polarized] ** 2)
        per_instrument.append([of_polarization, np.mean(spread[0][known] / mean[0][known] ** 2)])
    return np.exp(np.log(per_instrument).mean(0))


@dataclass(frozen=True)
class Measurement:
    setup: float
    transport: float
    packets: int
    variances: np.ndarray

    def seconds_to(self, wanted: np.ndarray) -> np.ndarray:
        """Taking variance to fall as 1 / packets, which understates what stratification gains."""
        return self.setup + self.transport * self.variances / wanted

    @property
    def production_variances(self) -> np.ndarray:
        return self.variances * self.packets / PRODUCTION_PACKETS


def measure(run: Runner, model: Path, seconds: float) -> Measurement:
    """Where a code does not tell its time of transport, its set-up is the time of a run with hardly any packets."""
    packets = 20_000
    _, total, told = run(model, packets, 1)
    setup = min(run(model, 1000, seed)[1] for seed in (1, 2)) if told is None else total - told
    while (transport := total - setup if told is None else told) < (seconds / 4 if told is None else 0.3):
        packets *= 4
        _, total, told = run(model, packets, 1)
    packets = int(packets * seconds / transport)
    cubes, totals, parts = zip(*(run(model, packets, seed) for seed in range(1, SEEDS + 1)), strict=True)
    setup = setup if told is None else float(np.median(np.subtract(totals, parts)))
    return Measurement(setup, float(np.median(totals)) - setup, packets, variances(model, list(cubes)))
