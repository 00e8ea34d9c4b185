"""`compare`: a band for the difference of two curves. Proof: docs/proofs/replicates.md."""

import datetime as dt
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from .._base import checks, dates
from .._base.axis import Axis
from .._base.box import Box, Measured, check_domain
from .._base.route import Record, Request
from .._base.space import Space, as_estimated, box_of, space_traits, zone_of
from .._core.numerics import precise, working_dtype
from .._core.tree import is_traced
from .._linear.terms import contrast
from .._replicates import difference, two_groups
from .._replicates.implied import AnyCurve, Inherited
from .._replicates.paired import solve_paired, warn_of_shared_labels
from .band import Band, record_of
from .fit import DIRECT, finished
from .fit_replicates import finished_replicates
from .summary import is_estimated


@precise
def compare(
    a: Band,
    b: Band,
    *,
    shift: bool = True,
    paired: bool | None = None,
    confidence: float | None = None,
    m: int | None = None,
    key: Any = 0,
) -> Band:
    """A band for the first curve less the second. `above(0)` says where the first is surely higher.

    For any two bands it subtracts their bounds, and their risks add: two at 0.975 give 0.95.

    For two bands of `fit_replicates` it tests both groups of replicates jointly, at one risk. The
    groups must then be independent of each other, or else `paired`. They are compared at the x that
    both were measured at. If there are none the runs are interpolated, and the x of both groups
    must then come from one distribution. Two `Quantile` bands at one level give the difference of
    that quantile, whatever the two distributions, if each group has enough runs for half the risk.
    Bands for different quantiles are subtracted.

    If either band is `pointwise`, so is the result.

    Args:
        a: A band.
        b: Another, on the same kind of x. They need not be independent, unless of replicates.
        shift: For replicates, whether the groups are alike but for a shift at each x. They then
            need no symmetry, and at 0.95 four in each are enough, or two if both are `Gaussian`.
            If not, both must be `Symmetric`, with six in each, or else the risks add.
        paired: Whether the same subjects or seeds are in both groups of replicates. They are then
            matched by their `ids`, or without those by position. The bands' noise model is taken to
            be about the differences within pairs, and `shift` has no effect.
        confidence: For the joint test. By default the higher of those that the two were asked for.
        m: For the joint test, as for `fit`.
        key: For the joint test, as for `fit`.

    Warns:
        BandWarning: If two groups of replicates are too small, or their x differ too much. If
            they have `ids` in common and `paired` is not given. If a replicate has no partner.

    Example:
        >>> walks = np.random.default_rng(0).normal(0, 0.01, (2, 8, 200)).cumsum(axis=2)
        >>> gap = jb.compare(jb.fit_replicates(x, x + walks[0]), jb.fit_replicates(x, walks[1]))
        >>> start, end = gap.above(0)[-1]
        >>> bool(start < 0.3), float(end)
        (True, 1.0)
    """
    for name, band in (("a", a), ("b", b)):
        checks.instance(name, band, Band, "the result of fit")
    first, second = record_of(a), record_of(b)
    _check_alike(first, second)
    confidence = None if confidence is None else checks.probability("confidence", confidence)
    m = None if m is None else checks.count("m", m, 2)
    # As for a question: traced bands take JAX's precision, and concrete ones keep their own.
    with jax.enable_x64((working_dtype() if is_traced((a, b)) else first.dtype) == np.float64):
        settings = _Settings(confidence, m, checks.random_key(key))
        if two_groups.are_groups(first, second):
            band = _of_groups(first, second, bool(shift), paired, settings)
            simultaneous = first.pointwise is None and second.pointwise is None
            return band if simultaneous else band.pointwise(key=key)
        if paired:
            raise ValueError(
                "paired is for two bands of fit_replicates. For single rows, fit the differences."
            )
        if (levels := contrast(first, second)) is None:
            return _subtracted(first, second, settings)
        if confidence is not None or m is not None:
            raise ValueError("Two levels of one term share their fit's confidence and m.")
        return Band(*levels._replace(pointwise=first.pointwise or second.pointwise))


class _Settings(NamedTuple):
    """What the user gave for a joint test."""

    confidence: float | None
    m: int | None
    key: Array


def _of_groups(
    first: Record, second: Record, shift: bool, paired: bool | None, settings: _Settings
) -> Band:
    """The simultaneous band for two groups of replicates."""
    first, second = first._replace(pointwise=None), second._replace(pointwise=None)
    same_scale = _axis_of(first.space) == _axis_of(second.space)
    if paired:
        joint = two_groups.own_request(first, second, settings.confidence)
    elif (found := two_groups.request(first, second, shift, settings.confidence)) is not None:
        joint = found
        if paired is None:
            warn_of_shared_labels(first, second)
    else:  # The risks add, whatever the dependence between the groups.
        return _subtracted(*two_groups.at_common_points(first, second, same_scale), settings)
    if not same_scale:
        raise ValueError("The two bands of replicates must be fitted with one scale.")
    solve = solve_paired if paired else two_groups.solve_jointly
    return finished_replicates(solve(joint._replace(m=settings.m, key=settings.key), first, second))


def _subtracted(first: Record, second: Record, settings: _Settings) -> Band:
    if settings.confidence is not None or settings.m is not None:
        raise ValueError(
            "The risks of these two bands add, so confidence and m do not apply: fit each "
            "band at half the risk that you want."
        )
    return finished(difference.solve(_added(first, second), first, second))


def _check_alike(first: Record, second: Record) -> None:
    if first.result.status.shape or second.result.status.shape:
        raise ValueError("These are batches of bands: use jax.vmap(jb.compare)(a, b).")
    for traits in (space_traits(first.space), space_traits(second.space)):
        if traits.reads_table or not traits.box.ordered:
            raise ValueError(
                "compare takes curves of numbers or dates. Compare terms, as in "
                "compare(band.term(name, a), band.term(name, b)); for the levels of a factor, use "
                "band.term(name).difference(a, b)."
            )
    kinds = [_kind(box_of(each.space)) for each in (first, second)]
    if kinds[0] != kinds[1]:
        raise ValueError(f"The x of one band is {kinds[0]}, and that of the other {kinds[1]}.")
    if first.dtype != second.dtype:
        raise ValueError(
            f"One band is in {first.dtype} and the other in {second.dtype}: fit both in one."
        )


def _kind(box: Box) -> str:
    numbers = "numbers" if box.dimension == 1 else f"points on {box.dimension} axes"
    return box.kind or (f"{numbers} in {box.unit}" if box.unit else numbers)


def _added(first: Record, second: Record) -> Request:
    """The request for a difference whose risk is the sum of the two bands' risks."""
    confidence = checks.decimal(first.confidence) + checks.decimal(second.confidence) - 1
    if confidence <= 0:
        raise ValueError("The risks of these two bands add up to 1 or more: fit them higher.")
    space = _overlap(first, second)
    space = as_estimated(space) if is_estimated(first) or is_estimated(second) else space
    return Request(space, Inherited(), DIRECT, float(confidence))


def _axis_of(space: Space) -> Axis:
    return space_traits(space).axis


def _scale_of(space: Space) -> Any:
    return getattr(space, "scale", "linear")


def _overlap(*bands: Record) -> AnyCurve:
    """The space of curves on the x that both bands cover."""
    axes, scales = {_axis_of(b.space) for b in bands}, {_scale_of(b.space) for b in bands}
    # A periodic curve is known at every x. Two periodic curves are shown over the longer cycle.
    bands = tuple(band for band in bands if not _axis_of(band.space).repeats) or bands
    if _axis_of(bands[0].space).repeats and len(axes) > 1:
        bands = (max(bands, key=lambda band: band.box.half[0]),)
    scale = scales.pop() if len(scales) == 1 else "linear"
    boxes = [
        band.box
        for band in bands
        if (space_traits(band.space).has_domain or band.result.has_known_range)
    ]
    if not boxes:
        return AnyCurve(space_traits(bands[0].space).domain, scale=scale)
    ends = np.column_stack(
        [np.max([b.lower for b in boxes], 0), np.min([b.upper for b in boxes], 0)]
    )
    if np.any(ends[:, 0] >= ends[:, 1]):
        raise ValueError(
            f"The two bands have no x in common, or only one: {boxes[0]} and {boxes[-1]}."
        )
    if not boxes[0].timed:
        return AnyCurve(Measured.of(check_domain(ends), boxes[0].unit), True, scale)
    domain = check_domain(dates.from_seconds(ends[0], boxes[0].kind))
    if boxes[0].dated and (zone := zone_of(bands[0].space)) is not None:
        domain = tuple(end.replace(tzinfo=dt.UTC).astimezone(zone) for end in domain)
    return AnyCurve(domain, True)
