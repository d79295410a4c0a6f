"""Running a batch on threads."""

from cython.parallel cimport prange, threadid
from libc.stdint cimport uint16_t, uint64_t
from libc.stdlib cimport calloc, free

from skirtpol._core.sampling.guided_scattering cimport BANDS, Guide
from skirtpol._core.sampling.launcher cimport DIMENSIONS, PILOT_BINS, Batch, LauncherCore, make_batch
from skirtpol._core.life_cycle cimport Layout, Plan, Rates, Worker, run_packets
from skirtpol._core.medium_system cimport MOST_POINTS, Importance, MediumCore
from skirtpol._core.peel_off_instrument cimport InstrumentCore, Queue
from skirtpol._core.scoring.tally cimport LEDGER_SIZE, Log, Tally, open_ledger

import numpy as np

from skirtpol._core.sampling.launcher import LARGEST_BATCH

WORKER_BYTES = sizeof(Worker)
DIRECTION_BANDS = BANDS
MOST_PATHS = 1_000_000  # after which a packet is counted as lost


cdef class StopFlag:
    """Set from any thread or signal handler to end a batch early."""

    cdef int raised

    def set(self):
        self.raised = True

    def is_set(self):
        return bool(self.raised)


cdef class Workspace:
    """Each thread's scratch memory, and a log for each chunk of a round."""

    cdef Worker* workers
    cdef Log* logs
    cdef int log_count
    cdef int observers
    cdef readonly int threads

    def __cinit__(self, int threads, int observers):
        cdef int thread
        if threads < 1 or observers < 1:
            raise ValueError("a workspace needs a thread and an observer")
        self.log_count, self.observers = max(32, 4 * threads), observers
        self.logs = <Log*> calloc(self.log_count, sizeof(Log))
        self.workers = <Worker*> calloc(threads, sizeof(Worker))
        if self.logs == NULL or self.workers == NULL:
            raise MemoryError
        self.threads = threads
        for thread in range(threads):
            open_ledger(&self.workers[thread].ledger)
            self.workers[thread].recorder.queues = <Queue*> calloc(observers, sizeof(Queue))
            if self.workers[thread].recorder.queues == NULL:
                raise MemoryError

    def __dealloc__(self):
        cdef int index
        for index in range(self.threads):
            free(self.workers[index].recorder.queues)
            free(self.workers[index].path.segments)
        for index in range(self.log_count if self.logs != NULL else 0):
            free(self.logs[index].entries)
        free(self.workers)
        free(self.logs)

    cdef check_memory(self):
        cdef int index
        for index in range(self.log_count):
            if self.logs[index].out_of_memory or (index < self.threads and self.workers[index].path.out_of_memory):
                raise MemoryError("no memory left for a thread's paths and sums")


cdef class Transport:
    """One kind of light, direct or scattered, with all that decides how it is sampled.

    Without `zones` it is the plain algorithm. `sections` gives the first slot of each part of the tally.
    """

    cdef Plan plan
    cdef object owned
    cdef int chunk_limit
    cdef readonly dict sections
    cdef readonly Py_ssize_t slots

    def __init__(
        self, LauncherCore launcher not None, InstrumentCore instruments not None, MediumCore medium not None,
        const double[:, ::1] rates, *, bint direct=False, const uint16_t[::1] zones=None,
        const float[:, ::1] importance=None, const int[:, ::1] regions=None, const double[:, ::1] guides=None,
        bint field=False, double cone_cosine=1, double least_points=0, double faint_rate=0, double most_faint_points=0,
        double pixel_size=1, double least_onward=0, long long most_paths=MOST_PATHS,
    ):
        cdef Plan* plan = &self.plan
        cdef int wavelengths = medium.wavelengths, sources = launcher.launcher.source_count
        cdef bint pilot = instruments.observers.pilot
        if importance is None:
            importance = np.ones((1, 3), dtype=np.float32)
        if launcher.wavelengths != wavelengths or np.shape(rates) != (wavelengths, sizeof(Rates) // sizeof(double)):
            raise ValueError("the sources, media and rates must have the same wavelengths")
        if not (np.isfinite(rates).all() and np.isfinite(importance).all() and np.min(importance[:, 1]) > 0):
            raise ValueError("rates and importances must be finite, and a package must always be worth something")
        if zones is not None and (zones.shape[0] != medium.cells or np.max(zones) >= importance.shape[0]):
            raise ValueError("the zones do not fit the grid and the importances")
        if zones is not None and not 0 < least_points <= least_points + most_faint_points < 0.29 * MOST_POINTS:
            raise ValueError("every path needs a chance of a point, and few points may be placed evenly")
        if importance.shape[1] != 3 or (regions is not None and np.shape(regions) != (importance.shape[0], 2)):
            raise ValueError("each zone needs three importances and two regions")
        small_regions, large_regions = (0, 0) if regions is None else (np.max(regions, axis=0) + 1).tolist()
        if guides is not None and np.shape(guides) != (large_regions, sizeof(Guide) // sizeof(double)):
            raise ValueError("each large region needs a guide")
        self.owned = (launcher, instruments, medium, rates, zones, importance, regions, guides)
        plan.launcher, plan.observers, plan.media = &launcher.launcher, &instruments.observers, medium.at_wavelength
        plan.rates, plan.zoning.importance = <const Rates*> &rates[0, 0], <const Importance*> &importance[0, 0]
        plan.zoning.zones = NULL if zones is None else &zones[0]
        plan.regions = NULL if regions is None else &regions[0, 0]
        plan.guides = NULL if guides is None else <const Guide*> &guides[0, 0]
        plan.direct, plan.cone_cosine, plan.most_paths = direct, cone_cosine, most_paths
        plan.least_points, plan.least_onward, plan.pixel_size = least_points, least_onward, pixel_size
        plan.faint_rate, plan.most_faint_points = faint_rate, most_faint_points

        stride = (medium.cells + 3) // 4 if field else 0
        sizes = {
            "images": <Py_ssize_t> wavelengths * instruments.observers.slots,
            "budget": wavelengths,
            "cones": wavelengths * instruments.observers.count if cone_cosine < 1 else 0,
            "field": wavelengths * stride,
            "strata": wavelengths * sources if pilot else 0,
            "births": sources * DIMENSIONS * PILOT_BINS if pilot else 0,
            "regions": small_regions if pilot else 0,
            "bands": large_regions * BANDS if pilot else 0,
            "faint": 1 if pilot else 0,
        }
        self.sections, self.slots = {}, 0
        for name, size in sizes.items():
            self.sections[name] = slice(self.slots, self.slots + size)
            self.slots += size
        first = {name: self.sections[name].start if size else -1 for name, size in sizes.items()}
        plan.layout = Layout(
            first["budget"], first["cones"], first["field"], stride, first["strata"], first["births"],
            first["regions"], first["bands"], first["faint"],
        )
        # Where the ledger cannot hold the images, logs grow with the chunk.
        self.chunk_limit = 1024 if instruments.observers.slots <= LEDGER_SIZE and not field else 128
        if direct:
            self.chunk_limit *= 16

    def run(
        self, Tally tally not None, Workspace workspace not None, uint64_t key, long long first, long long count,
        StopFlag stop not None,
    ):
        """Add packets first to first + count - 1 to the tally. Returns False if it was stopped on the way."""
        if tally.sums.shape[0] < self.slots or workspace.observers < self.plan.observers.count:
            raise ValueError("the tally or the workspace is too small")
        if not 0 < count <= LARGEST_BATCH:
            raise ValueError(f"a batch cannot have {count} packets")
        cdef Batch batch = make_batch(key, first, count)
        # The chunks fix the order of additions, so they must not depend on the threads.
        cdef long long size = min(max(count // 32, 256 if self.plan.direct else 2), self.chunk_limit)
        cdef long long chunks = (count + size - 1) // size, done = 0, start
        cdef int chunk, in_round, threads = workspace.threads if chunks > 1 else 1
        cdef Worker* worker
        with nogil:
            while done < chunks and not stop.raised:
                in_round = min(chunks - done, workspace.log_count)
                for chunk in prange(in_round, num_threads=threads, schedule="dynamic"):
                    worker = workspace.workers + threadid()
                    worker.ledger.log = workspace.logs + chunk
                    worker.ledger.log.count = 0
                    start = (done + chunk) * size
                    run_packets(&self.plan, worker, &batch, start, min(start + size, count), &stop.raised)
                tally.absorb(workspace.logs, in_round, threads)
                done += in_round
        workspace.check_memory()
        return not stop.raised
