"""A rough map of how aligned grains polarize the light on its way to each observer. It is only a control variate.

For each bin of space it holds the first row of K less that of random orientation, summed from there to the observer,
over the optical depth. That ratio changes slowly, even where the depth does not. Last comes the V that unpolarized
light would get if c were equal to b, over the square of the depth.
"""

from libc.math cimport copysignf, fabsf
from libc.stdlib cimport calloc, free

from skirtpol._core.aligned.media cimport (
    PIECES, Aligned, AlignedMedia, Axes, Piece, Pieces, axes_of, dust_in, extinction_of, next_pieces, start_pieces,
)
from skirtpol._core.aligned.quads cimport masked_bytes, quad
from skirtpol._core.aligned.ray_light cimport Dust
from skirtpol._core.optics.dichroism cimport Extinction
from skirtpol._core.optics.stokes cimport as_vector, combine, cross, dot, vector
from skirtpol._core.peel_off_instrument cimport GATHERED

import itertools

import numpy as np

cdef extern from "math.h" nogil:
    float sqrtf(float value)

cdef enum:
    ACROSS = 64
    ALONG = 16


cdef inline int bin_of(const Window* window, int axis, Vector position, int bins) noexcept nogil:
    """Bins narrow towards the middle, where most models have their light."""
    cdef float t = <float> (dot(window.axes[axis], position) - window.middles[axis]), half = bins // 2
    return <int> (half + half * copysignf(sqrtf(min(fabsf(t), <float> 0.999)), t))


cdef void survey(const Aligned* aligned, const Window* window, Vector origin, Axes axes, float* ratios) noexcept nogil:
    """One line of sight, from the observer's side. A bin has the sums to its middle, or to the first dust."""
    cdef Pieces pieces
    cdef const Piece* piece
    cdef Extinction k
    cdef Dust dust
    cdef double depth = 1e-300, more = 0, q = 0, u = 0, v = 0
    cdef float row[4]
    cdef int place, half, found = PIECES
    start_pieces(&pieces, aligned, origin, combine(-1, axes.direction, 0, origin))
    while found == PIECES:
        found = next_pieces(&pieces)
        for piece in pieces.items[:found]:
            dust = dust_in(aligned, piece, &axes)
            k = extinction_of(&dust)
            half = bin_of(window, 2, combine(1, origin, -piece.start, axes.direction), 2 * ALONG)
            half = half if depth > 1e-300 else 2 * ALONG
            depth, more = depth + dust.depth, more + k.a - dust.depth
            q, u, v = q + k.bq, u + k.bu, v + u * k.bq - q * k.bu
            row[:] = [<float> (more / depth), <float> (q / depth), <float> (u / depth), <float> (v / depth / depth)]
            for place in range(4 * ((half + 1) // 2)):
                ratios[place] = row[place % 4]


cdef class Forecast:
    """At one node, for some frames. `box` (3, 2) is that of the grid."""

    def __cinit__(self, AlignedMedia media not None, int node, frames, box):
        cdef int index, axis, row, column
        cdef Axes axes
        cdef Vector front, north, east, origin
        roots = np.linspace(-1, 1, 2 * ACROSS + 1)[1::2]
        cdef double[::1] marks = roots * np.abs(roots)
        if not 0 <= node < media.medium.wavelengths:
            raise ValueError("no such node")
        cdef float[:, :, :, :, ::1] ratios = np.zeros((len(frames), ACROSS, ACROSS, ALONG, 4), dtype=np.float32)
        self.windows = <Window*> calloc(len(frames), sizeof(Window))
        if self.windows == NULL:
            raise MemoryError
        corners = np.array(list(itertools.product(*box)))
        for index, frame in enumerate(frames):
            own = np.array([frame.north, -frame.right, frame.direction])
            halves, middles = np.ptp(corners @ own.T, axis=0) / 2, own @ np.mean(box, axis=1)
            for axis in range(3):
                self.windows[index].axes[axis] = as_vector(own[axis] / halves[axis])
                self.windows[index].middles[axis] = middles[axis] / halves[axis]
            axes = axes_of(as_vector(own[2]), cross(as_vector(own[2]), as_vector(own[0])))
            front = as_vector(np.mean(box, axis=1) + 1.01 * halves[2] * own[2])
            north, east = as_vector(halves[0] * own[0]), as_vector(halves[1] * own[1])
            for row, column in itertools.product(range(ACROSS), repeat=2):
                origin = combine(1, front, 1, combine(marks[row], north, marks[column], east))
                survey(media.at_node + node, self.windows + index, origin, axes, &ratios[index, row, column, 0, 0])
        table = np.reshape(ratios, (len(frames), -1, 4))
        middles, places = np.array([128, 128, 128, 64]), 256 ** np.arange(4)
        steps = np.array([max(abs(table[..., lane]).max(), 1e-20) for lane in range(4)]) / (middles - 1)
        self.words = (np.rint(table / steps + middles) @ places).astype(np.intc)
        steps = steps / places
        self.units = quad(steps[0], steps[1], steps[2], steps[3])

    def __dealloc__(self):
        free(self.windows)

    cdef void look_up(self, int frame, const Gathered* points, Quad factors, Quad* found) noexcept nogil:
        """The ratios times `factors`. The first loop is vectorized, and the waits for memory in the second overlap."""
        cdef int places[GATHERED]
        cdef Window window = self.windows[frame]
        cdef const int* words = &self.words[frame, 0]
        cdef Vector position
        cdef int item, line, count = points.count
        for item in range(count):
            position = vector(points.x[item], points.y[item], points.z[item])
            line = bin_of(&window, 0, position, ACROSS) * ACROSS + bin_of(&window, 1, position, ACROSS)
            places[item] = line * ALONG + bin_of(&window, 2, position, ALONG)
        factors *= self.units
        for item in range(count):
            found[item] = factors * (masked_bytes(words[places[item]]) - masked_bytes(0x40808080))
