/* What the walkers share. Those for AVX2 are compiled through function attributes and chosen at run time. */
#ifndef SKIRTPOL_GRID_SIMD_H
#define SKIRTPOL_GRID_SIMD_H

#include <math.h>
#include <stdint.h>
#include <string.h>

#define TAG_MASK 7
#define EARLIEST 0x1p-900 /* keys are never subnormal, which some processor modes would flush with their tags */
#define TINY 1e-290       /* stands for a denominator that rounding has made zero or negative */
#define STILL 1e-100      /* a rate of change below this counts as none */
#define FARTHEST 1e100    /* m; the square of a position must not overflow */

#if defined(__x86_64__) && defined(__GNUC__) && !defined(SKIRTPOL_NO_SIMD)
#include <immintrin.h>
#define GRID_AVX2 1
#define GRID_TARGET __attribute__((target("avx2,fma,bmi,bmi2,popcnt"), unused))
#define GRID_INLINE static inline __attribute__((always_inline)) GRID_TARGET

typedef int32_t Ints __attribute__((vector_size(32)));
typedef uint32_t Bits __attribute__((vector_size(32)));
typedef __m256 Floats;

static inline int grid_simd_available(void) {
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") && __builtin_cpu_supports("bmi")
           && __builtin_cpu_supports("bmi2") && __builtin_cpu_supports("popcnt");
}
#else
#define GRID_AVX2 0
static inline int grid_simd_available(void) { return 0; }
#endif

#endif
