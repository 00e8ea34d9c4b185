"""How a fit ended."""

import enum
import os
import sys
import warnings


class Status(enum.IntEnum):
    """How a fit ended. With any status but `OK` the band is (−inf, inf) everywhere."""

    OK = 0
    INVALID_DATA = 1
    OUTSIDE_DOMAIN = 2
    INVALID_SETTING = 3
    CONTRADICTION = 4
    NUMERICAL_FAILURE = 5

    @property
    def advice(self) -> str:
        """What happened, and what to do about it."""
        return _ADVICE[self]


_ADVICE = {
    Status.OK: "The band carries its guarantee.",
    Status.INVALID_DATA: "x, y or a weight is NaN or inf, or a weight is below 0: drop those rows.",
    Status.OUTSIDE_DOMAIN: "Some x lie outside the domain: widen it or drop those rows.",
    Status.INVALID_SETTING: (
        "A traced parameter is out of range: check that each is positive, the bandwidth is "
        "within its limit and the density is above min_density."
    ),
    Status.CONTRADICTION: (
        "The data contradict the assumptions: no curve of the space fits them. Check center and "
        "amplitude (or norm_bound), then the cutoff and the noise model."
    ),
    Status.NUMERICAL_FAILURE: "The arithmetic overflowed: use float64, or check the scale of y.",
}


class BandWarning(UserWarning):
    """The data contradict, or plainly break, an assumption of the guarantee."""


def warn(message: str) -> None:
    """Issue a `BandWarning` that points at the first caller outside jaxband."""
    package = os.path.dirname(os.path.dirname(__file__)) + os.sep
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, BandWarning, stacklevel=level)
