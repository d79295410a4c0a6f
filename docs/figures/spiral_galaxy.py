"""Draws spiral_galaxy.jpg from the results of `make demo`, or from those in the folder that is given."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt

import skirtpol as sp

HERE = Path(__file__).resolve().parent
image = sp.load(sys.argv[1] if len(sys.argv) > 1 else HERE.parent.parent / "out" / "demo")["face_on"]
figure, (left, right) = plt.subplots(1, 2, figsize=(12, 5.2), layout="constrained")
image.plot(left)
image.plot(right, quantity="polarization_degree")
figure.savefig(HERE / "spiral_galaxy.jpg", dpi=100, pil_kwargs={"quality": 88})
