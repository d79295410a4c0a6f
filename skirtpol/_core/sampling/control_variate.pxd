from skirtpol._core.peel_off_instrument cimport ControlVariate, Recorder, Sightlines
from skirtpol._core.sampling.transmission_cache cimport Depths, TransmissionCache


cdef class CachedGuess(ControlVariate):
    cdef TransmissionCache cache
    cdef const float[::1] importance
    cdef double rate

    cdef void revise(self, const Recorder* recorder, int frame, float* mean, float* least, float* due) noexcept nogil


cdef class CachedDirectGuess(CachedGuess):
    cdef Depths depths_at(self, const Recorder* recorder, int frame, int item) noexcept nogil
