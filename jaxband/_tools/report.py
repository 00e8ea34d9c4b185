"""Summarise a coverage study: its rate, with an exact binomial interval, and its widths."""

import dataclasses
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import betaincinv

from .._base import printing
from .checkpoint import Records
from .trial import FIELDS

_QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)


def _clopper_pearson(hits: int, trials: int, risk: float) -> tuple[float, float]:
    lower = betaincinv(hits, trials - hits + 1, risk / 2) if hits else 0.0
    upper = betaincinv(hits + 1, trials - hits, 1 - risk / 2) if hits < trials else 1.0
    return float(lower), float(upper)


@dataclasses.dataclass(frozen=True, eq=False)
class Coverage:
    """The result of `coverage`.

    Attributes:
        rate: The share of trials whose band held the curve at every query point.
        interval: The exact (Clopper-Pearson) 95% interval for that rate.
        confidence: The level that the bands claimed.
        trials: How many trials ran.
        stages: The rate of `"ellipsoid"`, `"norm_bound"` and `"band"`, where the procedure
            has that stage.
        width_quantiles: Quantiles over the trials of each band's median width.
        failed: Trials with an infinite bound, or for a `Shape` with no band. Each counts as a miss.
        trivial: Trials whose median width was that of the space's own bounds.
        covered: Each trial's hit or miss.
        widths: Each trial's median width; infinite if it failed.
    """

    rate: float
    interval: tuple[float, float]
    confidence: float
    trials: int
    stages: dict[str, float]
    width_quantiles: dict[float, float]
    failed: int
    trivial: int
    covered: NDArray[np.bool_] = dataclasses.field(repr=False)
    widths: NDArray[np.float64] = dataclasses.field(repr=False)

    @property
    def undercovers(self) -> bool:
        """Whether the whole interval lies below the claimed level."""
        return self.interval[1] < self.confidence

    def summary(self) -> str:
        """The findings in plain words."""
        verdict = "BELOW" if self.undercovers else "consistent with"
        stages = ", ".join(
            f"{name.replace('_', ' ')} {printing.probability(rate)}"
            for name, rate in self.stages.items()
        )
        low, high = printing.bounds(*self.interval)
        widths = ", ".join(
            f"{100 * q:g}%: {width:.3g}" for q, width in self.width_quantiles.items()
        )
        return (
            f"Coverage {printing.probability(self.rate)} over {self.trials:,} trials (95% interval "
            f"{low} to {high}): {verdict} the claimed {printing.exact(self.confidence)}.\n"
            f"Stages: {stages}.\nMedian width by quantile: {widths}.\n"
            f"Failed: {self.failed}. Trivial: {self.trivial}."
        )


def report(records: Records) -> Coverage:
    """Summarise the trials' records."""
    column: dict[str, Any] = dict(zip(FIELDS, records.T, strict=True))
    covered = column["band"] == 1
    rates = {name: float(column[name].mean()) for name in ("ellipsoid", "norm_bound", "band")}
    quantiles = np.quantile(column["width"], _QUANTILES, method="inverted_cdf")
    return Coverage(
        rate=rates["band"],
        interval=_clopper_pearson(int(covered.sum()), len(records), 0.05),
        confidence=round(float(column["confidence"][0]), 7),
        trials=len(records),
        stages={name: rate for name, rate in rates.items() if not math.isnan(rate)},
        width_quantiles=dict(zip(_QUANTILES, quantiles.tolist(), strict=True)),
        failed=int(column["failed"].sum()),
        trivial=int(column["trivial"].sum()),
        covered=covered,
        widths=column["width"],
    )
