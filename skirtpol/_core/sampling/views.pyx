"""In a symmetric model a path stands for all its equivalents, and its peel-off points are dealt out to them."""

from libc.math cimport M_PI, cos, sin, sqrt

from skirtpol._core.dust_grid cimport locate
from skirtpol._core.history cimport Points
from skirtpol._core.optics.stokes cimport as_vector, combine, turned, vector
from skirtpol._core.peel_off_instrument cimport (
    GATHERED, ISOTROPIC, LAMBERTIAN, SCATTERED, Gathered, View, gather, observe_gathered,
)
from skirtpol._core.photon_package cimport Package
from skirtpol._core.sampling.aim cimport Twin
from skirtpol._core.sampling.random cimport random_angle, random_bits, uniform

cdef double TURNS[MOST_VIEWS + 1][2]  # cosine and sine of 2π / views
for _views in range(1, MOST_VIEWS + 1):
    TURNS[_views][0], TURNS[_views][1] = cos(2 * M_PI / _views), sin(2 * M_PI / _views)


cdef inline Vector flipped(Vector a, Vector signs) noexcept nogil:
    return vector(signs.x * a.x, signs.y * a.y, signs.z * a.z)


cdef class Views:
    """`flips` are the reversals of axes that leave the model unchanged, and `flipped_zones` what they do to zones.

    `zones` are those of the cells. `isotropic` ignores the Müller matrix, for smoother images from a pilot.
    """

    def __init__(
        self, flips=((1, 1, 1),), zones=None, flipped_zones=None, axisymmetric=False, isotropic=False, Aim aim=None
    ):
        if 8 % len(flips) or (zones is not None and flipped_zones.shape[1] != len(flips)):
            raise ValueError("flips must form a group, and each zone needs its images")
        self.aim = aim or Aim()
        self.pattern, self.axisymmetric = ISOTROPIC if isotropic else SCATTERED, axisymmetric
        self.flip_count, self.zones, self.flipped_zones = len(flips), zones, flipped_zones
        for index, signs in enumerate(flips):
            self.flips[index] = as_vector(signs)

    cdef void peel_off(self, History* history) noexcept nogil:
        """Send the light of the path's points to the observers."""
        cdef Gathered* gathered = &history.recorder.gathered
        cdef const Package* package = &history.package
        cdef const Points* points = &history.points
        cdef View* view
        cdef int count = points.count, views = min(self.flip_count, count), flip = 0, first, medium, item, zone
        cdef double cosine = 1, sine = 0, handedness, density = 0, offset = 0
        cdef Vector signs, origin, direction
        cdef Twin twin
        if count and self.aim.strength > 0 and (self.axisymmetric or self.flip_count > 1):
            density, offset = self.aim.density(package.direction), uniform(&history.random)
        if count and self.flip_count > 1:
            flip = random_bits(&history.random) & (self.flip_count - 1)
        if count and self.axisymmetric:
            views = min(1 + <int> sqrt(count), count, <int> MOST_VIEWS)
            random_angle(&history.random, &cosine, &sine)
        cdef const double* turn = TURNS[views]
        for first in range(views):
            twin = Twin(flip, cosine, sine, 1)
            if density > 0:
                offset += 0.6180339887498949 - (offset > 0.3819660112501051)  # even over any run of views
                self.aim.choose_twin(package.direction, density, offset, &history.random, &twin)
            signs = self.flips[twin.flip]
            handedness = signs.x * signs.y * signs.z
            origin = turned(flipped(package.position, signs), twin.cosine, twin.sine)
            direction = turned(flipped(package.direction, signs), twin.cosine, twin.sine)
            for medium in range(history.media.count):
                view, item = NULL, first - views
                while item + views < count:
                    item += views
                    if points.media[item] != medium:
                        continue
                    if view == NULL:
                        view = gathered.views + gathered.view_count
                        gathered.view_count += 1
                        view.pattern, view.medium, view.package.stokes = self.pattern, medium, package.stokes
                        view.package.stokes.u *= handedness
                        view.package.stokes.v *= handedness
                        view.handedness, view.package.order = handedness, package.order
                        view.package.position, view.package.direction = origin, direction
                        view.package.normal = turned(flipped(package.normal, signs), twin.cosine, twin.sine)
                    zone = points.zones[item]
                    if twin.flip and self.zones is not None:
                        zone = self.flipped_zones[zone, twin.flip]
                    gather(
                        gathered, combine(1, origin, points.distances[item], direction),
                        points.weights[item] * twin.weight, zone, item,
                    )
                    if gathered.count == GATHERED:
                        observe_gathered(&history.recorder)
                        view = NULL
            flip = (flip + 1) & (self.flip_count - 1)
            if self.axisymmetric:
                cosine, sine = cosine * turn[0] - sine * turn[1], sine * turn[0] + cosine * turn[1]

    cdef void peel_off_emission(self, History* history, bint from_surface) noexcept nogil:
        """Direct light, from a package whose direction is the normal of its source's surface."""
        cdef Gathered* gathered = &history.recorder.gathered
        cdef const Package* package = &history.launched
        cdef int cell = locate(history.media.grid, &package.position.x) if self.zones is not None else -1, flip
        cdef int zone = self.zones[cell] if cell >= 0 else -1
        cdef View* view
        if gathered.count + self.flip_count > GATHERED:
            observe_gathered(&history.recorder)
        for flip in range(self.flip_count):
            view = gathered.views + gathered.view_count
            if from_surface or gathered.view_count == 0 or view[-1].pattern == LAMBERTIAN:
                view.package.direction = flipped(package.direction, self.flips[flip])
                view.pattern = LAMBERTIAN if from_surface else ISOTROPIC
                gathered.view_count += 1
            gather(
                gathered, flipped(package.position, self.flips[flip]), package.weight / self.flip_count,
                self.flipped_zones[zone, flip] if flip and zone >= 0 else zone, gathered.count - flip,
            )
