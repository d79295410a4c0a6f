# Light in uniform dust with an extinction matrix K = a + K': dS/dt = -K S, with t from 0 to 1 across the dust.
#
# For one field, in the frame of its projection, K' has K12 = K21 = b and K34 = -K43 = c. Several fields add, and then
# the dichroism b and the birefringence c are vectors in the plane of Q and U that need not be parallel.

from libc.math cimport cos, exp, expm1, fabs, sin, sqrt

from skirtpol._core.optics.stokes cimport Stokes, stokes


cdef struct Extinction:
    double a
    double bq
    double bu
    double cq
    double cu


cdef struct Modes:
    # K' has the eigenvalues ±split and ±i turn, with (split + i turn)² = (b + ic)·(b + ic).
    double a
    double split
    double turn
    Stokes splitting  # the part of the light that belongs to the first pair
    Stokes turning
    Stokes split_rate  # K' times each
    Stokes turn_rate


cdef inline Stokes added(Stokes s, double factor, Stokes other) noexcept nogil:
    return stokes(s.i + factor * other.i, s.q + factor * other.q, s.u + factor * other.u, s.v + factor * other.v)


cdef inline Stokes scaled(double factor, Stokes s) noexcept nogil:
    return stokes(factor * s.i, factor * s.q, factor * s.u, factor * s.v)


cdef inline Stokes mixed(const Extinction* k, Stokes s) noexcept nogil:
    """K' S."""
    return stokes(
        k.bq * s.q + k.bu * s.u, k.bq * s.i - k.cu * s.v, k.bu * s.i + k.cq * s.v, k.cu * s.q - k.cq * s.u
    )


cdef inline double anisotropy(const Extinction* k) noexcept nogil:
    return fabs(k.bq) + fabs(k.bu) + fabs(k.cq) + fabs(k.cu)


cdef inline bint mixes_little(const Extinction* k) noexcept nogil:
    """Then three terms of the series of exp(-K') are good to 1e-7."""
    return anisotropy(k) < 0.04


cdef inline bint is_thin(const Extinction* k) noexcept nogil:
    return k.a < 0.25 and mixes_little(k)


cdef inline Stokes mixed_by_series(const Extinction* k, double t, Stokes s) noexcept nogil:
    """exp(-K' t) S."""
    if anisotropy(k) < 2e-3:
        return added(s, -t, mixed(k, added(s, -0.5 * t, mixed(k, s))))
    return added(s, -t, mixed(k, added(s, -0.5 * t, mixed(k, added(s, -t * (1.0 / 3), mixed(k, s))))))


cdef inline double thin_mean(double a) noexcept nogil:
    """(1 - exp(-a)) / a."""
    return 1 - a * (0.5 - a * (1.0 / 6 - a * (1.0 / 24 - a * (1.0 / 120 - a * (1.0 / 720 - a * (1.0 / 5040))))))


cdef inline Stokes cross_thin(const Extinction* k, Stokes s, Stokes* mean) noexcept nogil:
    """The light that leaves thin dust, and its mean over t."""
    cdef Stokes once = mixed(k, s), twice = mixed(k, once), thrice = mixed(k, twice)
    cdef double a = k.a, level = thin_mean(a)
    mean[0] = added(scaled(level, s), -(0.5 - a * (1.0 / 3 - a * (0.125 - a * (1.0 / 30 - a * (1.0 / 144))))), once)
    mean[0] = added(added(mean[0], 1.0 / 6 - a * (0.125 - a * 0.05), twice), -1.0 / 24, thrice)
    return scaled(1 - a * level, added(added(added(s, -1, once), 0.5, twice), -1.0 / 6, thrice))


cdef inline Modes modes_of(const Extinction* given, Stokes s) noexcept nogil:
    cdef Extinction k = given[0]
    cdef Modes modes
    cdef double b2 = k.bq * k.bq + k.bu * k.bu, c2 = k.cq * k.cq + k.cu * k.cu, both = k.bq * k.cq + k.bu * k.cu
    cdef double total, larger, smaller
    modes.a, modes.split, modes.turn, modes.splitting, modes.turning = k.a, 0, 0, s, stokes(0, 0, 0, 0)
    if b2 + c2 > 1e-60:
        if fabs(b2 - c2) + fabs(both) < 1.5e-7 * c2:  # where all four eigenvalues vanish, K' has no modes
            k.cq, k.cu, c2 = k.cq * (1 + 3e-7), k.cu * (1 + 3e-7), c2 * (1 + 3e-7) * (1 + 3e-7)
        total = sqrt((b2 - c2) * (b2 - c2) + 4 * both * both)
        larger = sqrt(0.5 * (total + fabs(b2 - c2)))
        smaller = fabs(both) / larger
        modes.split, modes.turn = larger if b2 > c2 else smaller, smaller if b2 > c2 else larger
        modes.splitting = scaled(1 / total, added(mixed(&k, mixed(&k, s)), modes.turn * modes.turn, s))
        modes.turning = added(s, -1, modes.splitting)
    modes.split = min(modes.split, k.a)
    modes.split_rate, modes.turn_rate = mixed(&k, modes.splitting), mixed(&k, modes.turning)
    return modes


cdef inline Stokes modes_at(const Modes* m, double t) noexcept nogil:
    cdef double split = max(m.split, 1e-30), turn = max(m.turn, 1e-30)
    cdef double slow = exp((m.split - m.a) * t), gap = -0.5 * expm1(-2 * split * t), middle = exp(-m.a * t)
    cdef Stokes s = added(scaled(slow * (1 - gap), m.splitting), -slow * gap / split, m.split_rate)
    return added(added(s, middle * cos(turn * t), m.turning), -middle * sin(turn * t) / turn, m.turn_rate)


cdef inline double faded(double rate, double t) noexcept nogil:
    """The integral of exp(-rate t)."""
    return -expm1(-rate * t) / rate if fabs(rate) > 1e-100 else t


cdef inline Stokes modes_until(const Modes* m, double t) noexcept nogil:
    """The integral from 0 to t, for dust that is not thin."""
    cdef double split = max(m.split, 1e-5 * max(m.a, 1.0)), turn = max(m.turn, 1e-30)
    cdef double slow = faded(m.a - split, t), fast = faded(m.a + split, t), middle = exp(-m.a * t)
    cdef double gone = 1 - middle * cos(turn * t), swing = middle * sin(turn * t) / turn
    cdef double scale = 1 / (m.a * m.a + turn * turn)
    cdef Stokes s = added(scaled(0.5 * (slow + fast), m.splitting), 0.5 * (fast - slow) / split, m.split_rate)
    s = added(s, scale * (m.a * gone + turn * turn * swing), m.turning)
    return added(s, scale * (m.a * swing - gone), m.turn_rate)


cdef inline Stokes transmitted(const Extinction* k, double t, Stokes s) noexcept nogil:
    """exp(-K t) S."""
    if mixes_little(k):
        return scaled(exp(-k.a * t), mixed_by_series(k, t, s))
    cdef Modes modes = modes_of(k, s)
    return modes_at(&modes, t)


cdef inline Stokes emitted(const Extinction* k, Stokes source) noexcept nogil:
    """What leaves the dust, of light that is added evenly along it."""
    cdef Modes modes
    if is_thin(k):
        cross_thin(k, source, &source)
        return source
    modes = modes_of(k, source)
    return modes_until(&modes, 1)
