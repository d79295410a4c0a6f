"""Models from the parameter files of SKIRT 9, and results in the layout of its output files."""

import os
from dataclasses import replace
from pathlib import Path

from skirtpol.errors import warn
from skirtpol.formats.text import FilePath
from skirtpol.loaders.ski.document import read_document
from skirtpol.loaders.ski.elements import ELEMENTS
from skirtpol.loaders.ski.model import SkiModel
from skirtpol.loaders.ski.output import skirt_output_files, write_skirt_output
from skirtpol.loaders.ski.reader import Reader
from skirtpol.simulation import Simulation

__all__ = ["SkiModel", "load_ski", "read_ski", "skirt_output_files", "write_skirt_output"]


def load_ski(path: FilePath) -> Simulation:
    """The model in a SKIRT 9 parameter file.

    All that cannot be honoured is listed, by line, in one FileFormatError. Whatever is passed over, or is run
    differently from SKIRT, gives a SkirtpolWarning.

    Notes
    -----
    Attributes that are left out take SKIRT's defaults, and those of early versions of SKIRT 9 are read as their
    successors are. SKIRT 7 and 8 files, entity declarations and external document types are refused.

    **Units.** A number without a unit has that of the file's system, and a wavelength may be a frequency or an energy.
    Lsun and Msun are SKIRT's, 3.839e26 W and 1.9891e30 kg, also in column files: astropy's are 0.29% and 0.03% lower.

    **Velocities** are ignored in the Oligo modes, as in SKIRT. Of a file, the fastest 1% of the rows do not count, and
    100 km/s is assumed if it is missing.

    **Sources** shine only within the range of the SourceSystem, also in a bin that this covers in part. The range All
    of an integrated luminosity is 1 Å to 1 m. In an Oligo mode the range Source spans the listed wavelengths, with
    0.1% of the shortest added at each end. Tabulated spectra are dark outside their tables.

    **Geometries.** Euler angles turn a body by -α about z, by -β about x, and by -γ about z. Each part of a combination
    becomes a source or a medium of its own, and a clip may remove one wholly. A normalization along an axis that misses
    the geometry is refused.

    **Media.** Metallicity and maxTemperature apply to dust, not to electrons. A file that is empty, or has no dust,
    adds nothing. Voronoi sites that coincide share a cell, where SKIRT drops all but one. A number counts electrons, or
    hydrogen atoms for any mix but the Pinte, list and file ones.

    **Mixtures.** The TRUST and Pinte mixes polarize only with SphericalPolarization. Pinte's keeps its properties at
    1 µm at every wavelength, where SKIRT's opacities change, and cannot emit. Bins may pass the range of our MRN and
    Zubko mixtures by 10%; those and all tabulated mixes keep their end values. Further below its range, MRN has
    opacities by Mie theory. A g beyond ±0.9999 is taken as that. Electrons are refused below 10 nm, and with
    thermal dispersion.

    **Grains.** Draine's and the polarized silicate and graphite are spheres with SKIRT's densities and the optical
    constants of Draine (2003). With HenyeyGreenstein scattering, Draine's take SKIRT's tables if those are at hand.
    With SpheroidalPolarization, the spheroidal silicates are 2:1 oblate, and the alignmentFraction of those above
    0.1 µm aligns; custom tables are refused. The field of one medium aligns the grains of all, and does not move with
    any geometry, but an imported one aligns only those of its own particles.

    **Grids.** Azimuths start at -180°, and a 2D or 3D sphere always has a wall in the equatorial plane. An octree stops
    at level 24 and a binary tree at 72. A site list is that of the first medium of particles or cells. Random Voronoi
    sites are the same for every seed.

    **Wavelengths.** Bins have SKIRT's borders, and its characteristic wavelength as their pivot. A lone wavelength has
    a bin of ±0.1%, and a bin that reaches zero starts at half its centre. The curve of a FileBand or a ListBand is the
    response to energy. A BroadBand without SKIRT's table takes its curve from speclite or astro-sedpy:

    - GALEX, SDSS, PACS, IRAC, UVOT's ultraviolet, and UKIDSS J, H and K have SKIRT's pivots to 0.2%.
    - 2MASS, WISE and MIPS are those of `Band.named` times λ, and SPIRE times λ², as in SKIRT.
    - Johnson U, B and V (Bessell's stand in), LSST, Euclid, and the broad filters of JWST and of HST's ACS/WFC and WFC3
      are other versions, whose pivots agree to 2%.

    **Emission.** Self-absorption is iterated until our own test ends it, and each cell has its own temperature,
    whatever the cellLibrary. The grids of the radiation field and of the emission are passed over, with a notice if
    SKIRT would drop light beyond them. All media get the largest number of sizes that any mix asks for, up to 32. A
    probe then gives the one temperature at which a medium would emit as much, by Type or by Component.
    """
    return read_ski(path).simulation


def read_ski(path: FilePath) -> SkiModel:
    """Like `load_ski`, with the file's seed and what it says about output."""
    root = read_document(path)
    reader = Reader(path, ELEMENTS)
    model = reader.read(root)
    notices = list(reader.notices)
    if reader.passed_over:
        names = ", ".join(reader.passed_over)
        notices.append(f"Passed over, as they tune SKIRT's sampling, probe its state or have no effect: {names}.")
    for notice in notices:
        warn(f"{os.path.basename(path)}: {notice}")
    return replace(model, prefix=Path(path).stem)
