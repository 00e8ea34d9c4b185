"""What a noise model must declare to give a narrower interval for one question."""

import abc
from fractions import Fraction
from typing import Any

from jax import Array

from .._base.count_law import CountLaw
from .._base.noise import NoiseTraits
from .._core.numerics import Scalar
from .._kernel.plan import Plan
from .._kernel.sample import Problem
from .._linear.regression import Problem as LinearProblem
from .draws import QuestionTest
from .intervals import Intervals


class ForOneQuestion(NoiseTraits):
    """A noise model with a test of its own for one question. Others give their band's answers."""

    @abc.abstractmethod
    def question_test(
        self, problem: Problem, risk: Fraction, m: int | None, scale: Scalar, key: Array
    ) -> QuestionTest:
        """The test for a space with features. `scale` is as for `Regresses`."""

    @abc.abstractmethod
    def linear_intervals(
        self, problem: LinearProblem, labels: Any, plan: Plan, key: Array
    ) -> Intervals:
        """The intervals for a linear model. The arguments are those of `linear_region`."""


class CountsForOneQuestion(ForOneQuestion):
    """A model of counts, whose test needs their distribution again when a saved band is opened."""

    law: CountLaw
