"""A picture's caption: the assumptions, where they came from, and the result of the diagnostics."""

from collections.abc import Sequence
from typing import NamedTuple

from .._band.band import Band, is_pointwise, record_of
from .._band.routes import route_of
from .._band.summary import is_estimated
from .._base.noise import noise_traits
from .._base.space import space_traits
from .diagnose import Diagnosis


class Caption(NamedTuple):
    """The text, and whether it warns that the band's confidence is only nominal."""

    text: str
    warns: bool


def _assumed(band: Band) -> str:
    record = record_of(band)
    if own := route_of(record).wording.caption:
        return own(record)
    traits = space_traits(band.space)
    against = f" in {traits.axis.remark()}" if traits.axis.remark() else ""
    return f"the curve {traits.caption()}{against}; {noise_traits(band.noise).caption()}"


def caption_of(bands: Sequence[Band], diagnoses: Sequence[Diagnosis | None]) -> Caption:
    """Caption the bands of one picture. A diagnosis is None if it was not run."""
    assumed = list(dict.fromkeys(map(_assumed, bands)))
    estimated = any(is_estimated(record_of(band)) for band in bands)
    run = [each for each in diagnoses if each is not None and not each.skipped]
    failed = dict.fromkeys(name.replace("_", " ") for each in run for name in each.flagged)
    model = f"Assumes {assumed[0]}." if len(assumed) == 1 else "Each band has its own assumptions."
    if any(map(is_pointwise, bands)):
        model = f"Pointwise: it holds at any one planned x, not at all x together. {model}"
    source = "estimated from the data: no guarantee" if estimated else "stated by the user"
    tests = "No diagnostic test failed." if run else "No diagnostic test was run."
    if failed:
        tests = f"Diagnostic tests failed: {', '.join(failed)}."
    return Caption(f"{model}\nAssumptions {source}. {tests}", estimated or bool(failed))
