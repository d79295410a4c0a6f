"""All orders of scattering, with polarization, in endless plane layers: doubling and adding.

A stream carries the power per steradian that crosses a whole plane, so the source's place across the layers does not
matter. Streams at Gauss nodes carry the diffuse light. A beam is one more that only gives, and each observer one that
only takes. The part of a forward peak that the streams cannot hold counts as unscattered, and the first scattering
of a beam is put in exactly (Nakajima & Tanaka 1988). The error is the change from fewer streams.
"""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legval
from scipy.linalg import expm
from scipy.special import erfc, exprel

from zoo.truths import SED_ACCURACY, Floats, Truth, gauss
from zoo.truths.lamps import Beam
from zoo.truths.optics import ANGLES, Matter, View, meridian, scatter, turned

STREAMS = (12, 16, 24, 36, 54, 80)  # in each hemisphere
MOST_POLARIZED = 36  # more streams take too long


class _Response(NamedTuple):
    """What a slab does to light that enters it going up, and going down."""

    through_up: Floats
    back_down: Floats
    through_down: Floats
    back_up: Floats

    def under(self, top: "_Response") -> "_Response":
        unit = np.eye(len(self.through_up))
        rising = np.linalg.solve(unit - self.back_up @ top.back_down, self.through_up)
        falling = np.linalg.solve(unit - top.back_down @ self.back_up, top.through_down)
        return _Response(
            top.through_up @ rising,
            self.back_down + self.through_down @ top.back_down @ rising,
            self.through_down @ falling,
            top.back_up + top.through_up @ self.back_up @ falling,
        )


def _doubled(rates: Floats) -> _Response:
    """From the change of all streams across the layer, as each goes its own way. Rising streams come first."""
    half = len(rates) // 2
    doublings = max(int(np.ceil(np.log2(abs(np.diag(rates)).max() / 4 + 1e-300))), 0)
    upward = expm(np.repeat([1, -1], half)[:, None] * rates / 2**doublings)
    (a, b), (c, d) = (np.hsplit(rows, 2) for rows in np.vsplit(upward, 2))
    down = np.linalg.inv(d)
    response = _Response(a - b @ down @ c, -down @ c, down, b @ down)
    for _ in range(doublings):
        response = response.under(response)
    return response


def _truncated(matter: Matter, terms: int) -> Matter:
    """The series fades out, since one that ends abruptly rings at all angles."""
    peak, orders = matter.peak(round(0.65 * terms)), np.arange(terms)
    fading = erfc((orders / terms - 0.65) / 0.15) / 2
    series = fading * (matter.moments(terms) - peak) / (1 - peak) * (2 * orders + 1) / (4 * np.pi)
    matrix = matter.matrix / matter.matrix[0] * legval(np.cos(ANGLES), series)
    return Matter(matter.extinction - peak * matter.scattering, (1 - peak) * matter.scattering, matrix)


def _first_order(layers: Sequence[Matter], below: int, beam_cosine: float, cosines: Floats) -> Floats:
    """(layer, observer): the part of a beam that scatters once in a layer and leaves, over that layer's scattering."""
    heights = np.cumsum([0, *(layer.extinction for layer in layers)])[:, None]
    depths = (heights - heights[below]) / beam_cosine + (np.where(cosines > 0, heights[-1], 0) - heights) / cosines
    lit = (np.arange(len(layers)) >= below) == (beam_cosine > 0)
    mean = np.exp(-np.minimum(depths[1:], depths[:-1])[lit]) * exprel(-abs(np.diff(depths, axis=0)))[lit]
    parts = np.zeros((len(layers), len(cosines)))
    parts[lit] = mean / abs(beam_cosine)
    return parts


def _transmitted(layers: Sequence[Matter], below: int, cosines: Floats) -> Floats:
    depths = np.array([layer.extinction for layer in layers])
    return np.exp(-np.where(cosines > 0, depths[below:].sum(), depths[:below].sum()) / abs(cosines))


def _solve(whole: Sequence[Matter], below: int, beam: Beam | None, views: Sequence[View], streams: int) -> Floats:
    """(observer, Stokes), referred to the meridian."""
    layers = [_truncated(layer, 2 * streams) for layer in whole]
    lanes = (4 if beam else 2) if any(layer.polarizes for layer in layers) else 1
    cosines, azimuths = np.array([(np.cos(view.inclination), view.azimuth) for view in views]).T
    nodes, weights = (each[0] for each in gauss(np.array([0, 1]), streams))
    mu = np.concatenate([nodes, abs(cosines), [abs(beam.cosine) if beam else 1]])
    count, mu = len(mu), np.concatenate([mu, -mu])
    gives = np.tile(np.concatenate([2 * np.pi * weights, 0 * cosines, [1]]), 2)
    takes = np.tile(np.arange(count) < count - 1, 2)
    seen = streams + np.arange(len(views)) + count * (cosines < 0)
    emitted = np.zeros((2 * count, lanes))
    if beam is None:
        emitted[:streams, 0] = emitted[count : count + streams, 0] = 1
    else:
        entry = count - 1 + count * (beam.cosine < 0)

    # With U and V times i, each Fourier mode of the azimuth has a real matrix.
    phases = np.array([1, 1, 1j, 1j])[:lanes]
    turns = (np.arange(2 * streams + 2) + 0.5) * np.pi / (2 * streams + 2)
    before, after = meridian(mu[None, :, None], np.zeros(1)), meridian(mu[:, None, None], turns)
    units = np.eye(4)[:, :lanes, None, None, None]
    kernels = [scatter(layer.matrix, units, before, after)[:lanes].transpose(2, 0, 3, 1, 4) for layer in layers]
    signs = (phases[:, None] / phases)[None, :, None, :]
    even = signs.imag == 0

    light, quiet = np.zeros((len(views), 4)), 0
    for mode in range(2 * streams if beam else 1):
        modes = [
            np.where(even, kernel @ np.cos(mode * turns), signs.imag * (kernel @ np.sin(mode * turns))) / len(turns)
            for kernel in kernels
        ]
        responses = []
        for layer, kernel, raw in zip(layers, modes, kernels, strict=True):
            scattered = (takes * np.where(np.arange(2 * count) % count < streams, gives, 0)) @ raw[:, 0, :, 0].mean(-1)
            rates = layer.scattering * kernel * takes[:, None, None, None] * (gives / abs(mu) / scattered)[:, None]
            losses = np.diag(np.repeat(layer.extinction / abs(mu), lanes))
            responses.append(_doubled(rates.reshape(losses.shape) - losses))
        source = emitted if beam is None else emitted + np.outer(np.arange(2 * count) == entry, beam.stokes[:lanes])
        part = _leaving(responses, below, (source * phases).ravel()).reshape(-1, lanes)[seen]
        if beam is None:
            light[:, :lanes] = (part / phases).real
            light[:, 0] += _transmitted(layers, below, cosines) - _transmitted(whole, below, cosines)
            return light
        shares = _first_order(layers, below, beam.cosine, cosines)
        for layer, share, kernel in zip(layers, shares, modes, strict=True):
            part -= layer.scattering * share[:, None] * (kernel[seen, :, entry] @ (source[entry] * phases))
        part *= 4 * np.pi * (2 if mode else 1)
        light[:, :lanes] += (part / phases * np.exp(1j * mode * (azimuths - beam.azimuth))[:, None]).real
        if mode == 0:
            frames = meridian(np.array([beam.cosine]), beam.azimuth), meridian(cosines, azimuths)
            for layer, share in zip(whole, shares, strict=True):
                light += 4 * np.pi * (layer.scattering * share * scatter(layer.matrix, beam.stokes[:, None], *frames)).T
        quiet = quiet + 1 if (abs(part).max(axis=1) < 3e-5 * light[:, 0]).all() else 0
        if quiet == 2:
            break
    return light


def _leaving(responses: Sequence[_Response], below: int, emitted: Floats) -> Floats:
    """The rising streams at the top and the falling ones at the bottom."""
    up, down = np.split(emitted, 2)
    unit = np.eye(len(up))
    empty = _Response(unit, 0 * unit, unit, 0 * unit)
    lower, upper = (reduce(_Response.under, part or [empty]) for part in (responses[:below], responses[below:]))
    rising = np.linalg.solve(unit - lower.back_up @ upper.back_down, up + lower.back_up @ down)
    return np.concatenate([upper.through_up @ rising, lower.through_down @ (down + upper.back_down @ rising)])


def layers_light(
    layers: Sequence[Matter], below: int, beam: Beam | None, views: Sequence[View]
) -> list[tuple[Truth, Truth]]:
    """The direct and the scattered flux for each view.

    The layers are listed from the bottom, each with a thickness of one. The source lies above `below` of them, and is
    isotropic unless it is a `beam`.
    """
    costly = any(layer.polarizes for layer in layers)
    fine = _solve(layers, below, beam, views, STREAMS[0])
    for streams in STREAMS[1:]:
        coarse, fine = fine, _solve(layers, below, beam, views, streams)
        if Truth.converged(fine.T, coarse.T).within(SED_ACCURACY / 2).all() or (costly and streams >= MOST_POLARIZED):
            break
    found = []
    for view, *pair in zip(views, fine, coarse, strict=True):
        direct = 0 if beam else _transmitted(layers, below, np.cos([view.inclination]))[0]
        rolled = (turned(stokes, np.cos(view.roll), -np.sin(view.roll)) for stokes in pair)
        found.append((Truth.exact(direct), Truth.converged(*rolled)))
    return found
