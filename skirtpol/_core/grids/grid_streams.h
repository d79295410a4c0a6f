/* AVX2 forms of the loops in streams.pxd, which explains the keys and the equations of the walls. */
#include "grid_simd.h"

enum Shape { PLANE, ROUND, CONE, MERIDIAN };

#if GRID_AVX2

typedef struct {
    __m256d low, high;
} Eight;

GRID_INLINE __m256d splat_bits(int64_t bits) { return _mm256_castsi256_pd(_mm256_set1_epi64x(bits)); }

GRID_INLINE __m256d root_or_zero(__m256d square) { return _mm256_sqrt_pd(_mm256_max_pd(square, _mm256_setzero_pd())); }

GRID_INLINE __m256d load_in_order(const double* values, __m256i order) {
    return _mm256_castps_pd(_mm256_permutevar8x32_ps(_mm256_loadu_ps((const float*)values), order));
}

GRID_INLINE __m256d running_maximum(__m256d values) {
    values = _mm256_max_pd(values, _mm256_movedup_pd(values));
    return _mm256_max_pd(values, _mm256_permute4x64_pd(values, _MM_SHUFFLE(1, 1, 1, 0)));
}

/* Writes `count` keys and up to seven more. `walls` and `sines` point at the first wall to be crossed. */
GRID_INLINE void cross_shape(enum Shape shape, const double* terms, const double* walls, const double* sines, int step,
                             int count, double earliest, double latest, int tag, double* keys) {
    const __m256d t0 = _mm256_set1_pd(terms[0]), t1 = _mm256_set1_pd(terms[1]);
    const __m256d t2 = _mm256_set1_pd(terms[2]), t3 = _mm256_set1_pd(terms[3]);
    const __m256d sense = _mm256_set1_pd(step), last = _mm256_set1_pd(latest), tags = splat_bits(tag);
    const int down = step >> 31;
    const __m256i order = _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7) ^ _mm256_set1_epi32(down & 6);
    __m256d first = _mm256_set1_pd(earliest);
    intptr_t wall = down & -3;
    for (int done = 0; done < count; done += 8) {
        for (int half = 0; half < 8; half += 4, wall += 4 * step) {
            __m256d edge = load_in_order(walls + wall, order), distance, along, across;
            if (shape == PLANE) {
                distance = (edge - t0) * t1;
            } else if (shape == ROUND) {
                distance = t0 + sense * root_or_zero((edge - t1) * t2);
            } else {
                if (shape == CONE) {
                    __m256d root = sense * root_or_zero(t2 * t2 + t3 * t3 - edge * edge);
                    along = t3 * edge - t2 * root;
                    across = t2 * edge + t3 * root;
                } else {
                    __m256d sine = load_in_order(sines + wall, order);
                    along = edge * t2 + sine * t3;
                    across = sense * (edge * t3 - sine * t2);
                }
                distance = t0 + t1 * along / _mm256_max_pd(across, _mm256_set1_pd(TINY));
            }
            distance = _mm256_min_pd(_mm256_max_pd(distance, first), last);
            if (shape == CONE || shape == MERIDIAN) {
                distance = running_maximum(distance);
                first = _mm256_permute4x64_pd(distance, _MM_SHUFFLE(3, 3, 3, 3));
            }
            _mm256_storeu_pd(keys + done + half, _mm256_or_pd(_mm256_andnot_pd(splat_bits(TAG_MASK), distance), tags));
        }
    }
}

#define DEFINE_CROSSING(name, shape)                                                                                 \
    static GRID_TARGET void name(const double* terms, const double* walls, const double* sines, int step, int count, \
                                 double earliest, double latest, int tag, double* keys) {                            \
        cross_shape(shape, terms, walls, sines, step, count, earliest, latest, tag, keys);                           \
    }
DEFINE_CROSSING(cross_planes, PLANE)
DEFINE_CROSSING(cross_rounds, ROUND)
DEFINE_CROSSING(cross_cones, CONE)
DEFINE_CROSSING(cross_meridians, MERIDIAN)

#define cross_walls_avx2(shape, ...) \
    (shape == PLANE   ? cross_planes \
     : shape == ROUND ? cross_rounds \
     : shape == CONE  ? cross_cones  \
                      : cross_meridians)(__VA_ARGS__)

GRID_INLINE Eight load_eight(const double* keys) { return (Eight){_mm256_loadu_pd(keys), _mm256_loadu_pd(keys + 4)}; }

GRID_INLINE __m256d load_backwards(const double* keys) {
    return _mm256_permute_pd(
        _mm256_insertf128_pd(_mm256_castpd128_pd256(_mm_loadu_pd(keys + 2)), _mm_loadu_pd(keys), 1), 5);
}

GRID_INLINE Eight eight_backwards(const double* keys) {
    return (Eight){load_backwards(keys + 4), load_backwards(keys)};
}

GRID_INLINE int count_below(Eight a, Eight b) {
    return __builtin_popcount(_mm256_movemask_pd(_mm256_cmp_pd(a.low, b.low, _CMP_LT_OQ)))
           + __builtin_popcount(_mm256_movemask_pd(_mm256_cmp_pd(a.high, b.high, _CMP_LT_OQ)));
}

/* The eight least of eight rising and eight falling keys, in order: half of a bitonic merging network. */
GRID_INLINE Eight least_eight(Eight rising, Eight falling) {
    __m256d a = _mm256_min_pd(rising.low, falling.low), b = _mm256_min_pd(rising.high, falling.high);
    __m256d low = _mm256_min_pd(a, b), high = _mm256_max_pd(a, b);
    a = _mm256_insertf128_pd(low, _mm256_castpd256_pd128(high), 1), b = _mm256_permute2f128_pd(low, high, 0x31);
    low = _mm256_min_pd(a, b), high = _mm256_max_pd(a, b);
    a = _mm256_unpacklo_pd(low, high), b = _mm256_unpackhi_pd(low, high);
    low = _mm256_min_pd(a, b), high = _mm256_max_pd(a, b);
    a = _mm256_unpacklo_pd(low, high), b = _mm256_unpackhi_pd(low, high);
    return (Eight){_mm256_insertf128_pd(a, _mm256_castpd256_pd128(b), 1), _mm256_permute2f128_pd(a, b, 0x31)};
}

/* Writes the segments that end at the keys, and returns the cell after them in every element. */
GRID_INLINE __m256i write_segments(Eight keys, __m256i cell, __m256i jumps, int* cells, double* ends) {
    const __m256d tag = splat_bits(TAG_MASK), earliest = _mm256_set1_pd(EARLIEST);
    _mm256_storeu_pd(ends, _mm256_andnot_pd(tag, keys.low) - earliest);
    _mm256_storeu_pd(ends + 4, _mm256_andnot_pd(tag, keys.high) - earliest);
    __m256 tags = _mm256_shuffle_ps(_mm256_castpd_ps(keys.low), _mm256_castpd_ps(keys.high), _MM_SHUFFLE(2, 0, 2, 0));
    __m256i jump = _mm256_permutevar8x32_epi32(
        jumps, _mm256_permute4x64_epi64(_mm256_castps_si256(tags), _MM_SHUFFLE(3, 1, 2, 0)));
    __m256i sum = _mm256_add_epi32(jump, _mm256_slli_si256(jump, 4));
    sum = _mm256_add_epi32(sum, _mm256_slli_si256(sum, 8));
    __m256i halves = _mm256_shuffle_epi32(sum, 0xFF), swapped = _mm256_permute2x128_si256(halves, halves, 1);
    sum = _mm256_add_epi32(sum, _mm256_blend_epi32(_mm256_setzero_si256(), swapped, 0xF0));
    _mm256_storeu_si256((__m256i*)cells, _mm256_add_epi32(cell, _mm256_sub_epi32(sum, jump)));
    return _mm256_add_epi32(cell, _mm256_add_epi32(halves, swapped));
}

/* Merges `count` keys, rounded up to eight, from two streams or from three, and moves their heads on. */
static GRID_TARGET int merge_avx2(const double** heads, int streams, const int* tag_jumps, int first_cell, int count,
                                  int* cells, double* ends) {
    const __m256i jumps = _mm256_loadu_si256((const __m256i*)tag_jumps);
    const double *a = heads[0], *b = heads[1], *c = heads[2];
    __m256i cell = _mm256_set1_epi32(first_cell);
    if (streams == 2) {
        for (int done = 0; done < count; done += 8) {
            Eight first = load_eight(a), second = eight_backwards(b);
            int taken = count_below(first, second);
            a += taken, b += 8 - taken;
            cell = write_segments(least_eight(first, second), cell, jumps, cells + done, ends + done);
        }
    } else {
        for (int done = 0; done < count; done += 8) {
            Eight pair = least_eight(load_eight(a), eight_backwards(b)), third = eight_backwards(c);
            int taken = count_below(pair, third);
            /* Bit 1 of a tag tells the second stream from the first. */
            int seconds =
                _mm256_movemask_pd(_mm256_castsi256_pd(_mm256_slli_epi64(_mm256_castpd_si256(pair.low), 62)))
                | _mm256_movemask_pd(_mm256_castsi256_pd(_mm256_slli_epi64(_mm256_castpd_si256(pair.high), 62))) << 4;
            seconds = __builtin_popcount(_bzhi_u32(seconds, taken));
            a += taken - seconds, b += seconds, c += 8 - taken;
            cell = write_segments(least_eight(pair, third), cell, jumps, cells + done, ends + done);
        }
    }
    heads[0] = a, heads[1] = b, heads[2] = c;
    return _mm256_cvtsi256_si32(cell);
}

/* The sum of density[cells[i] * media] * (ends[i + 1] - ends[i]). Reads the arrays up to a multiple of eight. */
static GRID_TARGET double column_avx2(const float* density, int media, const int* cells, const double* ends,
                                      int count) {
    const __m256i lanes = _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7);
    __m256d low = _mm256_setzero_pd(), high = low;
    for (int done = 0; done < count; done += 8) {
        __m256i cell = _mm256_loadu_si256((const __m256i*)(cells + done));
        __m256i used = _mm256_andnot_si256(cell, _mm256_cmpgt_epi32(_mm256_set1_epi32(count - done), lanes));
        __m256 values =
            _mm256_mask_i32gather_ps(_mm256_setzero_ps(), density, _mm256_mullo_epi32(cell, _mm256_set1_epi32(media)),
                                     _mm256_castsi256_ps(used), 4);
        Eight from = load_eight(ends + done), to = load_eight(ends + done + 1);
        low += _mm256_cvtps_pd(_mm256_castps256_ps128(values)) * (to.low - from.low);
        high += _mm256_cvtps_pd(_mm256_extractf128_ps(values, 1)) * (to.high - from.high);
    }
    low += high;
    return (low[0] + low[2]) + (low[1] + low[3]);
}

#else
#define cross_walls_avx2(...) ((void)0)
#define merge_avx2(...) 0
#define column_avx2(...) 0
#endif
