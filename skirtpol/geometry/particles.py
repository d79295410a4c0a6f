"""A density given as smoothed particles."""

import math
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any, Self

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike

from skirtpol import _checks
from skirtpol._checks import Floats
from skirtpol._core.gridding.kernel_sum import KernelSum
from skirtpol.errors import ModelError, ModelTypeError
from skirtpol.formats import particles as snapshot
from skirtpol.formats.columns import EmptyFileError
from skirtpol.formats.text import FilePath, file_error
from skirtpol.geometry import arguments
from skirtpol.geometry.base import Geometry
from skirtpol.geometry.kernels import KERNELS, check_kernel, kernel_at
from skirtpol.geometry.lines import Line
from skirtpol.geometry.sampling import Recipe

MAX_PARTICLES = 10**8


@dataclass(frozen=True, eq=False, repr=False)
class Particles(Geometry):
    """A sum of kernels, each of which ends at its smoothing length.

    There may be 10⁸, and their positions and smoothing lengths h are lengths. On a grid each one's mass is conserved to
    rounding, whatever its size. Cuboids and octrees get the kernel's integral over the cell, from a table in steps of h
    / 32, and curved grids a midpoint rule; Voronoi grids sample the kernels, and conserve less well.

    To bound the work, a million particles or more may be resolved no finer than h / 4, and a thousand no finer than h /
    40. Clipped or flattened particles are replaced by four million points or more, which leaves noise in cells that
    hold few.

    Parameters
    ----------
    positions
        Of shape (n, 3).
    smoothing_lengths
        One for each particle, or one for all. This is the radius at which the kernel reaches zero, as in SKIRT and
        Gadget; the h of Phantom or Gasoline is half of it.
    masses
        One for each particle, or one for all. With a unit of mass, a medium needs no normalization of its own.
        Plain numbers, or another unit, give the particles' relative weights.
    kernel
        "cubic" or "quartic" for those splines, "uniform" for a ball, or "gaussian" for one that is cut at 3.4 σ.
    """

    positions: u.Quantity
    smoothing_lengths: u.Quantity
    masses: u.Quantity | ArrayLike
    _: KW_ONLY
    kernel: str = "cubic"

    def __post_init__(self) -> None:
        check_kernel(self)
        count = check_kernels(self, points_allowed=False)
        check_count("masses", amounts(self, "masses", MAX_PARTICLES), count)

    @classmethod
    def from_table(
        cls,
        table: Any,
        *,
        x: str | None = None,
        y: str | None = None,
        z: str | None = None,
        h: str | None = None,
        mass: str | None = None,
        kernel: str = "cubic",
    ) -> Self:
        """Particles from an astropy Table with units. The keywords name the columns that are called otherwise."""
        columns = snapshot.TableColumns(table, {"x": x, "y": y, "z": z, "h": h, "mass": mass})
        positions, lengths = columns.positions(), columns.get("h", snapshot.SMOOTHING_LENGTH)
        return cls(positions, lengths, columns.get("mass", snapshot.MASS, unit_needed=False), kernel=kernel)

    @classmethod
    def read(
        cls,
        path: FilePath,
        *,
        use_columns: str | None = None,
        mass_fraction: float = 1.0,
        metallicity: bool = False,
        temperature: bool = False,
        max_temperature: u.Quantity | None = None,
        number: bool = False,
        kernel: str = "cubic",
    ) -> Self:
        """Particles from one of SKIRT's column text files: x, y, z, h and mass, by default in pc and Msun.

        With `metallicity`, a further column multiplies the masses, as does `mass_fraction`. With `temperature` or
        `max_temperature` the next column is a temperature, and particles hotter than the maximum are left out. With
        `number`, the fifth column is a plain count. `use_columns` chooses columns by name, like SKIRT's useColumns.

        Columns count by their order, and further ones are ignored. A row of names, as in a CSV file, picks them by
        name. Units stand in the header, after a name as in "x [kpc]", or in a row below the names with "-" for the
        default. They are spelt as in SKIRT, and Msun is its 1.9891e30 kg. A comment with names that contradict the
        defaults is refused. Without names, a CSV file's empty columns are not counted, with a warning.

        A metallicity down to -1e-6, or a mass down to -1e-6 of the largest, counts as zero, with a warning. A file
        without any particle that has mass is an error.
        """
        fraction = _checks.number("mass_fraction", mass_fraction, positive=True)
        hottest = math.inf
        if max_temperature is not None:
            hottest = _checks.quantity("max_temperature", max_temperature, "K", positive=True)
        properties = [snapshot.NUMBER if number else snapshot.MASS]
        properties += [snapshot.METALLICITY] if metallicity else []
        properties += [snapshot.TEMPERATURE] if temperature or max_temperature is not None else []
        positions, (lengths, masses, *more), table = snapshot.read_particles(path, properties, use_columns)
        masses = masses * fraction * (more[0] if metallicity else 1)
        kept = masses.value > 0
        if max_temperature is not None:
            kept &= more[-1].to_value(u.K) <= hottest
        table.require((lengths.value > 0) | ~kept, "the smoothing length must be positive")
        if not kept.any():
            cool = "" if max_temperature is None else f" at or below {max_temperature}"
            raise EmptyFileError(*file_error(path, f"no particle has any mass{cool}").args)
        return cls(positions[kept], lengths[kept], masses[kept], kernel=kernel)

    @property
    def total_mass(self) -> u.Quantity | None:
        """The sum of the masses, if they have a unit of mass."""
        masses = u.Quantity(self.masses, copy=False)
        total = np.broadcast_to(masses.value, len(self.positions)).sum() * masses.unit
        return total.to(u.Msun) if total.unit.is_equivalent(u.kg) else None

    def __repr__(self) -> str:
        return f"<{len(self.positions)} Particles>"

    @cached_property
    def _box(self) -> Floats:
        lengths, heavy = arguments.si_array(self.smoothing_lengths), np.asarray(self.masses) > 0
        box = np.empty((3, 2))
        for axis in range(3):
            centres = arguments.si_array(self.positions[:, axis])
            low = np.min(centres - lengths, where=heavy, initial=np.inf)
            high = np.max(centres + lengths, where=heavy, initial=-np.inf)
            margin = max(1e-6 * abs(low) - (high - low), 0)  # room for cells around one speck far from the origin
            box[axis] = low - margin, high + margin
        return box

    def _bounds(self) -> Floats:
        return self._box.copy()

    @cached_property
    def _kernels(self) -> KernelSum:
        from scipy.spatial import KDTree

        rows = particle_rows(self)
        rows = rows[KDTree(rows[:, :3], leafsize=8, balanced_tree=False, compact_nodes=False).indices]
        rows = rows[np.argsort(np.frexp(rows[:, 3])[1] // 2, kind="stable")]  # large kernels apart
        return KernelSum(rows, KERNELS.index(self.kernel))

    def _density(self, x: Floats, y: Floats, z: Floats) -> Floats:
        points = np.stack(np.broadcast_arrays(x, y, z), axis=-1, dtype=float)
        return self._kernels.at(np.ascontiguousarray(points.reshape(-1, 3))).reshape(points.shape[:-1])

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_kernels"}

    def _integral(self, line: Line) -> float:
        rows = particle_rows(self)
        speed = float(np.linalg.norm(line.direction))
        offsets = rows[:, :3] - line.origin
        nearest = offsets @ line.direction / speed**2
        miss = np.linalg.norm(offsets - nearest[:, None] * line.direction, axis=1) / rows[:, 3]
        hit = miss < 1
        nearest, miss, h, mass = nearest[hit], miss[hit], rows[hit, 3], rows[hit, 4]
        half = np.sqrt(1 - miss**2) * h / speed
        # Along each particle's chord, in steps of t from its nearest point.
        start, end = np.clip(line.start - nearest, -half, half), np.clip(line.end - nearest, -half, half)
        total = 0.0
        for node, weight in zip(*np.polynomial.legendre.leggauss(32), strict=True):
            t = start + (end - start) * (node + 1) / 2
            values = kernel_at(self.kernel, np.hypot(miss, t * speed / h))
            values *= 1 if line.weight is None else line.weight(nearest + t)
            total += weight / 2 * float(np.sum(values * (end - start) * mass / h**3))
        return total

    def _recipe(self) -> Recipe:
        rows = particle_rows(self)
        return Recipe.kernels(rows[:, :3], rows[:, 3], rows[:, 4], self.kernel)


def particle_rows(particles: Particles) -> Floats:
    """A new array with x, y, z and h in m, and the share of the mass, of each particle."""
    rows = np.empty((len(particles.positions), 5))
    np.multiply(particles.positions.value, particles.positions.unit.to(u.m), out=rows[:, :3])
    rows[:, 3], rows[:, 4] = arguments.si_array(particles.smoothing_lengths), np.asarray(particles.masses)
    rows[:, 4] /= rows[:, 4].sum()
    return rows


def check_kernels(owner: Any, *, points_allowed: bool) -> int:
    """Check and copy the fields `positions` and `smoothing_lengths`, and return the number of particles."""
    if isinstance(owner.positions, u.Quantity) and owner.positions.size > 3 * MAX_PARTICLES:
        raise ModelError(f"there can be at most {MAX_PARTICLES} particles, not {owner.positions.size // 3}")
    _refuse_masked("positions", owner.positions)
    _refuse_masked("smoothing_lengths", owner.smoothing_lengths)
    positions = _checks.quantities("positions", owner.positions, "pc")
    if positions.ndim != 2 or positions.shape[1] != 3 or not len(positions):
        raise ModelError(f"positions must have shape (n, 3) with n of one or more, not {positions.shape}")
    lengths = _checks.quantities(
        "smoothing_lengths", owner.smoothing_lengths, "pc", positive=not points_allowed, nonnegative=True
    )
    check_count("smoothing_lengths", lengths, len(positions))
    if (farthest := max(positions.max(), -positions.min(), lengths.max())) > arguments.LONGEST:
        raise ModelError(f"positions and smoothing_lengths must be within {arguments.LONGEST:g} m, not {farthest:g} m")
    if not points_allowed and lengths.min() < arguments.SHORTEST:
        raise ModelError(f"smoothing_lengths must be at least {arguments.SHORTEST:g} m, not {lengths.min():g} m")
    arguments.own(owner, "positions")
    arguments.own(owner, "smoothing_lengths")
    return len(positions)


def check_count(name: str, values: Floats, count: int) -> None:
    if values.shape not in ((), (count,)):
        raise ModelError(f"{name} must be one value, or one for each of {count} particles, not of shape {values.shape}")


def amounts(owner: object, name: str, limit: int) -> Floats:
    """Check and copy a field of weights in any unit or none, and return its plain numbers."""
    given = getattr(owner, name)
    _refuse_masked(name, given)
    if isinstance(given, np.ndarray) and given.size > limit:
        raise ModelError(f"{name} can have at most {limit} values, not {given.size}")
    try:
        if np.iscomplexobj(given) if isinstance(given, np.ndarray) else isinstance(given, str):
            raise TypeError
        values = u.Quantity(given, dtype=float, copy=True, order="C")
    except (TypeError, ValueError):
        raise ModelTypeError(f"{name} must be an array of real numbers, with or without a unit") from None
    plain = np.asarray(values.value)
    _checks.quantities(name, plain << u.one, "", nonnegative=True)
    with np.errstate(over="ignore"):
        total = plain.sum()
    if not 1e-200 < total < 1e200:
        raise ModelError(f"{name} must add up to between 1e-200 and 1e200, not {total:g}: all zero is not a density")
    arguments.keep(owner, name, plain if values.unit == u.one else values)
    return plain


def _refuse_masked(name: str, value: Any) -> None:
    if isinstance(value, np.ndarray) and np.any(getattr(value, "mask", False)):
        raise ModelError(f"{name} has masked values: fill them first")
