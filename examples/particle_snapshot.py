"""From the snapshot of a simulated galaxy to a colour image with polarization segments.

`python examples/particle_snapshot.py` makes up a galaxy, and writes FITS files and a figure to out/particle_snapshot.
For your own, name its HDF5 file, its centre and a radius in physical kpc, and a family of SKIRT's if you have them:

    python examples/particle_snapshot.py snap_099.hdf5 --center 1200 3040 770 --radius 20 \\
        --family BruzualCharlotSEDFamily_Chabrier_lr
"""

import argparse
from pathlib import Path

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
from astropy.modeling.models import BlackBody
from astropy.table import QTable
from astropy.visualization import make_lupton_rgb
from scipy.spatial import KDTree

import skirtpol as sp

COLOURS = [0.44, 0.55, 0.8] * u.um
VIEWS = {"inclined": 55, "edge_on": 86}
DUST_TO_METALS = 0.4
NEIGHBOURS = 32
UNLESS_GIVEN = {"metallicity": 0.02, "age": 3 * u.Gyr}


def made_up_galaxy():
    """Gas and stars, in tables like those of `read_snapshot`: a bulge, and disks with two arms and a warped rim."""

    def particles(shape, count, mass, **more):
        x, y, z = shape.sample(count, seed=count).to_value(u.kpc).T
        columns = {"x": x * u.kpc, "y": y * u.kpc, "z": (z + 0.006 * y * np.hypot(x, y)) * u.kpc}
        return columns | {name: np.ones(count) * value for name, value in {"mass": mass / count, **more}.items()}

    def disk(height, weight):
        plain = sp.geometry.ExponentialDisk(scale_length=3 * u.kpc, scale_height=height, outer_radius=12 * u.kpc)
        arms = {"arms": 2, "pitch_angle": 20 * u.deg, "reference_radius": 3 * u.kpc, "index": 3}
        return sp.geometry.SpiralArms(plain, weight=weight, **arms)

    populations = [
        particles(sp.geometry.Plummer(scale_radius=0.7 * u.kpc), 5000, 2e10 * u.Msun, age=10 * u.Gyr),
        particles(disk(400 * u.pc, 0.3), 20_000, 4e10 * u.Msun, age=5 * u.Gyr),
        particles(disk(150 * u.pc, 0.95), 8000, 1e9 * u.Msun, age=100 * u.Myr),
    ]
    stars = {name: np.concatenate([each[name] for each in populations]) for name in populations[0]}
    return QTable(particles(disk(120 * u.pc, 0.8), 30_000, 4e9 * u.Msun)), QTable(stars)


def toy_family():
    """Black bodies that fade and redden with age, in the place of a real synthesis of stellar populations."""
    wavelengths, gigayears = np.geomspace(0.1, 5, 100) * u.um, np.geomspace(1e-4, 15, 20)[:, None]
    shapes = BlackBody(6000 * u.K * gigayears**-0.16)(wavelengths) * wavelengths**-2
    shapes /= np.trapezoid(shapes, wavelengths)[:, None]
    light = shapes * 2 * gigayears**-0.8 * u.Lsun
    return sp.SpectrumFamily(wavelengths, light, parameters={"age": gigayears[:, 0] * u.Gyr}, per=1 * u.Msun)


def completed(table):
    """The positions. Columns that the snapshot lacks are filled in, and h reaches a fixed number of neighbours."""
    positions = np.column_stack([table[axis].to(u.kpc) for axis in "xyz"])
    if "h" not in table.colnames:
        reach = KDTree(positions.value).query(positions.value, k=[min(NEIGHBOURS, len(table))])[0][:, 0]
        table["h"] = np.clip(reach, 0.01, 3) * u.kpc
    for name in UNLESS_GIVEN.keys() - table.colnames:
        table[name] = UNLESS_GIVEN[name]
    return positions


def model(gas, stars, family, radius):
    completed(gas)
    gas["dust"] = DUST_TO_METALS * gas["metallicity"] * gas["mass"]
    light = sp.ParticleSource(
        completed(stars),
        stars["h"],
        family=family,
        amounts=stars["initial_mass" if "initial_mass" in stars.colnames else "mass"],
        parameters={name: stars[name] for name in family.parameters},
    )
    dust = sp.Medium(sp.geometry.Particles.from_table(gas, mass="dust"), sp.dust.zubko())
    frame = {"distance": 2000 * radius, "field": 2 * radius, "pixels": 144}
    return sp.Simulation(
        wavelengths=COLOURS,
        sources=[light],
        media=sp.MediumSystem([dust], grid=sp.grids.OctreeGrid(max_mass_fraction=5e-5)),
        instruments=[sp.PeelOffInstrument(name, inclination=angle * u.deg, **frame) for name, angle in VIEWS.items()],
        packets=1.5e6,
    )


def draw(ax, image):
    """The galaxy as a whole is white. The segments are those of the green light, whose map the colours cover."""
    light = image.I.value.clip(1e-30)
    blue, green, red = light / light.sum(axis=(1, 2), keepdims=True)
    colours = make_lupton_rgb(red, green, blue, stretch=0.06 * green.max(), Q=7)
    image.plot(ax, wavelength=COLOURS[1], segments=24, scale=0.015, vmin=0.004 * light[1].max(), colorbar=False)
    ax.imshow(colours, origin="lower", extent=ax.images[0].get_extent())


def main(folder=Path("out/particle_snapshot"), packets=None, snapshot=None, center=(0, 0, 0), radius=12, family=None):
    if snapshot is None:
        gas, stars = made_up_galaxy()
    else:
        region = {"center": center * u.kpc, "radius": radius * u.kpc}
        gas, stars = (sp.geometry.read_snapshot(snapshot, kind, **region) for kind in ("gas", "stars"))
    spectra = toy_family() if family is None else sp.SpectrumFamily.read(family)
    result = model(gas, stars, spectra, radius * u.kpc).run(packets, seed=1)
    result.write(folder, overwrite=True)

    figure, axes = plt.subplots(1, len(VIEWS), figsize=(11, 5.5), layout="compressed")
    for ax, name in zip(axes, VIEWS, strict=True):
        draw(ax, result[name])
    figure.savefig(folder / "particle_snapshot.png", dpi=150)
    print(result)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("snapshot", nargs="?", help="an HDF5 file of Gadget, Arepo, Gizmo or SWIFT")
    parser.add_argument("--center", nargs=3, type=float, default=(0, 0, 0), metavar=("X", "Y", "Z"), help="in kpc")
    parser.add_argument("--radius", type=float, default=12, help="in kpc")
    parser.add_argument("--family", help="a .stab file of stellar populations, or the name of one of SKIRT's")
    parser.add_argument("--packets", type=float)
    try:
        main(**vars(parser.parse_args()))
    except sp.SkirtpolError as error:
        parser.exit(2, f"error: {error}\n")
