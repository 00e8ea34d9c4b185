"""The number of draws in a Monte Carlo rank test, and its level. Neither depends on y."""

import math
from fractions import Fraction

DEFAULT_M = 200  # width
_MOST_DEFAULT_M = 4000  # width


def rejections(risk: Fraction, m: int | None, wanted: int, default: int) -> tuple[int, int]:
    """(q, m): the test rejects the top q of m ranks, with the largest q/m ≤ risk.

    If m is not given, it is at least `default`, and is raised so that q approaches `wanted`.
    """
    least = math.ceil(1 / risk)
    if m is None:
        m = max(default, least, min(math.ceil(wanted / risk), _MOST_DEFAULT_M))
    elif m < least:
        raise ValueError(
            f"m = {m} is too small for this confidence, which leaves the rank test a risk of "
            f"{float(risk):.3g}: use m ≥ {least}, or leave m out."
        )
    return math.floor(risk * m), m


def check_draws(m: int, numbers_each: int) -> None:
    """Refuse a rank test that would not fit in memory."""
    if m * numbers_each > 2.5e8:
        raise ValueError(
            f"m = {m:,} draws of {numbers_each:,} numbers each pass the limit of 2.5e8 numbers: "
            "lower m, the confidence or the size of the space."
        )
