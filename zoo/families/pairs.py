"""Models that nothing solves, run in two ways that must agree. The second run is the truth of the first."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy.spatial.transform import Rotation

import skirtpol as sp
from zoo import draws
from zoo.model import GRID_ALLOWANCE, Cloud, Comparison, Model, Reading, Scene
from zoo.truths import Floats, Truth, lamps, optics
from zoo.truths.optics import View, cross, meridian
from zoo.truths.solids import Box, Shell, Solid

Change = Callable[[Generator, Scene], tuple[Scene, str]]  # gives the clouds of a scene other dust, and describes it


def _against(label: str, first: Reading, second: Reading, lanes: int = 4) -> Comparison:
    either = replace(first, flagged=first.flagged | second.flagged)
    return Comparison(label, either, Truth(second.stokes[:lanes], second.error[:lanes]), noisy=True)


def _clumpy(rng: Generator, kind: str, depth: float, change: Change | None) -> tuple[Scene, str]:
    length, at, solids = draws.unit(rng), draws.wavelengths(rng), draws.solids(rng, kind)
    dusts = [draws.dust(rng, at) for _ in range(draws.one_of(rng, 1, 1, 2))]
    clouds, sources = draws.clouds(rng, solids, dusts, depth), draws.sources(rng, solids)
    scene = Scene(length, at, clouds, sources, draws.views(rng), draws.grid(rng, kind, solids, length))
    return change(rng, scene) if change else (scene, "; ".join(dust.name for dust in dusts))


def _disk(rng: Generator, depth: float) -> tuple[Scene, str]:
    """On the grid that skirtpol chooses. `depth` is that from the centre through the midplane."""
    length, at = draws.unit(rng), draws.wavelengths(rng)
    dust, height = draws.dust(rng, at), draws.log_uniform(rng, 0.02, 0.2) * length
    radii = dict(inner_radius=draws.log_uniform(rng, 0.01, 0.3) * length, outer_radius=1 * length)
    shape = draws.one_of(
        rng,
        sp.geometry.FlaredDisk(reference_radius=1 * length, scale_height=height, exponent=rng.uniform(1, 2.6), **radii),
        sp.geometry.ExponentialDisk(scale_length=0.3 * length, scale_height=height, **radii),
    )
    medium = sp.Medium(shape, dust.mixture, optical_depth=2 * depth, wavelength=at[0], axis="x")
    place = draws.one_of(rng, np.zeros(3), rng.uniform(-0.3, 0.3, 3))
    scene = Scene(length, at, [], [draws.source(rng, lamps.Point(place))], draws.views(rng), None, [medium])
    return scene, f"{type(shape).__name__}; {dust.name}"


def _angles(direction: Floats, north: Floats) -> tuple[float, float, float]:
    """The cosine and the azimuth of a direction, and the angle from its meridian's north through east to `north`."""
    cosine, azimuth = float(np.clip(direction[2], -1, 1)), float(np.arctan2(direction[1], direction[0]))
    frame = meridian(cosine, azimuth)
    return cosine, azimuth, float(np.arctan2(north @ cross(*frame), north @ frame[1]))


def moved(scene: Scene, turn: Floats, shift: Floats) -> Scene:
    """The scene, with its observers, turned and then shifted. Its grid is still the old one."""

    def solid(old: Solid) -> Solid:
        if isinstance(old, Box):
            return Box(*np.sort([turn @ old.lower + shift, turn @ old.upper + shift], axis=0))
        if isinstance(old, Shell):
            return old
        bottom, top = np.sort(turn[2, 2] * np.array([old.bottom, old.top]) + shift[2])
        return replace(old, bottom=bottom, top=top)

    def cloud(old: Cloud) -> Cloud:
        """A field is given as a function, which has none of the symmetries that the old one may have had."""

        def vectors(*points: Floats) -> Floats:
            return turn @ old.field.at((np.transpose(points) - shift) @ turn * scene.unit).T  # type: ignore[union-attr]

        return replace(old, solid=solid(old.solid), field=old.field and sp.fields.Function(vectors, unit=scene.unit))

    def lamp(old: lamps.Lamp) -> lamps.Lamp:
        if isinstance(old, lamps.Glow):
            return lamps.Glow(solid(old.solid))
        if isinstance(old, lamps.Beam):
            cosine, azimuth, twist = _angles(*(turn @ axis for axis in old.frame))
            stokes = optics.turned(old.stokes, np.cos(twist), -np.sin(twist))
            old = replace(old, cosine=cosine, azimuth=azimuth, stokes=stokes)
        return replace(old, position=turn @ old.position + shift)

    def view(old: View) -> View:
        towards, right, up = (turn @ axis for axis in old.axes)
        cosine, azimuth, twist = _angles(towards, up)
        center = old.center[0] + shift @ right, old.center[1] + shift @ up
        return replace(old, inclination=np.arccos(cosine), azimuth=azimuth, roll=-twist, center=center)

    return replace(
        scene,
        clouds=[cloud(each) for each in scene.clouds],
        sources=[replace(source, lamp=lamp(source.lamp)) for source in scene.sources],
        views=[view(each) for each in scene.views],
    )


def turned(rng: Generator, change: Change | None = None) -> Model:
    """The whole model turned, and moved where its grid allows, on other cells that also hold it exactly."""
    kind, depth = draws.one_of(rng, draws.grid_kind(rng), draws.grid_kind(rng), "disk"), draws.depth(rng, 0.3)
    kind = "cylindrical" if change and kind == "disk" else kind
    first, description = _disk(rng, depth) if kind == "disk" else _clumpy(rng, kind, depth, change)
    shapes = [cloud.solid for cloud in first.clouds]
    shapes += [source.lamp.solid for source in first.sources if isinstance(source.lamp, lamps.Glow)]
    has_boxes = any(isinstance(shape, Box) for shape in shapes)
    shift = np.zeros(3)
    if kind in ("cuboidal", "octree"):
        turn, kind = np.round(draws.one_of(rng, *Rotation.create_group("O").as_matrix())), "cuboidal"
        if all(isinstance(shape, Box) for shape in shapes):
            shift = draws.log_uniform(rng, 0.1, 1000) * draws.direction(rng)
    else:
        angle = rng.integers(4) * np.pi / 2 if has_boxes else rng.uniform(0, 2 * np.pi)
        turn = Rotation.from_euler("z", angle).as_matrix() @ np.diag(draws.one_of(rng, [1, 1, 1], [1, -1, -1]))
    second = moved(first, turn, shift)
    if kind != "disk":
        second = replace(second, grid=draws.grid(rng, kind, [cloud.solid for cloud in second.clouds], first.unit))

    def compare(one: sp.Result, other: sp.Result) -> Iterator[Comparison]:
        for w in range(len(first.wavelengths)):
            for name, view in zip(one, first.views, strict=True):
                a, b = one[name], other[name]
                pairs = {"direct": (a.sed.direct, b.sed.direct), "scattered": (a.sed.scattered, b.sed.scattered)}
                if view.field is not None:
                    pairs["image"] = a.scattered, b.scattered
                for part, (this, that) in pairs.items():
                    comparison = _against(f"{part}[{w},{name}]", first.read(this, w), second.read(that, w))
                    yield replace(comparison, allowance=GRID_ALLOWANCE * (kind == "disk"))  # each chooses its grid

    return Model(depth, description, [first, second], compare)


def reciprocal(rng: Generator, change: Change | None = None) -> Model:
    """An unpolarized beam that covers the model gives the same flux when it changes places with the observer."""
    depth = draws.depth(rng, 0.3)
    scene, description = _clumpy(rng, draws.grid_kind(rng), depth, change)
    ends, scenes = [draws.view(rng), draws.view(rng)], []
    for start, end in ends, ends[::-1]:
        beam = lamps.Beam(3 * start.axes[0], -np.cos(start.inclination), start.azimuth + np.pi, 1.75, np.eye(4)[0])
        scenes.append(replace(scene, sources=[replace(scene.sources[0], lamp=beam)], views=[end]))

    def compare(there: sp.Result, back: sp.Result) -> Iterator[Comparison]:
        for w in range(len(scene.wavelengths)):
            readings = scenes[0].read(there["0"].sed.scattered, w), scenes[1].read(back["0"].sed.scattered, w)
            yield _against(f"scattered[{w},0]", *readings, lanes=1)

    return Model(depth, description, scenes, compare)
