"""The table of routes."""

from .._base import checks
from .._base.method import Direct, method_traits
from .._base.noise import noise_traits
from .._base.route import Record, Request, Route
from .._base.space import box_of
from .._core.fields import Part
from .._kernel.saved import SHARED_PARTS
from .._kernel.sections import route as sections
from .._kernel.sequence import route as sequence
from .._kernel.whole import route as whole
from .._kernel.windows import route as windows
from .._paper import route as paper
from .._replicates import difference
from .._replicates import route as replicates
from .._shapes import route as shapes

ROUTES = (windows.ROUTE, sections.ROUTE, whole.ROUTE, paper.ROUTE, shapes.ROUTE)
"""For `fit`. The first that takes a request serves it."""

IN_SEQUENCE = (sequence.ROUTE,)
OF_CURVES = (replicates.ROUTE, difference.ROUTE)
"""For `fit_replicates` and `compare`."""


def saved_parts() -> dict[str, Part]:
    """Every kind of object in a saved band."""
    routes = ROUTES + IN_SEQUENCE + OF_CURVES
    return SHARED_PARTS | {k: v for route in routes for k, v in route.parts.items()}


def saved_results() -> list[str]:
    """The kinds that a band's result can be."""
    return [route.result for route in ROUTES + OF_CURVES]


def pick_route(request: Request, rows: int) -> Route:
    """The route for these choices and so many rows; or an error that names the pairs that work."""
    # An object that is none of jaxband's models raises here, whichever route comes first.
    axes, traits = box_of(request.space).dimension, noise_traits(request.noise)
    method_traits(request.method)
    space, noise, method = (type(choice).__name__ for choice in request[:3])
    how = f"fitted by {method}" if request.capacity is None else "used in sequence"
    direct, in_sequence = isinstance(request.method, Direct), request.capacity is not None
    if reason := traits.refusal(axes, direct, in_sequence):
        raise ValueError(f"{space} with {noise} cannot be {how}: {reason}")
    routes = IN_SEQUENCE if in_sequence else ROUTES
    for route in routes:
        if route.takes(request, rows):
            return route
    working_pairs = "; or ".join(route.pairs for route in routes if route.pairs)
    raise ValueError(f"{space} with {noise} cannot be {how}. Use {working_pairs}.")


def route_of(band: Record) -> Route:
    """The route whose kind of result this band holds."""
    return next(
        route for route in ROUTES + OF_CURVES if route.parts[route.result].cls is type(band.result)
    )


def refit(band: Record, confidence: float) -> Record:
    """The band that the same rows give at another confidence, with key 0 if it needs one."""
    if band.sequence is not None:
        return sequence.at_confidence(band, confidence)
    route = route_of(band)
    request = Request(band.space, band.noise, band.method, confidence, None, checks.random_key(0))
    return route.again(band, request) if route.again else route.solve(request, band.data)
