# Drawing directions from a mixture that favours those that matter most, with the weight natural / mixed density:
# bands from which a pilot has seen most come back, such as the plane of a thin disk, and, where grains have a narrow
# forward peak, the directions near each observer (after Buras & Mayer 2011).

from libc.math cimport copysign, expm1, fabs, log1p, sqrt

from skirtpol._core.optics.mueller_table cimport PhaseTable
from skirtpol._core.optics.stokes cimport Stokes, Vector, combine, cross, dot, perpendicular, stokes, unit, vector
from skirtpol._core.peel_off_instrument cimport Instrument
from skirtpol._core.photon_package cimport Package, scatter, scattered_into
from skirtpol._core.sampling.random cimport Random, random_angle, uniform


cdef enum:
    BANDS = 32  # of the direction's z component; narrow near the equator


cdef struct Guide:
    double share  # of the directions that are drawn from the bands, and not from the phase function
    double cumulative[BANDS + 1]


cdef struct Peak:
    double share  # of the directions that are drawn about the observers
    # With v = 1 - cos θ + width, half follow v^-3/2, like the peak itself, and half 1/v, like its repeated blurs.
    double width
    double decades  # ln(1 + 2 / width)
    double coverage  # 1 - sqrt(width / (2 + width))
    const Instrument* instrument


cdef inline Peak make_peak(double share, double width, const Instrument* instrument) noexcept nogil:
    return Peak(share, width, log1p(2 / width), 1 - sqrt(width / (2 + width)), instrument)


cdef inline int band_of(double z) noexcept nogil:
    return min(<int> ((BANDS // 2) * (1 + copysign(sqrt(min(fabs(z), 1.0)), z))), BANDS - 1)


cdef inline double band_edge(int band) noexcept nogil:
    cdef double root = band / <double> (BANDS // 2) - 1
    return root * fabs(root)


cdef inline Vector draw_from_bands(const Guide* guide, Random* random) noexcept nogil:
    cdef double u = uniform(random), cosine, sine
    cdef int band = 0
    while band < BANDS - 1 and guide.cumulative[band + 1] < u:
        band += 1
    cdef double z = band_edge(band) + uniform(random) * (band_edge(band + 1) - band_edge(band))
    random_angle(random, &cosine, &sine)
    return vector(sqrt(1 - z * z) * cosine, sqrt(1 - z * z) * sine, z)


cdef inline double band_density(const Guide* guide, Vector direction) noexcept nogil:
    """Like all densities here, 1 for isotropy."""
    cdef int band = band_of(direction.z)
    return 2 * (guide.cumulative[band + 1] - guide.cumulative[band]) / (band_edge(band + 1) - band_edge(band))


cdef inline Vector draw_from_peak(Peak peak, Random* random) noexcept nogil:
    cdef Vector axis = peak.instrument.frames[<int> (uniform(random) * peak.instrument.count)].direction
    cdef Vector side = perpendicular(axis)
    cdef double u = uniform(random), cosine, sine
    cdef double growth = expm1(peak.decades * u if uniform(random) < 0.5 else -2 * log1p(-u * peak.coverage))
    cdef double versine = min(peak.width * growth, 2.0)
    random_angle(random, &cosine, &sine)
    side = combine(cosine, side, sine, cross(axis, side))
    return unit(combine(1 - versine, axis, sqrt(versine * (2 - versine)), side))


cdef inline double density_about(Peak peak, int observer, Vector direction) noexcept nogil:
    cdef Vector chord = combine(1, direction, -1, peak.instrument.frames[observer].direction)
    cdef double v = 0.5 * dot(chord, chord) + peak.width
    return (1 / peak.decades + 0.5 * sqrt(peak.width / v) / peak.coverage) / v


cdef inline double peak_density(Peak peak, Vector direction) noexcept nogil:
    cdef double total = 0
    cdef int observer
    for observer in range(peak.instrument.count):
        total += density_about(peak, observer, direction)
    return total / peak.instrument.count


cdef inline void scatter_guided(
    Package* package, const PhaseTable* table, const Guide* guide, Peak peak, Random* random
) noexcept nogil:
    cdef Package incoming = package[0]
    cdef double u = uniform(random)
    if u < guide.share:
        package.direction = draw_from_bands(guide, random)
    elif u < guide.share + peak.share:
        package.direction = draw_from_peak(peak, random)
    else:
        scatter(package, table, random)
    cdef Stokes s = scattered_into(&incoming, table, package.direction, &package.normal)
    cdef double mixed = (1 - guide.share - peak.share) * s.i + guide.share * band_density(guide, package.direction)
    if peak.share > 0:
        mixed += peak.share * peak_density(peak, package.direction)
    package.order = incoming.order + 1
    package.stokes = stokes(1, s.q / s.i, s.u / s.i, s.v / s.i) if s.i > 0 else stokes(1, 0, 0, 0)
    package.weight *= s.i / mixed if s.i > 0 else 0


cdef inline void emit_guided(Package* package, const Vector* surface, Peak peak, Random* random) noexcept nogil:
    """Turn a share of new, unpolarized packages towards the observers. `surface` is its normal, or NULL."""
    if uniform(random) < peak.share:
        package.direction = draw_from_peak(peak, random)
        package.normal = perpendicular(package.direction)
    cdef double natural = 1 if surface == NULL else 4 * max(dot(surface[0], package.direction), 0.0)
    cdef double mixed = (1 - peak.share) * natural + peak.share * peak_density(peak, package.direction)
    package.weight *= natural / mixed if natural > 0 else 0
