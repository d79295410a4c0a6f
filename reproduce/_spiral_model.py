"""The spiral galaxy of Peest et al. 2017 (Table 2), and where its dust arms are tangent to the line of sight."""

from collections.abc import Sequence

import astropy.units as u
import numpy as np

import skirtpol as sp

ARMS, PITCH_ANGLE, REFERENCE_RADIUS, OUTER_RADIUS = 2, 20 * u.deg, 4 * u.kpc, 20 * u.kpc
DUST_PHASE = 20 * u.deg  # also that of the young stars
DUST_MASS = 2e7 * u.Msun
ARM_INDEX = 5
ARM_HALF_WIDTH = float(2 / ARMS * np.arccos(0.5 ** (0.5 / ARM_INDEX)) * np.tan(PITCH_ANGLE))  # in ln R, at half maximum
ARM_SPACING = float(np.exp(2 * np.pi / ARMS * np.tan(PITCH_ANGLE)))  # the ratio of the radii of neighbouring arms


def disk(scale_height: u.Quantity, phase: u.Quantity, weight: float) -> sp.geometry.Geometry:
    smooth = sp.geometry.ExponentialDisk(
        scale_length=4 * u.kpc, scale_height=scale_height, outer_radius=OUTER_RADIUS, max_height=5 * scale_height
    )
    if not weight:
        return smooth
    return sp.geometry.SpiralArms(
        smooth,
        arms=ARMS,
        pitch_angle=PITCH_ANGLE,
        reference_radius=REFERENCE_RADIUS,
        phase=phase,
        weight=weight,
        index=ARM_INDEX,
    )


def stars(*, arms: bool = True, old_phase: u.Quantity = 0 * u.deg) -> list[sp.GeometricSource]:
    bulge = sp.geometry.Flattened(sp.geometry.Sersic(effective_radius=1.6 * u.kpc, index=3), z=0.6)
    old, young = disk(350 * u.pc, old_phase, 0.25 * arms), dust_geometry(arms=arms)
    return [
        sp.GeometricSource(bulge, sp.BlackBody(3500 * u.K), luminosity=3e10 * u.Lsun),
        sp.GeometricSource(old, sp.BlackBody(3500 * u.K), luminosity=4e10 * u.Lsun),
        sp.GeometricSource(young, sp.BlackBody(10000 * u.K), luminosity=1e10 * u.Lsun),
    ]


def dust_geometry(*, arms: bool = True) -> sp.geometry.Geometry:
    return disk(200 * u.pc, DUST_PHASE, 0.75 * arms)


def dust(mixture: sp.dust.Mixture) -> sp.MediumSystem:
    """On cells of 200 pc across, which are 20 pc high in the midplane."""
    across = sp.grids.linear_edges(-OUTER_RADIUS, OUTER_RADIUS, 200)
    grid = sp.grids.CuboidalGrid(across, across, sp.grids.symmetric_edges(-1 * u.kpc, 1 * u.kpc, 32, ratio=7))
    return sp.MediumSystem([sp.Medium(dust_geometry(), mixture, mass=DUST_MASS)], grid=grid)


def ridge_tangents(azimuth: u.Quantity, within: Sequence[float]) -> np.ndarray:
    """The positive x, in kpc and within two limits, at which an observer at `azimuth` looks along an arm's ridge."""
    # An arm's ridge is where the sine of the perturbation is ±1: ln(R/R0) / tan p = φ − φ0 + π/2m + 2πk/m.
    # On it x = R sin(φ − azimuth) is extreme where tan(φ − azimuth) = −1 / tan p, at 90° + p, and is R cos p.
    turns = np.arange(-20, 20) * 360 * u.deg / ARMS
    winding = azimuth + 90 * u.deg + PITCH_ANGLE - DUST_PHASE + 90 * u.deg / ARMS + turns
    radii = REFERENCE_RADIUS * np.exp(winding.to_value(u.rad) * np.tan(PITCH_ANGLE))
    x = (radii * np.cos(PITCH_ANGLE)).to_value(u.kpc)
    return x[(x > within[0]) & (x < within[1])]


def column_contrast(azimuth: u.Quantity, x: u.Quantity) -> np.ndarray:
    """The edge-on column of dust at each x, over that of the same disk without arms."""
    x, depth = x[:, None], np.linspace(-OUTER_RADIUS, OUTER_RADIUS, 2001)
    cos, sin = np.cos(azimuth), np.sin(azimuth)
    points = depth * cos - x * sin, depth * sin + x * cos, 0 * u.kpc
    with_arms, without = (dust_geometry(arms=arms).density(*points).sum(axis=1) for arms in (True, False))
    return (with_arms / without).to_value(u.one)


def central_optical_depth(mixture: sp.dust.Mixture, wavelength: u.Quantity) -> float:
    """Face-on, averaged over the arms."""
    z = np.linspace(-1, 1, 2001) * u.kpc
    column = DUST_MASS * np.trapezoid(dust_geometry(arms=False).density(0 * u.kpc, 0 * u.kpc, z), z)
    return float((column * mixture.properties(wavelength).extinction).to_value(u.one))
