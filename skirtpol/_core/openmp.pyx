"""Whether the core was built with OpenMP."""

cdef extern from *:
    """
    #ifdef _OPENMP
    #define SKIRTPOL_OPENMP 1
    #else
    #define SKIRTPOL_OPENMP 0
    #endif
    """
    const bint SKIRTPOL_OPENMP

ENABLED = SKIRTPOL_OPENMP
