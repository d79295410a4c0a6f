/* The arithmetic on the wavelengths that share a packet, each in a lane of floats. Rows of `eights` × 8 lanes follow
   each other: one for each medium, or for each Stokes parameter, or for each element of a Müller matrix. */
#ifndef SKIRTPOL_LANE_LOOPS_H
#define SKIRTPOL_LANE_LOOPS_H

#include "vector_loops.h"

enum { MOST_LANES = 32, MOST_MEDIA = 16 };
#define MORE_RAYS 2.0f /* than for one wavelength, as they are a smaller part of the work here */

/* exp(-depth) to 2e-7 and the rounding of the depth, exactly 1 at 0 */
static inline float transmission_of(float depth) {
    const float shifter = 12582912.0f + 127; /* 1.5 × 2^23: adding it rounds to a whole number */
    float limited = lesser_float(depth, DARK), shifted = shifter - limited * 1.442695f, octaves = shifted - shifter;
    float r = (-limited - octaves * 0.693359375f) + octaves * 2.12194440e-4f, r2 = r * r;
    float series = (1 + r) + r2 * ((1.f / 2 + r * (1.f / 6)) + r2 * (1.f / 24 + r * (1.f / 120) + r2 * (1.f / 720)));
    return float_of(float_bits(series * float_of(float_bits(shifted) << 23)) & -(uint32_t)(depth < DARK));
}

/* From the depths of the media at their greatest opacities, and each lane's `ratios` to those. */
LOOP lane_depths(int width, int media, const float* __restrict ratios, const float* __restrict of_media,
                 float* __restrict depths) {
    for (int i = 0; i < width; i++) depths[i] = ratios[i] * of_media[0];
    for (int m = 1; m < media; m++)
        for (int i = 0; i < width; i++) depths[i] += ratios[m * width + i] * of_media[m];
}

/* The factors that take `intensities` through the depths and into a scattering, and then make their sum 1. */
LOOP dim_lanes_loop(int eights, int media, const float* __restrict ratios, const float* __restrict of_media,
                    const float* __restrict scattering, const float* __restrict intensities,
                    float* __restrict factors) {
    const int width = 8 * eights;
    float depths[MOST_LANES], sums[8] = {0};
    uint32_t least = ~0u;
    lane_depths(width, media, ratios, of_media, depths);
    for (int i = 0; i < width; i++) least = float_bits(depths[i]) < least ? float_bits(depths[i]) : least;
    for (int i = 0; i < width; i++) factors[i] = scattering[i] * transmission_of(depths[i] - float_of(least));
    for (int i = 0; i < width; i += 8)
        for (int k = 0; k < 8; k++) sums[k] += factors[i + k] * intensities[i + k];
    float total = ((sums[0] + sums[4]) + (sums[2] + sums[6])) + ((sums[1] + sums[5]) + (sums[3] + sums[7]));
    total = total > 1e-36f ? 1 / total : 0;
    for (int i = 0; i < width; i++) factors[i] *= total;
}
DISPATCH(dim_lanes, (int simd, int eights, int media, const float* ratios, const float* of_media,
                     const float* scattering, const float* intensities, float* factors),
         eights, media, ratios, of_media, scattering, intensities, factors)

/* R M R S, with M the share t of the way from one node's `matrices` to the next. `turns` are the cosine and sine of
   twice each rotation. A handedness of -1 takes the mirror image of S. */
LOOP scatter_lanes_loop(int eights, const float* __restrict matrices, float t, const float* __restrict turns,
                        float handedness, const float* __restrict s, float* __restrict out) {
    const int w = 8 * eights;
    const float c1 = turns[0], s1 = turns[1], c2 = turns[2], s2 = turns[3];
    float m[6 * MOST_LANES], light[4][MOST_LANES];
    for (int i = 0; i < 6 * w; i++) m[i] = matrices[i] + t * (matrices[6 * w + i] - matrices[i]);
    for (int i = 0; i < w; i++) {
        float mirrored = handedness * s[2 * w + i], v = handedness * s[3 * w + i];
        float q = c1 * s[w + i] + s1 * mirrored, u = c1 * mirrored - s1 * s[w + i];
        float new_q = m[w + i] * s[i] + m[2 * w + i] * q, new_u = m[3 * w + i] * u + m[4 * w + i] * v;
        light[0][i] = m[i] * s[i] + m[w + i] * q;
        light[1][i] = c2 * new_q + s2 * new_u;
        light[2][i] = c2 * new_u - s2 * new_q;
        light[3][i] = m[5 * w + i] * v - m[4 * w + i] * u;
    }
    for (int i = 0; i < w; i += 8)
        for (int row = 0; row < 4; row++) memcpy(out + row * w + i, light[row] + i, 8 * sizeof(float));
}
DISPATCH(scatter_lanes, (int simd, int eights, const float* matrices, float t, const float* turns, float handedness,
                         const float* s, float* out),
         eights, matrices, t, turns, handedness, s, out)

/* As make_guesses: each lane's guess for each point, and the chance of the one ray that checks them all. The depths
   have MOST_MEDIA entries for a point, and `numbers` tell its row of the factors. */
LOOP guess_lanes_loop(int eights, int media, int count, const float* __restrict ratios,
                      const float* __restrict mean_of_media, const float* __restrict spread_of_media,
                      const int* __restrict numbers, const float* __restrict factors,
                      const float* __restrict intensities, const float* __restrict due, float* __restrict guesses,
                      float* __restrict chances) {
    const int width = 8 * eights;
    for (int item = 0; item < count; item++, guesses += MOST_LANES) {
        float mean[MOST_LANES], spread[MOST_LANES], rays = due[item] + LEAST_DUE;
        const float* own = factors + MOST_LANES * numbers[item];
        int32_t sum = 0; /* of whole numbers, which may be added in any order */
        lane_depths(width, media, ratios, mean_of_media + MOST_MEDIA * item, mean);
        lane_depths(width, media, ratios, spread_of_media + MOST_MEDIA * item, spread);
        for (int i = 0; i < width; i++) {
            uint32_t is_even = -(uint32_t)(spread[i] < STEEP_DEPTH);
            float depth = fabsf(mean[i] - float_of(float_bits(spread[i]) & ~is_even));
            float light = own[i] * rough_transmission(depth);
            float doubt = light * intensities[i] * lesser_float(spread[i], STEEP_DEPTH);
            guesses[i] = float_of(float_bits(light) & is_even & -(uint32_t)(depth < DARK));
            sum += (int32_t)(0x1p24f * lesser_float(doubt * rays, 1));
        }
        chances[item] = lesser_float(LEAST_CHANCE + MORE_RAYS * 0x1p-24f * (float)sum, 1);
    }
}
DISPATCH(guess_lanes, (int simd, int eights, int media, int count, const float* ratios, const float* mean_of_media,
                       const float* spread_of_media, const int* numbers, const float* factors,
                       const float* intensities, const float* due, float* guesses, float* chances),
         eights, media, count, ratios, mean_of_media, spread_of_media, numbers, factors, intensities, due, guesses,
         chances)

/* The guesses become what an exact ray adds to them. */
LOOP correct_lanes_loop(int eights, int media, const float* __restrict ratios, const float* __restrict of_media,
                        const float* __restrict factors, float* __restrict guesses) {
    float depths[MOST_LANES];
    lane_depths(8 * eights, media, ratios, of_media, depths);
    for (int i = 0; i < 8 * eights; i++) guesses[i] = factors[i] * transmission_of(depths[i]) - guesses[i];
}
DISPATCH(correct_lanes, (int simd, int eights, int media, const float* ratios, const float* of_media,
                         const float* factors, float* guesses),
         eights, media, ratios, of_media, factors, guesses)

LOOP add_lanes_loop(int eights, int rows, float weight, const float* __restrict factors, const float* __restrict light,
                    float* __restrict sums) {
    for (int row = 0; row < rows; row++, light += 8 * eights, sums += 8 * eights)
        for (int i = 0; i < 8 * eights; i++) sums[i] += weight * factors[i] * light[i];
}
DISPATCH(add_lanes, (int simd, int eights, int rows, float weight, const float* factors, const float* light,
                     float* sums),
         eights, rows, weight, factors, light, sums)

#endif
