"""Draws positions from one of several samplers, and bends them in a way that no affine map can."""

from libc.math cimport M_PI, cos, sin, sqrt

from skirtpol._core.sampling.emitter cimport Choice, Emitter, PositionSampler, choose, emit

import numpy as np

cpdef enum Bend:
    NONE
    ECCENTRIC  # values: the eccentricity
    WARP  # values: the inner and the outer radius, the tilt, the twist

cdef struct Parts:
    Choice choice
    const Emitter** emitters
    int bend
    double values[4]
    const Emitter* steps


cdef inline void warp(const double* values, double* position) noexcept nogil:
    """Turns the sphere through the position about its line of nodes."""
    cdef double x = position[0], y = position[1], z = position[2]
    cdef double progress = (sqrt(x * x + y * y + z * z) - values[0]) / (values[1] - values[0])
    if progress >= 1:
        return
    cdef double left = (1 + cos(M_PI * max(progress, 0.0))) / 2
    cdef double tilt = values[2] * left, node = values[3] * (1 - left)
    cdef double along = x * cos(node) + y * sin(node), across = y * cos(node) - x * sin(node)
    position[2] = across * sin(tilt) + z * cos(tilt)
    across = across * cos(tilt) - z * sin(tilt)
    position[0] = along * cos(node) - across * sin(node)
    position[1] = along * sin(node) + across * cos(node)


cdef double draw(const Emitter* emitter, int wavelength, const double* u, double* position) noexcept nogil:
    cdef const Parts* parts = <const Parts*>emitter.cells
    cdef double numbers[3]
    cdef double point[3]
    cdef int part = choose(&parts.choice, u[0], &numbers[0])
    numbers[1], numbers[2] = u[1], u[2]
    cdef bint survives = emit(parts.emitters[part], wavelength, numbers, point, NULL) > 0
    if parts.bend == ECCENTRIC:
        point[0] -= parts.values[0] * sqrt(point[0] * point[0] + point[1] * point[1])
    elif parts.bend == WARP:
        warp(parts.values, point)
    return emit(parts.steps, 0, point, position, NULL) * survives


cdef class CompositeSampler(PositionSampler):
    """For a recipe whose base is a `Composite`. `steps` applies the recipe's own steps to a point given as numbers."""

    cdef Parts parts

    def __init__(self, *, composite, PositionSampler steps not None):
        base = composite.base
        samplers = [part.sampler() for part in base.parts]
        cdef size_t[::1] emitters = np.array(
            [<size_t>&(<PositionSampler?>sampler).emitter for sampler in samplers], dtype=np.uintp
        )
        self.fill_choice(&self.parts.choice, base.cumulative())
        if self.parts.choice.count != len(samplers):
            raise ValueError("each part needs a share")
        self.recipe = composite
        self.arrays += [samplers, emitters, steps]
        self.parts.emitters, self.parts.steps = <const Emitter**>&emitters[0], &steps.emitter
        self.parts.bend = base.bend
        for i, value in enumerate(base.values[:4]):
            self.parts.values[i] = value
        self.emitter.draw, self.emitter.cells = draw, &self.parts

    def __reduce__(self):
        return self.recipe.sampler, ()

    def then(self, step):
        return self.recipe.then(step).sampler()
