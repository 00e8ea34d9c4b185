"""The entry point: data and assumptions in, a band out."""

import dataclasses
import functools
import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._core.advice import advise
from .._core.meshes import on_any_mesh
from .._core.numerics import namespace, precise
from .._core.stages import is_plain, pad, padded_length
from .._core.status import Status, warn
from .._core.tree import is_traced, on_host
from .._engine.repeats import find_repeats
from .._engine.sample import Data, Problem, Sample
from .._features.base import tabulate
from .._features.windows import tabulate_window
from .._methods.base import Method, Task
from .._methods.direct import Direct
from .._methods.sections import MOST_FITTED, add_sections
from .._methods.windows import solve_windows
from .._noise.base import Noise
from .._noise.gaussian import Gaussian
from .._noise.invariant import Symmetric
from .._regions.base import Fitted
from .._regions.questions import Result
from .._spaces.base import Space
from .._units import checks, dates
from . import intake
from .band import Band
from .summary import why_no_band

SYMMETRIC, DIRECT = Symmetric(), Direct()

_SECTIONS_SHARE = Fraction(1, 5)


@precise
def fit(
    x: Any,
    y: Any,
    space: Space,
    noise: Noise = SYMMETRIC,
    method: Method = DIRECT,
    confidence: float = 0.95,
    m: int | None = None,
    key: Any = 0,
    *,
    weights: Any = None,
) -> Band:
    """Fit a band that holds the whole true curve with probability at least `confidence`.

    Works under `jit`, `vmap` and `grad`, with `confidence` and `m` static.

    Args:
        x: Inputs, shape (n,) or (n, axes), in any order. Numbers, dates or durations.
        y: Noisy values of the curve, shape (n,).
        space: What is assumed of the curve. Fix it without looking at y.
        noise: What is assumed of the noise.
        method: How the confidence set becomes a band.
        confidence: Any level in (0, 1). It is rounded toward more coverage, and
            `band.confidence` is the level attained.
        m: Draws in the rank test, the observed one included. By default 200 (1,000 for
            `Gaussian`), or more if the confidence needs it.
        key: An integer or a JAX key. Fix it without looking at the band. The probability is
            over the key too, so draw one afresh for each data set if you rely on the long run.
        weights: One for each row, in proportion to 1/variance and fixed without looking at y.
            √w times the noise must then meet the noise model, which for `Symmetric` and `Robust`
            holds whatever the weights. A weight of 0 removes its row, whose x and y may be NaN.

    Raises:
        ValueError: For bad concrete arguments. Bad traced data set `band.status` instead.

    Example:
        >>> import numpy as np, jaxband as jb
        >>> x = np.linspace(0, 1, 200)
        >>> y = np.sin(6 * x) + np.random.default_rng(0).laplace(0, 0.1, 200)
        >>> lower, upper = jb.fit(x, y, jb.BandLimited(cutoff=1.0, amplitude=1.5))(0.5)
        >>> bool(lower < np.sin(3) < upper)
        True
    """
    check_choices(space, noise, method)
    confidence = checks.probability("confidence", confidence)
    m = None if m is None else checks.count("m", m, 2)
    run = functools.partial(_fit, method=method, confidence=confidence, m=m)
    arguments = x, y, weights, intake.adopt_unit(space, x), noise, key
    return on_any_mesh(run, *arguments) if is_traced(arguments) else run(*arguments)


def _fit(
    x: Any,
    y: Any,
    weights: Any,
    space: Space,
    noise: Noise,
    key: Any,
    *,
    method: Method,
    confidence: float,
    m: int | None,
) -> Band:
    box, key = space._box, checks.random_key(key)
    points, y, weights = intake.checked(x, y, space, noise, weights)
    long = space._windows and method._uses_tube and space._waves() > noise._longest_whole
    windows = space._windows if long else None
    data = intake.to_inner(points, y, weights, on_host(space), windows)
    if is_traced(weights) and not (method._takes_padding and noise._takes_padding):
        refusing = noise if method._takes_padding else method
        raise ValueError(
            f"{type(refusing).__name__} cannot take traced weights, as it must know which rows are "
            "present: pass concrete ones, or use Symmetric() with Direct()."
        )
    if not is_traced(weights):
        present = data.rows.weight > 0
        method._check_inputs(box, data.rows.points.t, present)
        if not (is_traced(points) or box.timed) and dates.look_like_calendar(points[present]):
            warn(advise("calendar"))
    return fit_inner(data, space, noise, method, confidence, m, key)


def fit_inner(
    data: Data,
    space: Space,
    noise: Noise,
    method: Method,
    confidence: float,
    m: int | None,
    key: Any,
) -> Band:
    """`fit` for converted rows and checked arguments."""
    chosen = space, noise, method
    space, noise, data = on_host((space, noise, data))
    rows, kept = data.rows, None
    if not is_traced(rows.weight) and rows.weight.any() and not rows.weight.all():
        present = rows.weight > 0
        rows, noise = jax.tree.map(lambda leaf: leaf[present], rows), noise._keeping(present)
        kept = np.flatnonzero(present).astype(np.int32)
    risk, count = 1 - checks.decimal(confidence), len(rows.y)
    own_risk, windows = method._own_risk(risk), space._windows
    solve: Callable[[Task], Result]
    scale = space._scale * data.reference
    # The fixed features pay for their remainder as for more noise of this size.
    slack = space._remainder * math.sqrt(min(count, MOST_FITTED))
    spare = (
        _risk_for_sections(noise, method, risk, m)
        if slack > 2 * noise._expected_size(scale)
        else None
    )
    if windows and rows.points.source is not None:
        features = space._window_features(noise._tolerance)
        nodes, solve = tabulate_window(features), functools.partial(solve_windows, count=windows)
        plan = noise._plan(risk, m, True, count, math.inf)
    else:
        features, solve = space._features(noise._tolerance), method._solve
        nodes = tabulate(features, find_repeats(rows, features.size))
        tube = method._uses_tube and features.resolved
        plan = noise._plan(risk - own_risk - (spare or 0), m, tube, count, space._waves())
        if is_plain((data, space, noise, key)) and method._takes_padding and noise._takes_padding:
            rows = pad(rows, padded_length(count))
    problem = Problem(
        Sample(features, rows, data.shift, data.grain), nodes, count, space._remainder > 0
    )
    valid = namespace(space, noise).logical_and(space._is_valid(), noise._is_valid())
    fault = intake.first_fault((data.fault == 0, data.fault), (valid, Status.INVALID_SETTING))
    task = Task(problem, noise, plan, float(own_risk), key, fault, space._box, scale)
    fitted: Result = solve(task)
    if spare is not None:
        own_risk = risk - plan.risk if plan.risk else Fraction(0)
        mixture = noise._mixture(scale, float(own_risk), False)
        fitted = add_sections(problem, mixture, fitted)
    if kept is not None and isinstance(fitted, Fitted) and fitted.anchors is not None:
        anchors = dataclasses.replace(fitted.anchors, rows=jnp.asarray(kept)[fitted.anchors.rows])
        fitted = dataclasses.replace(fitted, anchors=anchors)

    band = Band(*chosen, float(1 - plan.risk - own_risk), plan.m, jax.device_put(data), fitted)
    if not is_traced(fitted.status) and not band.ok:
        warn(f"{why_no_band(band._record)} The band is (-inf, inf).")
    return band


def _risk_for_sections(
    noise: Noise, method: Method, risk: Fraction, m: int | None
) -> Fraction | None:
    """What to set aside for the kernel's sections at the inputs; None if they cannot be used."""
    spare = risk * _SECTIONS_SHARE
    if not isinstance(method, Direct) or noise._mixture(1.0, 0.5, True) is None:
        return None
    if m is not None and isinstance(noise, Gaussian) and m * (risk - spare) < 1:
        return None
    return spare


def check_choices(space: Any, noise: Any, method: Any) -> None:
    """Refuse a space, noise model or method of the wrong kind."""
    checks.instance("space", space, Space, "BandLimited(cutoff=5.0, amplitude=1.0)")
    checks.instance("noise", noise, Noise, "Symmetric()")
    checks.instance("method", method, Method, "Direct()")
