"""The relations that every kind of band must keep. They run in float32, where faults show first."""

import os
import pickle
import re
import tempfile
import warnings

import jax
import numpy as np
import pandas as pd
import pytest

import jaxband as jb
from jaxband._cli.asking import reply
from jaxband._kernel.sets.bounded import polytope_tube
from jaxband._shapes import route as shape_route
from tests.contract.cases import (
    CASES,
    GRID,
    QUERIES,
    Curve,
    Replicates,
    Units,
    features,
    representatives,
    twin,
)
from tests.helpers import assert_at_least, optimise

pytestmark = pytest.mark.filterwarnings("ignore::jaxband.BandWarning")

EPOCH = Units(stretch=4096.0, offset=1.7e9)
"""Every input is then a whole number of seconds, and float32 resolves only 128 of those."""


@pytest.fixture(autouse=True)
def _float32(_float64):
    with jax.enable_x64(False):
        yield


@pytest.fixture(autouse=True)
def _one_explanation(monkeypatch):
    """Explain only a test's first refuted shape, and repeat that text in its later warnings.

    At confidence 0.5 many shapes are refuted. Each explanation costs some 30 fits, and no relation
    reads it.
    """
    explain, texts = shape_route.explain, []

    def first_text(*arguments):
        if not texts:
            texts.append(explain(*arguments))
        return texts[0]

    monkeypatch.setattr(shape_route, "explain", first_text)


@pytest.fixture(autouse=True)
def _optimised_searches(monkeypatch):
    """A case makes some 80 fits, which repays optimising the two stages that search."""
    for stage in (shape_route.bound_shape, polytope_tube):
        optimise(stage, monkeypatch)


def queries(case):
    """A factor can be asked only at its levels."""
    space = getattr(case, "space", None)
    return np.array(space.levels) if isinstance(space, jb.Factor) else QUERIES


def bounds(band, x=None):
    return np.asarray(band(queries(band) if x is None else x), float)


def holds(found, truth):
    return bool(np.all((found[0] <= truth) & (truth <= found[1])))


def covers(band, sample):
    return bool(band.ok) and holds(bounds(band), sample.truth(queries(band)))


def typical_width(found):
    """The median width. It is infinite if most of the band is."""
    return np.median(found[1] - found[0])


def assert_alike(found, expected, share=0.02):
    """The same bounds, to a share of the width. Rounding may tip a discrete choice at a few x."""
    np.testing.assert_array_equal(np.isfinite(found), np.isfinite(expected))
    finite = np.isfinite(expected)
    widths = np.broadcast_to(expected[1] - expected[0], expected.shape)[finite]
    allowed = share * np.where(np.isfinite(widths), widths, 0.5) + 2e-4
    assert np.mean(np.abs(found[finite] - expected[finite]) <= allowed) >= 0.9


def assert_covered(case, hits):
    if case.certain:
        assert all(hits)
    assert_at_least(hits, 0.5)


def covers_at_one_half_in_any_order(case):
    """The rows come as they were drawn, sorted by y, or sorted by (x, y)."""

    def fit(key, order):
        sample = case.samples[key]
        return case.fit(case.sorted(sample, by_x=order == 2) if order else sample, key=key)

    hits = [covers(fit(k, k % 3), sample) for k, sample in enumerate(case.samples)]
    assert_covered(case, hits)


def is_as_wide_in_any_order(case):
    def width(samples):
        bands = (case.fit(sample, key=key) for key, sample in enumerate(samples))
        return np.median([typical_width(bounds(band)) for band in bands if band.ok])

    # A robust band's width varies by 30% with its held-out rows, so its median needs more fits.
    noise = getattr(case, "noise", None)
    samples = case.samples if isinstance(noise, jb.Robust) else case.samples[:16]
    if isinstance(noise, jb.Noiseless) and isinstance(getattr(case, "method", None), jb.Original):
        samples = case.samples * 8  # The width varies fivefold with the inputs that the key picks.
    ordered = [case.sorted(sample, by_x=k % 2) for k, sample in enumerate(samples)]
    assert width(ordered) == pytest.approx(width(samples), rel=0.2)


def scales_with_y(case):
    sample = case.samples[0]
    expected = bounds(case.fit(sample))
    for factor in (1e-20, 1e20):
        band = case.fit(sample._replace(y=sample.y * factor), Units(factor))
        assert_alike(bounds(band) / factor, expected)


def moves_with_x(case):
    sample = case.samples[0]
    expected = bounds(case.fit(sample))
    for kind in (np.int64, np.float64):
        band = case.fit(sample._replace(x=EPOCH.x(sample.x).astype(kind)), EPOCH)
        assert_no_narrower(bounds(band, EPOCH.x(queries(case)).astype(kind)), expected)


def assert_no_narrower(found, expected):
    """It is the expected band, or one that holds it."""
    assert np.isfinite(found).any() or not np.isfinite(expected).any()
    wider = np.stack([np.minimum(found[0], expected[0]), np.maximum(found[1], expected[1])])
    assert_alike(found, wider)


def covers_with_weights_of_twelve_decades(case):
    rng, hits = np.random.default_rng(0), []
    for key, sample in enumerate(case.samples):
        # One heavy row comes first, or else the weights are spread over the whole range.
        spread = 10.0 ** rng.uniform(-3, 3, len(sample.y))
        spread = spread if key % 2 else np.r_[1e-6, np.ones(len(sample.y) - 1)]
        truth = sample.truth(sample.x)
        weighted = sample._replace(y=truth + spread * (sample.y - truth))
        hits.append(covers(case.fit(weighted, key=key, weights=spread**-2), sample))
    assert_covered(case, hits)


def shrugs_off_one_wild_value(case):
    sample = case.samples[0]
    wild = sample.y.copy()
    wild[np.unravel_index(wild.argmax(), wild.shape)] = 1e9
    before, after = (bounds(case.fit(sample._replace(y=y))) for y in (sample.y, wild))
    assert typical_width(after) == pytest.approx(typical_width(before), rel=0.1)


def takes_any_form_of_table(case):
    sample = case.samples[0]
    if isinstance(case, Replicates):
        y = np.where(np.random.default_rng(0).random(sample.y.shape) < 0.1, np.nan, sample.y)
        expected = bounds(case.fit(sample._replace(y=y)))
        assert_alike(
            bounds(case.fit(sample._replace(y=pd.DataFrame(y).astype("Float64")))), expected
        )
        ids, x = np.broadcast_arrays(np.arange(len(y))[:, None], sample.x)
        for kept in (np.ones(y.shape, bool), ~np.isnan(y)):
            long = jb.fit_replicates(x[kept], y[kept], case.noise, 0.5, ids=ids[kept])
            assert_alike(bounds(long), expected)
        return
    x, y = pd.Series(sample.x, dtype="Float64"), pd.Series(sample.y, dtype="Float64")
    assert_alike(bounds(case.fit(sample._replace(x=x, y=y))), bounds(case.fit(sample)))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        case.fit(sample._replace(x=x, y=y.set_axis(y.index[::-1])))
    assert any("index" in str(warning.message) for warning in caught)


def is_the_same_under_jit_and_moves_with_x(case):
    sample = case.samples[0]
    moved, at = EPOCH.x(sample.x).astype(np.int32), EPOCH.x(queries(case)).astype(np.int32)
    expected, plain = bounds(case.fit(sample)), case.fit(sample._replace(x=moved), EPOCH)

    @jax.jit
    def fit(x, y, at, rounded):
        # The x of replicates sets the band's shape, so it stays concrete.
        band = case.fit(sample._replace(x=x if isinstance(case, Curve) else moved, y=y), EPOCH)
        return band, band(at), plain(rounded)

    # Half of the queries are multiples of 128, which float32 holds exactly.
    band, found, cast = fit(moved, np.float32(sample.y), at, np.float32(at[::2]))
    assert jax.tree.structure(band) == jax.tree.structure(plain)
    assert_no_narrower(np.asarray(found, float), expected)
    assert_no_narrower(np.asarray(cast, float), expected[:, ::2])


def is_the_same_under_vmap(case):
    """A failed neighbour in the batch changes nothing, and does not pass for a success."""
    sample = case.samples[0]._replace(y=np.float32(case.samples[0].y))
    plain = case.fit(sample)
    fits = jax.jit(jax.vmap(lambda y: case.fit(sample._replace(y=y))))
    batch = jax.device_get(fits(np.stack([sample.y, np.full_like(sample.y, np.inf)])))
    band, failed = (jax.tree.map(lambda leaf, k=k: leaf[k], batch) for k in (0, 1))
    assert jax.tree.structure(band) == jax.tree.structure(plain)
    assert_alike(bounds(band), bounds(plain))
    if not getattr(case, "in_sequence", False):  # A sequence leaves out its bad rows instead.
        assert not failed.ok
        assert np.isnan(failed.violation(queries(case), 0.0))


def survives_saving_and_pickling(case):
    band = case.fit(case.samples[0])
    functions = getattr(band.space, "features", None)
    with tempfile.TemporaryDirectory() as folder:
        band.save(path := os.path.join(folder, "saved.band"))
        loaded = jb.load(path, **{"features": functions} if functions else {})
    for copy in (loaded, pickle.loads(pickle.dumps(band))):
        np.testing.assert_array_equal(bounds(copy), bounds(band))
        assert (copy.confidence, copy.summary()) == (band.confidence, band.summary())


def answer(question, *arguments):
    """The answer, or None if it is refused with a reason."""
    try:
        return question(*arguments)
    except ValueError as error:
        reason = str(error)
    assert len(reason.split()) >= 5, reason
    return None


def widened(found, margin):
    return np.asarray(found[0], float) - margin, np.asarray(found[1], float) + margin


def within(intervals, x):
    return np.any([(a <= x) & (x <= b) for a, b in intervals] or [np.zeros_like(x, bool)], axis=0)


def assert_true_answers(band, sample):
    """On the band's event, which `Bounded` and `Noiseless` make certain, each answer is right."""
    curve, (first, second) = sample.curve, (QUERIES[4:-4:4], QUERIES[-5:4:-4])
    first, second = first[:14], second[:14]
    if isinstance(band.space, jb.Factor):
        first, second = queries(band), queries(band)[::-1]
    steps, step = np.diff(curve), GRID[1]
    if (found := answer(band.difference, first, second)) is not None:
        assert holds(np.asarray(found, float), sample.truth(first) - sample.truth(second))
    if (found := answer(band.derivative, first + step / 2)) is not None:
        # A secant's slope is near the derivative, unless the curve jumps there.
        secants = steps[np.round(first / step).astype(int)] / step
        margin = 1e-3 * np.percentile(np.abs(steps), 99) / step + 1e-6
        assert holds(widened(found, margin), secants)
    if (found := answer(band.integral, first[:1], second[:1])) is not None:
        used = (first[0] <= GRID) & (second[0] >= GRID)
        margin = step * np.abs(np.diff(steps)).max() + 1e-9
        area = np.trapezoid(curve[used], GRID[used])
        assert holds(widened(found, margin), area)

    # Without a domain, the remaining questions are about the range of the rows.
    whole = getattr(band.space, "domain", None) is not None or isinstance(band.space, jb.Periodic)
    used = whole | (sample.x.min() <= GRID) & (sample.x.max() >= GRID)
    if isinstance(band.space, jb.Factor):  # It has values at its levels only.
        used, steps = used & np.isfinite(curve), np.zeros(1)
    x, curve = GRID[used], curve[used]
    for name, sign in (("maximum", 1), ("minimum", -1)):
        if (found := answer(getattr(band, name))) is not None:
            low, high = sorted([sign * float(found.lower), sign * float(found.upper)])
            top, margin = (sign * curve).max(), np.percentile(np.abs(steps), 99)
            assert low - margin <= top <= high
            if isinstance(band.space, jb.Factor):
                assert found.contains(first[(sign * sample.truth(first)).argmax()])
                continue
            nearly = x[sign * curve >= top - margin]
            assert within([(a - step, b + step) for a, b in found.intervals()], nearly).any()
            if len(np.unique(np.sign(np.round(steps, 12)))) == 1:  # It lies exactly at an end.
                assert within(found.intervals(), x[(sign * curve).argmax()])
    level = float(np.quantile(curve, 0.4)) + 1e-3
    if (found := answer(band.above, level)) is not None:
        assert np.all(curve[within(found, x)] > level)
        assert np.all(curve[within(band.below(level), x)] < level)
        passed = float(curve[len(curve) // 3])
        assert within(band.crossing(passed), x[len(curve) // 3])


def is_never_wrong(case):
    for sample in case.samples[:6]:
        assert_true_answers(case.fit(sample), sample)


def answers_or_refuses_and_prints_the_truth(case):
    band = case.fit(case.samples[0], confidence=0.8)
    claim = re.match(r"With (?:certainty|probability at least ([\d.]+)%)", band.summary())
    assert float(claim[1] or 100) <= 100 * band.confidence + 1e-9
    assert np.isfinite(band.estimate(queries(band)[1:-1])).all()
    assert answer(band.update, 0.5, 0.5) is None or case.in_sequence
    questions = "slope 0.4", "difference 0.2 0.7", "integral 0.2 0.7", "maximum", "minimum"
    for question in (*questions, "above 0.5", "below 0.5", "crossing 0.5"):
        if (found := answer(reply, band, *question.split())) is None:
            continue
        text, facts = found
        if shown := re.search(r"between (\S+) and (\S+?)[.,]?(?: |$)", text):
            assert float(shown[1]) <= facts["lower"] <= facts["upper"] <= float(shown[2])
        spans = np.array(re.findall(r"from (\S+) to (\S+?)[,.]?(?: |$)", text), float)
        for exact, shown in zip(facts.get("intervals", [])[:6], spans, strict=False):
            inner, outer = (shown, exact) if "surely" in text else (exact, shown)
            assert outer[0] <= inner[0] <= inner[1] <= outer[1]


def _takes_weights(case):
    return isinstance(case, Curve) and not case.counts


QUICK = {
    covers_at_one_half_in_any_order: lambda case: True,
    scales_with_y: lambda case: not case.counts,
    moves_with_x: lambda case: True,
    shrugs_off_one_wild_value: lambda case: case.holds_a_median,
    takes_any_form_of_table: lambda case: isinstance(case, Curve | Replicates),
    survives_saving_and_pickling: lambda case: True,
    is_never_wrong: lambda case: case.certain,
    answers_or_refuses_and_prints_the_truth: lambda case: True,
}
COSTLY = {
    is_as_wide_in_any_order: lambda case: True,
    covers_with_weights_of_twelve_decades: _takes_weights,
    is_the_same_under_jit_and_moves_with_x: lambda case: True,
    is_the_same_under_vmap: lambda case: True,
}
"""The relations, each with the cases that it applies to."""


def checks(everything):
    """Every pair of a space and a noise model gets the quick relations under the default method.

    The costly ones trace a whole fit or repeat a study. They and the paper's methods run on
    representatives, unless `everything` is asked for. A check is `slow` if its twin has it too,
    on the same route.
    """
    chosen, planned = representatives(CASES), []
    for case in CASES:  # A case's relations stand together, so that they share compiled programs.
        quick = QUICK if getattr(case, "method", jb.Direct()) == jb.Direct() else {}
        relations = QUICK | COSTLY if everything or case in chosen else quick
        planned += [(case, relation) for relation, applies in relations.items() if applies(case)]
    names = {(case.name, case.route, relation) for case, relation in planned}
    for case, relation in planned:
        marks = [pytest.mark.slow] if (twin(case), case.route, relation) in names else []
        yield pytest.param(case, relation, id=f"{case.name}-{relation.__name__}", marks=marks)


@pytest.mark.parametrize(("case", "relation"), list(checks("JAXBAND_WHOLE_CONTRACT" in os.environ)))
@pytest.mark.slow_cases("groups-Quantile.0.5-Quantile.0.5-shift=False")  # 0.8 is its twin.
def test_contract(case, relation):
    relation(case)


def test_each_route_space_and_noise_meets_each_relation_and_each_slow_check_has_a_twin():
    every = [(*check.values, bool(check.marks)) for check in checks(False)]
    met = {(feature, relation) for case, relation, _ in every for feature in features(case)}
    kept = {(case.name, relation) for case, relation, slow in every if not slow}
    routes = {(case.route, relation) for case, relation, slow in every if not slow}
    for case in CASES:
        for relation in (name for name, applies in QUICK.items() if applies(case)):
            assert all((feature, relation) in met for feature in features(case)), case.name
    for case, relation, slow in every:
        assert not slow or (twin(case), relation) in kept, case.name
        assert (case.route, relation) in routes, case.name
