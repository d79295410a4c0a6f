"""Small grids of every kind, awkward rays through them, and slow independent answers to hold the walkers against."""

import itertools

import astropy.units as u
import numpy as np

from skirtpol.grids import BinaryTree, CuboidalGrid, CylindricalGrid, Octree, SphericalGrid, VoronoiGrid

X = np.array([-1, -0.5, -0.3, 0, 0.01, 0.25, 0.5, 1])
EVEN = np.linspace(-1, 1, 9)
RADII = np.array([0, 0.001, 0.25, 0.3, 0.5, 1])
POLAR = np.array([0, 1, 30, 45, 80, 90, 135, 170, 180]) * u.deg
AZIMUTHS = np.array([0, 10, 45, 90, 180, 200, 270, 360]) * u.deg


def random_splits(depth, chance, seed=1, children=8):
    rng = np.random.default_rng(seed)
    splits = [np.array([True])]
    for _ in range(depth - 1):
        splits.append(rng.random(children * splits[-1].sum()) < chance)
    return splits


def splits_towards_centre(depth):
    """The eight nodes that touch the centre split at each level."""
    return [np.array([True]), np.ones(8, bool)] + [np.eye(8, dtype=bool)[::-1].ravel()] * (depth - 2)


def cube_tree(splits, size):
    return Octree([-1, -1, -1] * size, [1, 1, 1] * size, splits)


def lattice(steps):
    return np.array(list(itertools.product(steps, repeat=3)))


def awkward_sites():
    """Random ones, some of them on the box's faces, edges and corners, twice, almost twice, or outside."""
    sites = np.clip(np.random.default_rng(2).normal(size=(50, 3)) * np.geomspace(0.01, 2, 50)[:, None], -1, 1)
    return np.concatenate([sites, sites[::5], sites[1::5] * (1 - 1e-14), sites[-9::2] * (1 - 1e-8), [[0, 3, 0]]])


def voronoi(sites, size):
    return VoronoiGrid(sites * size, bounds=[[-1, 1]] * 3 * size)


# Each grid reaches from -size to size.
KINDS = {
    "cuboid": lambda size: CuboidalGrid(X * size, -X[::-1] * size, EVEN * size),
    "even cuboid": lambda size: CuboidalGrid(EVEN * size, EVEN[::2] * size, np.linspace(-1, 1, 7) * size),
    "long cuboid": lambda size: CuboidalGrid(np.linspace(-1, 1, 301) ** 3 * size, X * size, [-1, 1] * size),
    "one cuboid": lambda size: CuboidalGrid([-1, 1] * size, [-1, 1] * size, [-1, 1] * size),
    "octree": lambda size: cube_tree(random_splits(5, 0.4), size),
    "sparse octree": lambda size: cube_tree(random_splits(8, 0.17), size),
    "octree of depth 12": lambda size: cube_tree(splits_towards_centre(12), size),
    "deep octree": lambda size: cube_tree(splits_towards_centre(24), size),
    "unsplit octree": lambda size: cube_tree([], size),
    "binary tree": lambda size: BinaryTree([-1] * 3 * size, [1] * 3 * size, random_splits(14, 0.75, children=2)),
    "cylinder 2D": lambda size: CylindricalGrid(RADII * size, X * size),
    "cylinder 2D with hole": lambda size: CylindricalGrid(RADII[2:] * size, X * size),
    "cylinder 3D": lambda size: CylindricalGrid(RADII * size, X * size, AZIMUTHS),
    "cylinder 3D with hole": lambda size: CylindricalGrid(RADII[2:] * size, X * size, [-100, -90, 260] * u.deg),
    "sphere 2D": lambda size: SphericalGrid(RADII * size, POLAR),
    "sphere 2D with hole": lambda size: SphericalGrid(RADII[2:] * size, [0, 60, 100, 180] * u.deg),
    "long sphere 2D": lambda size: SphericalGrid(np.geomspace(1e-4, 1, 101) * size, np.linspace(0, 180, 145) * u.deg),
    "sphere 3D": lambda size: SphericalGrid(RADII * size, POLAR, AZIMUTHS - 180 * u.deg),
    "sphere 3D with hole": lambda size: SphericalGrid(RADII[2:] * size, [0, 180] * u.deg, np.arange(0, 361, 2) * u.deg),
    "voronoi": lambda size: voronoi(awkward_sites(), size),
    "voronoi lattice": lambda size: voronoi(lattice([-0.75, -0.25, 0.25, 0.75]), size),
    "voronoi lattice on the box": lambda size: voronoi(lattice([-1, -1 / 3, 1 / 3, 1]), size),
    "one voronoi cell": lambda size: voronoi(np.ones((1, 3)), size),
}
WALKED_IN_LANES = {"even cuboid", "one cuboid", "octree", "sparse octree", "octree of depth 12", "unsplit octree"}
WALKED_IN_LANES |= {"binary tree"}


def unit_vectors(vectors):
    vectors = np.asarray(vectors, dtype=float)
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def random_rays(count, seed):
    """From inside and outside, many of them close to the centre, in units of the grid's size."""
    rng = np.random.default_rng(seed)
    directions = unit_vectors(rng.normal(size=(count, 3)))
    targets = rng.uniform(-1.2, 1.2, (count, 3)) * rng.choice([1, 1, 0.1, 1e-3, 1e-6], (count, 1))
    return targets - directions * rng.choice([0, 0, 0.3, 3], (count, 1)), directions


def awkward_directions():
    """Along axes, diagonals, cones and meridians: exactly, as trigonometry rounds them, and almost."""
    exact = [vector for vector in itertools.product([-1, 0, 1], repeat=3) if any(vector)]
    angles = np.radians(list(itertools.product([30, 45, 90, 135, 180], [0, 45, 90, 180, 200, 270])))
    (sin_polar, sin_azimuth), (cos_polar, cos_azimuth) = np.sin(angles.T), np.cos(angles.T)
    rounded = np.column_stack([sin_polar * cos_azimuth, sin_polar * sin_azimuth, cos_polar])
    almost = [[1e-9, 0, 1], [1, -1e-15, 1e-300], [-0.0, 5e-324, -1], [1e-60, -1e-120, 1], [-1, 1e-13, -1e-9]]
    return unit_vectors(np.concatenate([exact, rounded, almost]))


def awkward_targets():
    """The origin, points on the axis, vertices, and points at which rays can touch the curved walls."""
    on_cone = [0.5 * np.sin(np.pi / 4), 0, 0.5 * np.cos(np.pi / 4)]
    others = [[0.25, 0, 0], [0, -0.25, 0.25], [0.3, 0.4, 0], [1e-17, -1e-17, 0], [1e-200, 0, 1e-200], on_cone]
    return np.concatenate([list(itertools.product([-0.5, 0, 0.5], repeat=3)), others])


def own_coordinates(grid, points):
    """Those of `_cell_bounds`."""
    x, y, z = points.T
    if isinstance(grid, CuboidalGrid | Octree | BinaryTree):
        return points
    first = grid._edges[2][0]
    azimuth = first + (np.arctan2(y, x) - first) % (2 * np.pi)
    if isinstance(grid, CylindricalGrid):
        return np.column_stack([x * x + y * y, z, azimuth])
    radius = np.linalg.norm(points, axis=1)
    return np.column_stack([radius**3, z / radius, azimuth])


def distances_to_sites(grid, points):
    return np.linalg.norm(points[:, None] - grid._cells.sites, axis=2)


def cells_by_search(grid, points):
    if isinstance(grid, VoronoiGrid):
        inside = (np.abs(points) <= grid.bounds.si.value[:, 1]).all(axis=1)
        return np.where(inside, distances_to_sites(grid, points).argmin(axis=1), -1)
    coordinates = own_coordinates(grid, points)
    if isinstance(grid, Octree | BinaryTree):
        lower, upper = grid._cell_bounds(np.arange(grid.cell_count))
        inside = ((coordinates[:, None] >= lower) & (coordinates[:, None] < upper)).all(axis=2)
        return np.where(inside.any(axis=1), inside.argmax(axis=1), -1)
    indices = np.array([np.digitize(*pair) - 1 for pair in zip(coordinates.T, grid._uniform_edges(), strict=True)])
    inside = ((indices >= 0) & (grid.shape > indices.T).T).all(axis=0)
    return np.where(inside, np.ravel_multi_index(indices, grid.shape, mode="clip"), -1)


def distances_from_cells(grid, cells, points):
    """About how far each point lies outside its cell, in m."""
    lower, upper = grid._cell_bounds(cells)
    if isinstance(grid, VoronoiGrid):
        distances = distances_to_sites(grid, points)
        beyond_box = np.maximum(lower - points, points - upper).max(axis=1)
        return np.maximum(distances[np.arange(len(cells)), cells] - distances.min(axis=1), beyond_box)
    if isinstance(grid, CuboidalGrid | Octree | BinaryTree):
        return np.maximum(lower - points, points - upper).max(axis=1)
    x, y, z = points.T
    from_axis = np.hypot(x, y)
    turned = (np.arctan2(y, x) - (lower[:, 2] + upper[:, 2]) / 2 + np.pi) % (2 * np.pi) - np.pi
    gaps = [from_axis * (np.abs(turned) - (upper[:, 2] - lower[:, 2]) / 2)]
    if isinstance(grid, CylindricalGrid):
        gaps += [np.sqrt(lower[:, 0]) - from_axis, from_axis - np.sqrt(upper[:, 0]), lower[:, 1] - z, z - upper[:, 1]]
    else:
        radius, polar = np.hypot(from_axis, z), np.arctan2(from_axis, z)
        gaps += [np.cbrt(lower[:, 0]) - radius, radius - np.cbrt(upper[:, 0])]
        gaps += [radius * (np.arccos(upper[:, 1]) - polar), radius * (polar - np.arccos(lower[:, 1]))]
    return np.max(gaps, axis=0)


def _quadratic_roots(a, half_b, c):
    with np.errstate(all="ignore"):
        q = -(half_b + np.copysign(np.sqrt(half_b**2 - a * c), half_b))
        return np.concatenate([q / a, c / q])


def depth_by_sorting(grid, extinction, position, direction):
    """Cut the ray with every wall by the textbook equations, sort, and look up the middle of each piece."""
    r, k = position.astype(np.longdouble), direction.astype(np.longdouble)
    if isinstance(grid, VoronoiGrid):
        first, second = grid._cells.sites.astype(np.longdouble)[np.array(np.triu_indices(grid.cell_count, 1))]
        cuts = [np.sum((first - second) * ((first + second) / 2 - r), axis=1) / ((first - second) @ k)]
        cuts += list((grid.bounds.si.value.T - r) / k)
    elif isinstance(grid, CuboidalGrid | Octree | BinaryTree):
        bounds = np.concatenate(grid._cell_bounds(np.arange(grid.cell_count)))
        cuts = [(np.unique(bounds[:, axis]) - r[axis]) / k[axis] for axis in range(3)]
    else:
        radii, second, azimuths = grid._edges
        sines, cosines = np.sin(azimuths), np.cos(azimuths)
        cuts = [(r[1] * cosines - r[0] * sines) / (k[0] * sines - k[1] * cosines)]
        if isinstance(grid, CylindricalGrid):
            cuts += [_quadratic_roots(k[:2] @ k[:2], r[:2] @ k[:2], r[:2] @ r[:2] - radii**2), (second - r[2]) / k[2]]
        else:
            c2 = np.cos(second) ** 2
            cuts += [_quadratic_roots(k @ k, r @ k, r @ r - radii**2), [-r[2] / k[2]]]
            cuts += [_quadratic_roots(c2 * (k @ k) - k[2] ** 2, c2 * (r @ k) - r[2] * k[2], c2 * (r @ r) - r[2] ** 2)]
    cuts = np.concatenate([[0], *cuts])
    cuts = np.unique(cuts[np.isfinite(cuts) & (cuts >= 0)])
    cells = cells_by_search(grid, (r + np.outer(cuts[1:] + cuts[:-1], k) / 2).astype(float))
    return float(np.diff(cuts)[cells >= 0] @ extinction[cells[cells >= 0]])


def chords(grid, positions, direction, size):
    """The length of each ray within the grid, in closed form."""
    r = positions / size

    def slab(axis):
        if abs(direction[axis]) < 1e-30:
            return np.where(np.abs(r[:, axis]) <= 1, -np.inf, np.inf), np.inf
        return np.sort([(-1 - r[:, axis]) / direction[axis], (1 - r[:, axis]) / direction[axis]], axis=0)

    def ball(radius, axes):
        speed2 = direction[:axes] @ direction[:axes]
        if speed2 < 1e-30:
            return np.where(np.linalg.norm(r[:, :axes], axis=1) < radius, -np.inf, np.inf), np.inf
        middle = -r[:, :axes] @ direction[:axes] / speed2
        nearest2 = ((r + np.outer(middle, direction))[:, :axes] ** 2).sum(axis=1)
        half = np.sqrt(np.maximum(radius**2 - nearest2, 0) / speed2)
        return middle - half, middle + half

    def overlap(*intervals):
        entry, leave = np.zeros(len(r)), np.full(len(r), np.inf)
        for low, high in intervals:
            entry, leave = np.maximum(entry, low), np.minimum(leave, high)
        return size * np.maximum(leave - entry, 0)

    if isinstance(grid, CuboidalGrid | Octree | BinaryTree | VoronoiGrid):
        return overlap(slab(0), slab(1), slab(2))
    hole = grid._edges[0][0] / size
    if isinstance(grid, CylindricalGrid):
        return overlap(slab(2), ball(1, 2)) - overlap(slab(2), ball(hole, 2))
    return overlap(ball(1, 3)) - overlap(ball(hole, 3))
