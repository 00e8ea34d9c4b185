"""Write a file completely or not at all."""

import contextlib
import errno
import os
import shutil
import sys
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO


def _first_cause(error: BaseException, unrelated: BaseException | None) -> BaseException:
    """The interrupt or system error that began a chain of errors, or else `error` itself.

    A writer that is stopped halfway often fails again while it closes. The chain ends at
    `unrelated`, which the caller was handling before the write began.
    """
    cause, link = error, error.__context__
    while link is not None and link is not unrelated:
        if isinstance(link, OSError | MemoryError | KeyboardInterrupt | SystemExit):
            cause = link
        link = link.__context__
    return cause


@contextlib.contextmanager
def _naming(path: str, draft: Path) -> Iterator[None]:
    """Raise the first cause of a failure, with the user's `path` in the place of the draft."""
    unrelated = sys.exception()
    try:
        yield
    except BaseException as error:
        cause = _first_cause(error, unrelated)
        if isinstance(cause, OSError) and cause.filename in (None, str(draft)):
            raise OSError(cause.errno, cause.strerror or str(cause), path) from None
        if isinstance(cause, KeyboardInterrupt | MemoryError):
            cause.add_note(f"Stopped while writing {path}.")
        if cause is error:
            raise
        raise cause from None


@contextlib.contextmanager
def _opened(path: str, mode: str) -> Iterator[BinaryIO]:
    """As `open`, except that a failure to close does not hide an earlier error."""
    stream: BinaryIO = open(path, mode)  # type: ignore[assignment]  # noqa: SIM115
    try:
        yield stream
    except BaseException:
        with contextlib.suppress(OSError):
            stream.close()
        raise
    stream.close()


@contextlib.contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A binary stream whose content replaces `path` only if the block ends without error."""
    path, target = os.fspath(path), Path(os.path.realpath(path))
    draft = target.parent / f".{uuid.uuid4().hex}.tmp"
    if os.path.exists(path) and not os.path.isfile(path):  # A pipe or device cannot be replaced.
        with _naming(path, draft), _opened(path, "wb") as stream:
            yield stream
        return
    try:
        with _naming(path, draft):
            with _opened(str(draft), "xb") as stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            if os.path.exists(target):
                shutil.copymode(target, str(draft))
            os.replace(str(draft), target)
    except OSError as error:
        if error.filename == path and error.errno == errno.ENOENT:
            error.strerror = f"The folder {target.parent} does not exist"
        elif error.filename == path and error.errno == errno.EACCES:
            error.strerror = f"{error.strerror} in the folder {target.parent}"
        raise
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
