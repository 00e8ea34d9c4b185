"""What the pickles among the fixtures hold. Run with a release on the path, it writes its own.

python -m tests.reference.pickled tests/fixtures/pickles_<release>.zip
"""

import io
import json
import sys
import zipfile

import jax
import jax.numpy as jnp
import joblib
import numpy as np

import jaxband as jb
from jaxband.sklearn import BandRegressor

X = np.random.default_rng(0).uniform(1, 2, 60)
Y = np.sin(3 * X) + np.random.default_rng(1).normal(0, 0.05, 60)
QUERIES, DOMAIN = np.array([1.1, 1.5, 1.93]), (1, 2)


def kernel(a, b):
    return 2 * jnp.exp(-((a - b) ** 2) / 0.3)


def density(x):
    return 1 + 0 * x


def _objects(sequences):
    space, rough = (
        jb.BandLimited(0.5, 1.5, DOMAIN),
        jb.KernelBall(jb.Matern(0.5, 1.5), 3, DOMAIN, rank=8),
    )
    own, clusters = (
        jb.KernelBall(kernel, 3.0, DOMAIN),
        jb.Invariant(jb.SignFlips(np.arange(60) // 2)),
    )
    days = np.datetime64("2020-01-01") + (X * 1e6).astype("m8[s]")
    dated = jb.BandLimited(period="30d", amplitude=1.5, domain=(days.min(), days.max()))
    yield "band", jb.fit(X, Y, space, clusters, m=20)
    yield "batch", jax.vmap(lambda y: jb.fit(X, y, space, jb.SubGaussian(0.1)))(np.stack([Y, -Y]))
    yield "own kernel", jb.fit(X, Y, own, jb.SubGaussian(0.1))
    yield "rough", jb.fit(X, Y, rough, jb.SubGaussian(0.05))
    yield (
        "paper",
        jb.fit(X, Y, space, jb.Exchangeable(0.1), jb.Original(6, density=density, min_density=1.0)),
    )
    yield "regressor", BandRegressor(own, jb.Symmetric(), m=20).fit(X[:, None], Y)
    yield "extremum", jb.fit(days, Y, dated, jb.SubGaussian(0.1)).maximum()
    yield "diagnosis", jb.diagnose(X, Y, space)
    if sequences:
        yield "sequence", jb.sequential(space, jb.Bounded(0.2), capacity=64).update(X, Y)
        yield "sections", jb.sequential(rough, jb.Gaussian(), capacity=24).update(X[:20], Y[:20])
        long = jb.BandLimited(33.0, 1.5, DOMAIN)
        yield "windows", jb.fit(X, Y, long, jb.Robust(0.05), m=20)
    if hasattr(jb, "Shape"):
        yield "shape", jb.fit(X, Y, jb.Shape(slope=3.0, values=(-1, 1)), jb.Quantile(0.4))
    if hasattr(jb, "Spline"):
        yield "spline", (spline := jb.fit(X, Y, jb.Spline(3)))
        yield "pointwise", spline.pointwise()
        yield "counts", jb.fit(X, Y > 0, jb.Shape("increasing"), jb.Binomial(np.ones(60)))
        runs = jb.fit_replicates(np.linspace(*DOMAIN, 10), Y.reshape(6, 10))
        yield "replicates", runs
        yield "difference", jb.compare(runs, jb.fit(X, Y, own, jb.Correlated(0.001), m=20))


def answers(name, thing):
    """What must stay the same, as plain values."""
    if name == "regressor":
        found = thing.predict_interval(QUERIES[:, None])
    elif name == "extremum":
        found = [
            thing.lower,
            thing.upper,
            *np.ravel(thing.intervals()).astype("M8[s]").astype(float),
        ]
    elif name == "diagnosis":
        found = [finding.p_value for finding in thing.findings.values()]
    elif name == "batch":
        found = jax.vmap(lambda band: band(QUERIES))(thing)
    else:
        thing = thing.update(1.4, -0.9) if name in ("sequence", "sections") else thing
        found = [*thing(QUERIES), thing.estimate(QUERIES), *thing.difference(QUERIES, 1.3)]
    return np.asarray(found, float).tolist()


def write(path):
    jax.config.update("jax_enable_x64", True)
    expected = {}
    with zipfile.ZipFile(path, "x", zipfile.ZIP_DEFLATED) as archive:
        for name, thing in _objects(hasattr(jb, "sequential")):
            joblib.dump(thing, stream := io.BytesIO())
            archive.writestr(name, stream.getvalue())
            expected[name] = answers(name, thing)
        archive.writestr("answers.json", json.dumps(expected))


if __name__ == "__main__":
    from tests.reference import pickled  # So that its functions are pickled under that name.

    pickled.write(sys.argv[1])
