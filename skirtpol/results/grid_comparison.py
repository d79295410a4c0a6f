"""One model on two grids."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skirtpol._estimates import COVARIANCE_PAIRS, ratio
from skirtpol.errors import ModelError
from skirtpol.results import summary
from skirtpol.results.result import Result
from skirtpol.results.stokes import Stokes
from skirtpol.results.values import Values

BRIGHT_SHARE = 0.9
SHOWN_WAVELENGTHS = 12


@dataclass(frozen=True, eq=False, repr=False)
class GridComparison(summary.Summarized):
    """A `result`, and an independent run of its model on a `refined` grid. Their difference is the grid's error."""

    result: Result
    refined: Result

    def sed_change(self, name: str) -> Stokes:
        """The refined SED of an instrument less its SED in the result. The errors are the noise of that."""
        return _difference(self.refined[name].sed, self.result[name].sed)

    def image_change(self, name: str) -> Stokes:
        """Likewise for each pixel."""
        if self.result[name].instrument.field is None:
            raise ModelError(f"the instrument {name!r} has no field, and so no image")
        return _difference(self.refined[name], self.result[name])

    def _summary(self) -> summary.Summary:
        rows = []
        for name, seen in self.result.items():
            old, new, columns = seen.sed, self.refined[name].sed, []
            for refined, coarse in (new, old), (new.scattered, old.scattered):
                change = _difference(refined, coarse)
                columns.append(ratio(np.array([change.I.value, change.I_error.value]), refined.I.value))
            degrees = new.polarization_degree - old.polarization_degree
            columns.append(np.array([degrees, np.hypot(new.polarization_degree_error, old.polarization_degree_error)]))
            for index in summary.spread_indices(len(old.wavelengths), SHOWN_WAVELENGTHS):
                values = [summary.with_error(*(100 * column[:, index]).round(8)) for column in columns]
                rows.append([name, f"{old.wavelengths[index].value:.4g}", *values, self._image_text(name, index)])
        headings = ("instrument", "wavelength (um)", "I (%)", "scattered I (%)", "degree (% points)", "bright pixels")
        return summary.Summary("Change on a refined grid, beside the noise", [], headings, rows)

    def _image_text(self, name: str, index: int) -> str:
        """The root mean square of the relative change, in the pixels that hold most of the scattered light."""
        if self.result[name].instrument.field is None:
            return "no image"
        scattered = sum(each[name].scattered.I.value[index].ravel() for each in (self.result, self.refined))
        order = np.argsort(-scattered, kind="stable")
        if not scattered[order[0]] > 0:
            return "no scattered light"
        bright = order[: np.searchsorted(np.cumsum(scattered[order]), BRIGHT_SHARE * scattered.sum()) + 1]
        change = self.image_change(name)
        mean = (self.refined[name].I.value[index] - change.I.value[index] / 2).ravel()[bright]
        rms, noise = (
            np.sqrt(np.mean(ratio(a.value[index].ravel()[bright], mean) ** 2)) for a in (change.I, change.I_error)
        )
        return f"{rms:.1%} rms, where noise gives {noise:.1%}"


def fingerprint_of(result: Result) -> str:
    return result._run.fingerprint


def _difference(first: Stokes, second: Stokes) -> Stokes:
    a, b = first._values, second._values
    error = np.hypot(a.error, b.error)
    left, right = np.transpose(COVARIANCE_PAIRS)
    correlation = sum(v.correlation * ratio(v.error, error)[left] * ratio(v.error, error)[right] for v in (a, b))
    values = Values(a.stokes - b.stokes, error, correlation, np.minimum(a.count, b.count), a.doubts | b.doubts)
    return Stokes(values, first.unit, first._metres)
