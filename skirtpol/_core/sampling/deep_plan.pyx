"""Leading light out from great depth, by an importance that is smooth within cells of any thickness."""

from libc.math cimport INFINITY, exp, expm1, sqrt
from libc.string cimport memmove

from skirtpol._core.diffusion cimport Bulk, bulk_of, fading
from skirtpol._core.history cimport History, Point
from skirtpol._core.medium_system cimport Path, Segment, make_room
from skirtpol._core.optics.stokes cimport Vector, combine, dot
from skirtpol._core.photon_package cimport Package
from skirtpol._core.sampling.adjoint cimport Mesh
from skirtpol._core.sampling.guided_plan cimport GuidedPlan
from skirtpol._core.sampling.guides cimport Guide
from skirtpol._core.sampling.random cimport uniform

cdef enum:
    MOST_TRIALS = 24
    LOOK_UP_WORK = 5  # in cells crossed

cdef double SPENT = 18  # e-folds by which light × importance may fall on a path before the rest is ignored
cdef Guide NO_GUIDE


cdef inline void cut_off(Segment* rest, double part, Segment* piece) noexcept nogil:
    """Take the first part of a segment as a piece of its own."""
    cdef double albedo
    piece[0] = rest[0]
    rest.length *= 1 - part
    if part < 1:
        albedo = rest.scattered / (rest.entering * rest.taken)
        piece.length, piece.depth = part * piece.length, part * piece.depth
        rest.start, rest.depth = piece.start + piece.length, (1 - part) * rest.depth
        piece.taken, rest.taken = -expm1(-piece.depth), -expm1(-rest.depth)
        rest.entering *= exp(-piece.depth)
        rest.scattered, piece.scattered = rest.entering * rest.taken * albedo, piece.entering * piece.taken * albedo


cdef class DeepPlan(GuidedPlan):
    """The `mesh` holds the logarithm of the importance, and the share of it that lies in direct light.

    `modes` (medium, 2, node) are the importances of a direction after and before a scattering. Their nodes are even
    in sin(θ / 2), with θ the angle to the gradient. No package's importance is taken to be below `least`.
    """

    cdef Mesh mesh
    cdef const double[:, :, ::1] modes
    cdef double least

    def __init__(self, Mesh mesh not None, modes, double least, *arguments):
        super().__init__(*arguments)
        self.mesh, self.modes, self.least = mesh, modes, least

    cdef void weigh_path(self, History* history) noexcept nogil:
        """Cut the segments into pieces, along which the logarithm of the importance is taken to be linear."""
        cdef Path* path = &history.path
        cdef int index, whole = path.count, count = 0
        cdef Segment rest
        cdef Segment* piece
        cdef Bulk dust
        cdef double depth = 0, top = -INFINITY, spent = 0, known = -1, importance = 0, part, near, far = 0
        cdef double direct = 0, near_direct, far_direct = 0
        history.peel = history.onward = history.faint = 0
        for index in range(whole):
            rest = path.segments[index]
            dust = bulk_of(&self.diffusion.media[history.media.node, 0], history.media, rest.cell)
            while rest.length > 0 and (whole + count < path.capacity or make_room(path)):
                piece = path.segments + whole + count
                count += 1
                if rest.scattered > 0 and spent < SPENT:
                    part = (1 + spent) / (max(fading(&dust) / dust.extinction, 0.5) * rest.depth)
                    cut_off(&rest, min(part, 1.0), piece)
                    near, near_direct = far, far_direct
                    if piece.start > known * (1 + 1e-12):
                        near = self.level(history, piece.start, &near_direct)
                    known = piece.start + piece.length
                    far = self.level(history, known, &far_direct)
                    importance, direct = exp(near), max(near_direct, far_direct, 1e-4)
                    if importance > self.least and piece.depth > 0.01:
                        piece.tilt = min(max(far - near, -2 * piece.depth), 0.99 * piece.depth)
                        importance *= expm1(piece.tilt - piece.depth) / piece.taken / (piece.tilt / piece.depth - 1)
                    top = max(top, near - depth)
                    spent = max(top - (far - depth - piece.depth), 0.0)
                else:
                    cut_off(&rest, 1, piece)
                depth += piece.depth
                piece.zone, piece.faint = 0, 0
                piece.peel, piece.onward = importance * min(direct, 1.0), max(importance, self.least)
                history.peel += piece.scattered * piece.peel
                history.onward += piece.scattered * piece.onward
        memmove(path.segments, path.segments + whole, count * sizeof(Segment))
        path.count = count

    cdef inline double level(self, History* history, double distance, double* direct) noexcept nogil:
        cdef Vector position = combine(1, history.package.position, distance, history.package.direction)
        history.path.work += LOOK_UP_WORK
        return min(self.mesh.look_up(position, direct), 345.0)

    cdef void scatter_at(self, History* history, Package* package, const Point* point) noexcept nogil:
        """Of several scatterings, keep one by the importance of its direction (Talbot et al. 2005)."""
        cdef Bulk dust = bulk_of(&self.diffusion.media[history.media.node, 0], history.media, point.cell)
        cdef Vector pull = self.mesh.gradient(package.position)
        cdef double rate = fading(&dust), scale = 1 / max(rate, sqrt(dot(pull, pull)), 1e-150), total = 0, chosen = 1
        cdef double importance
        cdef Package incoming = package[0], candidate
        cdef int trial, trials = <int> min(1 + 20 * rate / dust.transport, <double> MOST_TRIALS)
        package.preference = 1
        history.path.work += 4 * LOOK_UP_WORK + trials
        if self.diffusion.allowed and self.diffusion.step(history, package, point.cell, pull):
            return
        for trial in range(trials):
            candidate = incoming
            self.scatter_guided(history, &candidate, point.medium, &NO_GUIDE)
            importance = self.mode(point.medium, 0, scale * dot(pull, candidate.direction))
            total += importance
            if trial == 0 or uniform(&history.random) * total < importance:
                package[0], chosen = candidate, importance
        package.weight *= total / (trials * chosen)
        package.preference = self.mode(point.medium, 1, scale * dot(pull, package.direction))
        self.add_aimed(history, point, &NO_GUIDE)

    cdef inline double mode(self, int medium, int kind, double cosine) noexcept nogil:
        return self.modes[medium, kind, <int> (0.5 + (self.modes.shape[2] - 1) * sqrt(max(1 - cosine, 0.0) / 2))]
