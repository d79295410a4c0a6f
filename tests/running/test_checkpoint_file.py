"""The checkpoint format gives back what it was given, or refuses by name."""

import json
import pickle
import re

import numpy as np
import pytest

from skirtpol import FileFormatError
from skirtpol.formats.checkpoint import read_checkpoint, write_checkpoint

HEADER = {"seed": 2**63 - 1, "goal": {"packets": None, "target_error": 0.1 + 0.2}}
ARRAYS = {
    "sums": np.asfortranarray(np.arange(6.0).reshape(2, 3) / 7),
    "big_endian": np.arange(3, dtype=">i4"),
    "nothing": np.zeros((4, 0), np.float32),
    "one": np.array(5),
}


@pytest.fixture
def path(tmp_path):
    write_checkpoint(tmp_path / "a.checkpoint", HEADER, ARRAYS)
    return tmp_path / "a.checkpoint"


def assert_refused(path, contents, cause=""):
    path.write_bytes(contents)
    with pytest.raises(FileFormatError, match=re.escape(str(path)) + ".*" + cause):
        read_checkpoint(path)


def test_round_trip(path):
    header, arrays = read_checkpoint(path)
    assert header == HEADER
    assert list(arrays) == list(ARRAYS)
    for name, array in ARRAYS.items():
        assert (arrays[name].shape, arrays[name].dtype.name) == (array.shape, array.dtype.name)
        np.testing.assert_array_equal(arrays[name], array)


def test_a_flipped_bit_in_any_byte_is_noticed(path):
    whole = path.read_bytes()
    for place in range(len(whole)):
        for bit in (0, 1 + place % 7):
            assert_refused(path, whole[:place] + bytes([whole[place] ^ 1 << bit]) + whole[place + 1 :], "damaged")


def test_every_other_length_is_noticed(path):
    whole = path.read_bytes()
    for contents in [*(whole[:length] for length in range(len(whole))), whole + b"\0"]:
        assert_refused(path, contents, "damaged")


def test_a_later_format_is_named(path):
    assert_refused(path, path.read_bytes().replace(b"checkpoint 3", b"checkpoint 4"), "newer skirtpol")


def test_python_objects_are_never_read(path):
    assert_refused(path, path.read_bytes().replace(b'"<f8"', b'"|O8"'), "header")
    assert_refused(path, pickle.dumps(ARRAYS), "not a skirtpol checkpoint")


def test_a_wrong_shape_takes_no_memory(path):
    assert_refused(path, path.read_bytes().replace(b"[2, 3]", b"[2000000, 3000000]"), "bytes, not")


def test_a_checkpoint_that_is_replaced_while_it_is_read_stays_whole(path, monkeypatch):
    parse = json.loads

    def replace_and_parse(text):
        write_checkpoint(path, {"seed": 1}, {"longer": np.arange(1000)})
        return parse(text)

    with monkeypatch.context() as patch:
        patch.setattr(json, "loads", replace_and_parse)
        header, arrays = read_checkpoint(path)
    assert header == HEADER
    np.testing.assert_array_equal(arrays["sums"], ARRAYS["sums"])
    assert read_checkpoint(path)[0] == {"seed": 1}
