"""Summaries of results, as text for a terminal and as HTML for a notebook."""

from __future__ import annotations

import html
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from skirtpol.results.stokes import Flag, Stokes, listed_microns

SPECTRUM_HEADINGS = ("wavelength (um)", "I (Jy)", "degree (%)", "angle (deg)", "V/I (%)")


@dataclass(frozen=True)
class Summary:
    """A title, labelled facts and a table."""

    title: str
    facts: Sequence[tuple[str, str]]
    headings: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = ()

    def text(self) -> str:
        table = [self.headings, *self.rows] if self.rows else []
        return "\n".join([self.title, *_aligned(self.facts), *_aligned(table)])

    def html(self) -> str:
        def row(cells: Sequence[str], tag: str) -> str:
            inner = "".join(f'<{tag} style="text-align:left">{html.escape(cell)}</{tag}>' for cell in cells)
            return f"<tr>{inner}</tr>"

        tables = [[row(fact, "td") for fact in self.facts]]
        if self.rows:
            tables.append([row(self.headings, "th"), *(row(cells, "td") for cells in self.rows)])
        body = "".join(f"<table>{''.join(rows)}</table>" for rows in tables if rows)
        return f"<div><b>{html.escape(self.title)}</b>{body}</div>"


class Summarized:
    """Prints as its `_summary`."""

    def _summary(self) -> Summary:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._summary().text()

    def _repr_html_(self) -> str:
        return self._summary().html()


def spectrum_rows(spectrum: Stokes, limit: int = 12) -> list[list[str]]:
    """Rows under SPECTRUM_HEADINGS, for at most `limit` wavelengths."""
    columns = [(spectrum.I.value, spectrum.I_error.value)]
    for name, factor in (("polarization_degree", 100), ("polarization_angle", 1), ("circular_polarization", 100)):
        # What a symmetry makes zero should not show its rounding error.
        value, error = ((factor * getattr(spectrum, key).value).round(10) for key in (name, f"{name}_error"))
        columns.append((value, error))
    rows = []
    for index in spread_indices(len(spectrum._metres), limit):
        intensity, *ratios = (with_error(value[index], error[index]) for value, error in columns)
        is_lit = spectrum.I.value[index] != 0
        rows.append([f"{spectrum._metres[index] * 1e6:.4g}", intensity, *(ratios if is_lit else ["-"] * 3)])
    return rows


def flag_facts(spectrum: Stokes) -> list[tuple[str, str]]:
    """The wavelengths at which each flag is set."""
    marked = {flag.name: spectrum._metres[spectrum.flags & flag.value != 0] for flag in Flag}
    return [(f"flux flagged {name}", listed_microns(metres)) for name, metres in marked.items() if len(metres)]


def error_facts(light: Stokes) -> list[tuple[str, str]]:
    return [] if light.measured == "IQUV" else [("errors known for", ", ".join(light.measured) or "none")]


def spread_indices(count: int, limit: int) -> list[int]:
    return np.linspace(0, count - 1, min(count, limit)).round().astype(int).tolist()


def with_error(value: float, error: float) -> str:
    """The value to the second digit of its error, and to six digits at most."""
    if not 1e-6 * abs(value) < error < math.inf:
        return f"{value + 0.0:.6g}"
    last = math.floor(math.log10(error)) - 1
    first = math.floor(math.log10(max(abs(value), error)))
    if -6 <= last <= 0:
        return f"{value:z.{-last}f} +- {error:.{-last}f}"
    if first < -300:
        return f"{value:.3g} +- {error:.2g}"
    return f"({value / 10.0**first:z.{first - last}f} +- {error / 10.0**first:.{first - last}f})e{first}"


def _aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
