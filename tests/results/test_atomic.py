import errno

import pytest

from skirtpol.errors import RunError
from skirtpol.formats.atomic import atomic_write


def test_file_appears_only_when_complete(tmp_path):
    target = tmp_path / "file"
    with atomic_write(target) as stream:
        stream.write(b"new")
        assert not target.exists()
    assert list(tmp_path.iterdir()) == [target]
    assert target.read_bytes() == b"new"


@pytest.mark.parametrize(
    ("raised", "seen"), [(OSError(errno.ENOSPC, "No space left"), RunError), (KeyboardInterrupt(), KeyboardInterrupt)]
)
def test_failure_keeps_the_earlier_file(tmp_path, raised, seen):
    target = tmp_path / "file"
    target.write_bytes(b"old")

    def write():
        with atomic_write(target) as stream:
            stream.write(b"half")
            raise raised

    with pytest.raises(seen):
        write()
    assert list(tmp_path.iterdir()) == [target]
    assert target.read_bytes() == b"old"


def test_missing_folder_is_named(tmp_path):
    with pytest.raises(RunError, match=r"cannot write .*absent"), atomic_write(tmp_path / "absent" / "file"):
        pass
