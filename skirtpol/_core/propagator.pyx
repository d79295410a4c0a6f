"""What the dust does to a package. The life cycle and the plans ask this, once for a path or a scattering."""

from skirtpol._core cimport photon_package
from skirtpol._core.medium_system cimport trace_path


cdef class Propagator:
    """For grains in random orientation, where a path only dims the light. `aligned/` has the other kind."""

    cdef void emit(self, History* history) noexcept nogil:
        """The package that was launched may be changed by the dust that emits it."""

    cdef void finish_emission(self, History* history) noexcept nogil:
        """A packet of direct light is about to be left, as a path is in `finish_peel_off`."""

    cdef void trace(self, History* history, double cut) noexcept nogil:
        trace_path(history.media, &history.package, cut, &history.random, &history.path)

    cdef void finish_peel_off(self, History* history) noexcept nogil:
        """The path is about to be left. Its points may wait for others, if they need nothing more of it."""

    cdef void arrive(self, History* history, Point* point) noexcept nogil:
        """Make the package ready to be scattered at a point of its path."""

    cdef void scatter(self, History* history, Package* package, int medium) noexcept nogil:
        photon_package.scatter(package, history.media.phases + medium, &history.random)

    cdef Stokes scattered_into(
        self, History* history, const Package* incoming, int medium, Vector direction, Vector* plane
    ) noexcept nogil:
        """Its intensity is the density with which `scatter` draws the direction, and is 1 for isotropy."""
        return photon_package.scattered_into(incoming, history.media.phases + medium, direction, plane)
