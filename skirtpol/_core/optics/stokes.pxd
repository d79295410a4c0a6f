# Vectors and Stokes vectors. Equation names follow Peest et al. 2017, sections 2 and 3.

from libc.math cimport copysign, sqrt


cdef struct Vector:
    double x
    double y
    double z


cdef struct Stokes:
    double i
    double q
    double u
    double v


cdef struct Mueller:
    double s11
    double s12
    double s22
    double s33
    double s34
    double s44


cdef struct Rotation:
    double cos2  # of twice the angle
    double sin2


cdef inline Vector vector(double x, double y, double z) noexcept nogil:
    cdef Vector result
    result.x, result.y, result.z = x, y, z
    return result


cdef inline Stokes stokes(double i, double q, double u, double v) noexcept nogil:
    cdef Stokes result
    result.i, result.q, result.u, result.v = i, q, u, v
    return result


cdef inline double dot(Vector a, Vector b) noexcept nogil:
    return a.x * b.x + a.y * b.y + a.z * b.z


cdef inline Vector cross(Vector a, Vector b) noexcept nogil:
    return vector(a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x)


cdef inline Vector combine(double s, Vector a, double t, Vector b) noexcept nogil:
    return vector(s * a.x + t * b.x, s * a.y + t * b.y, s * a.z + t * b.z)


cdef inline Vector unit(Vector a) noexcept nogil:
    cdef double scale = 1 / sqrt(dot(a, a))
    return vector(scale * a.x, scale * a.y, scale * a.z)


cdef inline Vector turned(Vector a, double cosine, double sine) noexcept nogil:
    """Rotated about the z axis."""
    return vector(cosine * a.x - sine * a.y, sine * a.x + cosine * a.y, a.z)


cdef inline Vector perpendicular(Vector k) noexcept nogil:
    """A unit normal to a unit vector, well conditioned for every direction (Duff et al. 2017)."""
    cdef double sign = copysign(1.0, k.z)
    cdef double a = -1 / (sign + k.z)
    return vector(k.x * k.y * a, sign + k.y * k.y * a, -k.y)


cdef inline Rotation rotation(double cosine, double sine, double scale) noexcept nogil:
    """`scale` is one over the sum of the squares of the other two."""
    return Rotation((cosine * cosine - sine * sine) * scale, 2 * sine * cosine * scale)


cdef inline Stokes rotated_by(Stokes s, Rotation r) noexcept nogil:
    return stokes(s.i, r.cos2 * s.q + r.sin2 * s.u, r.cos2 * s.u - r.sin2 * s.q, s.v)


cdef inline Stokes rotated(Stokes s, double cosine, double sine) noexcept nogil:
    """R(φ) S: the reference direction turns by φ, right-handed about the direction of travel."""
    return rotated_by(s, rotation(cosine, sine, 1))


cdef inline Stokes referred(Stokes s, Vector direction, Vector normal, Vector new_normal) noexcept nogil:
    """The same light, described with another reference normal."""
    return rotated(s, dot(normal, new_normal), dot(cross(normal, new_normal), direction))


cdef inline Stokes scattered(Mueller m, Stokes s) noexcept nogil:
    """M(θ) S, with the reference direction in the scattering plane."""
    return stokes(
        m.s11 * s.i + m.s12 * s.q, m.s12 * s.i + m.s22 * s.q, m.s33 * s.u + m.s34 * s.v, m.s44 * s.v - m.s34 * s.u
    )


cdef inline Vector as_vector(values):
    return vector(values[0], values[1], values[2])
