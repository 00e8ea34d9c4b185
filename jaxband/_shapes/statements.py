"""Prepare the rows and the test from which the statements about stretches follow.

The fit and the explanation of a contradiction both start here. Proof: docs/proofs/shapes.md,
sections 1 and 2.
"""

import functools
from fractions import Fraction
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from .._base.noise import Noise, noise_traits
from .._base.positions import positions
from .._base.rows import Data
from .._base.space import Space, space_traits
from .._core.numerics import AnyArray, epsilon, working
from .._core.stages import is_plain, padded_length
from .._core.tree import is_traced, on_host
from .constraints import Constraints
from .stretch_tests import Setting, StretchTest
from .stretches import Cells, Ordered, Stretches
from .traits import OnStretches, Shaped
from .upper_bounds import UpperBounds

_SEARCHED_CELLS = 256  # width
"""The number of cells for a shape whose bounds need a search over candidates."""
_BEST_LENGTH = {False: 2 / 3, True: 0.75}  # width
"""The tightest stretches have about n to this power rows, without and with a curvature bound."""


class Sizes(NamedTuple):
    """The static sizes of a fit."""

    cells: int
    best: float  # from `_BEST_LENGTH`


def domain_ends(space: Space, origin: AnyArray) -> Any:
    """The positions of the domain's two ends, rounded outward; infinite if there is no domain."""
    traits = space_traits(space)
    if not traits.has_domain:
        return working([-np.inf, np.inf])
    box = traits.box.straight
    ends = positions(np.array([box.lower, box.upper]), origin).t[:, 0]
    return ends + working([-1, 1]) * epsilon() * abs(ends)


def _searches(constraints: object) -> bool:
    return isinstance(constraints, Constraints) and constraints.searched


class Statements(NamedTuple):
    """Everything that the statements depend on, except the critical value."""

    rows: Ordered
    test: StretchTest
    risk: Array

    @staticmethod
    def of(
        space: Space, noise: Noise, data: Data, risk: Fraction
    ) -> tuple["Statements", Constraints, Sizes]:
        space, noise, data = on_host((space, noise, data))
        shaped, traits, rows = space_traits(space), noise_traits(noise), data.rows
        assert isinstance(shaped, Shaped)
        assert isinstance(traits, OnStretches)
        constraints, test = shaped.constraints().within(traits.limits), traits.stretch_test()
        if not is_traced(rows.weight) and rows.weight.any() and not rows.weight.all():
            rows = jax.tree.map(lambda leaf: leaf[data.rows.weight > 0], rows)
        length = padded_length(len(rows.y))
        cells = test.most_cells(length)
        if constraints.searched:
            cells = min(cells, 2 * _SEARCHED_CELLS if test.certain else _SEARCHED_CELLS)
        test, rows = test.for_weights(rows, data.reference)
        ordered = Ordered.of(
            rows, length if is_plain((rows, constraints, test)) else len(rows.y), test.ranked
        )
        ordered = ordered.stored_within(data.t_error[0], domain_ends(space, data.origin))
        sizes = Sizes(cells, _BEST_LENGTH[constraints.curved])
        return Statements(test.independent(ordered), test, working(float(risk))), constraints, sizes

    def work(self, then: object, *_: Any, **__: Any) -> float:
        """The size of a stage's job. A search over candidates costs more for each row."""
        return (190 if _searches(then) else 90) * len(self.rows.t)

    def slowness(self, then: object, *_: Any) -> float:
        """An unoptimised search is so slow that a few calls repay compiling it in full."""
        return 50 if _searches(then) else 1

    def setting(self, sizes: Sizes) -> Setting:
        cells = Cells.of(self.rows, sizes.cells, self.test.paired)
        stretches = Stretches.of(cells, 1 if self.test.certain else cells.size, sizes.best)
        return Setting(self.rows, cells, stretches, self.risk)

    def upper_bounds(self, sizes: Sizes, critical: Array) -> tuple[UpperBounds, UpperBounds]:
        """The statements about f and about −f."""
        bounds = functools.partial(self.test.upper_bounds, self.setting(sizes), critical)
        return bounds(1), bounds(-1)
