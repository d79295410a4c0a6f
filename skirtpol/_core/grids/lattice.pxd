# A box of equal cells, which even cuboidal grids and octrees share.

from libc.stdint cimport uint32_t

from skirtpol._core.dust_grid cimport Grid


cdef extern from "grid_lattice.h":
    ctypedef struct Lattice:
        double lower[3]
        double upper[3]
        double unit[3]
        double per_unit[3]
        int counts[3]

    ctypedef struct LatticeRay:
        double origin[3]
        double rate[3]
        double inverse[3]
        int mirror[3]
        int index[3]

    ctypedef struct Tree:
        const uint32_t* table
        const uint32_t* children
        const int* centres
        int depth
        int table_level

cdef extern from "grid_lanes.h" nogil:
    const int MAX_LANE_CELLS
    int depths_in_lanes(const Lattice* lattice, const Tree* tree, const float* density, const double* opacity,
                        int media, const double* direction, const double* positions, int count, double limit,
                        double* depths)


cdef inline bint set_lattice(Lattice* lattice, Grid* grid, int x, int y, int z) noexcept:
    """Returns whether `depths_in_lanes` can take it."""
    cdef int axis
    lattice.lower, lattice.upper, lattice.counts = grid.lower, grid.upper, [x, y, z]
    for axis in range(3):
        lattice.unit[axis] = (grid.upper[axis] - grid.lower[axis]) / lattice.counts[axis]
        lattice.per_unit[axis] = 1 / lattice.unit[axis]
    return grid.simd and max(x, y, z) <= MAX_LANE_CELLS
