"""Sums of named terms, each of which reads some columns of a table."""

import collections
import dataclasses
import functools
import itertools
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from .._base import checks, dates, saved
from .._base.axis import LINEAR
from .._base.box import Box
from .._base.choice import Choice, fixed, traced
from .._base.space import Column, Space, box_of, space_traits
from .._core.fields import Context, expect, listed, of_type, optional
from .._core.numerics import namespace
from .._core.tree import is_traced, unchecked
from .._kernel.traits import Ball
from .._linear.boxes import ArrayBox, Label, check_levels, listing
from .._linear.traits import Block, HasBasis, LinearSpace
from .linear import LEVELS, Factor, FactorTraits, Linear
from .periodic import Periodic
from .polynomials import Polynomial

Name = str | int
"""A column's name, or its place in an array."""


def _read_columns(value: Any, context: Context) -> Any:
    name = of_type(str, int)
    return (listed(name) if isinstance(value, list) else optional(name))(value, context)


def _check_name(what: str, name: Any) -> Name:
    if not isinstance(name, str | int | np.integer) or isinstance(name, bool):
        raise ValueError(f"{what} must be a column's name or its number, got {name!r}.")
    return name if isinstance(name, str) else int(name)


class Term(Choice, eq=True):
    """One term of an `Additive` model, with the columns that it reads.

    Args:
        space: A `Polynomial`, `Spline`, `Linear` or `Factor`, or a kernel space such as
            `BandLimited` or `Periodic`. The term is then within its amplitude of some constant.
        column: The column of its input, or a list of them for a space of several axes. By default
            the one with the term's own name.
        by: A column of labels. The term then has a curve of its own for each level, with a
            constant of its own.
        levels: The levels of `by`, as for `Factor`.

    Example:
        >>> table = {"time": x, "side": np.arange(200) % 2}
        >>> model = jb.Additive({"wave": jb.Term(jb.Spline(5), "time", by="side")})
        >>> band = jb.fit(table, y, model)
        >>> jb.compare(band.term("wave", 0), band.term("wave", 1)).above(0)
        []
    """

    _role = "term"

    space: Space = traced(saved.nested("space"), stand_in=None)
    column: Any = fixed(_read_columns, default=None)
    by: Name | None = fixed(optional(of_type(str, int)), default=None)
    levels: tuple[Label, ...] | None = fixed(LEVELS, default=None)

    def __post_init__(self) -> None:
        checks.instance("A term's space", self.space, Space, "Spline(4)")
        traits, name = space_traits(self.space), type(self.space).__name__
        if not isinstance(traits, HasBasis | Ball):
            raise ValueError(
                f"{name} cannot be a term. Use a Polynomial, a Spline, Linear, a Factor, or a "
                "kernel space such as BandLimited."
            )
        if traits.limits != (None, None):
            raise ValueError(f"A term's level is not identified, so its {name} takes no values=.")
        if self.by is not None and isinstance(self.space, Factor):
            raise ValueError(
                "A Factor takes no by=. For an interaction, join the two labels in one column."
            )
        if self.by is None and self.levels is not None:
            raise ValueError("levels are those of by=. For a factor's own, use Factor(levels).")
        if isinstance(column := self.column, list | tuple):
            column = tuple(_check_name("column", each) for each in column)
        elif column is not None:
            column = _check_name("column", column)
        self._set(
            column=column,
            by=None if self.by is None else _check_name("by", self.by),
            levels=None if self.levels is None else check_levels("levels", self.levels),
        )


def _read_terms(value: Any, context: Context) -> Any:
    def function(name: str, key: str) -> Any:
        return context.function(f"{name}:{key}")

    expect(isinstance(value, list), "a list of terms")
    terms = {}
    for name, term in value:
        own = dataclasses.replace(context, function=functools.partial(function, name))
        terms[of_type(str)(name, context)] = saved.read(term, own, "term")
    return terms


class Additive(Space, eq=True):
    """A sum of named terms, such as a curve adjusted for covariates, or a trend and a season.

    x is a table: a data frame, or a dict of columns. An array serves too, with the model's columns
    in the order in which the terms first name them. `band(table)` bounds the whole model, and
    `band.term(name)` is the band of one term. They all hold on one event. The memory of
    `Correlated` is a distance in the first column that is not a factor.

    Args:
        terms: For each name a `Term`, or just its space if it reads the column of that name.

    Example:
        >>> rng = np.random.default_rng(1)
        >>> table = {"x": x, "dose": (dose := x + rng.normal(size=200))}
        >>> model = jb.Additive({"x": jb.Spline(5), "dose": jb.Polynomial(1)})
        >>> lower, upper = jb.fit(table, y + 2 * dose, model).term("dose").derivative(0.0)
        >>> bool(1.9 < lower < 2 < upper < 2.1)
        True
    """

    terms: Mapping[str, Any] = traced(_read_terms, stand_in=None)

    def __post_init__(self) -> None:
        if not isinstance(self.terms, Mapping) or not self.terms:
            raise ValueError(
                "terms must be a dict from names to terms, such as {'age': Spline(4)}."
            )
        terms: dict[str, Term] = collections.OrderedDict()  # JAX would sort the keys of a dict.
        for name, term in self.terms.items():
            if not isinstance(name, str) or not name:
                raise ValueError(f"A term's name must be text, got {name!r}.")
            try:
                term = term if isinstance(term, Term) else Term(term)
            except ValueError as error:
                raise ValueError(f"The term {name!r}: {error}") from None
            terms[name] = unchecked(term, column=name) if term.column is None else term
        self._set(terms=terms)
        factors = [term.column for term in terms.values() if isinstance(term.space, Factor)]
        for column in factors:
            if isinstance(column, tuple) or factors.count(column) > 1:
                raise ValueError(
                    f"Each Factor must read one column of its own, but one reads {column!r}."
                )

    def __hash__(self) -> int:
        return hash(tuple(self.terms.items()))

    @classmethod
    def _examples(cls, rows: int) -> Sequence[Space]:
        season = Term(Periodic(0.25, 1, 0.5), "x")
        return [cls({"trend": Term(Polynomial(1), "x"), "season": season})]

    def _traits(self) -> "_AdditiveTraits":
        return _AdditiveTraits(self)


class _Input(NamedTuple):
    """What one basis reads."""

    term: str  # the first term that reads it
    column: Name | tuple[Name, ...]
    space: Space

    @property
    def columns(self) -> tuple[Name, ...]:
        return self.column if isinstance(self.column, tuple) else (self.column,)

    @property
    def name(self) -> str:
        """For a message."""
        name = f"column {', '.join(map(repr, self.columns))}"
        return name if self.column == self.term else f"{name} of the term {self.term!r}"


def _names_in(table: Any) -> list[Hashable] | None:
    """The columns of a table, or None if it is an array."""
    if isinstance(table, Mapping):
        return list(table)
    for attribute in ("column_names", "columns"):
        if hasattr(table, attribute):
            return list(getattr(table, attribute))
    names = getattr(getattr(table, "dtype", None), "names", None)
    return names and list(names)


class _AdditiveTraits(LinearSpace):
    """Its inputs are those of the terms that are no factors, and then the columns of labels."""

    has_domain, reads_table, holds_constants = False, True, True

    def __init__(self, space: Additive) -> None:
        super().__init__(space)
        terms: Mapping[str, Term] = space.terms
        factors = {
            t.column: _Input(n, t.column, t.space)
            for n, t in terms.items()
            if isinstance(t.space, Factor)
        }
        named = set(factors)
        for name, term in terms.items():
            if term.by is not None:
                own = factors.setdefault(
                    term.by, _Input(name, term.by, unchecked(Factor(), levels=term.levels))
                )
                if term.levels and not own.space.levels:  # type: ignore[attr-defined]
                    factors[term.by] = own._replace(space=unchecked(own.space, levels=term.levels))
        curves = [
            _Input(n, t.column, t.space)
            for n, t in terms.items()
            if not isinstance(t.space, Factor)
        ]
        self._inputs = (*curves, *factors.values())
        sources = {each.term: k for k, each in enumerate(curves)}
        groups = {column: len(curves) + k for k, column in enumerate(factors)}
        blocks = [
            Block(name, sources[name], groups.get(term.by))
            if name in sources
            else Block(name, None, groups[term.column])
            for name, term in terms.items()
        ]
        implied = [
            Block("", None, group) for column, group in groups.items() if column not in named
        ]
        self._blocks = (Block("", None), *implied, *blocks)

    def inputs(self) -> tuple[Space, ...]:
        return tuple(each.space for each in self._inputs)

    def input_names(self) -> tuple[str, ...]:
        return tuple(", ".join(map(repr, each.columns)) for each in self._inputs)

    def input_columns(self) -> tuple[tuple[Name, ...], ...]:
        """The columns that each input reads."""
        return tuple(each.columns for each in self._inputs)

    def blocks(self) -> tuple[Block, ...]:
        return self._blocks

    @property
    def column_names(self) -> list[Name]:
        """The model's columns, in the order of those of an array."""
        terms = self.space.terms.values()
        named = [[*(t.column if isinstance(t.column, tuple) else [t.column]), t.by] for t in terms]
        return [name for name in dict.fromkeys(itertools.chain(*named)) if name is not None]

    @property
    def domain(self) -> tuple[Any, ...]:
        return space_traits(self._inputs[0].space).domain

    @property
    def box(self) -> Box:
        """For a model of one column, what kind of numbers that holds."""
        first = box_of(self._inputs[0].space)
        if len(self.column_names) > 1 or first.dimension > 1:
            return ArrayBox.of_shape((max(len(self.column_names), first.dimension),))
        return dataclasses.replace(first, axis=LINEAR)

    @property
    def memory_axes(self) -> int:
        return space_traits(self._inputs[0].space).memory_axes

    @property
    def estimated(self) -> bool:
        return super().estimated or any(space_traits(space).estimated for space in self.inputs())

    def _as_table(self, name: str, x: Any) -> Any:
        """x itself if its columns have names, or else its columns under the model's names."""
        wanted, found = self.column_names, _names_in(x)
        if found is not None:
            for each in self._inputs:
                if missing := [column for column in each.columns if column not in found]:
                    raise ValueError(
                        f"{name} has no column {missing[0]!r}, which the term {each.term!r} reads. "
                        f"Its columns are {listing(found)}."
                    )
            return x
        numbered = all(isinstance(column, int) for column in wanted)
        if len(wanted) == 1 and not numbered:
            return {wanted[0]: x}
        x = (
            jnp.asarray(x)
            if is_traced(x)
            else np.asarray(x, None if hasattr(x, "dtype") else object)
        )
        places = wanted if numbered else range(len(wanted))
        count = x.shape[-1] if x.ndim else 0
        if count <= max(places) or (not numbered and count > len(wanted)):  # type: ignore[operator]
            raise ValueError(
                f"{name} must be a data frame or a dict with the columns {listing(wanted)}, or an "
                f"array of those. It has shape {x.shape}."
            )
        return {column: x[..., place] for column, place in zip(wanted, places, strict=True)}

    def columns(self, name: str, x: Any) -> list[Column]:
        table = self._as_table(name, x)
        checks.warn_if_misaligned(**{f"column {c!r}": table[c] for c in self.column_names})
        return [Column(each.name, each.space, _values(each, table)) for each in self._inputs]

    def as_array(self, inputs: list[np.ndarray]) -> np.ndarray:
        found: dict[Name, np.ndarray] = {}
        for each, values in zip(self._inputs, inputs, strict=True):
            parts = np.array_split(values, len(each.columns), axis=1)
            found |= dict(zip(each.columns, parts, strict=True))
        return np.hstack([found[name] for name in self.column_names])

    def for_inputs(self, x: Any) -> Space:
        adapted = []
        for name, space, values in self.columns("x", x):
            traits = space_traits(space)
            if isinstance(traits, FactorTraits):
                adapted.append(traits.for_inputs(values, name))
                continue
            if (label := first_label(values)) is not None:
                raise ValueError(
                    f"{name} holds labels, such as {label!r}, and its term needs numbers or "
                    "dates. Make the term a Factor()."
                )
            try:
                adapted.append(traits.for_inputs(values))
            except ValueError as error:
                raise ValueError(f"In {name}: {error}") from None
        terms = collections.OrderedDict()
        for block in self._blocks:
            if block.name:
                own = block.group if block.source is None else block.source
                by = block.source is not None and block.group is not None
                levels = adapted[block.group].levels if by else None  # type: ignore[attr-defined, index]
                term = self.space.terms[block.name]
                terms[block.name] = unchecked(term, space=adapted[own], levels=levels)  # type: ignore[index]
        resolved: Space = unchecked(self.space, terms=terms)
        return resolved

    def is_valid(self) -> Any:
        valid = [space_traits(space).is_valid() for space in self.inputs()]
        return namespace(valid).array(valid).all()

    def assumption(self) -> str:
        parts = []
        for name, term in self.space.terms.items():
            by = "" if term.by is None else f", for each level of {term.by!r},"
            parts.append(f"{name!r}{by} {space_traits(term.space).statement()}")
        return f"is a sum of terms, in which {'; '.join(parts)}"

    def caption(self) -> str:
        parts = []
        for name, term in self.space.terms.items():
            by = "" if term.by is None else f", for each {term.by},"
            parts.append(f"{name}{by} {space_traits(term.space).caption()}")
        return f"is a sum, in which {'; '.join(parts)}"


def _values(source: _Input, table: Any) -> Any:
    """An input's column, or its several columns side by side."""
    if not isinstance(source.column, tuple):
        return table[source.column]
    parts = [checks.real_array(f"column {name!r}", table[name]) for name in source.column]
    if len(parts) == 1 and not isinstance(source.space, Linear):
        return parts[0]
    xp = namespace(parts)
    return xp.stack(xp.broadcast_arrays(*parts), axis=-1)


def first_label(values: Any) -> str | None:
    """The first text in a column, unless that is a date."""
    if is_traced(values) or dates.kind_of(values) != dates.DATES:
        return None
    first = next((str(item) for item in np.asarray(values).flat if isinstance(item, str)), None)
    try:
        if first is not None:
            dates.as_datetime("x", first)
    except ValueError:
        return first
    return None
