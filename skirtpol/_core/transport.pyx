"""Running a batch on threads."""

from cython.parallel cimport prange, threadid
from libc.stdint cimport uint64_t
from libc.stdlib cimport calloc, free

from skirtpol._core.history cimport History
from skirtpol._core.life_cycle cimport follow, shine
from skirtpol._core.medium_system cimport MediumSystem
from skirtpol._core.peel_off_instrument cimport PeelOffInstrument, Queue, Recorder, finish_peel_off
from skirtpol._core.sampling.launcher cimport Batch, Strata, make_batch
from skirtpol._core.sampling.plan cimport Plan
from skirtpol._core.sampling.random cimport open_stream, uniform
from skirtpol._core.scoring.scorers cimport Scorers
from skirtpol._core.scoring.tally cimport LEDGER_SIZE, Log, Tally, open_ledger, spill_ledger

import numpy as np

from skirtpol._core.sampling.launcher import LARGEST_BATCH

THREAD_BYTES = sizeof(History)


cdef class StopFlag:
    """Set from any thread or signal handler to end a batch early."""

    def set(self):
        self.raised = True

    def is_set(self):
        return bool(self.raised)


cdef class Workspace:
    """Each thread's scratch memory, and a log for each chunk of a round."""

    cdef History* histories
    cdef Log* logs
    cdef int log_count
    cdef int frames
    cdef readonly int threads

    def __cinit__(self, int threads, int frames):
        cdef int thread
        if threads < 1 or frames < 1:
            raise ValueError("a workspace needs a thread and a frame")
        self.log_count, self.frames = max(32, 4 * threads), frames
        self.logs = <Log*> calloc(self.log_count, sizeof(Log))
        self.histories = <History*> calloc(threads, sizeof(History))
        if self.logs == NULL or self.histories == NULL:
            raise MemoryError
        self.threads = threads
        for thread in range(threads):
            self.histories[thread].thread, self.histories[thread].recorder.history = thread, self.histories + thread
            open_ledger(&self.histories[thread].ledger)
            self.histories[thread].recorder.queues = <Queue*> calloc(frames, sizeof(Queue))
            if self.histories[thread].recorder.queues == NULL:
                raise MemoryError

    def __dealloc__(self):
        cdef int index
        for index in range(self.threads):
            free(self.histories[index].recorder.queues)
            free(self.histories[index].path.segments)
            free(self.histories[index].trail)
            free(self.histories[index].lanes)
        for index in range(self.log_count if self.logs != NULL else 0):
            free(self.logs[index].entries)
        free(self.histories)
        free(self.logs)

    cdef check_memory(self):
        cdef int index
        for index in range(self.log_count):
            if self.logs[index].out_of_memory or (index < self.threads and self.histories[index].path.out_of_memory):
                raise MemoryError("no memory left for a thread's paths and sums")


cdef class Transport:
    """Scattered light, with a plan for each row of the strata. The tally holds the images, then the scorers' slots.

    Where packets are `shared` between wavelengths, the logs are far longer, and so chunks are larger and fewer
    are run at a time.
    """

    cdef MediumSystem medium
    cdef PeelOffInstrument instrument
    cdef Strata strata
    cdef Scorers scorers
    cdef tuple owned
    cdef size_t[::1] plans
    cdef int least_chunk, most_chunk, fewest_chunks, logs_per_thread
    cdef readonly Py_ssize_t slots

    def __init__(
        self, MediumSystem medium not None, PeelOffInstrument instrument not None, Strata strata not None, plans,
        scorers=(), bint shared=False,
    ):
        self.medium, self.instrument, self.strata, self.owned = medium, instrument, strata, tuple(plans)
        self.plans = np.array([<size_t> <void*> <Plan?> plan for plan in self.owned], dtype=np.uintp)
        cdef Py_ssize_t wavelengths = np.max(strata.wavelengths) + 1
        nodes = wavelengths if strata.spectra is None else len(strata.spectra.nodes)
        if medium.wavelengths != nodes or len(strata.wavelengths) != len(self.owned):
            raise ValueError("each row of the strata needs a wavelength of the media, and a plan")
        self.scorers = Scorers(scorers, wavelengths * instrument.instrument.slots)
        self.slots = <Py_ssize_t> self.scorers.first + self.scorers.slots
        # Where the ledger cannot hold the sums, logs grow with the chunk.
        fits = instrument.instrument.slots <= LEDGER_SIZE and self.scorers.slots <= 2 * LEDGER_SIZE
        self.least_chunk, self.most_chunk = 2, (8192 if fits else 32) if shared else 1024 if fits else 128
        self.fewest_chunks, self.logs_per_thread = (8, 2) if shared else (32, 32)

    cdef void live(self, History* history, Plan plan) noexcept nogil:
        follow(history, plan, self.scorers)

    def run(
        self, Tally tally not None, Workspace workspace not None, uint64_t key, long long first, long long count,
        StopFlag stop not None,
    ):
        """Add packets first to first + count - 1 to the tally. Returns False if it was stopped on the way."""
        if tally.sums.shape[0] < self.slots or workspace.frames < self.instrument.instrument.count:
            raise ValueError("the tally or the workspace is too small")
        if not 0 < count <= LARGEST_BATCH:
            raise ValueError(f"a batch cannot have {count} packets")
        cdef Batch batch = make_batch(key, first, count)
        # The chunks fix the order of additions, so they must not depend on the threads.
        cdef long long size = min(max(count // self.fewest_chunks, self.least_chunk), self.most_chunk)
        cdef long long chunks = (count + size - 1) // size, done = 0, start
        cdef int chunk, in_round, threads = workspace.threads if chunks > 1 else 1
        cdef History* history
        with nogil:
            while done < chunks and not stop.raised:
                in_round = min(chunks - done, workspace.log_count, self.logs_per_thread * threads)
                for chunk in prange(in_round, num_threads=threads, schedule="dynamic"):
                    history = workspace.histories + threadid()
                    history.ledger.log, history.stop = workspace.logs + chunk, &stop.raised
                    start = (done + chunk) * size
                    self.run_chunk(history, &batch, start, min(start + size, count))
                tally.absorb(workspace.logs, in_round, threads)
                done += in_round
        workspace.check_memory()
        return not stop.raised

    cdef void run_chunk(self, History* history, const Batch* batch, long long first, long long end) noexcept nogil:
        """What it adds to its log depends on nothing that the thread did before."""
        cdef Recorder* recorder = &history.recorder
        cdef long long index
        cdef int frame, row = -1, node = -1
        history.ledger.log.count = recorder.gathered.count = recorder.gathered.view_count = 0
        recorder.instrument, recorder.ledger, recorder.control = &self.instrument.instrument, &history.ledger, NULL
        history.random = open_stream(batch.key + 1, batch.first + first)
        for frame in range(recorder.instrument.count):
            recorder.queues[frame].count, recorder.queues[frame].lottery = 0, uniform(&history.random)
        for index in range(first, end):
            if history.stop[0]:
                break
            history.random = open_stream(batch.key, batch.first + index)
            self.strata.choose(batch, index, &history.random, &history.birth)
            if history.birth.row != row or history.birth.node != node:
                finish_peel_off(recorder)
                row, node = history.birth.row, history.birth.node
                if not self.tune(history, <Plan> <void*> self.plans[row]):
                    history.path.out_of_memory, recorder.control = True, NULL
                    break
            self.live(history, <Plan> <void*> self.plans[row])
        finish_peel_off(recorder)
        spill_ledger(&history.ledger)

    cdef bint tune(self, History* history, Plan plan) noexcept nogil:
        cdef Recorder* recorder = &history.recorder
        history.path.zone_of = NULL
        history.media = recorder.media = self.medium.at_wavelength + history.birth.node
        recorder.first_slot = history.birth.wavelength * recorder.instrument.slots
        recorder.control, recorder.skipped = <void*> plan.control, NULL
        if plan.skipped is not None:
            recorder.skipped = &plan.skipped[0]
        return plan.control.start(recorder)


cdef class DirectTransport(Transport):
    """Direct light, whose packets are cheap."""

    def __init__(self, *arguments, **options):
        super().__init__(*arguments, **options)
        self.least_chunk, self.most_chunk = 256, 16 * self.most_chunk

    cdef void live(self, History* history, Plan plan) noexcept nogil:
        shine(history, plan, self.scorers)
