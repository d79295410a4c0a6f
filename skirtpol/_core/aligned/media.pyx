"""Walking a ray through the cells of the density and of the fields at once, and dimming light in their order."""

from libc.math cimport INFINITY, exp, fabs, sqrt
from libc.stdlib cimport calloc, free

from skirtpol._core.aligned.phase_matrix cimport AlignedTable
from skirtpol._core.aligned.ray_light cimport RayLight, ray_light, settled, taken_by
from skirtpol._core.dust_grid cimport DustGrid, advance, locate, start_walk
from skirtpol._core.medium_system cimport distance_to_star
from skirtpol._core.optics.dichroism cimport scaled, transmitted
from skirtpol._core.optics.stokes cimport as_vector, combine, dot, stokes

import numpy as np

COSINES = np.minimum(np.arange(STEPS + 2) / <double> STEPS, 1)  # at which the tables are given
MOST_ALIGNED = MOST_FIELDS

cdef extern from * nogil:
    void __builtin_prefetch(const void* address)

cdef double OPAQUE = 335  # as for scalar rays


cdef inline Vector in_lattice(const Field* field, Vector a) noexcept nogil:
    return vector(dot(field.axes[0], a), dot(field.axes[1], a), dot(field.axes[2], a))


cdef inline void start_cursor(Cursor* cursor, const Grid* grid, Vector position, Vector direction) noexcept nogil:
    start_walk(&cursor.walk, grid, &position.x, &direction.x)
    cursor.index = cursor.count = PIECES
    cursor.cell, cursor.end = -1, cursor.walk.start * cursor.scale


cdef inline void step(Cursor* cursor) noexcept nogil:
    if cursor.index == PIECES:
        cursor.index, cursor.count = 0, advance(&cursor.walk, cursor.cells, cursor.ends, PIECES)
    if cursor.index == cursor.count:
        cursor.cell, cursor.end = -1, INFINITY
    else:
        cursor.cell, cursor.end = cursor.cells[cursor.index], cursor.ends[cursor.index] * cursor.scale
        cursor.index += 1


cdef void start_pieces(Pieces* pieces, const Aligned* aligned, Vector position, Vector direction) noexcept nogil:
    cdef const Field* field
    cdef Vector way
    cdef int index
    pieces.aligned, pieces.lattices, pieces.own.scale = aligned, 0, 1
    pieces.limit = distance_to_star(aligned.media, position, direction)
    pieces.blocked = pieces.limit < INFINITY
    start_cursor(&pieces.own, aligned.media.grid, position, direction)
    pieces.reached = pieces.own.end
    for index in range(aligned.count):
        field = aligned.fields + index
        if field.lattice != NULL:
            way = in_lattice(field, direction)
            pieces.lattices += 1
            pieces.cursors[index].scale = 1 / sqrt(dot(way, way))
            start_cursor(
                pieces.cursors + index, field.lattice, in_lattice(field, combine(1, position, -1, field.origin)),
                combine(pieces.cursors[index].scale, way, 0, way),
            )


cdef inline void prefetch(const float* density, int media, const Field* field, const Piece* piece) noexcept nogil:
    __builtin_prefetch(density + <Py_ssize_t> piece.cell * media)
    __builtin_prefetch(field.directions + <Py_ssize_t> field.stride * max(piece.places[0], 0))


cdef int next_pieces(Pieces* pieces) noexcept nogil:
    """Fills `items` with pieces that have a cell and a length. Returns fewer than PIECES only at the ray's end."""
    return next_overlaps(pieces) if pieces.lattices or pieces.blocked else next_cells(pieces)


cdef int next_cells(Pieces* pieces) noexcept nogil:
    """Where nothing but the cells of the density divides the ray."""
    cdef Cursor* own = &pieces.own
    cdef Piece* piece
    cdef double reached = pieces.reached
    cdef const float* density = pieces.aligned.media.density
    cdef Field first = pieces.aligned.fields[0]
    cdef int step, index, cell, wanted = 0, found = 0, count = 0, media = pieces.aligned.media.count
    while count < PIECES and found == wanted:
        wanted = PIECES - count
        found = advance(&own.walk, own.cells, own.ends, wanted)
        for step in range(found):
            piece, cell = pieces.items + count, own.cells[step]
            piece.start, piece.length, piece.cell = reached, own.ends[step] - reached, cell
            for index in range(MOST_FIELDS):
                piece.places[index] = cell
            if cell >= 0 and piece.length > 0:
                count += 1
                prefetch(density, media, &first, piece)
            reached = max(reached, own.ends[step])
    pieces.reached = reached
    return count


cdef int next_overlaps(Pieces* pieces) noexcept nogil:
    cdef const Aligned* aligned = pieces.aligned
    cdef Cursor* own = &pieces.own
    cdef Cursor* cursor
    cdef Piece* piece
    cdef double end, reached = pieces.reached
    cdef int index, count = 0
    while count < PIECES and reached < pieces.limit:
        while not own.end > reached:
            step(own)
        if own.end == INFINITY:
            break
        piece, end = pieces.items + count, min(own.end, pieces.limit)
        for index in range(aligned.count):
            piece.places[index] = own.cell
        for index in range(aligned.count if pieces.lattices else 0):
            if aligned.fields[index].lattice != NULL:
                cursor = pieces.cursors + index
                while not cursor.end > reached:
                    step(cursor)
                piece.places[index], end = cursor.cell, min(end, cursor.end)
        piece.start, piece.length, piece.cell = reached, end - reached, own.cell
        if own.cell >= 0:
            count += 1
            prefetch(aligned.media.density, aligned.media.count, aligned.fields, piece)
        reached = end
    pieces.reached = reached
    return count


cdef Piece piece_at(const Aligned* aligned, Vector position) noexcept nogil:
    """Of unit length. Its cell is -1 outside the grid."""
    cdef const Field* field
    cdef Piece piece
    cdef Vector own
    cdef int index
    piece.start, piece.length, piece.cell = 0, 1, locate(aligned.media.grid, &position.x)
    for index in range(aligned.count):
        field, piece.places[index] = aligned.fields + index, piece.cell
        if field.lattice != NULL:
            own = in_lattice(field, combine(1, position, -1, field.origin))
            piece.places[index] = locate(field.lattice, &own.x)
    return piece


cdef Stokes transmit(const Aligned* aligned, Vector position, const Axes* axes, Stokes s, double* depth) noexcept nogil:
    """The light that leaves the grid, and the optical depth that the ray would have in random orientation."""
    cdef Pieces pieces
    cdef Extinction k
    cdef Dust dust
    cdef RayLight light
    cdef const Piece* piece
    cdef double owed = 0, random = 0, faintest = 1e-146 * fabs(s.i)  # one exponential serves all thin pieces
    cdef int count = PIECES
    start_pieces(&pieces, aligned, position, axes.direction)
    depth[0] = INFINITY
    while count == PIECES:
        if pieces.blocked or (random > OPAQUE and (owed > 2 * OPAQUE or not s.i * exp(-owed) > faintest)):
            return stokes(0, 0, 0, 0)
        count, light = next_pieces(&pieces), ray_light(s)
        for piece in pieces.items[:count]:
            dust = dust_in(aligned, piece, axes)
            random += dust.depth
            if dust.depth < aligned.thin:
                light.change -= taken_by(&dust, 1, light.base + light.change)
                owed += mean_depth(&dust)
            else:
                k = extinction_of(&dust)
                light = ray_light(transmitted(&k, 1, settled(&light)))
        s = settled(&light)
    depth[0] = random
    return scaled(exp(-owed), s)


cdef float[:, :, :, ::1] packed(shares):
    a, scattering, b, c, scattering_b = np.moveaxis(shares, -1, 0)
    columns = [a - scattering, b - scattering_b, b, c, scattering, scattering_b, scattering_b, a]
    return np.stack(columns, axis=-1, dtype=np.float32)


cdef class AlignedMedia:
    """`fields` has, for each aligned medium, its number, its directions, and None or a lattice with axes and origin.

    `shares` (node, field, cosine, 5) are what alignment adds to a and to its scattering part, and then b, c and the
    scattering part of b, as in Sections. `tables` has an AlignedTable for each node and field.
    """

    def __cinit__(self, MediumSystem medium not None, fields, shares, tables):
        cdef const float[:, ::1] directions
        cdef Field* field
        cdef Aligned* aligned
        cdef int node, index
        if not 0 < len(fields) <= MOST_FIELDS or np.shape(shares) != (medium.wavelengths, len(fields), STEPS + 2, 5):
            raise ValueError("the tables do not fit the media and their fields")
        cdef const float[:, :, :, ::1] sections = packed(shares)
        deepest = 1 + np.max(shares[..., 0], axis=(1, 2)).clip(0)
        mixing = sqrt(2) * np.max(np.abs(shares[..., 2:4]).sum(axis=-1) * (1 - COSINES**2), axis=(1, 2))
        thin = 1 / np.maximum(deepest / 0.25, mixing / 0.04)  # the bounds of `is_thin`, for any field
        self.medium, self.owned = medium, [fields, sections, tables]
        for index, (number, directions, lattice) in enumerate(fields):
            field = self.fields + index
            field.medium, field.directions, field.stride = number, &directions[0, 0], 3 if len(directions) > 1 else 0
            cells = medium.cells if lattice is None else lattice[0].cell_count
            if len(directions) not in (1, cells) or directions.shape[1] != 3 or not 0 <= number < medium.count:
                raise ValueError("each field needs a medium, and one direction or one for each cell")
            if not np.abs(np.einsum("ij,ij->i", directions, directions) - 0.5).max() < 0.50001:
                raise ValueError("no direction may be longer than 1")
            if lattice is not None:
                field.lattice, field.origin = &(<DustGrid?> lattice[0]).grid, as_vector(lattice[2])
                field.axes[0], field.axes[1], field.axes[2] = [as_vector(row) for row in lattice[1]]
        self.at_node = <Aligned*> calloc(medium.wavelengths, sizeof(Aligned))
        if self.at_node == NULL:
            raise MemoryError
        for node in range(medium.wavelengths):
            aligned = self.at_node + node
            aligned.media, aligned.count, aligned.fields = medium.at_wavelength + node, len(fields), self.fields
            aligned.sections, aligned.thin = <const Sections*> &sections[node, 0, 0, 0], thin[node]
            for index in range(len(fields)):
                aligned.phases[index] = &(<AlignedTable?> tables[node][index]).phases

    def __dealloc__(self):
        free(self.at_node)

    def transmit(self, position, direction, north, light=(1, 0, 0, 0)):
        """Shape (node, 4): the light from one point that leaves the grid. Both Stokes vectors refer to north."""
        cdef Axes axes = axes_of(as_vector(direction), cross(as_vector(direction), as_vector(north)))
        cdef double[:, ::1] results = np.empty((self.medium.wavelengths, 4))
        cdef Stokes s = stokes(light[0], light[1], light[2], light[3])
        cdef double depth
        cdef int node
        for node in range(self.medium.wavelengths):
            (<Stokes*> &results[node, 0])[0] = transmit(self.at_node + node, as_vector(position), &axes, s, &depth)
        return np.asarray(results)
