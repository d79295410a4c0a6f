"""Frames that see only some of the light: that within an aperture, or scattered a certain number of times."""

from skirtpol._core.optics.stokes cimport Vector, dot, vector
from skirtpol._core.peel_off_instrument cimport (
    GATHERED, SCATTERED, ControlVariate, Gathered, Recorder, Sightlines, View,
)

import numpy as np


cdef struct Limits:
    Vector right, north  # over the aperture's radius
    double x, y  # its centre, likewise
    double fewest, most  # scatterings


cdef class Selection(ControlVariate):
    """Stands around the `usual` control variate, and gives no guess and no ray to light that a frame does not see.

    A point's mirror image is taken or left with it, so an aperture off the mirror needs an instrument without one.
    """

    cdef ControlVariate usual
    cdef const double[:, ::1] limits

    def __init__(self, ControlVariate usual not None, frames):
        self.usual = usual
        self.limits = np.array([
            [*np.concatenate([each.right, each.north, each.center]) / each.aperture, *each.scatterings]
            for each in frames
        ])

    cdef void guess(self, const Recorder* recorder, int frame, Sightlines* lines) noexcept nogil:
        cdef double weights[GATHERED]
        cdef Gathered* points = <Gathered*> &recorder.gathered
        cdef int item
        # Ordered rays record their light at once, so the points must weigh nothing while they are asked.
        for item in range(points.count):
            weights[item] = points.weights[item]
            points.weights[item] *= is_seen(<const Limits*> &self.limits[frame, 0], points, item)
        self.usual.guess(recorder, frame, lines)
        for item in range(points.count):
            if points.weights[item] == 0:
                lines.guesses[item] = lines.chances[item] = 0
            points.weights[item] = weights[item]

    cdef bint start(self, Recorder* recorder) noexcept nogil:
        return self.usual.start(recorder)

    cdef void finish(self, Recorder* recorder) noexcept nogil:
        self.usual.finish(recorder)


cdef inline bint is_seen(const Limits* limits, const Gathered* points, int item) noexcept nogil:
    cdef const View* view = points.views + points.view_of[item]
    cdef int scatterings = view.package.order + 1 if view.pattern == SCATTERED else 0
    cdef Vector position = vector(points.x[item], points.y[item], points.z[item])
    cdef double x = dot(position, limits.right) - limits.x, y = dot(position, limits.north) - limits.y
    return limits.fewest <= scatterings <= limits.most and x * x + y * y <= 1
