"""Peel-off for all the wavelengths that share a packet: each has its own guess, and one exact ray checks them all."""

from libc.math cimport INFINITY
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy, memset

from skirtpol._core.dust_grid cimport optical_depths
from skirtpol._core.history cimport History
from skirtpol._core.medium_system cimport Media, distance_to_star
from skirtpol._core.optics.stokes cimport Vector, vector
from skirtpol._core.peel_off_instrument cimport GATHERED, ControlVariate, Frame, Gathered, Recorder, Sightlines, View
from skirtpol._core.sampling.control_variate cimport CachedGuess
from skirtpol._core.scoring.tally cimport Slot, write
from skirtpol._core.spectral.lanes cimport (
    MOST_LANES, MOST_MEDIA, Chord, Chords, add_lanes, correct_lanes, guess_lanes, scatter_into,
)
from skirtpol._core.spectral.paths cimport Trail, find_factors
from skirtpol._core.vector_loops cimport prefetch

cdef enum:
    PLACES = 16384
    RAYS = 64

# Floats are moved to the tally after so many additions. Those of direct light can be all alike, and so their rounding.
cdef int MOST_ADDED = 1024, MOST_ADDED_DIRECT = 64


cdef struct Sight:
    # One point, as one observer sees it.
    float light[4 * MOST_LANES]
    float mirrored[4 * MOST_LANES]
    float weight
    int pixel, mirror_pixel  # among a wavelength's slots


cdef struct Ray:
    Sight sight
    float factors[MOST_LANES]
    float guesses[MOST_LANES]


cdef struct Queue:
    Vector positions[RAYS]
    Ray rays[RAYS]
    int count


cdef struct Sums:
    # As a Ledger, but with a pixel's lanes side by side.
    Trail trail
    float values[PLACES * 4 * MOST_LANES]
    int pixels[PLACES]
    int added[PLACES]  # 0 where free
    int used[PLACES]
    int used_count
    Queue queues[1]  # and on, for each frame


cdef class SharedRays(ControlVariate):
    """`usual` is the plan's own control variate. Light that is `direct` has only I."""

    cdef Chords chords
    cdef ControlVariate usual
    cdef bint is_cached
    cdef int rows, most_added

    def __init__(self, Chords chords not None, ControlVariate usual not None, bint direct):
        self.chords, self.usual, self.is_cached = chords, usual, isinstance(usual, CachedGuess)
        self.rows, self.most_added = (1, MOST_ADDED_DIRECT) if direct else (4, MOST_ADDED)

    cdef bint start(self, Recorder* recorder) noexcept nogil:
        cdef History* history = <History*> recorder.history
        cdef int frames = recorder.instrument.count
        if history.lanes == NULL or (<Trail*> history.lanes).frames < frames:
            free(history.lanes)
            history.lanes = calloc(1, sizeof(Sums) + frames * sizeof(Queue))
            if history.lanes == NULL:
                return False
            (<Trail*> history.lanes).frames = frames
        cdef Trail* trail = <Trail*> history.lanes
        trail.node, trail.rate = history.birth.node, self.chords.rate_of[history.birth.node]
        trail.chord = self.chords.chords + self.chords.chord_of[trail.node]
        return True

    cdef void guess(self, const Recorder* recorder, int index, Sightlines* lines) noexcept nogil:
        cdef float guesses[GATHERED][MOST_LANES]
        cdef History* history = <History*> recorder.history
        cdef Sums* sums = <Sums*> history.lanes
        cdef const Gathered* points = &recorder.gathered
        cdef const Frame* frame = recorder.instrument.frames + index
        cdef Queue* queue = &sums.queues[0] + index
        cdef double* lottery = &history.recorder.queues[index].lottery
        cdef Sight sight
        cdef Ray* ray
        cdef Vector position
        cdef float chance
        cdef int item, line, view = -1
        find_factors(history)
        for item in range(points.count):
            row = <const char*> self.values_at(sums, (frame.first_pixel + lines.pixels[item]) & (PLACES - 1))
            for line in range(0, 32 * self.rows * sums.trail.chord.eights, 64):
                prefetch(row + line)
        if self.is_cached:
            self.make_guesses(&history.recorder, &sums.trail, index, lines, &guesses[0][0])
        for item in range(points.count):
            position = vector(points.x[item], points.y[item], points.z[item])
            if points.weights[item] == 0 or distance_to_star(recorder.media, position, frame.direction) < INFINITY:
                continue
            if points.view_of[item] != view:
                view = points.view_of[item]
                self.find_light(recorder, &sums.trail, frame, points.views + view, lines.lights[view].i, &sight)
            sight.weight = points.weights[item] * sums.trail.rate * (0.5 if recorder.instrument.mirrored else 1)
            sight.pixel = frame.first_pixel + lines.pixels[item]
            sight.mirror_pixel = frame.first_pixel + lines.mirror_pixels[item]
            chance = lines.chances[item] if self.is_cached else 1
            if chance < 1:
                self.add(recorder, sums, &sight, guesses[item])
            else:
                memset(guesses[item], 0, sizeof(guesses[item]))
            lottery[0] += chance
            if lottery[0] >= 1:
                lottery[0] -= 1
                sight.weight /= chance
                ray, queue.positions[queue.count] = queue.rays + queue.count, position
                ray.sight = sight
                memcpy(ray.factors, sums.trail.factors[points.numbers[item]], sizeof(ray.factors))
                memcpy(ray.guesses, guesses[item], sizeof(ray.guesses))
                queue.count += 1
                if queue.count == RAYS:
                    self.send(recorder, sums, index)
        lines.recorded = True

    cdef void make_guesses(
        self, Recorder* recorder, const Trail* trail, int frame, Sightlines* lines, float* guesses
    ) noexcept nogil:
        """The usual guess tells the depths of each medium, when it is shown no other."""
        cdef float mean[GATHERED][MOST_MEDIA]
        cdef float spread[GATHERED][MOST_MEDIA]
        cdef const Chord* chord = trail.chord
        cdef const Media* own = recorder.media
        cdef Media alone = chord.media
        cdef int medium, item
        recorder.media = &alone
        for medium in range(alone.count):
            alone.extinction = chord.alone + medium * alone.count
            self.usual.guess(recorder, frame, lines)
            for item in range(recorder.gathered.count):
                mean[item][medium] = min(lines.mean[item], 1e30)
                spread[item][medium] = max(mean[item][medium] - lines.least[item], 0.0)
        recorder.media = own
        guess_lanes(
            alone.grid.simd, chord.eights, alone.count, recorder.gathered.count, chord.ratios, &mean[0][0],
            &spread[0][0], recorder.gathered.numbers, &trail.factors[0][0], trail.light, lines.due, guesses,
            lines.chances,
        )

    cdef void find_light(
        self, const Recorder* recorder, const Trail* trail, const Frame* frame, const View* view, float pattern,
        Sight* sight,
    ) noexcept nogil:
        cdef int lane, width = 8 * trail.chord.eights
        cdef float cosine = frame.mirror_cosine, sine = frame.mirror_sine
        cdef float* light = sight.light
        if self.rows == 1:
            for lane in range(width):
                light[lane] = sight.mirrored[lane] = pattern * trail.light[lane]
            return
        scatter_into(
            trail.chord, view.medium, &view.package, view.handedness, frame.direction, frame.east, trail.light, light
        )
        for lane in range(width if recorder.instrument.mirrored else 0):
            sight.mirrored[lane], sight.mirrored[3 * width + lane] = light[lane], -light[3 * width + lane]
            sight.mirrored[width + lane] = cosine * light[width + lane] + sine * light[2 * width + lane]
            sight.mirrored[2 * width + lane] = sine * light[width + lane] - cosine * light[2 * width + lane]

    cdef void send(self, const Recorder* recorder, Sums* sums, int frame) noexcept nogil:
        cdef double depths[MOST_MEDIA][RAYS]
        cdef float own[MOST_MEDIA]
        cdef const Chord* chord = sums.trail.chord
        cdef const Media* media = &chord.media
        cdef Queue* queue = &sums.queues[0] + frame
        cdef const double* direction = &recorder.instrument.frames[frame].direction.x
        cdef int medium, item
        for medium in range(media.count):
            optical_depths(
                media.grid, media.density, chord.alone + medium * media.count, media.count,
                direction, &queue.positions[0].x, queue.count, 1e30, depths[medium],
            )
        for item in range(queue.count):
            for medium in range(media.count):
                own[medium] = min(depths[medium][item], 1e30)
            ray = queue.rays + item
            correct_lanes(media.grid.simd, chord.eights, media.count, chord.ratios, own, ray.factors, ray.guesses)
            self.add(recorder, sums, &ray.sight, ray.guesses)
        queue.count = 0

    cdef inline void add(
        self, const Recorder* recorder, Sums* sums, const Sight* sight, const float* factors
    ) noexcept nogil:
        cdef const Chord* chord = sums.trail.chord
        cdef int side, pixel, place
        for side in range(1 + recorder.instrument.mirrored):
            pixel = sight.mirror_pixel if side else sight.pixel
            place = pixel & (PLACES - 1)
            if sums.added[place] == 0:
                sums.used[sums.used_count] = place
                sums.used_count += 1
            elif sums.pixels[place] != pixel or sums.added[place] == self.most_added:
                self.spill(recorder, sums, place)
            sums.pixels[place] = pixel
            sums.added[place] += 1
            add_lanes(
                chord.media.grid.simd, chord.eights, self.rows, sight.weight, factors,
                &sight.mirrored[0] if side else &sight.light[0], self.values_at(sums, place),
            )

    cdef inline float* values_at(self, Sums* sums, int place) noexcept nogil:
        return &sums.values[place * self.rows * 8 * sums.trail.chord.eights]

    cdef void spill(self, const Recorder* recorder, Sums* sums, int place) noexcept nogil:
        cdef const Chord* chord = sums.trail.chord
        cdef int lane, row, width = 8 * chord.eights, pixel = sums.pixels[place]
        cdef float* values = self.values_at(sums, place)
        cdef double unit
        cdef Slot slot
        memset(&slot, 0, sizeof(Slot))
        for lane in range(chord.count):
            if values[lane] != 0:
                unit = 1 / chord.rates[lane]
                for row in range(self.rows):
                    slot.lanes[row] = unit * values[row * width + lane]
                write(recorder.ledger.log, chord.wavelengths[lane] * recorder.instrument.slots + pixel, slot)
        memset(values, 0, self.rows * width * sizeof(float))
        sums.added[place] = 0

    cdef void finish(self, Recorder* recorder) noexcept nogil:
        cdef History* history = <History*> recorder.history
        cdef Sums* sums = <Sums*> history.lanes
        cdef int frame, place, following = history.birth.node
        if following != sums.trail.node and self.chords.chord_of[following] == self.chords.chord_of[sums.trail.node]:
            return  # the next packet goes on with the same lanes
        for frame in range(recorder.instrument.count):
            if (&sums.queues[0])[frame].count:
                self.send(recorder, sums, frame)
        for place in sums.used[:sums.used_count]:
            self.spill(recorder, sums, place)
        sums.used_count = 0
