"""Labels of clusters, replicates and groups: reading them, and writing them to CSV as text."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np

_FORMULA = re.compile(r"'*\s*[-=+@\uff0d\uff1d\uff0b\uff20]")  # Full-width forms count too.
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)


def escaped(label: str) -> str:
    """Put an apostrophe before a label that a spreadsheet would run as a formula.

    A signed number is left alone. Such a label that already starts with an apostrophe gets one
    more, so that distinct labels stay distinct.
    """
    return f"'{label}" if _FORMULA.match(label) and not _NUMBER.fullmatch(label) else label


def csv_cell(label: str) -> str:
    """The escaped label, quoted if any common delimiter or comment mark could break it up."""
    text = escaped(label)
    return '"' + text.replace('"', '""') + '"' if re.search(r'[,;|"\t\r\n]|^[#%/]', text) else text


def _unescaped(cells: list[str]) -> list[str]:
    """Undo `escaped`, but only if it could have written the whole column, so no labels merge."""
    labels = [cell[1:] if escaped(cell[1:]) == cell else cell for cell in cells]
    return labels if list(map(escaped, labels)) == cells else cells


class Labels:
    """Collects a column of labels. Composed and decomposed accents count as the same label."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._seen: dict[str, int] = {}
        self._codes = bytearray()

    def add(self, cells: Iterable[Any], count: int) -> None:
        codes = (self._seen.setdefault(str(cell), len(self._seen)) for cell in cells)
        self._codes += np.fromiter(codes, np.int32, count).data

    def finish(self, notes: list[str]) -> tuple[list[str], Any]:
        """The sorted labels, and each row's index into them. Notes two that are nearly the same."""
        composed = [unicodedata.normalize("NFC", label) for label in _unescaped(list(self._seen))]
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
