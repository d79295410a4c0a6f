# A sketch of the phase matrix of aligned grains: its first degrees, at the nearest of a few scattering angles.
#
# It is a control variate for the peel-off, so its errors cost rays and never accuracy.

from libc.math cimport sqrt

from skirtpol._core.aligned.quads cimport Quad, as_quad, lanes, quad
from skirtpol._core.optics.stokes cimport Stokes, Vector, cross, dot
from skirtpol._core.photon_package cimport Package


cdef enum:
    SKETCH_STEPS = 128  # in tan(θ/2) / (1 + tan(θ/2)), which needs no trigonometry


cdef struct Sketch:
    # Three columns of the whole matrix at one angle, as polynomials in the field's components.
    Quad of_i[16]
    Quad of_q[4]
    Quad of_u[4]
    Quad random[3]  # the same columns in random orientation


cdef struct Rotation:
    # Of the second and third lanes: the factors on a Quad, and on the same with those two exchanged.
    Quad same
    Quad crossed


cdef struct Deflection:
    # From one package to one observer.
    const Sketch* sketch
    Rotation field, inward  # from the package's axes to those of the scattering plane
    Rotation outward  # and on to the observer's
    Quad offset  # makes up for the nearest angle, in random orientation


cdef inline Rotation rotation(float cosine, float sine) noexcept nogil:
    return Rotation(quad(1, cosine, cosine, 1), quad(0, sine, -sine, 0))


cdef inline Quad turn(const Rotation* by, Quad q) noexcept nogil:
    return by.same * q + by.crossed * lanes(q, 0, 2, 1, 3)


cdef inline Deflection deflection_of(
    const Package* package, const Sketch* sketches, Vector observer, Vector east, Stokes usual
) noexcept nogil:
    """`usual` is the light that grains in random orientation send to the observer."""
    cdef Deflection d
    cdef Vector plane = cross(package.direction, observer)
    cdef double sine = sqrt(dot(plane, plane)), versine = max(1 - dot(package.direction, observer), 1e-30), scale = 1
    if sine > 1e-9:
        scale = 1 / sine
    else:
        plane = package.normal
    d.sketch = sketches + <int> (<double> SKETCH_STEPS * versine / (versine + sine) + 0.5)
    cdef double c = scale * dot(package.normal, plane), s = scale * dot(cross(package.normal, plane), package.direction)
    d.field, d.inward = rotation(c, s), rotation(c * c - s * s, 2 * c * s)
    c, s = scale * dot(plane, east), scale * dot(cross(plane, east), observer)
    d.outward = rotation(c * c - s * s, 2 * c * s)
    cdef Quad light = turn(&d.inward, as_quad(1, package.stokes))
    cdef const Quad* columns = d.sketch.random
    d.offset = as_quad(1, usual) - turn(&d.outward, times(columns[0], columns[1], columns[2], light))
    return d


cdef inline Quad times(Quad of_i, Quad of_q, Quad of_u, Quad s) noexcept nogil:
    return of_i * lanes(s, 0, 0, 0, 0) + of_q * lanes(s, 1, 1, 1, 1) + of_u * lanes(s, 2, 2, 2, 2)


cdef inline Quad linear(const Quad* p, Quad a, Quad b) noexcept nogil:
    return p[0] + b * p[1] + a * p[2]


cdef inline Quad quadratic(const Quad* p, Quad a, Quad b) noexcept nogil:
    return p[0] + b * (p[1] + b * p[2]) + a * linear(p + 3, a, b)


cdef inline Quad cubic(const Quad* p, Quad a, Quad b) noexcept nogil:
    return p[0] + b * (p[1] + b * (p[2] + b * p[3])) + a * quadratic(p + 4, a, b)


cdef inline Quad sketched(const Deflection* d, Quad field, Quad light) noexcept nogil:
    """What the grains send to the observer. The field's lanes are z, x and y, in the package's axes."""
    cdef const Sketch* p = d.sketch
    field = turn(&d.field, field)
    cdef Quad x = lanes(field, 1, 1, 1, 1), z = lanes(field, 0, 0, 0, 0), xx = x * x, zz = z * z
    # Two elements of each column are even in y, and two are odd.
    cdef Quad sides = lanes(field, 1, 1, 2, 2), first = x * sides * quad(0, 0, 1, 1) + quad(1, 1, 0, 0)
    cdef Quad second = z * sides
    cdef Quad of_i = first * cubic(p.of_i, xx, zz) + second * quadratic(p.of_i + 10, xx, zz)
    cdef Quad of_q = first * linear(p.of_q, xx, zz) + second * p.of_q[3]
    cdef Quad of_u = lanes(first, 2, 3, 0, 1) * linear(p.of_u, xx, zz) + lanes(second, 2, 3, 0, 1) * p.of_u[3]
    return d.offset + turn(&d.outward, times(of_i, of_q, of_u, turn(&d.inward, light)))
