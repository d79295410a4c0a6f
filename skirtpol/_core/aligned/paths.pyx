"""A package's path through aligned grains, with its whole Stokes vector, cell after cell.

What each segment scatters and absorbs is exact, so energy is conserved path by path. Within a segment the plan places
points by one exponential, and `arrive` corrects that: in a thick segment by moving the point to the same quantile of
the true law, since weights that scatter about 1 would pile up over a long walk.
"""

from libc.math cimport expm1, fabs
from libc.stdlib cimport realloc

from skirtpol._core.aligned.media cimport (
    PIECES, Aligned, Pieces, Sections, axes_of, depths_of, field_in, is_aligned, next_pieces, sections_at, start_pieces,
)
from skirtpol._core.aligned.phase_matrix cimport aligned_into, normalized, scatter_aligned
from skirtpol._core.history cimport History, Point
from skirtpol._core.medium_system cimport Path, Segment, make_room
from skirtpol._core.optics.dichroism cimport (
    Modes, anisotropy, cross_thin, is_thin, modes_at, modes_of, modes_until, scaled, thin_mean, transmitted,
)
from skirtpol._core.optics.stokes cimport combine, dot
from skirtpol._core.peel_off_instrument cimport observe_gathered
from skirtpol._core.photon_package cimport Package
from skirtpol._core.sampling.random cimport uniform

cdef double MOVED_DEPTH = 8  # beyond it in a segment, quantiles lose their digits, and the few points are weighted


cdef inline double scattered_from(const Scattering* row, Stokes s) noexcept nogil:
    return max(row.i * s.i + row.q * s.q + row.u * s.u, 0.0)


cdef inline Stokes cross_stage(Stage* stage, Stokes* mean) noexcept nogil:
    """Returns the light that leaves. The plan's law is that of the slowest mode, which bounds the corrections."""
    cdef const Extinction* k = &stage.extinction
    cdef Modes modes
    if is_thin(k):
        stage.depth, stage.taken = k.a, k.a * thin_mean(k.a)
        return cross_thin(k, stage.entering, mean)
    if anisotropy(k) == 0:
        stage.depth, stage.taken = k.a, -expm1(-k.a)
        mean[0] = scaled(stage.taken / k.a, stage.entering)
        return scaled(exp(-k.a), stage.entering)
    modes = modes_of(k, stage.entering)
    stage.depth = max(k.a - modes.split, 1e-3 * k.a)
    stage.taken, mean[0] = -expm1(-stage.depth), modes_until(&modes, 1)
    return modes_at(&modes, 1)


cdef Trail* trail_with_room(History* history, int count) noexcept nogil:
    cdef Trail* trail = <Trail*> history.trail
    if count > history.path.capacity and not make_room(&history.path):
        return NULL
    if trail == NULL or count > trail.capacity:
        trail = <Trail*> realloc(trail, sizeof(Trail) + 2 * count * sizeof(Stage))
        if trail == NULL:
            history.path.out_of_memory = True
            return NULL
        history.trail, trail.capacity = trail, 2 * count
    return trail


cdef double moved(const Stage* stage, double t, double reach, double* weight) noexcept nogil:
    """The t that has as much of the true light before it as this one has of the plan's, both up to `reach`."""
    cdef Modes modes = modes_of(&stage.extinction, stage.entering)
    cdef double placed = -expm1(-stage.depth * reach), low = 0, high = reach, excess
    cdef double whole = scattered_from(&stage.scattering, modes_until(&modes, reach))
    cdef double wanted = whole * -expm1(-stage.depth * t) / placed
    cdef int _
    weight[0] *= whole / stage.scattered * stage.taken / placed
    for _ in range(60):  # Newton's method, kept within a bracket
        excess = scattered_from(&stage.scattering, modes_until(&modes, t)) - wanted
        if fabs(excess) <= 1e-7 * whole:
            break
        low, high = (low, t) if excess > 0 else (t, high)
        t -= excess / (scattered_from(&stage.scattering, modes_at(&modes, t)) + 1e-300)
        t = t if low < t < high else 0.5 * (low + high)
    return t


cdef class OrderedPropagator(Propagator):
    def __init__(self, AlignedMedia media not None):
        self.media = media

    cdef void trace(self, History* history, double cut) noexcept nogil:
        """As `trace_path`, with I for the transmission."""
        cdef const Aligned* aligned = self.media.at_node + history.media.node
        cdef Axes axes = axes_of(history.package.direction, history.package.normal)
        cdef Path* path = &history.path
        cdef Trail* trail = NULL
        cdef Pieces pieces
        cdef Stage* stage
        cdef const Piece* piece
        cdef Stokes mean, light = history.package.stokes  # it is raised to `cut` wherever it has fallen below
        cdef double scattered = 0, absorbed = 0, fatal = cut * uniform(&history.random)
        cdef int found = PIECES, count = 0
        cdef bint alive = True
        start_pieces(&pieces, aligned, history.package.position, axes.direction)
        while found == PIECES and alive:
            trail = trail_with_room(history, count + PIECES)
            if trail == NULL:
                count = scattered = 0
                break
            found = next_pieces(&pieces)
            path.work += found
            for piece in pieces.items[:found]:
                stage = &trail.stages[0] + count
                stage.piece, stage.entering = piece[0], light
                depths_of(aligned, piece, &axes, &stage.extinction, &stage.scattering)
                light = cross_stage(stage, &mean)
                stage.scattered = scattered_from(&stage.scattering, mean)
                scattered += stage.scattered
                absorbed += (stage.extinction.a - stage.scattering.i) * mean.i
                absorbed += (stage.extinction.bq - stage.scattering.q) * mean.q
                absorbed += (stage.extinction.bu - stage.scattering.u) * mean.u
                describe(stage, mean.i, path.segments + count)
                count += 1
                if light.i < cut:
                    alive = light.i >= fatal
                    if not alive:
                        break
                    fatal, light = fatal * cut / light.i, scaled(cut, normalized(light))
        if trail != NULL:
            trail.count, trail.axes = count, axes
        path.count, path.lost, path.scattered = count, pieces.own.walk.lost, scattered
        path.escaped = light.i if alive and not pieces.blocked else 0
        path.absorbed = absorbed + (light.i if alive and pieces.blocked else 0)

    cdef void finish_peel_off(self, History* history) noexcept nogil:
        observe_gathered(&history.recorder)

    cdef void arrive(self, History* history, Point* point) noexcept nogil:
        cdef Trail* trail = <Trail*> history.trail
        cdef Package* package = &history.package
        cdef double t = 0, placed
        cdef const Stage* stage = stage_at(
            trail, dot(combine(1, point.position, -1, package.position), package.direction), &t
        )
        cdef double reach = min(MOVED_DEPTH / stage.depth, 1.0)
        cdef bint moves = stage.scattered > 0 and t < reach and anisotropy(&stage.extinction) > 0
        moves = moves and not is_thin(&stage.extinction)
        if moves:
            t = moved(stage, t, reach, &point.weight)
            point.position = combine(1, package.position, stage.piece.start + t * stage.piece.length, package.direction)
        cdef Stokes light = transmitted(&stage.extinction, t, stage.entering)
        if not moves:
            placed = placed_light(stage, t)
            point.weight *= scattered_from(&stage.scattering, light) / placed if placed > 1e-300 else 0
        package.stokes = normalized(scaled(1 / light.i, light) if light.i > 1e-300 else package.stokes)
        point.medium = choose_grains(history, self.media.at_node + history.media.node, &stage.piece)

    cdef void scatter(self, History* history, Package* package, int medium) noexcept nogil:
        cdef const Trail* trail = <Trail*> history.trail
        if trail.phases == NULL:
            Propagator.scatter(self, history, package, medium)
        else:
            scatter_aligned(package, trail.field, history.media.phases + medium, trail.phases, &history.random)

    cdef Stokes scattered_into(
        self, History* history, const Package* incoming, int medium, Vector direction, Vector* plane
    ) noexcept nogil:
        cdef const Trail* trail = <Trail*> history.trail
        if trail.phases == NULL:
            return Propagator.scattered_into(self, history, incoming, medium, direction, plane)
        cdef Stokes s = aligned_into(
            incoming, trail.field, history.media.phases + medium, trail.phases, direction, plane
        )
        return scaled(max(s.i, 0.0) / trail.strength, normalized(s))


cdef inline void describe(const Stage* stage, double mean, Segment* segment) noexcept nogil:
    """`entering` is such that the plan's law has the true mean intensity."""
    segment.start, segment.length, segment.cell = stage.piece.start, stage.piece.length, stage.piece.cell
    segment.depth, segment.taken, segment.scattered, segment.tilt = stage.depth, stage.taken, stage.scattered, 0
    segment.entering = mean * stage.depth / stage.taken if stage.depth > 1e-150 else mean


cdef int choose_grains(History* history, const Aligned* aligned, const Piece* piece) noexcept nogil:
    """Choose a medium by what each scatters of the package's light, and note in the trail how it is aligned."""
    cdef Trail* trail = <Trail*> history.trail
    cdef const float* density = history.media.density + <Py_ssize_t> piece.cell * history.media.count
    cdef Stokes s = history.package.stokes
    cdef const AlignedPhases* phases
    cdef Sections own
    cdef Vector field = trail.axes.direction
    cdef double opacity, total = 0
    cdef int medium, index, chosen = 0
    trail.phases = NULL
    for medium in range(history.media.count):
        opacity, phases = history.media.scattering[medium], NULL
        for index in range(aligned.count):
            if aligned.fields[index].medium == medium:
                field = field_in(aligned.fields + index, piece.places[index], &trail.axes)
                if is_aligned(field):
                    own, phases = sections_at(aligned, index, field.z), aligned.phases[index]
                    opacity += own.scattering + own.scattering_dichroism * (
                        (field.x * field.x - field.y * field.y) * s.q + 2 * field.x * field.y * s.u
                    )
        if opacity * density[medium] > 0:
            total += opacity * density[medium]
            if uniform(&history.random) * total <= opacity * density[medium]:
                chosen, trail.phases, trail.field = medium, phases, field
                trail.strength = opacity / history.media.scattering[medium]
    return chosen
