"""The status of a fit, and the warning for a broken assumption."""

import enum
import os
import sys
import warnings

from .advice import advise


class Status(enum.IntEnum):
    """How a fit ended. With any status but `OK` the band is (−inf, inf) everywhere.

    Example:
        >>> band.status is jb.Status.OK
        True
        >>> band.status.advice
        'The band carries its guarantee.'
    """

    OK = 0
    INVALID_DATA = 1
    OUTSIDE_DOMAIN = 2
    INVALID_SETTING = 3
    CONTRADICTION = 4
    NUMERICAL_FAILURE = 5

    @property
    def advice(self) -> str:
        """What happened, and what to do about it."""
        if self == Status.OK:
            return "The band carries its guarantee."
        return advise(_ADVICE[self], rows="Some x lie", where="")


_ADVICE = {
    Status.INVALID_DATA: "invalid data",
    Status.OUTSIDE_DOMAIN: "outside",
    Status.INVALID_SETTING: "invalid setting",
    Status.CONTRADICTION: "contradiction",
    Status.NUMERICAL_FAILURE: "overflow",
}


class BandWarning(UserWarning):
    """The data contradict, or plainly break, an assumption of the guarantee.

    Example:
        >>> import warnings
        >>> with warnings.catch_warnings(action="error", category=jb.BandWarning):
        ...     jb.fit(x, y + 100, space)  # doctest: +IGNORE_EXCEPTION_DETAIL
        Traceback (most recent call last):
        BandWarning: The data contradict the assumptions
    """


def warn(message: str) -> None:
    """Issue a `BandWarning` that points at the first caller outside jaxband."""
    package = os.path.dirname(os.path.dirname(__file__)) + os.sep
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, BandWarning, stacklevel=level)
