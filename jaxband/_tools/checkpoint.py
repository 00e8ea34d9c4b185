"""Keep the finished trials of a coverage study on disk, so that it can resume."""

import os

import numpy as np
from numpy.typing import NDArray

from .. import __version__
from .._core.atomic import atomic_write
from .._core.zips import DAMAGE, unpacked_size
from .trial import FIELDS

Records = NDArray[np.float64]
_VERSION = 2
_MAX_BYTES = 2**33


def write(path: str | os.PathLike[str], settings: str, records: Records, release: str) -> None:
    """Replace the checkpoint atomically."""
    with atomic_write(path) as stream:
        np.savez(
            stream, jaxband_checkpoint=_VERSION, settings=settings, records=records, release=release
        )


def read(path: str | os.PathLike[str], settings: str) -> tuple[Records, str]:
    """Load the records saved under these settings, and the release that ran the first trial."""
    if not os.path.exists(path):
        return np.zeros((0, len(FIELDS))), __version__
    try:
        with open(path, "rb") as stream, np.lib.npyio.NpzFile(stream) as saved:
            if saved.zip is None or unpacked_size(saved.zip) > _MAX_BYTES:
                raise ValueError
            version, found = int(saved["jaxband_checkpoint"]), str(saved["settings"])
            if version <= _VERSION:
                records: Records = saved["records"].astype(float).reshape(-1, len(FIELDS))
                release = "0.1.0" if version == 1 else str(saved["release"])
    except (PermissionError, IsADirectoryError):
        raise
    except (*DAMAGE, MemoryError):
        raise ValueError(
            f"checkpoint {path} is damaged or not a checkpoint: use another path."
        ) from None
    if version > _VERSION:
        raise ValueError(f"checkpoint {path} was written by a newer jaxband: upgrade it.")
    if found != settings:
        raise ValueError(f"checkpoint {path} is of another study ({found}): use another path.")
    return records, release
