import json
import zipfile

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxband as jb
from jaxband._band import archive
from tests.helpers import ROOT, SPACE
from tests.reference.standard import GRID, data

FIXTURES = ROOT / "tests" / "fixtures"
EXPECTED = json.loads((FIXTURES / "bands_v1.json").read_text())
SAVED = FIXTURES / "direct_v1.band"


@pytest.mark.parametrize("name", EXPECTED)
@pytest.mark.first
def test_version_1_files_open_whole(name, tmp_path):
    band, expected = jb.load(FIXTURES / name), EXPECTED[name]
    np.testing.assert_allclose(band(expected["x"]), expected["bounds"], atol=1e-7)
    np.testing.assert_allclose(band.estimate(expected["x"]), expected["estimate"], atol=1e-7)
    assert repr(band.space) == expected["space"]
    band.save(tmp_path / "again")
    assert jax.tree.all(jax.tree.map(np.array_equal, jb.load(tmp_path / "again"), band))


def own_kernel(a, b):
    return 2 * jnp.exp(-((a - b) ** 2))


QUESTIONS = {
    name: answers
    for path in sorted(FIXTURES.glob("questions_*.json"))
    for name, answers in json.loads(path.read_text()).items()
}


@pytest.mark.parametrize("name", QUESTIONS)
def test_saved_files_answer_every_question_as_they_did(name):
    band = jb.load(FIXTURES / name, own_kernel if "kernel" in name else None)
    expected = dict(QUESTIONS[name])
    x, status = expected.pop("x"), expected.pop("status")
    ask = {
        "bounds": lambda: band(x),
        "estimate": lambda: band.estimate(x),
        "difference": lambda: band.difference(x, 1.5),
        "derivative": lambda: band.derivative(x),
        "integral": lambda: band.integral(1.2, x),
        "norm_bound": lambda: band.norm_bound,
        "radius": lambda: band.radius,
        "updated": lambda: band.update(1.45, 0.4)(x),
        "anchors": lambda: band.anchors.upper,
    }
    for question, answer in expected.items():
        tolerance = 2e-5 if band._data.rows.y.dtype == np.float32 else 1e-9
        np.testing.assert_allclose(ask[question](), answer, atol=tolerance, err_msg=question)
    assert band.status.name == status
    assert band.summary()


def test_bounds_are_the_same_after_loading_in_either_precision(precision, tmp_path):
    band = jb.fit(*data(0)[:2], SPACE)
    band.save(tmp_path / "band")
    expected, summary = np.array(band(GRID)), band.summary()
    for x64 in (False, True):
        with jax.enable_x64(x64):
            loaded = jb.load(tmp_path / "band")
            np.testing.assert_array_equal(loaded(GRID), expected)
            np.testing.assert_allclose(jax.jit(loaded)(GRID), expected, atol=1e-3)
            assert loaded.summary() == summary
            assert loaded.space == SPACE


def test_a_kernel_of_your_own_is_passed_again(tmp_path):
    band = jb.fit([0.3, 0.6], [0.1, 0.2], jb.KernelBall(jnp.minimum, 1.0, rank=8), jb.Noiseless())
    band.save(tmp_path / "band")
    np.testing.assert_array_equal(jb.load(tmp_path / "band", jnp.minimum)(GRID), band(GRID))
    with pytest.raises(ValueError, match="kernel of your own"):
        jb.load(tmp_path / "band")
    with pytest.raises(ValueError, match="not the one"):
        jb.load(tmp_path / "band", jnp.multiply)


def rewritten(path, old, new):
    with zipfile.ZipFile(SAVED) as source, zipfile.ZipFile(path, "w") as target:
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(old, new, 1))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: path.write_bytes(SAVED.read_bytes()[:5000]), "truncated"),
        (
            lambda path: path.write_bytes(SAVED.read_bytes().replace(b"Direct", b"Direkt")),
            "damaged",
        ),
        (lambda path: path.write_bytes(b""), "not a saved"),
        (lambda path: path.write_text("x,y\n1,2\n"), "not a saved"),
        (lambda path: np.savez(path, x=[1]), "not a saved"),
        (lambda path: rewritten(path, b'"version": 1', b'"version": 99'), "newer.*upgrade"),
        (lambda path: rewritten(path, b'"<f8"', b'"|O"'), "damaged"),
        (lambda path: rewritten(path, b'"Lens"', b'"Path"'), "damaged"),
        (lambda path: rewritten(path, b'"shape": []', b'"shape": [99999999999]'), "damaged"),
        (lambda path: rewritten(path, b'"array": 2,', b'"array": 3,'), "named once"),
        (lambda path: rewritten(path, b'"shape": [60]', b'"shape": [6]'), "its array's size"),
        (lambda path: rewritten(path, b'"cells": [23]', b'"cells": [29]'), "a whole tube"),
    ],
)
def test_bad_files_are_named(spoil, message, tmp_path):
    spoil(tmp_path / "bad.npz")
    with pytest.raises(ValueError, match=message):
        jb.load(tmp_path / "bad.npz")


def test_an_oversized_file_is_refused_before_it_is_read(monkeypatch):
    monkeypatch.setattr(archive, "MAX_BYTES", 1000)
    with pytest.raises(ValueError, match="too large"):
        jb.load(SAVED)


def test_a_whole_model_of_version_5_opens():
    band = jb.load(FIXTURES / "model_v5.band")
    np.testing.assert_allclose(
        band({"x": 1.5, "g": "a", "z": 0.0}), [-1.0814494502328431, -0.8890246663797693]
    )
    np.testing.assert_allclose(band.term("x", "a")(1.5), jb.load(FIXTURES / "term_v5.band")(1.5))
