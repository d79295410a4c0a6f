from libc.stdint cimport uint32_t


cdef extern from "vector_loops.h" nogil:
    ctypedef struct Projection:
        double x_axis[3]
        double y_axis[3]
        double x_origin
        double y_origin
        int width
        int height
        int block_bits
        int blocks_across
        int blocks

    void prefetch "__builtin_prefetch" (const void* address)
    void extinguish(bint simd, int count, const double* depths, double* taken, double* passing)
    void find_fractions(bint simd, int count, const double* taken, const double* depths, double* fractions)
    void project(
        bint simd, int count, const Projection* projection, const double* x, const double* y, const double* z,
        int* pixels, int* blocks,
    )
    int sector_of(int sectors, double x, double y, double heading_x, double heading_y)
    void find_sectors(
        bint simd, int count, int sectors, double heading_x, double heading_y, const double* x, const double* y,
        int* found,
    )
    void add_depths(
        bint simd, int count, const int* zones, const int* sectors, int zone_stride, int sector_stride,
        const uint32_t* entries, float extinction, float* mean, float* least,
    )
    void find_dues(
        bint simd, int count, const double* weights, const int* view_of, const double* rates, const int* blocks,
        const int* mirror_blocks, const float* importance, float* due,
    )
    void make_guesses(
        bint simd, int count, const float* mean, const float* least, const float* due, float* guesses, float* chances
    )
