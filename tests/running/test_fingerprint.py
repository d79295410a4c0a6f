"""A model's fingerprint follows its description, and nothing else."""

import dataclasses
import functools
import os
import pickle
import sys
import threading

import astropy.units as u
import numpy as np
import pytest
from small_model import camera, dusty_box, finished, small_simulation, write_model

import skirtpol as sp
from skirtpol.loaders.python import load_python
from skirtpol.running.fingerprint import fingerprint

SCRIPT = """
import functools
import numpy as np
from scipy.interpolate import interp1d

SCALE = 2.0
TABLE = interp1d([0, 1], [3.0, 4.0])

def helper(x, power=5.0, *, shift=6.0):
    return x**power + shift if x in {"a", "b", "c"} else helper(x)

@functools.cache
def cached():
    return 7.0

class Profile:
    slope = 8.0
    def __init__(self, width):
        self.width = width
    def __call__(self, x):
        return x / self.width + self.floor + self.half(x)
    @property
    def floor(self):
        return 9.0
    @staticmethod
    def half(x):
        return x / 15.0

def make(height):
    def density(x, y, z):
        "A docstring."
        parts = [SCALE * part for part in (TABLE(x), helper(y), cached(), profile(z), partial(x), vectorized(x))]
        return np.exp(-sum(parts) / height) * 10.0
    return density

profile = Profile(11.0)
partial = functools.partial(helper, shift=12.0)
vectorized = np.vectorize(lambda x: 14.0 * x)
function = make(13.0)
UNUSED = 99.0
"""


def of_script(text, name="model.py"):
    scope = {"__name__": "a_model"}
    exec(compile(text, name, "exec"), scope)
    return fingerprint(scope["function"])


@pytest.mark.parametrize(
    ("old", "new"),
    [
        *((f"{n}.0", f"{n}.5") for n in range(2, 16)),
        ("np.exp", "np.cos"),
        ("/ height", "* height"),
        ("helper(y)", "helper(z)"),
        ("[3.0, 4.0])", "[3.0, 4.0], kind='nearest')"),
    ],
)
def test_all_that_a_function_reaches_counts(old, new):
    assert old in SCRIPT
    assert of_script(SCRIPT.replace(old, new, 1)) != of_script(SCRIPT)


def test_comments_and_file_names_do_not_count():
    edited = "# A comment\n\n" + SCRIPT.replace("A docstring.", "Another.").replace("99.0", "98.0")
    assert of_script(edited, "elsewhere/copy.py") == of_script(SCRIPT)


@pytest.mark.parametrize(
    "use",
    [
        "import beside\nf = lambda x: beside.profile(x)",
        "def f(x):\n    from beside import profile\n    return profile(x)",
    ],
)
def test_a_module_beside_the_model_counts(tmp_path, monkeypatch, use):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    digests = set()
    for width in ("1.0", "2.0"):
        (tmp_path / "beside.py").write_text(f"WIDTH = {width}\ndef profile(x):\n    return x / WIDTH\n")
        digests.add(of_script(use + "\nfunction = f\nf(1)"))
        del sys.modules["beside"]
    assert len(digests) == 2


def test_another_process_agrees(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    report = (
        "from skirtpol.running.fingerprint import fingerprint\nprint(simulation._fingerprint, fingerprint(function))"
    )
    model = write_model(tmp_path, SCRIPT, report)
    _, output, errors = finished(sys.executable, model, env=os.environ | {"PYTHONHASHSEED": "12345"})
    assert output.split() == [load_python(model)._fingerprint, of_script(SCRIPT)], errors


def test_units_last_bits_and_memory_order_do_not_count():
    cube = np.arange(24.0).reshape(2, 3, 4) / 7
    assert fingerprint(4 * u.kpc) == fingerprint(4000 * u.pc) != fingerprint(4 * u.kpc.to(u.m) * u.kg)
    assert fingerprint(cube) == fingerprint(np.asfortranarray(cube)) == fingerprint(np.nextafter(cube, 9))
    assert fingerprint([1, 0.0]) == fingerprint((1.0, -0.0))


def test_values_that_differ_have_different_digests():
    big = np.zeros(600_000)
    changed = big.copy()
    changed[-1] = 1e-300
    locked = functools.partial(print, threading.Lock())
    items = [
        None,
        True,
        1,
        1 + 1e-10,
        -1,
        1j,
        "1",
        b"1",
        [1],
        [[1]],
        [],
        {1},
        {1: 2},
        {2: 1},
        1 * u.m,
        2**60,
        2**60 + 1,
    ]
    items += [
        np.ones((2, 3)),
        np.ones((3, 2)),
        big,
        changed,
        np.sin,
        np.cos,
        np.mean,
        np.median,
        locked,
        ["a", "b"],
        ["ab"],
    ]
    assert len(set(map(fingerprint, items))) == len(items)


def nudged(value):
    """Copies of a description, each with one number changed. The copies skip validation."""
    if dataclasses.is_dataclass(value):
        for field in dataclasses.fields(value):
            for inner in nudged(getattr(value, field.name)) if field.init else ():
                copy = object.__new__(type(value))
                vars(copy).update(vars(value) | {field.name: inner})
                yield copy
    elif isinstance(value, tuple | list):
        for index, item in enumerate(value):
            yield from ((*value[:index], inner, *value[index + 1 :]) for inner in nudged(item))
    elif isinstance(value, int | float | np.ndarray) and not isinstance(value, bool):
        yield value * 1.000001 + 1e-6 * getattr(value, "unit", 1)


def test_every_number_of_a_model_counts():
    simulation = small_simulation()
    digests = [fingerprint(copy) for copy in (simulation, *nudged(simulation))]
    assert len(set(digests)) == len(digests) > 15  # the numbers in the wavelengths, source, medium, grid and camera


def test_every_part_of_a_simulation_counts():
    star = sp.PointSource(sp.BlackBody(5000 * u.K), luminosity=1 * u.Lsun)
    changes = [{}, {"wavelengths": 1 * u.um}, {"sources": [star]}, {"media": None}, {"media": dusty_box(2)}]
    changes += [{"instruments": [camera("other")]}, {"instruments": [camera(roll=1 * u.deg)]}]
    assert len({small_simulation(**change)._fingerprint for change in changes}) == len(changes)


def test_packets_pickling_and_caches_do_not_count():
    used = small_simulation(packets=2000)
    used.run()
    again = dataclasses.replace(pickle.loads(pickle.dumps(used)))
    assert again._fingerprint == small_simulation()._fingerprint


def test_the_built_in_mixtures_differ():
    mixtures = [sp.dust.zubko(), sp.dust.mrn(), sp.dust.pinte(), sp.dust.electrons()]
    assert len(set(map(fingerprint, mixtures))) == len(mixtures)


def test_the_encoding_is_kept():
    """Checkpoints and results on users' disks hold digests made this way."""
    assert fingerprint({"a": [1, 2.5 * u.km, None, True], "b": np.eye(2)}) == "b0b6aaa39676c37e19a9ec61696074f2"


@pytest.mark.parametrize(
    "name",
    [
        "_core.emitter.Coordinates",
        "geometry.regions.Cuboid",
        "dust.derived.Unpolarized",
        "dust.mixture.Properties",
        "loaders.ski.media.Extended",
        "loaders.ski.sources.BandLimited",
        "results.image.View",
    ],
)
def test_classes_are_found_where_the_pickles_of_the_first_release_name_them(name):
    module, _, kind = name.rpartition(".")
    assert pickle.loads(f"cskirtpol.{module}\n{kind}\n.".encode()).__name__ == kind
