"""Measure time to equal noise on the models in models/, and how the engine scales. Run it on an idle machine.

python benchmarks/speed.py [--skirt PATH] [--models NAME ...] [--parts noise scaling plain]
"""

import argparse
from pathlib import Path

import noise
import scaling

MODELS = ("bianchi", "spiral_cuboid", "spiral_octree", "pinte")


def report_noise(name: str, args: argparse.Namespace) -> None:
    """Without SKIRT, the plain algorithm stands in as the code to beat."""
    model = Path(__file__).resolve().parent / "models" / f"{name}.ski"
    peer_name, peer_runner = "plain", noise.skirtpol_runner(args.threads, "--plain")
    if args.skirt:
        peer_name, peer_runner = "SKIRT", noise.skirt_runner(args.skirt, args.threads, args.skirt_setting)
    peer = noise.measure(peer_runner, model, args.seconds)
    ours = noise.measure(noise.skirtpol_runner(args.threads), model, args.seconds)
    wanted = peer.production_variances
    theirs, needed = peer.seconds_to(wanted), ours.seconds_to(wanted)
    print(f"{name}: {theirs[0] / needed[0]:.0f}x sooner than {peer_name} in Q and U, {theirs[1] / needed[1]:.0f}x in I")
    print(f"  to the noise of 1e8 packets: {theirs[0]:.0f} s against {needed[0]:.1f} s and {needed[1]:.1f} s")
    for label, each in ((peer_name, peer), ("skirtpol", ours)):
        efficiency = ", ".join(f"{value:.3g}" for value in each.variances * each.transport)
        print(
            f"  {label}: set-up {each.setup:.1f} s, {each.packets / each.transport:.3g} packets/s, "
            f"variance × seconds {efficiency}",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--skirt", type=lambda path: str(Path(path).resolve()), help="a SKIRT 9 executable")
    parser.add_argument("--skirt-setting", nargs="+", default=[], metavar="NAME=VALUE", help="attributes to change")
    parser.add_argument("--models", nargs="+", choices=MODELS, default=MODELS)
    parser.add_argument(
        "--parts", nargs="+", choices=["noise", "scaling", "plain"], default=["noise", "scaling", "plain"]
    )
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--seconds", type=float, default=12, help="of transport in each timed run")
    args = parser.parse_args()
    for name in args.models if "noise" in args.parts else ():
        report_noise(name, args)
    if "scaling" in args.parts:
        scaling.report_scaling()
    if "plain" in args.parts:
        scaling.report_against_plain()


if __name__ == "__main__":
    main()
