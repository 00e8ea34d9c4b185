"""The words of a picture: its caption, and what its legend calls a band."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from .._band.band import Band, is_pointwise, record_of
from .._band.routes import route_of
from .._band.summary import holds_the_median, is_estimated
from .._base.noise import noise_traits
from .._base.printing import percent
from .._base.route import Record
from .._base.space import space_traits
from .diagnose import Diagnosis


class Caption(NamedTuple):
    """The text above a picture.

    Attributes:
        text: The whole caption, or nothing.
        warns: Whether the band is a guess, or a diagnostic test failed.
        brief: What must still be said in a panel that is too small for the text.
    """

    text: str = ""
    warns: bool = False
    brief: str = ""


def printable(text: Any) -> str:
    """Replace the characters that XML forbids and no font draws by spaces."""
    return "".join(c if c.isprintable() or c == "\n" else " " for c in str(text))


def is_guess(band: Band) -> bool:
    """Whether its assumptions were estimated from data, so that it has no confidence level."""
    return is_estimated(record_of(band))


def level_label(band: Band, nominal: bool) -> str:
    """The words before "band". The level is only `nominal` if a diagnostic test failed."""
    level = f"nominal {percent(band.confidence)}" if nominal else percent(band.confidence)
    if is_guess(band):
        level = "guessed"
    return f"{level} pointwise" if is_pointwise(band) else level


def band_labels(bands: Sequence[Band], nominal: bool) -> list[str]:
    """What a legend calls nested bands, the widest first."""
    labels = [f"{level_label(band, nominal)} band" for band in bands]
    if is_guess(bands[0]):
        return [f"{labels[0]}, no guarantee", *(f"narrower {label}" for label in labels[1:])]
    return labels


def group_label(name: Any, band: Band, nominal: bool) -> str:
    """What a legend calls the band of one group."""
    if not band.ok:
        return f"{printable(name)}, no band"
    if is_guess(band):
        return f"guess for {printable(name)}"
    return f"{printable(name)}, {level_label(band, nominal)}"


def not_zero_label(band: Band, nominal: bool) -> str:
    """What a legend calls the places where the band of a difference excludes 0."""
    return "band excludes 0" if nominal or is_guess(band) else "surely not 0"


def _assumed(band: Band) -> str:
    record = record_of(band)
    if own := route_of(record).wording.caption:
        return own(record)
    traits = space_traits(band.space)
    against = f" in {traits.axis.remark()}" if traits.axis.remark() else ""
    return f"the curve {traits.caption()}{against}; {noise_traits(band.noise).caption()}"


def _quantity(record: Record) -> str:
    """What a band holds, if that is the median or another quantile. Otherwise nothing."""
    if components := record.result.components():
        each = list(dict.fromkeys(map(_quantity, components)))
        return " less the ".join(each) if all(each) else ""
    traits = noise_traits(record.noise)
    if not (traits.estimates_quantile or traits.resists_outliers or holds_the_median(record)):
        return ""
    return f"{traits.quantile_name()} of {route_of(record).wording.outcome(record)}"


def _scope(bands: Sequence[Band]) -> str:
    """A sentence that says so if the bands are for a median or another quantile, or nothing."""
    each = [_quantity(record_of(band)) for band in bands]
    if not (named := " or the ".join(dict.fromkeys(filter(None, each)))):
        return ""
    if len(bands) == 1:
        return f"The band is for the {named}."
    return f"{'The' if all(each) else 'Some'} bands are for the {named}."


def _tests(diagnoses: Sequence[Diagnosis | None]) -> tuple[list[str], list[str]]:
    """The names of the tests that failed for any band, and of the others that ran."""
    run = [each for each in diagnoses if each is not None]
    failed = dict.fromkeys(name.replace("_", " ") for each in run for name in each.flagged)
    names = dict.fromkeys(name.replace("_", " ") for each in run for name in each.findings)
    return list(failed), [name for name in names if name not in failed]


def _lines(*lines: Sequence[str]) -> str:
    return "\n".join(filter(None, (" ".join(filter(None, sentences)) for sentences in lines)))


def own_assumptions(difference: Band) -> str:
    """For a difference that was tested directly, and so does not rest on its groups' bands."""
    return f"The difference assumes {_assumed(difference)}."


def caption_of(bands: Sequence[Band], diagnoses: Sequence[Diagnosis | None]) -> Caption:
    """Caption the bands of one picture. A diagnosis is None if it was not run."""
    assumed, (failed, others) = list(dict.fromkeys(map(_assumed, bands))), _tests(diagnoses)
    model = f"Assumes {assumed[0]}." if len(assumed) == 1 else "Each band has its own assumptions."
    guess = brief_guess = pointwise = ""
    if any(map(is_guess, bands)):
        guess = "A guess, with no guarantee: its assumptions were estimated from the data."
        brief_guess = "A guess, with no guarantee."
    if any(map(is_pointwise, bands)):
        pointwise = "Pointwise: for any one planned x, not for all x together."
    if failed:
        tests = brief_tests = f"Diagnostic tests failed: {', '.join(failed)}."
        tests += f" Also run: {', '.join(others)}." if others else ""
        tests += "" if guess else " The guarantee may not hold."
    elif others:
        tests = f"No diagnostic test failed ({', '.join(others)})."
        tests += " That does not prove the assumptions."
        brief_tests = "No diagnostic test failed. Assumptions not proven."
    else:
        tests = brief_tests = "No diagnostic test was run."
    median = _scope(bands)
    return Caption(
        _lines([guess], [pointwise, model, median], [tests]),
        bool(guess or failed),
        _lines([brief_guess, "Pointwise." if pointwise else "", median, brief_tests]),
    )
