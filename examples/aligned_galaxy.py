"""The spiral galaxy with a magnetic field along its arms, from B to K and at 154 µm.

Edge-on, scattering polarizes its light across the disk, and aligned grains polarize the starlight that they dim along
it, as in NGC 891 at 1.6 µm. `python examples/aligned_galaxy.py` writes FITS files and a figure to out/aligned_galaxy.
"""

import runpy
from dataclasses import replace
from pathlib import Path

import astropy.units as u
import matplotlib.pyplot as plt

import skirtpol as sp

BANDS = {"B": 0.44, "V": 0.55, "I": 0.8, "H": 1.6, "K": 2.2}

galaxy = runpy.run_path(str(Path(__file__).with_name("spiral_galaxy.py")))["simulation"]
dust = replace(galaxy.media.media[0], mixture=sp.dust.milky_way(), alignment=sp.fields.Spiral(20 * u.deg))
grid = sp.grids.CylindricalGrid(
    sp.grids.geometric_edges(0 * u.kpc, 20 * u.kpc, 50, ratio=6),
    sp.grids.symmetric_edges(-1 * u.kpc, 1 * u.kpc, 24, ratio=5),
    sp.grids.linear_edges(0 * u.deg, 360 * u.deg, 96),
)
edge_on = dict(inclination=90 * u.deg, distance=10 * u.Mpc, field=[30, 3] * u.kpc, pixels=(120, 12))
face_on = dict(inclination=0 * u.deg, distance=10 * u.Mpc, field=30 * u.kpc, pixels=80)

simulation = sp.Simulation(
    sources=galaxy.sources,
    media=sp.MediumSystem([dust], grid),
    dust_emission=True,
    instruments=[
        sp.PeelOffInstrument("edge_on", wavelengths=list(BANDS.values()) * u.um, **edge_on),
        sp.PeelOffInstrument("edge_on_154", wavelengths=154 * u.um, **edge_on),
        sp.PeelOffInstrument("face_on_154", wavelengths=154 * u.um, **face_on),
    ],
    packets=1e6,
)


def main(folder=Path("out/aligned_galaxy"), packets=None):
    result = simulation.run(packets, seed=1)
    result.write(folder, overwrite=True)
    seen = result["edge_on"]

    layout = [[name, "profile" if row < 3 else "face_on"] for row, name in enumerate([*BANDS, "154"])]
    figure, axes = plt.subplot_mosaic(layout, figsize=(15, 9), width_ratios=[2, 1], layout="constrained")
    blocks = seen.rebin(pixels=(30, 3))  # of 1 kpc; the middle row is the dust lane
    for name, wavelength, degrees in zip(BANDS, seen.wavelengths, 100 * (blocks.Q / blocks.I).value[:, 1], strict=True):
        seen.plot(axes[name], wavelength=wavelength, segments=60, scale=0.02, colorbar=False)
        axes["profile"].plot(blocks.x.to_value(u.kpc), degrees, label=name)
        print(f"{name}: along the dust lane, Q / I runs from {degrees.min():+.2f}% to {degrees.max():+.2f}%")
    axes["profile"].axhline(0, color="0.5", lw=0.5)
    axes["profile"].set(xlabel="$x$ (kpc)", ylabel="Q / I (%): dichroism < 0 < scattering")
    axes["profile"].legend()

    # Thin dust emits light that is polarized across the field, so turned segments show the field.
    result["edge_on_154"].plot(axes["154"], turned=True, segments=60, colorbar=False)
    result["face_on_154"].plot(axes["face_on"], turned=True, streamlines=True)
    figure.savefig(folder / "aligned_galaxy.png", dpi=150)
    print(f"154 um: {result['edge_on_154'].sed.polarization_degree[0]:.1%} polarized")


if __name__ == "__main__":
    main()
