"""The Müller matrix that the paper's galaxies rest on, which is not that of Zubko's grains: see docs/validation.md."""

import argparse
from pathlib import Path

import astropy.units as u
import numpy as np

import skirtpol as sp

WAVELENGTH_RANGE = (0.25, 3)  # µm


def add_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--trust-matrix",
        type=mixture,
        metavar="FOLDER",
        help="also report the figures with the TRUST matrix, from the folder dat/DustMix/TrustMDMScatMatrix of SKIRT 7",
    )


def mixture(folder: str) -> sp.dust.TabulatedMixture:
    """Our Zubko opacities, with the matrix from one file for each degree: wavelength, S11, S12, S33, S34."""
    try:
        tables = np.stack([np.loadtxt(Path(folder, f"ZDA_BARE_GR_S_ESM_{angle:03}deg.dat")) for angle in range(181)], 1)
        microns = tables[:, 0, 0]
        tables = tables[(microns > WAVELENGTH_RANGE[0]) & (microns < WAVELENGTH_RANGE[1])]
        zubko = sp.dust.zubko().properties(tables[:, 0, 0] * u.um)
        return sp.dust.TabulatedMixture(
            wavelengths=zubko.wavelengths,
            angles=np.arange(181) * u.deg,
            matrix=tables[..., 1:],
            opacity=zubko.extinction,
            albedo=zubko.albedo,
        )
    except (OSError, ValueError, IndexError) as error:
        raise argparse.ArgumentTypeError(f"{folder} does not hold the TRUST matrix: {error}") from error
