"""The deterministic steps of the tubes' proofs, with the true noise known.

A band is conservative enough to hide a fault in them, so they are tested by themselves, against
fits of the noise alone in NumPy and SciPy.
"""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import root

import jaxband as jb
from jaxband._base.rows import Points, Rows
from jaxband._core.numerics import working
from jaxband._kernel.features.base import tabulate
from jaxband._kernel.robust import huber
from jaxband._kernel.robust import tube as robust
from jaxband._kernel.robust.holdout import hold_out
from jaxband._kernel.sample import Sample
from jaxband._kernel.sets import flips, halves
from jaxband._kernel.sets.regression import Ridges
from jaxband._kernel.sets.spread import Neighbours, blend, residual_share, sparse_inflation
from jaxband._kernel.traits import ball_of
from tests.reference import standard

SPACE, N, DRAWS = jb.BandLimited(1.2), 96, 12
NOISES = {
    "loud stretch": lambda rng, x: rng.normal(0, np.where(abs(x - 0.5) < 0.05, 1, 0.01)),
    "two-point": lambda rng, x: rng.choice([-0.2, 0.2], len(x)),
    "precise": standard.normal(3e-4),
    "sentinels": standard.sentinels,
}


def problem(kind, seed):
    """A sample whose curve is on the boundary of the ball; and in float64 X, φ, a and the noise."""
    rng, features = np.random.default_rng(seed), ball_of(SPACE).features(3e-6)
    t = working(2 * (standard.gapped if seed % 2 else standard.uniform)(rng, N)[:, None] - 1)
    nodes = tabulate(features)
    x, phi = (np.asarray(part, float) for part in (jax.jit(lambda t: features(t))(t), nodes.phi))
    a = rng.normal(size=features.size)
    a, noise = a / np.linalg.norm(a), NOISES[kind](rng, (t[:, 0] + 1) / 2)
    y = working(x @ a + noise)
    rows = Rows(Points(t), y, working(np.abs(y) * np.finfo(y.dtype).eps), working(np.ones(N)))
    return Sample(features, rows, working([0.0]), working(0.0)), nodes, x, phi, a, noise


@jax.jit
def linear_parts(sample, nodes, ridges, key, noise):
    fit, local = flips.flip_signs(
        sample, None, nodes, ridges, key, m=DRAWS + 1, capped=False, clustered=False
    )
    splits = [t.split() for t in halves.both_ridges(fit, local.larger, local.halves, nodes.phi)]
    directions = nodes.phi @ local.larger.inverse @ local.larger.shrink.T
    near = Neighbours.of(sample.features, nodes, fit.count, directions, fit.gram)
    b = sample.design(sample.rows)[0] @ fit.inverse
    weights = near.weights(sample.rows.points.t, b, jnp.ones(N, bool))
    floor = flips.size_floor(sample, nodes, near, fit.ridge, noise)
    freedom = residual_share(b) @ weights
    fixed = (
        weights / freedom,
        floor,
        sparse_inflation(freedom),
        local.halves.residual_error(fit.q)[1],
    )
    return flips.signs(key, DRAWS, sample.places), splits, local.sizes, fixed


@pytest.mark.parametrize("kind", NOISES)
@pytest.mark.first
def test_the_linear_fits_and_the_local_size_are_bracketed(kind, precision):
    ridges = 2e-4, 0.25
    for seed in range(4):
        sample, nodes, x, phi, a, noise = problem(kind, seed)
        found = linear_parts(
            sample,
            nodes,
            Ridges(*map(working, ridges)),
            jax.random.key(seed),
            np.linalg.norm(noise),
        )
        signs, splits, (least, most), (weights, floor, inflation, accurate) = jax.device_get(found)
        for draw, side in enumerate(signs):
            for split, k in zip(splits, ridges, strict=True):
                eye, sides = k * np.eye(len(a)), [side > 0, side < 0]
                pseudo = [np.linalg.pinv(np.vstack([2**0.5 * x[s], eye]), 0) for s in sides]
                fits = [
                    p[:, : s.sum()] @ (2**0.5 * noise[s])
                    for p, s in zip(pseudo, sides, strict=True)
                ]
                if not np.isfinite(split.bias[draw]).all():
                    continue
                difference_bias = (
                    k
                    * k
                    * np.linalg.norm(
                        phi @ (pseudo[0] @ pseudo[0].T - pseudo[1] @ pseudo[1].T), axis=1
                    )
                )
                ignored = 2 * difference_bias * (1.001 if k == ridges[1] else 0)
                # T_H ≥ N_H(Hε), and the band holds the curve if N_H(ε) is no larger.
                assert np.all(np.abs(phi @ (fits[0] - fits[1])) - ignored <= split.excess[draw])
                error = 2 * (split.middle[draw] - phi @ a) - phi @ (fits[0] + fits[1])
                assert np.all(np.abs(error) + ignored / 1.002 <= split.bias[draw])
                if k == ridges[0] and accurate[draw]:
                    residual = noise - np.where(side > 0, x @ fits[0], x @ fits[1])
                    size = inflation * np.hypot(blend(np.sqrt(residual**2 @ weights)), floor)
                    assert np.all(
                        (least[draw] <= size * (1 + 1e-6)) & (size <= most[draw] * (1 + 1e-6))
                    )
        assert seed % 2 or np.isfinite(splits[0].bias).all(axis=1).mean() > 0.5


@jax.jit
def robust_parts(sample, nodes, key):
    held, scale = hold_out(sample, key)
    setting, _ = robust.prepare(sample, nodes, scale, ~held)
    signs = flips.signs(key, DRAWS, sample.places)
    member = jnp.where(setting.tested & jnp.vstack([signs > 0, signs < 0]), 1.0, 0.0)
    design, weights = robust.for_halves(setting, member)
    u = huber.solve(design, weights, jnp.tile(setting.start, (2 * DRAWS, 1)), 0.3)
    # A certificate must also cover a fit that stopped early.
    early = u + 0.03 * design.corner * jax.random.normal(key, u.shape)
    certified = [
        (each @ design.inverse.T, huber.certify(design, weights, each)) for each in (u, early)
    ]
    split = robust.split_of(*robust.fit_one_by_one(setting, signs))[0]
    return design.ridge, design.corner, weights, certified, split


def ideal_fit(x, noise, weights, k, c, start):
    def gradient(b):
        r = noise - x @ b
        return k * k * b - x.T @ (weights * r / np.hypot(1, r / c))

    def hessian(b):
        return (x.T * (weights / np.hypot(1, (noise - x @ b) / c) ** 3)) @ x + k * k * np.eye(
            len(b)
        )

    solution = root(gradient, start, jac=hessian, method="lm", tol=1e-15).x
    assert (
        gradient(solution) @ np.linalg.solve(hessian(solution), gradient(solution))
        < (1e-5 * c) ** 2
    )
    return solution


@pytest.mark.parametrize("kind", NOISES)
@pytest.mark.first
def test_the_robust_certificate_holds(kind, precision):
    for seed in range(2):
        sample, nodes, x, phi, a, noise = problem(kind, seed)
        found = jax.device_get(robust_parts(sample, nodes, jax.random.key(seed)))
        ridges, corners, weights, certified, split = found
        fixed = zip(
            weights.astype(float),
            ridges[:, 0].astype(float),
            corners[:, 0].astype(float),
            certified[0][0] - a,
            strict=True,
        )
        ideal = np.array([ideal_fit(x, noise, *each) for each in fixed])
        for fits, (certificate, moves) in certified:
            moved = np.abs((fits - a - ideal) @ x.T)
            assert np.all((moved <= moves)[certificate.holds[:, None] & (weights > 0)])
        assert certificate.holds.any() or precision == "float32"
        held = np.isfinite(split.bias).all(axis=1)
        assert held.mean() > 0.5
        plus, minus = np.split(ideal @ phi.T, 2)
        assert np.all((np.abs(plus - minus) <= split.excess)[held])
        assert np.all((np.abs(2 * (split.middle - phi @ a) - plus - minus) <= split.bias)[held])
