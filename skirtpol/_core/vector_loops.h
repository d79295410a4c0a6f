/* The arithmetic on the cells of a path and on peel-off points, as branch-free loops that compilers vectorize.
   Each is compiled twice, portably and for AVX2, and chosen at run time. Both give the same bits. */
#ifndef SKIRTPOL_VECTOR_LOOPS_H
#define SKIRTPOL_VECTOR_LOOPS_H

#include "grid_simd.h"

#if GRID_AVX2
#define LOOP static inline __attribute__((always_inline)) void
#define DISPATCH(name, parameters, ...) \
    __attribute__((target("avx2"), unused)) static void name##_avx2 parameters { name##_loop(__VA_ARGS__); } \
    static inline void name parameters { if (simd) name##_avx2(simd, __VA_ARGS__); else name##_loop(__VA_ARGS__); }
#else
#define LOOP static inline void
#define DISPATCH(name, parameters, ...) static inline void name parameters { name##_loop(__VA_ARGS__); }
#endif

#define BELOW_ONE (1 - 0x1p-53)
#define PUN(name, From, To) \
    static inline To name(From value) { To result; memcpy(&result, &value, sizeof result); return result; }
PUN(bits_of, double, uint64_t)
PUN(double_of, uint64_t, double)
PUN(float_bits, float, uint32_t)
PUN(float_of, uint32_t, float)

/* 1 - exp(-depth) and exp(-depth), each to a relative 1e-14. */
LOOP extinguish_loop(int count, const double* __restrict depths, double* __restrict taken, double* __restrict passing) {
    const double shifter = 6755399441055744.0 + 1023; /* 1.5 × 2^52: adding it rounds to a whole number */
    for (int i = 0; i < count; i++) {
        double depth = depths[i] < 700 ? depths[i] : 700;
        double shifted = shifter - depth * 1.4426950408889634, octaves = shifted - shifter;
        double r = (-depth - octaves * 0.6931471803691238) - octaves * 1.9082149292705877e-10;
        double r2 = r * r, r4 = r2 * r2;
        double low = (1 + r * (1. / 2)) + r2 * (1. / 6 + r * (1. / 24));
        double middle = (1. / 120 + r * (1. / 720)) + r2 * (1. / 5040 + r * (1. / 40320));
        double high = (1. / 362880 + r * (1. / 3628800)) + r2 * (1. / 39916800 + r * (1. / 479001600));
        double change = r * (low + r4 * (middle + r4 * high));
        double power = double_of(bits_of(shifted) << 52);
        taken[i] = (1 - power) - power * change;
        passing[i] = power + power * change;
    }
}
DISPATCH(extinguish, (int simd, int count, const double* depths, double* taken, double* passing),
         count, depths, taken, passing)

/* How far into a segment of this depth the fraction `taken` of the entering light is gone: -ln(1 - taken) / depth.
   The series of 2 artanh is good to 3e-9 of the segment's length. */
LOOP find_fractions_loop(int count, const double* __restrict taken, const double* __restrict depths,
                         double* __restrict fractions) {
    for (int i = 0; i < count; i++) {
        double gone = taken[i] < BELOW_ONE ? taken[i] : BELOW_ONE, left = 1 - gone;
        uint64_t exponent = bits_of(left * 1.4142135623730951) >> 52;
        double octaves = (0x1p52 + 1023) - double_of(exponent | bits_of(0x1p52));
        double reduced = 1 - left * double_of((2046 - exponent) << 52), part = octaves > 0 ? reduced : gone;
        double s = part / (2 - part), square = s * s;
        double series = 1 + square * (1. / 3 + square * (1. / 5 + square * (1. / 7 + square * (1. / 9))));
        double fraction = (octaves * 0.6931471805599453 + 2 * s * series) / depths[i];
        fractions[i] = fraction < 1 ? fraction : 1;
    }
}
DISPATCH(find_fractions, (int simd, int count, const double* taken, const double* depths, double* fractions),
         count, taken, depths, fractions)

/* Pixel coordinates are position · axis + origin. */
typedef struct {
    double x_axis[3], y_axis[3], x_origin, y_origin;
    int width, height, block_bits, blocks_across, blocks;
} Projection;

/* A point outside the frame gets the pixel and the block after the last. */
LOOP project_loop(int count, const Projection* projection, const double* __restrict x, const double* __restrict y,
                  const double* __restrict z, int* __restrict pixels, int* __restrict blocks) {
    const Projection p = *projection;
    const double width = p.width, height = p.height;
    for (int i = 0; i < count; i++) {
        double across = x[i] * p.x_axis[0] + y[i] * p.x_axis[1] + z[i] * p.x_axis[2] + p.x_origin;
        double up = x[i] * p.y_axis[0] + y[i] * p.y_axis[1] + z[i] * p.y_axis[2] + p.y_origin;
        across = across >= 0 ? across : width;
        up = up >= 0 ? up : height;
        int column = (int)(across < width ? across : width), row = (int)(up < height ? up : height);
        int inside = (column < p.width) & (row < p.height);
        pixels[i] = inside ? row * p.width + column : p.height * p.width;
        blocks[i] = inside ? (row >> p.block_bits) * p.blocks_across + (column >> p.block_bits) : p.blocks;
    }
}
DISPATCH(project, (int simd, int count, const Projection* projection, const double* x, const double* y,
                   const double* z, int* pixels, int* blocks),
         count, projection, x, y, z, pixels, blocks)

/* From 0, on the observer's side, to sectors - 1. The heading is the observer's direction in the xy plane. */
static inline int sector_of(int sectors, double x, double y, double heading_x, double heading_y) {
    double along = x * heading_x + y * heading_y, across = y * heading_x - x * heading_y;
    return (int)(0.4999999 * sectors * (1 - along / (fabs(along) + fabs(across) + 1e-300)));
}

LOOP find_sectors_loop(int count, int sectors, double heading_x, double heading_y, const double* __restrict x,
                       const double* __restrict y, int* __restrict found) {
    for (int i = 0; i < count; i++) found[i] = sector_of(sectors, x[i], y[i], heading_x, heading_y);
}
DISPATCH(find_sectors, (int simd, int count, int sectors, double heading_x, double heading_y, const double* x,
                        const double* y, int* found),
         count, sectors, heading_x, heading_y, x, y, found)

/* Adds one medium's cached depths. An entry holds the upper halves of two floats: the least column, and the mean. */
LOOP add_depths_loop(int count, const int* __restrict zones, const int* __restrict sectors, int zone_stride,
                     int sector_stride, const uint32_t* __restrict entries, float extinction, float* __restrict mean,
                     float* __restrict least) {
    for (int i = 0; i < count; i++) {
        uint32_t entry = entries[(zones[i] > 0 ? zones[i] : 0) * zone_stride + sectors[i] * sector_stride];
        mean[i] += extinction * float_of(entry << 16);
        least[i] += extinction * float_of(entry & 0xffff0000u);
    }
}
DISPATCH(add_depths, (int simd, int count, const int* zones, const int* sectors, int zone_stride, int sector_stride,
                      const uint32_t* entries, float extinction, float* mean, float* least),
         count, zones, sectors, zone_stride, sector_stride, entries, extinction, mean, least)

/* The exact rays that a point is due: its weight × the rate of its view × the importance of where it is seen. */
LOOP find_dues_loop(int count, const double* __restrict weights, const int* __restrict view_of,
                    const double* __restrict rates, const int* __restrict blocks, const int* __restrict mirror_blocks,
                    const float* __restrict importance, float* __restrict due) {
    for (int i = 0; i < count; i++) {
        float own = importance[blocks[i]], mirrored = importance[mirror_blocks[i]];
        double rays = weights[i] * rates[view_of[i]] * (own > mirrored ? own : mirrored);
        due[i] = (float)(rays < 1e36 ? rays : 1e36);
    }
}
DISPATCH(find_dues, (int simd, int count, const double* weights, const int* view_of, const double* rates,
                     const int* blocks, const int* mirror_blocks, const float* importance, float* due),
         count, weights, view_of, rates, blocks, mirror_blocks, importance, due)

#define STEEP_DEPTH 0.7f    /* where the optical depth varies more within a zone, the cache gives no guess */
#define LEAST_CHANCE 0.004f /* of an exact ray, however good or dim the guess */
#define LEAST_DUE 0.05f
#define DARK 80.0f /* a depth that lets through less than a float can tell */

/* Floats that are not negative have the order of their bits. From a comparison of floats GCC would make branches. */
static inline float lesser_float(float a, float b) {
    uint32_t x = float_bits(a), y = float_bits(b);
    return float_of(x < y ? x : y);
}

/* exp(-depth) to 0.3%, exactly 1 at 0 */
static inline float rough_transmission(float depth) {
    float octaves = 127 - 1.442695f * lesser_float(depth, DARK);
    int32_t whole = (int32_t)octaves;
    float part = octaves - (float)whole;
    return float_of(whole << 23) * (1 + part * (0.6602f + 0.3398f * part));
}

/* A guess at each point's transmission, and the chance of an exact ray. The chance grows with the doubt in the guess
   and with the rays that the point is due. A ray that is certain needs no guess. */
LOOP make_guesses_loop(int count, const float* __restrict mean, const float* __restrict least,
                       const float* __restrict due, float* __restrict guesses, float* __restrict chances) {
    for (int i = 0; i < count; i++) {
        float spread = mean[i] - least[i];
        uint32_t is_even = -(uint32_t)(spread < STEEP_DEPTH);
        float depth = least[i] + float_of(float_bits(spread) & is_even);
        float transmission = rough_transmission(depth);
        float chance = LEAST_CHANCE + transmission * lesser_float(spread, STEEP_DEPTH) * (due[i] + LEAST_DUE);
        guesses[i] = float_of(float_bits(transmission) & is_even & -(uint32_t)((chance < 1) & (depth < DARK)));
        chances[i] = lesser_float(chance, 1);
    }
}
DISPATCH(make_guesses, (int simd, int count, const float* mean, const float* least, const float* due, float* guesses,
                        float* chances),
         count, mean, least, due, guesses, chances)

#endif
