"""How much heat a grain holds, which decides how far one photon warms it."""

import math
import os
from typing import Any, NamedTuple

import numpy as np
from astropy import constants

from skirtpol._checks import Floats
from skirtpol.errors import ModelTypeError
from skirtpol.formats.stored_tables import file_or_resource, read_stored_table
from skirtpol.formats.text import FilePath, file_error

BOLTZMANN, ATOMIC_MASS = float(constants.k_B.si.value), float(constants.u.si.value)
# Draine & Li (2001): the mean mass of an atom, and the (dimensions, Debye temperature) of its three vibrations.
_CARBON = 12.011, ((2, 863.0), (2, 2504.0), (2, 2504.0))
LATTICES = {"silicate": (172.23 / 7, ((2, 500.0), (2, 500.0), (3, 1500.0))), "graphite": _CARBON, "PAH": _CARBON}
HYDROGEN_MODES = 1.438777 * np.array([886, 1161, 3030])  # K; the bends and the stretch of C-H, from 1/cm
# For the field of a mixture: a heat capacity counts for a fingerprint only where grains are heated stochastically.
UNCOUNTED = {"fingerprint": False}


class Grain(NamedTuple):
    """The mean grain of a population, in kg and kg/m³. The `heat_capacity` is a key of LATTICES, or a .stab file."""

    mass: float
    density: float
    heat_capacity: FilePath | None

    @property
    def radius(self) -> float:
        return (self.mass / self.density * 0.75 / math.pi) ** (1 / 3)

    def enthalpy(self, temperatures: Floats) -> Floats:
        """In J."""
        assert self.heat_capacity is not None
        if not (isinstance(self.heat_capacity, str) and self.heat_capacity in LATTICES):
            return self.mass / self.density * _stored(self.heat_capacity, temperatures)
        atom, modes = LATTICES[self.heat_capacity]
        atoms = self.mass / (atom * ATOMIC_MASS)
        kelvins: Any = max(atoms - 2, 1) * sum(debye * _debye(power, temperatures / debye) for power, debye in modes)
        if self.heat_capacity == "PAH":
            hydrogens = atoms * np.clip(2.5 / math.sqrt(atoms), 0.25, 0.5)
            kelvins += hydrogens * np.sum(HYDROGEN_MODES * _quanta(HYDROGEN_MODES / temperatures[:, None]), axis=1)
        return BOLTZMANN * kelvins


def check_heat_capacity(value: object) -> None:
    if not (value is None or isinstance(value, str | os.PathLike)):
        kinds = ", ".join(map(repr, LATTICES))
        raise ModelTypeError(f"heat_capacity must be {kinds} or a .stab file of enthalpies, not {value!r:.80}")


def _quanta(ratios: Floats) -> Floats:
    return 1 / np.expm1(np.minimum(ratios, 600))


def _debye(dimensions: int, ratios: Floats) -> Floats:
    """The mean energy of a mode over that of the highest, at these ratios of T to the Debye temperature."""
    points, weights = np.polynomial.legendre.leggauss(24)
    halves = np.minimum(30 * ratios, 1)[:, None] / 2  # higher modes are frozen
    modes = halves * (points + 1)
    return dimensions * np.sum(halves * weights * modes**dimensions * _quanta(modes / ratios[:, None]), axis=1)


def _stored(path: FilePath, temperatures: Floats) -> Floats:
    """In J/m³. Below the table it goes as T³, and above it the heat capacity stays the same."""
    table = read_stored_table(file_or_resource(path))
    table.require_axes("T(K)")
    kelvins, values = table.axes[0].values, np.array(table.quantity("h(J/m3)").values)
    start = int(np.argmax((kelvins > 0) & (values > 0)))
    kelvins, values = kelvins[start:], values[start:]
    if len(values) < 2 or min(kelvins[0], values[0], np.diff(kelvins).min(), np.diff(values).min()) <= 0:
        raise file_error(table.path, "the table is damaged: its enthalpies do not rise with the temperature")
    within = np.exp(np.interp(np.log(temperatures), np.log(kelvins), np.log(values)))
    last = (values[-1] - values[-2]) / (kelvins[-1] - kelvins[-2])
    return within * np.minimum(temperatures / kelvins[0], 1) ** 3 + last * np.maximum(temperatures - kelvins[-1], 0)
