"""`fit`: check the data and the assumptions, pick a route, and return its band."""

import functools
import math
import warnings
from typing import Any

import jax
import numpy as np

from .._base import checks, dates
from .._base.method import Direct, Method
from .._base.noise import Noise, noise_traits
from .._base.route import Record, Request
from .._base.space import Space, box_of, space_traits
from .._core.advice import advise
from .._core.meshes import on_any_mesh
from .._core.numerics import namespace, precise
from .._core.status import BandWarning, Status, warn
from .._core.tree import is_traced, on_host
from .._linear.route import warn_if_unidentified
from .._model.invariant import Symmetric
from . import intake
from .band import Band, holding_together, record_of
from .routes import pick_route
from .summary import why_no_band

SYMMETRIC, DIRECT = Symmetric(), Direct()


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
        y: Noisy values of the curve, shape (n,). With shape (n, k) there are k outputs, each a
            curve of the space with noise of the model, and any dependence between them. The result
            is then a batch whose bands all hold together, since each has a k-th of the risk.
        space: What is assumed of the curve. Fix it without looking at y.
        noise: What is assumed of the noise.
        method: How the confidence set becomes a band.
        confidence: Any level in (0, 1). It is rounded toward more coverage, and
            `band.confidence` is the level attained.
        m: Draws in the rank test, the observed one included. By default 200 (1,000 for
            `Gaussian` or a `Shape`), or more if the confidence needs it; from 100 in a large space.
        key: An integer or a JAX key. Fix it without looking at the band. The probability is
            over the key too, so draw one afresh for each data set if you rely on the long run.
        weights: One for each row, in proportion to 1/variance and fixed without looking at y.
            √w times the noise must then meet the noise model, which for `Symmetric` and `Robust`
            holds whatever the weights. A weight of 0 removes its row, whose x and y may be NaN.
            Several outputs may each have their own, in an array of y's shape. They are precisions,
            not sampling weights. Counts, and the sign tests of a `Shape` or a `Quantile`, cannot
            use them, and warn.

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
    run = functools.partial(
        _fit_outputs if _has_outputs(y) else _fit, method=method, confidence=confidence, m=m
    )
    arguments = x, y, weights, space_traits(space).for_inputs(x), noise, key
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
    request = Request(space, noise, method, confidence, m, checks.random_key(key))
    given = weights
    points, y, weights = intake.checked(x, y, space, noise, weights)
    present = np.ones(len(y), bool) if weights is None or is_traced(weights) else weights > 0
    route = pick_route(request, int(present.sum()))
    numeric = not (is_traced((points, weights)) or box_of(space).timed or isinstance(points, list))
    if numeric and dates.look_like_calendar(points[present]):
        warn(advise("calendar"))
    traits = noise_traits(noise)
    if not route.uses_weights(noise) and intake.differ(given):
        has_other = not (traits.estimates_quantile or traits.sets_weights) and traits.uses_weights
        warn(advise("unused weights, of a centre" if has_other else "unused weights"))
    if weights is not None and not traits.uses_weights:
        xp = namespace(weights)  # A traced weight that is not valid must still set the status.
        weights = xp.where(xp.isfinite(weights) & (weights > 0), 1, weights)
    return finished(route.solve(request, route.convert(points, y, weights, on_host(space))))


def _has_outputs(y: Any) -> bool:
    shape: Any = getattr(y, "shape", ())
    if isinstance(y, list | tuple) and y:
        shape = (len(y), *np.shape(y[0]))
    return len(shape) == 2 and shape[1] > 1


def _fit_outputs(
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
    """One band for each column of y. Under `vmap`, all that depends on x alone is done once."""
    checks.warn_if_misaligned(x=x, y=y, weights=weights)
    columns = on_host(checks.real_array("y", y)).T
    if own_weights := _has_outputs(weights):
        weights = on_host(checks.real_array("weights", weights)).T
        if weights.shape != columns.shape:
            shapes = f"{columns.shape[::-1]} like y, or ({columns.shape[1]},)"
            raise ValueError(f"weights must have shape {shapes}; got {weights.shape[::-1]}.")
    if not is_traced((columns, weights)):  # The values are traced below, where they cannot raise.
        for output, values in enumerate(columns):
            try:
                with warnings.catch_warnings(action="ignore", category=BandWarning):
                    intake.checked(
                        x, values, space, noise, weights[output] if own_weights else weights
                    )
            except ValueError as error:
                raise ValueError(f"For column {output} of y: {error}") from None
    share = checks.risk_of(confidence) / len(columns)
    if checks.risk_of(level := float(1 - share)) > share:
        level = math.nextafter(level, 1)

    def one(values: Any, weights: Any) -> Band:
        return _fit(x, values, weights, space, noise, key, method=method, confidence=level, m=m)

    bands = jax.vmap(one, (0, 0 if own_weights else None))(columns, weights)
    if not is_traced(bands):
        _warn_of_outputs(bands)
    return holding_together(bands, float(1 - len(columns) * checks.risk_of(bands.confidence)))


def _warn_of_outputs(bands: Band) -> None:
    """Warn of each output that has no band, and once of what the rows do not identify."""
    ok = np.asarray(bands.status) == Status.OK
    for output in np.flatnonzero(~ok):
        reason = why_no_band(record_of(bands[output]))
        warn(f"For column {output} of y: {reason} Its band is (-inf, inf).")
    if ok.any():
        warn_if_unidentified(record_of(bands[ok.argmax()]))


def finished(record: Record) -> Band:
    """The `Band` of a record, with a warning if the fit failed."""
    if not is_traced(record.result.status) and int(record.result.status) != Status.OK:
        warn(f"{why_no_band(record)} The band is (-inf, inf).")
    return Band(*record)


def check_choices(space: object, noise: object, method: object) -> None:
    """Refuse a space, noise model or method of the wrong kind."""
    checks.instance("space", space, Space, "BandLimited(cutoff=5.0, amplitude=1.0)")
    checks.instance("noise", noise, Noise, "Symmetric()")
    checks.instance("method", method, Method, "Direct()")
