# The life of one packet.

from skirtpol._core.launcher cimport Batch, Launcher
from skirtpol._core.medium_system cimport MOST_POINTS, Importance, Media, Path, Point
from skirtpol._core.peel_off_instrument cimport Observers, Recorder
from skirtpol._core.photon_package cimport PhotonPackage
from skirtpol._core.random cimport Random
from skirtpol._core.tally cimport Ledger


cdef enum:
    STACK_SIZE = 256
    MOST_ANCESTORS = 1024


cdef struct Rates:
    # For one wavelength. None of these can bias a result: they only divide the work.
    double points  # peel-off points for unit weight × importance
    double onward  # packages that go on, likewise
    double gain  # see Recorder
    double cut  # see trace_path
    double score  # scales a pilot's worth, so that wavelengths can be pooled


cdef struct Layout:
    # First slots in the tally, after the images; -1 for what is not wanted.
    int budget  # [wavelength]: emitted, absorbed, escaped, lost packets
    int cones  # [wavelength][observer]: packages that escape near an observer's direction
    int field  # [wavelength][cell / 4]: weight × distance
    int field_stride
    int strata  # [wavelength][source]: worth, packets, cells crossed, paths
    int births  # [source][dimension][bin]: worth, its square, packets
    int regions  # [region]: worth of all that follows a scattering there, its square, weight, packages


cdef struct Plan:
    const Launcher* launcher
    const Observers* observers
    const Media* media  # [wavelength]
    const Rates* rates  # [wavelength]
    const int* zones  # [cell]; NULL for the plain algorithm
    const Importance* importance  # [zone]
    const int* regions  # [zone]
    Layout layout
    bint direct  # direct light, instead of scattered
    double least_points  # on any path
    double spaced_points  # evenly along the first path, for layers too faint to earn any
    double least_onward  # after the first two scatterings
    double cone_cosine
    long long most_paths  # after which a packet is given up as lost


cdef struct Waiting:
    PhotonPackage package
    int zone


cdef struct Ancestor:
    double worth_before
    double weight
    int region
    int height  # of the stack


cdef struct Worker:
    Ledger ledger
    Recorder recorder
    Path path
    Random random
    Point points[MOST_POINTS]
    Waiting stack[STACK_SIZE]
    int height
    Ancestor ancestors[MOST_ANCESTORS]
    int ancestor_count


cdef void run_packets(
    const Plan* plan, Worker* worker, const Batch* batch, long long first, long long end, const volatile int* stop
) noexcept nogil
