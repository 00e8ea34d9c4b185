"""Noise models for counts: successes among trials, and events in an exposure.

Proof: docs/proofs/counts.md.
"""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._base import checks
from .._base.choice import traced
from .._base.count_law import CountLaw
from .._base.flag import Flag
from .._base.noise import (
    Noise,
    NoiseTraits,
    Simulation,
)
from .._core.advice import advise
from .._core.fields import Context, expect, real
from .._core.grid import MOST_AXES
from .._core.numerics import AnyArray, Scalar, namespace, working
from .._core.tree import is_traced, on_host
from .._kernel.plan import Plan, ridges
from .._kernel.sample import Problem, Sample
from .._kernel.sets.across_windows import JointTest, Window, WindowStatistics
from .._kernel.sets.confidence_set import ConfidenceSet
from .._kernel.sets.counts import CountSettings, CountUnits, count_set, window_statistics
from .._kernel.traits import SpansWindows
from .._linear import known_tails
from .._linear.region import Region
from .._linear.regression import Problem as LinearProblem
from .._linear.traits import FitsLinear
from .._pointwise.counts import SHARE_FOR_RATES, count_test
from .._pointwise.draws import QuestionTest
from .._pointwise.intervals import Intervals
from .._pointwise.known_tails import chernoff_threshold, sub_gaussian_intervals
from .._pointwise.traits import CountsForOneQuestion
from .._shapes.count_limits import CountTest
from .._shapes.stretch_tests import StretchTest
from .._shapes.traits import OnStretches
from .count_laws import BinomialLaw, PoissonLaw
from .rank_tests import check_held

_ELLIPSOID_SHARE = Fraction(1, 20)  # width


def _possible(sizes: AnyArray, whole: bool) -> Any:
    xp = namespace(sizes)
    return xp.isfinite(sizes) & (sizes >= 0) & ((sizes == xp.round(sizes)) | (not whole))


def _sizes(name: str, value: Any, whole: bool) -> Any:
    """The checked trials or exposure: a number, or a vector of them."""
    if np.ndim(value) == 0:
        value = checks.positive(name, value)
    else:
        value = on_host(checks.vector(name, value))
        value = value if is_traced(value) else np.array(value, float)
    if is_traced(value) or (possible := _possible(np.asarray(value), whole)).all():
        return value
    first = int(np.argmin(possible))
    where = f" at index {first}" if np.ndim(value) else ""
    kind = "a whole number" if whole else "finite"
    raise ValueError(
        f"{name} must be {kind} and not negative, got {np.ravel(value)[first]:g}{where}."
    )


def _read_sizes(value: Any, context: Context) -> Any:
    """A number, or one for each row. Those keep the type that they had."""
    if not isinstance(value, np.ndarray):
        return real(value, context)
    expect(value.dtype.kind in "iuf" and value.ndim == 1, "a vector of numbers")
    expect(context.sizes.setdefault("n", len(value)) == len(value), "arrays whose sizes agree")
    return value


def _sizes_field(flag: Flag) -> Any:
    """Declare the trials or the exposure."""
    return traced(_read_sizes, default=1, flag=flag, stand_in=lambda *_: 1)


def exposure_field() -> Any:
    """Declare `exposure`."""
    return _sizes_field(Flag("--exposure", takes="column", selects=True))


class Counts(Noise, abstract=True):
    """A model of counts. It is compared by value, though its sizes may be an array."""

    _size_name: ClassVar[str] = "exposure"

    def __post_init__(self) -> None:
        name, given = self._size_name, getattr(self, self._size_name)
        self._set(**{name: _sizes(name, given, name == "trials")}, _index=checks.index_of(given))

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and all(
            map(np.array_equal, *map(jax.tree.leaves, (self, other)))
        )

    def __hash__(self) -> int:
        return hash((type(self), *map(np.shape, jax.tree.leaves(self))))


class Binomial(Counts):
    """y counts the successes among independent trials, and the band is for their probability.

    It works with any `Shape`, and with the other spaces on up to three axes, whose `center` and
    `amplitude` are then in probability. Of weights, only whether they are 0 matters.

    Args:
        trials: How many there were: a number, or one for each row. With 1, y is 0 or 1, or boolean.

    Example:
        >>> happened = np.random.default_rng(0).random(200) < x**2
        >>> lower, upper = jb.fit(x, happened, jb.Shape("increasing"), jb.Binomial())(0.1)
        >>> bool(0 <= lower < 0.01 < upper < 0.3)
        True
    """

    trials: Any = _sizes_field(Flag("--trials", takes="column", selects=True))

    _flags = (Flag("--noise", choices=("binomial",)),)
    _size_name = "trials"

    @classmethod
    def _examples(cls, rows: int) -> Sequence[Noise]:
        return [Binomial(25)]

    def _traits(self) -> NoiseTraits:
        return CountTraits(self, BinomialLaw(), "independent trials, whose probability of success")


class Poisson(Counts):
    """y is an independent Poisson count, and the band is for its rate per unit of exposure.

    It works with any `Shape`, and with the other spaces on up to three axes, whose `center` and
    `amplitude` are then in that rate. Of weights, only whether they are 0 matters.

    Args:
        exposure: The time, area or population that was counted over: a number, or one for each row.

    Example:
        >>> faults = np.random.default_rng(0).poisson(8 * np.exp(-3 * x))
        >>> lower, upper = jb.fit(x, faults, jb.Shape("decreasing"), jb.Poisson(exposure=8))(0.5)
        >>> bool(0 < lower < np.exp(-1.5) < upper < 0.7)
        True
    """

    exposure: Any = exposure_field()

    _flags = (Flag("--noise", choices=("poisson",)),)

    @classmethod
    def _examples(cls, rows: int) -> Sequence[Noise]:
        return [Poisson(50.0)]

    def _traits(self) -> NoiseTraits:
        return CountTraits(
            self, PoissonLaw(), "independent Poisson counts, whose rate per unit of exposure"
        )


class CountTraits(SpansWindows, OnStretches, FitsLinear, CountsForOneQuestion):
    """Everything that follows from a law of counts. The curve's noisy values are count / size.

    Args:
        noise: The model.
        law: The distribution of its counts.
        description: Completes "the noise is that of … is the curve".
    """

    diagnostics = ("lack_of_fit", "serial_correlation", "overdispersion")
    longest_whole, rows_per_degree, sets_weights = 128, 1, True
    alternatives: tuple[str, ...] = ("SubGaussian",)

    def __init__(self, noise: Counts, law: CountLaw, description: str) -> None:
        super().__init__(noise)
        self.law, self._description, self.size_name = law, description, noise._size_name
        self.sizes, self.bounded = getattr(noise, self.size_name), law.highest_rate < math.inf
        self.limits = 0.0, law.highest_rate if self.bounded else None
        if not self.bounded:
            self.without_bounds = "the variance of a count needs a known limit on the rate"
            self.alternatives = ()

    @property
    def dispersion(self) -> float:
        return 1.0 if self.bounded else float(self.law.variance(1.0))

    def row_indexes(self) -> dict[str, Any]:
        return {self.size_name: checks.with_index(vars(self.noise).get("_index"))}

    def is_valid(self) -> Any:
        return _possible(namespace(self.sizes).asarray(self.sizes), self.bounded).all()

    def refusal(self, axes: int, direct: bool, in_sequence: bool) -> str | None:
        if in_sequence:
            return "its proof needs every input fixed before any count is seen"
        if not direct:
            return "its bounds are at the nodes of a grid, which only Direct uses"
        if axes > MOST_AXES:
            return f"it needs a grid, so at most {MOST_AXES} axes"
        return None

    def _is_count(self, y: AnyArray) -> Any:
        most = self.sizes
        if not self.bounded:
            most = namespace(most).where(most > 0, np.inf, 0)
        return _possible(y, True) & (y <= most)

    def check_outcomes(self, y: AnyArray, place: Callable[[int], str]) -> None:
        if np.ndim(self.sizes) and len(self.sizes) != len(y):
            raise ValueError(
                f"y has {len(y)} rows but {self.size_name} has {len(self.sizes)}: give a number, "
                "or one for each row."
            )
        if is_traced((y, self.sizes)):
            return
        wrong = ~self._is_count(y := np.asarray(y, float))
        if wrong.any():
            row, others = int(wrong.argmax()), int(wrong.sum()) - 1
            name = "over its trials" if self.bounded else "count without exposure"
            where = f"{place(row)} (and {others:,} more)" if others else place(row)
            facts = {"value": f"{y[row]:.12g}", "size": np.broadcast_to(self.sizes, len(y))[row]}
            raise ValueError(
                advise(name if _possible(y[row], True) else "not a count", where=where, **facts)
            )

    def observed(self, y: AnyArray, weights: AnyArray | None) -> tuple[Any, Any]:
        y = jax.lax.stop_gradient(working(y)) if is_traced(y) else np.asarray(y, float)
        xp, sizes = namespace(y, self.sizes), on_host(self.sizes)
        rates = xp.where(self._is_count(y), y / xp.where(sizes > 0, sizes, 1), np.nan)
        if weights is None and not (is_traced(sizes) or np.ndim(sizes)) and sizes == 1:
            return rates, None
        xp = namespace(sizes, weights)
        # A traced weight that is infinite or negative must stay invalid, so that the fit fails.
        present = xp.ones(len(y))
        if weights is not None:
            present = xp.where(xp.isinf(weights), -1, xp.sign(weights))
        weights = present * sizes
        if not is_traced(weights) and not weights.any():
            raise ValueError(f"{self.size_name} is 0 in every row that has weight.")
        return rates, weights

    def outcomes(self, values: np.ndarray) -> np.ndarray:
        return np.round(values * np.asarray(self.sizes, float))

    def plan(self, risk: Fraction, m: int | None, tube: bool, rows: int, freedom: float) -> Plan:
        share = risk * _ELLIPSOID_SHARE
        return Plan(risk, ellipsoid=share, tube=risk - share)

    def _settings(
        self, problem: Problem, sample: Sample, plan: Plan, scale: Scalar
    ) -> CountSettings:
        check_held(len(sample.rows.y), sample.features.size, "too many counts")
        center, amplitude, reference = problem.units
        xp, top = namespace(problem.units), self.law.highest_rate
        usual = (xp.clip(center - amplitude, 0, top) + xp.clip(center + amplitude, 0, top)) / 2
        chosen = ridges((self.law.variance(usual) + 1e-3 * amplitude) ** 0.5, sample, plan, scale)
        ellipsoid, tube = (-math.log(r / problem.windows) for r in (plan.ellipsoid, plan.tube))
        units = CountUnits(working(center), working(amplitude), working(reference))
        return CountSettings(self.law, units, chosen, working(ellipsoid), working(tube))

    def confidence_set(
        self, problem: Problem, plan: Plan, scale: Scalar, key: Array
    ) -> ConfidenceSet:
        sample, settings = problem.sample, self._settings(problem, problem.sample, plan, scale)
        return count_set(sample, problem.nodes, settings, cells=sample.features.cells)

    def joint_test(
        self, problem: Problem, plan: Plan, scale: Scalar, key: Array
    ) -> tuple[Any, JointTest]:
        def statistics(window: Window) -> WindowStatistics:
            settings = self._settings(problem, window.sample, plan, scale)
            return window_statistics(window.sample, problem.nodes, settings)

        return problem.sample.places, JointTest(statistics)

    def linear_region(
        self, problem: LinearProblem, labels: AnyArray | None, plan: Plan, key: Array
    ) -> Region:
        """By Hoeffding's lemma a share of k trials is sub-Gaussian with scale 1/(2√k)."""
        return known_tails.sub_gaussian_region(problem, working(0.5), working(float(plan.risk)))

    def question_test(
        self, problem: Problem, risk: Fraction, m: int | None, scale: Scalar, key: Array
    ) -> QuestionTest:
        sample, plan = problem.sample, self.plan(risk * SHARE_FOR_RATES, None, True, 0, 1)
        settings = self._settings(problem, sample, plan, scale)
        each_side = working(-math.log((risk - plan.risk) / 2))
        return count_test(sample, problem.nodes, settings, each_side, cells=sample.features.cells)

    def linear_intervals(
        self, problem: LinearProblem, labels: AnyArray | None, plan: Plan, key: Array
    ) -> Intervals:
        return sub_gaussian_intervals(problem, chernoff_threshold(0.5, plan.risk))

    def caption(self) -> str:
        return f"{type(self.noise).__name__} counts"

    def assumption(self) -> str:
        return f"is that of {self._description} is the curve"

    def simulation(self, scale: float) -> Simulation:
        def draw(key: Array, values: Array) -> Array:
            counts = self.law.draw(key, working(self.sizes), values)
            return jnp.where((values >= 0) & (values <= self.law.highest_rate), counts, jnp.nan)

        return draw

    def stretch_test(self) -> StretchTest:
        return CountTest(self.law)
