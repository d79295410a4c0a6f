"""Adding light that was integrated along rays, and the errors of the temperatures, to what the packets found."""

from __future__ import annotations

from dataclasses import fields, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from skirtpol._checks import Floats
from skirtpol._estimates import COVARIANCE_PAIRS, InstrumentEstimate, Light, ratio
from skirtpol.thermal.rays import RayLight

_ratio = partial(ratio, dtype=np.float32)


def rescaled(estimate: InstrumentEstimate, factor: Floats) -> InstrumentEstimate:
    """The same light, in a unit that is larger by a factor of 1 or more for each channel."""
    return replace(
        estimate,
        unattenuated=estimate.unattenuated * factor,
        sed=estimate.sed.scaled(1 / factor),
        image=estimate.image and estimate.image.scaled(1 / factor),
        diagnostics=replace(estimate.diagnostics, expected=estimate.diagnostics.expected / factor),
    )


def with_rays(
    estimate: InstrumentEstimate, rays: list[RayLight], luminosities: Floats, shifts: Floats, batches: int
) -> InstrumentEstimate:
    """`rays` are those of the SED and of any image, and `luminosities` the estimate's unit.

    `shifts` (draw, channel) are the relative errors of the scattered light that the temperatures cause.
    """
    unit = np.where(luminosities > 0, luminosities, np.inf) / (4 * np.pi)
    sed, _ = _added(estimate.sed, rays[0], unit, shifts, batches)
    if estimate.image is None or estimate.noise is None:
        return replace(estimate, sed=sed)
    image, draws = _added(estimate.image, rays[1], unit, shifts, batches)
    noise = estimate.noise * _ratio(_error(estimate.image), _error(image))
    if len(draws):
        # Sums of the draws serve as well as all of them, and take less room.
        count, each = len(noise), len(draws) // len(noise)
        scale = np.float32(np.sqrt((len(draws) - 1) / (len(draws) - each)))
        draws, shifts = (
            scale * values.reshape(count, each, *values.shape[1:]).sum(axis=1) for values in (draws, shifts)
        )
        more = shifts[:, None, :, None, None].astype(np.float32) * _ratio(image.scattered, _error(image))
        more[:, 0] += draws * _ratio(rays[1].values.reshape(image.direct.shape) / unit[:, None, None], _error(image)[0])
        signs = np.random.default_rng(0).choice(np.array([-1, 1], dtype=np.float32), more[:, 0].shape)
        placing = (rays[1].error * rays[1].values / np.sqrt(count)).reshape(image.direct.shape) / unit[:, None, None]
        more[:, 0] += signs * _ratio(placing, _error(image)[0])
        for lane, (values, rest) in enumerate(zip(rays[1].quv, rays[1].quv_error, strict=True), 1):
            values, rest = (each.reshape(image.direct.shape) / unit[:, None, None] for each in (values, rest))
            shared = draws + signs * rays[1].error.reshape(values.shape) / np.sqrt(count)
            own = np.roll(signs, lane, axis=0) * _ratio(rest / np.sqrt(count), _error(image)[lane])
            more[:, lane] += shared * _ratio(values, _error(image)[lane]) + own
        noise = np.concatenate([noise, more])
    return replace(estimate, sed=sed, image=image, noise=noise)


def _added(light: Light, rays: RayLight, unit: Floats, shifts: Floats, batches: int) -> tuple[Light, NDArray]:
    shape = light.direct.shape
    unit, shifts = unit.reshape(-1, *[1] * (len(shape) - 1)), shifts.reshape(*shifts.shape, *[1] * (len(shape) - 1))
    direct, draws = rays.values.reshape(shape) / unit, rays.draws.reshape(len(rays.draws), *shape)
    common, variance = np.sum(shifts**2, axis=0), np.zeros(shape)
    if len(draws):  # otherwise the rays are the same for every seed
        # The results take direct and scattered light as independent, so what they share is counted with the first.
        shared = np.maximum(np.einsum("d...,d...", draws, shifts), 0) * light.scattered[0].clip(0)
        variance = direct * (direct * np.einsum("d...,d...", draws, draws) + 2 * shared)
        variance += (rays.error.reshape(shape) * direct) ** 2
    products = np.array([light.scattered[a] * light.scattered[b] for a, b in COVARIANCE_PAIRS])
    if len(rays.quv):
        quv, rest = (each.reshape(3, *shape) / unit for each in (rays.quv, rays.quv_error * bool(len(draws))))
        errors = np.sqrt(variance) * np.concatenate([direct[None], quv]) / np.where(direct != 0, direct, np.inf)
        light = replace(
            light,
            direct_quv=light.direct_quv + quv,
            direct_quv_variance=light.direct_quv_variance + errors[1:] ** 2 + rest**2,
            direct_covariance=light.direct_covariance + [errors[a] * errors[b] for a, b in COVARIANCE_PAIRS],
        )
    return replace(
        light,
        scattered_variance=light.scattered_variance + common * light.scattered**2,
        scattered_covariance=light.scattered_covariance + common * products,
        direct=light.direct + direct,
        direct_variance=light.direct_variance + variance,
        direct_count=np.where((direct != 0) & (light.direct_count == 0), batches, light.direct_count),
    ), draws


def _error(light: Light) -> Floats:
    return np.sqrt(light.variance)


def darkened(estimate: InstrumentEstimate) -> InstrumentEstimate:
    """No light at all, in the same shapes."""

    def zeros(record: Light) -> Light:
        return replace(record, **{field.name: np.zeros_like(getattr(record, field.name)) for field in fields(record)})

    return InstrumentEstimate(
        unattenuated=np.zeros_like(estimate.unattenuated),
        sed=zeros(estimate.sed),
        image=estimate.image and zeros(estimate.image),
        noise=None if estimate.noise is None else np.zeros_like(estimate.noise[:1]),
        diagnostics=zeros(estimate.diagnostics),  # type: ignore[arg-type]
    )
