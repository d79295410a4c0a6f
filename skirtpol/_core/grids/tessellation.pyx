"""Voronoi cells in a box, each built by itself from the sites around it, which a k-d tree hands out nearest first."""

import numpy as np

from libc.math cimport INFINITY
from libc.stdint cimport int64_t
from libc.stdlib cimport free, realloc

from skirtpol._core.grids.doubles cimport greater, lesser
from skirtpol._core.grids.polyhedron cimport (
    Polyhedron,
    Triangle,
    cut,
    dot,
    no_polyhedron,
    open_box,
    release,
    triangulate,
)


cdef enum:
    LEAF = 8  # the most sites in one


cdef struct Entry:
    double squared  # its distance from the cell's site
    int item        # a node, or ~site

cdef struct Heap:
    Entry* entries
    Py_ssize_t count, capacity
    bint failed


cdef inline void push(Heap* heap, double squared, int item) noexcept nogil:
    cdef Py_ssize_t at = heap.count
    cdef void* block
    if at == heap.capacity:
        block = realloc(heap.entries, (2 * at + 256) * sizeof(Entry))
        if block == NULL:
            heap.failed = True
            return
        heap.entries, heap.capacity = <Entry*>block, 2 * at + 256
    heap.count += 1
    while at and heap.entries[(at - 1) >> 1].squared > squared:
        heap.entries[at] = heap.entries[(at - 1) >> 1]
        at = (at - 1) >> 1
    heap.entries[at] = Entry(squared, item)


cdef inline int pop(Heap* heap) noexcept nogil:
    cdef Entry* entries = heap.entries
    cdef int item = entries[0].item
    cdef Py_ssize_t at = 0, child = 1
    heap.count -= 1
    while child < heap.count:
        child += entries[child + 1].squared < entries[child].squared
        if entries[child].squared >= entries[heap.count].squared:
            break
        entries[at] = entries[child]
        at, child = child, 2 * child + 1
    entries[at] = entries[heap.count]
    return item


cdef inline double squared_gap(const double* box, const double* r) noexcept nogil:
    cdef double x = r[0] - lesser(greater(r[0], box[0]), box[3])
    cdef double y = r[1] - lesser(greater(r[1], box[1]), box[4])
    cdef double z = r[2] - lesser(greater(r[2], box[2]), box[5])
    return x * x + y * y + z * z


cdef inline double offset_of(const double* other, const double* site, double* offset) noexcept nogil:
    offset[0], offset[1], offset[2] = other[0] - site[0], other[1] - site[1], other[2] - site[2]
    return dot(offset, offset)


cdef inline bint may_cut(const Polyhedron* cell, const double* box, const double* site) noexcept nogil:
    """Whether some point of the box is nearer to a vertex than the site is."""
    cdef double shifted[6]
    cdef int index
    offset_of(box, site, shifted)
    offset_of(box + 3, site, shifted + 3)
    for index in range(cell.count):
        if squared_gap(shifted, cell.vertices[index].r) < cell.vertices[index].squared:
            return True
    return False


cdef class SiteTree:
    """Reorders `sites` in place. Node 2^level + k holds those from k n / 2^level on, and has the children 2 node and
    2 node + 1, which `planes` parts along `axes`."""

    cdef double[:, ::1] sites
    cdef double[:, ::1] boxes  # the lower and the upper corner around each node's sites
    cdef readonly double[::1] planes
    cdef readonly unsigned char[::1] axes
    cdef int depth

    def __init__(self, double[:, ::1] sites):
        if sites.shape[1] != 3 or not 0 < sites.shape[0] < 2**30 or not np.isfinite(sites).all():
            raise ValueError("a tree needs sites with three finite coordinates")
        self.sites, self.depth = sites, 0
        while sites.shape[0] > <Py_ssize_t>LEAF << self.depth:
            self.depth += 1
        self.boxes = np.empty((2 << self.depth, 6))
        self.planes, self.axes = np.zeros(1 << self.depth), np.zeros(1 << self.depth, dtype=np.uint8)
        with nogil:
            self.divide(1, 0)

    cdef inline int first(self, int node, int level) noexcept nogil:
        return (<int64_t>node - (1 << level)) * self.sites.shape[0] >> level

    cdef void divide(self, int node, int level) noexcept nogil:
        cdef int index, axis, middle, widest = 0, start = self.first(node, level), stop = self.first(node + 1, level)
        cdef double* box = &self.boxes[node, 0]
        for axis in range(3):
            box[axis], box[3 + axis] = INFINITY, -INFINITY
        for index in range(start, stop):
            for axis in range(3):
                box[axis] = lesser(box[axis], self.sites[index, axis])
                box[3 + axis] = greater(box[3 + axis], self.sites[index, axis])
        if level == self.depth:
            return
        for axis in range(3):
            if box[3 + axis] - box[axis] > box[3 + widest] - box[widest]:
                widest = axis
        middle = self.first(2 * node + 1, level + 1)
        self.select(start, stop - 1, middle, widest)
        self.planes[node], self.axes[node] = self.sites[middle, widest], widest
        self.divide(2 * node, level + 1)
        self.divide(2 * node + 1, level + 1)

    cdef void select(self, int low, int high, int middle, int axis) noexcept nogil:
        """Hoare's selection. Its pivots are scattered, as sites often come in some order."""
        cdef int left, right, k
        cdef unsigned int scatter = middle
        cdef double pivot
        while low < high:
            scatter = 1664525 * scatter + 1013904223
            left, right, pivot = low, high, self.sites[low + (<int64_t>scatter * (high - low + 1) >> 32), axis]
            while left <= right:
                while self.sites[left, axis] < pivot:
                    left += 1
                while self.sites[right, axis] > pivot:
                    right -= 1
                if left <= right:
                    for k in range(3):
                        self.sites[left, k], self.sites[right, k] = self.sites[right, k], self.sites[left, k]
                    left, right = left + 1, right - 1
            if right < middle:
                low = left
            if middle < left:
                high = right

    def repeats(self, double distance):
        """Whether each site lies within the distance of an earlier one."""
        cdef unsigned char[::1] found = np.empty(self.sites.shape[0], dtype=np.uint8)
        cdef int site
        with nogil:
            for site in range(self.sites.shape[0]):
                found[site] = self.has_earlier(site, distance * distance, 1, 0)
        return np.asarray(found).view(bool)

    cdef bint has_earlier(self, int site, double squared, int node, int level) noexcept nogil:
        cdef double offset[3]
        cdef int other
        if self.first(node, level) >= site or squared_gap(&self.boxes[node, 0], &self.sites[site, 0]) > squared:
            return False
        if level < self.depth:
            return (self.has_earlier(site, squared, 2 * node, level + 1)
                    or self.has_earlier(site, squared, 2 * node + 1, level + 1))
        for other in range(self.first(node, level), min(self.first(node + 1, level), site)):
            if offset_of(&self.sites[other, 0], &self.sites[site, 0], offset) <= squared:
                return True
        return False

    cdef void carve(self, Polyhedron* cell, Heap* heap, int own) noexcept nogil:
        """Cut with all sites that matter. None does that is more than twice as far away as the farthest vertex."""
        cdef const double* site = &self.sites[own, 0]
        cdef double offset[3]
        cdef double squared
        cdef int item, other, leaves = 1 << self.depth
        item = leaves + (((<int64_t>own + 1) << self.depth) - 1) // self.sites.shape[0]
        heap.count = 0
        push(heap, 0, item)
        while item > 1:
            push(heap, squared_gap(&self.boxes[item ^ 1, 0], site), item ^ 1)
            item >>= 1
        while heap.count and heap.entries[0].squared < 4 * cell.reach:
            item = pop(heap)
            if item < 0:
                offset_of(&self.sites[~item, 0], site, offset)
                cut(cell, offset, ~item)
            elif not may_cut(cell, &self.boxes[item, 0], site):
                continue
            elif item < leaves:
                for other in range(2 * item, 2 * item + 2):
                    squared = squared_gap(&self.boxes[other, 0], site)
                    if squared < 4 * cell.reach:
                        push(heap, squared, other)
            else:
                for other in range(self.first(item, self.depth), self.first(item + 1, self.depth)):
                    squared = offset_of(&self.sites[other, 0], site, offset)
                    if 0 < squared < 4 * cell.reach:
                        push(heap, squared, ~other)

    def build(self, const double[:, ::1] corners, int start, int stop, double[:, ::1] shapes, int[::1] counts):
        """The neighbours of some cells, in one row. Fills in their `counts`, and their `shapes`: the volume, the
        centroid, and the lower and upper corner of a box around each."""
        if not 0 <= start <= stop <= self.sites.shape[0] == shapes.shape[0] == counts.shape[0]:
            raise ValueError("each site needs a shape and a count")
        if (corners.shape[0], corners.shape[1], shapes.shape[1]) != (2, 3, 10):
            raise ValueError("a box has two corners, and a shape ten values")
        cdef Polyhedron cell = no_polyhedron()
        cdef Heap heap = Heap(NULL, 0, 0, False)
        cdef int[::1] neighbours = np.empty(20 * (stop - start) + 1, dtype=np.intc)
        cdef Py_ssize_t total = 0
        cdef int own, triangles
        try:
            with nogil:
                for own in range(start, stop):
                    open_box(&cell, &corners[0, 0], &corners[1, 0], &self.sites[own, 0])
                    self.carve(&cell, &heap, own)
                    if cell.failed or heap.failed:
                        raise MemoryError
                    triangles = triangulate(&cell)
                    if total + triangles >= neighbours.shape[0]:
                        with gil:
                            neighbours = np.resize(neighbours, 2 * (total + triangles))
                    measure(&cell, triangles, &self.sites[own, 0], &shapes[own, 0])
                    counts[own] = list_neighbours(&cell, triangles, &neighbours[total])
                    total += counts[own]
        finally:
            release(&cell)
            free(heap.entries)
        return np.array(neighbours[:total])


cdef int list_neighbours(const Polyhedron* cell, int triangles, int* neighbours) noexcept nogil:
    cdef int index, face, count = 0
    for index in range(triangles):
        face = cell.triangles[index].face
        if face >= 0 and not (count and neighbours[count - 1] == face):
            neighbours[count] = face
            count += 1
    return count


cdef void measure(const Polyhedron* cell, int triangles, const double* site, double* shape) noexcept nogil:
    cdef const Triangle* triangle
    cdef int index, axis, corner
    cdef double[3] moment = [0, 0, 0]
    cdef double volume = 0, low, high
    for index in range(triangles):
        triangle = cell.triangles + index
        volume += triangle.volume
        for corner in range(3):
            for axis in range(3):
                moment[axis] += triangle.volume * cell.vertices[triangle.corner[corner]].r[axis]
    shape[0] = volume
    for axis in range(3):
        low = high = 0
        for index in range(cell.count):
            low, high = lesser(low, cell.vertices[index].r[axis]), greater(high, cell.vertices[index].r[axis])
        shape[1 + axis] = site[axis] + moment[axis] / (4 * volume)
        shape[4 + axis], shape[7 + axis] = site[axis] + low, site[axis] + high
