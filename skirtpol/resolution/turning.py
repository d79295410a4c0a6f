"""Sources and instruments in the frame of a grid, where the engine finds the symmetries that the model has."""

from __future__ import annotations

from dataclasses import replace

import astropy.units as u
import numpy as np

from skirtpol._checks import Floats
from skirtpol.geometry import arguments
from skirtpol.geometry.sampling import Affine
from skirtpol.geometry.transforms import turned
from skirtpol.grids.pose import Pose
from skirtpol.instruments import Frame
from skirtpol.sources import GeometricSource, PointSource, Source, Star
from skirtpol.sources.base import BandLimited, Emission, emission_of


def emission_in(pose: Pose, source: Source, emission: Emission, wavelengths: Floats) -> Emission:
    """`emission` is that of the source in the model's frame."""
    if pose.is_plain:
        return emission
    while isinstance(source, BandLimited):
        source = source.source
    if isinstance(source, PointSource | Star):
        position = turned(pose.axes, arguments.si_array(source.position) - pose.origin) * u.m
        return replace(emission_of(replace(source, position=position), wavelengths), luminosities=emission.luminosities)
    if isinstance(source, GeometricSource):
        moved = replace(source, geometry=pose.seen(source.geometry))
        return replace(emission_of(moved, wavelengths), luminosities=emission.luminosities)
    return replace(
        emission,
        sampler=emission.sampler.then(Affine(pose.axes, -pose.axes @ pose.origin)),
        point=None if emission.point is None else pose.own(emission.point),
        direction=None if emission.direction is None else pose.axes @ emission.direction,
        reference=None if emission.reference is None else pose.axes @ emission.reference,
        axisymmetric=False,
        flips=frozenset(),
    )


def frame_in(pose: Pose, frame: Frame) -> Frame:
    if pose.is_plain:
        return frame
    x, y = np.subtract(frame.center, [frame.right @ pose.origin, frame.north @ pose.origin])
    direction, right, north = (turned(pose.axes, axis) for axis in (frame.direction, frame.right, frame.north))
    return replace(frame, direction=direction, right=right, north=north, center=(float(x), float(y)))
