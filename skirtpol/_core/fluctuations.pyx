"""The temperatures of grains that single photons heat, and that cool smoothly (Guhathakurta & Draine 1989).

In the steady state, a grain radiates between two enthalpies what photons have added between them. So the time that it
spends in each interval follows from the times in all lower ones.
"""

from libc.math cimport ceil, exp, fmax, fmin, log, sqrt

import numpy as np

cdef enum:
    FEWEST_LEVELS = 48
    MOST_LEVELS = 256

cdef double STEP = 0.1  # in the logarithm of the enthalpy, at most
cdef double STEADY = 1e-3  # of the enthalpy: smaller photons leave a grain in equilibrium
cdef double FAR = 0.02  # of an enthalpy: grains below that are counted by their mean
cdef double RARE = 1e-9  # of the power: harder photons do not extend the levels


cdef struct Photons:
    # For each node, sums over it and all harder ones. The last entry is zero.
    double* powers
    double* rates
    int count
    double total  # of all powers, with that which heats smoothly
    double origin  # ln of the softest energy
    double spacing  # likewise, from node to node


cdef struct Grain:
    # The logarithms of its power and its enthalpy on a ladder of temperatures, and where it emits that power.
    const double* cooling
    const double* enthalpy
    double* emitted
    int rungs


cdef class Fluctuations:
    """`energies` of the photons rise in even steps of their logarithm. `sections` (bin, node) are those of one grain.

    `cooling` and `enthalpy` (bin, rung) are logarithms, on a ladder of temperatures. An infinite enthalpy stands for
    equilibrium. Photons do not heat a grain beyond the rung `hottest`.
    """

    cdef const double[::1] energies
    cdef const double[:, ::1] sections
    cdef const double[:, ::1] cooling
    cdef const double[:, ::1] enthalpy
    cdef double[:, ::1] durations
    cdef int hottest

    def __init__(self, *, energies, sections, cooling, enthalpy, int hottest):
        self.energies, self.sections, self.cooling, self.enthalpy = energies, sections, cooling, enthalpy
        self.hottest, self.durations = hottest, np.exp(-np.asarray(cooling))
        fits = np.shape(sections) == (len(cooling), len(energies)) and np.shape(cooling) == np.shape(enthalpy)
        if not (fits and len(energies) > 1 and 0 < hottest < np.shape(cooling)[1]):
            raise ValueError("the tables do not fit each other")

    def shine(self, const double[:, ::1] fields, const double[:, ::1] smooth, const double[:, ::1] planck,
              const double[:, ::1] weights):
        """For each field, the sum over the bins of `weights` (bin, wavelength) times their mean `planck` (rung, ...).

        `fields` (field, node) are fluxes of photons, and `smooth` those that heat without a fluctuation.
        """
        cdef int nodes = self.energies.shape[0], rungs = self.cooling.shape[1], count = planck.shape[1]
        fits = np.shape(fields) == np.shape(smooth) == (len(fields), nodes) and len(planck) == rungs
        if not (fits and np.shape(weights) == (len(self.sections), count)):
            raise ValueError("the fields and the tables do not fit the grains")
        cdef double[:, ::1] light = np.zeros((len(fields), count))
        cdef double[:, ::1] room = np.zeros((4, max(nodes + 1, rungs, count)))
        cdef Photons photons = Photons(&room[0, 0], &room[1, 0], nodes, 0, log(self.energies[0]), 0)
        cdef Grain grain = Grain(NULL, NULL, &room[2, 0], rungs)
        cdef double* mean = &room[3, 0]
        cdef const double* row
        cdef double share
        cdef int field, size, rung, index
        photons.spacing = (log(self.energies[nodes - 1]) - photons.origin) / (nodes - 1)
        with nogil:
            for field in range(fields.shape[0]):
                for size in range(self.sections.shape[0]):
                    grain.cooling, grain.enthalpy = &self.cooling[size, 0], &self.enthalpy[size, 0]
                    self.absorb(&photons, &fields[field, 0], &smooth[field, 0], &self.sections[size, 0])
                    if photons.total > 0:
                        self.heat(&grain, &photons)
                    for rung in range(rungs):
                        if grain.emitted[rung] > 0:
                            share, row = grain.emitted[rung] * self.durations[size, rung], &planck[rung, 0]
                            for index in range(count):
                                mean[index] += share * row[index]
                            grain.emitted[rung] = 0
                    for index in range(count):
                        light[field, index] += weights[size, index] * mean[index]
                        mean[index] = 0
        return np.asarray(light)

    cdef void absorb(
        self, Photons* photons, const double* field, const double* smooth, const double* sections
    ) noexcept nogil:
        cdef double steady = 0
        cdef int node
        for node in range(photons.count - 1, -1, -1):
            photons.powers[node] = photons.powers[node + 1] + field[node] * sections[node]
            photons.rates[node] = photons.rates[node + 1] + field[node] * sections[node] / self.energies[node]
            steady += smooth[node] * sections[node]
        photons.total = photons.powers[0] + steady

    cdef void heat(self, Grain* grain, const Photons* photons) noexcept nogil:
        """Choose levels that hold the grain nearly all the time, unless it is in equilibrium."""
        cdef double rung = place_in(grain.cooling, grain.rungs, log(photons.total), 0), typical = 0, hardest = 0
        cdef int node
        for node in range(photons.count):
            typical += (photons.powers[node] - photons.powers[node + 1]) / photons.total * self.energies[node]
            if photons.powers[node] > RARE * photons.total:
                hardest = self.energies[node]
        cdef double steady = exp(value_at(grain.enthalpy, rung)) if grain.enthalpy[0] < 1e300 else 1e300
        cdef double ceiling = exp(grain.enthalpy[self.hottest])
        if not (hardest > STEADY * steady and steady < ceiling / 2):
            emit(grain, rung, photons.total)
            return
        cdef double spread = sqrt(typical / steady / 2)
        cdef double lowest = steady * fmax(exp(-6 * spread), 0.02 / (1 + typical / steady))
        follow(grain, photons, log(lowest), log(fmin(steady * (1 + 7 * spread) + 3 * hardest, ceiling)))


cdef void follow(Grain* grain, const Photons* photons, double lowest, double highest) noexcept nogil:
    """Between two logarithms of the enthalpy. The grains of a level lie at its middle."""
    cdef double[MOST_LEVELS] times, rungs, powers, middles, gaps, log_gaps
    cdef int count = <int> fmin(fmax(ceil((highest - lowest) / STEP), FEWEST_LEVELS), MOST_LEVELS)
    cdef double step = (highest - lowest) / count, rung = 0, top, log_top, own, cooling, total = 0
    cdef double pending = 0, left, far_time = 0, far_enthalpy = 0, gap
    cdef int near = <int> fmin(ceil(-log(FAR) / step), count), level, back, start = 0
    for back in range(near):
        gaps[back] = 1 - exp(-(back + 0.5) * step)
        log_gaps[back] = log(gaps[back])
    for level in range(count):
        log_top = lowest + (level + 1) * step
        top, middles[level] = exp(log_top), exp(log_top - step / 2)
        rung = place_in(grain.enthalpy, grain.rungs, log_top - step / 2, <int> rung)
        rungs[level], cooling = rung, exp(value_at(grain.cooling, rung))
        own = photons.total - beyond(photons, top * gaps[0], log_top + log_gaps[0])
        if level == 0 or cooling < own * (1 + 1e-6):
            # Grains are heated faster than they cool, so they never get lower than this.
            start, times[level], powers[level], pending = level, 1, own, photons.total - own
            far_time = far_enthalpy = total = 0
            continue
        left = 0
        if level - near >= start:
            far_time += times[level - near]
            far_enthalpy += times[level - near] * middles[level - near]
            gap = top - far_enthalpy / far_time
            left = far_time * beyond(photons, gap, log(gap))
        for back in range(1, min(near, level - start + 1)):
            left += times[level - back] * beyond(photons, top * gaps[back], log_top + log_gaps[back])
        times[level] = fmax(pending - left, 0) / (cooling - own)
        powers[level], pending = times[level] * cooling, left + times[level] * (photons.total - own)
        total += powers[level]
    rungs[start] = place_in(grain.cooling, grain.rungs, log(fmax(powers[start], 1e-300)), 0)
    total += powers[start]
    for level in range(start, count):
        emit(grain, rungs[level], powers[level] / total * photons.total)


cdef inline double beyond(const Photons* photons, double energy, double logarithm) noexcept nogil:
    """The power that photons bring beyond this much energy each."""
    cdef int node = max(<int> ((logarithm - photons.origin) / photons.spacing + 1), 0)
    node = min(node, photons.count)
    return photons.powers[node] - energy * photons.rates[node]


cdef inline void emit(Grain* grain, double rung, double power) noexcept nogil:
    cdef int below = <int> rung
    grain.emitted[below] += (1 + below - rung) * power
    grain.emitted[below + 1] += (rung - below) * power


cdef inline double place_in(const double* table, int count, double value, int low) noexcept nogil:
    """In a table that rises, from the entry `low` on. It stays short of the last entry."""
    cdef int high = count - 1, middle
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if table[middle] <= value else (low, middle)
    return low + fmin(fmax((value - table[low]) / (table[high] - table[low]), 0), 0.999999)


cdef inline double value_at(const double* table, double place) noexcept nogil:
    cdef int below = <int> place
    return table[below] + (place - below) * (table[below + 1] - table[below])
