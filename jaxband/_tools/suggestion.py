"""`suggest`: assumptions for a first picture, and others that would carry a guarantee."""

import dataclasses
import textwrap
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from .._band import intake
from .._band.fit import DIRECT
from .._band.routes import pick_route
from .._base import checks, printing, quantities
from .._base.axis import axis_of, check_scale
from .._base.box import Box, Measured, check_domain, spanning_domain
from .._base.choice import arguments
from .._base.noise import Noise, noise_traits
from .._base.route import Request
from .._base.space import NOT_FOR_LOG, Space, as_estimated, space_traits
from .._core.tree import unchecked
from .._kernel.features.basis import Floats
from .._model.invariant import Symmetric
from .._model.shape import Shape
from .guess import (
    GAUSSIAN,
    ROBUST,
    Guess,
    Observed,
    apparent_range,
    can_fit,
    guess,
    not_below_zero,
    range_model,
)
from .inputs import likely_scale, range_to_keep
from .suggest import check_one_column
from .vetting import Settings, Trials

_ROWS_FOR_SIGN_TESTS, _FAR_NARROWER = 60, 3.0


@dataclasses.dataclass(frozen=True, eq=False)
class Suggestion:
    """The result of `suggest`.

    Attributes:
        space: A space for a first picture. A band in it says that it was estimated.
        noise: The noise model to go with it.
        weights: The weights to fit with. They are 0 on any very noisy end that was left out.
        reasons: What was seen in the data.
        stated: A space and a noise model that need as little knowledge as these data allow.
            They were tried on the data, and their band is guaranteed if you know `needs` from
            elsewhere. If there is a `doubt` they are only the guess again, and are not advised.
        needs: That knowledge, in plain words.
        doubt: How the data reject the guess itself, or None if they do not.
    """

    space: Space
    noise: Noise
    weights: Any
    reasons: tuple[str, ...]
    stated: tuple[Space, Noise]
    needs: str
    doubt: str | None = None

    def summary(self) -> str:
        """The advice in plain words."""
        seen = f" Here {'; '.join(self.reasons)}." if self.reasons else ""
        first = f"{_call(self.space)} with {_call(self.noise)}"
        lines = [f"A guess for a first picture, with no guarantee: {first}.{seen}"]
        wrap = textwrap.TextWrapper(100, subsequent_indent="  ", break_on_hyphens=False)
        if self.doubt:
            lines.append(f"Nothing is advised for a guarantee, because {self.doubt}.")
            return "\n".join(map(wrap.fill, lines))
        lines.append(f"For a guarantee, know from elsewhere that {self.needs}. Then use")
        weighted = ", weights=weights" if self.weights is not None else ""
        call = f"  jb.fit(x, y, {', '.join(map(_call, self.stated))}{weighted})"
        return "\n".join([*map(wrap.fill, lines), call])


def _call(value: Any) -> str:
    """Write the Python code that builds a choice, leaving out default arguments."""
    if isinstance(value, tuple):
        return f"({', '.join(map(_call, value))}{',' if len(value) == 1 else ''})"
    if not dataclasses.is_dataclass(value):
        plain = value.isoformat() if hasattr(value, "isoformat") else value
        return "..." if np.ndim(plain) else repr(plain)
    given = arguments(value)
    words = list(map(repr, given.pop("shapes", ())))
    usual = {field.name: field.default for field in dataclasses.fields(value)} | {"scale": "linear"}
    for name, item in given.items():
        if item is not None and (np.ndim(item) or item != usual[name]):
            words.append(f"{name}={_call(item)}")
    return f"jb.{type(value).__name__}({', '.join(words)})"


def observed(
    x: Any, y: Floats, weights: Floats, domain: Any, scale: Any, values: Any
) -> tuple[Observed, NDArray[np.intp]]:
    """Sort the rows of positive weight by x, with ties in random order. Also returns indices."""
    given = spanning_domain(x) if domain is None else check_domain(domain)
    if not (Box.of(given).timed or Box.of(given).unit):
        given = Measured.of(given, quantities.unit_of(x))
    if (box := Box.of(given)).dimension > 1:
        raise ValueError("A guess needs x with one axis: state the space for several.")
    points = np.asarray(box.rows(x), float)
    kept = np.random.default_rng(0).permutation(np.flatnonzero(weights))
    kept = kept[np.argsort(points[kept, 0], kind="stable")]
    inputs = points[kept, 0]
    if not len(inputs) or inputs[0] == inputs[-1]:
        raise ValueError("x takes a single value, so there is no curve to guess.")
    box.check_holds(points, weights > 0)
    if scale is None:
        scale = "linear" if box.timed or box.lower[0] < inputs[0] else likely_scale(inputs)
    if (scale := check_scale(scale)) != "linear" and box.timed:
        raise ValueError(NOT_FOR_LOG)
    axis_of(scale).check(points, weights > 0)
    own = dataclasses.replace(box, lower=(inputs[0],), upper=(inputs[-1],), axis=axis_of(scale))
    return Observed(inputs, y[kept], weights[kept], given, scale, values, own), kept


def _shapes_to_try(found: Guess, rows: Observed, free: bool) -> list[tuple[Space, Noise]]:
    """The curve's shape, which the user is likeliest to know, with each noise model that may do.

    If the noise model is `free`, a shape can usually take `Symmetric`, since its sign tests resist
    outliers and need no Gaussian noise.
    """
    shape = Shape(found.shape, values=rows.values, scale=rows.scale) if found.shape else None
    if shape is None or not can_fit(rows, shape, found.noise):
        return []
    noises = [Symmetric() if free and found.noise == ROBUST else found.noise]
    enough = len(rows.y) >= _ROWS_FOR_SIGN_TESTS and not isinstance(found.space, Shape)
    if free and found.noise == GAUSSIAN and enough:
        noises.insert(0, Symmetric())
    return [(not_below_zero(rows, shape, noise), noise) for noise in noises]


def _as_shape(found: Guess, rows: Observed, free: bool, trials: Trials) -> Guess:
    """Prefer the shape if its band is far narrower, as when a smooth space cannot follow a cusp."""
    for pair in _shapes_to_try(found, rows, free):
        narrower = 0 < _FAR_NARROWER * trials.width(*pair) < trials.width(found.space, found.noise)
        if narrower and not trials.doubt(*pair):
            reason = "a shape follows the curve far better than a smooth space"
            return Guess(*pair, [reason], found.shape)
    return found


def _stated(
    found: Guess, rows: Observed, shapes: list[tuple[Space, Noise]], trials: Trials
) -> tuple[Space, Noise]:
    """Choose a shape that survives a trial, or else the guess, if it can without its limits."""
    for pair in shapes:
        if trials.can_replace((found.space, found.noise), pair):
            return pair
    space = unchecked(found.space, values=checks.pair("values", rows.values))
    space = not_below_zero(rows, space, found.noise)
    return found.space if trials.doubt(space, found.noise) else space, found.noise


def _needs(space: Space, noise: Noise, rows: int, ends: tuple[float, float] | None) -> str:
    """What the user must know for a guarantee, and which curve the band is then for."""
    needs = f"the curve {space_traits(space).assumption()}, and "
    if ends:
        low, high = map(printing.exact, ends)
        return (
            f"{needs}the rows are independent, with a y that cannot leave the range from {low} to "
            f"{high}. The band is then for the mean of y"
        )
    needs += f"the noise {noise_traits(noise).assumption()}"
    if pick_route(Request(space, noise, DIRECT, 0.95), rows).holds_the_median(noise):
        needs += ". The band is then for the median of y"
    return needs


def suggest(
    x: Any,
    y: Any,
    noise: Noise | None = None,
    *,
    weights: Any = None,
    domain: Any = None,
    scale: Any = None,
    values: Any = None,
) -> Suggestion:
    """Guess what to assume, as the command does when it is told nothing. A heuristic.

    It chooses among shapes, smooth curves, cycles and seasons, and among the noise models. The
    guarantee does not cover a band that is fitted to the same data under this guess. It fits
    and diagnoses whatever it is about to advise, which takes a few seconds to compile.

    Args:
        x: Inputs along one axis; numbers or dates.
        y: The observations.
        noise: The noise model, if you know it.
        weights: As for `fit`.
        domain: By default the range of x, less an end whose noise would drown the rest.
        scale: As for `BandLimited`. By default logarithmic if x is far more even on that.
        values: As for `BandLimited`.

    Example:
        >>> y = np.sqrt(x) + np.random.default_rng(0).normal(0, 0.1, 200)
        >>> advice = jb.suggest(x, y)
        >>> advice.stated[0].shapes
        ('increasing',)
        >>> jb.fit(x, y, advice.space, advice.noise, weights=advice.weights).ok
        True
    """
    return suggest_for(Settings(), x, y, noise, weights, domain, scale, values)


def suggest_for(
    settings: Settings,
    x: Any,
    y: Any,
    noise: Noise | None,
    weights: Any,
    domain: Any,
    scale: Any,
    values: Any,
    asks_slope: bool = False,
) -> Suggestion:
    """`suggest`, for advice that will be followed at this confidence and with this key.

    If the user `asks_slope`, no monotone shape replaces a smooth guess, as it bounds no slope.
    """
    check_one_column("suggest", x)
    if noise is not None:
        checks.instance("noise", noise, Noise, "Symmetric()")
    indexes = {} if noise is None else noise_traits(noise).row_indexes()
    checks.warn_if_misaligned(x=checks.concrete("x", x), y=y, weights=weights, **indexes)
    y = checks.concrete("y", y)
    if weights is not None:
        weights = checks.observations(checks.concrete("weights", weights), len(x))
        weights = np.asarray(weights, float)
        y = intake.without(checks.vector("y", y), weights == 0, 0)
    y = outcomes = np.asarray(checks.observations(y, len(x)), float)
    sizes = weights
    if noise is not None:
        noise_traits(noise).check_outcomes(y, "index {}".format)
        y, sizes = noise_traits(noise).observed(y, weights)
    sizes, reasons = np.ones(len(y)) if sizes is None else np.asarray(sizes, float), []
    rows, order = observed(x, y, sizes, domain, scale, values)
    has_row_arguments = any(map(np.ndim, jax.tree.leaves(noise)))
    may_crop = domain is None and not rows.box.timed and not has_row_arguments
    if may_crop and (cropped := range_to_keep(rows.x, rows.y)):
        kept = np.zeros(len(y))
        kept[order] = (cropped[0] <= rows.x) & (rows.x <= cropped[1])
        weights = kept if weights is None else kept * weights
        rows = observed(x, y, sizes * kept, cropped, rows.scale, values)[0]
        reasons.append(f"{len(order) - len(rows.y):,} rows at a very noisy end are left out")
    free = noise is None
    if ends := apparent_range(rows) if free else None:
        rows, noise = rows._replace(values=rows.values or ends), range_model(ends)
        reasons.append("y takes a few values in a fixed range, and the band is for its mean")
    trials = Trials(x, outcomes, weights, settings)
    found = guess(rows, noise, trials)
    found = found._replace(space=not_below_zero(rows, found.space, found.noise))
    found = _as_shape(found, rows, free, trials)
    first = as_estimated(found.space), found.noise
    doubt = trials.doubt(found.space, found.noise)
    shapes = [] if doubt or asks_slope else _shapes_to_try(found, rows, free)
    stated = first if doubt else _stated(found, rows, shapes, trials)
    needs = _needs(*stated, len(rows.y), ends)
    return Suggestion(*first, weights, (*reasons, *found.reasons), stated, needs, doubt)
