"""Look for signs that the assumptions of a band are wrong."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from .._band import intake, outliers
from .._band.band import Band, single_record
from .._band.fit import DIRECT, SYMMETRIC, check_choices
from .._base import checks, dates, printing
from .._base.box import Box
from .._base.noise import Noise, NoiseTraits, for_rows, noise_traits
from .._base.route import Record
from .._base.space import Space, box_of, space_traits
from .._core.advice import IN_COMMAND, advise
from .._core.tree import on_host
from .._kernel.traits import Ball, LongBall, ball_of
from .._linear.result import fitted_design
from .._linear.route import ROUTE as LINEAR_ROUTE
from .._linear.terms import PartialDependence
from .._linear.traits import LinearSpace, linear_traits
from . import band_checks, departures, linear_checks, neighbours, statistics
from .findings import Diagnosis, Result, Results, combined
from .findings import Finding as Finding  # Pickles of 0.3.0 look for it here.
from .linear_checks import Model
from .replicate_checks import check_replicates
from .residuals import Residuals, robust_residuals

_MOST_ROWS = 20_000
_LEAST_ROWS, _LEAST_SPARE_ROWS = 8, 20
_ROWS_FOR_DISPERSION, _ROWS_FOR_SIGNS = 60, 150
_MOST_WAVES, _MOST_STRETCHES = 150, 8
_FEW_SPARE_ROWS = "too few rows are left once the curve is fitted"

_ADVICE_LEVEL = 0.05
"""No model is advised whose own test has a p-value below this."""


def _frequency(box: Box, omega: np.ndarray) -> str:
    cycles = np.abs(omega) / (2 * math.pi * box.half)
    if box.timed and cycles[0] > 0:
        return f"a period of about {dates.describe_duration(1 / cycles[0])}"
    each = printing.by_axis([f"{value:.3g}" for value in cycles])
    return f"about {each} cycles per {box.axis.unit}"


def _lack_of_fit(
    residuals: Residuals, space: Space, box: Box, labels: np.ndarray
) -> tuple[float, str]:
    ball = ball_of(space)
    p, omega, size = statistics.lack_of_fit(residuals, labels)
    return p, advise(ball.finer, size=size * float(ball.scale), where=_frequency(box, omega))


def _correlation(
    p_value: float, residuals: np.ndarray, x: np.ndarray, box: Box, traits: NoiseTraits
) -> Result:
    """The result of a test for serial correlation, with advice that suggests a memory."""
    size, rows = neighbours.memory(residuals)
    length = float(f"{rows * np.ptp(box.axis.distances(x)) / len(x):.2g}")
    shown = dates.describe_duration(length, 2) if box.timed else f"{length:g}"
    name = "correlated counts" if traits.sets_weights else "correlation"
    name = "longer memory" if traits.serially_dependent else name
    name = "correlation in space" if box.dimension > 1 else name
    argument = repr(shown) if box.timed else shown
    return p_value, advise(name, size=size, length=shown, argument=argument)


def _distribution(
    residuals: Residuals,
    y: np.ndarray,
    scale: float,
    blocks: np.ndarray,
    names: tuple[str, ...],
    linear: bool = False,
    weighted: bool = False,
) -> Results:
    """The tests of the noise's distribution. All advise the one model that passes them all.

    `scale` converts the residuals to units of y, times the root of each row's given weight.
    """
    skew, lean = statistics.skew(residuals)
    tails, kurtosis = statistics.heavy_tails(residuals) if "heavy_tails" in names else (1.0, 3.0)
    spread, ratio = statistics.unequal_spread(residuals, blocks)
    seen = {
        "skew": (skew, f"the residuals have skewness {lean:.2f}"),
        "unequal_spread": (spread, f"the noise's size varies {ratio:.1f}-fold along x"),
        "heavy_tails": (
            tails,
            f"the residuals have kurtosis {kurtosis:.1f}, where a Gaussian has 3",
        ),
    }
    cures = {"skew": "skew", "unequal_spread": "unequal spread", "heavy_tails": "heavy tails"}
    if len(np.unique(y)) == 2:
        cures = dict.fromkeys(cures, "two outcomes")
    elif skew < _ADVICE_LEVEL and y.min() == 0 and not np.any(y % 1):
        cures = dict.fromkeys(cures, "counts")
    elif outliers.has_few_values(y):
        cures = dict.fromkeys(cures, "skew and spread")
    elif skew < _ADVICE_LEVEL:
        both = "proportional noise" if y.min() > 0 and lean > 0 else "skew and spread"
        cures = dict.fromkeys(cures, both if spread < _ADVICE_LEVEL else "skew")
    if linear:
        return {name: (p, _for_linear(cures[name], text, y)) for name, (p, text) in seen.items()}
    noise = "the noise times the root of its weight" if weighted else "the noise"
    facts = {"deviation": scale * np.std(residuals.raw), "noise": noise}
    cause = (
        ". Weights that are not precisions can cause that, so check them first" if weighted else ""
    )
    return {
        name: (p, advise(cures[name], seen=text + cause, **facts))
        for name, (p, text) in seen.items()
    }


def _for_linear(cure: str, seen: str, y: np.ndarray) -> str:
    """The advice for a linear model, which takes neither Robust, Exchangeable nor Poisson."""
    if cure == "heavy tails":
        cure = "unequal spread"  # Its advice is Symmetric.
    if cure not in ("skew", "counts"):
        return advise(cure, seen=seen)
    model = "--noise sub-gaussian with L/2 as --scale" if IN_COMMAND.get() else "SubGaussian(L / 2)"
    transform = "log y" if y.min() > 0 else "√y" if y.min() == 0 else "a transform of y"
    return (
        f"{seen}. Fit {transform}, if that makes the noise symmetric. Or, if y cannot leave a "
        f"range of length L, use {model}."
    )


def diagnose(
    x: Any,
    y: Any = None,
    space: Space | None = None,
    noise: Noise = SYMMETRIC,
    level: float = 0.05,
    *,
    weights: Any = None,
) -> Diagnosis:
    """Test the residuals for lack of fit, and for noise that breaks its model. A heuristic.

    Call it as `diagnose(band)` or `diagnose(x, y, space, noise)`, outside `jit`. Past 20,000
    rows it tests a fixed random subset, and past 1,200 degrees of freedom eight stretches. For a
    band of replicates it tests for asymmetric runs, and for drop-out that follows the values.
    For a linear model it looks for a missing bend, jump or interaction beyond the stated `misfit`,
    and names the term. The band of one term gets the diagnosis of its whole model. Given a band on
    one axis, it also looks for consecutive rows far outside it, such as a peak that it misses.

    Args:
        x: A `Band`, or the inputs.
        y: The observations, unless x is a band.
        space: The assumed space, unless x is a band.
        noise: The assumed noise model, unless x is a band.
        level: Roughly the chance of any false alarm, shared among the tests.
        weights: As for `fit`, unless x is a band.
    """
    level = checks.probability("level", level)
    if not isinstance(x, Band):
        return _of_rows(x, y, weights, space, noise, level)
    record = single_record(x, "diagnose")
    if fitted := fitted_design(record):
        (design, center, unit), own = fitted, record.space
        whole = own.model if isinstance(own, PartialDependence) else own
        model = on_host(Model(whole, design, record.data, center, unit))
        has_own_rows = whole is own and not record.result.is_sum
        return _of_linear(model, record.noise, level, record if has_own_rows else None)
    x, y, weights = record.rows()
    if not len(y):
        results, remarks = check_replicates(record)
        return dataclasses.replace(combined([results], level), notes=remarks)
    if not weights.any():
        return Diagnosis({}, "the band has no rows")
    y = noise_traits(record.noise).outcomes(y)
    return _of_rows(x, y, weights, record.space, record.noise, level, record)


def _concluded(parts: list[Results | str], level: float, band: Record | None) -> Diagnosis:
    """Combine the tests of the rows with the test of the band, if there are both."""
    if band is not None and not all(isinstance(part, str) for part in parts):
        parts = [*parts, band_checks.missed_feature(band)]
    return combined(parts, level)


def _of_rows(
    x: Any,
    y: Any,
    weights: Any,
    space: Space | None,
    noise: Noise,
    level: float,
    band: Record | None = None,
) -> Diagnosis:
    check_choices(space, noise, DIRECT)
    assert space is not None
    space = space_traits(space).for_inputs(x)
    x, y, weights = (checks.concrete(*pair) for pair in (("x", x), ("y", y), ("weights", weights)))
    points, y, weights = intake.checked(x, y, space, noise, weights)
    if isinstance(space_traits(space), LinearSpace):
        with jax.enable_x64(True):
            placed: Any = LINEAR_ROUTE.convert(points, y, weights, space)
        model = Model(space, placed.design, placed.data, placed.center, placed.unit)
        return _of_linear(on_host(model), noise, level)
    points, y = np.asarray(points, float), np.asarray(y, float)
    weights = np.ones(len(y)) if weights is None else weights
    traits = noise_traits(noise)
    kept = traits.independent_rows(box_of(space).axis.distances(points[:, 0]), weights)
    if not isinstance(space_traits(space), Ball):
        results = _without_a_fit(points[kept], y[kept], weights[kept], space, noise)
        notes = [] if band is None else band_checks.median_notes(band, y[kept], weights[kept])
        return dataclasses.replace(_concluded([results], level, band), notes=tuple(notes))
    outside = outliers.far_rows(points, y, weights, space)
    notes = outliers.advice(points, y, weights, space, noise) + traits.notes(len(y))
    parts = [
        _test(points[rows], y[rows], weights[rows], part, for_rows(noise, rows), box_of(space))
        for part, rows in _stretches(space, points, kept)
    ]
    found = _concluded(parts, level, band)
    return dataclasses.replace(found, far_rows=tuple(outside.tolist()), notes=tuple(notes))


def _of_linear(model: Model, noise: Noise, level: float, band: Record | None = None) -> Diagnosis:
    found = _concluded([_test_linear(model, noise)], level, band)
    return dataclasses.replace(
        found, notes=tuple(noise_traits(noise).notes(len(model.data.rows.y)))
    )


def _test_linear(model: Model, noise: Noise) -> Results | str:
    """As `_test`. The rows are in the order of the first input, along which a memory would run."""
    traits, inner, x = noise_traits(noise), model.data.rows, model.inputs(0)
    if not (names := traits.diagnostics):
        return "this noise model allows any pattern within its limit"
    box = box_of(linear_traits(model.space).inputs()[0])
    weights = (np.asarray(inner.weight, float) * float(model.data.reference)) ** 2
    if model.data.fault or not weights.any():
        return "the band has no valid rows"
    kept = np.flatnonzero(traits.independent_rows(box.axis.distances(x[:, 0]), weights))
    rows = kept[_in_order(x[kept])]
    y = np.asarray(inner.y, float)[rows] * float(model.unit) + float(model.center)
    # Rows that share the first input are repeats of one measurement only if there is no other.
    alone = len(linear_traits(model.space).inputs()) == 1
    if len(rows) < _LEAST_SPARE_ROWS:
        spread = _spread_of_neighbours(x[rows], y, weights[rows], traits) if alone else {}
        return spread or "there are too few rows"
    residuals, allowance = model.residuals(rows)
    if len(rows) - np.sum(residuals.frame**2) < _LEAST_SPARE_ROWS:
        spread = _spread_of_neighbours(x[rows], y, weights[rows], traits) if alone else {}
        return spread or _FEW_SPARE_ROWS
    if np.linalg.norm(residuals.clipped) <= 4 * residuals.floor:
        return "the residuals are too small to tell from the features' own error"

    for_rows(noise, weights > 0)  # It checks that there is a label for each row.
    clusters = np.unique(traits.clusters(len(x))[rows], return_inverse=True)[1]
    found, variables = {}, model.variables(rows)
    if departure := departures.likeliest(residuals, variables, allowance, clusters):
        advice = linear_checks.advice(model, departure, rows, residuals)
        found["lack_of_fit"] = departure.p_value, advice
        # A fault of the curve, or a stated misfit, must not pass for a fault of the noise.
        has_misfit = any(basis.misfit is not None for basis in model.design.bases)
        if has_misfit:
            extra = departures.smooth_columns(residuals, variables)
            residuals, _ = model.residuals(rows, extra)
        elif departure.p_value < _ADVICE_LEVEL:
            residuals, _ = model.residuals(rows, departure.columns)
    if "serial_correlation" in names and box.ordered and box.dimension == 1:
        p_value = statistics.serial_correlation(residuals)
        found["serial_correlation"] = _correlation(
            p_value, residuals.clipped, x[rows, 0], box, traits
        )
    slack = 8 * np.finfo(inner.y.dtype).eps * np.abs(y).max()
    y = np.where(np.abs(y - y.round()) < slack, y.round(), y)  # Counts become whole again.
    if "skew" in names:
        found |= _distribution(residuals, y, 1.0, traits.strata(len(x))[rows], names, linear=True)
    if len(variables) == 1 and box.ordered:
        found |= _overdispersion(x[rows], y, weights[rows], traits)
    return {name: found[name] for name in names if name in found} or "no test applies to this model"


def _stretches(
    space: Space, points: np.ndarray, kept: np.ndarray
) -> Iterator[tuple[Space, np.ndarray]]:
    """The space and a mask of its rows. A long space is cut into parts, of which a few are kept."""
    ball = ball_of(space)
    count = math.ceil(ball.waves() / _MOST_WAVES)
    if not (isinstance(ball, LongBall) and count > 1):
        yield space, kept
        return
    edges = ball.box.restore(np.linspace(-1, 1, count + 1)[:, None])
    parts = np.searchsorted(edges[1:-1], points[:, 0])
    filled = np.unique(parts[kept])
    for part in filled[
        np.unique(np.linspace(0, len(filled) - 1, _MOST_STRETCHES).round().astype(int))
    ]:
        domain = edges[part : part + 2]
        yield (
            ball.stretch(*domain),
            kept & (parts == part),
        )


def _in_order(points: np.ndarray) -> np.ndarray:
    return outliers.in_order(points, np.ones(len(points)), _MOST_ROWS)


def _dispersion_bound(points: np.ndarray, y: np.ndarray, sizes: np.ndarray) -> float:
    """For rows in order: a round dispersion above that of each stretch, which passes the test.

    Real counts are more dispersed where their mean is high, so the average would be too small.
    """
    parts = np.array_split(np.arange(len(y)), np.clip(len(y) // _ROWS_FOR_DISPERSION, 1, 6))
    least = 1.2 * max(neighbours.overdispersion(points[k], y[k], sizes[k], False)[1] for k in parts)
    for bound in (step * 10.0**power for power in range(12) for step in (1.5, 2, 3, 4, 5, 7, 10)):
        if bound >= least and neighbours.overdispersion(points, y, sizes / bound, False)[0] > 0.2:
            break
    return bound


def _overdispersion(
    points: np.ndarray, y: np.ndarray, weights: np.ndarray, traits: NoiseTraits
) -> Results:
    """The test of the counts' variance. Single trials need none, as they cannot exceed theirs."""
    binomial, rows = traits.limits[1] is not None, _in_order(points)
    if "overdispersion" not in traits.diagnostics or (binomial and weights.max() < 1.5):
        return {}
    points, y, sizes = points[rows], y[rows], weights[rows]
    p_value, ratio = neighbours.overdispersion(points, y, sizes / traits.dispersion, binomial)
    if binomial:
        return {"overdispersion": (p_value, advise("overdispersion", ratio=ratio))}
    bound = _dispersion_bound(points, y, sizes)
    advice = advise("overdispersed counts", ratio=ratio, dispersion=bound)
    return {"overdispersion": (p_value, advice)}


def _spread_of_neighbours(
    points: np.ndarray, y: np.ndarray, weights: np.ndarray, traits: NoiseTraits
) -> Results:
    """Test for unequal spread without residuals, if the noise is to be Gaussian of one size."""
    if "unequal_spread" not in traits.diagnostics or traits.distribution_free:
        return {}
    rows = _in_order(points)
    found = neighbours.unequal_spread(points[rows], y[rows], weights[rows])
    if found is None:
        return {}
    p_value, ratio = found
    advice = advise("unequal spread, few rows", ratio=ratio)
    if len(y) >= _ROWS_FOR_SIGNS:
        advice = advise("unequal spread", seen=f"the noise's size varies {ratio:.1f}-fold along x")
    return {"unequal_spread": (p_value, advice)}


def _without_a_fit(
    points: np.ndarray, y: np.ndarray, weights: np.ndarray, space: Space, noise: Noise
) -> Results | str:
    """The tests that need no fitted curve, for a shape. Its band tests the curve itself."""
    traits, rows = noise_traits(noise), _in_order(points)
    if "serial_correlation" not in traits.diagnostics:
        return "this noise model allows any pattern within its limit"
    if len(y) < _LEAST_ROWS:
        return "there are too few rows"
    found = _correlation(*neighbours.runs(y[rows]), points[rows, 0], box_of(space), traits)
    spread = _spread_of_neighbours(points, y, weights, traits)
    return {"serial_correlation": found} | spread | _overdispersion(points, y, weights, traits)


def _test(
    points: np.ndarray, y: np.ndarray, weights: np.ndarray, space: Space, noise: Noise, whole: Box
) -> Results | str:
    """Each test's p-value and advice, or why none ran."""
    ball, traits = ball_of(space), noise_traits(noise)
    if not (names := traits.diagnostics):
        return "this noise model allows any pattern within its limit"

    rows = _in_order(points)
    offsets = (y[rows] - float(ball.center)) / float(ball.scale)
    typical = float(np.quantile(weights, 0.75))
    scales = np.sqrt(weights[rows] / typical)
    residuals = robust_residuals(space, points[rows], offsets, scales, traits.hides_mean)
    if len(rows) - np.sum(residuals.frame**2) < _LEAST_SPARE_ROWS:
        return _spread_of_neighbours(points, y, weights, traits) or _FEW_SPARE_ROWS
    if np.linalg.norm(residuals.clipped) <= 4 * residuals.floor:
        return "the residuals are too small to tell from the features' own error"

    box = dataclasses.replace(ball.box, kind=whole.kind)
    independent = np.unique(traits.clusters(len(y))[rows], return_inverse=True)[1]
    found = {"lack_of_fit": _lack_of_fit(residuals, space, box, independent)}
    if "serial_correlation" in names:
        p_value = statistics.serial_correlation(residuals)
        found["serial_correlation"] = _correlation(
            p_value, residuals.clipped, points[rows, 0], box, traits
        )
    if set(names) - {*found, "overdispersion"}:
        blocks = traits.strata(len(y))[rows]
        unit, weighted = float(ball.scale) * math.sqrt(typical), not np.allclose(weights, 1)
        found |= _distribution(residuals, y, unit, blocks, names, weighted=weighted)
    found |= _overdispersion(points, y, weights, traits)
    return {name: found[name] for name in names if name in found}
