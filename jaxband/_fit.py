"""The entry point: data and assumptions in, a band out."""

import dataclasses
import functools
import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ._band import Band
from ._core import checks, dates
from ._core.box import Box, confine, inside
from ._core.numerics import epsilon, precise, working_dtype
from ._core.status import BandWarning, Status
from ._core.tree import is_traced
from ._methods.base import Method
from ._methods.direct import Direct
from ._noise.base import Noise, Sample
from ._noise.invariant import Symmetric
from ._spaces.base import Space

SYMMETRIC, DIRECT = Symmetric(), Direct()

_CALENDAR = (
    "x looks like dates written as YYYYMMDD, which is not an even axis. If it is, convert it to "
    "dates (in the command: --date-format %Y%m%d)."
)


def fit(
    x: Any,
    y: Any,
    space: Space,
    noise: Noise = SYMMETRIC,
    method: Method = DIRECT,
    confidence: float = 0.95,
    m: int | None = None,
    key: Any = 0,
) -> Band:
    """Fit a band that holds the whole true curve with probability at least `confidence`.

    Works under `jit`, `vmap` and `grad`, with `confidence` and `m` static.

    Args:
        x: Inputs, shape (n,) or (n, axes), in any order. Numbers or dates.
        y: Noisy values of the curve, shape (n,).
        space: What is assumed of the curve. Fix it without looking at y.
        noise: What is assumed of the noise.
        method: How the confidence set becomes a band.
        confidence: Any level in (0, 1). It is rounded toward more coverage, and
            `band.confidence` is the level attained.
        m: Draws in the rank test, the observed one included. By default 200 (1,000 for
            `Gaussian`), or more if the confidence needs it.
        key: An integer or a JAX key. Fix it without looking at the band.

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
    box = space._box
    points = box.rows(x)
    y = checks.observations(y, len(points))
    t, t_error = box.locate(points)
    if not is_traced(t):
        check_in_domain(box, points, np.asarray(t), t_error)
        method._check_inputs(box, t)
        if not box.dated and dates.look_like_calendar(points):
            warnings.warn(_CALENDAR, BandWarning, stacklevel=2)
    offsets, y_error = _offsets(y, space)
    key = checks.random_key(key)
    band: Band = _fit(t, t_error, offsets, y_error, space, noise, method, key, confidence, m)
    if not is_traced(band._status) and not band.ok:
        message = f"{Status(band.status).advice} The band is (-inf, inf)."
        warnings.warn(message, BandWarning, stacklevel=2)
    # The caller's own objects, whose numbers jit has not rounded to the working precision.
    return dataclasses.replace(band, space=space, noise=noise)


def check_choices(space: Any, noise: Any, method: Any) -> None:
    """Refuse a space, noise model or method of the wrong kind."""
    checks.instance("space", space, Space, "BandLimited(cutoff=5.0, amplitude=1.0)")
    checks.instance("noise", noise, Noise, "Symmetric()")
    checks.instance("method", method, Method, "Direct()")


def check_in_domain(box: Box, points: Any, t: Any, t_error: Any) -> None:
    """Refuse concrete inputs outside the domain."""
    outside = ~inside(t, t_error)
    if outside.any():
        first = int(outside.argmax())
        shown = ", ".join(map(box.show, np.asarray(points[first], float)))
        raise ValueError(
            f"x has {outside.sum()} rows outside the domain {box}, first {shown} at "
            f"index {first}: widen the space's domain or drop those rows."
        )


def _offsets(y: Any, space: Space) -> tuple[Any, tuple[float, float]]:
    """y − center, and the relative errors with which y and center entered it."""
    stored = checks.storage_error(y.dtype)
    if is_traced((y, space.center)):
        stored = max(stored, epsilon() / 2)
        return jnp.asarray(y, working_dtype()) - space.center, (stored, epsilon() / 2)
    # On the host the offset is taken in float64, so that a large center costs no digits.
    with np.errstate(over="ignore"):
        offsets = (np.asarray(y, float) - float(space.center)).astype(working_dtype())
    if not np.isfinite(offsets).all():
        raise ValueError(f"y − center overflows {working_dtype()}: rescale y, or use float64.")
    return offsets, (stored, 0.0)


@functools.partial(jax.jit, static_argnames=("confidence", "m"))
@precise
def _fit(
    t: Array,
    t_error: Array,
    offsets: Array,
    y_error: tuple[Array, Array],
    space: Space,
    noise: Noise,
    method: Method,
    key: Array,
    confidence: float,
    m: int | None,
) -> Band:
    features, scale = space._features(noise._tolerance), space._scale
    risk = 1 - checks.decimal(confidence)
    own_risk = method._own_risk(risk)

    faults = {
        Status.INVALID_DATA: ~(jnp.isfinite(t).all() & jnp.isfinite(offsets).all()),
        Status.OUTSIDE_DOMAIN: ~inside(t, t_error).all(),
        Status.INVALID_SETTING: ~(
            space._is_valid() & noise._is_valid() & method._accepts(space._box, confine(t))
        ),
    }
    # Bad rows are replaced, so that a failed fit puts no NaN into a batch's gradient.
    t, offsets = confine(t), jnp.where(jnp.isfinite(offsets), offsets, 0.0)
    stored = y_error[0] * jnp.abs(offsets + space.center) + y_error[1] * jnp.abs(space.center)
    error = stored / scale + features.drift(2 * t_error)
    sample = Sample(features, t, offsets / scale, error, scale, space._box)
    plan = noise._plan(risk - own_risk, m, method._uses_tube and features.resolved, sample)
    outcome = method._solve(sample, noise, plan, float(own_risk), key)

    faults[Status.CONTRADICTION] = outcome.empty
    finite = [jnp.isfinite(leaf).all() for leaf in jax.tree.leaves((outcome.region, features))]
    faults[Status.NUMERICAL_FAILURE] = ~jnp.all(jnp.array(finite))
    status = jnp.select(list(faults.values()), [jnp.int32(code) for code in faults], jnp.int32(0))
    return Band(
        space,
        noise,
        method,
        float(1 - plan.risk - own_risk),
        plan.m,
        status,
        sample,
        outcome,
    )
