"""The default method: bound each query over the confidence set and the space's ball."""

from typing import ClassVar

from .._regions.base import Fitted
from .._regions.direct import direct_fit
from .base import Method, Task


class Direct(Method, eq=True):
    """The tightest method, for any inputs that are independent of the noise."""

    _uses_tube: ClassVar[bool] = True
    _takes_padding: ClassVar[bool] = True

    def _solve(self, task: Task) -> Fitted:
        features, nodes = task.problem.sample.features, task.problem.nodes
        evidence = task.confidence_set(task.key)
        return direct_fit(features, nodes, evidence, task.fault, exact=not task.plan.risk)

    def _assumption(self) -> str:
        return "are independent of the noise"
