"""Score tests for what a linear model leaves out: a bend, a jump or an interaction. A heuristic.

Each test adds some columns to the model, and asks whether the residuals follow them. The scores are
self-normalised over independent clusters, so unequal spread and heavy tails do not inflate them.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from .._kernel.features.basis import Floats
from .residuals import Residuals

_SHARES = {"bend": 0.5, "jump": 0.25, "interaction": 0.25}
"""How the kinds of departure share the test's level."""
_BEND_SIZES = (1, 2, 4, 8, 16, 32)
_CUTS, _LEAST_SIDE = 24, 8
_MOST_LEVELS, _MOST_PAIRED = 6, 10
_LEAST_OUTSIDE = 0.3
"""A column is tried only if this share of its length lies outside the model."""


class Variable(NamedTuple):
    """One number or label of each row, along which the model may be wrong."""

    source: int  # the model's input that it comes from
    axis: int | None  # its coordinate there, or None if it combines several
    values: Floats
    size: int  # the number of functions that the model has for it; 0 for labels
    groups: Floats | None = None  # each row's level, if the model has a curve for each


class Departure(NamedTuple):
    """Some columns that the model lacks, and the evidence for them."""

    kind: str
    variables: tuple[Variable, ...]
    columns: Floats  # orthonormal, and orthogonal to the model
    p_value: float
    detail: float = 0.0  # a bend's number of half-waves, or the first row after a jump


def _commonest(codes: Floats) -> list[Floats]:
    """Indicators of the commonest levels."""
    levels, counts = np.unique(codes, return_counts=True)
    return [1.0 * (codes == level) for level in levels[np.argsort(-counts)[:_MOST_LEVELS]]]


def _ranks(values: Floats) -> Floats:
    """Mid-ranks between 0 and 1."""
    _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    ranks: Floats = (np.cumsum(counts) - counts / 2)[places] / len(values)
    return ranks


class _Scores:
    def __init__(self, residuals: Residuals, allowance: Floats, clusters: np.ndarray) -> None:
        self.r, self.frame, self.scales = residuals.clipped, residuals.frame, residuals.scales
        self._allowance, self._order = allowance, np.argsort(clusters, kind="stable")
        self._starts = np.flatnonzero(np.diff(clusters[self._order], prepend=-1))
        # A row pulls the fit toward itself, so its residual understates its noise.
        self._noise = self.r / np.sqrt((1 - np.sum(self.frame**2, axis=1)).clip(0.05))

    def _outside(self, columns: Floats, least: float) -> tuple[Floats, list[int]]:
        """Gram-Schmidt against the model and the earlier columns. Also says which were kept."""
        columns = columns * self.scales[:, None]
        left = np.asfortranarray(columns - self.frame @ (self.frame.T @ columns))
        kept: list[int] = []
        for k, length in enumerate(np.linalg.norm(columns, axis=0)):
            earlier = left[:, : len(kept)]
            column = left[:, k] - earlier @ (earlier.T @ left[:, k])
            if (rest := np.linalg.norm(column)) > least * length and len(kept) < _BEND_SIZES[-1]:
                left[:, len(kept)] = column / rest
                kept.append(k)
        return left[:, : len(kept)], kept

    def _p_value(self, columns: Floats) -> float:
        terms = np.add.reduceat((columns * self._noise[:, None])[self._order], self._starts)
        score, variance = columns.T @ self.r, terms.T @ terms
        direction = np.linalg.lstsq(variance, score, rcond=1e-10)[0]
        if (square := direction @ score) <= 0:
            return 1.0
        # The stated misfit, and rounding, can account for this much of the score.
        excess = max(0.0, square - np.abs(columns @ direction) @ self._allowance)
        return float(chdtrc(columns.shape[1], excess**2 / square))

    def bends(self, variable: Variable) -> Iterator[Departure]:
        """Ever more cosines of the variable's rank: in all rows, and in each common level."""
        count = min(variable.size + _BEND_SIZES[-1] + 4, len(np.unique(variable.values)) - 1)
        waves = np.cos(np.pi * np.outer(_ranks(variable.values), np.arange(1, count + 1)))
        for rows in [
            np.ones(len(waves)),
            *([] if variable.groups is None else _commonest(variable.groups)),
        ]:
            columns, kept = self._outside(waves * rows[:, None], _LEAST_OUTSIDE)
            most = min(len(kept), int(rows.sum()) // 8)
            for size in sorted({min(size, most) for size in _BEND_SIZES} - {0}):
                own = columns[:, :size]
                yield Departure("bend", (variable,), own, self._p_value(own), kept[size - 1] + 1)

    def jumps(self, variable: Variable) -> Iterator[Departure]:
        """A step at the place where it fits best."""
        order = np.argsort(variable.values, kind="stable")
        scales, values = self.scales[order], variable.values[order]
        cuts = np.flatnonzero(np.diff(values) > 0)
        cuts = cuts[(cuts + 1 >= _LEAST_SIDE) & (cuts < len(order) - _LEAST_SIDE)]
        held = np.sum(np.cumsum(scales[:, None] * self.frame[order], axis=0)[cuts] ** 2, axis=1)
        lengths = np.cumsum(scales**2)[cuts] - held
        if not (new := lengths > 1e-4 * np.sum(scales**2)).any():
            return
        gains = np.cumsum(scales * self.r[order])[cuts[new]] ** 2 / lengths[new]
        first = order[cuts[new][gains.argmax()] + 1]
        step, _ = self._outside(1.0 * (variable.values < variable.values[first])[:, None], 0.0)
        # Steps at nearby places are so alike that all of them count as about this many tests.
        tests = min(new.sum(), _CUTS * math.log(len(order)) / 2)
        yield Departure("jump", (variable,), step, tests * self._p_value(step), first)

    def interactions(self, first: Variable, second: Variable) -> Iterator[Departure]:
        """The product of two numbers, or a line and a bend for each level."""
        if first.groups is not None and np.array_equal(first.groups, second.values):
            return  # The model has a curve for each of these levels already.
        has_labels = not (first.size and second.size)

        def parts(variable: Variable) -> list[Floats]:
            if not variable.size:
                return [each - each.mean() for each in _commonest(variable.values)]
            bend = [np.cos(2 * np.pi * _ranks(variable.values))] if has_labels else []
            return [variable.values - variable.values.mean(), *bend]

        products = [a * b for a, b in itertools.product(parts(first), parts(second))]
        columns, kept = self._outside(np.column_stack(products), _LEAST_OUTSIDE)
        if kept:
            yield Departure("interaction", (first, second), columns, self._p_value(columns))


def smooth_columns(residuals: Residuals, variables: list[Variable]) -> Floats:
    """Cosines along each variable that can absorb a smooth misfit, at one for every tenth row."""
    numbers = [each for each in variables if each.size]
    count = min(_BEND_SIZES[-1], len(residuals.raw) // (10 * max(1, len(numbers))))
    angles = [np.outer(_ranks(each.values), np.arange(1, count + 1)) for each in numbers]
    waves = np.cos(np.pi * np.hstack([np.zeros((len(residuals.raw), 1)), *angles]))
    waves = waves * residuals.scales[:, None]
    left, sizes, _ = np.linalg.svd(waves - residuals.frame @ (residuals.frame.T @ waves), False)
    columns: Floats = left[:, sizes > 1e-3 * np.linalg.norm(residuals.scales)]
    return columns


def likeliest(
    residuals: Residuals, variables: list[Variable], allowance: Floats, clusters: np.ndarray
) -> Departure | None:
    """The departure that best explains the residuals, with the p-value of all the tests together.

    That has a Bonferroni correction. `allowance` is how far each row's mean may be from the model.
    """
    scores, found = _Scores(residuals, allowance, clusters), list[Departure]()
    for variable in variables:
        if variable.size:
            found += [*scores.bends(variable), *scores.jumps(variable)]
    for pair in itertools.combinations(variables[:_MOST_PAIRED], 2):
        found += scores.interactions(*pair)
    if not found:
        return None
    kinds = [each.kind for each in found]
    total = sum(_SHARES[kind] for kind in set(kinds))
    p_values = [
        each.p_value * kinds.count(each.kind) * total / _SHARES[each.kind] for each in found
    ]
    least, r = min(1.0, *p_values), residuals.clipped

    def criterion(each: Departure) -> float:
        """Schwarz's, in which the place of a jump counts as a parameter."""
        left = max(float(r @ r - np.sum((each.columns.T @ r) ** 2)), 1e-300)
        size = 2 if each.kind == "jump" else each.columns.shape[1]
        return len(r) * math.log(left) + size * math.log(len(r))

    plausible = [
        each for each, p in zip(found, p_values, strict=True) if min(p, 1) <= max(least, 0.05)
    ]
    return min(plausible, key=criterion)._replace(p_value=least)
