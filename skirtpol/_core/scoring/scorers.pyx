"""What is written down besides the images."""

from skirtpol._core.medium_system cimport Segment
from skirtpol._core.optics.stokes cimport Vector, combine, dot, referred, unit
from skirtpol._core.peel_off_instrument cimport Frame, Instrument, add_light
from skirtpol._core.photon_package cimport Package
from skirtpol._core.scoring.tally cimport sums_at


cdef class Scorer:
    """Sees each traced path, and each packet at its end. It adds to `slots` slots of the tally, from `first` on."""

    cdef void score_path(self, History* history) noexcept nogil:
        pass

    cdef void score_packet(self, History* history) noexcept nogil:
        pass

    def read(self, tally):
        return tally.values[self.first:self.first + self.slots]


cdef class Scorers(Scorer):
    """Several, whose slots follow each other."""

    def __init__(self, members, int first):
        cdef Scorer member
        if len(members) > 8:
            raise ValueError("there is room for eight scorers")
        self.members, self.first = tuple(members), first
        for member in self.members:
            member.first, self.items[self.count] = first + self.slots, <void*> member
            self.slots += member.slots
            self.count += 1

    cdef void score_path(self, History* history) noexcept nogil:
        for item in self.items[:self.count]:
            (<Scorer> item).score_path(history)

    cdef void score_packet(self, History* history) noexcept nogil:
        for item in self.items[:self.count]:
            (<Scorer> item).score_packet(history)


cdef struct Energy:
    double emitted
    double absorbed
    double escaped
    double lost_packets


cdef class Budget(Scorer):
    """The Energy of each wavelength."""

    def __init__(self, int wavelengths):
        self.slots = wavelengths

    cdef void score_path(self, History* history) noexcept nogil:
        cdef Energy* energy = <Energy*> sums_at(&history.ledger, self.first + history.birth.wavelength)
        energy.absorbed += history.package.weight * history.path.absorbed
        energy.escaped += history.package.weight * history.path.escaped

    cdef void score_packet(self, History* history) noexcept nogil:
        cdef Energy* energy = <Energy*> sums_at(&history.ledger, self.first + history.birth.wavelength)
        energy.emitted += history.launched.weight
        energy.absorbed += history.absorbed
        energy.lost_packets += history.lost


cdef class RadiationField(Scorer):
    """Weight × distance for each wavelength and cell. Four cells share a slot."""

    cdef int stride

    def __init__(self, wavelengths, cells):
        self.stride = (cells + 3) // 4
        self.slots = wavelengths * self.stride

    cdef void score_path(self, History* history) noexcept nogil:
        cdef int first = self.first + history.birth.wavelength * self.stride
        cdef Segment* segment
        cdef double* distances
        for segment in history.path.segments[:history.path.count]:
            if segment.cell >= 0:
                distances = sums_at(&history.ledger, first + (segment.cell >> 2))
                distances[segment.cell & 3] += history.package.weight * segment.length * segment.entering * (
                    segment.taken / segment.depth if segment.depth > 1e-150 else 1
                )


cdef class EscapingLight(Scorer):
    """Scattered light that really escapes in a cone about each observer: a check that shares nothing with peel-off."""

    cdef double cosine

    def __init__(self, int wavelengths, int frames, double cosine):
        self.slots, self.cosine = wavelengths * frames, cosine

    cdef void score_path(self, History* history) noexcept nogil:
        cdef const Instrument* instrument = history.recorder.instrument
        cdef const Package* package = &history.package
        cdef const Frame* frame
        cdef Vector east
        cdef int index
        for index in range(instrument.count if package.order else 0):
            frame = instrument.frames + index
            if dot(package.direction, frame.direction) > self.cosine:
                east = unit(combine(1, frame.east, -dot(frame.east, package.direction), package.direction))
                add_light(
                    &history.ledger, self.first + history.birth.wavelength * instrument.count + index,
                    package.weight * history.path.escaped * 2 / (1 - self.cosine),
                    referred(package.stokes, package.direction, package.normal, east),
                )
