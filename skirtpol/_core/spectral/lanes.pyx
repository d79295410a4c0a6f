"""The optics of the nodes that share packets, side by side."""

from libc.stdlib cimport calloc, free

from skirtpol._core.medium_system cimport MediumSystem
from skirtpol._core.optics.mueller_table cimport MuellerTable

import numpy as np

LANES, MEDIA = MOST_LANES, MOST_MEDIA


cdef class Chords:
    """`members` are the nodes of each chord. `wavelengths`, `rates` and `shares` (node, source) are for all nodes."""

    def __cinit__(self, MediumSystem medium not None, members, wavelengths, rates, shares):
        if medium.count > MEDIA or not all(0 < len(nodes) <= LANES and rates[nodes].min() > 0 for nodes in members):
            raise ValueError("a chord has too many lanes or media, or a lane without a rate")
        self.chords, self.owned = <Chord*> calloc(len(members), sizeof(Chord)), [medium]
        if self.chords == NULL:
            raise MemoryError
        chord_of, self.rate_of = np.full(medium.wavelengths, -1, dtype=np.intc), rates
        for number, nodes in enumerate(members):
            chord_of[nodes] = number
            fill(self, self.chords + <int> number, medium, nodes, wavelengths[nodes], rates[nodes], shares[nodes])
        self.chord_of = chord_of

    def __dealloc__(self):
        free(self.chords)


cdef fill(Chords owner, Chord* chord, MediumSystem medium, nodes, wavelengths, rates, shares):
    cdef MuellerTable common
    cdef int index
    chord.count, chord.eights = len(nodes), (len(nodes) + 7) // 8
    chord.nodes = <const int*> kept(owner, nodes, np.intc)
    chord.wavelengths = <const int*> kept(owner, wavelengths, np.intc)
    chord.rates = <const double*> kept(owner, rates, float)
    chord.shares = <const double*> kept(owner, shares.T * rates, float)
    padded = np.resize(nodes, 8 * chord.eights)
    extinction, scattering, tables = medium.optics(padded)
    greatest = np.maximum(extinction.max(axis=0), 1e-300)
    chord.media = medium.at_wavelength[<int> nodes[0]]
    chord.media.extinction = <const double*> kept(owner, greatest, float)
    chord.alone = <const double*> kept(owner, np.diag(greatest), float)
    chord.ratios = <const float*> kept(owner, (extinction / greatest).T, np.float32)
    scattering = scattering / np.maximum(scattering.max(axis=0), 1e-300)
    chord.scattering = <const float*> kept(owner, scattering.T, np.float32)
    for index in range(medium.count):
        # Every table is linear between its own angles, and so also between those of all.
        own = [np.asarray((<MuellerTable> row[index]).nodes) for row in tables]
        versines = np.unique(np.concatenate([each[:, 0] for each in own]))
        common = MuellerTable(2 * np.arcsin(np.sqrt(versines / 2)), np.ones((len(versines), 6)))
        versines = np.asarray(common.nodes)[:, 0]
        matrices = [[np.interp(versines, each[:, 0], element) for element in each.T[2:]] for each in own]
        owner.owned.append(common)
        chord.angles[index] = &common.table
        chord.matrices[index] = <const float*> kept(owner, np.transpose(matrices), np.float32)


cdef const void* kept(Chords owner, values, kind) except NULL:
    array = np.array(values, dtype=kind, order="C")
    owner.owned.append(array)
    return <const void*> <size_t> array.ctypes.data
