"""`fit_replicates`: a band from many runs of one curve. Proof: docs/proofs/replicates.md."""

import functools
from typing import Any

import numpy as np

from .._base import checks
from .._base.axis import check_scale
from .._base.box import Box
from .._base.knots import knot_error
from .._base.noise import Noise
from .._base.positions import as_floats
from .._base.route import Record, Request
from .._base.space import space_traits
from .._core.advice import advise
from .._core.meshes import on_any_mesh
from .._core.numerics import AnyArray, precise
from .._core.status import warn
from .._core.tree import is_traced, on_host
from .._model.groups import label_codes
from .._model.shape import Shape
from .._replicates.gridded import from_rows, on_grid
from .._replicates.grids import Measurements
from .._replicates.implied import AnyCurve
from .._replicates.names import names_of, unnamed
from .._replicates.route import solve
from .._replicates.wording import why_infinite
from .band import Band
from .fit import DIRECT, SYMMETRIC, finished


@precise
def fit_replicates(
    x: Any,
    y: Any,
    noise: Noise = SYMMETRIC,
    confidence: float = 0.95,
    m: int | None = None,
    key: Any = 0,
    *,
    ids: Any = None,
    grid: Any = None,
    scale: Any = "linear",
) -> Band:
    """Fit a band for the centre of replicated curves: training runs, subjects or trials.

    The replicates must be independent. Nothing is assumed of the curve, nor of how a replicate's
    noise depends along x. The band holds the broken line through the centres at the points of the
    grid, and so holds between them too. A value may be missing if that does not depend on the
    values. Works under `jit`, `vmap` and `grad`; with `ids` or `grid`, x must be concrete.

    Args:
        x: Numbers, dates or durations: shape (points,), or that of y.
        y: Shape (replicates, points), with NaN where one has no value; or (n,) with `ids`.
        noise: `Symmetric()` if each replicate is as likely as its mirror image about the centre,
            which at 0.95 needs six. `Gaussian()` needs two. `Quantile(level)` holds that quantile
            at each point whatever the distribution, and needs a dozen or more.
        confidence: As for `fit`.
        m: As for `fit`. If the replicates have fewer splits than that, all of them are used.
        key: As for `fit`.
        ids: For long rows, the replicate that each belongs to, as labels of any kind. Rows of one
            replicate at one x are averaged.
        grid: The points, or their number. By default the x that enough replicates share, where
            their values are used as measured. If they share none, or `grid` asks for others, each
            is interpolated: joined by straight lines, and averaged over one step of the grid. The
            band is then for the centre of the interpolated runs, and not of the true ones.
        scale: As for `BandLimited`. With `"log"` the lines are straight against log x.

    Warns:
        BandWarning: If the replicates are too few for a finite band. It says what they support.
            Also if rows were averaged, since the labels may then not be those of the subjects.

    Example:
        >>> runs = np.sqrt(x) + np.random.default_rng(0).normal(0, 0.01, (12, 200)).cumsum(axis=1)
        >>> lower, upper = jb.fit_replicates(x, runs)(0.25)
        >>> bool(0.35 < lower < 0.5 < upper < 0.65)
        True
    """
    checks.instance("noise", noise, Noise, "Symmetric()")
    settings = (
        checks.probability("confidence", confidence),
        None if m is None else checks.count("m", m, 2),
    )
    _warn_if_misaligned(x, y, ids)
    x = _without_na(x)
    flat = x.reshape(-1) if getattr(x, "ndim", 1) > 1 and hasattr(x, "reshape") else x
    flat = np.ravel(x) if np.ndim(flat) > 1 else flat
    axis = space_traits(Shape(scale=scale)).for_inputs(flat)
    space = AnyCurve(space_traits(axis).domain, scale=check_scale(scale))
    request = Request(space, noise, DIRECT, *settings)
    run = functools.partial(_fit, request=request, ids=ids, grid=grid)
    return on_any_mesh(run, x, y, key) if is_traced((x, y, key)) else run(x, y, key)


def _warn_if_misaligned(x: Any, y: Any, ids: Any) -> None:
    """Warn if pandas would pair x with y in another order than by position."""
    if ids is not None or getattr(x, "ndim", 1) > 1:
        checks.warn_if_misaligned(x=x, y=y, ids=ids)
    if checks.index_of(y) is None or y.ndim != 2 or is_traced(x):
        return
    # The columns of a wide frame may be labelled by the values of x, or by its index.
    if getattr(x, "ndim", 1) > 1:
        labels = [list(getattr(x, "columns", ()))]
    else:
        labels = [list(np.atleast_1d(x)), list(x.index) if hasattr(x, "iloc") else []]
    if list(y.columns) not in labels and set(y.columns) in map(set, labels):
        warn(
            "x and the columns of y have different indexes, and are paired by position. "
            "Align them first, or pass .to_numpy() if position is what you mean."
        )


def _without_na(table: Any) -> Any:
    """A data frame of x, which may hold dates, with NaN in the place of `pandas.NA`."""
    if hasattr(table, "iloc") and table.ndim == 2 and np.asarray(table).dtype == object:
        return table.to_numpy(object, na_value=np.nan)
    return table


def _fit(x: Any, y: Any, key: Any, *, request: Request, ids: Any, grid: Any) -> Band:
    box = space_traits(request.space).box
    given = on_host(box.points("x", x))[..., 0]
    x, y = as_floats(given), on_host(checks.real_array("y", y))
    if not is_traced(y):
        y = np.asarray(y, y.dtype if y.dtype in (np.float32, np.float64) else float)
        if np.isinf(y).any():
            place = ", ".join(map(str, np.argwhere(np.isinf(y))[0]))
            raise ValueError(f"y is infinite at index {place}: write NaN where it has no value.")
    _check_shapes(x, y, ids)
    if not is_traced(x):
        box.axis.check(x.reshape(-1, 1), True)
    x = box.axis.along(x)
    if ids is None and grid is None and x.ndim == 1 and (is_traced(x) or _distinct(x)):
        if not is_traced(x):
            checks.all_finite("x", x)
            if np.any(np.diff(x) < 0):
                x, y = np.sort(x), y[:, np.argsort(x)]
        data = on_grid(x, y)
    else:
        rows = _long_rows(x, y, ids)
        data = from_rows(rows, _grid(grid, box))
        if (most := rows.observed().most_at_one_x()) > 1:
            warn(advise("averaged", count=most))
            data = data._replace(averaged=np.int32(most))
    data = data._replace(names=unnamed(len(y)) if ids is None else names_of(ids))
    if (error := knot_error(given, box.axis, data.origin, data.knots.t[:, 0])) is not None:
        data = data._replace(x_error=error)
    return finished_replicates(solve(request._replace(key=checks.random_key(key)), data))


def _distinct(x: np.ndarray) -> bool:
    return bool(np.all(np.diff(x) > 0)) or len(np.unique(x)) == len(x)


def finished_replicates(record: Record) -> Band:
    """The band, with a warning if it is infinite at every point."""
    if reason := why_infinite(record, everywhere=True):
        warn(reason)
    return finished(record)


def _check_shapes(x: AnyArray, y: AnyArray, ids: Any) -> None:
    if ids is not None:
        if not np.shape(x) == y.shape == np.shape(ids) or y.ndim != 1:
            shapes = f"{np.shape(x)}, {y.shape} and {np.shape(ids)}"
            raise ValueError(f"With ids, x, y and ids must all have shape (n,), got {shapes}.")
    elif y.ndim != 2:
        raise ValueError(
            f"y must have shape (replicates, points), got {y.shape}. For long rows, pass ids."
        )
    elif np.shape(x) not in (y.shape, y.shape[1:]):
        seen, hint = np.shape(x), " Pass y.T." if np.shape(x) == y.shape[:1] else ""
        raise ValueError(
            f"y has {y.shape[0]} replicates of {y.shape[1]} points, but x has shape {seen}.{hint}"
        )
    if not y.size or (not is_traced(y) and np.isnan(y[(0,) * y.ndim]) and np.isnan(y).all()):
        raise ValueError("y holds no values.")


def _long_rows(x: AnyArray, y: AnyArray, ids: Any) -> Measurements:
    """One row for each value, with the runs numbered in the sorted order of their labels."""
    if is_traced((x, ids)):
        raise ValueError("x and ids choose the grid, so they cannot be traced: make them static.")
    codes = np.repeat(np.arange(len(y)), y.shape[1]) if ids is None else label_codes("ids", ids)
    padded, x = np.ndim(x) == 2, np.broadcast_to(x, y.shape).ravel()
    kept = np.isfinite(x)
    if not is_traced(y):
        y, observed = y.astype(float), ~np.isnan(y).ravel()
        checks.all_finite("x", np.where(observed, x, 0))
        if padded:  # Runs of unequal length may be padded with any x.
            kept &= (x[observed].min() <= x) & (x <= x[observed].max())
    return Measurements(x, y.ravel(), codes, int(codes.max()) + 1).take(kept)


def _grid(grid: Any, box: Box) -> np.ndarray | int | None:
    if grid is None or np.ndim(checks.concrete("grid", grid)) == 0:
        return None if grid is None else checks.count("grid", grid, 2)
    points = np.asarray(box.rows(grid), float)
    box.axis.check(points, True)
    points = box.axis.along(points)
    if len(np.unique(points)) < 2:
        raise ValueError("grid must hold at least two different points.")
    return np.unique(points)
