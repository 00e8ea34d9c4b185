"""What a pointwise band's summary adds to that of the simultaneous band."""

from .._base.route import Record
from .._kernel.features.kernels import OwnKernelFeatures
from .._kernel.questions import FeatureResult
from .._kernel.sections.result import SectionsResult
from .._replicates.difference import DifferenceResult
from .._replicates.result import groups_of
from .quantiles import PointwiseQuantiles
from .run_tests import StudentTest
from .runs import PointwiseRuns


def _fitted(band: Record) -> list[Record]:
    """The band itself, or all the bands that a difference is made of."""
    if not isinstance(band.result, DifferenceResult):
        return [band]
    return [own for each in band.result.operands for own in _fitted(each.record)]


def conditions(band: Record) -> list[str]:
    """What the pointwise answers assume, and the simultaneous ones do not."""
    for each in _fitted(band):
        own = each.pointwise
        if isinstance(own, PointwiseRuns) and isinstance(own.test, StudentTest):
            return [
                "the values of each replicate are jointly Gaussian, with one covariance for all"
            ]
    return []


def exceptions(band: Record) -> list[str]:
    """Sentences on the questions that still get the simultaneous answer."""
    found = []
    for each in _fitted(band):
        own, result = each.pointwise, each.result
        if each.answers.hold_together:
            if not band.answers.hold_together:
                found.append("One of its two bands gives its simultaneous answers")
        elif isinstance(own, PointwiseQuantiles):
            found.append("An integral gets the simultaneous answer")
        elif not all(group.complete for group in groups_of(each)):
            found.append(
                "A question uses the replicates that have all the values it needs, and if those "
                "are too few it gets the simultaneous answer"
            )
        elif isinstance(result, SectionsResult):
            found.append(
                "With so rough a kernel, a part of the fit stays simultaneous, and some answers "
                "may be no narrower"
            )
        elif isinstance(result, FeatureResult):
            features = result.features
            if isinstance(features, OwnKernelFeatures) and not features.sound_slopes:
                found.append("A slope gets the simultaneous answer")
    return list(dict.fromkeys(found))
