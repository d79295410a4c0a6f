# A photon package, and what scattering does to it.

from libc.math cimport fabs, sqrt

from skirtpol._core.optics.mueller_table cimport (
    PhaseNode, PhaseTable, matrix_after, matrix_at, node_before, sample_angle,
)
from skirtpol._core.optics.stokes cimport (
    Mueller, Rotation, Stokes, Vector, combine, cross, dot, referred, rotated, rotated_by, rotation, scattered, stokes,
    unit,
)
from skirtpol._core.sampling.random cimport Random, random_angle, uniform


cdef struct Package:
    Vector position
    Vector direction
    Vector normal  # direction × reference direction: the normal of the last scattering plane
    Stokes stokes  # with I = 1
    double weight
    double preference  # for its direction: a factor on its importance
    int order  # scatterings so far
    int zone  # of the last one


cdef struct Deflection:
    # Into the scattering plane, by θ within it, and out of it.
    Rotation before
    double versine
    Rotation after


cdef class PhotonPackage:
    cdef Package package
    cdef Random random

    cdef tuple weighted(self, Stokes s)


cdef inline void scatter(Package* package, const PhaseTable* table, Random* random) noexcept nogil:
    """θ from S11, then φ from S11 + S12 (Q cos 2φ + U sin 2φ), by rejection."""
    cdef double versine, cosine, sine
    cdef Mueller matrix = sample_angle(table, uniform(random), &versine)
    cdef Stokes s = package.stokes
    cdef double ceiling = matrix.s11 + fabs(matrix.s12) * sqrt(s.q * s.q + s.u * s.u)
    while True:
        random_angle(random, &cosine, &sine)
        s = scattered(matrix, rotated(package.stokes, cosine, sine))
        if not s.i < uniform(random) * ceiling:
            break
    package.stokes = stokes(1, s.q / s.i, s.u / s.i, s.v / s.i) if s.i > 0 else stokes(1, 0, 0, 0)
    turn_package(package, cosine, sine, versine)


cdef inline void turn_package(Package* package, double cosine, double sine, double versine) noexcept nogil:
    """By θ, in the plane at the azimuth φ from the reference direction."""
    # Each vector is rebuilt from cross products, so that rounding cannot pile up over many scatterings.
    cdef Vector k = package.direction
    cdef Vector side = cross(k, package.normal)
    cdef Vector normal = unit(combine(cosine, cross(side, k), sine, side))
    package.direction = unit(combine(1 - versine, k, sqrt(versine * (2 - versine)), cross(normal, k)))
    package.normal = normal
    package.order += 1


cdef inline Stokes scattered_into(
    const Package* package, const PhaseTable* table, Vector direction, Vector* plane
) noexcept nogil:
    """The Stokes vector sent in a direction, and the normal of its plane. Isotropic scattering gives I = 1."""
    cdef Vector k = package.direction
    cdef Vector normal = cross(k, direction)
    # Straight ahead and straight back, every plane is a scattering plane.
    plane[0] = unit(normal) if dot(normal, normal) > 1e-18 else package.normal
    cdef Vector chord = combine(1, k, -1, direction)
    return scattered(matrix_at(table, 0.5 * dot(chord, chord)), referred(package.stokes, k, package.normal, plane[0]))


cdef inline Deflection deflection(const Package* package, Vector direction, Vector east) noexcept nogil:
    """Of a package into a direction whose reference normal is `east`."""
    cdef Vector k = package.direction, side = cross(k, package.normal), north = cross(east, direction), plane
    cdef Vector chord = combine(1, k, -1, direction)
    cdef double up = dot(k, north), aside = dot(k, east), scale = up * up + aside * aside
    cdef Deflection turn
    turn.versine = min(0.5 * dot(chord, chord), 2.0)
    if scale > 1e-8:  # sin² θ, by which the cosines and sines of both angles are too small
        scale = 1 / scale
        turn.before = rotation(-dot(direction, side), dot(direction, package.normal), scale)
        turn.after = rotation(-up, aside, scale)
        return turn
    plane = cross(k, direction)
    plane = unit(plane) if dot(plane, plane) > 1e-18 else package.normal
    turn.before = rotation(dot(plane, package.normal), dot(plane, side), 1)
    turn.after = rotation(dot(plane, east), dot(plane, north), 1)
    return turn


cdef inline Stokes deflected(Stokes s, const Deflection* turn, const PhaseNode* node) noexcept nogil:
    return rotated_by(scattered(matrix_after(node, turn.versine), rotated_by(s, turn.before)), turn.after)


cdef inline Stokes scattered_towards(
    const Package* package, const PhaseTable* table, Vector observer, Vector east
) noexcept nogil:
    """The Stokes vector sent to an observer, referred to north."""
    cdef Deflection turn = deflection(package, observer, east)
    return deflected(package.stokes, &turn, node_before(table, turn.versine))
