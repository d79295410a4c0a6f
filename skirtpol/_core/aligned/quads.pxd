# Four floats that C adds and multiplies at once, on any processor. Cython takes them for one number.
#
# Single precision serves what alignment changes, which is kept apart from the large numbers that it changes.

from skirtpol._core.optics.stokes cimport Stokes, stokes


cdef extern from * nogil:
    """
    #ifndef SKIRTPOL_QUADS
    #define SKIRTPOL_QUADS
    typedef float Quad __attribute__((vector_size(16), aligned(4), may_alias));
    typedef int Wholes __attribute__((vector_size(16)));
    static inline Quad quad(float a, float b, float c, float d) { return (Quad){a, b, c, d}; }
    static inline Quad four_of(float value) { return quad(value, value, value, value); }
    static inline float lane(Quad q, int a) { return q[a]; }
    static inline Quad lanes(Quad q, int a, int b, int c, int d) { return quad(q[a], q[b], q[c], q[d]); }
    static inline Quad masked_bytes(int word) {
        Wholes parts = (Wholes){word, word, word, word} & (Wholes){0xff, 0xff00, 0xff0000, 0x7f000000};
        return quad(parts[0], parts[1], parts[2], parts[3]);
    }
    #endif
    """
    ctypedef float Quad
    Quad quad(float a, float b, float c, float d)
    Quad four_of(float value)
    float lane(Quad q, int a)
    Quad lanes(Quad q, int a, int b, int c, int d)
    Quad masked_bytes(int word)  # each byte in a lane, times its power of 256


cdef inline Quad as_quad(double factor, Stokes s) noexcept nogil:
    return quad(factor * s.i, factor * s.q, factor * s.u, factor * s.v)


cdef inline Stokes as_stokes(double factor, Quad s) noexcept nogil:
    return stokes(factor * lane(s, 0), factor * lane(s, 1), factor * lane(s, 2), factor * lane(s, 3))


cdef inline float sum_of_three(Quad q) noexcept nogil:
    return lane(q, 0) + lane(q, 1) + lane(q, 2)
