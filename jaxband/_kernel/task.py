"""The first step of every fit on features: drop the rows of weight 0, and build the sample."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from .._base.noise import for_rows, noise_traits
from .._base.route import Request
from .._base.rows import Data
from .._base.space import space_traits
from .._base.units import settings_fault
from .._core.numerics import AnyArray, Scalar
from .._core.stages import is_plain, pad, padded_length
from .._core.tree import is_traced, on_host
from .features.base import Features, Nodes, tabulate
from .sample import Problem, Sample
from .sets.repeats import find_repeats
from .traits import Ball, Regresses, ball_of


class Task(NamedTuple):
    """A request in inner units, with its space and noise model on the host."""

    ball: Ball
    noise: Any  # the noise model's traits, of whichever kind the route requires
    data: Data
    kept: np.ndarray | None  # the indices of the rows in `data`; None if no row was dropped
    scale: Scalar  # the user's units of √w·y in one inner unit
    fault: AnyArray  # the status from checking the arguments, before any fitting
    plain: bool  # whether the call is outside every JAX transformation

    @staticmethod
    def of(request: Request, data: Data) -> "Task":
        space, noise, data = on_host((request.space, request.noise, data))
        ball, fault = ball_of(space), settings_fault(space, noise, data.fault)
        noise, weight = noise_traits(noise).independent(data, ball.box.half[0], ball.axis)
        data, kept = data._replace(rows=data.rows._replace(weight=weight)), None
        if not is_traced(weight) and weight.any() and not weight.all():
            present = weight > 0
            data = data._replace(rows=jax.tree.map(lambda leaf: leaf[present], data.rows))
            noise, kept = for_rows(noise, present), np.flatnonzero(present).astype(np.int32)
        traits: Any = noise_traits(noise)
        if not traits.takes_padding:
            refuse_traced_weights(data, noise)
        plain = is_plain((data, space, noise, request.key))
        return Task(ball, traits, data, kept, ball.scale * data.reference, fault, plain)

    @property
    def length(self) -> int:
        return len(self.data.rows.y)

    def problem(self, features: Features, nodes: Nodes, padded: bool) -> Problem:
        """The regression of the rows on these features.

        If `padded`, a plain call adds rows of weight 0, so that similar sizes share one program.
        """
        rows = self.data.rows
        if padded and self.plain and self.noise.takes_padding:
            rows = pad(rows, padded_length(self.length))
        sample = Sample(features, rows, self.data.t_error, self.data.y_error)
        units = self.ball.center, self.ball.scale, self.data.reference
        return Problem(sample, nodes, self.length, self.ball.remainder > 0, units)

    def whole_problem(self, key: Array, padded: bool) -> Problem:
        """The regression on features that span the whole domain."""
        features = self.ball.features(self.noise.tolerance)
        nodes = tabulate(features, find_repeats(self.data.rows, features.size, key))
        return self.problem(features, nodes, padded)


def regresses(request: Request) -> bool:
    """Whether the space has features, and the noise model gives a confidence set for them."""
    traits = space_traits(request.space), noise_traits(request.noise)
    return isinstance(traits[0], Ball) and isinstance(traits[1], Regresses)


def refuse_traced_weights(data: Data, choice: object) -> None:
    """Raise if the weights are traced, for a method or model that must know which are 0."""
    if is_traced(data.rows.weight):
        raise ValueError(
            f"{type(choice).__name__} cannot take traced weights, as it must know which rows are "
            "present: pass concrete ones, or use Symmetric() with Direct()."
        )
