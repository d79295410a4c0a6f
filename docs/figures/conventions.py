"""Draws conventions.png beside this file."""

from pathlib import Path

import astropy.units as u
import numpy as np
from matplotlib.figure import Figure

from skirtpol import PeelOffInstrument
from skirtpol.instruments import frame_of

BLUE, RED, GREY = "#2166ac", "#b2182b", "0.45"


def arrow(ax, start, end, label="", color="black"):
    start, end = np.array(start, float), np.array(end, float)
    ax.annotate("", end, start, arrowprops={"arrowstyle": "-|>", "color": color, "shrinkA": 0, "shrinkB": 0})
    ax.text(*end + 0.15 * (end - start) / np.hypot(*end - start), label, color=color, ha="center", va="center")


def frame(inclination, azimuth):
    return frame_of(PeelOffInstrument("a", inclination=inclination * u.deg, azimuth=azimuth * u.deg, distance=1 * u.pc))


def on_sky(position_angle):
    return np.array([-np.sin(np.radians(position_angle)), np.cos(np.radians(position_angle))])


def draw_observer(ax):
    page, inclination, azimuth = frame(68, 12), 50, 62
    flat = np.array([page.right, page.north]).T
    for axis, name in zip(np.diag([1.5, 1.3, 1.3]), "xyz", strict=True):
        arrow(ax, (0, 0), axis @ flat, f"${name}$", GREY)
    observer = frame(inclination, azimuth)
    tip = 1.4 * observer.direction
    arrow(ax, (0, 0), tip @ flat)
    ax.text(*0.72 * tip @ flat + (0.02, -0.12), "$k$")
    ax.plot(*(np.array([[0, 0, 0], tip * [1, 1, 0], tip]) @ flat).T, ":", color=GREY)
    arrow(ax, tip @ flat, (tip + 0.5 * observer.north) @ flat, "north", BLUE)
    arrow(ax, tip @ flat, (tip + 0.5 * observer.right) @ flat, "right", BLUE)
    steps = np.linspace(0, 1, 21)
    arcs = {"$i$": [(inclination * s, azimuth) for s in steps], r"$\varphi$": [(90, azimuth * s) for s in steps]}
    for label, angles in arcs.items():
        arc = 0.5 * np.array([frame(*pair).direction for pair in angles]) @ flat
        ax.plot(*arc.T, color=RED)
        ax.text(*arc[10] * (1 + 0.13 / np.hypot(*arc[10])), label, color=RED, ha="center", va="center")
    ax.set(title="The observer, without roll", xlim=(-0.9, 1.9), ylim=(-1.0, 1.8))


def draw_angles(ax):
    arrow(ax, (0, -1), (0, 1.1), "N")
    arrow(ax, (1, 0), (-1.1, 0), "E")
    for angle, label, color in [(0, "+Q", RED), (45, "+U", RED), (90, "−Q", BLUE), (135, "−U", BLUE)]:
        ax.plot(*np.outer(on_sky(angle), [-0.7, 0.7]), color=color, linewidth=3)
        ax.text(*0.86 * on_sky(angle + 11), label, color=color, ha="center", va="center")
    arc = 1.2 * on_sky(np.linspace(14, 76, 30))
    ax.plot(*arc[:, :-1], color=GREY)
    arrow(ax, arc[:, -3], arc[:, -1], color=GREY)
    ax.text(-1.15, 1.05, "angle,\n+V", color=GREY, ha="center", va="center")
    ax.set(title="The electric field on the sky", xlim=(-1.4, 1.4), ylim=(-1.4, 1.4))


def draw_shell(ax):
    ax.plot(0, 0, "*", color="goldenrod", markersize=18)
    for angle, label in zip(range(0, 360, 45), ["Q < 0", "U < 0", "Q > 0", "U > 0"] * 2, strict=True):
        color = BLUE if "<" in label else RED
        ax.plot(*0.75 * on_sky(angle)[:, None] + np.outer(on_sky(angle + 90), [-0.2, 0.2]), color=color, linewidth=3)
        ax.text(*1.08 * on_sky(angle), label, color=color, ha="center", va="center")
    ax.set(title=r"A star in a thin shell: $Q_\phi > 0$", xlim=(-1.4, 1.4), ylim=(-1.4, 1.4))


if __name__ == "__main__":
    figure = Figure(figsize=(10, 3.6), layout="constrained")
    for panel, draw in zip(figure.subplots(1, 3), (draw_observer, draw_angles, draw_shell), strict=True):
        draw(panel)
        panel.set(aspect=1)
        panel.set_axis_off()
    figure.savefig(Path(__file__).with_suffix(".png"), dpi=100, bbox_inches="tight")
