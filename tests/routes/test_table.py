"""The table of routes, and what it takes to extend it."""

import ast
import re

import numpy as np
import pytest

import jaxband as jb
from benchmarks.mutations import FAULTS
from jaxband._band import routes
from jaxband._base.choice import traced
from jaxband._base.noise import AddedErrors, Noise, NoiseTraits, noise_traits
from jaxband._base.route import Cost, Request, Result, Route
from jaxband._core.fields import INTEGER, Part, array, real
from jaxband._kernel.plan import Plan
from jaxband._kernel.traits import Regresses
from tests.helpers import ROOT, covers

pytestmark = pytest.mark.first

X = np.linspace(0, 1, 100)
SHORT, LONG = jb.BandLimited(1.5), jb.BandLimited(100.0)
ROUGH = jb.KernelBall(jb.Matern(0.3, 1.5), 1.0, rank=6)


@pytest.mark.parametrize(
    ("space", "noise", "method", "result"),
    [
        (SHORT, jb.Symmetric(), jb.Direct(), "fit"),
        (LONG, jb.Symmetric(), jb.Direct(), "windows"),
        (LONG, jb.Gaussian(), jb.Direct(), "fit"),
        (LONG, jb.Exchangeable(), jb.Direct(), "fit"),
        (LONG, jb.Symmetric(), jb.Refined(), "paper"),
        (ROUGH, jb.Bounded(0.1), jb.Direct(), "sections"),
        (ROUGH, jb.Bounded(100.0), jb.Direct(), "fit"),
        (ROUGH, jb.Symmetric(), jb.Direct(), "fit"),
        (jb.Shape("convex"), jb.Symmetric(), jb.Direct(), "shape"),
        (SHORT, jb.Quantile(), jb.Direct(), "shape"),
        (LONG, jb.Quantile(), jb.Direct(), "shape"),
        (SHORT, jb.Poisson(), jb.Direct(), "fit"),
        (LONG, jb.Binomial(), jb.Direct(), "windows"),
        (LONG, jb.Correlated(0.1), jb.Direct(), "windows"),
        (jb.Shape(), jb.Binomial(), jb.Direct(), "shape"),
    ],
)
def test_which_route_is_picked(space, noise, method, result):
    assert routes.pick_route(Request(space, noise, method, 0.95), 100).result == result


class Unknown(Noise):
    pass


class Incapable(Noise):
    def _traits(self):
        return IncapableTraits(self)


class IncapableTraits(NoiseTraits):
    assumption = simulation = None  # No route gets so far as to ask.


def test_an_unknown_model_is_an_error_and_never_a_default():
    for use in (jb.fit, jb.diagnose, lambda x, y, space, noise: jb.coverage(space, noise=noise)):
        with pytest.raises(ValueError, match="Unknown is not one of"):
            use(X, X, SHORT, Unknown())
    with pytest.raises(ValueError, match=r"Incapable cannot be fitted.*Use BandLimited with Symm"):
        jb.fit(X, X, SHORT, Incapable())


class Uniform(Noise, eq=True):
    """A new noise model, whole."""

    reach: float = traced(real)

    def _traits(self):
        return UniformTraits(self)


class UniformTraits(Regresses):
    def plan(self, risk, m, tube, rows, freedom):
        return Plan(risk, ellipsoid=risk)

    def confidence_set(self, problem, plan, scale, key):
        lighter = noise_traits(jb.SubGaussian(self.noise.reach / 3**0.5))
        return lighter.confidence_set(problem, plan, scale, key)

    def assumption(self):
        return "is uniform"

    def simulation(self, scale):
        return AddedErrors("uniform", self.noise.reach)


def test_a_new_noise_model_needs_only_its_definition(tmp_path):
    y = np.sin(3 * X) / 2 + np.random.default_rng(0).uniform(-0.1, 0.1, 100)
    jb.fit(X, y, SHORT, Uniform(0.1)).save(tmp_path / "band")
    band = jb.load(tmp_path / "band")
    assert covers(band(X), np.sin(3 * X) / 2)
    assert "the noise is uniform" in band.summary()


class Flat(Result):
    """The result of a new route: every y bounds a constant."""

    ends: np.ndarray
    cost = Cost(1, 1)

    def values(self, error, points):
        lower, upper = self.ends[:, None] + 0 * points.t[:, 0]
        return ((lower, upper), lower == lower), (lower + upper) / 2

    def check(self, record, sizes):
        pass

    detail = difference = derivative = integral = span = extremum = None  # The test asks none.


def test_a_result_that_lacks_a_question_cannot_be_built():
    class Partial(Result):
        cost = Cost(1, 1)

    with pytest.raises(TypeError, match=r"abstract.*integral"):
        Partial(np.int32(0))


def test_a_new_route_is_a_module_and_an_entry(monkeypatch, tmp_path):
    def solve(request, data):
        ends = np.array([data.rows.y.min(), data.rows.y.max()])
        return request.answered(request.risk, 0, data, Flat(data.fault, ends))

    parts = {"flat": Part(Flat, status=INTEGER, ends=array("2"))}
    route = Route(lambda request, _: request.space == SHORT, solve, "flat", parts)
    monkeypatch.setattr(routes, "ROUTES", (route, *routes.ROUTES))
    jb.fit(X, X / 2, SHORT).save(tmp_path / "band")
    np.testing.assert_allclose(jb.load(tmp_path / "band")(0.3), (0, 0.5), atol=1e-12)


SOURCES = {
    path.relative_to(ROOT / "jaxband").as_posix(): path.read_text()
    for path in (ROOT / "jaxband").rglob("*.py")
}


def test_types_are_switched_on_only_where_they_are_owned():
    def names(base):
        return {name for cls in base.__subclasses__() for name in (cls.__name__, *names(cls))}

    ways_of_fitting = "_kernel", "_linear", "_shapes", "_replicates", "_paper", "_pointwise"
    owners = {ways_of_fitting: names(Result), ("_model", "_replicates/implied"): names(Noise)}
    for name, text in SOURCES.items():
        asked = " ".join(re.findall(r"isinstance\(.*|case \w+\(", text))
        for folders, kinds in owners.items():
            assert name.startswith(folders) or not kinds & set(re.findall(r"\w+", asked)), name


def test_each_numerical_constant_is_marked():
    calendars = "_base/dates.py", "_base/printing.py"
    folders = "_core", "_base", "_kernel", "_linear", "_shapes", "_replicates", "_model", "_paper"
    folders += ("_pointwise",)
    for name, text in SOURCES.items():
        for node in (
            ast.parse(text).body if name.startswith(folders) and name not in calendars else ()
        ):
            if isinstance(node, ast.Assign) and re.match(
                r"[A-Z_, ()]+ = [({]?-?\d", ast.unparse(node)
            ):
                line = text.splitlines()[node.end_lineno - 1]
                assert re.search("# (proof|width|cost)$", line), f"{name}: {line}"


def test_each_fault_of_the_mutation_benchmark_has_its_place():
    for name, fault in FAULTS.items():
        assert SOURCES[f"{fault.module}.py"].count(fault.right) == 1, name
