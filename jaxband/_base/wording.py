"""The words in which a way of fitting describes its bands, apart from its numerics."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from .route import Record


class Account(NamedTuple):
    """The parts of a band's summary."""

    subject: str  # what lies inside the band
    conditions: list[str]  # what the guarantee assumes
    source: str  # what the band was fitted to
    advice: list[str]  # what would narrow it


Conditions = Callable[["Record"], list[str]]
"""Gives the assumptions of a band that this one is made of; or, for this band itself, those of its
space, noise model and method."""


class Wording(NamedTuple):
    """A route's own words. Where one is None, the space and the noise model supply them.

    Attributes:
        account: The parts of the summary.
        caption: The assumptions, in the few words that a picture has room for.
        contradiction: What in the data contradicts the assumptions. It may give None.
        outcome: What a median or a quantile is taken of. It is y, unless the route says otherwise.
    """

    account: "Callable[[Record, Conditions], Account] | None" = None
    caption: "Callable[[Record], str] | None" = None
    contradiction: "Callable[[Record], str | None] | None" = None
    outcome: "Callable[[Record], str]" = lambda record: "y"
