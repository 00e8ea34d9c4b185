"""The table of routes, and which spaces, noise models and methods work together."""

import itertools
from typing import Any, NamedTuple

from .._base import checks
from .._base.method import Direct, Method, method_traits
from .._base.noise import Noise, noise_traits
from .._base.route import Record, Request, Route, Stepping
from .._base.space import Space, box_of, space_traits
from .._core.fields import Part
from .._kernel.saved import SHARED_PARTS
from .._kernel.sections import route as sections
from .._kernel.sequence import route as sequence
from .._kernel.whole import route as whole
from .._kernel.windows import route as windows
from .._linear import route as linear
from .._linear import sequence as linear_sequence
from .._linear.traits import LinearSpace
from .._paper import route as paper
from .._pointwise.route import make_pointwise
from .._pointwise.saved import PARTS as POINTWISE_PARTS
from .._replicates import difference
from .._replicates import route as replicates
from .._replicates.traits import OnReplicates
from .._shapes import route as shapes
from .choices import EXAMPLE_ROWS, examples

ROUTES = (
    windows.ROUTE,
    sections.ROUTE,
    whole.ROUTE,
    paper.ROUTE,
    shapes.ROUTE,
    linear.ROUTE,
    linear.WHOLE_MODEL,
)
"""For `fit`. The first that takes a request serves it."""

IN_SEQUENCE = (sequence.ROUTE, linear_sequence.ROUTE)
OF_CURVES = (replicates.ROUTE, difference.ROUTE)
"""For `fit_replicates` and `compare`."""

_USUAL_SPACES = ("Shape", "BandLimited")
"""The spaces to recommend first."""


def saved_parts() -> dict[str, Part]:
    """Every kind of object in a saved band."""
    routes = ROUTES + IN_SEQUENCE + OF_CURVES
    return (
        SHARED_PARTS | POINTWISE_PARTS | {k: v for route in routes for k, v in route.parts.items()}
    )


def saved_results() -> list[str]:
    """The kinds that a band's result can be."""
    return [route.result for route in ROUTES + OF_CURVES]


def _lookup(request: Request, rows: int) -> Route | str:
    """The route for a request. If there is none, the reason, which is empty if none is given."""
    # An object that is none of jaxband's models raises here, whichever route comes first.
    axes, traits = space_traits(request.space).memory_axes, noise_traits(request.noise)
    method_traits(request.method)
    in_sequence = request.capacity is not None
    if reason := traits.refusal(axes, isinstance(request.method, Direct), in_sequence):
        return reason
    if traits.without_bounds and isinstance(space_traits(request.space), LinearSpace):
        return traits.without_bounds
    routes = IN_SEQUENCE if in_sequence else ROUTES
    return next((route for route in routes if route.takes(request, rows)), "")


def is_supported(request: Request, rows: int = EXAMPLE_ROWS) -> bool:
    """Whether some route serves this request."""
    try:
        return isinstance(_lookup(request, rows), Route)
    except ValueError:  # A route may refuse in its own words.
        return False


def _name(choice: object) -> str:
    return type(choice).__name__


def _preferring(names: tuple[str, ...], role: str) -> list[Any]:
    """The examples of a role, those of the named classes first."""
    order = {name: place for place, name in enumerate(names)}
    return sorted(examples(role), key=lambda choice: order.get(_name(choice), len(order)))


def nearest_requests(request: Request, rows: int) -> list[Request]:
    """Supported requests that change the noise model or the space, or failing that both."""
    alternatives = noise_traits(request.noise).alternatives
    noises = _preferring(alternatives, "noise")
    axes = box_of(request.space).dimension
    spaces = [s for s in _preferring(_USUAL_SPACES, "space") if box_of(s).dimension == axes]

    def first(spaces: list[Space], noises: list[Noise]) -> list[Request]:
        requests = (request._replace(space=s, noise=n) for s in spaces for n in noises)
        return list(itertools.islice((r for r in requests if is_supported(r, rows)), 1))

    same_space = first([request.space], noises) if alternatives else []
    return same_space + first(spaces, [request.noise]) or first(spaces, noises)


def pick_route(request: Request, rows: int) -> Route:
    """The route for these choices and so many rows. The error names the nearest that work."""
    found = _lookup(request, rows)
    if isinstance(found, Route):
        return found
    in_sequence = request.capacity is not None
    how = "used in sequence" if in_sequence else f"fitted by {_name(request.method)}"
    cures = [f"{_name(r.space)} with {_name(r.noise)}" for r in nearest_requests(request, rows)]
    if is_supported(request._replace(method=Direct(), capacity=None), rows):
        cures = ["fit" if in_sequence else "the method Direct", *cures[:1]]
    elif not cures and box_of(request.space).dimension > 1:  # No other noise model suits counts.
        cures = [f"{'fit' if in_sequence else 'Direct'} on fewer axes"]
    refused = f"{_name(request.space)} with {_name(request.noise)} cannot be {how}"
    message = f"{refused}: {found}." if found else f"{refused}."
    raise ValueError(f"{message} Use {', or '.join(cures)}." if cures else message)


class Pair(NamedTuple):
    """A combination that `fit` supports, or `sequential` if it is `in_sequence`."""

    space: Space
    noise: Noise
    method: Method
    in_sequence: bool


def supported_pairs(rows: int = EXAMPLE_ROWS) -> list[Pair]:
    """Every supported combination of the models' examples, for a data set of so many rows."""
    ways = [(method, False) for method in examples("method")] + [(Direct(), True)]
    return [
        Pair(space, noise, method, in_sequence)
        for space in examples("space", rows)
        for noise in examples("noise", rows)
        for method, in_sequence in ways
        if is_supported(
            Request(space, noise, method, 0.95, capacity=rows if in_sequence else None), rows
        )
    ]


def replicate_noises() -> list[Noise]:
    """The examples of the noise models that `fit_replicates` supports."""
    return [noise for noise in examples("noise") if isinstance(noise_traits(noise), OnReplicates)]


def route_of(band: Record) -> Route:
    """The route whose kind of result this band holds."""
    return next(
        route for route in ROUTES + OF_CURVES if route.parts[route.result].cls is type(band.result)
    )


def stepping_of(band: Record) -> Stepping:
    """How a sequential band takes in rows."""
    request = Request(*band[:4], capacity=1)
    stepping = next(route for route in IN_SEQUENCE if route.takes(request, 0)).stepping
    assert stepping is not None
    return stepping


def refit(band: Record, confidence: float) -> Record:
    """The band that the same rows give at another confidence, with key 0 if it needs one."""
    if band.pointwise is not None:
        return make_pointwise(
            refit(band._replace(pointwise=None), confidence), checks.random_key(0)
        )
    if band.sequence is not None:
        return sequence.at_confidence(band, confidence, stepping_of(band))
    route = route_of(band)
    request = Request(band.space, band.noise, band.method, confidence, None, checks.random_key(0))
    return route.again(band, request) if route.again else route.solve(request, band.data)
