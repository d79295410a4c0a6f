# A photon package, and what scattering does to it.

from libc.math cimport fabs, sqrt

from skirtpol._core.sampling.random cimport Random, random_angle, uniform
from skirtpol._core.optics.stokes cimport (
    Mueller, Stokes, Vector, combine, cross, dot, referred, rotated, scattered, stokes, unit,
)


cdef struct PhotonPackage:
    Vector position
    Vector direction
    Vector normal  # direction × reference direction: the normal of the last scattering plane
    Stokes stokes  # with I = 1
    double weight
    int order  # scatterings so far


cdef enum:
    GUIDE_SIZE = 1024


cdef struct PhaseNode:
    double versine  # 1 - cos θ, which keeps its precision in a narrow forward peak
    double cumulative
    Mueller matrix  # S11 has mean 1 over the sphere


cdef struct PhaseTable:
    # The matrix is linear in cos θ between nodes. The guides give a node at or before the one that is wanted.
    const PhaseNode* nodes
    int last_interval
    int by_angle[GUIDE_SIZE + 1]  # indexed by sin(θ/2)
    int by_probability[GUIDE_SIZE + 1]


cdef inline Mueller interpolate(const PhaseNode* node, double t) noexcept nogil:
    cdef const Mueller* a = &node[0].matrix
    cdef const Mueller* b = &node[1].matrix
    cdef Mueller m
    m.s11 = a.s11 + t * (b.s11 - a.s11)
    m.s12 = a.s12 + t * (b.s12 - a.s12)
    m.s22 = a.s22 + t * (b.s22 - a.s22)
    m.s33 = a.s33 + t * (b.s33 - a.s33)
    m.s34 = a.s34 + t * (b.s34 - a.s34)
    m.s44 = a.s44 + t * (b.s44 - a.s44)
    return m


cdef inline Mueller matrix_at(const PhaseTable* table, double versine) noexcept nogil:
    versine = min(versine, 2.0)
    cdef int index = table.by_angle[<int> (GUIDE_SIZE * sqrt(0.5 * versine))]
    while index < table.last_interval and table.nodes[index + 1].versine < versine:
        index += 1
    cdef const PhaseNode* node = table.nodes + index
    return interpolate(node, (versine - node[0].versine) / (node[1].versine - node[0].versine))


cdef inline Mueller sample_angle(const PhaseTable* table, double u, double* versine) noexcept nogil:
    """Invert the cumulative distribution of S11, which is quadratic within an interval."""
    cdef int index = table.by_probability[<int> (GUIDE_SIZE * u)]
    while index < table.last_interval and table.nodes[index + 1].cumulative < u:
        index += 1
    cdef const PhaseNode* node = table.nodes + index
    cdef double a = node[0].matrix.s11, b = node[1].matrix.s11
    cdef double share = (u - node[0].cumulative) / (node[1].cumulative - node[0].cumulative)
    cdef double t = share * (a + b) / (a + sqrt((1 - share) * a * a + share * b * b))
    versine[0] = min(node[0].versine + t * (node[1].versine - node[0].versine), 2.0)
    return interpolate(node, t)


cdef inline void scatter(PhotonPackage* package, const PhaseTable* table, Random* random) noexcept nogil:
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

    # Each vector is rebuilt from cross products, so that rounding cannot pile up over many scatterings.
    cdef Vector k = package.direction
    cdef Vector side = cross(k, package.normal)
    cdef Vector normal = unit(combine(cosine, cross(side, k), sine, side))
    package.direction = unit(combine(1 - versine, k, sqrt(versine * (2 - versine)), cross(normal, k)))
    package.normal = normal
    package.order += 1


cdef inline Stokes scattered_into(
    const PhotonPackage* package, const PhaseTable* table, Vector direction, Vector* plane
) noexcept nogil:
    """The Stokes vector sent in a direction, and the normal of its plane. Isotropic scattering gives I = 1."""
    cdef Vector k = package.direction
    cdef Vector normal = cross(k, direction)
    # Straight ahead and straight back, every plane is a scattering plane.
    plane[0] = unit(normal) if dot(normal, normal) > 1e-18 else package.normal
    cdef Vector chord = combine(1, k, -1, direction)
    return scattered(matrix_at(table, 0.5 * dot(chord, chord)), referred(package.stokes, k, package.normal, plane[0]))


cdef inline Stokes scattered_towards(
    const PhotonPackage* package, const PhaseTable* table, Vector observer, Vector east
) noexcept nogil:
    """The Stokes vector sent to an observer, referred to north."""
    cdef Vector plane
    cdef Stokes s = scattered_into(package, table, observer, &plane)
    return referred(s, observer, plane, east)
