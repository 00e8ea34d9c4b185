import signal
import socket
import time

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import binomtest

import jaxband as jb
from jaxband._core import devices
from jaxband._tools import coverage as engine
from jaxband.simulate import Errors
from tests.helpers import ROOT, SPACE, output, python
from tests.reference.rivals import pointwise_gaussian
from tests.simulate import worker

WORKER = ROOT / "tests" / "simulate" / "worker.py"


def assert_same(first, second):
    np.testing.assert_array_equal(first["covered"], second["covered"])
    np.testing.assert_allclose(first["widths"], second["widths"], rtol=1e-9)


def test_a_pointwise_gaussian_band_is_caught():
    result = jb.coverage(
        SPACE, trials=200, procedure=pointwise_gaussian, sample_noise=Errors("normal")
    )
    assert result.undercovers
    assert "BELOW" in result.summary()
    assert list(result.stages) == ["band"]
    exact = binomtest(int(result.covered.sum()), 200).proportion_ci()
    assert result.interval == pytest.approx((exact.low, exact.high))


def test_failed_bands_are_misses_and_trivial_ones_are_counted():
    def procedure(x, y, key):
        reach = jnp.where(x[0] < 0.5, jnp.inf, 1.0)
        return lambda query: (0 * query - reach, 0 * query + reach)

    result = jb.coverage(SPACE, 5, 40, procedure=procedure)
    assert 0 < result.failed == 40 - result.trivial < 40
    assert result.rate == result.trivial / 40


def test_results_do_not_depend_on_the_chunk_size(capsys):
    assert_same(vars(worker.study(21)), vars(worker.study(21, chunk=5, progress=True)))
    assert "21/21" in capsys.readouterr().err
    with pytest.raises(ValueError, match="less than one trial needs"):
        worker.study(21, memory=1e3)


def test_a_killed_study_resumes_with_the_same_result(tmp_path):
    path = tmp_path / "study.npz"
    with python(WORKER, "endless", path) as process:
        deadline = time.monotonic() + 300
        while not path.exists() and process.poll() is None and time.monotonic() < deadline:
            time.sleep(0.05)
        process.kill()
    assert process.returncode == -signal.SIGKILL
    with np.load(path) as saved:
        trials = len(saved["records"]) + 13
    assert_same(vars(worker.study(trials, checkpoint=path)), vars(worker.study(trials)))

    before = path.read_bytes()
    with pytest.raises(ValueError, match="another study"):
        worker.study(trials, checkpoint=path, key=1)
    with pytest.raises(ValueError, match="other samplers"):
        worker.study(trials, checkpoint=path, sample_noise=Errors("normal", 0.01))
    assert path.read_bytes() == before
    path.write_text("notes")
    with pytest.raises(ValueError, match="not a checkpoint"):
        worker.study(trials, checkpoint=path)


@pytest.mark.parametrize(("version", "trials", "release"), [(1, 8, "0.1.0"), (2, 4, "0.2.0")])
def test_every_version_of_checkpoint_opens(version, trials, release):
    from jaxband._tools import checkpoint

    path = ROOT / "tests" / "fixtures" / f"checkpoint_v{version}.npz"
    with np.load(path) as saved:
        records, writer = checkpoint.read(path, str(saved["settings"]))
        np.testing.assert_array_equal(records, saved["records"])
    assert (records.shape, writer) == ((trials, 7), release)


def assert_matches_one_device(path, devices):
    with np.load(path) as result:
        assert result["devices"] == devices
        assert_same(result, vars(worker.study(21)))
        np.testing.assert_allclose(result["bounds"], worker.band()(worker.QUERIES), atol=1e-10)


def test_several_devices_agree_with_one(tmp_path):
    output(python(WORKER, "devices", tmp_path / "out.npz", env={"JAX_NUM_CPU_DEVICES": "3"}))
    assert_matches_one_device(tmp_path / "out.npz", 3)


@pytest.mark.slow
def test_two_processes_on_loopback_agree_with_one_device(tmp_path):
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    paths = [tmp_path / f"{rank}.npz" for rank in range(2)]
    with (
        python(WORKER, "distributed", paths[0], port, 0) as first,
        python(WORKER, "distributed", paths[1], port, 1) as second,
    ):
        try:
            output(first)
            output(second)
        finally:
            second.kill()
    for path in paths:
        assert_matches_one_device(path, 2)


def test_a_study_that_an_earlier_release_began_goes_on(tmp_path):
    path = tmp_path / "study.npz"
    path.write_bytes((ROOT / "tests" / "fixtures" / "study_v1.npz").read_bytes())
    with np.load(path) as saved:
        widths = saved["records"][:, 5]
    for trials in (6, 8):
        with pytest.warns(jb.BandWarning, match="another release"):
            result = jb.coverage(jb.BandLimited(1.0), 60, trials, points=32, checkpoint=path)
        assert result.trials == trials
        np.testing.assert_array_equal(result.widths[:4], widths)


def test_a_fixed_design_is_that_of_the_first_trial():
    def procedure(x, y, key):
        return lambda queries: (0 * queries - x[0], 0 * queries + jax.random.uniform(key))

    fresh, fixed = (jb.coverage(SPACE, 5, 6, procedure=procedure, fixed_design=f) for f in (0, 1))
    assert len(set(fresh.widths)) == 6
    np.testing.assert_allclose(fixed.widths, fresh.widths[0])
    study = jb.coverage(jb.BandLimited(1.0), 60, 64, points=32, fixed_design=True)
    assert study.rate > 0.85
    assert len(set(study.widths)) == 64


def test_chunks_are_sized_from_what_the_program_needs():
    def needed(chunk):
        return 30 + 4 * chunk

    assert engine.fitting_chunk(needed, 1000, 4, 1) == 4
    assert engine.fitting_chunk(needed, 40, 4, 1) == 2
    assert engine.fitting_chunk(needed, 1e6, 4, 500) == 500
    assert 80 < engine.fitting_chunk(needed, 1000, 4, 1e6) <= 242


def test_chunks_are_sent_before_the_earlier_ones_are_read():
    sent, program = [], devices.Program(lambda _, rows: rows, 0, np.ones(1), jax.devices())
    chunks = program.map((sent.append(k) or np.full(1, k * 1.0) for k in range(20)), 1e9)
    assert next(chunks) == 0
    assert 3 < len(sent) < 20
    assert np.concatenate(list(chunks)).tolist() == list(range(1, 20))


@pytest.mark.slow
def test_other_peoples_meshes_give_the_same_numbers():
    script = ROOT / "tests" / "simulate" / "meshes.py"
    assert output(python(script, env={"JAX_NUM_CPU_DEVICES": "2"})) == "done\n"


def test_batched_factorisations_of_a_user_never_run_side_by_side():
    def factorised(_, rows):
        return jnp.linalg.cholesky(rows[:, None, None] * jnp.eye(2))

    def alone(_, rows):
        return rows * jnp.linalg.cholesky(rows[0] * jnp.eye(2))[0, 0]

    batched, single = (
        devices.Program(f, 0, np.ones(4), jax.devices()) for f in (factorised, alone)
    )
    assert batched.lanes == 1
    assert single.lanes > 1 or devices._cores() == 1
    results = single.map((np.full(4, k * k * 1.0) for k in range(1, 9)), 1e9)
    assert [float(result[0]) for result in results] == [k**3 for k in range(1, 9)]
