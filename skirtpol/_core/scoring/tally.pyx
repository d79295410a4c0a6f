"""The sums of one batch."""

from cython.parallel cimport prange
from libc.stdint cimport uint32_t, uint64_t
from libc.stdlib cimport realloc
from libc.string cimport memset

import numpy as np


cdef void write(Log* log, int slot, Slot value) noexcept nogil:
    cdef Py_ssize_t capacity
    cdef Entry* entries
    if log.count == log.capacity:
        capacity = log.capacity + log.capacity // 2 + 1024
        entries = <Entry*> realloc(log.entries, capacity * sizeof(Entry))
        if entries == NULL:
            log.out_of_memory = True
            return
        log.entries, log.capacity = entries, capacity
    log.entries[log.count].slot = slot
    log.entries[log.count].value = value
    log.count += 1


cdef void claim(Ledger* ledger, int slot) noexcept nogil:
    cdef int place = slot & (LEDGER_SIZE - 1)
    if ledger.slots[place] < 0:
        ledger.used[ledger.used_count] = place
        ledger.used_count += 1
    else:
        write(ledger.log, ledger.slots[place], ledger.values[place])
    ledger.slots[place] = slot
    memset(&ledger.values[place], 0, sizeof(Slot))


cdef void open_ledger(Ledger* ledger) noexcept nogil:
    memset(ledger.slots, 0xff, LEDGER_SIZE * sizeof(int))
    ledger.used_count = 0


cdef void spill_ledger(Ledger* ledger) noexcept nogil:
    cdef int place
    for place in ledger.used[:ledger.used_count]:
        write(ledger.log, ledger.slots[place], ledger.values[place])
        ledger.slots[place] = -1
    ledger.used_count = 0


cdef class Tally:
    """Slots of four numbers."""

    def __init__(self, Py_ssize_t slots):
        if not 0 < slots < 2**31:
            raise ValueError(f"a tally cannot have {slots} slots")
        self.sums = np.zeros((slots, 4))
        self.touched = np.zeros((slots >> TILE_BITS) + 1, dtype=np.uint8)

    @property
    def values(self):
        return np.asarray(self.sums)

    def clear(self):
        cdef Py_ssize_t tile, first, slots = self.sums.shape[0]
        with nogil:
            for tile in range(self.touched.shape[0]):
                first = tile << TILE_BITS
                if self.touched[tile]:
                    memset(&self.sums[first, 0], 0, min(1 << TILE_BITS, slots - first) * sizeof(Slot))
                    self.touched[tile] = False

    cdef void absorb(self, const Log* logs, int count, int threads) noexcept nogil:
        cdef int index, share
        cdef Py_ssize_t entries = 0
        for index in range(count):
            entries += logs[index].count
        if entries < 20000:
            threads = 1
        for share in prange(threads, num_threads=threads, schedule="static"):
            self._absorb_share(logs, count, share, threads)

    cdef void _absorb_share(self, const Log* logs, int count, int share, int shares) noexcept nogil:
        cdef const Entry* entry
        cdef const Entry* mine[256]
        cdef Slot* sums = <Slot*> &self.sums[0, 0]
        cdef Py_ssize_t first, position
        cdef int index, found, item, lane
        cdef uint32_t hashed
        for index in range(count):
            for first in range(0, logs[index].count, 256):
                # Sifting first keeps an unpredictable branch out of the loop that waits for memory.
                found = 0
                for position in range(first, min(first + 256, logs[index].count)):
                    mine[found] = logs[index].entries + position
                    hashed = <uint32_t> (mine[found].slot >> TILE_BITS) * 2654435761U
                    found += <int> ((<uint64_t> hashed * shares) >> 32) == share
                for item in range(found):
                    entry = mine[item]
                    for lane in range(4):
                        sums[entry.slot].lanes[lane] += entry.value.lanes[lane]
                    if not self.touched[entry.slot >> TILE_BITS]:
                        self.touched[entry.slot >> TILE_BITS] = True
