"""The dusty spiral galaxy of Peest et al. 2017 (Table 2), seen face-on, at 53° and edge-on at 1 µm.

skirtpol run examples/spiral_galaxy.py -o out
skirtpol plot out/face_on.fits -o face_on.png
"""

import astropy.units as u

import skirtpol as sp


def spiral_disk(scale_height, phase, weight):
    disk = sp.geometry.ExponentialDisk(
        scale_length=4 * u.kpc, scale_height=scale_height, outer_radius=20 * u.kpc, max_height=5 * scale_height
    )
    return sp.geometry.SpiralArms(
        disk, arms=2, pitch_angle=20 * u.deg, reference_radius=4 * u.kpc, phase=phase, weight=weight, index=5
    )


bulge = sp.geometry.Flattened(sp.geometry.Sersic(effective_radius=1.6 * u.kpc, index=3), z=0.6)
thick_disk = spiral_disk(350 * u.pc, phase=0 * u.deg, weight=0.25)
thin_disk = spiral_disk(200 * u.pc, phase=20 * u.deg, weight=0.75)  # the young stars and the dust

distance = 10 * u.Mpc
simulation = sp.Simulation(
    wavelengths=1 * u.um,
    sources=[
        sp.GeometricSource(bulge, sp.BlackBody(3500 * u.K), luminosity=3e10 * u.Lsun),
        sp.GeometricSource(thick_disk, sp.BlackBody(3500 * u.K), luminosity=4e10 * u.Lsun),
        sp.GeometricSource(thin_disk, sp.BlackBody(10000 * u.K), luminosity=1e10 * u.Lsun),
    ],
    media=sp.MediumSystem([sp.Medium(thin_disk, sp.dust.zubko(), mass=2e7 * u.Msun)]),
    instruments=[
        sp.PeelOffInstrument("face_on", inclination=0 * u.deg, distance=distance, field=40 * u.kpc, pixels=160),
        sp.PeelOffInstrument("inclined", inclination=53 * u.deg, distance=distance, field=40 * u.kpc, pixels=160),
        sp.PeelOffInstrument(
            "edge_on", inclination=90 * u.deg, distance=distance, field=[40, 10] * u.kpc, pixels=(160, 40)
        ),
    ],
    packets=2e6,
)
