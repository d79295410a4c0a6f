"""Adding the tally of one batch to the running moments of a run."""

from cython.parallel cimport prange

from skirtpol._core.scoring.tally cimport TILE_BITS, Tally

# Columns of a row of moments, for x a batch's sum and n its packets: Σx, Σx², Σnx, then for Stokes vectors the
# products IQ, IU, QU, IV, and last the number of batches that contributed.
STOKES_COLUMNS = 17
INTENSITY_COLUMNS = 4


def total_planes(Tally tally not None, const long long[::1] edges, int threads):
    """Make the last slot of each plane, which holds the light outside the frame, the plane's total."""
    cdef Py_ssize_t plane
    if edges[0] < 0 or edges[edges.shape[0] - 1] > tally.sums.shape[0]:
        raise ValueError("the planes do not fit the tally")
    for plane in prange(edges.shape[0] - 1, nogil=True, num_threads=threads, schedule="dynamic"):
        total_plane(&tally.sums[0, 0], &tally.touched[0], edges[plane], edges[plane + 1] - 1)
    # Tiles can straddle planes, so they are marked only after all planes are read.
    for plane in range(edges.shape[0] - 1):
        tally.touched[(edges[plane + 1] - 1) >> TILE_BITS] = True


cdef void total_plane(double* sums, const unsigned char* touched, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
    cdef Py_ssize_t tile, slot, lane
    cdef double total[4]
    total[:] = [0, 0, 0, 0]
    for tile in range(first >> TILE_BITS, (last >> TILE_BITS) + 1):
        if touched[tile]:
            for slot in range(max(first, tile << TILE_BITS), min(last + 1, (tile + 1) << TILE_BITS)):
                for lane in range(4):
                    total[lane] += sums[4 * slot + lane]
    for lane in range(4):
        sums[4 * last + lane] = total[lane]


def add_moments(
    Tally tally not None, double scale, double packets, double[:, ::1] moments, double[:, ::1] group, int threads
):
    """Add the first slots of a tally, times `scale`, to `moments`, and to the sums of the batch's group."""
    cdef Py_ssize_t tile, slot, slots = moments.shape[0]
    cdef int lanes = 4 if moments.shape[1] == STOKES_COLUMNS else 1
    if moments.shape[1] not in (STOKES_COLUMNS, INTENSITY_COLUMNS) or group.shape[1] != 4:
        raise ValueError("unknown layout of moments")
    if slots > min(tally.sums.shape[0], group.shape[0]):
        raise ValueError("the moments do not fit the tally")
    for tile in prange((slots >> TILE_BITS) + 1, nogil=True, num_threads=threads, schedule="dynamic", chunksize=32):
        if tally.touched[tile]:
            for slot in range(tile << TILE_BITS, min(slots, (tile + 1) << TILE_BITS)):
                add_row(&tally.sums[slot, 0], scale, packets, lanes, &moments[slot, 0], &group[slot, 0])


cdef inline void add_row(
    const double* sums, double scale, double packets, int lanes, double* row, double* group
) noexcept nogil:
    cdef int lane
    cdef double x[4]
    if sums[0] == 0 and sums[1] == 0 and sums[2] == 0 and sums[3] == 0:
        return
    for lane in range(lanes):
        x[lane] = scale * sums[lane]
        row[lane] += x[lane]
        row[lanes + lane] += x[lane] * x[lane]
        row[2 * lanes + lane] += packets * x[lane]
        group[lane] += x[lane]
    if lanes == 4:
        row[12] += x[0] * x[1]
        row[13] += x[0] * x[2]
        row[14] += x[1] * x[2]
        row[15] += x[0] * x[3]
        row[16] += 1
    else:
        row[3] += 1


def add_sums(Tally tally not None, Py_ssize_t first, double[:, ::1] sums):
    """Add the slots of a tally from `first` on to `sums`."""
    cdef Py_ssize_t tile, slot, lane, end = first + sums.shape[0]
    if first < 0 or end > tally.sums.shape[0] or sums.shape[1] != 4:
        raise ValueError("the sums do not fit the tally")
    with nogil:
        for tile in range(first >> TILE_BITS, (end >> TILE_BITS) + 1):
            if tally.touched[tile]:
                for slot in range(max(first, tile << TILE_BITS), min(end, (tile + 1) << TILE_BITS)):
                    for lane in range(4):
                        sums[slot - first, lane] += tally.sums[slot, lane]
