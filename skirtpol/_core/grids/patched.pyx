"""Grids with three axes, each in a frame of its own. All but the first fill a ball, and hide the earlier ones there."""

import numpy as np

from libc.math cimport sqrt

from skirtpol._core.dust_grid cimport DustGrid, Grid, Ray, clip_to_box
from skirtpol._core.dust_grid cimport locate as locate_in
from skirtpol._core.grids.doubles cimport as_reported, greater, lesser
from skirtpol._core.grids.streams cimport Streams
from skirtpol._core.grids.structured cimport StructuredGrid


cdef enum:
    MAX_PATCHES = 8
    TRIES = 4096  # to find a point in the visible part of a cell

cdef struct Patch:
    const Grid* grid
    double axes[3][3]   # rows: its own x, y and z
    double origin[3]
    int first           # the number of its first cell
    const int* shown    # those of its cells that are not hidden; NULL if none is hidden
    const int* numbers  # of its cells in the whole grid, or -1; NULL likewise

cdef struct Patches:
    Patch patches[MAX_PATCHES]
    int count

cdef struct PatchWalk:
    Ray ray
    double enters[MAX_PATCHES]  # the chord through each ball
    double leaves[MAX_PATCHES]
    double handed_out           # the end of the stretch that `inner` has, or had
    double reached              # the end of the last segment
    const Patch* patch          # NULL once the ray has left
    bint in_gap                 # no cell lies before the start of `inner`
    Streams inner


cdef class Patched(DustGrid):
    """Each patch is a grid, its axes as rows, its origin, and the cells of it that are shown, or None for all."""

    cdef Patches cells

    def __init__(self, patches, box, *, bint simd=True):
        cdef StructuredGrid core
        cdef const int[::1] shown
        cdef int[::1] numbers
        cdef Patch* patch
        if not 0 < len(patches) <= MAX_PATCHES:
            raise ValueError(f"there can be 1 to {MAX_PATCHES} patches")
        self.set_up(box[:, 0], box[:, 1], &self.cells, sizeof(PatchWalk), simd)
        for core, axes, origin, visible in patches:
            patch = &self.cells.patches[self.cells.count]
            patch.grid, patch.axes, patch.origin, patch.first = &core.grid, axes, origin, self.grid.cell_count
            self.arrays.append(core)
            if visible is not None:
                table = np.full(core.cell_count, -1, dtype=np.intc)
                table[visible] = patch.first + np.arange(len(visible))
                shown, numbers = visible, table
                patch.shown, patch.numbers = &shown[0], &numbers[0]
                self.arrays += [shown, numbers]
            self.grid.cell_count += core.cell_count if visible is None else len(visible)
            self.cells.count += 1
        self.grid.start, self.grid.advance = start, advance
        self.grid.locate, self.grid.point_in_cell = locate, point_in_cell


cdef inline double dot(const double* a, const double* b) noexcept nogil:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


cdef inline void relative(const Patch* patch, const double* position, double* offset) noexcept nogil:
    cdef int axis
    for axis in range(3):
        offset[axis] = position[axis] - patch.origin[axis]


cdef inline void turn(const Patch* patch, const double* vector, double* turned) noexcept nogil:
    cdef int axis
    for axis in range(3):
        turned[axis] = dot(patch.axes[axis], vector)


cdef inline int number_of(const Patch* patch, int cell) noexcept nogil:
    return -1 if cell < 0 else patch.first + cell if patch.numbers == NULL else patch.numbers[cell]


cdef bint start(Ray* ray) noexcept nogil:
    cdef PatchWalk* walk = <PatchWalk*>ray
    cdef const Patches* cells = <const Patches*>ray.grid.cells
    cdef double offset[3]
    cdef double closest, half
    cdef int index, axis
    if not clip_to_box(ray):
        return False
    for index in range(1, cells.count):
        relative(&cells.patches[index], ray.position, offset)
        closest = -dot(offset, ray.direction)
        for axis in range(3):
            offset[axis] += closest * ray.direction[axis]
        half = sqrt(greater(cells.patches[index].grid.upper[0] ** 2 - dot(offset, offset), 0))
        walk.enters[index], walk.leaves[index] = closest - half, closest + half
    walk.handed_out = ray.entry
    open_next(walk)
    walk.in_gap = False
    if walk.patch != NULL:
        ray.entry = walk.inner.ray.entry
    return walk.patch != NULL


cdef void open_next(PatchWalk* walk) noexcept nogil:
    """Hand the next stretch that meets any cell to the patch that is shown there."""
    cdef const Patches* cells = <const Patches*>walk.ray.grid.cells
    cdef Ray* inner = &walk.inner.ray
    cdef double offset[3]
    cdef int index
    while walk.handed_out < walk.ray.exit:
        inner.entry, inner.exit, index = walk.handed_out, walk.ray.exit, cells.count - 1
        while index and not walk.enters[index] <= inner.entry < walk.leaves[index]:
            if inner.entry < walk.enters[index] < walk.leaves[index]:
                inner.exit = lesser(walk.enters[index], inner.exit)
            index -= 1
        if index:
            inner.exit = lesser(walk.leaves[index], inner.exit)
        walk.patch, walk.handed_out = &cells.patches[index], inner.exit
        inner.grid = walk.patch.grid
        relative(walk.patch, walk.ray.position, offset)
        turn(walk.patch, offset, inner.position)
        turn(walk.patch, walk.ray.direction, inner.direction)
        if inner.grid.start(inner):
            return
    walk.patch = NULL


cdef int advance(Ray* ray, int* cells, double* ends, int capacity) noexcept nogil:
    cdef PatchWalk* walk = <PatchWalk*>ray
    cdef int count = 0, found, i
    while count < capacity and walk.patch != NULL:
        if walk.in_gap:
            cells[count], ends[count], walk.in_gap = -1, as_reported(walk.inner.ray.entry), False
            count += 1
            continue
        found = walk.patch.grid.advance(&walk.inner.ray, cells + count, ends + count, capacity - count)
        for i in range(count, count + found):
            cells[i] = number_of(walk.patch, cells[i])
        count += found
        if found:
            walk.reached = ends[count - 1]
        if count < capacity:
            open_next(walk)
            walk.in_gap = walk.inner.ray.entry > walk.reached * (1 + 1e-13)
    return count


cdef int locate(const Grid* grid, const double* position) noexcept nogil:
    cdef const Patches* cells = <const Patches*>grid.cells
    cdef const Patch* patch = &cells.patches[cells.count - 1]
    cdef double offset[3]
    cdef double own[3]
    relative(patch, position, offset)
    while patch != cells.patches and dot(offset, offset) > patch.grid.upper[0] ** 2:
        patch -= 1
        relative(patch, position, offset)
    turn(patch, offset, own)
    return number_of(patch, locate_in(patch.grid, own))


cdef void point_in_cell(const Grid* grid, int cell, const double* u, double* position) noexcept nogil:
    """Where a ball hides the point, the numbers are shifted until it no longer does."""
    cdef const Patches* cells = <const Patches*>grid.cells
    cdef const Patch* patch = &cells.patches[cells.count - 1]
    cdef double[3] numbers = [u[0], u[1], u[2]]
    cdef double[3] steps = [0.8191725133961645, 0.6710436067037893, 0.5497004779019703]
    cdef double own[3]
    cdef int axis, _attempt
    while patch.first > cell:
        patch -= 1
    cdef int index = cell - patch.first if patch.shown == NULL else patch.shown[cell - patch.first]
    for _attempt in range(TRIES):
        patch.grid.point_in_cell(patch.grid, index, numbers, own)
        for axis in range(3):
            position[axis] = (patch.origin[axis] + own[0] * patch.axes[0][axis] + own[1] * patch.axes[1][axis]
                              + own[2] * patch.axes[2][axis])
            numbers[axis] += steps[axis] - (numbers[axis] + steps[axis] >= 1)
        if locate(grid, position) == cell:
            return
