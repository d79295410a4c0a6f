"""The light of warm, aligned grains. By Kirchhoff's law it is B (a′, b′, 0, 0) in the frame of the field."""

from libc.math cimport fabs
from libc.stdlib cimport free, realloc

from skirtpol._core.aligned.media cimport (
    PIECES, STEPS, Aligned, AlignedMedia, Axes, Piece, Pieces, axes_of, dust_in, extinction_of, field_in,
    is_aligned, next_pieces, pattern_of, piece_at, start_pieces,
)
from skirtpol._core.aligned.paths cimport OrderedPropagator
from skirtpol._core.aligned.quads cimport Quad, lane
from skirtpol._core.aligned.ray_light cimport Dust
from skirtpol._core.history cimport History
from skirtpol._core.optics.dichroism cimport Extinction, added, emitted, transmitted
from skirtpol._core.optics.stokes cimport Stokes, Vector, as_vector, combine, cross, stokes
from skirtpol._core.photon_package cimport Package

import numpy as np


cdef class WarmGrains:
    """`absorption`, `media` and `planck` are as for `Sightlines`, at all nodes. `rungs` (cell, population) are the
    places of the temperatures on the ladder, or negative. `fields` has the aligned medium of each population, or -1.

    `shapes` (row, population, cosine, 2) are what alignment adds to a′, and b′ / sin² θ, both over the absorption in
    random orientation. Each node has one of the `rows`.
    """

    cdef AlignedMedia media
    cdef const double[:, ::1] absorption
    cdef const int[::1] owners
    cdef const int[::1] fields
    cdef const float[:, ::1] rungs
    cdef const double[:, ::1] planck
    cdef const float[:, :, :, ::1] shapes
    cdef const int[::1] rows

    def __init__(self, AlignedMedia aligned not None, *, absorption, media, fields, rungs, planck, shapes, rows):
        self.media, self.absorption, self.owners, self.fields = aligned, absorption, media, fields
        self.rungs, self.planck, self.shapes, self.rows = rungs, planck, shapes, rows
        nodes, count = aligned.medium.wavelengths, len(media)
        fits = np.shape(absorption) == (count, nodes) and np.shape(rungs) == (aligned.medium.cells, count)
        fits = fits and np.shape(shapes) == (np.max(rows) + 1, count, STEPS + 2, 2) and len(fields) == count
        if not (fits and len(rows) == nodes == np.shape(planck)[1] and len(planck) > 1):
            raise ValueError("the tables do not fit the media and each other")

    cdef inline double add_emission(
        self, int node, int population, const Piece* piece, const Axes* axes, Stokes* light
    ) noexcept nogil:
        """Add what a population emits along a piece. Returns what that would be in random orientation."""
        cdef const Aligned* aligned = self.media.at_node + node
        cdef double rung = self.rungs[piece.cell, population]
        if rung < 0:
            return 0
        cdef int row = min(<int> rung, <int> self.planck.shape[0] - 2), index = self.fields[population], step
        cdef double amount = (1 + row - rung) * self.planck[row, node] + (rung - row) * self.planck[row + 1, node]
        cdef double t, dichroism
        cdef const float* shape
        cdef Quad field
        amount *= aligned.media.density[<Py_ssize_t> piece.cell * aligned.media.count + self.owners[population]]
        amount *= piece.length * self.absorption[population, node]
        light.i += amount
        if index >= 0:
            field = field_in(aligned.fields + index, piece.places[index], axes)
            if is_aligned(field):
                t = fabs(lane(field, 0)) * <double> STEPS
                step = <int> t
                shape, t = &self.shapes[self.rows[node], population, step, 0], t - step
                dichroism = amount * (shape[1] + t * (shape[3] - shape[1]))
                light.i += amount * (shape[0] + t * (shape[2] - shape[0]))
                light.q += dichroism * lane(pattern_of(field), 1)
                light.u += dichroism * lane(pattern_of(field), 2)
        return amount


cdef class GlowingPropagator(OrderedPropagator):
    """For packets that warm cells launch, evenly in all directions: weight and polarization follow the field."""

    cdef WarmGrains grains

    def __init__(self, WarmGrains grains not None):
        self.media, self.grains = grains.media, grains

    cdef void emit(self, History* history) noexcept nogil:
        cdef Package* package = &history.launched
        cdef Axes axes = axes_of(package.direction, package.normal)
        cdef Piece piece = piece_at(self.media.at_node, package.position)
        cdef Stokes light = stokes(0, 0, 0, 0)
        cdef double random = 0
        cdef int population
        for population in range(self.grains.owners.shape[0] if piece.cell >= 0 else 0):
            random += self.grains.add_emission(history.media.node, population, &piece, &axes, &light)
        if light.i > 1e-300:
            package.weight *= light.i / random
            package.stokes = stokes(1, light.q / light.i, light.u / light.i, 0)


cdef struct Line:
    Piece* pieces
    int count
    int capacity
    bint blocked


cdef bint collect(Line* line, const Aligned* aligned, Vector origin, Vector way) noexcept nogil:
    """Returns False if there is no memory for the pieces."""
    cdef Pieces pieces
    cdef const Piece* piece
    cdef Piece* more
    cdef int found = PIECES, medium
    cdef double density
    start_pieces(&pieces, aligned, origin, way)
    line.count, line.blocked = 0, pieces.blocked
    while found == PIECES:
        if line.count + PIECES > line.capacity:
            more = <Piece*> realloc(line.pieces, 2 * (line.count + PIECES) * sizeof(Piece))
            if more == NULL:
                return False
            line.pieces, line.capacity = more, 2 * (line.count + PIECES)
        found = next_pieces(&pieces)
        for piece in pieces.items[:found]:
            density = 0
            for medium in range(aligned.media.count):
                density += aligned.media.density[<Py_ssize_t> piece.cell * aligned.media.count + medium]
            line.pieces[line.count] = piece[0]
            line.count += density > 0
    return True


cdef class OrderedSightlines:
    """As `Sightlines`, for some of the `nodes`, with all four Stokes parameters. The `background` is left out too."""

    cdef WarmGrains grains
    cdef const int[::1] nodes
    cdef const double[::1] background

    def __init__(self, WarmGrains grains not None, nodes, background):
        self.grains, self.nodes, self.background = grains, nodes, background
        if len(nodes) != len(background) or not 0 <= np.min(nodes) <= np.max(nodes) < grains.rows.shape[0]:
            raise ValueError("the nodes do not fit the media and the background")

    def integrate(self, const double[:, ::1] origins, direction, north):
        """Shape (ray, node, 4), for rays that run from their origins away from the observer."""
        cdef double[:, :, ::1] lights = np.zeros((len(origins), self.nodes.shape[0], 4))
        cdef Axes axes = axes_of(as_vector(direction), cross(as_vector(direction), as_vector(north)))
        cdef Vector way = combine(-1, axes.direction, 0, axes.direction)
        cdef Line line = Line(NULL, 0, 0, False)
        cdef bint has_room = True
        cdef Py_ssize_t ray
        with nogil:
            for ray in range(origins.shape[0] if origins.shape[1] == 3 else 0):
                has_room = has_room and collect(&line, self.grains.media.at_node, (<Vector*> &origins[ray, 0])[0], way)
                self.follow(&line, &axes, <Stokes*> &lights[ray, 0, 0])
        free(line.pieces)
        if not has_room:
            raise MemoryError("no memory left for a line of sight")
        return np.asarray(lights)

    cdef void follow(self, const Line* line, const Axes* axes, Stokes* lights) noexcept nogil:
        """From the far end on. For S less the background B, what the dust takes from B is a negative source."""
        cdef Stokes* light
        cdef const Piece* piece
        cdef Extinction k
        cdef Dust dust
        cdef Stokes source
        cdef double background
        cdef int place, index, population, node, populations = self.grains.owners.shape[0]
        for index in range(self.nodes.shape[0]):
            light, node, background = lights + index, self.nodes[index], self.background[index]
            light.i = -background if line.blocked else 0
            for place in range(line.count - 1, -1, -1):
                piece = line.pieces + place
                dust = dust_in(self.grains.media.at_node + node, piece, axes)
                k = extinction_of(&dust)
                source = stokes(-background * k.a, -background * k.bq, -background * k.bu, 0)
                for population in range(populations):
                    self.grains.add_emission(node, population, piece, axes, &source)
                light[0] = added(transmitted(&k, 1, light[0]), 1, emitted(&k, source))
