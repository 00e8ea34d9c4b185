"""How a band for replicates is described in summaries and captions."""

import numpy as np

from .._base.noise import noise_traits
from .._base.route import Record
from .._base.space import space_traits
from .._base.wording import Account, Conditions, Wording
from .._core.advice import advise
from .result import ReplicateResult, replicate_test


def _account(record: Record, conditions: Conditions) -> Account:
    result = record.result
    assert isinstance(result, ReplicateResult)
    test, sizes = replicate_test(record.noise), [len(group.offsets) for group in result.groups]
    held = f"the replicates' {test.centre}"
    if len(sizes) > 1:
        held = "the first group's centre less the second's"
    made = ", once each is brought to the grid," * result.regridded
    needs = [f"the replicates{made} {test.assumption.replace('the curve', 'their centre')}"]
    if any(np.isnan(group.offsets).any() for group in result.groups):
        alike = ", nor on the group" * (test.centre == "shift")
        needs.append(f"whether a value is missing does not depend on the values{alike}")
    advice = [result.shortage(record.noise)]
    if advice == [None] and (share := np.mean(np.isinf(result.upper - result.lower))):
        advice = [advise("drop-out", share=share)]
    source = f"{' and '.join(map(str, sizes))} replicates at {len(result.knots):,} points"
    against = space_traits(record.space).axis.remark()
    return Account(
        f"the whole curve of {held}, straight between the points"
        + (f" against {against}," if against else ","),
        needs,
        f"Fitted to {source}" + f" with m = {record.m}" * bool(record.m),
        list(filter(None, advice)),
    )


def _caption(record: Record) -> str:
    noise = noise_traits(record.noise).caption()
    return f"independent replicates; {noise.replace('Shifted noise', 'alike but for a shift')}"


WORDING = Wording(_account, _caption)
