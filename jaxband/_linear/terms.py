"""The band of one term of a sum, and of the difference between two levels of one term.

They are views of the model's own region, so they cost no further risk.
Proof: docs/proofs/linear.md, "Terms".
"""

import dataclasses
import operator
from typing import Any

import jax
import numpy as np

from .._base import saved
from .._base.axis import Axis
from .._base.box import Box
from .._base.choice import fixed, traced
from .._base.route import Record
from .._base.space import Space, SpaceTraits, space_traits
from .._core.fields import listed, of_type
from .._core.numerics import working
from .._core.tree import is_traced
from .boxes import Label, LabelBox, listing
from .result import CurveResult, LinearResult, ModelResult
from .traits import Block, LinearSpace, linear_traits


class PartialDependence(Space, eq=True):
    """The space of a term's band: the model, the term's name, and no level, one, or two."""

    model: Space = traced(saved.nested("space"), stand_in=None)
    name: str = fixed(of_type(str))
    levels: tuple[Label, ...] = fixed(listed(of_type(str, int, float, bool), empty=True))

    @property
    def domain(self) -> tuple[Any, ...] | None:
        own = self._traits().own
        return own.domain if own.has_domain else None

    @property
    def scale(self) -> Any:
        return getattr(self._traits().own.space, "scale", "linear")

    def _traits(self) -> "_TermTraits":
        return _TermTraits(self)


class _TermTraits(LinearSpace):
    """Its x is that of the term, and its assumption that of the model."""

    is_outcome = False  # It may average over inputs that no row has, or be a difference.

    def __init__(self, space: PartialDependence) -> None:
        super().__init__(space)
        self._model = linear_traits(space.model)
        block = self.blocks()[block_index(space.model, space.name)]
        source = block.group if block.source is None else block.source
        assert source is not None
        self.own: SpaceTraits = space_traits(self.inputs()[source])
        self.has_domain = self.own.has_domain

    def inputs(self) -> tuple[Space, ...]:
        return self._model.inputs()

    def input_names(self) -> tuple[str, ...]:
        return self._model.input_names()

    def blocks(self) -> tuple[Block, ...]:
        return self._model.blocks()

    @property
    def domain(self) -> tuple[Any, ...]:
        return self.own.domain

    @property
    def box(self) -> Box:
        return self.own.box

    @property
    def axis(self) -> Axis:
        return self.own.axis

    @property
    def estimated(self) -> bool:
        return self._model.estimated

    def is_valid(self) -> Any:
        return self._model.is_valid()

    def assumption(self) -> str:
        return self._model.assumption()

    def statement(self) -> str:
        return self._model.statement()

    def caption(self) -> str:
        return self._model.caption()


def block_index(model: Space, name: str) -> int:
    """The place of a term among the blocks of its model."""
    names = [block.name for block in linear_traits(model).blocks()]
    if not name or name not in names:
        raise ValueError(
            f"There is no term {name!r}. The terms are {listing(list(filter(None, names)))}."
        )
    return names.index(name)


def levels_of(model: Space, name: str) -> tuple[Label, ...]:
    """The levels for which a term has a curve each. It is empty unless the term has a `by`."""
    traits = linear_traits(model)
    block = traits.blocks()[block_index(model, name)]
    if block.source is None or block.group is None:
        return ()
    box = space_traits(traits.inputs()[block.group]).box
    assert isinstance(box, LabelBox)
    return box.levels


def term_of(band: Record, name: str, level: Any) -> Record:
    """The band of one term's partial dependence, at one level if it has a `by`."""
    if not isinstance(result := band.result, ModelResult):
        raise ValueError("Only the band of a whole Additive model has terms.")
    levels, weights = levels_of(band.space, name), None
    if not levels and level is not None:
        raise ValueError(
            f"The term {name!r} has no by=, so it takes no level: call band.term({name!r})."
        )
    if levels and level not in levels:
        wanted = "give one of them" if level is None else f"{level!r} is not one of them"
        raise ValueError(f"The term {name!r} has a curve for each of {listing(levels)}: {wanted}.")
    if levels:
        weights = jax.device_put(working(np.eye(len(levels))[levels.index(level)]))
    chosen = (levels[levels.index(level)],) if levels else ()
    fields = {field.name: getattr(result, field.name) for field in dataclasses.fields(result)}
    curve = CurveResult(**fields, levels=weights, index=block_index(band.space, name))
    return band._replace(space=PartialDependence(band.space, name, chosen), result=curve)


def _same_fit(first: LinearResult, second: LinearResult) -> bool:
    (one, tree), (other, other_tree) = (
        jax.tree.flatten((each.design, each.region, each.center, each.unit))
        for each in (first, second)
    )

    def same(a: Any, b: Any) -> bool:
        return a is b or (not is_traced((a, b)) and np.array_equal(a, b, equal_nan=True))

    return operator.eq(tree, other_tree) and all(map(same, one, other))


def contrast(first: Record, second: Record) -> Record | None:
    """The first curve less the second, if they are two levels of one term of one fit."""
    one, other, spaces = first.result, second.result, (first.space, second.space)
    if not (isinstance(one, CurveResult) and isinstance(other, CurveResult)):
        return None
    if not (isinstance(spaces[0], PartialDependence) and isinstance(spaces[1], PartialDependence)):
        return None
    levels = (*spaces[0].levels, *spaces[1].levels)
    single = len(spaces[0].levels) == len(spaces[1].levels) == 1
    if not (single and one.index == other.index and _same_fit(one, other)):
        return None
    assert one.levels is not None
    assert other.levels is not None
    result = dataclasses.replace(one, levels=one.levels - other.levels, center=0 * one.center)
    return first._replace(space=dataclasses.replace(spaces[0], levels=levels), result=result)
