"""Choose where to measure so that the band is narrow: an approximately G-optimal design."""

from typing import Any

import jax
import jax.numpy as jnp
import optax
from jax import Array

from .._base import checks
from .._base.space import Space, space_traits
from .._core import loops
from .._core.linalg import ridge_qr, upper_inverse
from .._core.numerics import Scalar
from .._core.stages import in_full, stage
from .._core.tree import is_traced
from .._kernel.features.base import Features
from .._kernel.traits import Ball, ball_of

_SHARPNESS = 30.0
_TOLERANCE = 1e-4


@stage(in_full)
def _optimise(features: Features, noise: Scalar, key: Array, *, n: int, steps: int) -> Array:
    probes = features(jnp.asarray(features.probes))

    def soft_maximum_variance(t: Array) -> Array:
        inverse = upper_inverse(ridge_qr(features(t), 0.7 * noise)[1])
        return jax.nn.logsumexp(_SHARPNESS * jnp.log(jnp.sum((probes @ inverse) ** 2, -1) + 1e-30))

    optimiser = optax.adam(optax.cosine_decay_schedule(0.2 / (1 + max(features.detail)), steps))

    def step(carry: Any, _: None) -> tuple[Any, None]:
        t, state = carry
        updates, state = optimiser.update(jax.grad(soft_maximum_variance)(t), state)
        return (optax.projections.projection_box(t + updates, -1.0, 1.0), state), None

    # One point in each slice of each axis, so that the start has no gaps.
    keys = jax.random.split(key, len(features.detail))
    order = jnp.stack([jax.random.permutation(key, n) for key in keys], axis=-1)
    start = (2 * order + 1) / n - 1
    t: Array = loops.scan(step, (start, optimiser.init(start)), length=steps)[0][0]
    return t[jnp.argsort(t[:, 0])]


def design_inputs(
    space: Space, n: int, noise_scale: Scalar | None = None, steps: int = 300, key: Any = 0
) -> Any:
    """n inputs that make the band's largest width small, found with optax.

    A heuristic for the width: it minimises the largest variance of a ridge fit. It sees no y,
    so the guarantee of `Direct` stands.

    Args:
        space: The space that the band will assume.
        n: How many measurements to place. Some may coincide.
        noise_scale: The expected standard deviation of the noise; 0.3 amplitudes by default.
        steps: Steps of Adam.
        key: An integer or a JAX key.

    Returns:
        A NumPy array, sorted, of shape (n,) or (n, axes); dates if the domain is dates.
    """
    checks.instance("space", space, Space, "BandLimited(cutoff=5.0)")
    if not isinstance(space_traits(space), Ball):
        raise ValueError(
            f"design_inputs is for kernel spaces, not for {type(space).__name__}. "
            "Spread the inputs evenly over the range, ends included, and over the levels."
        )
    ball = ball_of(space)
    noise = checks.optional_positive("noise_scale", noise_scale)
    noise = 0.3 if noise is None else noise / ball.scale
    n, steps = checks.count("n", n), checks.count("steps", steps)
    t = _optimise(ball.features(_TOLERANCE), noise, checks.random_key(key), n=n, steps=steps)
    return ball.box.restore(t) if is_traced(t) else ball.box.present(t)
