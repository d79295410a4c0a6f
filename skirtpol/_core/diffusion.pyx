"""One step for many scatterings, deep in nearly uniform dust that hardly absorbs.

Far from any edge, what unpolarized, isotropic light is going to give to any observer obeys ∇²ψ = k² ψ, with k the
rate at which deep light fades. So ψ is kR / sinh kR times its mean over a sphere of radius R, and a package may go
straight to that sphere. The radius is laid off in optical depth, which keeps this exact in plane layers.
"""

from libc.math cimport exp, fabs, log, sinh

from skirtpol._core.dust_grid cimport Walk, advance, start_walk
from skirtpol._core.optics.stokes cimport combine, cross, dot, perpendicular, stokes, unit, vector
from skirtpol._core.sampling.random cimport Random, random_angle, uniform

import numpy as np

BULK = np.dtype([(name, float) for name in ("absorption", "resistance", "transport", "extinction", "scattering")])

cdef enum:
    FIRST_STEP = 8  # scatterings come before it
    BLOCK = 8
    PROBE_WORK = 12  # in cells crossed
    PROBES = 14  # to the faces and corners of a cube, one of which is within COVER of any direction

COUNTED_SCATTERINGS = FIRST_STEP  # a step stands for an unknown number more

cdef double COVER = 0.8  # a cosine
cdef double CONTRAST = 0.02  # of the densities in a sphere: in curved layers, the error grows in proportion
# In transport mean free paths:
cdef double MARGIN = 3  # between the sphere and the nearest obstacle
cdef double LEAST_STEP = 4
cdef double MOST_FADING = 0.2
cdef double MOST_LOSS = 2  # kR


cdef class Diffusion:
    """`media` has a BULK for each wavelength of the optics and each medium, at unit density."""

    def __init__(self, media, used):
        """Steps are taken only if there is white dust at the wavelengths that are `used`."""
        self.media, own = media, media[used]
        self.allowed = np.any(own["absorption"] * own["resistance"] < (MOST_FADING * own["transport"]) ** 2)

    @property
    def is_allowed(self):
        return self.allowed

    cdef bint step(self, History* history, Package* package, int cell, Vector pull) noexcept nogil:
        """Take the place of a scattering, if there is room. `pull` is the gradient of the importance's logarithm."""
        if history.paths < history.next_probe or package.order < FIRST_STEP or history.path.escaped > 1e-3:
            return False
        cdef Bulk here = bulk_of(&self.media[history.media.node, 0], history.media, cell)
        cdef double free_path = 1 / here.transport, rate = fading(&here)
        if rate * free_path > MOST_FADING:
            return False
        cdef double spare = (MARGIN + 1) * free_path, most = (MOST_LOSS / max(rate, 1e-150) + spare) / COVER
        cdef double radius = COVER * self.clearance(history, package.position, &here, most) - spare
        cdef double lacking = LEAST_STEP - radius * here.transport
        if lacking > 0:  # it takes about this long to get that much deeper
            history.next_probe = history.paths + <long long> ((4 + lacking * lacking) * here.extinction * free_path)
            return False

        # Forward scattering carries light on by g free paths before it forgets its direction.
        cdef double ahead = (1 - here.transport / here.extinction) * free_path, bias = 1
        cdef double strength = min(sqrt(dot(pull, pull)) * radius, MOST_LOSS), u = uniform(&history.random)
        cdef double along = 2 * u - 1
        cdef Vector axis = unit(pull) if strength > 1e-6 else vector(0, 0, 1)
        if strength > 1e-6:
            along = 1 + log(u + (1 - u) * exp(-2 * strength)) / strength
            bias = exp(-strength * along) / kept(strength)
        package.position = combine(1, package.position, ahead, package.direction)
        package.direction = about(axis, along, &history.random)
        cdef double surviving = kept(rate * ahead) * kept(self.fly(history.media, package, radius * here.transport))
        history.absorbed += package.weight * bias * (1 - surviving)
        package.weight *= bias * surviving
        package.direction = about(axis, 2 * uniform(&history.random) - 1, &history.random)
        package.normal, package.stokes = perpendicular(package.direction), stokes(1, 0, 0, 0)
        package.order += 1
        return True

    cdef double clearance(self, History* history, Vector position, const Bulk* here, double most) noexcept nogil:
        """The distance to the nearest other dust, or none, that randomly turned probes find or have found before."""
        cdef Vector z = about(vector(0, 0, 1), 2 * uniform(&history.random) - 1, &history.random)
        cdef Vector x = about(z, 0, &history.random), y = cross(z, x), way = combine(1, history.obstacle, -1, position)
        cdef double found, sign
        cdef int probe
        for probe in range(-1 if dot(way, way) < most * most else 0, PROBES):
            sign = 1 if probe & 1 else -1
            if probe >= 8:
                way = combine(sign, x if probe < 10 else y if probe < 12 else z, 0, z)
            elif probe >= 0:
                way = combine(1, combine(sign, x, 1 if probe & 2 else -1, y), 1 if probe & 4 else -1, z)
            way = unit(way)
            found = self.reach(history.media, position, way, here, most)
            history.path.work += PROBE_WORK
            if found < most:
                most, history.obstacle = found, combine(1, position, found + 0.1 / here.transport, way)
                if COVER * most * here.transport < MARGIN + 1 + LEAST_STEP:
                    break
        return most

    cdef double reach(self, const Media* media, Vector start, Vector way, const Bulk* here, double most) noexcept nogil:
        cdef int cells[BLOCK]
        cdef double ends[BLOCK]
        cdef Walk walk
        cdef Bulk there
        cdef int index, found = BLOCK
        cdef double reached = 0, slack = CONTRAST * here.absorption + 1e-9 * here.transport
        start_walk(&walk, media.grid, &start.x, &way.x)
        while found == BLOCK and reached < most:
            found = advance(&walk, cells, ends, BLOCK)
            for index in range(found):
                there = bulk_of(&self.media[media.node, 0], media, cells[index])
                if fabs(there.transport - here.transport) > CONTRAST * here.transport:
                    return reached
                if fabs(there.absorption - here.absorption) > slack:
                    return reached
                reached = ends[index]
        return reached

    cdef double fly(self, const Media* media, Package* package, double depth) noexcept nogil:
        """Move ahead by a transport optical depth. Returns the integral of k on the way."""
        cdef int cells[BLOCK]
        cdef double ends[BLOCK]
        cdef Walk walk
        cdef Bulk there
        cdef int index, found = BLOCK
        cdef double reached = 0, loss = 0, length
        start_walk(&walk, media.grid, &package.position.x, &package.direction.x)
        while found == BLOCK and depth > 0:
            found = advance(&walk, cells, ends, BLOCK)
            for index in range(found):
                there, length = bulk_of(&self.media[media.node, 0], media, cells[index]), ends[index] - reached
                depth -= there.transport * length
                length += depth / there.transport if depth < 0 else 0
                reached += length
                loss += fading(&there) * length
                if depth <= 0:
                    break
        package.position = combine(1, package.position, reached, package.direction)
        return loss


cdef inline double kept(double loss) noexcept nogil:
    return loss / sinh(loss) if fabs(loss) > 1e-8 else 1


cdef inline Vector about(Vector axis, double along, Random* random) noexcept nogil:
    """A random direction with the cosine `along` to an axis."""
    cdef Vector side = perpendicular(axis)
    cdef double cosine, sine
    random_angle(random, &cosine, &sine)
    side = combine(cosine, side, sine, cross(axis, side))
    return unit(combine(along, axis, sqrt(max(1 - along * along, 0.0)), side))
