"""A package's path through aligned grains, with its whole Stokes vector, cell after cell.

What each segment scatters and absorbs is exact, so energy is conserved path by path. Within a segment the plan places
points by one exponential, and `arrive` corrects that: in a thick segment by moving the point to the same quantile of
the true law, since weights that scatter about 1 would pile up over a long walk.
"""

from libc.math cimport exp, expm1, fabs
from libc.stdlib cimport realloc

from skirtpol._core.aligned.media cimport (
    PIECES, Pieces, Sections, axes_of, components, dust_in, extinction_of, field_in, is_aligned, mean_depth,
    next_pieces, pattern_of, sections_at, start_pieces,
)
from skirtpol._core.aligned.phase_matrix cimport aligned_into, normalized, scatter_aligned
from skirtpol._core.aligned.quads cimport as_stokes, four_of, lane, lanes, quad, sum_of_three
from skirtpol._core.aligned.ray_light cimport Mixer, RayLight, mix, mixer_of, ray_light, settled, taken_by
from skirtpol._core.history cimport Point
from skirtpol._core.medium_system cimport Path, Segment, make_room
from skirtpol._core.optics.dichroism cimport (
    Extinction, Modes, anisotropy, cross_thin, is_thin, modes_at, modes_of, modes_until, scaled, thin_mean, transmitted,
)
from skirtpol._core.optics.stokes cimport Stokes, combine, dot, vector
from skirtpol._core.peel_off_instrument cimport Gathered, View
from skirtpol._core.photon_package cimport Package
from skirtpol._core.sampling.random cimport uniform

cdef double MOVED_DEPTH = 8  # beyond it in a segment, quantiles lose their digits, and the few points are weighted


cdef inline double along_row(Quad row, Stokes s) noexcept nogil:
    return lane(row, 0) * s.i + lane(row, 1) * s.q + lane(row, 2) * s.u


cdef inline double scattered_from(const Dust* dust, Stokes s) noexcept nogil:
    return max(dust.scattering_depth * s.i + dust.depth * along_row(dust.scattering, s), 0.0)


cdef void describe(
    const Aligned* aligned, const Axes* axes, const Piece* pieces, int count, Stage* stages
) noexcept nogil:
    """All that does not depend on the light, as if the stages were thin. In short loops, long chains overlap."""
    cdef Stage* stage
    cdef int index
    cdef double level
    for index in range(count):
        stages[index].piece, stages[index].dust = pieces[index], dust_in(aligned, pieces + index, axes)
    for stage in stages[:count]:
        stage.depth = min(mean_depth(&stage.dust), 1.0)
        level = thin_mean(stage.depth)
        stage.taken, stage.per_level, stage.factors = stage.depth * level, 1 / level, thin_factors(level, stage.depth)


cdef inline Quad thin_factors(float level, float depth) noexcept nogil:
    """Those of `cross_thin`, on the powers of -K' in the mean light."""
    cdef Quad a = four_of(depth), sums = quad(0, 1.0 / 8, 1.0 / 20, 0) - a * quad(0, 1.0 / 30, 0, 0)
    sums = quad(0, 1.0 / 3, 1.0 / 8, 0) - a * (sums + a * a * quad(0, 1.0 / 144, 0, 0))
    return quad(level, 1.0 / 2, 1.0 / 6, 1.0 / 24) - a * sums


cdef inline double cross_thin_stage(Stage* stage, RayLight* light, Segment* segment) noexcept nogil:
    """Returns what is absorbed."""
    cdef const Dust* dust = &stage.dust
    cdef Mixer k = mixer_of(dust, dust.depth, 1e-8)
    cdef Quad once = mix(&k, stage.entering), twice = mix(&k, once), thrice = mix(&k, twice), by = stage.factors
    cdef Quad mean = lanes(by, 0, 0, 0, 0) * stage.entering - lanes(by, 1, 1, 1, 1) * once
    mean += lanes(by, 2, 2, 2, 2) * twice - lanes(by, 3, 3, 3, 3) * thrice
    light.change = light.change - once + four_of(0.5) * twice - four_of(1.0 / 6) * thrice
    cdef double intensity = stage.scale * lane(mean, 0), column = stage.scale * dust.depth
    segment.entering = intensity * stage.per_level
    stage.scattered = max(dust.scattering_depth * intensity + column * sum_of_three(dust.scattering * mean), 0.0)
    return (dust.depth - dust.scattering_depth) * intensity + column * sum_of_three(dust.absorbing * mean)


cdef double cross_stage(Stage* stage, Stokes* light, Segment* segment) noexcept nogil:
    """Returns what is absorbed. The plan's law is that of the slowest mode, which bounds the corrections.

    The segment's `entering` is such that this law has the true mean intensity.
    """
    cdef const Dust* dust = &stage.dust
    cdef Extinction k = extinction_of(dust)
    cdef Modes modes
    cdef Stokes mean
    if is_thin(&k):
        stage.depth, stage.taken = k.a, k.a * thin_mean(k.a)
        light[0] = cross_thin(&k, light[0], &mean)
    elif anisotropy(&k) == 0:
        stage.depth, stage.taken = k.a, -expm1(-k.a)
        mean, light[0] = scaled(stage.taken / k.a, light[0]), scaled(exp(-k.a), light[0])
    else:
        modes = modes_of(&k, light[0])
        stage.depth = max(k.a - modes.split, 1e-3 * k.a)
        stage.taken, mean, light[0] = -expm1(-stage.depth), modes_until(&modes, 1), modes_at(&modes, 1)
    stage.scattered = scattered_from(dust, mean)
    segment.entering = mean.i * stage.depth / stage.taken if stage.depth > 1e-150 else mean.i
    return (dust.depth - dust.scattering_depth) * mean.i + dust.depth * along_row(dust.absorbing, mean)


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


cdef inline void find_stages(const Trail* trail, int count, double* places, const Stage** stages) noexcept nogil:
    """Each distance in `places` gives way to how far across its stage it lies.

    The searches go in step and have no branches, so that their waits overlap.
    """
    cdef int item, half, left = trail.count
    for item in range(count):
        stages[item] = &trail.stages[0]
    while left > 1:
        half = left >> 1
        left -= half
        for item in range(count):
            stages[item] = stages[item] + half if stages[item][half].piece.start <= places[item] else stages[item]
    for item in range(count):
        places[item] = min(max((places[item] - stages[item].piece.start) / stages[item].piece.length, 0.0), 1.0)


cdef inline Quad light_at(const Aligned* aligned, const Stage* stage, double t, double* factor) noexcept nogil:
    """With `factor`, the light at t over the scattered light for unit t that the plan assumed for a point's weight."""
    cdef double placed = stage.scattered * stage.depth
    cdef Extinction k
    cdef RayLight light
    if stage.dust.depth < aligned.thin:  # both fade as exp(-a t)
        light.scale, light.base = stage.scale, stage.entering - taken_by(&stage.dust, t, stage.entering)
    else:
        k, placed = extinction_of(&stage.dust), placed * exp(-stage.depth * t)
        light = ray_light(transmitted(&k, t, as_stokes(stage.scale, stage.entering)))
    factor[0] = light.scale * stage.taken / placed if placed > 1e-300 else 0
    return light.base


cdef void note_sites(History* history, const Aligned* aligned) noexcept nogil:
    """For the points that the path in the trail has added to the gathered ones. A view may be a twin of that path."""
    cdef Trail* trail = <Trail*> history.trail
    cdef const Gathered* points = &history.recorder.gathered
    cdef const View* view
    cdef const Stage* stages[GATHERED]
    cdef double places[GATHERED]
    cdef const Stage* stage
    cdef Site* site
    cdef Vector way
    cdef double factor = 0
    cdef float hand
    cdef int item, index
    for item in range(trail.noted, points.count):
        view = points.views + points.view_of[item]
        way = combine(1, vector(points.x[item], points.y[item], points.z[item]), -1, view.package.position)
        places[item] = dot(way, view.package.direction)
    find_stages(trail, points.count - trail.noted, &places[0] + trail.noted, &stages[0] + trail.noted)
    for item in range(trail.noted, points.count):
        site, view, stage = trail.sites + item, points.views + points.view_of[item], stages[item]
        site.light, site.phases, hand = light_at(aligned, stage, places[item], &factor), NULL, view.handedness
        site.light *= four_of(factor * stage.dust.scattering_depth) * quad(1, 1, hand, hand)
        for index in range(aligned.count):
            if aligned.fields[index].medium == view.medium:
                site.field = field_in(aligned.fields + index, stage.piece.places[index], &trail.axes)
                site.field *= quad(1, hand, 1, 1)
                site.phases = aligned.phases[index] if is_aligned(site.field) else NULL
    trail.noted = points.count


cdef double moved(const Stage* stage, const Extinction* k, double t, double reach, double* weight) noexcept nogil:
    """The t that has as much of the true light before it as this one has of the plan's, both up to `reach`."""
    cdef Modes modes = modes_of(k, as_stokes(stage.scale, stage.entering))
    cdef double placed = -expm1(-stage.depth * reach), low = 0, high = reach, excess
    cdef double whole = scattered_from(&stage.dust, modes_until(&modes, reach))
    cdef double wanted = whole * -expm1(-stage.depth * t) / placed
    cdef int _
    weight[0] *= whole / stage.scattered * stage.taken / placed
    for _ in range(60):  # Newton's method, kept within a bracket
        excess = scattered_from(&stage.dust, modes_until(&modes, t)) - wanted
        if fabs(excess) <= 1e-7 * whole:
            break
        low, high = (low, t) if excess > 0 else (t, high)
        t -= excess / (scattered_from(&stage.dust, modes_at(&modes, t)) + 1e-300)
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
        cdef Segment* segment
        cdef Stokes light = history.package.stokes  # it is raised to `cut` wherever it has fallen below
        cdef RayLight since  # the same, but for the factor `passing` by which thin dust has dimmed it
        cdef double passing, scattered = 0, absorbed = 0, fatal = cut * uniform(&history.random)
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
            describe(aligned, &axes, pieces.items, found, &trail.stages[0] + count)
            since, passing = ray_light(light), 1
            for stage in (&trail.stages[0] + count)[:found]:
                segment = path.segments + count
                stage.entering, stage.scale = since.base + since.change, passing * since.scale
                if stage.dust.depth < aligned.thin:
                    absorbed += cross_thin_stage(stage, &since, segment)
                    passing *= 1 - stage.taken
                else:
                    light = scaled(passing, settled(&since))
                    absorbed += cross_stage(stage, &light, segment)
                    since, passing = ray_light(light), 1
                scattered += stage.scattered
                fill_segment(stage, segment)
                count += 1
                if passing * (since.settled.i + since.scale * lane(since.change, 0)) < cut:
                    light = scaled(passing, settled(&since))
                    alive = light.i >= fatal
                    if not alive:
                        break
                    fatal, since, passing = fatal * cut / light.i, ray_light(scaled(cut, normalized(light))), 1
            light = scaled(passing, settled(&since))
        if trail != NULL:
            trail.count, trail.axes, trail.noted = count, axes, history.recorder.gathered.count
        path.count, path.lost, path.scattered = count, pieces.own.walk.lost, scattered
        path.escaped = light.i if alive and not pieces.blocked else 0
        path.absorbed = absorbed + (light.i if alive and pieces.blocked else 0)

    cdef void finish_peel_off(self, History* history) noexcept nogil:
        note_sites(history, self.media.at_node + history.media.node)

    cdef void arrive(self, History* history, Point* point) noexcept nogil:
        cdef Trail* trail = <Trail*> history.trail
        cdef Package* package = &history.package
        cdef const Aligned* aligned = self.media.at_node + history.media.node
        cdef double t = dot(combine(1, point.position, -1, package.position), package.direction), factor = 0
        cdef const Stage* stage = NULL
        find_stages(trail, 1, &t, &stage)
        cdef Extinction k = extinction_of(&stage.dust)
        cdef double reach = min(MOVED_DEPTH / stage.depth, 1.0)
        cdef bint moves = stage.scattered > 0 and t < reach and anisotropy(&k) > 0 and not is_thin(&k)
        if moves:
            t = moved(stage, &k, t, reach, &point.weight)
            point.position = combine(1, package.position, stage.piece.start + t * stage.piece.length, package.direction)
        cdef Stokes light = as_stokes(1, light_at(aligned, stage, t, &factor))
        if not moves:
            point.weight *= factor * scattered_from(&stage.dust, light)
        package.stokes = normalized(light)
        point.medium = choose_grains(history, aligned, &stage.piece)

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


cdef inline void fill_segment(const Stage* stage, Segment* segment) noexcept nogil:
    segment.start, segment.length, segment.cell = stage.piece.start, stage.piece.length, stage.piece.cell
    segment.depth, segment.taken, segment.scattered, segment.tilt = stage.depth, stage.taken, stage.scattered, 0


cdef int choose_grains(History* history, const Aligned* aligned, const Piece* piece) noexcept nogil:
    """Choose a medium by what each scatters of the package's light, and note in the trail how it is aligned."""
    cdef Trail* trail = <Trail*> history.trail
    cdef const float* density = history.media.density + <Py_ssize_t> piece.cell * history.media.count
    cdef Stokes s = history.package.stokes
    cdef const AlignedPhases* phases
    cdef Sections own
    cdef Quad field = four_of(0)
    cdef double opacity, total = 0
    cdef int medium, index, chosen = 0
    trail.phases = NULL
    for medium in range(history.media.count):
        opacity, phases = history.media.scattering[medium], NULL
        for index in range(aligned.count):
            if aligned.fields[index].medium == medium:
                field = field_in(aligned.fields + index, piece.places[index], &trail.axes)
                if is_aligned(field):
                    own, phases = sections_at(aligned, index, field), aligned.phases[index]
                    opacity += history.media.extinction[medium] * along_row(own.scattering * pattern_of(field), s)
        if opacity * density[medium] > 0:
            total += opacity * density[medium]
            if uniform(&history.random) * total <= opacity * density[medium]:
                chosen, trail.phases, trail.field = medium, phases, components(field)
                trail.strength = opacity / history.media.scattering[medium]
    return chosen
