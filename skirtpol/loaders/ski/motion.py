"""Velocities. Light is never shifted here, so they are passed over if no bin would notice, and else refused."""

from collections.abc import Sequence

import astropy.units as u
import numpy as np

from skirtpol.errors import ModelError
from skirtpol.formats.columns import Column, EmptyFileError, read_columns
from skirtpol.loaders.ski.instruments import known_spans
from skirtpol.loaders.ski.item import AlreadyReportedError, Item
from skirtpol.sources.spectra import SPEED_OF_LIGHT

VELOCITY = tuple(Column(f"velocity {axis}", "km/s", (f"v{axis}",)) for axis in "xyz")
DISPERSION = Column("velocity dispersion", "km/s")
SMALL_SHIFT = 0.1  # of the narrowest bin or band
FASTEST = 0.99  # the quantile of a file's rows that stands for them all
USUAL_SPEED = 100 * u.km / u.s  # for a file that is missing


def judge_speed(item: Item, name: str, speed: u.Quantity, whose: str = "") -> None:
    """With listed wavelengths, SKIRT too ignores velocities."""
    if not item.panchromatic:
        return item.pass_over(name)
    try:
        shortest, longest = known_spans(item).value.T
    except AlreadyReportedError:  # without the bins there is no telling, and the builder may find other faults
        return None
    narrowest = np.log(longest / shortest).min()
    if speed.to_value(u.m / u.s) <= SMALL_SHIFT * narrowest * SPEED_OF_LIGHT:
        return item.notice(f"Velocities are passed over: they shift light by less than {SMALL_SHIFT:g} of any bin.")
    return item.refuse(
        name,
        f"Doppler shifts are not supported, and {whose}{speed.to(u.km / u.s):.3g} is not small against a bin of "
        f"{narrowest * SPEED_OF_LIGHT / 1e3:.3g} km / s",
    )


def judge_velocity(item: Item) -> None:
    """That of a whole source or medium."""
    components = {name: abs(item[name].to_value(u.m / u.s)) for name in ("velocityX", "velocityY", "velocityZ")}
    if speed := np.hypot.reduce(list(components.values())):
        judge_speed(item, max(components, key=components.__getitem__), speed * u.m / u.s)


def judge_flow(item: Item) -> None:
    """SKIRT's vector fields are nowhere longer than one."""
    judge_velocity(item)
    if item["velocityDistribution"] and item["velocityMagnitude"] != 0:
        judge_speed(item, "velocityMagnitude", abs(item["velocityMagnitude"]))


def velocity_columns(item: Item) -> list[Column]:
    """Those that SKIRT reads from the element's file."""
    if not item["importVelocity"]:
        return []
    if not item.panchromatic:
        item.pass_over("importVelocity")
        return []
    try:
        item.file()
    except ModelError:
        judge_speed(item, "importVelocity", USUAL_SPEED, "even ")
        raise
    return [*VELOCITY, *[DISPERSION] * item.values.get("importVelocityDispersion", False)]


def judge_columns(item: Item, columns: Sequence[u.Quantity]) -> None:
    """The values of the `velocity_columns`."""
    if columns:
        squares = sum(column.to_value(u.m / u.s) ** 2 for column in columns)
        judge_speed(item, "importVelocity", np.sqrt(np.quantile(squares, FASTEST, method="higher")) * u.m / u.s)


def judge_medium(item: Item, leading: int) -> None:
    """In a medium's file, velocities follow the `leading` columns and any metallicity and temperature."""
    if wanted := velocity_columns(item):
        skipped = [None] * (leading + item["importMetallicity"] + item["importTemperature"])
        try:
            judge_columns(item, read_columns(item.file(), [*skipped, *wanted], item["useColumns"])[0])
        except EmptyFileError:
            return
