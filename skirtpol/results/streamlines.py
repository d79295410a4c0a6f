"""Curves along a polarization. Matplotlib's own need vectors, whose signs a polarization does not have."""

import cmath

import numpy as np
from numpy.typing import NDArray

from skirtpol._checks import Floats

STEP = 0.25  # of the spacing
SHORTEST = 6  # steps
SHARPEST_TURN = 0.7  # the cosine between two steps


def streamlines(turns: NDArray[np.complex128], size: tuple[float, float], spacing: float) -> list[Floats]:
    """Points (n, 2) from the lower left corner, of curves that stay about `spacing` apart.

    `turns` (y, x) is exp(2i × the angle from the x axis) in blocks of this `size`, and 0 where that is unknown.
    """
    rows, columns = turns.shape
    padded, taken, curves = np.pad(turns, 1, mode="edge"), set(), []

    def heading(point: complex, last: complex) -> complex:
        x, y = point.real / size[0], point.imag / size[1]
        if not (0 <= x < columns and 0 <= y < rows and turns[int(y), int(x)]):
            return 0
        (i, s), (j, t) = divmod(x + 0.5, 1), divmod(y + 0.5, 1)
        way = cmath.exp(0.5j * cmath.phase([1 - t, t] @ padded[int(j) : int(j) + 2, int(i) : int(i) + 2] @ [1 - s, s]))
        along = (way * last.conjugate()).real
        return way if not last or along > SHARPEST_TURN else -way if along < -SHARPEST_TURN else 0

    def square(point: complex) -> tuple[int, int]:
        return int(point.real // spacing), int(point.imag // spacing)

    def follow(point: complex, way: complex, own: set[tuple[int, int]]) -> list[complex]:
        points: list[complex] = []
        while (way := heading(point, way)) and (way := heading(point + way * STEP * spacing / 2, way)):
            last, point = square(point), point + way * STEP * spacing
            if not heading(point, way) or (square(point) != last and (square(point) in own or square(point) in taken)):
                break
            own.add(square(point))
            points.append(point)
        return points

    for y in np.arange(min(spacing, rows * size[1]) / 2, rows * size[1], spacing):
        for x in np.arange(min(spacing, columns * size[0]) / 2, columns * size[0], spacing):
            start = complex(x, y)
            if square(start) not in taken and (way := heading(start, 0)):
                own = {square(start)}
                points = [*reversed(follow(start, -way, own)), start, *follow(start, way, own)]
                if len(points) >= SHORTEST:
                    taken |= own
                    curves.append(np.column_stack([np.real(points), np.imag(points)]))
    return curves
