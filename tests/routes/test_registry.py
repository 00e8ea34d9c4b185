"""What is derived from the models' declarations: examples, flags, files and refusals."""

import itertools
import re
import shlex

import jax
import numpy as np
import pytest

import jaxband as jb
from jaxband._band import choices, routes
from jaxband._base.choice import Choice, is_registered
from jaxband._base.flag import declared_flags
from jaxband._base.noise import NoiseTraits, noise_traits
from jaxband._base.route import Request
from jaxband._base.space import box_of, space_traits
from jaxband._cli import flags
from jaxband._cli.choices import build_space
from jaxband._cli.declared import flags_of
from jaxband._cli.noise_choice import build_study_noise
from jaxband._cli.parser import build_parser
from jaxband._core.fields import Context
from jaxband._tools.samplers import outcomes
from jaxband.simulate import Curves

pytestmark = pytest.mark.first

ROLES = "space", "noise", "method"
SPACES, NOISES, METHODS = map(choices.examples, ROLES)
X = np.linspace(0, 1, choices.EXAMPLE_ROWS)


def test_every_public_model_is_registered_and_in_a_supported_pair():
    paired = {type(choice) for pair in routes.supported_pairs() for choice in pair[:3]}
    for cls in (getattr(jb, name) for name in jb.__all__):
        if isinstance(cls, type) and issubclass(cls, Choice):
            assert is_registered(cls), cls
            assert cls in paired or cls._role not in ROLES, cls
    assert {jb.Symmetric(), jb.Gaussian(), jb.Quantile()} <= set(routes.replicate_noises())


def test_the_parser_reads_from_the_source_what_the_classes_declare():
    for cls in itertools.chain(*map(choices.classes, ROLES)):
        for flag in flags_of(cls).values():
            read = declared_flags()[flag.name]
            assert set(flag.choices) <= set(read.choices)
            assert not flag.help or flag.help == read.help, f"two models describe {flag.name}"
            assert flag.takes == read.takes


def parsed(typed):
    return build_parser().parse_args(["coverage", *shlex.split(flags.in_words(typed))])


WITHOUT_FLAGS = {
    jb.Linear: "its features are a Python function",
    jb.Factor: "the command's x is a number or a date, so a factor is only a column of --adjust",
    jb.Additive: "the command assembles it from other spaces, --adjust, --by and --cycle",
}


def test_only_the_listed_spaces_have_no_flags():
    assert {cls for cls in choices.classes("space") if not flags_of(cls)} & {
        type(space) for space in SPACES
    } == WITHOUT_FLAGS.keys()


@pytest.mark.parametrize(
    "space",
    [space for space in SPACES if type(space) not in WITHOUT_FLAGS],
    ids=lambda space: type(space).__name__,
)
def test_a_space_is_rebuilt_from_its_flags(space):
    built = build_space(parsed(flags.space_flags(space)), None)[0]
    assert space_traits(built).statement() == space_traits(space).statement()


def test_a_noise_model_is_rebuilt_from_its_flags():
    for noise in (jb.Symmetric(), jb.Quantile(0.8), jb.Bounded(2), jb.NegativeBinomial(3)):
        assert build_study_noise(parsed(flags.noise_flags(noise, SPACES[0]))) == noise


def test_every_example_is_read_back_from_its_saved_form():
    for choice in SPACES + NOISES + METHODS:
        context = Context(np.dtype(float), {}.get, {})
        assert repr(choices.read(choices.write(choice, {}), context, choice._role)) == repr(choice)


def test_a_subclass_of_a_model_is_not_taken_for_one():
    class Symmetric(jb.Symmetric):
        pass

    with pytest.raises(ValueError, match="cannot be saved"):
        choices.write(Symmetric(), {})


def test_every_model_can_be_simulated():
    key = jax.random.key(0)
    for space in SPACES:
        assert jax.eval_shape(lambda s=space: Curves(s)(key)(X)).shape == X.shape
    for noise in NOISES:
        sample = outcomes(SPACES[0], noise, scale=0.1)
        assert jax.eval_shape(sample, key, X, X).shape == X.shape


def test_traits_that_lack_a_method_cannot_be_built():
    with pytest.raises(TypeError, match=r"abstract.*simulation"):
        NoiseTraits(jb.Symmetric())
    assert all(noise_traits(noise).assumption() for noise in NOISES)


def test_what_a_refusal_recommends_is_never_refused():
    wide = jb.KernelBall(jb.SquaredExponential(2.0), 1.0, [(0, 1)] * 4)
    ways = [(jb.Direct(), None), (jb.Direct(), 100), (jb.Refined(), None)]
    for space, noise, (method, capacity) in itertools.product([*SPACES, wide], NOISES, ways):
        request = Request(space, noise, method, 0.95, capacity=capacity)
        if routes.is_supported(request):
            continue
        with pytest.raises(ValueError, match=r"[Uu]se ") as refusal:
            routes.pick_route(request, 100)
        assert len(str(refusal.value).split()) <= 35
        for cure in re.split("[Uu]se ", str(refusal.value))[-1].rstrip(".").split(", or "):
            followed = [request._replace(method=jb.Direct(), capacity=None)]
            if cure.endswith("on fewer axes"):
                narrow = jb.KernelBall(space.kernel, 1.0, [(0, 1)] * 3)
                followed = [followed[0]._replace(space=narrow)]
            if " with " in cure:
                followed = [
                    request._replace(space=s, noise=n)
                    for s, n in itertools.product([space, *SPACES], [noise, *NOISES])
                    if cure == f"{type(s).__name__} with {type(n).__name__}"
                    and box_of(s).dimension == box_of(space).dimension
                ]
            assert any(map(routes.is_supported, followed)), refusal.value
