"""The line above a picture: what was assumed, whether it was estimated, and what is doubted."""

from collections.abc import Sequence
from typing import NamedTuple

from .._band.band import Band, record_of
from .._band.routes import route_of
from .._band.summary import is_estimated
from .._base.noise import noise_traits
from .._base.space import space_traits
from .diagnose import Diagnosis


class Caption(NamedTuple):
    """Its text, and whether it warns that the band's confidence is only nominal."""

    text: str
    warns: bool


def _assumed(band: Band) -> str:
    record = record_of(band)
    if own := route_of(record).wording.caption:
        return own(record)
    traits = space_traits(band.space)
    against = f" in {traits.axis.remark()}" * bool(traits.axis.remark())
    return f"the curve {traits.caption()}{against}; {noise_traits(band.noise).caption()}"


def caption_of(bands: Sequence[Band], diagnoses: Sequence[Diagnosis | None]) -> Caption:
    """For bands in one picture. A diagnosis is None if none was asked for."""
    assumed = list(dict.fromkeys(map(_assumed, bands)))
    estimated = any(is_estimated(record_of(band)) for band in bands)
    made = [each for each in diagnoses if each is not None and not each.skipped]
    doubts = dict.fromkeys(name.replace("_", " ") for each in made for name in each.flagged)
    parts = [
        f"Assumes {assumed[0]}" if len(assumed) == 1 else "Each band has its own assumptions",
        "Estimated: no guarantee" if estimated else "Not estimated",
        f"Diagnostics doubt it: {', '.join(doubts)}"
        if doubts
        else "Diagnostics: no doubt"
        if made
        else "Not diagnosed",
    ]
    return Caption(". ".join(parts) + ".", estimated or bool(doubts))
