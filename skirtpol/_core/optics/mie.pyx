"""Solid and hollow spheres, in the notation of Bohren & Huffman (1983): m = n + ik, time factor exp(-iωt)."""

import numpy as np

from libc.math cimport cbrt, cos, exp, hypot, sin

cdef enum:
    BLOCK = 64  # angles summed together, so that the compiler can vectorize and the sums stay in the cache

cdef double FAINTEST_ECHO = 1e-40  # of a wave that has crossed a shell twice


cdef struct Series:
    int terms
    double absorption  # cross sections times k² / 2π
    double scattering
    double forward  # scattering times the mean cosine


def sum_spheres(
    double complex index, const double[::1] sizes, const double[::1] weights, const double[::1] cosines,
    const double[::1] cores=None,
):
    """Weighted sums over spheres with the given size parameters. `cores` are the radii of their voids, over their own.

    Returns k² (C_abs, C_sca, g C_sca), and (S11, S12, S33, S34) at each cosine of the scattering angle.
    """
    if weights.shape[0] != sizes.shape[0]:
        raise ValueError("there must be one weight for each size")
    if cores is None:
        cores = np.zeros(sizes.shape[0])
    if cores.shape[0] != sizes.shape[0] or not 0 <= np.min(cores, initial=0) <= np.max(cores, initial=0) < 1:
        raise ValueError("there must be one core for each size, from 0 to below 1")
    largest = np.max(sizes, initial=0.0)
    if not (np.min(sizes, initial=1.0) >= 1e-15 and 0 < abs(index) and max(abs(index), 1) * largest <= 1e9):
        raise ValueError("the size parameter or the refractive index is out of range")
    cdef int capacity = term_count(largest) + 2
    cdef double complex[:, ::1] work = np.empty((5, capacity), dtype=complex)
    cdef double[::1] sections = np.zeros(3)
    cdef double[:, ::1] matrix = np.zeros((cosines.shape[0], 4))
    cdef Series series
    cdef int terms, n
    cdef Py_ssize_t size, block, first, angles = cosines.shape[0]
    with nogil:
        for size in range(sizes.shape[0]):
            terms = term_count(sizes[size])
            bessel_ratios(index * sizes[size], terms, &work[0, 0])
            for n in range(terms + 1):
                work[1, n] = work[0, n]
            if cores[size] > 0:
                hollow(index, sizes[size], cores[size], terms, &work[0, 0], &work[1, 0], &work[3, 0], &work[4, 0])
            series = expand(index, sizes[size], &work[0, 0], &work[1, 0], &work[2, 0])
            sections[0] += weights[size] * series.absorption
            sections[1] += weights[size] * series.scattering
            sections[2] += weights[size] * series.forward
            for block in range((angles + BLOCK - 1) // BLOCK):
                first = block * BLOCK
                add_matrix(
                    &work[0, 0], &work[1, 0], series.terms, weights[size],
                    &cosines[first], <int>min(angles - first, <Py_ssize_t>BLOCK), &matrix[first, 0],
                )
    return 2 * np.pi * np.asarray(sections), np.asarray(matrix)


cdef inline int term_count(double x) noexcept nogil:
    # More than Wiscombe's x + 4 ∛x + 2, which leaves errors of 1e-6 in the backward direction.
    return <int>(x + 7 * cbrt(x) + 4)


cdef inline double norm(double complex z) noexcept nogil:
    return z.real * z.real + z.imag * z.imag


cdef inline double dot(double complex y, double complex z) noexcept nogil:
    return y.real * z.real + y.imag * z.imag


cdef void bessel_ratios(double complex z, int terms, double complex* ratios) noexcept nogil:
    """ψ[n+1](z) / ψ[n](z) for n up to `terms`, by downward recurrence, which is stable for every z."""
    cdef double modulus = hypot(z.real, z.imag)
    cdef double complex inverse = 1 / z, ratio = 0, step
    cdef int n
    for n in range(<int>(max(<double>terms, modulus) + 10 * cbrt(modulus)) + 16, 0, -1):
        step = (2.0 * n + 1) * inverse - ratio
        if norm(step) == 0:  # z is a zero of ψ to the last bit
            step = 1e-100
        ratio = step.conjugate() * (1 / norm(step))
        if n <= terms + 1:
            ratios[n - 1] = ratio


cdef void hollow(
    double complex m, double x, double core, int terms,
    double complex* electric, double complex* magnetic, double complex* at_wall, double complex* in_void,
) noexcept nogil:
    """Turns the ratios ψ[n+1] / ψ[n] at mx into those of the two waves ψ - Aξ in the shell around a void.

    Only ratios of functions occur, as in Yang 2003, so nothing overflows however large and absorbing the shell is.
    """
    cdef double complex outer = m * x, inner = outer * core, path = outer - inner
    cdef double complex rise_inner = 1 / inner - 1j, rise_outer = 1 / outer - 1j  # ξ[n+1] / ξ[n]
    cdef double complex passage = exp(-path.imag) * (cos(path.real) + 1j * sin(path.real))  # ξ[n], outer over inner
    cdef double complex contrast = (1 - m) * (1 + m) / m, echo, solid, wall, mix
    cdef double complex* waves
    cdef int n, kind
    if norm(passage) < FAINTEST_ECHO:
        return
    bessel_ratios(inner, terms, at_wall)
    bessel_ratios(x * core, terms, in_void)
    for n in range(1, terms + 1):
        passage = passage * rise_outer / rise_inner
        if norm(passage) < FAINTEST_ECHO:
            return
        rise_inner = (2.0 * n + 1) / inner - 1 / rise_inner
        rise_outer = (2.0 * n + 1) / outer - 1 / rise_outer
        solid = electric[n]
        # ψ / ξ, inner over outer. The Wronskian gives it also where ψ is zero.
        echo = passage * passage * (rise_outer - solid) / (rise_inner - at_wall[n])
        for kind in range(2):
            waves = magnetic if kind else electric
            wall = in_void[n] / m if kind else (n + 1.0) / (x * core) * contrast + m * in_void[n]
            mix = echo * (wall - at_wall[n]) / (wall - rise_inner)
            waves[n] = (solid - mix * rise_outer) / (1 - mix)
            if m.imag == 0:  # the rest is rounding, which would absorb
                waves[n] = waves[n].real


cdef Series expand(
    double complex m, double x, double complex* a, double complex* b, double complex* outer
) noexcept nogil:
    """The coefficients a[n] and b[n] from n = 1, in place of the inner waves' ratios, and the cross sections.

    With ξ = ψ - iχ, each is (E ψ[n] + ψ[n+1]) / (E ξ[n] + ξ[n+1]). In this form nothing cancels for small spheres.
    """
    cdef Series series = Series(term_count(x), 0, 0, 0)
    bessel_ratios(x, series.terms, outer)
    cdef double complex contrast = (1 - m) * (1 + m) / (m * m), electric, magnetic, below_a, below_b
    cdef double chi = cos(x), chi_next = cos(x) / x + sin(x), psi, psi_next, order
    cdef int n
    for n in range(1, series.terms + 1):
        order = n
        chi, chi_next = chi_next, (2 * order + 1) / x * chi_next - chi
        psi = 1 / (chi_next - outer[n].real * chi)  # the Wronskian, which also holds where sin x = 0
        psi_next = outer[n].real * psi
        electric = (order + 1) / x * contrast - a[n] / m
        magnetic = -m * b[n]
        a[n] = electric * psi + psi_next
        b[n] = magnetic * psi + psi_next
        below_a = a[n] - 1j * (electric * chi + chi_next)
        below_b = b[n] - 1j * (magnetic * chi + chi_next)
        a[n] = a[n] / below_a
        b[n] = b[n] / below_b
        # Re a - |a|² by the Wronskian again, so that absorption is not a difference of two large sums.
        series.absorption -= (2 * order + 1) * (electric.imag / norm(below_a) + magnetic.imag / norm(below_b))
        series.scattering += (2 * order + 1) * (norm(a[n]) + norm(b[n]))
        series.forward += 2 * (2 * order + 1) / (order * (order + 1)) * dot(a[n], b[n])
        if n > 1:
            series.forward += 2 * (order * order - 1) / order * (dot(a[n - 1], a[n]) + dot(b[n - 1], b[n]))
    return series


cdef void add_matrix(
    const double complex* a, const double complex* b, int terms, double weight,
    const double* cosines, int count, double* matrix,
) noexcept nogil:
    """Add one sphere's matrix at up to BLOCK angles, from P = S2 + S1 and M = S2 - S1."""
    cdef double[BLOCK] mu, pi, pi_before, plus_re, plus_im, minus_re, minus_im
    cdef double complex total, difference
    cdef double order, growth, scaled, step, tau, both, apart
    cdef int n, j
    for j in range(count):
        mu[j], pi[j], pi_before[j] = cosines[j], 1, 0
        plus_re[j] = plus_im[j] = minus_re[j] = minus_im[j] = 0
    for n in range(1, terms + 1):
        order = n
        growth = (order + 1) / order
        total = (2 * order + 1) / (order * (order + 1)) * (a[n] + b[n])
        difference = (2 * order + 1) / (order * (order + 1)) * (a[n] - b[n])
        for j in range(count):
            scaled = mu[j] * pi[j]
            step = scaled - pi_before[j]
            tau = order * step - pi_before[j]
            plus_re[j] += total.real * (tau + pi[j])
            plus_im[j] += total.imag * (tau + pi[j])
            minus_re[j] += difference.real * (tau - pi[j])
            minus_im[j] += difference.imag * (tau - pi[j])
            pi_before[j] = pi[j]
            pi[j] = scaled + growth * step
    for j in range(count):
        both = plus_re[j] * plus_re[j] + plus_im[j] * plus_im[j]
        apart = minus_re[j] * minus_re[j] + minus_im[j] * minus_im[j]
        matrix[4 * j] += weight * (both + apart) / 4
        matrix[4 * j + 1] += weight * (plus_re[j] * minus_re[j] + plus_im[j] * minus_im[j]) / 2
        matrix[4 * j + 2] += weight * (both - apart) / 4
        matrix[4 * j + 3] += weight * (plus_re[j] * minus_im[j] - plus_im[j] * minus_re[j]) / 2
