"""From a shape's rows to its statements about stretches. The fit and its explanation share this."""

import math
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
from .stretch_tests import StretchTest
from .stretches import Cells, Ordered, Stretches
from .traits import OnStretches, Shaped
from .upper_bounds import Ceiling

_SEARCHED_CELLS = 256  # width
"""The knots for a shape whose bounds need a search."""
_BEST_LENGTH = {False: 2 / 3, True: 0.75}  # width
"""The power of n that is about the length of the tightest stretches, without and with curvature."""


class Sizes(NamedTuple):
    """The static sizes of a fit."""

    cells: int
    best: float


def domain_ends(space: Space, origin: AnyArray) -> Any:
    """The positions of the domain's two ends, rounded outward; infinite if there is no domain."""
    traits = space_traits(space)
    if not traits.has_domain:
        return working([-np.inf, np.inf])
    box = traits.box.straight
    ends = positions(np.array([box.lower, box.upper]), origin).t[:, 0]
    return ends + working([-1, 1]) * epsilon() * abs(ends)


class Statements(NamedTuple):
    """Everything that the statements follow from, but for the critical value."""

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
        cells = min(cells, _SEARCHED_CELLS * (1 + test.certain)) if constraints.searched else cells
        test, rows = test.for_weights(rows, data.reference)
        ordered = Ordered.of(
            rows, length if is_plain((rows, constraints, test)) else len(rows.y), test.ranked
        )
        ordered = ordered.stored_within(data.t_error[0], domain_ends(space, data.origin))
        sizes = Sizes(cells, _BEST_LENGTH[constraints.curved])
        return Statements(test.independent(ordered), test, working(float(risk))), constraints, sizes

    def work(self, then: Any, *_: Any, **__: Any) -> float:
        """The size of a stage that takes these first. A search repays a full compilation."""
        return (
            math.inf if isinstance(then, Constraints) and then.searched else 90 * len(self.rows.t)
        )

    def stretches(self, sizes: Sizes) -> tuple[Cells, Stretches]:
        cells = Cells.of(self.rows, sizes.cells, self.test.paired)
        return cells, Stretches.of(cells, 1 if self.test.certain else cells.size, sizes.best)

    def ceilings(
        self, cells: Cells, stretches: Stretches, critical: Array
    ) -> tuple[Ceiling, Ceiling]:
        """For f and for −f."""
        given = self.rows, cells, stretches, self.risk, critical
        return self.test.ceiling(*given, 1), self.test.ceiling(*given, -1)
