/* Optical depths of parallel rays through an even cuboidal grid or an octree, one ray in each lane of AVX2 registers.
 *
 * A ray is placed in double precision. From there, distances are floats that count from its first cell, so their error
 * is 1e-7 of the way travelled, wherever the grid lies. All lanes take a fixed number of steps, after which those that
 * have ended get new rays; an ended lane stays in its cell and adds zeros. No lane's arithmetic involves another's. */
#include "grid_lattice.h"
#include "grid_simd.h"

#define MAX_LANE_CELLS 4096 /* along an axis; beyond this a float would blur the cells */

#if GRID_AVX2

enum { LANES = 8, LANE_STEPS = 8, TREE_GROUPS = 4, LANE_BATCH = 256 };

/* What the rays share. Axes are mirrored so that no coordinate falls, and the fastest gains one cell per unit. */
typedef struct {
    double corner[3], scale[3], rate[3], inverse[3], unit;
    int last[3], mirror[3], strides[3];
    Floats float_rate[3], float_inverse[3];
} Heading;

/* A ray's first cell, the distances to its next walls and to the exit, and the ray's number. */
enum { START = 0, FIRST = 3, EXIT = 6, NUMBER = 7, FIELDS = 8 };

typedef struct {
    Ints fields[FIELDS];
    Ints moved[3]; /* cells from the first one */
    Floats reached;
    __m256d depths[2];
    Ints cells[LANE_STEPS];
    Floats lengths[LANE_STEPS];
} Lanes;

typedef struct {
    int32_t fields[FIELDS][LANE_BATCH + LANES];
    int next, count;
} Waiting;

GRID_INLINE Floats to_floats(Ints values) { return _mm256_cvtepi32_ps((__m256i)values); }
GRID_INLINE Ints pick(Ints mask, Ints yes, Ints no) {
    return (Ints)_mm256_blendv_ps((Floats)no, (Floats)yes, (Floats)mask);
}
GRID_INLINE int lane_bits(Ints mask) { return _mm256_movemask_ps((Floats)mask); }

/* Single loads, which are quicker than the gather instruction on AMD processors and on recent Intel microcode. */
GRID_INLINE Floats load_each(const void* base, const Ints* indices, size_t stride) {
    const float* values = (const float*)base;
    const volatile uint32_t* at = (const volatile uint32_t*)indices;
#define LANE(i) _mm256_broadcast_ss(values + stride * at[i])
#define PAIR(i) _mm256_blend_ps(LANE(i), LANE(i + 1), 0xAA)
    return _mm256_blend_ps(_mm256_blend_ps(PAIR(0), PAIR(2), 0xCC), _mm256_blend_ps(PAIR(4), PAIR(6), 0xCC), 0xF0);
#undef PAIR
#undef LANE
}

GRID_INLINE void set_heading(Heading* heading, const Lattice* lattice, const double* direction) {
    double fastest = 0;
    for (int axis = 0; axis < 3; axis++) {
        heading->rate[axis] = fabs(direction[axis]) * lattice->per_unit[axis];
        fastest = heading->rate[axis] > fastest ? heading->rate[axis] : fastest;
    }
    heading->unit = 1 / fastest;
    for (int axis = 2, stride = 1; axis >= 0; stride *= lattice->counts[axis--]) {
        double rate = heading->rate[axis] * heading->unit;
        int still = rate < 1e-30, falls = !still && direction[axis] < 0;
        heading->rate[axis] = still ? 0 : rate;
        heading->inverse[axis] = still ? 1e30 : 1 / rate;
        heading->corner[axis] = falls ? lattice->upper[axis] : lattice->lower[axis];
        heading->scale[axis] = falls ? -lattice->per_unit[axis] : lattice->per_unit[axis];
        heading->last[axis] = lattice->counts[axis] - 1;
        heading->mirror[axis] = falls ? heading->last[axis] : 0;
        heading->strides[axis] = falls ? -stride : stride;
        heading->float_rate[axis] = _mm256_set1_ps(still ? 1e-30 : rate);
        heading->float_inverse[axis] = _mm256_set1_ps(heading->inverse[axis]);
    }
}

/* Moves four rays to where they enter. Returns a bit for each that is usable. */
GRID_INLINE int place_four(const Heading* heading, const double* const* positions, Waiting* waiting, int at) {
    const __m256d zero = _mm256_setzero_pd();
    __m256d origin[3], entry = zero, size = zero, exit = _mm256_set1_pd(INFINITY);
    for (int axis = 0; axis < 3; axis++) {
        __m256d value = {positions[0][axis], positions[1][axis], positions[2][axis], positions[3][axis]};
        size += _mm256_andnot_pd(-zero, value);
        origin[axis] = (value - heading->corner[axis]) * heading->scale[axis];
        __m256d ahead = (heading->last[axis] + 1.0) - origin[axis];
        if (heading->rate[axis] > 0) {
            entry = _mm256_max_pd(origin[axis] * -heading->inverse[axis], entry);
            exit = _mm256_min_pd(ahead * heading->inverse[axis], exit);
        } else {
            exit = _mm256_andnot_pd((__m256d)((origin[axis] < 0) | (ahead < 0)), exit);
        }
    }
    __m256d usable = (__m256d)(size < FARTHEST), hits = _mm256_and_pd(usable, (__m256d)(exit > entry));
    __m128 length = _mm_set1_ps(INFINITY);
    for (int axis = 0; axis < 3; axis++) {
        __m256d last = _mm256_set1_pd(heading->last[axis]);
        __m256d value = _mm256_min_pd(_mm256_max_pd(origin[axis] + entry * heading->rate[axis], zero), last + 1);
        __m256d index = _mm256_min_pd(_mm256_floor_pd(value), last);
        __m256d gap = _mm256_set1_pd(0.5);
        if (heading->rate[axis] > 0) gap = index + 1 - value;
        __m128 first = _mm256_cvtpd_ps(_mm256_and_pd(hits, gap * heading->inverse[axis]));
        /* By the very operation that the steps use, so that they meet the exit exactly and never pass it. */
        length = _mm_min_ps(length, _mm_fmadd_ps(_mm256_cvtpd_ps(_mm256_and_pd(hits, last - index)),
                                                 _mm256_castps256_ps128(heading->float_inverse[axis]), first));
        _mm_storeu_si128((__m128i*)(waiting->fields[START + axis] + at), _mm256_cvttpd_epi32(index));
        _mm_storeu_ps((float*)(waiting->fields[FIRST + axis] + at), first);
    }
    _mm_storeu_ps((float*)(waiting->fields[EXIT] + at), length);
    _mm_storeu_si128((__m128i*)(waiting->fields[NUMBER] + at),
                     _mm_add_epi32(_mm_set1_epi32(at), _mm_setr_epi32(0, 1, 2, 3)));
    return _mm256_movemask_pd(usable);
}

/* Returns the number of rays lost. Empty rays with the number `count` follow the real ones. */
GRID_INLINE int place_rays(const Heading* heading, const double* positions, int count, Waiting* waiting) {
    int lost = 0;
    for (int at = 0; at < count; at += 4) {
        const double* four[4];
        for (int i = 0; i < 4; i++) four[i] = positions + 3 * (at + i < count ? at + i : at);
        lost += __builtin_popcount(_bzhi_u32(place_four(heading, four, waiting, at) ^ 15, count - at < 4 ? count - at : 4));
    }
    for (int field = 0; field < FIELDS; field++)
        _mm256_storeu_si256((__m256i*)(waiting->fields[field] + count), _mm256_set1_epi32(field == NUMBER ? count : 0));
    waiting->next = 0, waiting->count = count;
    return lost;
}

/* Gives the lanes that have `ended` the next rays. Returns whether any lane has a real one. */
GRID_INLINE int refill(Lanes* lanes, Ints ended, Waiting* waiting) {
    __m256i rank = (__m256i)-ended;
    rank = _mm256_add_epi32(rank, _mm256_slli_si256(rank, 4));
    rank = _mm256_add_epi32(rank, _mm256_slli_si256(rank, 8));
    rank = _mm256_add_epi32(rank, _mm256_permute2x128_si256(_mm256_shuffle_epi32(rank, 0xFF), rank, 0x08));
    rank = _mm256_add_epi32(rank, (__m256i)ended);
    for (int field = 0; field < FIELDS; field++) {
        __m256i next = _mm256_loadu_si256((const __m256i*)(waiting->fields[field] + waiting->next));
        lanes->fields[field] = pick(ended, (Ints)_mm256_permutevar8x32_epi32(next, rank), lanes->fields[field]);
    }
    for (int axis = 0; axis < 3; axis++) lanes->moved[axis] &= ~ended;
    lanes->reached = _mm256_andnot_ps((Floats)ended, lanes->reached);
    lanes->depths[0] =
        _mm256_andnot_pd((__m256d)_mm256_cvtepi32_epi64(_mm256_castsi256_si128((__m256i)ended)), lanes->depths[0]);
    lanes->depths[1] =
        _mm256_andnot_pd((__m256d)_mm256_cvtepi32_epi64(_mm256_extracti128_si256((__m256i)ended, 1)), lanes->depths[1]);
    int next = waiting->next + __builtin_popcount(lane_bits(ended));
    waiting->next = next < waiting->count ? next : waiting->count;
    return lane_bits(lanes->fields[NUMBER] < waiting->count);
}

/* Ends a step at the nearest of the walls `ahead` cells beyond the first ones, and tells which of them are crossed. */
GRID_INLINE void reach_wall(const Heading* heading, const Ints* fields, const Ints* ahead, Floats* distance,
                            Ints* crossed) {
    Floats walls[3];
    for (int axis = 0; axis < 3; axis++)
        walls[axis] =
            _mm256_fmadd_ps(to_floats(ahead[axis]), heading->float_inverse[axis], (Floats)fields[FIRST + axis]);
    /* Floats that are not negative have the order of their bits. */
    __m256i nearest = _mm256_min_epi32(_mm256_min_epi32((__m256i)walls[0], (__m256i)walls[1]), (__m256i)walls[2]);
    Ints bound = (Ints)_mm256_min_epi32((__m256i)((Ints)nearest + 1), (__m256i)fields[EXIT]);
    for (int axis = 0; axis < 3; axis++) crossed[axis] = bound > (Ints)walls[axis];
    *distance = (Floats)nearest;
}

GRID_INLINE void step_in_cuboid(const Heading* heading, Lanes* lanes) {
    Ints moved[3], crossed[3], cell = {0};
    Floats reached = lanes->reached, distance;
    for (int axis = 0; axis < 3; axis++) {
        moved[axis] = lanes->moved[axis];
        cell += (lanes->fields[START + axis] + moved[axis] - heading->mirror[axis]) * heading->strides[axis];
    }
    for (int step = 0; step < LANE_STEPS; step++) {
        reach_wall(heading, lanes->fields, moved, &distance, crossed);
        lanes->cells[step] = cell;
        lanes->lengths[step] = distance - reached;
        reached = distance;
        for (int axis = 0; axis < 3; axis++)
            moved[axis] -= crossed[axis], cell += crossed[axis] & heading->strides[axis];
    }
    for (int axis = 0; axis < 3; axis++) lanes->moved[axis] = moved[axis];
    lanes->reached = reached;
}

/* The node of each lane, and the bits of its place in it: see find_leaf. */
typedef struct {
    Bits node, bit, child, grandchild;
} Nodes;

GRID_INLINE Bits octants(const Bits* place, Bits bit) {
    return (place[0] >> bit & 1) << 2 | (place[1] >> bit & 1) << 1 | (place[2] >> bit & 1);
}

GRID_INLINE void find_nodes(const Heading* heading, const Tree* tree, const Lanes* lanes, Nodes* nodes) {
    Bits place[3], bit = (Bits){0} + (tree->depth - tree->table_level), level = (Bits){0} + tree->table_level;
    for (int axis = 0; axis < 3; axis++)
        place[axis] = (Bits)((lanes->fields[START + axis] + lanes->moved[axis]) ^ heading->mirror[axis]);
    Ints index = (Ints)(((place[0] >> bit) << level | place[1] >> bit) << level | place[2] >> bit), branch;
    Bits node = (Bits)load_each(tree->table, &index, 1);
    while (lane_bits(branch = (node & (TWIG | BRANCH)) == BRANCH)) {
        bit += (Bits)branch;
        index = (Ints)((node >> CODE_BITS) << 3 | octants(place, bit)) & branch;
        node = (Bits)pick(branch, (Ints)load_each(tree->children, &index, 1), (Ints)node);
    }
    for (int axis = 0; axis < 3; axis++) place[axis] = place[axis] << 2 >> bit;
    *nodes = (Nodes){node, bit, (place[0] & 2) << 1 | (place[1] & 2) | (place[2] & 2) >> 1, octants(place, (Bits){0})};
}

GRID_INLINE void step_in_tree(const Heading* heading, const Nodes* nodes, Lanes* lanes, int step) {
    const __m256i sevens = _mm256_broadcastsi128_si256(_mm_setr_epi8(SEVENS_4(0)));
    const Bits one = (Bits){0} + 1, node = nodes->node, splits = node >> nodes->child & 1;
    Bits before = node & ((one << nodes->child) - 1);
    Bits in_twig = ((node ^ TWIG) >> SPLIT_BITS) + nodes->child + (nodes->grandchild & -splits)
                   + (Bits)_mm256_shuffle_epi8(sevens, (__m256i)(before & 15))
                   + (Bits)_mm256_shuffle_epi8(sevens, (__m256i)(before >> 4));
    lanes->cells[step] = pick((Ints)node, (Ints)in_twig, (Ints)(node >> CODE_BITS));
    Ints inner = (Ints)(one << (Bits)pick((Ints)node, (Ints)(nodes->bit - 1 - splits), (Ints)(node & BRANCH))) - 1;

    Ints ahead[3], crossed[3];
    Floats distance;
    for (int axis = 0; axis < 3; axis++)
        ahead[axis] = ((lanes->fields[START + axis] + lanes->moved[axis]) | inner) - lanes->fields[START + axis];
    reach_wall(heading, lanes->fields, ahead, &distance, crossed);
    for (int axis = 0; axis < 3; axis++) {
        /* Along a wall that is not crossed the index follows the position, but never goes back or leaves the cell. */
        Floats past_first = (distance - (Floats)lanes->fields[FIRST + axis]) * heading->float_rate[axis];
        __m256i moved = _mm256_max_epi32((__m256i)((Ints)_mm256_cvttps_epi32(_mm256_floor_ps(past_first)) + 1),
                                         (__m256i)lanes->moved[axis]);
        moved = _mm256_min_epu32((__m256i)((Ints)moved | crossed[axis]), (__m256i)ahead[axis]);
        lanes->moved[axis] = (Ints)moved - crossed[axis];
    }
    distance = _mm256_min_ps(_mm256_max_ps(distance, lanes->reached), (Floats)lanes->fields[EXIT]);
    lanes->lengths[step] = distance - lanes->reached;
    lanes->reached = distance;
}

/* Adds the last steps to the depths and writes those out. Returns which lanes have ended. */
GRID_INLINE Ints add_steps(Lanes* lanes, const float* density, const double* opacity, int media, double unit,
                           double limit, double* depths) {
    for (int medium = 0; medium < media; medium++) {
        Floats column = _mm256_setzero_ps();
        for (int step = 0; step < LANE_STEPS; step++)
            column += lanes->lengths[step] * load_each(density + medium, &lanes->cells[step], media);
        lanes->depths[0] += opacity[medium] * unit * _mm256_cvtps_pd(_mm256_castps256_ps128(column));
        lanes->depths[1] += opacity[medium] * unit * _mm256_cvtps_pd(_mm256_extractf128_ps(column, 1));
    }
    for (int lane = 0; lane < LANES; lane++) depths[lanes->fields[NUMBER][lane]] = lanes->depths[lane / 4][lane % 4];
    Ints ended = lanes->reached >= (Floats)lanes->fields[EXIT];
    Floats opaque = _mm256_shuffle_ps((Floats)(lanes->depths[0] > limit), (Floats)(lanes->depths[1] > limit), 0x88);
    /* A branch, seldom taken, lets the next steps start before the densities have arrived. */
    if (__builtin_expect(lane_bits((Ints)opaque), 0)) {
        __asm__ volatile("");
        ended |= (Ints)_mm256_permute4x64_pd((__m256d)opaque, _MM_SHUFFLE(3, 1, 2, 0));
    }
    return ended;
}

GRID_INLINE void walk_lanes(const Heading* heading, const Tree* tree, Waiting* waiting, const float* density,
                            const double* opacity, int media, double limit, double* depths) {
    /* A step in a tree waits for memory, so several groups of lanes take turns. */
    Lanes groups[TREE_GROUPS];
    Nodes nodes[TREE_GROUPS];
    int busy = 0;
    for (; busy < (tree ? TREE_GROUPS : 1) && waiting->next < waiting->count; busy++) {
        memset(&groups[busy], 0, offsetof(Lanes, cells));
        refill(&groups[busy], ~(Ints){0}, waiting);
    }
    while (busy) {
        for (int step = 0; tree && step < LANE_STEPS; step++) {
            for (int group = 0; group < busy; group++) find_nodes(heading, tree, &groups[group], &nodes[group]);
            for (int group = 0; group < busy; group++) step_in_tree(heading, &nodes[group], &groups[group], step);
        }
        if (!tree) step_in_cuboid(heading, groups);
        for (int group = busy - 1; group >= 0; group--) {
            Ints ended = media == 1 ? add_steps(&groups[group], density, opacity, 1, heading->unit, limit, depths)
                                    : add_steps(&groups[group], density, opacity, media, heading->unit, limit, depths);
            if (!refill(&groups[group], ended, waiting) && group < --busy) groups[group] = groups[busy];
        }
    }
}

/* `tree` is NULL for a cuboidal grid. Returns the number of rays lost, which start beyond FARTHEST or at NaN. */
static GRID_TARGET int depths_in_lanes(const Lattice* lattice, const Tree* tree, const float* density,
                                       const double* opacity, int media, const double* direction,
                                       const double* positions, int count, double limit, double* depths) {
    Heading heading;
    Waiting waiting;
    double found[LANE_BATCH + 1];
    int lost = 0;
    set_heading(&heading, lattice, direction);
    for (ptrdiff_t first = 0; first < count; first += LANE_BATCH) {
        int batch = count - first < LANE_BATCH ? count - first : LANE_BATCH;
        lost += place_rays(&heading, positions + 3 * first, batch, &waiting);
        if (tree)
            walk_lanes(&heading, tree, &waiting, density, opacity, media, limit, found);
        else
            walk_lanes(&heading, NULL, &waiting, density, opacity, media, limit, found);
        memcpy(depths + first, found, batch * sizeof(double));
    }
    return lost;
}

#else
#define depths_in_lanes(...) 0
#endif
