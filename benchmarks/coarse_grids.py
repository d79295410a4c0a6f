"""Whether the check of a run warns when it should, and whether `compare_grids` finds the true error.

python benchmarks/coarse_grids.py [--packets N] [MODEL ...]

Each model is run on grids from far too coarse to fine, and on rings of the highest accuracy for the truth. Errors
are those of the total and of the scattered flux, in percent.
"""

import argparse
import dataclasses
import warnings

import astropy.units as u
import numpy as np
from grid_models import au, deg, flared, model

import skirtpol as sp
from skirtpol import geometry as g
from skirtpol.simulation import SimulationView


def galaxy():
    stars, dust = (g.ExponentialDisk(scale_length=25 * au, scale_height=h * au, outer_radius=150 * au) for h in (4, 2))
    return model({dust: 2e-8}, 87, sources=[sp.GeometricSource(stars, sp.BlackBody(4000 * u.K), luminosity=1 * u.Lsun)])


MODELS = {
    "face_on": lambda: model({flared(): 1e-5}, 20),
    "grazing": lambda: model({flared(): 1e-5}, 75),
    "edge_on": lambda: model({flared(): 1e-5}, 85),
    "torus": lambda: model({g.Torus(inner_radius=10 * au, outer_radius=150 * au, opening_angle=33 * deg): 1e-6}, 80),
    "embedded": lambda: model({g.Plummer(scale_radius=15 * au): 1e-8}, 0),
    "galaxy": galaxy,
}


def rings(cells):
    radii = np.append(0, np.geomspace(0.5, 180, cells)) * au
    return sp.grids.SphericalGrid(radii, sp.grids.symmetric_edges(0 * deg, 180 * deg, cells, ratio=5))


GRIDS = {f"rings {cells}": rings(cells) for cells in (16, 32, 64, 128, 256)}
GRIDS["cubes 32"] = sp.grids.CuboidalGrid(*[sp.grids.linear_edges(-160 * au, 160 * au, 32)] * 3)
GRIDS["octree"] = sp.grids.OctreeGrid(max_mass_fraction=1e-4)


def fluxes(result):
    sed = result["a"].sed
    return np.array([[each.I[0].value, each.I_error[0].value] for each in (sed, sed.scattered)]).T


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("models", nargs="*", metavar="MODEL", help=f"any of {', '.join(MODELS)}; all by default")
    parser.add_argument("--packets", type=float, default=3e4)
    args = parser.parse_args()
    if not set(args.models) <= set(MODELS):
        parser.error(f"the models are {', '.join(MODELS)}")
    warnings.simplefilter("ignore", sp.SkirtpolWarning)
    options = {"threads": 1, "progress": False}
    print(f"{'model':10}{'grid':11}{'flux':>16}{'scattered':>16}{'estimate':>10}  warning")
    for name in args.models or MODELS:
        simulation = MODELS[name]()
        truth, noise = fluxes(
            dataclasses.replace(simulation, grid_accuracy=16).run(4 * args.packets, seed=9, **options)
        )
        refined = fluxes(SimulationView(simulation).refined().run(args.packets, seed=2, **options))[0]
        for label, grid in GRIDS.items():
            coarse = dataclasses.replace(simulation, media=sp.MediumSystem(simulation.media.media, grid))
            found, own_noise = fluxes(coarse.run(args.packets, seed=1, **options))
            errors = zip(
                100 * (found / truth - 1), 100 * np.hypot(own_noise, noise * found / truth) / truth, strict=True
            )
            misses = SimulationView(coarse).setting(False).misses(1)
            print(
                f"{name:10}{label:11}" + "".join(f"{error:+10.1f} ±{sigma:4.1f}" for error, sigma in errors),
                f"{100 * (found[0] - refined[0]) / truth[0]:+9.1f} ",
                f"{misses[0].light}: {100 * (misses[0].ratio - 1):+.0f}" if misses else "none",
                flush=True,
            )


if __name__ == "__main__":
    main()
