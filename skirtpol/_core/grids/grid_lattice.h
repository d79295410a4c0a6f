/* A box of equal cells, which is an even cuboidal grid or the finest level of an octree, and the octree's nodes. */
#ifndef SKIRTPOL_GRID_LATTICE_H
#define SKIRTPOL_GRID_LATTICE_H

#include <stddef.h>
#include <stdint.h>

typedef struct {
    double lower[3], upper[3];
    double unit[3], per_unit[3]; /* the size of a cell */
    int counts[3];
} Lattice;

/* A ray from where it enters a lattice, in cells, and mirrored so that no coordinate falls. */
typedef struct {
    double origin[3], rate[3], inverse[3];
    int mirror[3], index[3];
    /* In whole ticks of distance, wall w of an axis comes at w * period - phase. */
    int64_t period[3], phase[3], ticks;
    uint64_t frequency[3];
    double tick;
} LatticeRay;

/* Each node of a tree is 32 bits, from high to low:
 *   a cell:    0, its number (26), log2 of its width (5)
 *   a branch:  0, its row in `children` (26), BRANCH (5)
 *   a twig:    1, the number of its first cell (23), which children split (8); its grandchildren are all cells.
 * A table of all the nodes of one level takes the place of the descent from the root. As a twig spans two more levels,
 * most look-ups are one load from a table that fits in the processor's cache. */
typedef struct {
    const uint32_t *table, *children;
    const int* centres; /* of the cells, in half finest cells */
    int depth, table_level;
} Tree;

enum { CODE_BITS = 5, BRANCH = 31, SPLIT_BITS = 8, TWIG_CELLS = 1 << 23 };
#define TWIG 0x80000000u

static inline uint32_t tree_octant(uint32_t x, uint32_t y, uint32_t z) { return (x & 1) * 4 + (y & 1) * 2 + (z & 1); }

#define SEVENS_2(n) n, n + 7, n + 7, n + 14
#define SEVENS_4(n) SEVENS_2(n), SEVENS_2(n + 7), SEVENS_2(n + 7), SEVENS_2(n + 14)
#define SEVENS_6(n) SEVENS_4(n), SEVENS_4(n + 7), SEVENS_4(n + 7), SEVENS_4(n + 14)

/* The cell that holds the finest cell (x, y, z). `inner` becomes its width less one. */
static inline int find_leaf(const Tree* tree, uint32_t x, uint32_t y, uint32_t z, uint32_t* inner) {
    static const uint8_t seven_per_bit[128] = {SEVENS_6(0), SEVENS_6(7)};
    int bit = tree->depth - tree->table_level;
    uint32_t node = tree->table[(x >> bit) << 2 * tree->table_level | (y >> bit) << tree->table_level | z >> bit];
    while ((node & (TWIG | BRANCH)) == BRANCH) {
        bit--;
        node = tree->children[8 * (size_t)(node >> CODE_BITS) + tree_octant(x >> bit, y >> bit, z >> bit)];
    }
    uint32_t child = tree_octant(x << 1 >> bit, y << 1 >> bit, z << 1 >> bit);
    uint32_t grandchild = tree_octant(x << 2 >> bit, y << 2 >> bit, z << 2 >> bit);
    /* Masks, because no predictor can tell twigs from cells along a ray. */
    uint32_t twig = (uint32_t)((int32_t)node >> 31), splits = node >> child & 1;
    uint32_t in_twig =
        ((node ^ TWIG) >> SPLIT_BITS) + child + seven_per_bit[node & ((1u << child) - 1)] + (grandchild & -splits);
    *inner = ((((1u << bit) - 1) >> 1 & twig) >> splits) | (((1u << (node & BRANCH)) - 1) & ~twig);
    return (int)((in_twig & twig) | (node >> CODE_BITS & ~twig));
}

#endif
