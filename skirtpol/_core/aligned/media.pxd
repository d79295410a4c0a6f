# The aligned media and their fields, and the pieces of a ray along which all of them are uniform.

from libc.math cimport fabsf

from skirtpol._core.aligned.phase_matrix cimport AlignedPhases
from skirtpol._core.aligned.quads cimport Quad, four_of, lane, lanes, quad, sum_of_three
from skirtpol._core.aligned.ray_light cimport Dust
from skirtpol._core.dust_grid cimport Grid, Walk
from skirtpol._core.medium_system cimport Media, MediumSystem
from skirtpol._core.optics.dichroism cimport Extinction
from skirtpol._core.optics.stokes cimport Stokes, Vector, cross, vector


cdef enum:
    MOST_FIELDS = 8
    PIECES = 32
    STEPS = 512  # of the tables, in the cosine of the angle between field and ray


cdef struct Field:
    int medium
    const float* directions
    int stride  # 0 for a uniform field
    const Grid* lattice  # NULL if the directions belong to the cells of the density
    Vector axes[3]  # and the origin, of the lattice
    Vector origin


cdef struct Sections:
    # What alignment adds to a medium, over its extinction in random orientation. Each b and c is divided by sin² θ.
    Quad absorbing  # a′ and b′ of absorption, and then the whole b and c
    Quad scattering  # a, b and b of scattering, and then the whole a


cdef struct Aligned:
    # At one wavelength.
    const Media* media
    int count
    const Field* fields
    const Sections* sections  # [field][STEPS + 2]
    const AlignedPhases* phases[MOST_FIELDS]
    double thin  # below this depth, any piece is thin as dichroism.pxd means it


cdef struct Axes:
    # Of a ray's Stokes vector. Each Quad has one component of the direction, the reference direction and the normal.
    Vector direction
    Quad x, y, z


cdef struct Piece:
    double start
    double length
    int cell
    int places[MOST_FIELDS]  # of each field's direction; -1 where it has none


cdef struct Cursor:
    Walk walk
    int cells[PIECES]
    double ends[PIECES]
    int index
    int count
    double scale
    int cell  # up to `end`
    double end


cdef struct Pieces:
    const Aligned* aligned
    Piece items[PIECES]
    double reached
    double limit
    bint blocked  # by an opaque star
    int lattices
    Cursor own
    Cursor cursors[MOST_FIELDS]


cdef class AlignedMedia:
    cdef MediumSystem medium
    cdef Field fields[MOST_FIELDS]
    cdef Aligned* at_node
    cdef list owned


cdef void start_pieces(Pieces* pieces, const Aligned* aligned, Vector position, Vector direction) noexcept nogil
cdef int next_pieces(Pieces* pieces) noexcept nogil
cdef Piece piece_at(const Aligned* aligned, Vector position) noexcept nogil
cdef Stokes transmit(const Aligned* aligned, Vector position, const Axes* axes, Stokes s, double* depth) noexcept nogil


cdef inline Axes axes_of(Vector way, Vector normal) noexcept nogil:
    cdef Vector first = cross(normal, way)
    return Axes(
        way, quad(way.x, first.x, normal.x, 0), quad(way.y, first.y, normal.y, 0), quad(way.z, first.z, normal.z, 0)
    )


cdef inline Quad field_in(const Field* field, int place, const Axes* axes) noexcept nogil:
    """Its lanes are z, x and y."""
    if place < 0:
        return four_of(0)
    cdef const float* given = field.directions + <Py_ssize_t> field.stride * place
    return four_of(given[0]) * axes.x + four_of(given[1]) * axes.y + four_of(given[2]) * axes.z


cdef inline Vector components(Quad field) noexcept nogil:
    return vector(lane(field, 1), lane(field, 2), lane(field, 0))


cdef inline bint is_aligned(Quad field) noexcept nogil:
    return sum_of_three(field * field) > 0.5


cdef inline Quad pattern_of(Quad field) noexcept nogil:
    """1, sin² θ cos 2ψ, sin² θ sin 2ψ and 1, which need no root."""
    cdef Quad x = lanes(field, 1, 1, 1, 1), y = lanes(field, 2, 2, 2, 2)
    return x * field * quad(0, 1, 2, 0) - y * y * quad(0, 1, 0, 0) + quad(1, 0, 0, 1)


cdef inline Sections sections_at(const Aligned* aligned, int index, Quad field) noexcept nogil:
    cdef float place = fabsf(lane(field, 0)) * <float> STEPS
    cdef int step = <int> place
    cdef const Sections* low = aligned.sections + index * (STEPS + 2) + step
    cdef Quad t = four_of(place - step)
    return Sections(
        low.absorbing + t * (low[1].absorbing - low.absorbing),
        low.scattering + t * (low[1].scattering - low.scattering),
    )


cdef inline void add_alignment(
    Dust* dust, const Aligned* aligned, int index, const Piece* piece, const Axes* axes, float share
) noexcept nogil:
    cdef Quad field = field_in(aligned.fields + index, piece.places[index], axes), pattern
    cdef Sections own
    if is_aligned(field):
        own, pattern = sections_at(aligned, index, field), four_of(share) * pattern_of(field)
        dust.mixing += lanes(own.absorbing, 2, 2, 3, 3) * lanes(pattern, 1, 2, 1, 2)
        dust.absorbing += lanes(own.absorbing, 0, 1, 1, 1) * pattern
        dust.scattering += own.scattering * pattern


cdef inline Dust dust_in(const Aligned* aligned, const Piece* piece, const Axes* axes) noexcept nogil:
    """Of a piece that has a cell."""
    cdef const Media* media = aligned.media
    cdef const float* density = media.density + <Py_ssize_t> piece.cell * media.count
    cdef double column = density[0] * piece.length
    cdef Quad zero = four_of(0)
    cdef Dust dust = Dust(column * media.extinction[0], column * media.scattering[0], zero, zero, zero)
    cdef int index, medium
    if media.count == 1:
        add_alignment(&dust, aligned, 0, piece, axes, 1)
        return dust
    for medium in range(1, media.count):
        column = density[medium] * piece.length
        dust.depth += column * media.extinction[medium]
        dust.scattering_depth += column * media.scattering[medium]
    for index in range(aligned.count):
        medium = aligned.fields[index].medium
        column = density[medium] * piece.length * media.extinction[medium]
        if column > 0:
            add_alignment(&dust, aligned, index, piece, axes, column / dust.depth)
    return dust


cdef inline double mean_depth(const Dust* dust) noexcept nogil:
    """The a of Extinction."""
    return dust.depth + dust.depth * lane(dust.scattering, 3)


cdef inline Extinction extinction_of(const Dust* dust) noexcept nogil:
    cdef double depth = dust.depth
    cdef Quad k = dust.mixing
    return Extinction(mean_depth(dust), depth * lane(k, 0), depth * lane(k, 1), depth * lane(k, 2), depth * lane(k, 3))
