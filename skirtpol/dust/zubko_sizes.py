"""The sizes of the model BARE-GR-S of Zubko, Dwek & Arendt (2004)."""

import astropy.units as u
import numpy as np

from skirtpol._checks import Floats
from skirtpol.dust.sizes import TabulatedSizes

# The largest radius, A, c0 and b0; and their (b, a, m) of the logarithmic term and of the others. Radii are in µm.
_PARAMETERS = {
    "PAH": ((0.005, 2.227433e-7, -8.02895, -3.45764), [(1183.96, 1, -8.20551), (1e24, -5.29496e-3, 12.0146)]),
    "graphite": (
        (0.33, 1.905816e-7, -9.86, -5.02082),
        [(5.81215e-3, 0.415861, 4.63229), (1125.02, 0.160344, 3.69897), (1126.02, 0.160501, 3.69967)],
    ),
    "silicate": (
        (0.37, 1.471288e-7, -8.47091, -3.68708),
        [(2.37316e-5, 7.64943e-3, 22.5489), (2961.28, 0.480229, 12.1717)],
    ),
}


def zubko_sizes(kind: str) -> TabulatedSizes:
    """dn/da per H and per µm, of "silicate", "graphite" or "PAH"."""
    (largest, abundance, c0, b0), ((b1, a1, m1), *terms) = _PARAMETERS[kind]

    def dn_da(radii: u.Quantity) -> Floats:
        a = radii.to_value(u.um)
        log_g = c0 + b0 * np.log10(a) - b1 * np.abs(np.log10(a / a1)) ** m1
        return abundance * 10 ** (log_g - sum(b * np.abs(a - centre) ** m for b, centre, m in terms))

    return TabulatedSizes.from_function(dn_da, 0.00035 * u.um, largest * u.um)
