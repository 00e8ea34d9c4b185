"""Every kind of band, with simulated data. The kinds come from the package's own registry."""

import dataclasses
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import jaxband as jb
from jaxband._band.routes import pick_route, replicate_noises, supported_pairs
from jaxband._base.choice import Choice, arguments
from jaxband._base.noise import for_rows, noise_traits
from jaxband._base.route import Request
from jaxband._base.units import known_limits
from jaxband._tools.curves import default_curves
from jaxband._tools.samplers import outcomes

ROWS, RUNS, TRIALS, DRAWS = 120, 24, 72, 20
GRID = np.linspace(0, 1, 4097)
"""The true curves are tabulated here, and every input is one of these points."""
QUERIES = GRID[::64]

_POWER_OF_Y = {"amplitude": 1, "center": 1, "curvature": 1, "limit": 1, "misfit": 1, "scale": 1}
_POWER_OF_Y |= {"noise_scale": 1, "norm_bound": 1, "slope": 1, "std_bound": 1, "values": 1}
_POWER_OF_Y |= {"tail_energy": 2}
_PLACES = ("breaks", "domain", "knots", "levels", "origin")
_POWER_OF_X = {"cutoff": -1, "eta": -1, "max_cutoff": -1, "max_eta": -1, "bands": -1, "slope": -1}
_POWER_OF_X |= {"lengthscale": 1, "memory": 1, "period": 1, "tail_energy": 1, "curvature": -2}


class Units(NamedTuple):
    """The same experiment, with y times `factor`, and x times `stretch` plus `offset`.

    A new model whose arguments have units must be entered in the tables above.
    """

    factor: float = 1.0
    stretch: float = 1.0
    offset: float = 0.0

    def x(self, x):
        return x * self.stretch + self.offset

    def model(self, choice):
        if self == Units():
            return choice
        given = arguments(choice)
        return type(choice)(**{name: self._argument(name, given[name]) for name in given})

    def _argument(self, name, value):
        if isinstance(value, Choice):
            return self.model(value)
        if isinstance(value, tuple):
            return tuple(self._argument(name, item) for item in value)
        if isinstance(value, dict):
            return {key: self._argument(key, item) for key, item in value.items()}
        if not isinstance(value, float):
            return value
        if name in _PLACES:
            return self.x(value)
        return (
            value
            * self.factor ** _POWER_OF_Y.get(name, 0)
            * (self.stretch ** _POWER_OF_X.get(name, 0))
        )


SAME = Units()


class Sample(NamedTuple):
    """One data set, and its true curve on `GRID`."""

    x: np.ndarray
    y: np.ndarray
    curve: np.ndarray
    rows: np.ndarray | None = None  # where each row stood before it was sorted

    def truth(self, x):
        return self.curve[np.round(np.asarray(x) * (len(GRID) - 1)).astype(int)]


def _keys(seed):
    return jax.random.split(jax.random.key(seed), TRIALS)


@functools.cache
def _curves(sampler):
    return np.asarray(jax.jit(jax.vmap(lambda key: sampler(key)(jnp.asarray(GRID))))(_keys(0)))


@functools.cache
def _drawing(sampler):
    return jax.jit(jax.vmap(sampler))


def _name(choice):
    parts = [getattr(choice, part, None) for part in ("kernel", "level", "df")]
    parts += [getattr(choice, "group", None)] if isinstance(choice, jb.Invariant) else []
    if isinstance(choice, jb.Shape):
        parts = choice.shapes or ["slope"]
    named = [type(p).__name__ if isinstance(p, Choice) else str(p) for p in parts if p is not None]
    return ".".join([type(choice).__name__, *named])


@dataclasses.dataclass(frozen=True, eq=False)
class Curve:
    """One curve, fitted by `fit` or in sequence."""

    space: object
    noise: object
    method: object = jb.Direct()
    in_sequence: bool = False
    rows: int = ROWS

    @property
    def name(self):
        way = "sequence" if self.in_sequence else type(self.method).__name__
        size = f"-{self.rows}" if self.rows != ROWS else ""
        return f"{_name(self.space)}-{_name(self.noise)}-{way}{size}"

    @property
    def route(self):
        capacity = self.rows if self.in_sequence else None
        request = Request(self.space, self.noise, self.method, 0.5, capacity=capacity)
        return pick_route(request, self.rows).result, self.rows

    @property
    def counts(self):
        """Whether y is a count, which has no unit and takes no weights."""
        return noise_traits(self.noise).sets_weights

    @property
    def certain(self):
        return self.method == jb.Direct() and isinstance(self.noise, jb.Bounded | jb.Noiseless)

    @property
    def holds_a_median(self):
        """Whether the band rests on the signs of the errors alone."""
        by_signs = noise_traits(self.noise).estimates_quantile or isinstance(
            self.noise, jb.Symmetric | jb.Robust
        )
        return self.route[0] == "shape" and by_signs

    @functools.cached_property
    def samples(self):
        """Curves on the edge of the class. x repeats, unless the method needs a density."""
        sites = 64 if self.method == jb.Direct() and self.rows == ROWS else len(GRID) - 1
        sites = 32 if self.rows > 5 * len(GRID) else sites
        sites = len(self.space.levels) - 1 if isinstance(self.space, jb.Factor) else sites
        places = np.random.default_rng(0).integers(0, sites + 1, (TRIALS, self.rows))
        places *= (len(GRID) - 1) // sites
        limited = known_limits(self.space, self.noise) != (None, None)
        with jax.enable_x64(True):
            if limited and getattr(self.space, "knots", None):  # Its own are not probabilities.
                curves = np.full((TRIALS, len(GRID)), 0.5)
            else:
                noise = self.noise if limited else jb.Symmetric()
                curves = _curves(default_curves(self.space, noise, True))
            values = np.take_along_axis(curves, places, 1)
            draw = _drawing(outcomes(self.space, self.noise, scale=0.1))
            y = np.asarray(draw(_keys(1), GRID[places], values))
        return list(map(Sample, GRID[places], y, curves))

    def sorted(self, sample, by_x):
        rows = np.lexsort((sample.y, sample.x) if by_x else (sample.y,))
        return Sample(sample.x[rows], sample.y[rows], sample.curve, rows)

    def fit(self, sample, units=SAME, confidence=0.5, key=0, weights=None):
        """`sample` is already in these units."""
        space, noise = units.model(self.space), units.model(self.noise)
        noise = noise if sample.rows is None else for_rows(noise, sample.rows)
        if self.in_sequence:
            empty = jb.sequential(space, noise, confidence, self.rows)
            return empty.update(sample.x, sample.y, weights=weights)
        return jb.fit(
            sample.x, sample.y, space, noise, self.method, confidence, DRAWS, key, weights=weights
        )


def _runs(noise, rng, x, count=RUNS):
    """Noise that is correlated along x, and whose centre under the model is 0."""
    level = getattr(noise, "level", 0.5)
    mixed = 0.95 * rng.normal(size=(count, 1)) + (1 - 0.95**2) ** 0.5 * rng.normal(
        size=(count, len(x))
    )
    return 0.1 * (mixed - float(jax.scipy.stats.norm.ppf(level)))


def _zigzag(rng, x):
    """Straight between the points x, as a band for replicates is."""
    return np.interp(GRID, x, rng.normal(size=len(x)))


@dataclasses.dataclass(frozen=True, eq=False)
class Replicates:
    """Many runs of one curve, at shared x."""

    noise: object
    counts = certain = False
    route = "replicates"

    @property
    def name(self):
        return f"replicates-{_name(self.noise)}"

    @property
    def holds_a_median(self):
        return noise_traits(self.noise).estimates_quantile

    @functools.cached_property
    def samples(self):
        rng, x = np.random.default_rng(0), GRID[::512]
        curves = [_zigzag(rng, x) for _ in range(TRIALS)]
        return [Sample(x, curve[::512] + _runs(self.noise, rng, x), curve) for curve in curves]

    def sorted(self, sample, by_x):
        return sample._replace(y=sample.y[np.argsort(sample.y[:, 0 if by_x else -1])])

    def fit(self, sample, units=SAME, confidence=0.5, key=0):
        return jb.fit_replicates(sample.x, sample.y, self.noise, confidence, key=key)


@dataclasses.dataclass(frozen=True, eq=False)
class TwoGroups:
    """`compare` of two groups of runs. The second group is measured at every `step`-th x only."""

    first: object
    second: object
    shift: bool
    step: int = 1
    counts = certain = holds_a_median = False
    route = "two groups"

    @property
    def name(self):
        parts = _name(self.first), _name(self.second), f"shift={self.shift}", f"step={self.step}"
        return "-".join(["groups", *parts])

    @functools.cached_property
    def samples(self):
        """The groups share a rough curve, and differ by one that is straight on the coarser x."""
        rng, x, found = np.random.default_rng(0), GRID[::512], []
        for _ in range(TRIALS):
            common, gap = rng.normal(size=len(x)), _zigzag(rng, x[:: self.step])
            runs = _runs(self.first, rng, x) + gap[::512], _runs(self.second, rng, x)
            found.append(Sample(x, common + np.stack(runs), gap))
        return found

    def sorted(self, sample, by_x):
        order = np.argsort(sample.y[..., 0 if by_x else -1], axis=1)
        return sample._replace(y=np.take_along_axis(sample.y, order[..., None], 1))

    def fit(self, sample, units=SAME, confidence=0.5, key=0):
        each, x, step = (1 + confidence) / 2, sample.x, self.step
        first = jb.fit_replicates(x, sample.y[0], self.first, each, key=key)
        second = jb.fit_replicates(x[::step], sample.y[1][:, ::step], self.second, each, key=key)
        return jb.compare(first, second, shift=self.shift, key=key)


@dataclasses.dataclass(frozen=True, eq=False)
class Difference:
    """`compare` of two unrelated bands. x and y hold the two data sets, one above the other."""

    first: Curve
    second: Curve
    counts = holds_a_median = False
    route = "difference"

    @property
    def name(self):
        return f"{self.first.name}-less-{self.second.name}"

    @property
    def certain(self):
        return self.first.certain and self.second.certain

    @functools.cached_property
    def samples(self):
        pairs = zip(self.first.samples, self.second.samples[::-1], strict=True)
        return [
            Sample(np.stack([a.x, b.x]), np.stack([a.y, b.y]), a.curve - b.curve) for a, b in pairs
        ]

    def sorted(self, sample, by_x):
        rows = np.lexsort((sample.y, sample.x) if by_x else (sample.y,))
        x, y = (np.take_along_axis(part, rows, 1) for part in sample[:2])
        return Sample(x, y, sample.curve)

    def fit(self, sample, units=SAME, confidence=0.5, key=0):
        bands = (
            case.fit(Sample(sample.x[k], sample.y[k], None), units, (1 + confidence) / 2, key)
            for k, case in enumerate((self.first, self.second))
        )
        return jb.compare(*bands)


@dataclasses.dataclass(frozen=True, eq=False)
class Levels:
    """One level's curve in a sum of terms, or the difference of two. x holds the term's column."""

    noise: object
    contrast: bool
    counts = holds_a_median = False
    route = "term"
    group, covariate = np.arange(2 * ROWS) % 2, np.cos(np.arange(2 * ROWS))

    @property
    def name(self):
        return f"{'contrast' if self.contrast else 'term'}-{_name(self.noise)}"

    @property
    def certain(self):
        return isinstance(self.noise, jb.Bounded)

    @functools.cached_property
    def samples(self):
        rng, found = np.random.default_rng(0), []
        for _ in range(TRIALS):
            places = 64 * rng.integers(0, 65, 2 * ROWS)
            curves = rng.normal(size=(2, 3)) @ np.vander(GRID, 3).T
            y = curves[self.group, places] + self.covariate + rng.uniform(-0.1, 0.1, 2 * ROWS)
            truth = curves[0] - (curves[1] if self.contrast else -self.covariate.mean())
            found.append(Sample(GRID[places], y, truth))
        return found

    def sorted(self, sample, by_x):
        return Curve.sorted(self, sample, by_x)

    def fit(self, sample, units=SAME, confidence=0.5, key=0):
        rows = slice(None) if sample.rows is None else sample.rows
        table = {"x": sample.x, "group": self.group[rows], "z": self.covariate[rows]}
        model = jb.Additive({"x": jb.Term(jb.Polynomial(2), by="group"), "z": jb.Polynomial(1)})
        band = jb.fit(
            table, sample.y, model, units.model(self.noise), confidence=confidence, m=DRAWS, key=key
        )
        return (
            jb.compare(band.term("x", 0), band.term("x", 1)) if self.contrast else band.term("x", 0)
        )


def _every_case():
    cases = [Curve(*pair) for pair in supported_pairs(ROWS)]
    # These routes begin at sizes that the registry's examples do not reach.
    cases.append(Curve(jb.BandLimited(70.0, center=0.5), jb.Symmetric(), rows=2000))
    cases.append(Curve(jb.Periodic(1.0, 1, center=0.5), jb.Symmetric(), rows=40_000))
    cases += [Levels(jb.Symmetric(), True), *(Levels(jb.Bounded(0.1), c) for c in (False, True))]
    noises = replicate_noises()
    cases += map(Replicates, noises)
    cases += [TwoGroups(noise, noise, shift) for noise in noises for shift in (True, False)]
    cases += [TwoGroups(jb.Symmetric(), jb.Symmetric(), shift, 2) for shift in (True, False)]
    cases.append(TwoGroups(jb.Quantile(0.8), jb.Quantile(0.2), True))
    smooth, rising = jb.BandLimited(1.5, center=0.5), jb.Shape("increasing", domain=(0.0, 1.0))
    for noise in (jb.Symmetric(), jb.Bounded(0.1)):
        cases.append(Difference(Curve(smooth, noise), Curve(rising, noise)))
    return cases


def features(case):
    """The case's route, paired with each of its space, noise model and method."""
    if not isinstance(case, Curve):
        return {case.name}
    return {(case.route, _name(part)) for part in (case.space, case.noise, case.method)}


_TWINS = {
    "MultiBand": "BandLimited",
    "PaleyWiener": "BandLimited",
    "Periodic": "BandLimited",
    "KernelBall.SquaredExponential": "KernelBall.Matern",
    "Shape.slope": "Shape.increasing",
    "Shape.convex": "Shape.increasing",
    "Spline.4": "Spline",
    "Polynomial": "Spline",
    "Linear": "Spline",
    "Quantile.0.8": "Quantile.0.5",
    "NegativeBinomial": "Poisson",
    "Noiseless": "Bounded",
}
"""Spaces and noise models whose pairs CI may leave out, each with a similar one that it runs."""


def twin(case):
    """The name of the case that stands in for this one in CI, or None.

    The default noise model has no stand-in. For the paper's methods it stands in for all others.
    """
    if not isinstance(case, Curve) or isinstance(case.noise, jb.Symmetric):
        return None
    name = "-".join(_TWINS.get(part, part) for part in case.name.split("-"))
    if case.method != jb.Direct():
        name = "BandLimited-Symmetric-Original"
    return name if name != case.name else None


def representatives(cases):
    """A few cases among which each route meets each of its spaces and each of its noise models."""
    seen, chosen = set(), []
    for least in (2, 1):
        for case in cases:
            if len(features(case) - seen) >= least:
                seen |= features(case)
                chosen.append(case)
    return chosen


CASES = _every_case()
