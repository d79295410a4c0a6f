"""One photon package in the hands of Python. The transport uses the same functions, on the bare struct."""

from skirtpol._core.optics.mueller_table cimport MuellerTable
from skirtpol._core.optics.stokes cimport as_vector
from skirtpol._core.sampling.random cimport open_stream


cdef class PhotonPackage:
    """`direction` and `normal` are perpendicular unit vectors. `light` has +Q along normal × direction."""

    def __cinit__(self, direction, normal, light=(1, 0, 0, 0), *, unsigned long long seed=0):
        cdef Vector k = as_vector(direction), n = as_vector(normal)
        if not fabs(dot(k, k) - 1) + fabs(dot(n, n) - 1) + fabs(dot(k, n)) < 1e-9 or not light[0] > 0:
            raise ValueError("a package needs a direction and a normal that are orthonormal, and a positive I")
        self.package.direction, self.package.normal, self.package.weight = k, n, light[0]
        self.package.stokes = stokes(1, light[1] / light[0], light[2] / light[0], light[3] / light[0])
        self.random = open_stream(seed, 0)

    def scatter(self, MuellerTable table not None):
        scatter(&self.package, &table.table, &self.random)

    def peel_off(self, MuellerTable table not None, observer, east):
        """The Stokes vector that a scattering sends to an observer, referred to north."""
        return self.weighted(scattered_towards(&self.package, &table.table, as_vector(observer), as_vector(east)))

    cdef tuple weighted(self, Stokes s):
        return tuple([self.package.weight * each for each in (s.i, s.q, s.u, s.v)])

    @property
    def direction(self):
        return self.package.direction.x, self.package.direction.y, self.package.direction.z

    @property
    def normal(self):
        return self.package.normal.x, self.package.normal.y, self.package.normal.z

    @property
    def stokes(self):
        return self.weighted(self.package.stokes)

    @property
    def scatterings(self):
        return self.package.order
