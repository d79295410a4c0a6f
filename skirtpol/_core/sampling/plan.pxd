from skirtpol._core.history cimport History, Point
from skirtpol._core.peel_off_instrument cimport ControlVariate
from skirtpol._core.photon_package cimport Package
from skirtpol._core.propagator cimport Propagator
from skirtpol._core.sampling.launcher cimport Launcher
from skirtpol._core.sampling.views cimport Views


cdef class Plan:
    cdef Launcher launcher
    cdef Views views
    cdef public ControlVariate control
    cdef public Propagator propagator
    cdef public long long most_paths
    cdef public const unsigned char[::1] skipped

    cdef void launch(self, History* history) noexcept nogil
    cdef double cutoff(self, const Package* package) noexcept nogil
    cdef void weigh_path(self, History* history) noexcept nogil
    cdef void choose_peel_off_points(self, History* history) noexcept nogil
    cdef void choose_scattering_points(self, History* history) noexcept nogil
    cdef void scatter_at(self, History* history, Package* package, const Point* point) noexcept nogil
