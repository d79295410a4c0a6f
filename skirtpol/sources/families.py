"""Grids of spectra, such as those of stellar populations by metallicity and age."""

import math
from collections.abc import Collection, Mapping
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any, Self

import astropy.units as u
import numpy as np

from skirtpol import _checks
from skirtpol._checks import Floats
from skirtpol._core.sampling.emitter import PositionSampler
from skirtpol.errors import ModelError, ModelTypeError, warn
from skirtpol.formats.stored_families import read_family
from skirtpol.formats.text import FilePath, file_error
from skirtpol.geometry import arguments
from skirtpol.sources.members import CHUNK, Members, bracket, logarithm
from skirtpol.sources.spectra import ROUNDING, TabulatedSpectrum, check_wavelengths

MOST_PARAMETERS = 8
MOST_EXACT = 2048  # particles whose spectra are each integrated over the intervals
PROBES = 256  # of more particles, for each interval
MARGIN = 1e-6  # by which a parameter may leave the grid without a warning


@dataclass(frozen=True, eq=False, repr=False)
class SpectrumFamily:
    """Spectra on a grid of parameters, between which any other is interpolated. They are dark outside the table.

    There can be eight parameters. One beyond its axis takes the nearest end, with a warning. Logarithmic luminosities
    are zero up to the neighbours of a zero, as in SKIRT, and a logarithmic axis that starts at zero is linear in its
    first interval.

    Parameters
    ----------
    wavelengths
        Rising or falling.
    luminosities
        L_λ, L_ν or λL_λ, with an axis for each parameter and the wavelengths last.
    parameters
        The name and the rising points of each axis, in their order, with or without a unit.
    per
        The amount that has these luminosities, such as one solar mass.
    linear
        The names of the parameters to interpolate linearly, and "luminosities" for those. All else is interpolated
        in the logarithm.
    """

    wavelengths: u.Quantity
    luminosities: u.Quantity
    _: KW_ONLY
    parameters: Mapping[str, Any]
    per: u.Quantity = 1.0
    linear: Collection[str] = ()

    def __post_init__(self) -> None:
        check_wavelengths(self)
        given = named_values(self.parameters)
        if len(given) > MOST_PARAMETERS:
            raise ModelError(f"a family can have at most {MOST_PARAMETERS} parameters, not {len(given)}")
        linear = (self.linear,) if isinstance(self.linear, str) or not np.iterable(self.linear) else tuple(self.linear)
        for name in linear:
            if name not in (*given, "luminosities"):
                raise ModelError(f"linear names {name!r}, which is not among {', '.join([*given, 'luminosities'])}")
        for name, points in given.items():
            if points.ndim != 1 or not points.size or (np.diff(points.value) <= 0).any():
                raise ModelError(f"the points of {name} must be a list that rises")
            if name not in linear and points.value[0] < 0:
                raise ModelError(f"{name} has negative points, and so no logarithm: pass linear=[{name!r}]")
        per = named_values({"per": self.per})["per"]
        if per.ndim or per.value <= 0:
            raise ModelError(f"per must be one positive amount, not {per}")
        vars(self).update(parameters=given, linear=tuple(sorted(set(linear))), per=per)
        self._check_luminosities((*map(len, given.values()), len(self.wavelengths)))

    def _check_luminosities(self, shape: tuple[int, ...]) -> None:
        values = self.luminosities
        if not isinstance(values, u.Quantity):
            raise ModelTypeError("luminosities needs a unit, to tell L_λ from L_ν: write [...] * u.Lsun / u.AA")
        if not values.unit.is_equivalent((u.W / u.m, u.W / u.Hz, u.W)):
            raise ModelError(
                f"luminosities must be in a unit like W/um (L_λ), W/Hz (L_ν) or W (λL_λ), not {values.unit}: "
                "a mass or another amount to which they refer goes in per="
            )
        if values.shape != shape:
            raise ModelError(f"luminosities has shape {values.shape}, but the parameters and wavelengths give {shape}")
        if values.flags.writeable or values.dtype != float:  # those of a file stay on the disk
            arguments.own(self, "luminosities")
        low, high = self.luminosities.value.min(), self.luminosities.value.max()
        if not 0 <= low <= high < math.inf or high == 0:
            raise ModelError(f"luminosities must be finite, not negative and not all zero, not {low:g} to {high:g}")

    @classmethod
    def read(cls, path: FilePath) -> Self:
        """The family in one of SKIRT's .stab files. A bare name is looked for in its resource packs.

        SKIRTPOL_RESOURCES names their folder, or several as in PATH, and all folders below are searched. The values
        stay on the disk, so do not change the file during a run. The names are like these:

        - BruzualCharlotSEDFamily_Chabrier_lr, FSPSSEDFamily_Kroupa, BpassSEDFamily_Chabrier300, Starburst99SEDFamily
          and MarastonSEDFamily_Kroupa: `metallicity` and `age`, per initial mass.
        - MappingsSEDFamily: `metallicity`, `compactness`, `pressure` and `covering_factor`, per star formation rate.
        - ToddlersSEDFamily_SFRNormalized_SB99_kroupa100_sin_Dust_lr_10Myr: `metallicity`, `efficiency` and
          `cloud_density`, per star formation rate.
        - ToddlersSEDFamily_Cloud_SB99_kroupa100_sin_Dust_lr: `age`, those three and `cloud_mass`, per cloud.
        - CastelliKuruczSEDFamily: `metallicity`, `temperature` and `gravity`, per surface 4πR².
        - SunSED and QuasarSED have no parameters: call `spectrum()`.
        """
        found, fields = read_family(path)
        try:
            return cls(**fields)
        except ModelError as error:
            raise file_error(found, str(error)) from None

    def spectrum(self, **parameters: Any) -> TabulatedSpectrum:
        """The spectrum at one value of each parameter. Its `values` are those of the amount `per`."""
        view, given = FamilyView(self), named_values(parameters)
        for name, value in given.items():
            if value.ndim:
                raise ModelError(f"{name} must be one value, not an array of shape {value.shape}")
        view.warn_of_strays(given, 1)
        members = view.members(view.values(given), np.ones(1))
        values = view.light(members.weights(slice(None)), view.wavelengths, None)[0]
        if not values.any():
            raise ModelError(f"the family is dark at {', '.join(f'{name} {value}' for name, value in given.items())}")
        return TabulatedSpectrum((view.wavelengths * u.m).to(u.um), (values * u.W / u.m).to(u.W / u.um), outside="zero")

    def __repr__(self) -> str:
        axes = [f"{len(points)} of {name}" for name, points in self.parameters.items()]
        return f"<SpectrumFamily: {' × '.join([*axes, f'{len(self.wavelengths)} wavelengths'])}>"


def named_values(given: Any) -> dict[str, u.Quantity]:
    """Read-only copies of finite numbers, with or without a unit."""
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise ModelTypeError('parameters must be a dict of names and values, such as {"age": ages * u.yr}')
    found = {}
    for name, values in given.items():
        try:
            if isinstance(values, str) or np.any(getattr(values, "mask", False)):
                raise TypeError
            found[name] = _checks.frozen_copy(values)
        except (TypeError, ValueError):
            raise ModelTypeError(f"{name} must be real numbers, none of them masked, with or without a unit") from None
        _checks.quantities(name, found[name].value << u.one, "")
    return found


def in_unit(name: str, values: u.Quantity, like: u.Quantity) -> Floats:
    if not values.unit.is_equivalent(like.unit):
        wanted = f"in a unit like {like.unit}" if like.unit != u.one else "plain numbers"
        raise ModelError(f"{name} must be {wanted} for this family, not {values.unit.to_string() or 'plain numbers'}")
    return np.asarray(values.to_value(like.unit))


class FamilyView:
    """The light of a family's members, in SI units. `spans` (2, interval) ask for powers in the place of L_λ."""

    def __init__(self, family: SpectrumFamily) -> None:
        self._family, self._logarithmic = family, "luminosities" not in family.linear
        order = slice(None, None, 1 if family.wavelengths[0] < family.wavelengths[1] else -1)
        self.wavelengths = arguments.si_array(family.wavelengths)[order]
        self._table = family.luminosities.value[None, ..., order]

    @cached_property
    def _to_si(self) -> Floats:
        ones = np.ones(len(self.wavelengths)) * self._family.luminosities.unit
        return ones.to_value(u.W / u.m, u.spectral_density(self.wavelengths * u.m))

    def values(self, given: Mapping[str, u.Quantity]) -> list[Floats]:
        """For each axis, in its unit."""
        axes = self._family.parameters
        if given.keys() != axes.keys():
            raise ModelError(f"the family needs the parameters [{', '.join(axes)}], not [{', '.join(given)}]")
        return [np.atleast_1d(in_unit(name, given[name], points)) for name, points in axes.items()]

    def warn_of_strays(self, given: Mapping[str, u.Quantity], count: int, members: str = "") -> None:
        for values, (name, points) in zip(self.values(given), self._family.parameters.items(), strict=True):
            low, high = points.value[[0, -1]]
            if beyond := np.count_nonzero((values < low - MARGIN * abs(low)) | (values > high + MARGIN * abs(high))):
                whose = f"of {beyond:,} of {count:,} {members}" if len(values) > 1 else f"{given[name].ravel()[0]:g}"
                warn(
                    f"the {name} {whose} lies outside the family's grid, {low:g} to {points[-1]:g}: "
                    "the spectrum at the nearest end is used"
                )

    def members(self, values: list[Floats], amounts: Floats) -> Members:
        axes = [(points.value, name not in self._family.linear) for name, points in self._family.parameters.items()]
        return Members.on(axes, values, amounts)

    def shining(
        self, members: Members, kernels: PositionSampler, wavelengths: Floats, spans: Floats | None
    ) -> tuple[PositionSampler, Floats]:
        """A sampler of the members' positions, and their total light."""
        from scipy.sparse import eye_array

        if (count := len(members.amounts)) <= MOST_EXACT:
            own = Members.on([(np.arange(count, dtype=float), False)], [np.arange(count, dtype=float)], members.amounts)
            return own.shining(self.light(members.weights(slice(None)), wavelengths, spans), False, kernels)
        light = np.zeros((math.prod(members.shape), len(wavelengths)))
        light[members.points] = self.light(eye_array(len(light), format="csr")[members.points], wavelengths, spans)
        sampler, totals = members.shining(light[members.points], self._logarithmic, kernels)
        # Interpolating the logarithms of integrals gives a little too much where lines and continuum vary unlike.
        for index in np.flatnonzero(totals).tolist() if self._logarithmic and spans is not None else ():
            weights = members.weights(sampler.particles((np.arange(PROBES) + 0.5) / PROBES, index))
            exact = self.light(weights, wavelengths[[index]], np.take(spans, [index], axis=1))[:, 0]  # type: ignore[arg-type]
            totals[index] *= np.mean(np.exp(logarithm(exact) - weights @ logarithm(light[:, index])))
        return sampler, totals

    def light(self, weights: Any, wavelengths: Floats, spans: Floats | None) -> Floats:
        """(row, wavelength), for each row of a sparse matrix of weights for the points of the grid."""
        limits = self.wavelengths[[0, -1]]
        ends = np.clip([wavelengths, wavelengths] if spans is None else spans, *limits)
        first = np.searchsorted(self.wavelengths, ends[0], side="right") - 1
        last = np.searchsorted(self.wavelengths, ends[1])
        size = len(self.wavelengths) + 1
        columns = np.flatnonzero(np.cumsum(np.bincount(first, minlength=size) - np.bincount(last + 1, minlength=size)))
        nodes = self.wavelengths[columns]
        knots = ends[0] if spans is None else np.union1d(nodes, ends)
        below, fractions = bracket(nodes, knots, self._logarithmic)
        above, found = np.minimum(below + 1, len(nodes) - 1), []
        step = max(1, CHUNK // max(len(knots), len(nodes)))
        for start in range(0, weights.shape[0], step):
            part = weights[start : start + step]
            used = np.unique(part.indices)
            places = np.unravel_index(used[:, None], self._table.shape[:-1])
            table = self._table[*places, columns] * self._to_si[columns]
            spectra = part[:, used] @ (logarithm(table) if self._logarithmic else table)
            heights = (1 - fractions) * spectra[:, below] + fractions * spectra[:, above]
            with np.errstate(under="ignore"):
                if spans is None:
                    covered = np.abs(knots / wavelengths - 1) <= ROUNDING
                    found.append(covered * (np.exp(heights) if self._logarithmic else heights))
                else:
                    found.append(_integrals(knots, heights, np.searchsorted(knots, ends), self._logarithmic))
        return np.concatenate(found)


def _integrals(knots: Floats, heights: Floats, ends: Any, logarithmic: bool) -> Floats:
    """Between pairs of knots, of power laws through heights that are logarithms, or else of straight lines."""
    areas = np.zeros(heights.shape)
    if logarithmic:
        heights = heights + np.log(knots)
        fall = np.maximum(np.abs(np.diff(heights)), 1e-300)
        highest = np.exp(np.maximum(heights[:, 1:], heights[:, :-1]))
        areas[:, :-1] = np.log(knots[1:] / knots[:-1]) * highest * (-np.expm1(-fall) / fall) * (fall < 1e10)
    else:
        areas[:, :-1] = np.diff(knots) * (heights[:, 1:] + heights[:, :-1]) / 2
    return np.add.reduceat(areas, ends.T.ravel(), axis=1)[:, ::2] * (ends[1] > ends[0])
