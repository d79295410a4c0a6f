# Sums that come out the same on any number of threads.
#
# A chunk of packets adds into its thread's small ledger, which spills into the chunk's log. The logs are then added
# to the tally in the order of the chunks. No thread holds a copy of the images.


cdef enum:
    LEDGER_SIZE = 16384
    TILE_BITS = 6  # a tile of slots is the unit that is marked as touched, and that one thread adds up


cdef struct Slot:
    double lanes[4]  # each scored quantity lays a struct of its own over them


cdef struct Entry:
    Slot value
    int slot


cdef struct Log:
    Entry* entries
    Py_ssize_t count
    Py_ssize_t capacity
    bint out_of_memory


cdef struct Ledger:
    Slot values[LEDGER_SIZE]
    int slots[LEDGER_SIZE]  # -1 where free
    int used[LEDGER_SIZE]
    int used_count
    Log* log


cdef void write(Log* log, int slot, Slot value) noexcept nogil
cdef void claim(Ledger* ledger, int slot) noexcept nogil
cdef void open_ledger(Ledger* ledger) noexcept nogil
cdef void spill_ledger(Ledger* ledger) noexcept nogil


cdef inline double* sums_at(Ledger* ledger, int slot) noexcept nogil:
    """The four numbers to add to. They stay in place until the next call."""
    cdef int place = slot & (LEDGER_SIZE - 1)
    if ledger.slots[place] != slot:
        claim(ledger, slot)
    return ledger.values[place].lanes


cdef class Tally:
    cdef double[:, ::1] sums
    cdef unsigned char[::1] touched

    cdef void absorb(self, const Log* logs, int count, int threads) noexcept nogil
    cdef void _absorb_share(self, const Log* logs, int count, int share, int shares) noexcept nogil
