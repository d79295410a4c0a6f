"""The Stokes vectors of the four test cases, as printed in section 4 of Peest et al. 2017."""

import numpy as np

ROOT3 = np.sqrt(3)


def stokes(case: int, x: np.ndarray) -> np.ndarray:
    """I, Q, U and V at image positions from -1 to 1, along a new first axis."""
    a, zero = np.abs(x), np.zeros_like(x)
    length = np.hypot(a, 1 - a)  # from the centre to the slab

    def polynomial(*coefficients: float) -> np.ndarray:
        return np.polyval(coefficients, a)

    # In cases 1 and 2 the light is polarized north-south, so Q is I times the paper's degree.
    if case == 1:
        return np.array([polynomial(3, -4, 2), a**2, zero, zero]) / (2 * length**4)
    if case == 2:
        return np.array([polynomial(12, -28, 29, -14, 3), polynomial(4, -4, 3, -2, 1), zero, zero]) / (4 * length**6)

    i = polynomial(62 - 16 * ROOT3, -150 + 30 * ROOT3, 156 - 25 * ROOT3, -78 + 8 * ROOT3, 18 - ROOT3) / (32 * length**6)
    q = polynomial(2 - 16 * ROOT3, 22 + 34 * ROOT3, -28 - 39 * ROOT3, 14 + 24 * ROOT3, -2 - 7 * ROOT3) / (
        32 * length**6
    )
    if case == 3:
        return np.array([i, q, polynomial(1 + ROOT3, -1 - 2 * ROOT3, ROOT3) / (8 * length**4), zero])
    u = np.sign(x) * polynomial(1 + ROOT3, -2 - 3 * ROOT3, 1 + 3 * ROOT3, -ROOT3) / (8 * length**5)
    v = polynomial(-1 - ROOT3, 1 + 2 * ROOT3, -ROOT3, 0) / (8 * length**5)
    return np.array([i, q, u, v])


def pixel_means(case: int, centers: np.ndarray, width: float) -> np.ndarray:
    """The same, averaged over each pixel."""
    nodes, weights = np.polynomial.legendre.leggauss(8)
    return stokes(case, centers[:, None] + width / 2 * nodes) @ weights / 2
