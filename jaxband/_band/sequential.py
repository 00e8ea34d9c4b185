"""`sequential`: a band for inputs that are chosen adaptively. Proof: docs/proofs/sequence.md."""

import numpy as np

from .._base import checks
from .._base.noise import Noise
from .._base.route import Request
from .._base.space import Space, box_of
from .._core.numerics import precise
from .._core.tree import on_host
from .band import Band
from .fit import DIRECT, check_choices
from .routes import pick_route

_MOST_ROWS = 10**8


@precise
def sequential(space: Space, noise: Noise, confidence: float = 0.95, capacity: int = 1000) -> Band:
    """A band with no data yet, which stays valid while it chooses its own inputs.

    With probability at least `confidence`, every band that `Band.update` makes of it holds the
    whole curve, however each input depends on earlier rows and whenever you stop.

    Args:
        space: What is assumed of the curve. Fix it before any y.
        noise: `SubGaussian`, `Gaussian`, `Bounded` or `Noiseless`. Each row's noise must meet it
            given everything before.
        confidence: Any level in (0, 1). Bands for `Bounded` and `Noiseless` hold with certainty.
        capacity: Rows to make room for. Past it a plain update grows the band and compiles again;
            a traced one leaves the row out, and counts it in `Band.dropped`.

    Raises:
        ValueError: For any other noise model.

    Example:
        >>> import jaxband as jb
        >>> band = jb.sequential(jb.BandLimited(cutoff=1.0), jb.SubGaussian(0.01))
        >>> lower, upper = band.update(0.5, 0.3)(0.5)
        >>> bool(0.2 < lower < 0.3 < upper < 0.4)
        True
    """
    check_choices(space, noise, DIRECT)
    confidence = checks.probability("confidence", confidence)
    if (capacity := checks.count("capacity", capacity)) > _MOST_ROWS:
        raise ValueError(f"capacity must be at most {_MOST_ROWS:,}, got {capacity:,}.")
    request = Request(space, noise, DIRECT, confidence, capacity=capacity)
    route, space = pick_route(request, 0), on_host(space)
    return Band(
        *route.solve(request, route.convert(box_of(space).filler[None], np.zeros(1), None, space))
    )
