"""Speed against CVXPY and scikit-learn, both sides in one run, in the standard setting."""

import jax
import numpy as np
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF

import jaxband as jb
from jaxband._core.stages import PATIENCE
from tests.reference.programs import gamma_sdp, query_program
from tests.reference.standard import data

from .common import SPACE, header, once, row, start, warm

QUERIES, TRIALS = 100_000, 200


def sdp_seconds(band: jb.Band, y: np.ndarray) -> float:
    """The time that CVXPY takes for the 199 SDPs of a fit, at the same number of features."""
    frame = np.linalg.qr(band._result.features(band._data.rows.points.t))[0]
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (199, len(y)))
    residual, solve = y - frame @ (frame.T @ y), gamma_sdp(frame.shape[1])
    problems = [(frame.T @ (s * residual), (frame.T * s) @ frame) for s in signs]
    solve(*problems[0])
    return once(lambda: [solve(*problem) for problem in problems])


def query_seconds(matrix: jax.Array, target: jax.Array, norm: int | str, psi: jax.Array) -> float:
    """The time that CVXPY takes for both bounds of one point."""
    solve, psi = query_program(matrix, target, norm), np.asarray(psi)
    return warm(lambda: [solve(point) for point in psi], 3) / len(psi)


def main() -> None:
    start()
    x, y, _ = data(0)
    points = np.random.default_rng(0).random(QUERIES)
    first_fit = once(lambda: jb.fit(x, y, SPACE))
    band, original = jb.fit(x, y, SPACE), jb.fit(x, y, SPACE, method=jb.Original())
    first_query = once(lambda: band(points))
    print(f"First calls, with compilation: fit {first_fit:.1f} s, query {first_query:.1f} s")

    phi = band._result.features(2 * points[:100, None] - 1)
    evidence, region = band._result.evidence, original._result.region
    scaled = evidence.matrix / evidence.radius, evidence.target / evidence.radius
    intersection = query_seconds(*scaled, 2, phi)
    box = query_seconds(
        region.body.matrix, region.body.target, "inf", phi @ region.to_ball @ region.body.basis
    )
    sdps = sdp_seconds(band, y)
    process = GaussianProcessRegressor(RBF(0.1), alpha=0.125, optimizer=None).fit(x[:, None], y)
    predict = warm(lambda: process.predict(points[:, None], return_std=True), 5)

    def loss(y: jax.Array) -> jax.Array:
        lower, upper = jb.fit(x, y, SPACE)(points[:512])
        return (upper - lower).sum()

    def repeated() -> float:
        for _ in range(PATIENCE):
            jb.fit(x, y, SPACE)
        return warm(lambda: jb.fit(x, y, SPACE))

    forward, backward = jax.jit(loss), jax.jit(jax.grad(loss))
    query, default = warm(lambda: band(points)), warm(lambda: jb.fit(x, y, SPACE))
    header("what", "jaxband (s)", "against", "(s)", "times faster")
    for name, ours, rival, theirs in [
        ("100,000 queries", query, "CVXPY", intersection * QUERIES),
        ("100,000 queries", query, "scikit-learn GP", predict),
        ("fit", default, "199 SDPs", sdps),
        (
            "fit, `Refined`",
            warm(lambda: jb.fit(x, y, SPACE, method=jb.Refined())),
            "199 SDPs",
            sdps,
        ),
        (
            "fit, `Robust`",
            warm(lambda: jb.fit(x, y, SPACE, jb.Robust()), 7),
            "the default fit",
            default,
        ),
        ("first fit, compiling", first_fit, "199 SDPs", sdps),
        (
            "2,000 queries, `Original`",
            warm(lambda: original(points[:2000]), 5),
            "CVXPY",
            box * 2000,
        ),
        (
            "coverage trial",
            warm(lambda: jb.coverage(SPACE, trials=TRIALS).rate, 3) / TRIALS,
            "CVXPY",
            sdps + 512 * intersection,
        ),
        ("fit, after its full compilation", repeated(), "199 SDPs", sdps),
        (
            "gradient in y",
            warm(lambda: backward(y)),
            "forward pass",
            warm(lambda: forward(y)),
        ),
    ]:
        ratio = theirs / ours
        row(name, ours, rival, theirs, f"{ratio:,.{0 if ratio > 10 else 2}f}")


if __name__ == "__main__":
    main()
