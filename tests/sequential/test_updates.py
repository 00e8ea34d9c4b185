"""What a sequential band does: in plain calls, under transformations, and in a file."""

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.integrate import quad

import jaxband as jb
from benchmarks.published import CELLS, SIGMA
from tests.helpers import SPACE, compilations, covers, unbounded, width

KNOWN, CAPACITY, QUERIES = jb.SubGaussian(SIGMA), 200, np.linspace(0.02, 0.98, 7)


@pytest.fixture(params=CELLS[:2], ids=["features", "sections"])
def cell(request):
    return request.param


def start(cell, capacity=CAPACITY):
    return jb.sequential(cell.space, KNOWN, capacity=capacity)


def test_rows_may_come_singly_or_together_and_nothing_compiles_again(cell):
    x, y, _ = cell.draw(0, 150)
    band = empty = start(cell)
    np.testing.assert_allclose(empty(QUERIES), [[-10] * 7, [10] * 7], rtol=1e-5)
    with compilations() as log:
        for row in zip(x, y, strict=True):
            band = band.update(*row)
            *_, bounds = (band(QUERIES) for _ in range(3))
        together = empty.update(x[:3], y[:3]).update([], []).update(x[3:, None], list(y[3:]))
    assert log == []
    np.testing.assert_allclose(together(QUERIES), bounds, atol=1e-7)
    assert width(empty(QUERIES)) > 19


def test_a_scan_under_vmap_with_bad_rows_and_too_many(cell):
    x, y, _ = cell.draw(0, 16)
    bad_x, bad_y = x.copy(), y.copy()
    bad_x[[1, 2]], bad_y[[4, 5, 6]] = (np.nan, 1.5), (np.inf, np.nan, 1e200)
    empty = start(cell, 12)

    def run(x, y):
        return jax.lax.scan(lambda band, row: (band.update(*row), None), empty, (x, y))[0]

    bands = jax.jit(jax.vmap(run))(np.stack([x, bad_x]), np.stack([y, bad_y]))
    assert (bands.dropped.tolist(), bands.rejected.tolist()) == ([4, 0], [0, 5])
    for index, rows in enumerate([np.arange(12), np.delete(np.arange(16), [1, 2, 4, 5, 6])]):
        band = jax.tree.map(lambda leaf, index=index: leaf[index], bands)
        np.testing.assert_allclose(band(QUERIES), empty.update(x[rows], y[rows])(QUERIES), 0, 1e-7)
        assert ("4 row(s) for lack of capacity", "5 row(s) as not finite")[index] in band.summary()
    with pytest.raises(ValueError, match="batch of bands"):
        bands.update(0.5, 0.0)


def test_a_plain_call_grows(cell):
    x, y, _ = cell.draw(0, CAPACITY)
    band = start(cell, 12).update(x[:12], y[:12]).update(x[12:], y[12:])
    np.testing.assert_allclose(band(QUERIES), start(cell).update(x, y)(QUERIES), atol=1e-7)
    assert band.dropped == 0
    assert "200 rows in sequence" in band.summary()


@pytest.mark.parametrize("how", ["features", "sections", "fit"])
def test_gradients_in_the_query_and_the_rows(how):
    cell = CELLS[how != "features"]
    x, y, _ = cell.draw(0, 12)
    empty, point = start(cell, 12), np.concatenate([QUERIES, x, y])

    def total(point):
        rows = point[7:19], point[19:]
        band = jb.fit(*rows, cell.space, jb.Gaussian()) if how == "fit" else empty.update(*rows)
        lower, upper = band(point[:7])
        return jnp.sum(2 * upper - lower)

    both = jax.jit(jax.value_and_grad(total))
    for part in np.split(np.arange(31), [7, 19]):
        step = np.zeros(31)
        # A remainder is the root of a rounded difference, so smaller steps measure its noise.
        step[part] = 1e-4 * np.random.default_rng(0).normal(size=len(part))
        change = float(both(point + step)[0] - both(point - step)[0]) / 2
        assert float(both(point)[1] @ step) == pytest.approx(change, rel=2e-3)


@pytest.mark.parametrize("how", ["features", "sections", "fit"])
def test_every_question(how):
    cell = CELLS[how != "features"]
    x, y, curve = cell.draw(2, 120)
    band = jb.fit(x, y, cell.space, jb.Gaussian()) if how == "fit" else start(cell).update(x, y)
    typical = width(band(QUERIES))
    assert covers(band(QUERIES), band.estimate(QUERIES))
    assert np.abs(band.estimate(QUERIES) - curve(QUERIES)).max() < 0.15
    assert unbounded(band([-0.1, np.nan]))
    near = band.difference(QUERIES, QUERIES + 0.001)
    assert covers(near, curve(QUERIES) - curve(QUERIES + 0.001))
    assert width(near) < typical / 10
    slopes = band.derivative(QUERIES)
    assert covers(slopes, (curve(QUERIES + 1e-6) - curve(QUERIES - 1e-6)) / 2e-6)
    assert width(slopes) < 40
    area = band.integral(0.9, 0.1)
    assert covers(area, quad(lambda x: curve(x)[0], 0.9, 0.1)[0])
    assert width(area) < 0.6 * typical
    fine, top = np.linspace(0, 1, 2001), band.maximum()
    assert top.lower <= curve(fine).max() <= top.upper < top.lower + 3 * typical
    assert top.contains(fine[curve(fine).argmax()])


def test_weights_count_as_repeated_precision(cell):
    x, y, _ = cell.draw(0, 20)
    weighted = start(cell).update([*x, np.nan], [*y, np.nan], weights=[4] * 20 + [0])
    halved = jb.sequential(cell.space, jb.SubGaussian(SIGMA / 2), capacity=CAPACITY).update(x, y)
    np.testing.assert_allclose(weighted(QUERIES), halved(QUERIES), rtol=0, atol=0.005)
    assert weighted.update(0.5, np.nan, weights=0).summary() == weighted.summary()


def test_a_saved_band_goes_on(cell, precision, tmp_path):
    x, y, _ = cell.draw(0, 30)
    band = start(cell).update(x[:20], y[:20])
    band.save(tmp_path / "band")
    expected = np.array(band.update(x[20:], y[20:])(QUERIES))
    with jax.enable_x64(precision == "float32"):
        loaded = jb.load(tmp_path / "band").update(x[20:], y[20:])
        np.testing.assert_array_equal(loaded(QUERIES), expected)


def test_summary_plot_and_diagnose_from_the_start(cell):
    empty = start(cell)
    band = empty.update(*cell.draw(0, 60)[:2])
    assert "every other of its sequence" in empty.summary().replace("\n ", "")
    assert jb.diagnose(empty).skipped
    assert jb.diagnose(band).ok
    assert len(jb.plot(empty).collections) == 1
    wide, narrow = (
        np.ptp(each.get_paths()[0].vertices[:, 1])
        for each in jb.plot(band, levels=[0.5]).collections
    )
    assert 0 < wide - narrow < 0.3
    plt.close("all")


def test_a_contradiction_is_reported_and_stays(cell):
    band = start(cell).update(0.5, 1.0)
    with pytest.warns(jb.BandWarning, match="contradict"):
        broken = band.update([0.2] * 8, [50.0] * 8)
    with pytest.warns(jb.BandWarning, match="contradict"):
        assert unbounded(broken.update(0.3, 0.0)(QUERIES))
    assert covers(band(0.5), 1.0)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ((1.5, 0.0), "outside the domain"),
        ((0.5, np.nan), "y has NaN"),
        ((np.inf, 0.0), "x has NaN or inf"),
        ((0.5, 1e200), "too large"),
        (([0.1, 0.2], 0.0), "one y for each row"),
        (("a", 0.0), "x holds"),
    ],
)
def test_a_bad_row_is_named(row, message):
    with pytest.raises(ValueError, match=message):
        start(CELLS[0]).update(*row)


def test_refusals(monkeypatch):
    for noise in (jb.Symmetric(), jb.Robust(), jb.Exchangeable(), jb.Invariant(jb.Rotations())):
        with pytest.raises(ValueError, match=r"cannot be used in sequence.*earlier y"):
            jb.sequential(SPACE, noise)
    with pytest.raises(ValueError, match="capacity must be at least 1"):
        jb.sequential(SPACE, KNOWN, capacity=0)
    with pytest.raises(ValueError, match=r"from fit.*jb.sequential"):
        jb.fit(*CELLS[0].draw(0, 10)[:2], CELLS[0].space, KNOWN).update(0.5, 0.0)
    monkeypatch.setattr("jaxband._kernel.sequence.route.MOST_SECTIONS", 12)
    with pytest.raises(ValueError, match="at most 12 rows"):
        start(CELLS[1], 12).update(np.zeros(13), np.zeros(13))


def test_dates_and_an_offset():
    days = np.datetime64("2024-01-01") + np.arange(41) * np.timedelta64(1, "D")
    space = jb.BandLimited(period="30d", amplitude=2, center=500, domain=(days[0], days[-1]))
    truth = 500 + np.sin(np.arange(41) / 5)
    band = jb.sequential(space, jb.Noiseless(), capacity=41).update(days[0], truth[0])
    bounds = band.update(days[2::2], truth[2::2])(days)
    assert covers(bounds, truth)
    assert width(bounds) < 1e-3


def test_an_integral_over_a_box_with_a_kernel_of_your_own():
    def kernel(a, b):  # Not finite at 0, where padding would call it.
        return jnp.exp(-jnp.sum(jnp.log(a / b) ** 2) / 2)

    def curve(x):
        return np.exp(-np.sum(np.log(x) ** 2, -1) / 2)

    space = jb.KernelBall(kernel, 1.0, [(1, 2)] * 2, rank=4, lipschitz=1.0)
    x = 1 + np.random.default_rng(0).random((30, 2))
    band = jb.sequential(space, jb.Noiseless(), capacity=30).update(x, curve(x))
    area = band.integral([1, 1], [2, 2])
    assert covers(area, quad(lambda x: curve(np.array([x])), 1, 2)[0] ** 2)
    assert width(area) < 0.05
    slopes = band.derivative(x, 1)
    assert covers(slopes, -curve(x) * np.log(x[:, 1]) / x[:, 1])
