# Finding a value among the edges of an axis.

cdef inline int64_t bits(double value) noexcept nogil:
    """Doubles that are not negative have the order of their bits, and integers compare sooner."""
    cdef int64_t result
    memcpy(&result, &value, 8)
    return result


cdef inline double from_bits(int64_t value) noexcept nogil:
    cdef double result
    memcpy(&result, &value, 8)
    return result


cdef inline double lesser(double a, double b) noexcept nogil:
    """b if either is NaN."""
    return a if a < b else b


cdef inline double greater(double a, double b) noexcept nogil:
    """b if either is NaN."""
    return a if a > b else b


cdef inline int64_t bucket(const Axis* axis, double value) noexcept nogil:
    """A rising function of the value: linear near the pivot and logarithmic, like a double's bits, away from it."""
    cdef double offset = value - axis.pivot + 0.0
    cdef int64_t distance = (bits(fabs(offset) + axis.softening) - bits(axis.softening)) >> axis.shift
    return distance ^ (bits(offset) >> 63)


cdef inline int find(const Axis* axis, double value) noexcept nogil:
    """The cell that holds the value, or the nearest one. An edge belongs to the cell above it."""
    value = lesser(greater(value, axis.edges[0]), axis.top)
    cdef const int* guide = axis.guide + bucket(axis, value)
    cdef int low = guide[0], high, middle
    low += value >= axis.edges[low + 1]
    if value >= axis.edges[low + 1]:
        high = guide[1]
        while low < high:
            middle = (low + high + 1) >> 1
            if value >= axis.edges[middle]:
                low = middle
            else:
                high = middle - 1
    return low


cdef inline bint covers(const Axis* axis, double value) noexcept nogil:
    return axis.edges[0] <= value <= axis.edges[axis.count]


cdef inline double between_edges(const Axis* axis, int cell, double fraction) noexcept nogil:
    return axis.edges[cell] + fraction * (axis.edges[cell + 1] - axis.edges[cell])


cdef int fit_buckets(Axis* axis, double pivot, double softening) noexcept:
    """Size the buckets for this pivot and softening. Returns how many edges share a bucket with the one before."""
    cdef int cell, crowded = 0
    axis.pivot = pivot
    axis.softening = softening
    axis.shift = 62
    while axis.shift and bucket(axis, axis.top) - bucket(axis, axis.edges[0]) < 2 * axis.count + 64:
        axis.shift -= 1
    for cell in range(1, axis.count):
        crowded += bucket(axis, axis.edges[cell]) == bucket(axis, axis.edges[cell - 1])
    return crowded


cdef list set_axis(Axis* axis, edges, int stride):
    """Returns the arrays that the axis points into."""
    edges = np.asarray(edges, dtype=float)
    if edges.ndim != 1 or len(edges) < 2 or not np.isfinite(edges).all() or (np.diff(edges) <= 0).any():
        raise ValueError("edges must be two or more finite numbers that rise")
    cdef const double[::1] padded = np.pad(edges, PADDING, mode="edge")
    axis.edges = &padded[PADDING]
    axis.count = len(edges) - 1
    axis.stride = stride
    axis.top = min(np.nextafter(edges[axis.count], -np.inf), edges[axis.count] - 1e-300)  # never subnormal

    widths = np.diff(edges)
    pivot = edges[widths.argmin()]
    softenings = np.geomspace(widths.sum(), widths.min(), 8)
    fit_buckets(axis, pivot, softenings[np.argmin([fit_buckets(axis, pivot, each) for each in softenings])])

    cdef int64_t index, first = bucket(axis, axis.edges[0])
    cdef int[::1] guide = np.empty(bucket(axis, axis.top) - first + 2, dtype=np.intc)
    cdef int cell = 0
    for index in range(guide.shape[0]):
        while cell + 1 < axis.count and bucket(axis, axis.edges[cell + 1]) < first + index:
            cell += 1
        guide[index] = cell
    axis.guide = &guide[0] - first
    return [padded, guide]
