"""How a band for replicates is described in summaries, warnings and captions."""

import numpy as np

from .._base import checks, printing
from .._base.noise import noise_traits
from .._base.route import Record
from .._base.space import space_traits
from .._base.wording import Account, Conditions, Wording
from .._core.advice import advise
from .._core.tree import is_traced
from .result import ReplicateResult, replicate_test


def _result(record: Record) -> ReplicateResult:
    assert isinstance(record.result, ReplicateResult)
    return record.result


def _runs(result: ReplicateResult) -> str:
    return "interpolated replicates" if result.interpolated else "replicates"


def _shortage(record: Record) -> str | None:
    """Advice, if the replicates are too few for a finite band."""
    result, test = _result(record), replicate_test(record.noise)
    risk, points = checks.risk_of(result.asked), len(result.knots)
    sizes = tuple(len(group.offsets) for group in result.groups)
    if (least := test.least_risk(sizes, points, risk)) <= risk:
        return None
    needed = test.needed(len(sizes), points, risk)
    facts = {
        "count": " and ".join(map(str, sizes)),
        "confidence": result.asked,
        "needed": f"{needed} in each" if len(sizes) > 1 else needed,
    }
    if least > 0.5:
        return advise("very few replicates", **facts)
    return advise("few replicates", **facts, supported=float(printing.probability(1 - least)))


def why_infinite(record: Record, everywhere: bool = False) -> str | None:
    """Advice, if the band is infinite at some of its points; or, if asked, at all of them."""
    result = _result(record)
    if (shortage := _shortage(record)) or is_traced(result) or result.status:
        return shortage
    share = np.mean(np.isinf(result.upper) | np.isinf(result.lower))
    return advise("drop-out", share=share) if share == 1 or (share and not everywhere) else None


def _why_wide(record: Record) -> str | None:
    result = _result(record)
    sizes = tuple(len(group.offsets) for group in result.groups)
    points = len(result.knots) if record.pointwise is None else 1
    return replicate_test(record.noise).why_wide(sizes, points, checks.risk_of(result.asked))


def subject(record: Record) -> str:
    """The curve that the band holds."""
    result, centre = _result(record), replicate_test(record.noise).centre
    if len(result.groups) > 1:
        held = f"the first group's {centre} less the second's"
        held += ", for the interpolated runs" if result.interpolated else ""
    elif result.paired:
        held = f"the {centre} of the differences within pairs of {_runs(result)}"
    else:
        held = f"the {_runs(result)}' {centre}"
    against = space_traits(record.space).axis.remark()
    return f"{held}, straight between the points" + (f" against {against}" if against else "")


def _conditions(record: Record) -> list[str]:
    result = _result(record)
    runs = "the differences within pairs" if result.paired else "the replicates"
    if result.interpolated:
        runs += ", once interpolated,"
    assumption = replicate_test(record.noise).assumption.replace("the curve", "their centre")
    conditions = [f"{runs} {assumption}"]
    if result.interpolated and len(result.groups) > 1:
        conditions.append("the x at which a run is measured have one distribution in both groups")
    if not all(group.complete for group in result.groups):
        group = ", nor on the group" if replicate_test(record.noise).relabels else ""
        conditions.append(f"whether a value is missing does not depend on the values{group}")
    return conditions


def _account(record: Record, conditions: Conditions) -> Account:
    result = _result(record)
    sizes = " and ".join(str(len(group.offsets)) for group in result.groups)
    units = "pairs" if result.paired else "replicates"
    source = f"Fitted to {sizes} {units} at {len(result.knots):,} points"
    if record.m:
        source += f" with m = {record.m}"
    if result.long is not None and not result.interpolated:
        unused = ~np.isin(np.sum(result.long.x, axis=1, dtype=float), result.sites())
        source += f", without the {unused.sum():,} of {len(unused):,} rows that lie at other x"
    if result.averaged > 1:
        source += f". Up to {int(result.averaged):,} rows of one replicate at one x were averaged"
    advice = why_infinite(record) or _why_wide(record)
    held = f"the whole curve of {subject(record)},"
    return Account(held, _conditions(record), source, [advice] if advice else [])


def _caption(record: Record) -> str:
    runs = _runs(_result(record))
    if _result(record).paired:
        return f"independent pairs of {runs}; {noise_traits(record.noise).caption()} within pairs"
    if replicate_test(record.noise).relabels:
        return f"independent {runs}; alike but for a shift"
    return f"independent {runs}; {noise_traits(record.noise).caption()}"


def _outcome(record: Record) -> str:
    return "the differences within pairs" if _result(record).paired else "y"


WORDING = Wording(_account, _caption, outcome=_outcome)
