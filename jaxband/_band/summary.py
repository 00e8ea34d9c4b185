"""A band described in plain words."""

import re
import textwrap
from typing import NamedTuple

import jax
import numpy as np

from .._base import printing
from .._base.method import method_traits
from .._base.noise import for_rows, noise_traits
from .._base.route import Record, Request
from .._base.space import confined, space_traits
from .._base.wording import Account
from .._core import grid
from .._core.advice import advise
from .._core.status import Status
from .._core.tree import is_traced, on_host
from .._kernel.task import regresses
from .._kernel.traits import TRIVIAL_WIDTH, ball_of
from .._pointwise import wording
from . import outliers
from .routes import route_of

_ENOUGH_SIGNS = 60


def probes(dimension: int) -> np.ndarray:
    """The points, in unit coordinates, at which a summary measures the width."""
    return grid.spread({1: 201, 2: 25}.get(dimension, 9), 512, dimension)


def _count(band: Record) -> int:
    return int(np.count_nonzero(band.data.rows.weight))


def _gap_advice(band: Record) -> list[str]:
    """Name the longest interval with at most one input, if the curve can oscillate within it."""
    box = band.box
    if box.dimension > 1:
        return []
    t = np.asarray(band.data.rows.points.t, float)[np.asarray(band.data.rows.weight) > 0, 0]
    t = np.sort(np.concatenate([[-1.0, 1.0], t if len(t) else [-1.0]]))
    spans = t[2:] - t[:-2]
    first = int(spans.argmax())
    if spans[first] < max(2 / max(ball_of(band.space).waves(), 1.0), 40 / len(t)):
        return []
    start, end = map(box.show, box.restore(t[[first, first + 2], None]))
    return [advise("gap", start=start, end=end)]


def _left_out(band: Record) -> list[str]:
    if band.sequence is None:
        return []
    counts = {"full": band.sequence.dropped, "rejected": band.sequence.rejected}
    return [advise(name, count=int(count)) for name, count in counts.items() if count]


def _few_blocks(band: Record, needed: float) -> list[str]:
    """Say so if serial dependence leaves fewer independent blocks of rows than are needed."""
    traits = noise_traits(on_host(band.noise))
    if not traits.serially_dependent:
        return []
    with jax.enable_x64(band.dtype == np.float64):
        half, axis = float(band.units.half[0]), band.box.axis
        blocks, weights = traits.independent(on_host(band.data), half, axis)
    kept = np.asarray(weights > 0)
    count = noise_traits(for_rows(blocks, kept)).independent_units(int(kept.sum()), 2 * half)
    few = count < min(needed, _count(band))
    return [advise("few blocks", count=count, needed=round(needed))] if few else []


def _shape_advice(band: Record, widths: np.ndarray) -> list[str]:
    advice = []
    if _count(band) < _ENOUGH_SIGNS and noise_traits(band.noise).distribution_free:
        advice.append(advise("few signs", rows=_count(band)))
    advice += _few_blocks(band, _ENOUGH_SIGNS)
    if 0.1 < (share := np.mean(np.isinf(widths))) < 0.999:
        advice.append(advise("unbounded", share=share))
    return advice


def _advice(band: Record, widths: np.ndarray) -> list[str]:
    if not regresses(Request(*band[:4])):
        return _shape_advice(band, widths)
    ball, noise = ball_of(band.space), noise_traits(band.noise)
    n, freedom = _count(band), max(1.0, ball.freedom())
    advice, rows = [], on_host(band.data.rows)
    t = np.where(rows.weight > 0, rows.points.t[:, 0], np.nan)
    if np.median(widths) >= TRIVIAL_WIDTH * float(ball.scale):
        advice.append("The band is no narrower than the space's own bounds.")
    if n < noise.rows_per_degree * freedom:
        name = "few rows for any noise" if noise.distribution_free else "few rows"
        advice.append(advise(name, each=n / freedom, rows=n, needed=freedom))
    if not np.isfinite(widths).all():
        advice.append(f"In places the band is infinite. {Status.CONTRADICTION.advice}")
    return (
        advice
        + _few_blocks(band, noise.rows_per_degree * freedom)
        + _left_out(band)
        + (outliers.advice(*band.rows(), band.space, band.noise) if n else [])
        + _gap_advice(band)
        + noise.advice(band.confidence, freedom, t)
        + method_traits(band.method).advice
    )


def why_no_band(band: Record) -> str:
    """The advice for a status that is not `OK`, with the likely cause of a contradiction."""
    status, causes = Status(int(band.result.status)), []
    if status == Status.CONTRADICTION and not is_traced(band):
        explain = route_of(band).wording.contradiction
        if explain is not None and (proof := explain(band)) is not None:
            return proof
        causes = outliers.contradictions(*band.rows(), band.space, band.noise)
    return " ".join(causes) or status.advice


def _conditions(band: Record) -> list[str]:
    """What the space, the noise model and the method assume."""
    noise, inputs = noise_traits(band.noise), method_traits(band.method).assumption
    weights = np.asarray(band.data.rows.weight) * float(band.data.reference)
    weighted = route_of(band).uses_weights(band.noise) and not np.isin(weights, (0, 1)).all()
    if band.sequence is not None:
        inputs = "were each chosen before their own noise arose"
        if weighted:
            inputs = f"and weights {inputs}"
    noise_name = "the noise, times the root of its weight," if weighted else "the noise"
    conditions = [
        f"the curve {space_traits(band.space).statement()}",
        f"{noise_name} {noise.assumption()}",
        f"the inputs {inputs}",
    ]
    if weighted and band.sequence is None:
        conditions.append("the weights were fixed without looking at y")
    return conditions


def holds_the_median(band: Record) -> bool:
    """Whether the band is for the median of y, although its noise model names no quantile."""
    return route_of(band).holds_the_median(band.noise)


def _account(band: Record, widths: np.ndarray | None = None) -> Account:
    """The parts of the summary. They include advice only if there are `widths` to judge by."""
    if (own := route_of(band).wording.account) is not None:
        found = own(band, lambda b: _conditions(b) if b is band else _account(b).conditions)
        return found._replace(advice=found.advice + _left_out(band))
    how = f"by {type(band.method).__name__}" + (f" with m = {band.m}" if band.m else "")
    source = f"Fitted to {_count(band):,} rows {how if band.sequence is None else 'in sequence'}"
    advice = [] if widths is None else _advice(band, widths)
    subject = "the whole true curve"
    if holds_the_median(band):
        subject += ", which here is the median of y,"
    return Account(subject, _conditions(band), source, advice)


class Summary(NamedTuple):
    """The sentences of `Band.summary`."""

    claim: str
    link: str  # the words that lead from the claim to its conditions
    conditions: list[str]
    source: str
    width: str
    advice: list[str]


def is_estimated(band: Record) -> bool:
    """Whether any of its assumptions is known to have been guessed from data."""
    return space_traits(band.space).estimated


def chance(confidence: float) -> str:
    """The opening words of a claim that holds at this confidence."""
    if confidence == 1:
        return "With certainty"
    return f"With probability at least {printing.percent(confidence)}"


def _for_one_question(band: Record, conditions: list[str], source: str) -> tuple[list[str], str]:
    """The conditions and the source of a pointwise band."""
    if band.answers.hold_together:
        remark = (
            "This method has nothing narrower for one question, so the answers are those of the "
            "simultaneous band"
        )
    else:
        remark = "Its answers do not hold together, so the whole curve need not lie inside it"
    planned = "the question was chosen without looking at y"
    conditions = [planned, *conditions, *wording.conditions(band)]
    return conditions, ". ".join([remark, *wording.exceptions(band), source])


def _claim(band: Record, subject: str) -> tuple[str, str]:
    """What is claimed of the subject, and the words that lead to the conditions."""
    subject += f" on {band.box}" if confined(band.space) else ""
    plain = re.sub(r"^the whole (of the )?", "the ", subject).rstrip(", ")
    if is_estimated(band):
        kind = "band" if band.pointwise is None else "pointwise band"
        level = printing.percent(band.confidence)
        claim = f"This {kind} is a guess, and claims no probability. It was drawn for {plain}"
        return f"{claim}, at a nominal {level}", "as if"
    if band.pointwise is not None:
        claim = f"this pointwise band is right on any one question about {plain}"
    elif band.sequence is None:
        claim = f"{subject} lies inside this band"
    else:
        claim = f"{subject} lies inside this band and every other of its sequence"
    return f"{chance(band.confidence)} {claim}", "provided that"


def where_finite(widths: np.ndarray) -> np.ndarray:
    """The finite widths, or all of them if none is."""
    return widths[np.isfinite(widths)] if np.isfinite(widths).any() else widths


def summary_parts(band: Record, widths: np.ndarray) -> Summary:
    """For a band whose status is `OK`, given its widths on the probe grid."""
    subject, conditions, source, advice = _account(band, widths)
    bounded = where_finite(widths)
    sizes = f"median {np.median(bounded):.3g}, largest {bounded.max():.3g}"
    if len(bounded) < len(widths):
        sizes += f", on the {len(bounded) / len(widths):.0%} of {band.box} where it is finite"
    if band.pointwise is not None:
        conditions, source = _for_one_question(band, conditions, source)
    return Summary(*_claim(band, subject), conditions, source, f"Width: {sizes}.", advice)


def summarize(band: Record, widths: np.ndarray) -> str:
    """The text of `Band.summary`."""
    if (status := Status(int(band.result.status))) != Status.OK:
        return textwrap.fill(f"No band ({status.name}). {why_no_band(band)}", 100)
    claim, link, conditions, source, width, advice = summary_parts(band, widths)
    fixed = "- these assumptions were fixed without looking at y."
    if is_estimated(band):
        fixed += (
            " In fact they were estimated from data. Only if those were another sample does the "
            "guarantee apply."
        )
    lines = [
        f"{claim}, {link}:",
        *(f"- {condition};" for condition in conditions),
        fixed,
        "It is a band for the curve, not a prediction interval for new points.",
        f"{source}. {width}",
    ]
    if advice:
        lines += ["Why it is not narrower:", *(f"- {item}" for item in advice)]
    wrap = textwrap.TextWrapper(100, subsequent_indent="  ", break_on_hyphens=False)
    return "\n".join(map(wrap.fill, lines))
