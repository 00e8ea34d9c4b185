"""Bands of replicates and of differences, as users meet them."""

import io
import json
import pickle

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import jaxband as jb
from benchmarks.replicate_rivals import walks
from jaxband._cli.main import main
from tests.helpers import covers, observed, unbounded

RNG = np.random.default_rng(0)
X = np.sort(np.r_[0, 1, RNG.random(22)])
A, B = np.sin(5 * X) + walks(RNG, 8, 24) / 5, walks(RNG, 8, 24) / 5
STARTS, ENDS = np.r_[X[[0, 3, 3, 23]], RNG.random(28)], np.r_[X[[23, 3, 4, 5]], RNG.random(28)]


def tent(x):
    return np.array([np.interp(x, X, column) for column in np.eye(24)]).T


def test_every_answer_is_the_best_over_the_broken_lines_in_the_table(precision):
    band = jb.fit_replicates(X, A)
    ends, close = np.asarray(band(X), float), 1e-9 if precision == "float64" else 2e-3
    fine = np.linspace(STARTS, ENDS, 20_001)
    areas = np.array([np.trapezoid(tent(x), x, axis=0) for x in fine.T])
    for bounds, weights, slack in (
        (band(STARTS), tent(STARTS), 1e-12),
        (band.difference(STARTS, ENDS), tent(STARTS) - tent(ENDS), 1e-12),
        (band.integral(STARTS, ENDS), areas, 1e-6),
        (band.derivative(ENDS[4:]), (tent(ENDS[4:] + 1e-7) - tent(ENDS[4:])) / 1e-7, 1e-5),
    ):
        terms = weights * ends[:, None]
        exact = np.array([terms.min(axis=0).sum(axis=1), terms.max(axis=0).sum(axis=1)])
        np.testing.assert_allclose(bounds, exact, close, max(close, slack))
    peak = band.maximum()
    np.testing.assert_allclose([peak.lower, peak.upper], ends.max(axis=1), close)
    assert peak.contains(X[np.sin(5 * X).argmax()])
    assert not peak.contains(0.9)
    assert unbounded(band([-1e-9, 1 + 1e-9, np.nan]))


def test_a_point_with_too_few_values_spoils_only_its_own_gaps():
    band = jb.fit_replicates(X, np.where((X[5] == X) & (np.arange(8) > 2)[:, None], np.nan, A))
    assert unbounded(band(X[5] + np.array([-1e-9, 0, 1e-9])))
    assert covers(band(np.delete(X, 5)), np.sin(5 * np.delete(X, 5)))
    assert np.isfinite(
        [band.integral(0, X[4]), band.integral(X[6], 1), band.difference(X[4], X[6])]
    ).all()
    assert unbounded(band.integral(0, 1))
    assert "whether a value is missing" in band.summary()


def test_transformations_and_lowering_for_cuda():
    def answer(x, a, b, at):
        gap = jb.compare(jb.fit_replicates(x, a), jb.fit_replicates(x, b))
        return jnp.sum(gap(at)[1] + jb.fit_replicates(x, a, jb.Gaussian())(at)[0])

    holes, at = np.where(RNG.random(A.shape) < 0.02, np.nan, A), STARTS[4:]
    both = jax.jit(jax.vmap(jax.value_and_grad(answer, (1, 3)), (None, 0, None, None)))
    values, (by_y, by_x) = both(X[::-1], np.stack([A, holes])[..., ::-1], B[:, ::-1], at)
    np.testing.assert_allclose(values, [answer(X, a, B, at) for a in (A, holes)])
    move = RNG.normal(size=A.shape)
    ends = [answer(X, holes + h * move, B, at + h) for h in (1e-7, -1e-7)]
    found = np.sum(by_y[1, :, ::-1] * move) + by_x[1].sum()
    assert float(found) == pytest.approx(float(ends[0] - ends[1]) / 2e-7, rel=1e-4)
    text = jax.export.export(jax.jit(answer), platforms=["cuda"])(X, A, B, at).mlir_module()
    assert "callback" not in text
    statuses = jax.jit(jax.vmap(lambda x, y: jb.fit_replicates(x, y).status))
    assert statuses(
        np.stack([X, X.round(1), X]), np.stack([A, A, np.where(X > 0, A, np.inf)])
    ).tolist() == [0, 1, 1]


def runs(level, start, count=8):
    times = pd.Timestamp("2024-01-01", tz="Europe/Paris") + pd.to_timedelta(
        start + RNG.random(40 * count) * 9, "D"
    )
    days, ids = (
        (times - times[0].normalize().replace(day=1)).total_seconds() / 86400,
        np.arange(len(times)) % count,
    )
    return {
        "x": times,
        "y": level * np.asarray(days) + RNG.normal(size=count)[ids] / 9,
        "ids": ids.astype(str),
    }


def test_long_rows_of_dates_on_different_grids(tmp_path):
    first, second = jb.fit_replicates(**runs(1.0, 0), grid=20), jb.fit_replicates(**runs(0.5, 2))
    with pytest.warns(jb.BandWarning, match="different schedules"):  # They start two days apart.
        gap, days = jb.compare(first, second, paired=False), np.linspace(3.5, 8, 30)
    at = pd.Timestamp("2024-01-01", tz="Europe/Paris") + pd.to_timedelta(days, "D")
    for band, truth in ((first, days), (gap, days / 2)):
        band.save(tmp_path / "band")
        for again in (jb.load(tmp_path / "band"), pickle.loads(pickle.dumps(band))):
            assert covers(again(at), truth)
            assert again.summary() == band.summary()
        plt.close(jb.plot(band, levels=[0.5]).figure)
    first.save(tmp_path / "band")
    with pytest.warns(jb.BandWarning, match="different schedules"):
        reopened = jb.compare(jb.load(tmp_path / "band"), second, paired=False)
    np.testing.assert_array_equal(reopened(at), gap(at))
    [(start, end)] = gap.crossing(3)
    assert (
        np.datetime64("2024-01-06")
        < start
        < np.datetime64("2024-01-06T23")
        < end
        < np.datetime64("2024-01-08")
    )


@pytest.mark.slow
def test_any_two_bands_add_their_risks(tmp_path):
    x, grid = np.linspace(0, 1, 120), np.linspace(0.25, 0.75, 32)
    noise = np.random.default_rng(0).normal(0, 0.05, (2, 120))
    first = jb.fit(x, np.sin(5 * x) + noise[0], jb.BandLimited(1.0, 2.0), jb.SubGaussian(0.05))
    second = jb.fit(0.2 + x, (0.2 + x) / 2 + noise[1], jb.Shape("increasing"), jb.Gaussian())
    gap = jb.compare(first, second)
    assert gap.confidence == 0.9
    assert "risks of 5% and 5% add" in gap.summary()
    for ask in (jb.Band.__call__, jb.Band.derivative, lambda band, x: band.integral(0.5, x)):
        (a, b), (c, d) = ask(first, grid), ask(second, grid)
        np.testing.assert_allclose(ask(gap, grid), (a - d, b - c), atol=1e-12)
    truth = np.sin(5 * grid) - grid / 2
    assert covers(gap.difference(grid, 0.5), truth - np.sin(2.5) + 0.25)
    peak = gap.maximum()
    assert peak.lower < truth.max() < peak.upper
    assert peak.contains(0.3)
    assert not peak.contains(0.8)
    assert gap.above(0)[0][0] < 0.3 < 0.5 < gap.above(0)[-1][1] < 0.573 < gap.below(0)[0][0] < 0.65
    assert unbounded(gap(1.1))
    twice = jb.compare(gap, jb.fit_replicates(X, B))
    twice.save(tmp_path / "band")
    for again in (jb.load(tmp_path / "band"), pickle.loads(pickle.dumps(twice))):
        np.testing.assert_array_equal(again(grid), twice(grid))
    np.testing.assert_allclose(
        jax.jit(lambda a, b: jb.compare(a, b)(grid))(first, second), gap(grid)
    )
    plt.close(jb.plot({"gap": gap, "first": first}).figure)


@pytest.mark.parametrize(
    ("space", "noise"),
    [
        (jb.BandLimited(1.0, 2.0), jb.SubGaussian(0.05)),
        (jb.KernelBall(jb.Matern(0.3, 1.5), 3.0, rank=6), jb.SubGaussian(0.05)),
        (jb.BandLimited(210.0, 1.0), jb.SubGaussian(0.05)),
        (jb.Shape("peaked"), jb.Gaussian()),
        (None, jb.Symmetric()),
    ],
    ids=["whole", "sections", "windows", "shape", "replicates"],
)
def test_where_a_curve_passes_a_level(space, noise):
    x = np.linspace(0, 1, 4000 if getattr(space, "cutoff", 0) > 1 else 120)
    y = np.sin(4.5 * x) + np.random.default_rng(0).normal(0, 0.05, len(x))
    band = jb.fit(x, y, space, noise) if space else jb.fit_replicates(X, A)
    grid = np.random.default_rng(1).random(8000)
    lower, upper = np.asarray(band(grid))

    def within(intervals):
        return np.searchsorted(np.ravel(intervals), grid) % 2 == 1

    above, below, crossing = (within(ask(0.3)) for ask in (band.above, band.below, band.crossing))
    for found, sure in ((above, lower > 0.3), (below, upper < 0.3)):
        assert np.all(found <= sure)
        assert found.sum() >= 0.998 * sure.sum() > 500
    assert np.all(above ^ below ^ crossing)


def test_a_jump_is_found_exactly_and_a_lone_site_counts():
    x = np.repeat([1.0, 2.0, 4.0], 40)
    y = 1.0 * (x > 1.5) + np.random.default_rng(0).normal(0, 0.1, 120)
    rising, free = jb.fit(x, y, jb.Shape("increasing")), jb.fit(x, y, jb.Shape())
    assert (rising.below(0.5), rising.crossing(0.5), rising.above(0.5)) == (
        [(1, 1)],
        [(1, 2)],
        [(2, 4)],
    )
    assert free.above(0.5) == [(2, 2), (4, 4)]


@pytest.mark.first
@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jb.fit_replicates(X, A.T), r"24 replicates of 8 points.*Pass y.T"),
        (lambda: jb.fit_replicates(X, A[0]), "For long rows, pass ids"),
        (lambda: jb.fit_replicates(X, A[0], ids=[1, 2]), "must all have shape"),
        (lambda: jb.fit_replicates(X, A * np.nan), "holds no values"),
        (lambda: jb.fit_replicates(X, np.where(X == 1, np.inf, A)), "infinite at index 0, 23"),
        (lambda: jb.fit_replicates(X * np.nan, A), "x has NaN"),
        (lambda: jb.fit_replicates(X, A, jb.Robust()), "Robust is no model for replicates"),
        (lambda: jb.fit_replicates(X, A, grid=1), "grid must be at least 2"),
        (lambda: jb.fit_replicates(X, A, m=5), "use m ≥ 20"),
        (lambda: jb.compare(*(jb.fit_replicates(X + k, A) for k in (0, 2))), "no x in common"),
        (lambda: jb.compare(jb.fit_replicates(X, A), 0), "b must be an object"),
        (lambda: jb.fit_replicates(X, A).above([0, 1]), "level must be a single"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_too_few_replicates_say_what_they_support():
    with pytest.warns(jb.BandWarning, match=r"With 5 replicate.*needs 6.*confidence=0.9375"):
        few = jb.fit_replicates(X, A[:5])
    assert unbounded(few(X))
    assert covers(jb.fit_replicates(X, A[:5], confidence=0.9375)(X), np.sin(5 * X))
    with pytest.warns(jb.BandWarning, match="needs 10"):
        jb.fit_replicates(X, A, jb.Quantile())
    with pytest.warns(jb.BandWarning, match="With 5 and 8 replicate.*needs 6 in each"):
        jb.compare(few, jb.fit_replicates(X, B), shift=False)
    many = jb.fit_replicates(X, np.vstack([B, -B, B[::-1, ::-1]]))
    assert covers(jb.compare(few, many)(X), np.sin(5 * X))


@pytest.fixture
def command(tmp_path, capsys):
    frame = pd.DataFrame(
        {
            "step": np.tile(X, 16),
            "score": np.vstack([A, B]).ravel(),
            "seed": np.repeat(np.arange(10, 26), 24),
            "arm": np.repeat(["new, tuned", "old"], 8 * 24),
        }
    )
    frame.to_csv(tmp_path / "long", index=False)
    pd.DataFrame({"step": X} | {f"s{k}": run for k, run in enumerate(A)}).to_csv(
        tmp_path / "wide", index=False
    )

    def run(name, *flags):
        code = main(["fit", str(tmp_path / name), "--no-cache", *map(str, flags)])
        out, err = capsys.readouterr()
        return code, out, " ".join(err.split())

    return run


LONG = "long", "--x", "step", "--y", "score"


def test_the_command_on_long_and_wide_files(command, tmp_path):
    expected = np.transpose(jb.fit_replicates(X, A)(X))
    wide = command("wide", *(word for k in range(8) for word in ("--y", f"s{k}")))[1]
    grouped = command(*LONG, "--replicates", "seed", "--by", "arm", "--plot", tmp_path / "a.png")[1]
    for table in (pd.read_csv(io.StringIO(wide)), pd.read_csv(io.StringIO(grouped))[:24]):
        np.testing.assert_allclose(table[["lower", "upper"]], expected, atol=1e-12)
    assert list(table.group) == ["new, tuned"] * 24
    flags = "--replicates", "seed", "--by", "arm", "--compare", "old", "new, tuned", "--json"
    code, out, err = command(
        *LONG, *flags, "--plot", tmp_path / "b.png", "--save", tmp_path / "gap"
    )
    below = jb.compare(jb.fit_replicates(X, B), jb.fit_replicates(X, A)).below(0)
    assert code == 0
    np.testing.assert_allclose(
        [json.loads(out)["below"], jb.load(tmp_path / "gap").below(0)], [below] * 2
    )
    assert "old is surely below new, tuned for x from" in err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--replicates seed --cutoff 1", "--cutoff does not apply to replicates"),
        ("--replicates seed --y seed", "not both"),
        ("--compare a b", "needs --by"),
        ("--by arm --compare old young", "two of the groups of 'arm'"),
        ("--by step", "use --replicates step"),
        ("--grid 5", "applies only to replicates"),
        ("--replicates arm", "With 2 replicate(s) the band is infinite"),
    ],
)
def test_the_commands_refusals(command, flags, message):
    code, out, err = command(*LONG, *flags.split())
    assert (code, out) == (2, "")
    assert message in err


def test_labels_that_were_not_used_are_pointed_out(command):
    flags = *LONG, "--shape", "any", "--no-diagnose"
    assert "'seed' and 'arm' look like labels" in command(*flags)[2]
    assert "like labels" not in command(*LONG, "--replicates", "seed")[2]


def test_the_diets_of_chicks():
    table = pd.read_csv(observed("chickweight.csv"))
    bands = {
        diet: jb.fit_replicates(t.Time, t.weight, ids=t.Chick) for diet, t in table.groupby("Diet")
    }
    assert jb.compare(bands[3], bands[1]).above(0)[-1][1] == 21
