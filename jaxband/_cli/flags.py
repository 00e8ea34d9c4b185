"""From a guessed space or noise model back to the flags that state it."""

import functools
import shlex
from typing import Any

from .._base import dates
from .._base.noise import Noise, noise_traits
from .._base.space import Space, box_of
from .._model.bandlimited import BandLimited, MultiBand
from .._model.kernel_ball import KernelBall
from .._model.periodic import Periodic
from .._model.shape import Shape

Flags = dict[str, str]
"""Without their dashes. A switch has an empty value."""


def in_words(flags: Flags) -> str:
    """As they are typed."""
    words = (
        [f"--{flag}", *(value.split() if flag in ("crop", "values") else [value] * bool(value))]
        for flag, value in flags.items()
    )
    return " ".join(shlex.join(each) for each in words)


def _length(space: Space, value: float) -> str:
    return dates.describe_duration(value, 10) if box_of(space).timed else f"{value:.12g}"


def _range(space: Any) -> Flags:
    return {"center": f"{space.center:.12g}", "amplitude": f"{space.amplitude:.12g}"}


@functools.singledispatch
def space_flags(space: Space) -> Flags:
    """But for its domain, its values and its scale."""
    raise ValueError(f"No flags state {space}.")


@space_flags.register
def _shape(space: Shape) -> Flags:
    return {"shape": ",".join(space.shapes)}


@space_flags.register
def _kernel_ball(space: KernelBall) -> Flags:
    return {
        "kernel": "squared-exponential",
        "lengthscale": _length(space, vars(space.kernel)["lengthscale"]),
        "norm-bound": f"{space.norm_bound:.12g}",
        "center": f"{space.center:.12g}",
    }


@space_flags.register
def _band_limited(space: BandLimited) -> Flags:
    if box_of(space).timed:
        return {"period": _length(space, 1 / space.cutoff)} | _range(space)
    return {"cutoff": f"{space.cutoff:.12g}"} | _range(space)


@space_flags.register
def _multi_band(space: MultiBand) -> Flags:
    def end(frequency: float) -> str:
        return (
            _length(space, 1 / frequency) if box_of(space).timed and frequency else f"{frequency:g}"
        )

    return {"bands": ",".join(":".join(map(end, band)) for band in space.bands)} | _range(space)


@space_flags.register
def _periodic(space: Periodic) -> Flags:
    return {"cycle": _length(space, space.period), "harmonics": str(space.harmonics)} | _range(
        space
    )


def values_flags(values: Any) -> Flags:
    """For a space's `values`."""
    ends = ("none" if end is None else f"{end:.12g}" for end in values or ())
    return {"values": " ".join(ends)} if values else {}


def scale_flags(scale: Any) -> Flags:
    """For a space's `scale`."""
    if isinstance(scale, tuple):
        return {"log-offset": f"{scale[1]:g}"}
    return {"log-x": ""} if scale == "log" else {}


def noise_flags(noise: Noise, space: Space) -> Flags:
    """For the models that a guess can choose. None are needed for the default."""
    traits, name = noise_traits(noise), type(noise).__name__.lower()
    if traits.memory is not None:
        return {"memory": _length(space, traits.memory)}
    if traits.quantile is not None:
        return {"quantile": f"{traits.quantile:g}"}
    return {} if name == "symmetric" else {"noise": name}
