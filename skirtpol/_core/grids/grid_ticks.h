/* One ray through an octree in integers alone. Each step waits for the one before, and conversions between integers
 * and doubles would be a third of that wait. */
#include "grid_lattice.h"
#include "grid_simd.h"

#define MAX_TICK_DEPTH 14 /* distances are good to 2^(2 depth - 61) of the path */

#if GRID_AVX2

GRID_INLINE double least(double a, double b) { return a < b ? a : b; }
GRID_INLINE int64_t earlier(int64_t a, int64_t b) { return a < b ? a : b; }

/* Asks for the nodes at points along the ray all at once, where the steps would wait for one after the other. */
GRID_INLINE void prefetch_table(const Tree* tree, const LatticeRay* ray, double length) {
    enum { POINTS = 24 };
    const int bit = tree->depth - tree->table_level;
    for (int first = 0; first < POINTS; first += 8) {
        Floats part = (_mm256_setr_ps(0, 1, 2, 3, 4, 5, 6, 7) + (float)first) * (1.0f / POINTS);
        Bits node = {0};
        for (int axis = 0; axis < 3; axis++) {
            Floats place = (float)ray->origin[axis] + part * (float)(length * ray->rate[axis]);
            node = node << tree->table_level | ((Bits)_mm256_cvttps_epi32(place) ^ (uint32_t)ray->mirror[axis]) >> bit;
        }
        for (int i = 0; i < 8; i++) __builtin_prefetch(tree->table + node[i]);
    }
}

/* Returns whether the ray has any length. */
static GRID_TARGET int start_ticks(const Tree* tree, LatticeRay* ray) {
    const int depth = tree->depth;
    const double whole_path = (double)((int64_t)1 << (60 - depth)),
                 scale = 0x1p62 * (double)((int64_t)1 << (60 - 2 * depth));
    double length = INFINITY;
    for (int axis = 0; axis < 3; axis++)
        length = least(((1 << depth) - ray->origin[axis]) * ray->inverse[axis], length);
    if (!(length > 1e-200)) return 0;
    prefetch_table(tree, ray, length);
    double ticks_per_metre = whole_path / length;
    ray->tick = length / whole_path;
    ray->ticks = 0;
    for (int axis = 0; axis < 3; axis++) {
        /* A longer period would overflow, and makes no difference: only the first wall can be reached. */
        double period = ray->inverse[axis] * ticks_per_metre;
        int wall = ray->index[axis] + 1;
        ray->period[axis] = (int64_t)(least(period, 2 * whole_path) + 0.5);
        ray->phase[axis] =
            wall * ray->period[axis] - (int64_t)least((wall - ray->origin[axis]) * period, ray->period[axis]);
        /* Rounded up, so that a tick on a wall gives the index beyond it and every step gains one. */
        ray->frequency[axis] = (int64_t)(scale * (1 + 0x1p-50) / ray->period[axis]) + 1;
    }
    return 1;
}

GRID_INLINE uint64_t index_at(const LatticeRay* ray, int axis, int64_t ticks, int shift) {
    return (uint64_t)((unsigned __int128)(uint64_t)(ticks + ray->phase[axis]) * ray->frequency[axis] >> 64) >> shift;
}

GRID_INLINE int64_t wall_after(const LatticeRay* ray, int axis, uint64_t index) {
    return index * ray->period[axis] + (ray->period[axis] - ray->phase[axis]);
}

GRID_INLINE int tick_through(const Tree tree, LatticeRay* state, double entry, int* cells, double* ends, int capacity) {
    const LatticeRay ray = *state;
    const int shift = 58 - 2 * tree.depth;
    int64_t ticks = ray.ticks;
    int count = 0;
    for (; count < capacity; count++) {
        uint64_t x = index_at(&ray, 0, ticks, shift), y = index_at(&ray, 1, ticks, shift),
                 z = index_at(&ray, 2, ticks, shift);
        if ((x | y | z) >> tree.depth) break;
        uint32_t inner;
        cells[count] = find_leaf(&tree, x ^ ray.mirror[0], y ^ ray.mirror[1], z ^ ray.mirror[2], &inner);
        ticks = earlier(earlier(wall_after(&ray, 0, x | inner), wall_after(&ray, 1, y | inner)),
                        wall_after(&ray, 2, z | inner));
        ends[count] = entry + ticks * ray.tick;
    }
    state->ticks = ticks;
    return count;
}

/* Returns fewer than `capacity` segments only when the ray has left. */
static GRID_TARGET int step_by_ticks(const Tree* tree, LatticeRay* ray, double entry, int* cells, double* ends,
                                     int capacity) {
    /* The usual tables get their own copies, with constant shifts. */
#define WITH_DEPTH(levels)                                                                                          \
    if (tree->depth == levels && tree->table_level == levels - 2)                                                   \
        return tick_through((Tree){tree->table, tree->children, NULL, levels, levels - 2}, ray, entry, cells, ends, \
                            capacity);
    WITH_DEPTH(7)
    WITH_DEPTH(8)
    WITH_DEPTH(9)
#undef WITH_DEPTH
    return tick_through(*tree, ray, entry, cells, ends, capacity);
}

#else
#define start_ticks(...) 0
#define step_by_ticks(...) 0
#endif
