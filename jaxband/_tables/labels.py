"""A column that names each row's cluster, replicate or group."""

import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np


class Labels:
    """Collects its cells. The two ways to encode an accent make one label."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._seen: dict[str, int] = {}
        self._codes = bytearray()

    def add(self, cells: Iterable[Any], count: int) -> None:
        codes = (self._seen.setdefault(str(cell), len(self._seen)) for cell in cells)
        self._codes += np.fromiter(codes, np.int32, count).data

    def finish(self, notes: list[str]) -> tuple[list[str], Any]:
        """The labels in order, and each row's place among them. Near twins draw a note."""
        composed = [unicodedata.normalize("NFC", label) for label in self._seen]
        names, places = np.unique(composed, return_inverse=True)
        labels: list[str] = names.tolist()
        first: dict[str, str] = {}
        for label in labels:
            plain = unicodedata.normalize("NFKC", label).casefold().rstrip(" .,;")
            if (twin := first.setdefault(plain, label)) != label:
                notes.append(
                    f"In {self._name!r}, {twin!r} and {label!r} count as two labels. If they are "
                    "one, spell them alike."
                )
                break
        return labels, places[np.frombuffer(self._codes, np.int32)]
