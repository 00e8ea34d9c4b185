"""Polynomials and natural cubic splines on one axis, with known jumps."""

import abc
import datetime as dt
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.interpolate import CubicSpline

from .._base import checks, dates, printing, saved
from .._base.axis import LINEAR, axis_of, check_scale
from .._base.box import Box, check_domain
from .._base.choice import fixed, marker, traced
from .._base.flag import Flag
from .._base.space import NOT_FOR_LOG, OnOneAxis, Space, UnitCurve, scale_field
from .._core.fields import Context, listed, of_type, optional, real
from .._core.numerics import AnyArray, Scalar, working
from .._core.tree import is_traced
from .._linear import piecewise
from .._linear.basis import Basis
from .._linear.piecewise import Sites
from .._linear.traits import PiecewiseSpace
from .linear import StatedSizes

_MOST_DEGREE, _MOST_KNOTS, _MOST_BREAKS = 20, 200, 50  # cost


def _places(name: str, values: Any, most: int) -> tuple[Any, ...]:
    """Some x as an ascending tuple of floats, dates or durations."""
    checks.concrete(name, values)
    values = [values] if np.ndim(values) == 0 else values
    if (kind := dates.kind_of(values)) == dates.DATES:
        places: list[Any] = [dates.as_datetime(name, value) for value in values]
    elif kind:
        places = list(dates.from_seconds(dates.to_seconds(name, values), kind))
    else:
        places = np.asarray(checks.real_array(name, values), float).tolist()
    numbers = _numbers(tuple(places))
    if np.ndim(numbers) != 1 or not np.isfinite(numbers).all() or len(set(numbers)) < len(numbers):
        raise ValueError(f"{name} must be a list of distinct, finite x, got {values!r}.")
    if len(numbers) > most:
        raise ValueError(f"{name} may hold at most {most} values, got {len(numbers)}.")
    return tuple(places[k] for k in np.argsort(numbers))


def _numbers(places: tuple[Any, ...]) -> tuple[float, ...]:
    return tuple(dates.to_seconds("x", places).tolist()) if dates.kind_of(places) else places


def _write_places(places: tuple[Any, ...]) -> dict[str, Any]:
    if (kind := dates.kind_of(places)) == dates.DATES:
        return {"dates": [place.isoformat() for place in places]}
    return {"seconds" if kind else "numbers": list(_numbers(places))}


def _read_places(value: Any, context: Context) -> Any:
    if "dates" in value:
        return tuple(map(dt.datetime.fromisoformat, value["dates"]))
    if "seconds" in value:
        return tuple(dates.from_seconds(listed(real)(value["seconds"], context), dates.DURATIONS))
    return listed(real, empty=True)(value["numbers"], context)


def _breaks_field() -> Any:
    flag = Flag(
        "--break", "an x at which the curve may jump; repeatable", "X", "regression", "place"
    )
    return fixed(_read_places, default=(), write=_write_places, flag=flag)


def _norm_bound_field() -> Any:
    return traced(optional(real), default=None, flag=Flag("--norm-bound"))


def _misfit_field() -> Any:
    flag = Flag("--misfit", "the true curve is within E of the model", "E", "regression")
    return traced(optional(real), default=None, flag=flag)


def _domain_field() -> Any:
    return fixed(optional(saved.read_domain), default=None, write=saved.write_domain)


class _OnOneAxis(Space, abstract=True):
    """What `Polynomial` and `Spline` share."""

    def _check_shared(self) -> None:
        given = vars(self)
        scale = check_scale(given["scale"])
        self._set(
            breaks=_places("breaks", given["breaks"], _MOST_BREAKS),
            norm_bound=checks.optional_positive("norm_bound", given["norm_bound"]),
            misfit=StatedSizes.checked_misfit(given["misfit"]),
            domain=None if given["domain"] is None else check_domain(given["domain"], 1),
            scale=scale,
            _axis=(0.0, 1.0) if scale == "linear" else (1.0, 10.0),
        )
        stated = [given["breaks"], given.get("knots") or (), given["domain"] or ()]
        if (axis := axis_of(scale)) != LINEAR and any(map(dates.kind_of, stated)):
            raise ValueError(NOT_FOR_LOG)
        if not all(np.isfinite(axis.along(np.array(_numbers(each)))).all() for each in stated):
            raise ValueError("On a logarithmic scale the breaks, knots and domain must be above 0.")
        kinds = {dates.kind_of(each) for each in stated if each}
        if len(kinds) > 1:
            raise ValueError("The breaks, knots and domain must all be numbers, or all be dates.")
        if kind := next(iter(kinds), None):
            self._set(_axis=check_domain(dates.from_seconds([0, 1], kind)))


class Polynomial(_OnOneAxis, eq=True):
    """Polynomials of a known degree. It needs no bound on their size, and no domain.

    The band holds at every x, provided that the curve is such a polynomial there.

    Args:
        degree: 0 for a constant, 1 for a line, and so on.
        breaks: The x at which the curve may jump. Each piece is a polynomial of its own, and a
            break belongs to the piece that starts there.
        norm_bound: A bound on the Euclidean norm of the coefficients of 1, x, x², … in all pieces.
            It narrows the band where the data are few, and `sequential` needs it.
        misfit: How far the true curve may be from the model, at the rows and wherever the band is
            asked. The band widens by 7 times this or more, and gives no derivative.
        domain: `(start, end)`, if the band is to hold only there. Extremes are then those on it.
        scale: As for `BandLimited`. With `"log"` the curve is a polynomial in log x.

    Example:
        >>> line = 2 * x + np.random.default_rng(0).laplace(0, 0.1, 200)
        >>> lower, upper = jb.fit(x, line, jb.Polynomial(1)).derivative(0.5)
        >>> bool(1.8 < lower < 2 < upper < 2.2)
        True
    """

    degree: int = fixed(
        of_type(int),
        flag=Flag(
            "--polynomial",
            "of this degree: 1 is a line",
            "D",
            "regression",
            "integer",
            selects=True,
        ),
    )
    breaks: Any = _breaks_field()
    norm_bound: Scalar | None = _norm_bound_field()
    misfit: Scalar | None = _misfit_field()
    domain: tuple[Any, ...] | None = _domain_field()
    scale: Any = scale_field()
    _axis: tuple[Any, ...] = marker(saved.read_domain, write=saved.write_domain)

    def __post_init__(self) -> None:
        self._set(degree=checks.count("degree", self.degree, 0))
        if self.degree > _MOST_DEGREE:
            raise ValueError(f"degree must be at most {_MOST_DEGREE}: use a Spline for more.")
        self._check_shared()

    @classmethod
    def _examples(cls, rows: int) -> Sequence[Space]:
        return [cls(2, breaks=[0.5])]

    def _traits(self) -> "_PolynomialTraits":
        return _PolynomialTraits(self)


class Spline(_OnOneAxis, eq=True):
    """Natural cubic splines. They need no bound on their size, and no domain.

    They are straight beyond the outer knots. The band holds at every x, provided that the curve is
    such a spline there.

    Args:
        df: The degrees of freedom beside the constant, as in R's `ns`. There are df + 1 knots: at
            the ends of x, or of the domain, and at evenly spaced quantiles of x. 1 gives a line.
        knots: The knots themselves, in the place of `df`. An end of x, or of the domain, that lies
            beyond them is a knot too.
        breaks: The x at which the curve's level and slope may jump. A break belongs to the piece
            that starts there.
        norm_bound: A bound on the Euclidean norm of the spline's values at its knots, together with
            the jumps in level and slope. `sequential` needs it, and a domain or all the knots.
        misfit: As for `Polynomial`.
        domain: As for `Polynomial`.
        scale: As for `BandLimited`. With `"log"` the curve is a spline in log x.

    Example:
        >>> lower, upper = jb.fit(x, y, jb.Spline(5, misfit=0.02))(0.25)
        >>> bool(0.7 < lower < np.sin(1.5) < upper < 1.3)
        True
    """

    df: int | None = fixed(
        optional(of_type(int)),
        default=None,
        flag=Flag(
            "--spline",
            "a natural cubic spline of so many degrees of freedom",
            "DF",
            "regression",
            "integer",
            selects=True,
        ),
    )
    knots: Any = fixed(
        optional(_read_places),
        default=None,
        write=_write_places,
        flag=Flag(
            "--knots",
            "a natural cubic spline with these knots",
            "X",
            "regression",
            "places",
            selects=True,
        ),
    )
    breaks: Any = _breaks_field()
    norm_bound: Scalar | None = _norm_bound_field()
    misfit: Scalar | None = _misfit_field()
    domain: tuple[Any, ...] | None = _domain_field()
    scale: Any = scale_field()
    _axis: tuple[Any, ...] = marker(saved.read_domain, write=saved.write_domain)

    def __post_init__(self) -> None:
        if (self.df is None) == (self.knots is None):
            raise ValueError("Give a Spline either its degrees of freedom, df, or its knots.")
        if self.df is None:
            self._set(knots=_places("knots", self.knots, _MOST_KNOTS))
            if not self.knots:
                raise ValueError("knots is empty: use Polynomial(1) for a line.")
        elif checks.count("df", self.df, 1) > _MOST_KNOTS:
            raise ValueError(f"df must be at most {_MOST_KNOTS}, got {self.df}.")
        else:
            self._set(df=int(self.df))
        self._check_shared()

    @classmethod
    def _examples(cls, rows: int) -> Sequence[Space]:
        return [cls(4), cls(knots=[0.25, 0.625], norm_bound=2.0, misfit=0.01, domain=(0.0, 1.0))]

    def _traits(self) -> "_SplineTraits":
        return _SplineTraits(self)


class _Traits(StatedSizes, OnOneAxis, PiecewiseSpace):
    @property
    def breaks(self) -> tuple[float, ...]:
        return _numbers(self.space.breaks)

    def for_inputs(self, x: Any) -> Space:
        space = super().for_inputs(x)
        stated = self.space.breaks or getattr(self.space, "knots", None)
        # Traced times can only be numbers of seconds.
        if stated and not is_traced(x) and (kind := dates.kind_of(x)) != dates.kind_of(stated):
            raise ValueError(
                f"x holds {kind or 'numbers'}, so the breaks and knots must be of that kind too."
            )
        return space

    def basis_kind(self) -> str:
        return "piecewise"

    def _shown(self, places: tuple[Any, ...]) -> str:
        box: Box = self.box
        return ", ".join(box.show(x) if box.timed else printing.exact(x) for x in _numbers(places))

    def random_curve(self, key: Array, boundary: bool) -> UnitCurve:
        box, (own, wobble) = self.box, jax.random.split(key)
        inside = self._random_member(own, boundary)

        def curve(t: Array) -> Array:
            return inside(box.middle[0] + box.half[0] * t[:, 0]) + self.random_misfit(wobble, t)

        return curve

    @abc.abstractmethod
    def _random_member(self, key: Array, boundary: bool) -> UnitCurve:
        """A curve of the model itself, as a function of the position along the axis."""

    def _after_breaks(self, position: Array) -> Array:
        return position[:, None] >= working(self.axis.along(np.array(self.breaks)))


class _PolynomialTraits(_Traits):
    def basis(self, x: AnyArray, present: AnyArray) -> Basis:
        space, bounded = self.space, self.space.norm_bound is not None
        sites = Sites(space, x, present, moved=not bounded)
        table = piecewise.polynomials(sites, space.degree, powers=bounded)
        return sites.basis([table], space.misfit, space.norm_bound, straight=space.degree == 1)

    def model(self) -> str:
        degree = self.space.degree
        name = {0: "a constant", 1: "a line"}.get(degree, f"a polynomial of degree {degree}")
        return f"{name} on each side of {self._shown(self.space.breaks)}" if self.breaks else name

    def _random_member(self, key: Array, boundary: bool) -> UnitCurve:
        shape, box = (len(self.breaks) + 1, self.space.degree + 1), self.box
        coefficients = self.random_coefficients(key, shape, boundary)

        def curve(position: Array) -> Array:
            own = coefficients[self._after_breaks(position).sum(axis=1)]
            if self.space.norm_bound is None:
                position = (position - box.middle[0]) / box.half[0]
            return jnp.polyval(own.T[::-1], position)

        return curve


class _SplineTraits(_Traits):
    def basis(self, x: AnyArray, present: AnyArray) -> Basis:
        space = self.space
        sites = Sites(space, x, present, moved=True)
        xp, (start, end) = sites.xp, sites.ends
        if space.df is None:
            inner = sites.place(_numbers(space.knots))
            # An end within rounding of a knot is no knot of its own. The curve is straight there.
            gaps = xp.diff(xp.concatenate([start[None], inner, end[None]]))
            start = xp.where(gaps[0] > 1e-6 * abs(gaps[1]), start, inner[0])
            end = xp.where(gaps[-1] > 1e-6 * abs(gaps[-2]), end, inner[-1])
        else:
            inner = sites.quantiles(np.arange(1, space.df) / space.df)
        # Rows that all lie at one x say nothing of a slope, so any second knot will do.
        end = xp.where(end > start, end, start + 1 + abs(start))
        tables = [piecewise.natural_splines(xp, xp.concatenate([start[None], inner, end[None]]))]
        if self.breaks:
            tables.append(piecewise.steps(sites, powers=space.norm_bound is not None))
        return sites.basis(tables, space.misfit, space.norm_bound, straight=space.df == 1)

    def planned_inputs(self) -> np.ndarray:
        if self.has_domain:
            x: np.ndarray = self.box.restore(np.array([[-1.0], [1.0]]))
        elif self.space.df is None:
            x = np.array(_numbers(self.space.knots))
        else:
            raise ValueError(
                "In sequence a Spline needs a domain or its knots, as it has no x yet."
            )
        return x[:, None]

    def model(self) -> str:
        if self.space.df is None:
            name = f"a natural cubic spline with knots at {self._shown(self.space.knots)}"
        else:
            name = f"a natural cubic spline of {self.space.df} degrees of freedom"
        if self.breaks:
            name += f", whose level and slope may jump at {self._shown(self.space.breaks)}"
        return name

    def _random_member(self, key: Array, boundary: bool) -> UnitCurve:
        """Knots at quantiles are not known before x is, so the curves are then lines.

        That loses nothing: with free coefficients, coverage and width do not depend on the curve.
        """
        box, space = self.box, self.space
        if space.norm_bound is not None and space.df is not None:
            raise ValueError("To simulate a Spline with a norm_bound, give its knots.")
        ends = np.ravel([box.straight.lower, box.straight.upper])
        knots = ends if space.df else self.axis.along(np.array(_numbers(space.knots)))
        if space.domain is not None or len(knots) < 2:
            knots = np.unique([min(ends[0], knots[0]), *knots, max(ends[1], knots[-1])])
        splines = CubicSpline(knots, np.eye(len(knots)), bc_type="natural")
        values, steps = jnp.split(
            self.random_coefficients(key, (len(knots) + len(self.breaks),), boundary), [len(knots)]
        )
        cubics, slopes = working(splines.c) @ values, working(splines(knots[[0, -1]], 1)) @ values

        def curve(position: Array) -> Array:
            inside = jnp.clip(position, knots[0], knots[-1])
            piece = jnp.sum(inside[:, None] >= working(knots[1:-1]), axis=1)
            spline = jnp.polyval(cubics[:, piece], inside - jnp.asarray(working(knots))[piece])
            beyond = (position - inside) * jnp.where(position < inside, slopes[0], slopes[1])
            return spline + beyond + working(self._after_breaks(position)) @ steps

        return curve
