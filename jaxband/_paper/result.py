"""The paper's feasible set and its bound on the norm, as a result. Proof: docs/proofs/paper.md."""

from jax import Array

from .._base.route import Cost
from .._core.ellipsoid_in_ball import EllipsoidInBall
from .._core.fields import expect
from .._core.interior import Polytope
from .._core.numerics import Bounds
from .._core.tree import Node
from .._kernel.regions import Region
from .._kernel.whole.result import WholeResult


class NormRegion(Region):
    """The paper's feasible set, in coordinates where the bound on the norm is the unit ball."""

    to_ball: Array  # turns a functional of a into one of those coordinates
    body: EllipsoidInBall | Polytope

    def bounds(self, functionals: Array) -> Bounds:
        return self.body.bounds(functionals @ self.to_ball)

    def check(self, sizes: dict[str, int]) -> None:
        expect(isinstance(self.body, Polytope) or sizes["k"] >= sizes["r"], "a whole ellipsoid")


class Anchors(Node):
    """The d rows that carry a paper method's constraint, and the curve's values there.

    Attributes:
        rows: Their indices in x, shape (d,).
        lower: The paper's ν_k.
        upper: The paper's μ_k.
        center: The centre of the paper's ellipsoid Z = {center + shape u : ‖u‖ ≤ 1}.
        shape: Its shape, (d, features). Z omits the features' remainder; ν and μ include it.
    """

    rows: Array
    lower: Array
    upper: Array
    center: Array
    shape: Array


class PaperResult(WholeResult):
    """A result with the paper's bound on the squared norm. An infinite radius has no anchors."""

    region: NormRegion
    norm_bound: Array
    anchors: Anchors | None = None

    @property
    def cost(self) -> Cost:
        solves, size = isinstance(self.region.body, Polytope), self.features.size
        return Cost(size, size * (1000 if solves else 1), least=64)

    @property
    def norm_bounds(self) -> tuple[Array, Array, Anchors | None]:
        return self.evidence.radius, self.norm_bound, self.anchors
