"""Pickles of every release open, and new ones name nothing that can move."""

import copy
import io
import json
import pickle
import pickletools
import zipfile

import jax
import joblib
import numpy as np
import pytest
from sklearn.base import clone

import jaxband as jb
from tests.helpers import ROOT, covers, output, python
from tests.reference import pickled
from tests.reference.pickled import QUERIES, answers

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")

FIXTURES = ROOT / "tests" / "fixtures"


def names_in(path):
    with zipfile.ZipFile(path) as archive:
        return archive.namelist()


CASES = [
    (path.stem, name)
    for path in sorted(FIXTURES.glob("pickles_*.zip"))
    for name in names_in(path)
    if name != "answers.json"
]


def opened(release, name):
    with zipfile.ZipFile(FIXTURES / f"{release}.zip") as archive:
        expected = json.loads(archive.read("answers.json"))[name]
        return joblib.load(io.BytesIO(archive.read(name))), expected


@pytest.mark.parametrize(("release", "name"), CASES)
def test_it_answers_as_it_did_and_pickles_again(release, name):
    thing, expected = opened(release, name)
    # Later releases allow more for rounding.
    np.testing.assert_allclose(answers(name, thing), expected, atol=1e-6)
    content = pickle.dumps(thing)
    assert answers(name, pickle.loads(content)) == answers(name, thing)
    texts = [value for _, value, _ in pickletools.genops(content) if isinstance(value, str)]
    modules = {text for text in texts if text.startswith("jaxband.")}
    assert modules <= {"jaxband._pickles", "jaxband.sklearn"} or name in ("extremum", "diagnosis")


@pytest.mark.parametrize("release", sorted({release for release, _ in CASES}))
def test_the_choices_come_back_whole(release):
    model = opened(release, "regressor")[0]
    assert model.space == jb.KernelBall(pickled.kernel, 3.0, pickled.DOMAIN)
    refit = clone(model).fit(pickled.X[:, None], pickled.Y)
    assert covers(refit.predict_interval(QUERIES[:, None]).T, np.sin(3 * QUERIES))
    assert opened(release, "paper")[0].method.density is pickled.density
    with jax.enable_x64(False):  # JAX casts its own arrays as it unpickles them.
        band, expected = opened(release, "own kernel")
        np.testing.assert_allclose(band(QUERIES), expected[:2], atol=0.1)
        assert covers(band(QUERIES), np.sin(3 * QUERIES))


def test_a_fresh_process_opens_them():
    code = (
        "import io, joblib, sys, zipfile\n"
        "for path in sys.argv[1:]:\n"
        "    print(joblib.load(io.BytesIO(zipfile.ZipFile(path).read('band'))).status.name)"
    )
    assert output(python("-c", code, *FIXTURES.glob("pickles_0.[12]*"))) == "OK\nOK\n"


def test_a_pickle_refuses_a_kernel_that_has_changed(monkeypatch):
    content = pickle.dumps(opened("pickles_0.2.0", "own kernel")[0])
    original = pickled.kernel
    monkeypatch.setattr(pickled, "kernel", lambda a, b: original(1.01 * a, 1.01 * b))
    with pytest.raises(ValueError, match="not the one"):
        pickle.loads(content)


@pytest.mark.parametrize(
    "choice",
    [
        jb.MultiBand(
            [(0, 0), ("13h", "11h")], domain=("2020-01-01T00:00+02:00", "2020-01-09T00:00Z")
        ),
        jb.Invariant(jb.SignFlips() * jb.Permutations(list("abab")), noise_scale=2),
        jb.KernelBall(jb.Matern((1, 2), 1.5), 2, [(0, 1)] * 2, rank=4),
        jb.Refined(3, 0.01),
    ],
    ids=lambda choice: type(choice).__name__,
)
def test_a_choice_pickles_by_its_arguments(choice):
    assert repr(pickle.loads(pickle.dumps(choice))) == repr(copy.deepcopy(choice)) == repr(choice)
