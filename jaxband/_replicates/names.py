"""The labels of the runs, kept as integers so that a band stays a pytree of arrays."""

import hashlib
from typing import Any

import numpy as np

from .._core.numerics import AnyArray

_BYTES, _DIGEST = 48, 16  # cost
"""A longer label keeps its start, followed by so many digits of a hash of the whole."""


def unnamed(runs: int) -> np.ndarray:
    """The names of runs that were given without labels."""
    return np.zeros((runs, _BYTES // 4), np.int32)


def _encoded(label: Any) -> bytes:
    whole = isinstance(label, float | np.floating) and float(label).is_integer()
    text = f"={int(label) if whole else label}".encode(errors="backslashreplace")
    if len(text) > _BYTES or text.endswith(b"\0"):
        digest = hashlib.sha256(text).hexdigest()[:_DIGEST].encode()
        text = text[: _BYTES - _DIGEST - 3] + b"..." + digest
    return text


def names_of(ids: Any) -> np.ndarray:
    """One row for each distinct label, in their sorted order. 1 and 1.0 are the same label."""
    texts = np.array([_encoded(label) for label in np.unique(np.asarray(ids))], f"S{_BYTES}")
    return texts.view("<i4").reshape(len(texts), -1).astype(np.int32)


def labels_of(names: AnyArray) -> list[str] | None:
    """The labels as text, or None if the runs have none."""
    texts = np.ascontiguousarray(names, "<i4").view(f"S{_BYTES}").ravel()
    return [text[1:].decode(errors="replace") for text in texts] if all(texts) else None
