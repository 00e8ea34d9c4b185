"""Cells without a value: those that are missing, and those censored at a limit of measurement."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .cells import is_censored, is_missing
from .layout import canonical

# Clipping y at a limit clips its median there too. A clipped curve is still monotone or peaked,
# but need not be convex, concave or smooth. See "Censored values" in docs/files.md.
CENSORED_CURE = (
    "Write the limit itself in each such cell, and fit the median: use --quantile 0.5, with "
    "--replicates COL if each subject has several rows, or else with --shape increasing, "
    "decreasing or peaked. Where that band reaches the limit, the median may lie anywhere beyond it"
)


def _code(cell: Any) -> Any:
    """Normalise a missing-value code, so that -99 also matches -99.0 and -99,0."""
    try:
        return float(str(cell).replace(",", "."))
    except ValueError:
        return canonical(cell)


class Missing:
    """Recognises the usual codes for a missing value, and the marks of --missing."""

    def __init__(self, marks: Sequence[str]) -> None:
        self._codes = set(map(_code, marks))
        self._censoring = [mark for mark in marks if is_censored(mark.strip())]
        self._dropped_censored = False

    def __contains__(self, cell: Any) -> bool:
        return is_missing(cell) or (bool(self._codes) and _code(cell) in self._codes)

    def among(self, cells: Any, is_y: bool = False) -> NDArray[np.bool_]:
        """Mark the missing values in a list of cells, or in an array with NaN for them."""
        if not isinstance(cells, list):
            numbers = [code for code in self._codes if isinstance(code, float)]
            gaps: NDArray[np.bool_] = np.isnan(cells)
            return gaps | np.isin(cells, numbers) if numbers else gaps
        if is_y and self._censoring and not self._dropped_censored:
            self._dropped_censored = any(is_censored(cell) and cell in self for cell in cells)
        return np.array(list(map(self.__contains__, cells)), bool)

    def warnings(self) -> tuple[str, ...]:
        """Warn if --missing has dropped values of y that were censored."""
        if not self._dropped_censored:
            return ()
        return (
            f"--missing dropped the values marked {' or '.join(map(repr, self._censoring))}. If "
            "they lie beyond a limit of measurement, they are censored, and dropping them biases "
            f"the band. {CENSORED_CURE}.",
        )
