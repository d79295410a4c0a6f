from skirtpol._core.dust_grid cimport DustGrid
from skirtpol._core.grids.axis cimport Axis
from skirtpol._core.grids.lattice cimport Lattice


cdef struct Axes:
    Axis axes[3]        # x, y, z | R², z, azimuth | r², -cos θ, azimuth
    Lattice lattice     # only if the cells are equal cuboids


cdef class StructuredGrid(DustGrid):
    cdef Axes cells

    cdef set_axes(self, lower, upper, edges, bint simd)
    cdef set_rings(self, lower, upper, radii, second, azimuths, bint simd)
