"""A rough map of how aligned grains polarize the light on its way to each observer. It is only a control variate.

For each bin of space it holds the first row of K less that of random orientation, summed from there to the observer,
over the optical depth. That ratio changes slowly, even where the depth does not.
"""

from libc.stdlib cimport calloc, free

from skirtpol._core.aligned.media cimport (
    PIECES, Aligned, AlignedMedia, Axes, Piece, Pieces, Scattering, axes_of, depths_of, next_pieces, start_pieces,
)
from skirtpol._core.optics.dichroism cimport Extinction
from skirtpol._core.optics.stokes cimport as_vector, combine, cross

import itertools

import numpy as np


cdef void survey(const Aligned* aligned, const Window* window, Vector origin, Axes axes, float* ratios) noexcept nogil:
    """One line of sight, from the observer's side. A bin has the sums to its far end."""
    cdef Pieces pieces
    cdef const Piece* piece
    cdef Extinction k
    cdef Scattering scattering
    cdef double depth = 1e-300, more = 0, q = 0, u = 0
    cdef float row[3]
    cdef int place, found = PIECES
    start_pieces(&pieces, aligned, origin, combine(-1, axes.direction, 0, origin))
    while found == PIECES:
        found = next_pieces(&pieces)
        for piece in pieces.items[:found]:
            depths_of(aligned, piece, &axes, &k, &scattering)
            depth, more = depth + scattering.random_extinction, more + k.a - scattering.random_extinction
            q, u = q + k.bq, u + k.bu
            row[:] = [<float> (more / depth), <float> (q / depth), <float> (u / depth)]
            for place in range(3 * bin_of(window, 2, combine(1, origin, -piece.start, axes.direction), ALONG) + 3):
                ratios[place] = row[place % 3]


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
        self.ratios = np.zeros((len(frames), ACROSS, ACROSS, ALONG, 3), dtype=np.float32)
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
                survey(media.at_node + node, self.windows + index, origin, axes, &self.ratios[index, row, column, 0, 0])

    def __dealloc__(self):
        free(self.windows)
