"""Report a band: its guarantee, its width, the diagnostics, and what to do next."""

import dataclasses
import re
from typing import Any

import numpy as np

from .._band.band import Band, record_of, widths_of
from .._band.summary import is_estimated, summary_parts, where_finite
from .._tools.findings import Diagnosis, in_words, outcome
from .asking import jumps
from .messages import Rank, is_verbose, say, wrapped

_USUAL = re.compile("(for [a-z ]+, )?the (inputs|weights) ")


def say_band(band: Band, diagnosis: Diagnosis | None = None, *, advises: bool = True) -> None:
    """Print the guarantee and the width.

    If `advises` is set and no diagnostic test failed, also say what would narrow the band.
    """
    if not band.ok:
        return
    if is_verbose():
        say(band.summary(), Rank.MAIN)
    else:
        claim, link, conditions, _, width, advice = summary_parts(record_of(band), widths_of(band))
        needs = ", and ".join(text for text in conditions if not _USUAL.match(text))
        if is_estimated(record_of(band)):  # The flags that were guessed stand for its conditions.
            say(wrapped(f"{claim}."), Rank.MAIN)
        else:
            brief = wrapped(f"{claim}, on the conditions that --verbose lists.")
            say(wrapped(f"{claim}, {link} {needs}."), Rank.MAIN, brief)
        tested = f" {outcome(diagnosis)}" if diagnosis and diagnosis.ok else ""
        say(wrapped(width + tested), Rank.MAIN)
        if advice and advises and (diagnosis is None or diagnosis.ok):
            first = advice[:2] if "own bounds." in advice[0] else advice[:1]
            say(wrapped(f"Why it is not narrower: {' '.join(first)}"), Rank.STEP)


def say_widths(bands: dict[str, Band]) -> None:
    """Print the median width of each group's band, where that is finite."""
    widths = (f"{np.median(where_finite(widths_of(b))):.3g} for {k}" for k, b in bands.items())
    say(wrapped(f"Median widths: {', '.join(widths)}."), Rank.STEP)


def say_jumps(band: Band, prefix: str = "") -> dict[str, Any]:
    """Print the size of the jump at each break, and return those for JSON."""
    found = jumps(band)
    if found:
        say(wrapped(prefix + " ".join(each.text for each in found)), Rank.MAIN)
    return {"jumps": [each.facts for each in found]} if found else {}


def say_doubts(diagnosis: Diagnosis, *, only_advice: bool = False) -> None:
    """List the diagnostic tests that failed, with advice for the one of smallest p-value.

    The advice is cut when lines are scarce, unless it is the `only_advice` that the user will get.
    """
    for note in diagnosis.notes:
        say(wrapped(f"note: {note}"), Rank.NOTE)
    diagnosis = dataclasses.replace(diagnosis, notes=())
    if is_verbose() or diagnosis.ok:
        say(diagnosis.summary(), Rank.DETAIL if diagnosis.ok else Rank.WARNING)
        return
    found = sorted((diagnosis.findings[name].p_value, name) for name in diagnosis.flagged)
    names = [f"{in_words([name])} (p = {p:.1g})".capitalize() for p, name in found]
    doubt, advice = "Diagnostics doubt the assumptions.", diagnosis.findings[found[0][1]].advice
    others = f" Also doubted: {', '.join(names[1:])}." if len(names) > 1 else ""
    if passed := [name for name in diagnosis.findings if name not in diagnosis.flagged]:
        others += f" The other tests were for {in_words(passed)}."
    brief = wrapped(f"{doubt} {', '.join(names)}.")
    if only_advice:
        brief = wrapped(f"{doubt} {', '.join(names)}. {advice[0].upper()}{advice[1:]}")
    say(wrapped(f"{doubt} {names[0]}: {advice}{others}"), Rank.WARNING, brief)
