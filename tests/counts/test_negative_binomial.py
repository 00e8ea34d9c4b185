"""Overdispersed counts: the bounds against SciPy and mpmath, then coverage, width and the tools."""

import functools
import pickle
import re

import jax
import mpmath
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import jaxband as jb
from jaxband._cli.main import main
from jaxband._core.numerics import working
from jaxband._model.negative_binomial import NegativeBinomialLaw
from tests.helpers import assert_at_least, covers
from tests.reference.standard import width

N, TRIALS = 120, 128
X = np.linspace(0, 1, N)
RISING, WAVES = jb.Shape("increasing"), jb.BandLimited(1.0, 0.5, center=0.5)
SPACES = pytest.mark.parametrize("space", [RISING, WAVES], ids=["shape", "features"])


def counts(mean, dispersion):
    return stats.nbinom(mean / (dispersion - 1), 1 / dispersion)


def drawn(rng, mean, dispersion, shape=None):
    return rng.poisson(rng.gamma(mean / (dispersion - 1), dispersion - 1, shape))


def cumulant(tilt, dispersion):
    with mpmath.workdps(40):
        tilt, excess = mpmath.mpf(float(tilt)), mpmath.mpf(dispersion) - 1
        growth = mpmath.expm1(tilt)
        return float((-mpmath.log1p(-excess * growth) / excess if excess else growth) - tilt)


@pytest.mark.first
@pytest.mark.parametrize("dispersion", [1, 1.001, 2.3, 50, 1e4])
def test_the_cumulant_is_bounded_closely(dispersion, precision):
    law, shares = NegativeBinomialLaw(working(dispersion)), np.geomspace(1e-7, 1, 100)
    tilt = working(np.concatenate([-12 * shares, min(12, float(law.most_tilt)) * shares]))
    ours = np.asarray(jax.jit(NegativeBinomialLaw.cumulant)(law, tilt, (0.0, 1.0))[0])
    exact = np.array([cumulant(each, dispersion) for each in tilt])
    assert np.all(ours >= exact)
    assert dispersion == 1 or np.all(ours <= 1.01 * exact + 1e-5 * abs(tilt))


def test_which_distributions_have_that_cumulant_or_less():
    values, tilts = np.arange(4000), [-5, -1, -0.1, 0.1, 0.3]
    rivals = counts(6, 3), counts(6, 1.5), stats.poisson(6), stats.binom(8, 0.75)
    for law in (*rivals, stats.betabinom(20, 3, 7)):  # Its dispersion is 1 + 20 / (3 + 7).
        for tilt in tilts:
            own = np.log(np.exp(law.logpmf(values) + tilt * (values - 6)).sum())
            assert own <= 6 * cumulant(tilt, 3) + 1e-9
    # The variance alone is not enough: 0 or 9, with mean 6, has it too.
    assert np.log(np.exp(30) / 3 + 2 * np.exp(-15) / 3) > 6 * cumulant(-5, 3)


@pytest.mark.first
@pytest.mark.parametrize("dispersion", [1.001, 2.3, 50])
def test_the_limits_of_a_total_are_chernoffs(dispersion, precision):
    total, law = np.array([0, 1, 5, 40, 1000, 3e5, 1e8]), NegativeBinomialLaw(working(dispersion))
    margin = jax.jit(NegativeBinomialLaw.margin, static_argnums=4)

    def exponent(mean, k):
        pooled = ((dispersion - 1) * k + mean) / dispersion
        return -k * np.log(pooled / (k or 1)) + mean / (dispersion - 1) * np.log(mean / pooled) - 9

    above, below = (
        np.asarray(margin(law, working(total), 1.0, working(9.0), sign), float) for sign in (1, -1)
    )
    assert np.all(counts(total + above, dispersion).cdf(total) <= np.exp(-9))
    some = below < total
    assert some[-3:].all()
    assert np.all(counts((total - below)[some], dispersion).sf(total[some] - 1) <= np.exp(-9))
    best = [optimize.brentq(exponent, k + 1e-3, 2 * k + 1e4, (k,)) - k for k in total]
    np.testing.assert_allclose(above, best, rtol=0.02)


@pytest.mark.parametrize(("mean", "dispersion"), [(0.3, 4), (20, 1.01), (80, 30), (1e8, 3)])
def test_the_draws_have_that_distribution(mean, dispersion, precision):
    law, rates = NegativeBinomialLaw(working(dispersion)), working(np.ones(20_000))
    y = np.asarray(jax.jit(NegativeBinomialLaw.draw)(law, jax.random.key(0), working(mean), rates))
    exact, y = counts(mean, dispersion), y.astype(float)
    levels = exact.cdf(y) - np.random.default_rng(0).random(len(y)) * exact.pmf(y)
    assert stats.kstest(levels, "uniform").pvalue > 1e-3


@functools.cache
def batched(space):
    def one(y, dispersion, exposure):
        band = jb.fit(X, y, space, jb.NegativeBinomial(dispersion, exposure), confidence=0.5)
        return band(X), band.status

    return jax.jit(jax.vmap(one, (0, None, None)))


@SPACES
def test_coverage_at_confidence_a_half(space):
    rng, rise = np.random.default_rng(0), (1 - np.cos(np.pi * X)) / 2
    for rate, dispersion, exposure in [
        (0.5 + 0 * X, 4.0, 1.0),
        (0.5 + 0 * X, 30.0, 1000.0),
        (0.02 + 0 * X, 30.0, 10.0),
        (rise, 4.0, 100.0),
        (0 * X, 4.0, 1.0),
    ]:
        y = drawn(rng, exposure * rate, dispersion, (TRIALS, N))

        def held(stated, y=y, rate=rate, exposure=exposure):
            (lower, upper), status = jax.device_get(batched(space)(y, stated, exposure))
            return (status == 0) & ((lower <= rate) & (rate <= upper)).all(axis=1)

        assert_at_least(held(dispersion), 0.5)
        assert exposure < 1000 or held(1.0).mean() < 0.1  # The dispersion matters.
    for invalid in (0.5, np.inf, np.nan):
        assert np.all(batched(space)(y, invalid, 1.0)[1] == jb.Status.INVALID_SETTING)


@SPACES
def test_the_width_beside_poissons(space):
    y = np.random.default_rng(0).poisson(50 * (0.2 + 0.5 * X))
    poisson = width(jb.fit(X, y, space, jb.Poisson(50))(X))
    widths = [width(jb.fit(X, y, space, jb.NegativeBinomial(d, 50))(X)) for d in (1, 4, 16)]
    assert poisson < widths[0] < widths[1] < widths[2]
    assert np.all(widths <= 1.3 * np.sqrt([1, 4, 16]) * poisson)


def test_windows_in_float32():
    x, grid = np.linspace(0, 1, 1000), np.linspace(0, 1, 500)
    y = drawn(np.random.default_rng(0), 200 * (0.5 + 0.5 * np.sin(430 * x)), 3)
    with jax.enable_x64(False):
        space = jb.BandLimited(70.0, 0.5, center=0.5)
        bounds = jb.fit(x, y, space, jb.NegativeBinomial(3, 200))(grid)
    assert covers(bounds, 0.5 + 0.5 * np.sin(430 * grid))
    assert width(bounds) < 0.45


def test_it_is_saved_studied_and_suggested_for(tmp_path):
    noise = jb.NegativeBinomial(3, np.linspace(40, 60, N))
    y = drawn(np.random.default_rng(0), noise.exposure * (0.2 + 0.5 * X), 3)
    band = jb.fit(X, y, RISING, noise)
    band.save(tmp_path / "band")
    for again in (jb.load(tmp_path / "band"), pickle.loads(pickle.dumps(band))):
        assert again.noise == noise != jb.NegativeBinomial(4, noise.exposure)
        np.testing.assert_array_equal(again(X), band(X))
    assert "at most 3 times their mean" in " ".join(band.summary().split())
    assert jb.suggest(X, y, noise).noise == noise
    assert_at_least(jb.coverage(RISING, N, TRIALS, noise, confidence=0.5, points=32).covered, 0.5)
    with pytest.raises(ValueError, match=r"at least 1.*got 0\.5"):
        jb.NegativeBinomial(0.5)


def test_the_command(tmp_path, capsys):
    y = drawn(np.random.default_rng(0), 50 * (0.2 + 0.5 * X), 3)
    pd.DataFrame({"x": X, "y": y, "days": 50}).to_csv(tmp_path / "data.csv", index=False)
    line = f"fit {tmp_path}/data.csv --x x --y y --exposure days --shape increasing --no-cache"
    for flags in ("--noise negative-binomial --dispersion 3", "--dispersion 3"):
        assert main(f"{line} {flags} --save {tmp_path}/band".split()) == 0
        assert jb.load(tmp_path / "band").noise == jb.NegativeBinomial(3, np.full(N, 50))
    assert main(f"{line} --noise negative-binomial".split()) == 2
    assert "negative-binomial needs --dispersion" in capsys.readouterr().err


@pytest.mark.parametrize(("mean", "dispersion"), [(0.5, 3), (30, 2), (30, 20), (5000, 400)])
def test_diagnose_advises_a_dispersion_that_holds(mean, dispersion):
    rng, x = np.random.default_rng(0), np.linspace(0, 1, 400)
    advised, quiet, exact = [], [], []
    for _ in range(100):
        y = drawn(rng, mean * (0.5 + x), dispersion)
        finding = jb.diagnose(x, y, RISING, jb.Poisson()).findings["overdispersion"]
        assert finding.flagged
        advised.append(float(re.search(r"NegativeBinomial\((.*)\)", finding.advice)[1]))
        for found, stated in ((quiet, advised[-1]), (exact, dispersion)):
            flagged = jb.diagnose(x, y, RISING, jb.NegativeBinomial(stated)).flagged
            found.append("overdispersion" not in flagged)
    assert all(quiet)
    assert_at_least(exact, 0.95)
    assert_at_least(np.array(advised) >= dispersion, 0.95)
    assert np.median(advised) <= 2.5 * dispersion
