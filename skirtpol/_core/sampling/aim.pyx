"""Favouring directions near the observers, where grains have a forward peak (after Buras & Mayer 2011).

A package is aimed at any of an observer's symmetric twins, and its peel-off then favours the twin of its path that
faces the observer. Both are mixed with the usual choices, and weighted by the density of the whole mixture. With
v = 1 - cos θ + width, half of the aimed directions follow 1 / v² and half 1 / v, which bracket a peak and its repeated
blurs. Densities are 1 for isotropy.
"""

from libc.math cimport M_PI, atan, atan2, cos, expm1, log1p, sin, sqrt, tan

from skirtpol._core.optics.stokes cimport combine, cross, dot, perpendicular, turned, unit
from skirtpol._core.sampling.random cimport random_angle, uniform

import numpy as np

AIMED_PEAK = 40  # of S11 over its mean, up to which nothing is aimed


cdef class Aim:
    """`peak` is S11 straight ahead over its mean. The aim fades smoothly to nothing as that falls to 40."""

    def __init__(self, directions=((0, 0, 1),), flips=((1, 1, 1),), bint axisymmetric=False, double peak=1):
        self.targets, self.axisymmetric = np.array(directions, dtype=float)[:, None] * flips, axisymmetric
        self.strength = max(peak - AIMED_PEAK, 0) / (peak + 200)
        self.packets, self.copies = 0.3 * self.strength, min(sqrt(len(directions)) / 2, 1) * self.strength
        self.width, self.decades = 1 / peak, log1p(2 * peak)

    cdef double about(self, int frame, int flip, Vector direction, double* typical) noexcept nogil:
        """The density about one target, and the harmonic mean of v; in an axisymmetric model, over all azimuths."""
        cdef Vector target = (<const Vector*> &self.targets[frame, flip, 0])[0]
        cdef double mean = self.width + 1 - direction.z * target.z, swing
        if self.axisymmetric:
            swing = from_axis(direction) * from_axis(target)
            typical[0] = sqrt(max(mean - swing, self.width) * (mean + swing))
        else:
            typical[0] = mean = self.width + versine(direction, target)
        return (1 / self.decades + self.width * (1 + self.width / 2) * mean / (typical[0] * typical[0])) / typical[0]

    cdef double towards(self, int frame, Vector direction) noexcept nogil:
        cdef double typical, total = 0
        cdef int flip
        for flip in range(self.targets.shape[1]):
            total += self.about(frame, flip, direction, &typical)
        return total / self.targets.shape[1]

    cdef double density(self, Vector direction) noexcept nogil:
        cdef double total = 0
        cdef int frame
        for frame in range(self.targets.shape[0]):
            total += self.towards(frame, direction)
        return total / self.targets.shape[0]

    cdef Vector draw(self, Random* random) noexcept nogil:
        cdef int frame = <int> (uniform(random) * self.targets.shape[0])
        cdef Vector axis = (<const Vector*> &self.targets[frame, <int> (uniform(random) * self.targets.shape[1]), 0])[0]
        cdef Vector side = perpendicular(axis)
        cdef double u = uniform(random), cosine, sine
        cdef double growth = expm1(self.decades * u) if uniform(random) < 0.5 else u / (1 + self.width / 2 - u)
        cdef double drop = min(self.width * growth, 2.0)
        random_angle(random, &cosine, &sine)
        side = combine(cosine, side, sine, cross(axis, side))
        axis = unit(combine(1 - drop, axis, sqrt(drop * (2 - drop)), side))
        random_angle(random, &cosine, &sine)
        return turned(axis, cosine, sine) if self.axisymmetric else axis

    cdef void choose_twin(self, Vector direction, double density, double u, Random* random, Twin* twin) noexcept nogil:
        """Keep a uniformly drawn twin, or replace it by one that faces an observer. `density` is the direction's."""
        cdef int frames = self.targets.shape[0], flips = self.targets.shape[1], frame = 0, index
        cdef double pull = self.strength * density, typical = 1, part, angle, facing = 0
        cdef double left = (u * (1 + pull) - 1) / self.strength * frames * flips
        cdef Vector target
        if left > 0:
            for index in range(frames * flips):
                frame, twin.flip = index // flips, index % flips
                left -= self.about(frame, twin.flip, direction, &typical)
                if left <= 0:
                    break
            if self.axisymmetric:  # the azimuth follows 1 / v, a wrapped Cauchy distribution
                target = (<const Vector*> &self.targets[frame, twin.flip, 0])[0]
                part = typical / (self.width + 1 - direction.z * target.z + from_axis(direction) * from_axis(target))
                angle = 2 * atan(part * tan(M_PI * (uniform(random) - 0.5)))
                angle += atan2(target.y, target.x) - atan2(direction.y, direction.x)
                twin.cosine, twin.sine = cos(angle), sin(angle)
        for frame in range(frames):
            target = (<const Vector*> &self.targets[frame, twin.flip, 0])[0]
            part = self.about(frame, twin.flip, direction, &typical)
            facing += part * typical / (self.width + versine(turned(direction, twin.cosine, twin.sine), target))
        twin.weight = (1 + pull) / (1 + self.strength * facing / frames)


cdef inline double from_axis(Vector a) noexcept nogil:
    return sqrt(a.x * a.x + a.y * a.y)


cdef inline double versine(Vector a, Vector b) noexcept nogil:
    cdef Vector chord = combine(1, a, -1, b)
    return 0.5 * dot(chord, chord)
