# A Stokes vector on its way along a ray. Thin dust changes it by a series, and the changes are summed apart from it.

from libc.math cimport fabs

from skirtpol._core.aligned.quads cimport Quad, as_quad, as_stokes, four_of, lanes, quad
from skirtpol._core.optics.dichroism cimport added
from skirtpol._core.optics.stokes cimport Stokes


cdef struct Dust:
    # In one piece of a ray. The Quads are what alignment adds, over `depth`.
    double depth  # of extinction, in random orientation
    double scattering_depth  # likewise
    Quad mixing  # b and c as in Extinction
    Quad absorbing  # the row that gives the absorbed light from I, Q and U
    Quad scattering  # likewise; its last lane is what is added to a


cdef struct RayLight:
    # It is `settled` + `scale` × `change`.
    Stokes settled
    double scale
    Quad base  # `settled` over `scale`
    Quad change


cdef struct Mixer:
    # K' as the factors on (Q, I, V, U), and those on (U, V, I, Q).
    Quad first
    Quad second


cdef inline RayLight ray_light(Stokes s) noexcept nogil:
    cdef double scale = fabs(s.i) + fabs(s.q) + fabs(s.u) + fabs(s.v) + 1e-300
    return RayLight(s, scale, as_quad(1 / scale, s), four_of(0))


cdef inline Stokes settled(const RayLight* light) noexcept nogil:
    return added(light.settled, 1, as_stokes(light.scale, light.change))


cdef inline Mixer mixer_of(const Dust* dust, double depth, double least) noexcept nogil:
    """Below the `least` depth there is none, since some processors are very slow at the smallest floats."""
    cdef Quad k = four_of(depth if depth > least else 0) * dust.mixing
    return Mixer(lanes(k, 0, 0, 2, 2) * quad(1, 1, 1, -1), lanes(k, 1, 3, 1, 3) * quad(1, -1, 1, 1))


cdef inline Quad mix(const Mixer* k, Quad s) noexcept nogil:
    """K' S."""
    return k.first * lanes(s, 1, 0, 3, 2) + k.second * lanes(s, 2, 3, 0, 1)


cdef inline Quad taken_by(const Dust* dust, double t, Quad s) noexcept nogil:
    """S - exp(-K' t) S, for thin dust."""
    cdef Mixer k = mixer_of(dust, t * dust.depth, 1e-30)
    return mix(&k, s - four_of(0.5) * mix(&k, s - four_of(1.0 / 3) * mix(&k, s)))
