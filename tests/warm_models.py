"""Small models of warm dust."""

import astropy.units as u
import numpy as np

import skirtpol as sp

au = u.au
STAR = sp.PointSource(sp.BlackBody(6000 * u.K), luminosity=1 * u.Lsun)


def grains(slope=0.0, albedo=0.0, g=0.0):
    """The opacity falls as a power of the wavelength."""
    microns = np.geomspace(1e-3, 1e5, 9)
    opacity = 1000 * microns**-slope * u.cm**2 / u.g
    return sp.dust.HenyeyGreenstein(g=g, albedo=albedo, opacity=opacity, wavelengths=microns * u.um)


def shell(depth, dust, radii, **options):
    """Uniform between the first and the last of the radii, in au. `depth` is the radial one at 1 µm."""
    geometry = sp.geometry.Shell(inner_radius=radii[0] * au, outer_radius=radii[-1] * au)
    medium = sp.Medium(geometry, dust, optical_depth=2 * depth, wavelength=1 * u.um, **options)
    return sp.MediumSystem([medium], sp.grids.SphericalGrid(radii * au, [0, 180] * u.deg))


def with_skins(inner, outer, depth, count):
    """Radii whose steps shrink to half an optical depth at both edges."""
    skin = np.geomspace(0.5 / depth, 0.05, count // 3) * (outer - inner)
    return np.union1d(np.geomspace(inner, outer, count // 3), np.append(inner + skin, outer - skin))


def camera(name="view", **changes):
    return sp.PeelOffInstrument(name, **{"inclination": 60 * u.deg, "distance": 100 * u.pc} | changes)


def warm_simulation(**changes):
    parts = {
        "wavelengths": [1, 20] * u.um,
        "sources": [STAR],
        "media": shell(1, grains(1, 0.5), np.geomspace(1, 10, 9)),
        "instruments": [camera(field=24 * au, pixels=4)],
        "dust_emission": True,
        "packets": 2000,
    }
    return sp.Simulation(**parts | changes)
