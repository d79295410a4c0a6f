/* What one cell does to a line of sight, at all wavelengths at once. See vector_loops.h. */
#ifndef SKIRTPOL_SIGHTLINE_LOOPS_H
#define SKIRTPOL_SIGHTLINE_LOOPS_H

#include "vector_loops.h"

/* `taken` becomes the share of the cell's emission that reaches the observer. */
LOOP attenuate_loop(int count, const double* __restrict depths, const double* __restrict passing,
                    const double* __restrict background, double* __restrict taken, double* __restrict transmission,
                    double* __restrict seen) {
    for (int i = 0; i < count; i++) {
        double lost = taken[i] * transmission[i];
        double left = transmission[i] * (passing[i] > 1e-150 ? passing[i] : 1e-150);
        seen[i] -= background[i] * lost;
        taken[i] = lost / depths[i];
        transmission[i] = left > 1e-130 ? left : 0; /* denormal numbers are slow */
    }
}
DISPATCH(attenuate,
         (int simd, int count, const double* depths, const double* passing, const double* background, double* taken,
          double* transmission, double* seen),
         count, depths, passing, background, taken, transmission, seen)

/* The light lies the fraction `rest` of the way from the row `below` to the next. `rate` is the rows in a unit of ln T. */
LOOP shine_loop(int count, double column, double rest, double rate, const double* __restrict opacity,
                const double* __restrict taken, const double* __restrict below, double* __restrict seen,
                double* __restrict change) {
    for (int i = 0; i < count; i++) {
        double part = column * opacity[i] * taken[i], rise = below[count + i] - below[i];
        seen[i] += part * (below[i] + rest * rise);
        change[i] += part * rise * rate;
    }
}
DISPATCH(shine,
         (int simd, int count, double column, double rest, double rate, const double* opacity, const double* taken,
          const double* below, double* seen, double* change),
         count, column, rest, rate, opacity, taken, below, seen, change)

LOOP tilt_loop(int count, double column, const double* __restrict opacity, const double* __restrict taken,
               const double* __restrict light, const double* __restrict tilts, double* __restrict change) {
    for (int i = 0; i < count; i++) change[i] += column * opacity[i] * taken[i] * light[i] * tilts[i];
}
DISPATCH(tilt,
         (int simd, int count, double column, const double* opacity, const double* taken, const double* light,
          const double* tilts, double* change),
         count, column, opacity, taken, light, tilts, change)

#endif
