"""The part of the saved format that a pointwise band adds.

Letters name the sizes of arrays: r coefficients, b balls and g knots.
"""

from typing import Any

from .._base.noise import noise_traits
from .._base.route import Pointwise
from .._core.fields import (
    INTEGER,
    NUMBER,
    Context,
    Part,
    array,
    expect,
    listed,
    optional,
    part,
    within,
)
from .counts import CountTest
from .curves import PointwiseCurve
from .draws import DrawnTest, RidgeDraws
from .intervals import Columns, Intervals
from .quantiles import PointwiseQuantiles
from .run_tests import PermutationTest, SignFlipTest, StudentTest
from .runs import PointwiseRuns
from .traits import CountsForOneQuestion


def _count_test(context: Context, **fields: Any) -> CountTest:
    traits = noise_traits(context.noise)
    expect(isinstance(traits, CountsForOneQuestion), "a model of counts")
    assert isinstance(traits, CountsForOneQuestion)
    return CountTest(law=traits.law, **fields)


_COUNT = within(1, 2**31, int)

POINTWISE = part("simultaneous answers", "pointwise curve", "pointwise runs", "pointwise quantiles")

PARTS = {
    "simultaneous answers": Part(Pointwise),
    "pointwise curve": Part(PointwiseCurve, intervals=part("intervals")),
    "intervals": Part(
        Intervals,
        test=part("drawn test", "count test"),
        members=array("br", empty=True),
        radii=array("b", empty=True),
        magnitude=array("r"),
        estimate=array("r"),
        columns=optional(part("columns")),
    ),
    "columns": Part(Columns, kept=array("r"), scale=array("r"), null=array("rr"), resolved=INTEGER),
    "drawn test": Part(
        DrawnTest, ridges=listed(part("ridge draws")), rank=_COUNT, absent=optional(array("*r"))
    ),
    "ridge draws": Part(
        RidgeDraws,
        inverse=array("rr"),
        coefficients=array("r"),
        shifts=array("*r"),
        gaps=array("*r"),
        variance=array("*rr"),
        bias=optional(array("*rr")),
        gap_bias=optional(array("*rr")),
        slack=array("*"),
        margin=array("*"),
        usable=array("*", integer=True),
        factor=NUMBER,
    ),
    "count test": Part(
        CountTest,
        _count_test,
        fit=part("drawn test"),
        directions=array("rr"),
        steps=array("*r"),
        sizes=array("*"),
        rates=listed(array("*"), "2"),
        log_inverse_risk=NUMBER,
    ),
    "pointwise runs": Part(
        PointwiseRuns,
        test=part("sign flip test", "permutation test", "student test"),
        errors=array("2"),
        needed=_COUNT,
    ),
    "sign flip test": Part(
        SignFlipTest, flips=array("**", integer=True), sets=array("*", integer=True), rank=_COUNT
    ),
    "permutation test": Part(PermutationTest, in_first=array("**", integer=True), rank=_COUNT),
    "student test": Part(StudentTest, quantiles=array("*")),
    "pointwise quantiles": Part(PointwiseQuantiles, lower=array("3g"), upper=array("3g")),
}
