# Random streams that depend on a key and a packet's number alone (SplitMix64; Steele, Lea & Flood 2014).

from libc.stdint cimport uint64_t


cdef struct Random:
    uint64_t state


cdef inline uint64_t scramble(uint64_t z) noexcept nogil:
    z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9ULL
    z = (z ^ (z >> 27)) * 0x94d049bb133111ebULL
    return z ^ (z >> 31)


cdef inline Random open_stream(uint64_t key, uint64_t number) noexcept nogil:
    cdef Random random
    random.state = scramble(key + scramble((number + 1) * 0x9e3779b97f4a7c15ULL))
    return random


cdef inline uint64_t random_bits(Random* random) noexcept nogil:
    random.state += 0x9e3779b97f4a7c15ULL
    return scramble(random.state)


cdef inline double uniform(Random* random) noexcept nogil:
    """Strictly between 0 and 1."""
    return (<long long> (random_bits(random) >> 12) + 0.5) * (1.0 / 4503599627370496.0)


cdef inline void random_angle(Random* random, double* cosine, double* sine) noexcept nogil:
    """A uniform angle without trigonometry: twice the angle of a point in the unit disk."""
    cdef double x, y, square
    while True:
        x = 2 * uniform(random) - 1
        y = 2 * uniform(random) - 1
        square = x * x + y * y
        if square < 1:
            cosine[0] = (x * x - y * y) / square
            sine[0] = 2 * x * y / square
            return
