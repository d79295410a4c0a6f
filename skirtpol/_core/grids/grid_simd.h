/* What the AVX2 walkers share. They are compiled through function attributes and chosen at run time. */
#ifndef SKIRTPOL_GRID_SIMD_H
#define SKIRTPOL_GRID_SIMD_H

#include <math.h>
#include <stdint.h>
#include <string.h>

#if defined(__x86_64__) && defined(__GNUC__) && !defined(SKIRTPOL_NO_SIMD)
#include <immintrin.h>
#define GRID_AVX2 1
#define GRID_TARGET __attribute__((target("avx2,fma,bmi,bmi2,popcnt")))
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
