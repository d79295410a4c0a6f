from libc.math cimport expm1


cdef inline double occupation(double wavelength, double temperature) noexcept nogil:
    """Planck's law without its factor 2 h c² / λ⁵."""
    cdef double x = 1.438776877503934e-2 / (wavelength * temperature)
    return 1 / expm1(x) if x < 700 else 0
