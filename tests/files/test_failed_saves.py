"""A save that fails names the user's file and the first cause, and leaves the earlier file."""

import errno
import io
import os

import numpy as np
import pytest
from matplotlib.figure import Figure

import jaxband as jb
from jaxband._core import atomic
from jaxband._core.atomic import atomic_write
from jaxband._tools import checkpoint
from tests.helpers import ROOT


def picture(kind):
    def save(path):
        with atomic_write(path) as stream:
            Figure((0.2, 0.2)).savefig(stream, format=kind)

    return save


SAVES = {
    "band": lambda path: jb.load(ROOT / "tests/fixtures/direct_v1.band").save(path),
    "checkpoint": lambda path: checkpoint.write(path, "settings", np.ones((9, 9)), "0.1.0"),
    **{kind: picture(kind) for kind in ("png", "svg", "pdf")},
}


@pytest.fixture
def path(tmp_path):
    """An earlier file, which must be whole and alone afterwards."""
    (path := tmp_path / "mine").write_text("earlier")
    yield path
    assert [item.read_text() for item in tmp_path.iterdir()] == ["earlier"]


def fail_writes(monkeypatch, room, errors):
    """Once the file holds `room` bytes, each write raises the next of these errors, if any."""

    class Disk(io.FileIO):
        def write(self, data):
            if self.tell() + len(data) > room and (error := next(errors, None)):
                raise error
            return super().write(data)

    monkeypatch.setattr(atomic, "open", Disk, raising=False)


def full_disk():
    while True:
        yield OSError(errno.ENOSPC, "No space left on device")


@pytest.mark.parametrize("room", [0, 60])
@pytest.mark.parametrize("kind", SAVES)
def test_a_full_disk(path, monkeypatch, kind, room):
    fail_writes(monkeypatch, room, full_disk())
    with pytest.raises(OSError, match="No space left") as caught:
        SAVES[kind](path)
    assert (caught.value.errno, caught.value.filename) == (errno.ENOSPC, str(path))


@pytest.mark.parametrize("kind", SAVES)
def test_an_interrupt_is_not_hidden_by_the_errors_that_follow(path, monkeypatch, kind):
    fail_writes(monkeypatch, 60, iter([KeyboardInterrupt(), ValueError("while closing")]))
    with pytest.raises(KeyboardInterrupt) as caught:
        SAVES[kind](path)
    assert caught.value.__notes__ == [f"Stopped while writing {path}."]


@pytest.mark.parametrize(
    ("module", "name", "code", "message"),
    [
        (atomic, "open", errno.EACCES, "Permission denied in the folder"),
        (atomic, "open", errno.EROFS, "Read-only"),
        (os, "replace", errno.EBUSY, "busy"),
    ],
)
def test_the_draft_is_never_named(path, monkeypatch, module, name, code, message):
    def refuse(draft, *_):
        raise OSError(code, os.strerror(code), draft)

    monkeypatch.setattr(module, name, refuse, raising=False)
    with pytest.raises(OSError, match=message) as caught, atomic_write(path):
        pass
    assert caught.value.filename == str(path)
    assert ".tmp" not in str(caught.value)


def test_a_missing_folder_and_a_folder_in_the_files_place(path):
    with pytest.raises(FileNotFoundError, match=r"folder .*gone does not exist"):
        SAVES["checkpoint"](path.with_name("gone") / "mine")
    with pytest.raises((IsADirectoryError, PermissionError)):
        checkpoint.read(path.parent, "settings")


def test_other_errors_are_left_as_they_are(path):
    with pytest.raises(FileNotFoundError, match="font"), atomic_write(path):
        path.with_name("font").read_text()
    try:
        raise OSError("handled before the save")
    except OSError:
        with pytest.raises(ZeroDivisionError), atomic_write(path):
            raise ZeroDivisionError from None
