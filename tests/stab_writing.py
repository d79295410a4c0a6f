"""Writing small .stab tables that SKIRT itself would accept."""

import struct

import numpy as np


def write_stab(path, axes, quantities, linear=()):
    """Both are dicts from "name(unit)" to values, which have the axes in the order of the file."""

    def described(labels):
        names, units = zip(*(label[:-1].split("(") for label in labels), strict=True)
        words = [*names, *units, *("lin" if name in linear else "log" for name in names)]
        return struct.pack("<Q", len(names)) + "".join(word.ljust(8) for word in words).encode()

    points = b"".join(struct.pack(f"<Q{len(each)}d", len(each), *each) for each in axes.values())
    values = np.array(list(quantities.values()), dtype="<f8").tobytes(order="F")
    start = b"SKIRT X\n\xff\xfe\x0b\x0a\x04\x03\x02\x01"
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(start + described(axes) + points + described(quantities) + values + b"STABEND\n")
    return path


def write_power_laws(path, axes, quantity="Llambda(W/m)"):
    """The product of (λ / µm)⁻² and, for the n-th other axis, (x / its first point)ⁿ, from 0.05 to 2000 µm."""
    wavelengths = np.array([0.05, 0.3, 1, 7, 2000]) * 1e-6
    values = (wavelengths / 1e-6) ** -2
    for power, points in enumerate(axes.values(), 1):
        values = np.multiply.outer(values, (np.array(points) / points[0]) ** power)
    return write_stab(path, {"lambda(m)": wavelengths, **axes}, {quantity: values})
