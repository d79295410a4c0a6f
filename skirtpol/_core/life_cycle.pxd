# The life of one packet.

from skirtpol._core.sampling.guided_scattering cimport Guide, Peak
from skirtpol._core.sampling.launcher cimport Batch, Launcher
from skirtpol._core.medium_system cimport MOST_POINTS, Media, Path, Point, Zoning
from skirtpol._core.peel_off_instrument cimport Observers, Recorder
from skirtpol._core.photon_package cimport PhotonPackage
from skirtpol._core.sampling.random cimport Random
from skirtpol._core.optics.stokes cimport Vector
from skirtpol._core.scoring.tally cimport Ledger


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
    double peak_share  # see Peak
    double peak_width


cdef struct Layout:
    # First slots in the tally, after the images; -1 for what is not wanted.
    int budget  # [wavelength]: emitted, absorbed, escaped, lost packets
    int cones  # [wavelength][observer]: packages that escape near an observer's direction
    int field  # [wavelength][cell / 4]: weight × distance
    int field_stride
    int strata  # [wavelength][source]: worth, its square, Σ over pixels of the square, work
    int births  # [source][dimension][bin]: likewise
    int regions  # [small region]: worth of all that follows a scattering there, its square, weight, packages
    int bands  # [large region][band]: likewise, by the direction after the scattering
    int faint  # length of the first paths through faint zones


cdef struct Plan:
    const Launcher* launcher
    const Observers* observers
    const Media* media  # [wavelength]
    const Rates* rates  # [wavelength]
    Zoning zoning  # without zones, the plain algorithm
    const int* regions  # [zone][small region, large region]
    const Guide* guides  # [large region]
    Layout layout
    bint direct  # direct light, instead of scattered
    double least_points  # on any path
    double faint_rate  # points for unit length of a first path through faint zones
    double most_faint_points
    double pixel_size  # a typical one
    double least_onward  # after the first two scatterings
    double cone_cosine
    long long most_paths  # after which a packet is given up as lost


cdef struct Life:
    int wavelength
    double worth
    double square_worth  # summed over pixels
    double roulette_weight
    Vector first_direction
    double first_weight
    long long paths
    int splits  # no more than the stack holds, which also bounds the work where the pilot is wrong


cdef struct Waiting:
    PhotonPackage package
    int zone


cdef struct Ancestor:
    double worth_before
    double weight
    int zone
    int band
    int height  # of the stack


cdef struct Worker:
    Ledger ledger
    Recorder recorder
    Path path
    Random random
    Peak peak
    Point points[MOST_POINTS]
    Waiting stack[STACK_SIZE]
    int height
    Ancestor ancestors[MOST_ANCESTORS]
    int ancestor_count


cdef void run_packets(
    const Plan* plan, Worker* worker, const Batch* batch, long long first, long long end, const volatile int* stop
) noexcept nogil
