from skirtpol._core.diffusion cimport Diffusion
from skirtpol._core.history cimport History, Point
from skirtpol._core.photon_package cimport Package
from skirtpol._core.sampling.guides cimport Guide
from skirtpol._core.sampling.plan cimport Plan


cdef struct Rates:
    double points  # peel-off points for unit weight × importance
    double least_points  # on any path
    double faint_points  # for unit length of a first path through faint zones
    double most_faint_points
    double onward  # packages that go on, for unit weight × importance
    double least_onward  # after the first two scatterings
    double widening  # of the weight window, with each scattering
    double cutoff
    double most_splits  # of a packet, which bounds its work where the importance is wrong


cdef class GuidedPlan(Plan):
    cdef Rates rates
    cdef Diffusion diffusion

    cdef void scatter_guided(self, History* history, Package* package, int medium, const Guide* guide) noexcept nogil
    cdef void add_aimed(self, History* history, const Point* point, const Guide* guide) noexcept nogil
    cdef void reweigh(
        self, History* history, Package* package, const Package* incoming, int medium, const Guide* guide
    ) noexcept nogil
    cdef double boost(self, const History* history) noexcept nogil
