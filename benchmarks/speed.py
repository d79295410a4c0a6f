"""Measure time to equal noise on the models in models/, and how the engine scales. Run it on an idle machine.

python benchmarks/speed.py [--skirt PATH] [--models NAME ...] [--parts noise stokes spectrum scaling plain]
"""

import argparse
from pathlib import Path

import noise
import scaling

MODELS = ("merger", "bianchi", "spiral_cuboid", "spiral_octree", "pinte")
PARTS = ("noise", "stokes", "spectrum", "scaling", "plain")


def describe(label: str, measurement: noise.Measurement) -> str:
    return f"  {label}: set-up {measurement.setup:.1f} s, {measurement.packets / measurement.transport:.3g} packets/s"


def report_noise(name: str, args: argparse.Namespace) -> None:
    """The first peer sets the noise to reach. Without SKIRT, that is the plain algorithm."""
    model = Path(__file__).resolve().parent / "models" / f"{name}.ski"
    peers = {
        " ".join(["SKIRT", *settings]): noise.skirt_runner(args.skirt, args.threads, settings)
        for settings in ([[], *args.skirt_settings] if args.skirt else [])
    }
    peers = peers or {"plain": noise.skirtpol_runner(args.threads, "--plain")}
    ours = noise.measure(noise.skirtpol_runner(args.threads), model, args.seconds)
    theirs = {label: noise.measure(runner, model, args.seconds) for label, runner in peers.items()}
    wanted = next(iter(theirs.values())).production_variances
    needed = ours.seconds_to(wanted)
    print(f"{name}, to the noise of 1e8 packets in Q and U, and in I")
    print(f"{describe('skirtpol', ours)}; {needed[0]:.1f} s, {needed[1]:.1f} s")
    for label, peer in theirs.items():
        seconds = peer.seconds_to(wanted)
        slower = ", ".join(f"{each:.0f} s ({each / own:.0f}x)" for each, own in zip(seconds, needed, strict=True))
        print(f"{describe(label, peer)}; {slower}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--skirt", type=lambda path: str(Path(path).resolve()), help="a SKIRT 9 executable")
    parser.add_argument(
        "--skirt-settings",
        nargs="+",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="also time SKIRT with these attributes changed; may be repeated",
    )
    parser.add_argument("--models", nargs="+", choices=MODELS, default=MODELS)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--seconds", type=float, default=12, help="of transport in each timed run")
    args = parser.parse_args()
    for name in args.models if "noise" in args.parts else ():
        report_noise(name, args)
    for name in args.models if "stokes" in args.parts else ():
        scaling.report_each_stokes(name)
    if "spectrum" in args.parts:
        scaling.report_spectrum()
    if "scaling" in args.parts:
        scaling.report_scaling()
    if "plain" in args.parts:
        scaling.report_against_plain()


if __name__ == "__main__":
    main()
