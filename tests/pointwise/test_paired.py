"""Paired comparisons, and what is said of the runs' labels."""

import pickle

import jax
import numpy as np
import pytest

import jaxband as jb
from tests.helpers import assert_at_least, covers

X, RNG = np.linspace(1, 5, 9), np.random.default_rng(0)
SUBJECTS = 50 * RNG.normal(size=(8, 1))
A, B = SUBJECTS + X + RNG.normal(size=(8, 9)), SUBJECTS + RNG.normal(size=(8, 9))
NAMES = [f"subject {k}" for k in range(8)]


def from_rows(y, ids, noise=jb.Symmetric()):  # noqa: B008
    order = np.random.default_rng(len(y)).permutation(y.size)
    x, ids = np.tile(X, len(y)), np.repeat(ids, len(X))
    return jb.fit_replicates(x[order], y.ravel()[order], noise, ids=ids[order])


@pytest.mark.parametrize("noise", [jb.Symmetric(), jb.Gaussian(), jb.Quantile()])
def test_it_is_the_band_of_the_differences(noise):
    first, second = (jb.fit_replicates(X, y, noise, 0.8) for y in (A, B))
    gap, expected = jb.compare(first, second, paired=True), jb.fit_replicates(X, A - B, noise, 0.8)
    np.testing.assert_allclose(gap(X), expected(X), atol=1e-9)
    np.testing.assert_allclose(gap.pointwise()(X), expected.pointwise()(X), atol=1e-9)
    assert gap.confidence == expected.confidence
    assert "differences within pairs" in " ".join(gap.summary().split())


@pytest.mark.parametrize("ids", [NAMES, list(range(8)), [60 * "é" + name for name in NAMES]])
def test_replicates_are_matched_by_their_labels(ids, tmp_path):
    from_rows(A, ids).save(tmp_path / "first")
    second = pickle.loads(pickle.dumps(from_rows(B[::-1], ids[::-1])))
    gap = jb.compare(jb.load(tmp_path / "first"), second, paired=True)
    np.testing.assert_allclose(gap(X), jb.fit_replicates(X, A - B)(X), atol=1e-9)


def test_those_without_a_partner_are_named():
    first, second = from_rows(A[:7], NAMES[:7]), from_rows(B[1:], NAMES[1:])
    with pytest.warns(
        jb.BandWarning, match="subject 0 of the first group; subject 7 of the second"
    ):
        gap = jb.compare(first, second, paired=True)
    np.testing.assert_allclose(gap(X), jb.fit_replicates(X, (A - B)[1:7])(X), atol=1e-9)


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        (
            lambda: jb.fit_replicates(X, A),
            lambda: jb.fit_replicates(X, B[:6]),
            "index 6, 7 have no",
        ),
        (lambda: jb.fit_replicates(X, A), lambda: from_rows(B, NAMES), "Only one of the two"),
        (lambda: from_rows(A, range(8)), lambda: from_rows(B, NAMES), "No replicate has a partner"),
        (lambda: from_rows(A, NAMES), lambda: from_rows(B, NAMES, jb.Gaussian()), "the same one"),
        (lambda: from_rows(A, NAMES), lambda: jb.fit(X, X, jb.Shape("increasing")), "fit the diff"),
    ],
)
def test_what_cannot_be_paired_is_refused(first, second, message):
    with pytest.raises(ValueError, match=message):
        jb.compare(first(), second(), paired=True)


def test_shared_labels_are_pointed_out_until_the_user_decides():
    first, second = from_rows(A, np.arange(8)), from_rows(B, np.arange(8.0))
    with pytest.warns(
        jb.BandWarning, match=r"labelled 0, 1, .* pass paired=True; if not, paired=F"
    ):
        unsure = jb.compare(first, second)
    np.testing.assert_array_equal(jb.compare(first, second, paired=False)(X), unsure(X))
    assert jb.compare(first, second, paired=True).above(0)
    assert not jb.compare(first, from_rows(B, np.arange(8, 16))).above(0)


def test_averaged_rows_are_pointed_out_until_the_subjects_are_named():
    with pytest.warns(jb.BandWarning, match="Up to 2 rows of one .* pass the subjects as ids"):
        band = from_rows(np.vstack([A, B]), NAMES + NAMES)
    np.testing.assert_allclose(band(X), jb.fit_replicates(X, (A + B) / 2)(X))
    assert "were averaged" in " ".join(band.summary().split())
    assert "averaged" not in from_rows(np.vstack([A, B]), range(16)).summary()


def test_a_large_common_part_is_allowed_for(precision):
    common = 1e4 * SUBJECTS + np.pi * X
    gap = jb.compare(*(jb.fit_replicates(X, common + k / 3) for k in (1, 0)), paired=True)
    assert covers(gap(X), 1 / 3)
    assert covers(gap.pointwise()(X), 1 / 3)


def test_pairs_of_skewed_and_dependent_runs_are_covered():
    def held(y, key):
        groups = (jb.fit_replicates(X, each, confidence=0.5) for each in (y[0] + X, y[1]))
        lower, upper = jb.compare(*groups, paired=True, key=key)(X)
        return ((lower <= X) & (upper >= X)).all()

    rng = np.random.default_rng(1)
    y = rng.exponential(size=(400, 1, 8, 1)) * rng.exponential(size=(400, 2, 8, 9))
    assert_at_least(jax.jit(jax.vmap(held))(y, np.arange(400)), 0.5)


def test_under_jit_other_labels_give_no_band():
    paired = jax.jit(lambda a, b: jb.compare(a, b, paired=True).status)
    assert paired(from_rows(A, NAMES), from_rows(B, NAMES)) == jb.Status.OK
    assert paired(from_rows(A, NAMES), from_rows(B, range(8))) == jb.Status.INVALID_DATA
