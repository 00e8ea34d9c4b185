"""Try assumptions on the data before `suggest` recommends them."""

import warnings
from typing import Any, NamedTuple

import jax
import numpy as np

from .._band.band import Band, record_of, widths_of
from .._band.fit import DIRECT, fit
from .._base.noise import Noise
from .._base.space import Space
from .._kernel.features.basis import Floats
from .diagnose import diagnose
from .findings import in_words

_MOST_COMPARED = 500


class Settings(NamedTuple):
    """The arguments of `fit` with which the advice will be followed."""

    confidence: float = 0.95
    m: int | None = None
    key: Any = 0


class _Trial(NamedTuple):
    band: Band
    warnings: frozenset[str]


class Trials:
    """Fits of one data set, each made once, and the questions that `suggest` asks of them."""

    def __init__(self, x: Any, y: Any, weights: Any, settings: Settings) -> None:
        self._x, self._y, self._weights, self._settings = x, y, weights, settings
        self._made: dict[tuple[str, str], _Trial] = {}

    def _trial(self, space: Space, noise: Noise) -> _Trial:
        if (key := (repr(space), repr(noise))) not in self._made:
            with warnings.catch_warnings(record=True, action="always") as caught:
                choices = space, noise, DIRECT, *self._settings
                band = fit(self._x, self._y, *choices, weights=self._weights)
            self._made[key] = _Trial(band, frozenset(str(each.message) for each in caught))
        return self._made[key]

    def width(self, space: Space, noise: Noise) -> float:
        """The band's median width, which is infinite if there is no band."""
        with jax.enable_x64(True), jax.core.eval_context():
            band = self._trial(space, noise).band
            return float(np.median(widths_of(band))) if band.ok else np.inf

    def doubt(self, space: Space, noise: Noise) -> str | None:
        """How the data reject this guess, as a clause. None if they do not."""
        with jax.enable_x64(True), jax.core.eval_context():
            band = self._trial(space, noise).band
            if not band.ok:
                return "the data contradict the guess"
            with warnings.catch_warnings(action="ignore"):
                failed = diagnose(band).flagged
        return f"the guess fails a diagnostic test ({in_words(failed)})" if failed else None

    def can_replace(self, guess: tuple[Space, Noise], other: tuple[Space, Noise]) -> bool:
        """Whether the other assumptions pass too, warn of nothing new, and bound the same curve.

        Two bands for one curve overlap everywhere. A band for a median and one for a mean do not,
        wherever the data can tell those apart.
        """
        if self.doubt(*other):
            return False
        with jax.enable_x64(True), jax.core.eval_context():
            first, second = self._trial(*guess), self._trial(*other)
            x, _, weights = record_of(second.band).rows()
            x = np.sort(np.ravel(x)[weights > 0])
            x = x[np.linspace(0, len(x) - 1, _MOST_COMPARED).astype(int)]
            (a, b), (c, d) = _bounds(first.band, x), _bounds(second.band, x)
        informative = np.isfinite(d - c).any() or not np.isfinite(b - a).any()
        overlap = np.all((a <= d) & (c <= b))
        return bool(second.warnings <= first.warnings and informative and overlap)


def _bounds(band: Band, x: Floats) -> Floats:
    with warnings.catch_warnings(action="ignore"):  # Rounding may put an end outside the domain.
        return np.asarray(band(x), float)
