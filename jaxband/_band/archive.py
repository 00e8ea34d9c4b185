"""The container: a zip archive of one JSON document and its raw arrays."""

import collections
import json
import math
import os
import zipfile
from typing import Any

import numpy as np

from .._base.route import Record
from .._core.atomic import atomic_write
from .._core.fields import Refusal, expect
from .._core.zips import DAMAGE, unpacked_size
from .document import check_version, from_document, to_document
from .migrations import migrate

MAX_BYTES = 2**31
_MAX_DOCUMENT_BYTES = 2**22
_DOCUMENT = "jaxband.json"
_DTYPES = ("<f4", "<f8", "<i4", "<i8", "|b1")

Path = str | os.PathLike[str]


def write(path: Path, record: Record) -> None:
    """Replace the file in one step."""
    arrays: list[np.ndarray] = []

    def set_aside(array: np.ndarray) -> dict[str, Any]:
        arrays.append(np.asarray(array, array.dtype.newbyteorder("<")))
        return {"array": len(arrays) - 1, "dtype": arrays[-1].dtype.str, "shape": array.shape}

    text = json.dumps(to_document(record)[0], default=set_aside)
    if sum(array.nbytes for array in arrays) > MAX_BYTES - _MAX_DOCUMENT_BYTES:
        raise ValueError(f"This band holds more than {MAX_BYTES:,} bytes, the limit for a file.")
    with atomic_write(path) as stream, zipfile.ZipFile(stream, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_DOCUMENT), text)
        for index, array in enumerate(arrays):
            archive.writestr(zipfile.ZipInfo(f"{index}.bin"), array.tobytes())


def _member(archive: zipfile.ZipFile, name: str) -> bytes:
    # With a count, no more is unpacked than the member declares.
    with archive.open(name) as member:
        return member.read(archive.getinfo(name).file_size + 1)


def _document(archive: zipfile.ZipFile, path: Path) -> dict[str, Any]:
    """The document with its arrays in place. Each member is read once, if it has the right size."""
    unread = set(archive.namelist())
    if _DOCUMENT not in unread:
        raise Refusal(f"{path} is not a saved jaxband band.")
    size = unpacked_size(archive)
    if size > MAX_BYTES or archive.getinfo(_DOCUMENT).file_size > _MAX_DOCUMENT_BYTES:
        raise Refusal(f"{path} is too large for a saved band: it unpacks to {size:,} bytes.")
    text = _member(archive, _DOCUMENT)
    check_version(json.loads(text)["version"], path)

    def check(value: dict[str, Any]) -> Any:
        if "array" in value:
            name = f"{value['array']}.bin"
            expect(name in unread, "each member to be named once")
            expect(value["dtype"] in _DTYPES, "an array of numbers")
            expect(all(type(n) is int and n >= 0 for n in value["shape"]), "a shape")
            wanted = math.prod(value["shape"]) * np.dtype(value["dtype"]).itemsize
            expect(archive.getinfo(name).file_size == wanted, "a member of its array's size")
            unread.remove(name)
        return value

    def fetch(value: dict[str, Any]) -> Any:
        if "array" not in value:
            return value
        data = _member(archive, f"{value['array']}.bin")
        return np.frombuffer(data, value["dtype"]).reshape(value["shape"]).copy()

    json.loads(text, object_hook=check)
    document: dict[str, Any] = json.loads(text, object_hook=fetch)
    return migrate(document)


def _not_saved(*_: Any) -> Any:
    """In the place of a group's sampler or a density, which served the fit alone."""
    raise ValueError("A function of your own is not saved with a band: build the object again.")


def read(path: Path, kernel: Any, features: Any) -> Record:
    """The band in a file of any version. `kernel` and `features` are as for `load`."""

    supplied = {"kernel": kernel, "features": features}
    asked: collections.Counter[str] = collections.Counter()

    def function(name: str) -> Any:
        """`name` is the argument, after the names of any band or term that holds it."""
        *holders, argument = name.split(":")
        if argument not in supplied:
            return _not_saved
        given = supplied[argument]
        if isinstance(given, dict):
            terms = (":".join(holders[k:]) for k in range(len(holders)))
            given = next((given[term] for term in terms if term in given), None)
        if given is None:
            own = "a kernel" if argument == "kernel" else "features"
            raise Refusal(
                f"{path} was fitted with {own} of your own: use load(path, {argument}=...)."
            )
        asked[argument] += 1
        return given[min(asked[argument], len(given)) - 1] if type(given) is tuple else given

    with open(path, "rb") as stream:
        if stream.read(2) != b"PK":
            raise ValueError(f"{path} is not a saved jaxband band.")
        try:
            with zipfile.ZipFile(stream) as archive, np.errstate(all="ignore"):
                record = from_document(_document(archive, path), function)
        except Refusal:
            raise
        except DAMAGE as error:
            raise ValueError(f"{path} is truncated or damaged ({error}): save it again.") from error
    if kernel is not None and not asked:
        raise ValueError(f"kernel is not the one that {path} was fitted with.")
    return record
