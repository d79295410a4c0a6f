# The aligned media and their fields, and the pieces of a ray along which all of them are uniform.

from libc.math cimport fabs

from skirtpol._core.aligned.phase_matrix cimport AlignedPhases
from skirtpol._core.dust_grid cimport Grid, Walk
from skirtpol._core.medium_system cimport Media, MediumSystem
from skirtpol._core.optics.dichroism cimport Extinction
from skirtpol._core.optics.stokes cimport Stokes, Vector, cross, dot, vector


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
    # What alignment adds to the opacities of a medium. The last three are divided by sin² θ.
    double extinction
    double scattering
    double dichroism
    double birefringence
    double scattering_dichroism


cdef struct Aligned:
    # At one wavelength.
    const Media* media
    int count
    const Field* fields
    const Sections* sections  # [field][STEPS + 2]
    const AlignedPhases* phases[MOST_FIELDS]


cdef struct Axes:
    # Of a ray's Stokes vector.
    Vector reference
    Vector normal
    Vector direction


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


cdef struct Scattering:
    # Optical depths. The first three are the row that gives the scattered light from I, Q and U.
    double i
    double q
    double u
    double random  # in random orientation
    double random_extinction


cdef class AlignedMedia:
    cdef MediumSystem medium
    cdef Field fields[MOST_FIELDS]
    cdef Aligned* at_node
    cdef list owned


cdef void start_pieces(Pieces* pieces, const Aligned* aligned, Vector position, Vector direction) noexcept nogil
cdef int next_pieces(Pieces* pieces) noexcept nogil
cdef Piece piece_at(const Aligned* aligned, Vector position) noexcept nogil
cdef Stokes transmit(const Aligned* aligned, Vector position, const Axes* axes, Stokes s, double* depth) noexcept nogil


cdef inline Axes axes_of(Vector direction, Vector normal) noexcept nogil:
    return Axes(cross(normal, direction), normal, direction)


cdef inline Vector field_in(const Field* field, int place, const Axes* axes) noexcept nogil:
    if place < 0:
        return vector(0, 0, 0)
    cdef const float* given = field.directions + <Py_ssize_t> field.stride * place
    cdef Vector b = vector(given[0], given[1], given[2])
    return vector(dot(b, axes.reference), dot(b, axes.normal), dot(b, axes.direction))


cdef inline bint is_aligned(Vector field) noexcept nogil:
    return dot(field, field) > 0.5


cdef inline Sections sections_at(const Aligned* aligned, int field, double cosine) noexcept nogil:
    cdef double t = fabs(cosine) * <double> STEPS
    cdef int step = <int> t
    cdef const Sections* low = aligned.sections + field * (STEPS + 2) + step
    cdef const Sections* high = low + 1
    t -= step
    return Sections(
        low.extinction + t * (high.extinction - low.extinction),
        low.scattering + t * (high.scattering - low.scattering),
        low.dichroism + t * (high.dichroism - low.dichroism),
        low.birefringence + t * (high.birefringence - low.birefringence),
        low.scattering_dichroism + t * (high.scattering_dichroism - low.scattering_dichroism),
    )


cdef inline void depths_of(
    const Aligned* aligned, const Piece* piece, const Axes* axes, Extinction* k, Scattering* scattering
) noexcept nogil:
    """Of a piece that has a cell. sin² θ cos 2ψ and sin² θ sin 2ψ come from the field's components without a root."""
    cdef const Media* media = aligned.media
    cdef const float* density = media.density + <Py_ssize_t> piece.cell * media.count
    cdef double column, q, u, extinction = 0, scattered = 0
    cdef Sections own
    cdef Vector field
    cdef int index
    for index in range(media.count):
        column = density[index] * piece.length
        extinction += column * media.extinction[index]
        scattered += column * media.scattering[index]
    k[0], scattering[0] = Extinction(extinction, 0, 0, 0, 0), Scattering(scattered, 0, 0, scattered, extinction)
    for index in range(aligned.count):
        column = density[aligned.fields[index].medium] * piece.length
        field = field_in(aligned.fields + index, piece.places[index] if column > 0 else -1, axes)
        if is_aligned(field):
            own = sections_at(aligned, index, field.z)
            q, u = column * (field.x * field.x - field.y * field.y), column * 2 * field.x * field.y
            k.a += column * own.extinction
            k.bq, k.bu = k.bq + q * own.dichroism, k.bu + u * own.dichroism
            k.cq, k.cu = k.cq + q * own.birefringence, k.cu + u * own.birefringence
            scattering.i += column * own.scattering
            scattering.q += q * own.scattering_dichroism
            scattering.u += u * own.scattering_dichroism
