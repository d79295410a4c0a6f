"""A fit's data beside its model, and the errors of its parameters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import astropy.units as u
import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from skirtpol._checks import Floats
from skirtpol.errors import ModelError
from skirtpol.fitting.image_data import ImageData
from skirtpol.fitting.sed_data import SedData
from skirtpol.results import Image, Result
from skirtpol.results.drawing import SYMBOLS, labelled
from skirtpol.results.values import ratio

RESIDUAL_LABEL = "Residual (σ)"
MOST_ROWS = 24


def draw_fit(observations: Sequence[ImageData | SedData], models: Sequence[Any], result: Result) -> Figure:
    rows: list[tuple[Any, ...]] = []
    for observed, model in zip(observations, models, strict=True):
        if isinstance(observed, SedData):
            rows.append((_draw_curve, observed, model, result))
            continue
        for wavelength in observed.image.wavelengths:
            rows += [
                (_draw_maps, observed.image.at(wavelength), model.at(wavelength), s) for s in observed.stokes or ""
            ]
    if len(rows) > MOST_ROWS:
        raise ModelError(f"{len(rows)} rows are too many for one figure: plot fit.models and fit.residuals in parts")
    figure = pyplot.figure(figsize=(14, 3.8 * len(rows)), layout="constrained")
    for (draw, *arguments), panel in zip(rows, figure.subfigures(len(rows), squeeze=False).flat, strict=True):
        draw(panel, *arguments)
    return figure


def _draw_maps(panel: Any, data: Image, model: Image, letter: str) -> None:
    """Data and model share a scale that suits the model, as the noise near a star can be far brighter."""
    axes, (values, errors) = (
        panel.subplots(1, 3),
        (getattr(data, name).value[0] for name in (letter, f"{letter}_error")),
    )
    fitted = getattr(model, letter).value[0]
    top = np.quantile(np.abs(fitted[errors > 0]), 0.999) if errors.any() else 1
    for image, ax in zip((data, model), axes, strict=False):
        image.plot(ax, quantity=letter, segments=0, norm=Normalize(0 if letter == "I" else -top, top))
    data.plot(axes[2], quantity=letter, segments=0, colorbar=False)
    picture = axes[2].images[0]
    picture.set(data=np.ma.masked_where(errors == 0, ratio(values - fitted, errors)), norm=Normalize(-5, 5))
    picture.set_cmap(pyplot.get_cmap("RdBu_r").with_extremes(bad="0.8"))
    panel.colorbar(picture, cax=axes[2].inset_axes((1.02, 0, 0.035, 1)), label=RESIDUAL_LABEL)
    for ax, title in zip(axes, (f"Data, {data.wavelengths[0]:.4g}", "Model", "Residuals"), strict=True):
        ax.set_title(title, fontsize="medium")


def _draw_curve(panel: Any, observed: SedData, model: u.Quantity, result: Result) -> None:
    """Against wavelength, or if there is only one, against the instruments."""
    axes, seds = panel.subplots(1, 2, sharex=True), observed._seds(result)
    names: Any = observed.instrument if len(seds) > 1 else [""]
    places: Any = [sed.wavelengths.value[indices] for sed, indices in seds]
    if by_instrument := len(seds) > 1 and len(places[0]) == 1:
        places = [np.arange(len(seds))]
        axes[0].set_xticks(places[0], names, parse_math=False)
    tables = (each.value.reshape(len(places), -1) for each in (observed.values, observed.errors, model))
    for name, x, values, errors, fitted in zip(names, places, *tables, strict=False):
        colour = axes[0].plot(x, fitted, marker="_", label=name.replace("$", r"\$"))[0].get_color()
        axes[0].errorbar(x, values, errors, fmt=".", color=colour)
        axes[1].plot(x, (values - fitted) / errors, "o", color=colour)
    if len(places) > 1:
        axes[0].legend()
    if not by_instrument and np.max(places) > 10 * np.min(places):
        axes[0].set(xscale="log", yscale="log" if (model > 0).all() and observed.quantity == "I" else "linear")
    axes[1].axhline(0, color="0.6", linewidth=0.8)
    labels = _label(SYMBOLS.get(observed.quantity, observed.quantity), model.unit), RESIDUAL_LABEL
    for ax, label in zip(axes, labels, strict=True):
        ax.set(xlabel="Instrument" if by_instrument else "Wavelength (µm)", ylabel=label)


def draw_errors(units: Mapping[str, Any], best: Floats, covariance: Floats, samples: Any) -> Figure:
    if samples is not None and np.shape(samples)[1:] != best.shape:
        raise ModelError(f"samples must have shape (count, {len(best)}), not {np.shape(samples)}")
    count, labels = len(best), [_label(name.replace("$", r"\$"), unit) for name, unit in units.items()]
    size = 1.2 + 1.7 * count
    figure, axes = pyplot.subplots(count, count, figsize=(size, size), sharex="col", squeeze=False, layout="compressed")
    for (row, column), ax in np.ndenumerate(axes):
        pair = [column, row]
        chain = None if samples is None else np.asarray(samples)[:, pair].T
        if column > row:
            ax.remove()
            continue
        (_draw_ellipses if column < row else _draw_marginal)(ax, best[pair], covariance[np.ix_(pair, pair)], chain)
        ax.locator_params(nbins=3)
        ax.tick_params(labelleft=column == 0, labelsize="small")
        ax.set(xlabel=labels[column] * (row == count - 1), ylabel=labels[row] * (column == 0 < row))
    return figure


def _draw_marginal(ax: Axes, best: Floats, covariance: Floats, chain: Floats | None) -> None:
    sigmas, error = np.linspace(-3.5, 3.5, 100), np.sqrt(covariance[0, 0])
    ax.plot(best[0] + error * sigmas, np.exp(-(sigmas**2) / 2) / (error * np.sqrt(2 * np.pi)))
    if chain is not None:
        ax.hist(chain[0], bins=30, density=True, color="0.75")
    ax.set_yticks([])


def _draw_ellipses(ax: Axes, best: Floats, covariance: Floats, chain: Floats | None) -> None:
    if chain is not None:
        ax.plot(*chain[:, :: chain.shape[1] // 2000 + 1], ",", color="0.4")
    errors, angles = np.sqrt(np.diag(covariance)), np.linspace(0, 2 * np.pi, 100)
    phase = np.arccos(np.clip(covariance[0, 1] / errors.prod(), -1, 1))
    for sigmas in 1, 2:
        ax.plot(*(best + sigmas * errors * np.cos(angles[:, None] + [0, phase])).T, color="C0", alpha=1 / sigmas)
    ax.plot(*best, "+", color="C0")


def _label(symbol: str, unit: u.UnitBase | None) -> str:
    return symbol if unit is None or unit == u.one else labelled(symbol, unit)
