"""Where the patches of a grid go: one for each centre and each axis that the media have."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from skirtpol._checks import Floats
from skirtpol.geometry.base import GeometryView
from skirtpol.grids.field import even_numbers
from skirtpol.grids.patched import MAX_PATCHES
from skirtpol.grids.pose import Pose
from skirtpol.resolution.lighting import Body, Lighting
from skirtpol.resolution.samples import Samples

LEAST_WEIGHT = 0.005  # of the samples, for which a star gets a patch
LEAST_TWIST = 0.12  # rad, within one patch
SAME_SIZE = 0.95  # of the radius of the ball around it, from which a ball would hide that
UPRIGHT = 0.004  # rad: an axis that is found this near to the given one is taken for it
ON_A_SPHERE, FEWEST_POINTS = 2048, 12  # directions that are tried, and those with matter that tell an axis


@dataclass(frozen=True, eq=False)
class Ball:
    pose: Pose
    radius: float

    def distances(self, points: Floats) -> Floats:
        return np.linalg.norm(points - self.pose.origin, axis=-1)

    def is_concentric(self, other: Ball) -> bool:
        return np.array_equal(self.pose.origin, other.pose.origin)


def layouts(lighting: Lighting, samples: Samples) -> list[list[Ball]]:
    """The ways worth trying. In each, the first ball holds all that the others do not, and later ones are smaller."""
    known, apart = (_balls_of_bodies(lighting, samples, apart=choice) for choice in (False, True))
    shapeless = [body for body in lighting.bodies if not body.has_centre]
    if not shapeless:
        differ = [ball.radius for ball in known] != [ball.radius for ball in apart]
        return [_completed(balls, lighting, samples) for balls in [known, apart][: 1 + differ]]
    widest = max(shapeless, key=lambda body: np.ptp(body.box))
    centres = lighting.stars[:1] or [widest.pose.origin]
    if lighting.stars:  # a disk may be centred on the brightest star, between the stars, or where it was defined
        size, middle = np.ptp(widest.box), np.mean(lighting.stars, axis=0)
        other = widest.pose.origin if math.dist(widest.pose.origin, middle) < size / 4 else middle
        centres += [other] if math.dist(other, centres[0]) > 1e-6 * size else []
    return [_completed(apart + _fitted(centre, shapeless, lighting, samples), lighting, samples) for centre in centres]


def reach(body: Body, pose: Pose) -> Floats:
    """How far the body extends from the origin, from the axis and from the midplane of a pose."""
    own = Body(body.index, body.pose.seen(body.geometry), body.mass)
    corner, offset = np.abs(own.box).max(axis=1), math.dist(body.pose.origin, pose.origin)
    across = corner[:2].max() if body.has_centre else math.hypot(*corner[:2])
    radius = offset + (corner[0] if own.view.spherical else math.hypot(across, corner[2]))
    if not offset and abs(body.pose.axes[2] @ pose.axes[2]) > 1 - 1e-12:
        return np.array([radius, across, corner[2]])
    corners = np.abs(pose.own(body.pose.outer(np.array(list(itertools.product(*own.box))))))
    extents = [np.linalg.norm(corners[:, axes], axis=1).max() for axes in ([0, 1, 2], [0, 1], [2])]
    return np.minimum(radius, extents)


def _balls_of_bodies(lighting: Lighting, samples: Samples, *, apart: bool) -> list[Ball]:
    """With `apart`, no ball hides the centre of a larger one."""
    bodies = [body for body in lighting.bodies if body.has_centre]
    points = samples.points[samples.marks_matter]
    owners = np.argmax([lighting.extinction(row, *points.T) for row in np.diag(lighting.colours[0].extinction)], axis=0)
    matter = {body: np.concatenate([body.points, points[owners == i]]) for i, body in enumerate(lighting.bodies)}
    balls: list[tuple[Ball, list[Body]]] = []
    for body in sorted(bodies, key=lambda body: -reach(body, body.pose)[0]):
        ball = Ball(body.pose, reach(body, body.pose)[0])
        around = next((i for i in reversed(range(len(balls))) if balls[i][0].is_concentric(ball)), None)
        if around is not None:
            outer, members = balls[around]
            if all(map(_is_round, members)):
                balls[around] = replace(outer, pose=body.pose), [*members, body]
                continue
            if _is_round(body) or abs(outer.pose.axes[2] @ body.pose.axes[2]) > 1 - 1e-12:
                members.append(body)
                continue
        least, radius = np.quantile(ball.distances(body.points), 0.99), ball.radius
        for outer, members in balls:
            others = np.concatenate([matter[member] for member in members])
            # Its empty corners need not hide the rim of another body.
            if (nearest := 0.97 * ball.distances(others).min()) > 0.9 * least:
                radius = min(radius, max(nearest, least))
            if (
                apart
                and outer.distances(others).min() < (gap := float(ball.distances(outer.pose.origin))) < 1.1 * radius
            ):
                radius = 0.6 * gap
        balls.append((replace(ball, radius=radius), [body]))
    return [ball for ball, _ in balls]


def _is_round(body: Body) -> bool:
    return GeometryView(body.pose.seen(body.geometry)).spherical


def _fitted(centre: Floats, bodies: list[Body], lighting: Lighting, samples: Samples) -> list[Ball]:
    """For bodies that do not tell their structure: balls around the centre and around each other star."""
    pose, chosen = Pose(bodies[0].pose.axes, centre), np.array([body in bodies for body in lighting.bodies])
    opacities = lighting.colours[0].extinction * chosen
    points, balls = samples.points[samples.marks_matter], []
    around_stars: list[Ball] = []
    centres = [centre, *(star for star in lighting.stars if not np.array_equal(star, centre))]

    def extinction(places: Floats) -> Floats:
        return lighting.extinction(opacities, *np.moveaxis(places, -1, 0))

    def elsewhere(places: Floats) -> Floats:
        return extinction(places) * np.all([ball.distances(places) > ball.radius for ball in around_stars], axis=0)

    points = points[extinction(points) > 0]
    for star in centres[1:]:
        ball = Ball(replace(pose, origin=star), 0.5 * sorted(math.dist(star, other) for other in centres)[1])
        inside = ball.distances(points) < ball.radius
        weight = samples.weights[ball.distances(samples.points) < ball.radius].sum() / samples.weights.sum()
        if inside.any() and weight > LEAST_WEIGHT:
            around_stars.append(ball)
            balls += _shells(ball, ball.distances(points[inside]), extinction)
            points = points[~inside]
    whole = Ball(pose, max(reach(body, pose)[0] for body in bodies))
    return _shells(whole, whole.distances(points), elsewhere) + balls


def _shells(ball: Ball, radii: Floats, extinction: Callable[[Floats], Floats]) -> list[Ball]:
    """The ball with the axis about which the matter is flat, and balls within it where that axis has turned."""
    if not (radii := radii[radii > 0]).size:
        return [ball]
    heights, turns = even_numbers(ON_A_SPHERE).T[0] * 2 - 1, np.arange(ON_A_SPHERE) * math.pi * (3 - math.sqrt(5))
    units = np.column_stack([np.sqrt(1 - heights**2) * np.cos(turns), np.sqrt(1 - heights**2) * np.sin(turns), heights])

    def moment(radius: float) -> Floats | None:
        """Of the directions to the matter at one radius, if that is flat."""
        weights = np.sqrt(extinction(ball.pose.outer(radius * units)))  # a root, lest the densest parts tell it alone
        if weights.sum() <= FEWEST_POINTS * weights.max():
            return None
        tensor = ball.pose.axes.T @ np.einsum("n,ni,nj->ij", weights / weights.sum(), units, units) @ ball.pose.axes
        least, middle, _ = np.linalg.eigvalsh(tensor)
        return tensor if least < 0.5 * middle and middle > 0.3 else None  # a ring has 0, 1/2, 1/2; a clump 0, 0, 1

    tried = np.union1d(np.geomspace(radii.min(), radii.max(), 16), np.quantile(radii, np.linspace(0.02, 0.98, 16)))
    flat = [(radius, tensor) for radius in tried[::-1] if (tensor := moment(radius)) is not None]
    groups = [(ball.radius, [flat[0][1]])] if flat else []
    for (outer, before), (inner, tensor) in itertools.pairwise(flat):
        if _twist(groups[-1][1][0], tensor) > LEAST_TWIST:
            ends = [_end(moment, *span, other) for span, other in [((inner, outer), tensor), ((outer, inner), before)]]
            radius = math.sqrt(math.prod(ends))
            if radius > SAME_SIZE * groups[-1][0]:  # the ragged fringe of a disk must not tell the axis of all of it
                radius = groups.pop()[0]
            groups.append((radius, []))
        groups[-1][1].append(tensor)
    balls = []
    for radius, tensors in groups:
        axis = np.linalg.eigh(np.median(tensors, axis=0)).eigenvectors[:, 0]
        upright = np.linalg.norm(np.cross(axis, ball.pose.axes[2])) < UPRIGHT
        balls.append(Ball(ball.pose if upright else Pose.about(axis, ball.pose.origin, ball.pose.axes[0]), radius))
    return balls or [ball]


def _twist(first: Floats, second: Floats) -> float:
    """The sine of the angle between the axes of two moments."""
    axes = np.linalg.eigh(np.array([first, second])).eigenvectors[..., 0]
    return float(np.linalg.norm(np.cross(axes[0], axes[1])))


def _end(moment: Callable[[float], Floats | None], start: float, limit: float, tensor: Floats) -> float:
    """How far from a radius towards a limit the matter keeps its axis."""
    for _ in range(5):
        middle = math.sqrt(start * limit)
        keeps = (found := moment(middle)) is not None and _twist(found, tensor) < LEAST_TWIST / 2
        start, limit = (middle, limit) if keeps else (start, middle)
    return start


def _completed(balls: list[Ball], lighting: Lighting, samples: Samples) -> list[Ball]:
    """In order, without those that count least or would be hidden, and turned so as to keep a common mirror plane."""
    first, *others = sorted(balls, key=lambda ball: -ball.radius)
    weights = {ball: samples.weights[ball.distances(samples.points) < ball.radius].sum() for ball in others}
    kept = sorted(others, key=lambda ball: -weights[ball])[: MAX_PATCHES - 1]
    balls = [first, *(ball for ball in others if ball in kept and weights[ball] > 0)]
    for index in reversed(range(1, len(balls))):
        if (
            balls[index].distances(balls[index - 1].pose.origin) + SAME_SIZE * balls[index - 1].radius
            < balls[index].radius
        ):
            del balls[index]
    first = balls[0]
    if all(body.has_centre and body.view.placement()[0] is body.geometry for body in lighting.bodies):
        return balls
    if not all(GeometryView(body.pose.seen(body.geometry)).axisymmetric for body in lighting.bodies):
        return balls
    nodes = [np.cross(first.pose.axes[2], ball.pose.axes[2]) for ball in balls[1:]]
    hints = [hint for hint in nodes if np.linalg.norm(hint) > 1e-6]
    hints += [point - first.pose.origin for point in (*(ball.pose.origin for ball in balls), *lighting.stars)]
    return [replace(ball, pose=Pose.about(ball.pose.axes[2], ball.pose.origin, *hints)) for ball in balls]
