"""The shapes over which a smoothed particle can be spread. Each ends at the smoothing length."""

import numpy as np

from skirtpol._checks import Floats
from skirtpol._core.gridding.deposit import kernel_density
from skirtpol.geometry import arguments

KERNELS = ("cubic", "quartic", "uniform", "gaussian")


def check_kernel(owner: object) -> None:
    arguments.option(owner, "kernel", *KERNELS)


def kernel_at(kernel: str, q: Floats) -> Floats:
    """The density at q from the centre, for a smoothing length of one."""
    return kernel_density(KERNELS.index(kernel), np.ravel(q)).reshape(np.shape(q))
