"""The contract for the pointwise form of each kind of band, in float32."""

import os
import pickle
import re

import jax
import numpy as np
import pytest

import jaxband as jb
from jaxband._base.noise import noise_traits
from jaxband._pointwise.traits import ForOneQuestion
from tests.contract.cases import CASES, Curve, Units
from tests.contract.test_contract import EPOCH, assert_alike, assert_no_narrower, bounds, queries
from tests.helpers import assert_at_least

pytestmark = pytest.mark.filterwarnings("ignore::jaxband.BandWarning")


def kinds(case):
    """What a case adds: a noise model or a space on its route, or another kind of test."""
    if not isinstance(case, Curve):
        return {re.sub(r"Quantile[.\d]+|-step=\d|.*-less-.*|^(term|contrast).*", "", case.name)}
    tested = isinstance(noise_traits(case.noise), ForOneQuestion) and not case.in_sequence
    if not tested or case.route[0] in ("shape", "paper"):
        return {"the simultaneous answers"}
    route = case.route[0].split()[0], case.rows
    spaces = {(route, type(case.space))} if isinstance(case.noise, jb.Symmetric) else set()
    return {(route, type(case.noise)), *spaces}


def chosen(everything):
    seen = set()
    for case in CASES:
        if everything or kinds(case) - seen:
            seen |= kinds(case)
            yield pytest.param(case, id=case.name)


@pytest.mark.parametrize("case", list(chosen("JAXBAND_WHOLE_CONTRACT" in os.environ)))
@pytest.mark.slow_cases("NegativeBinomial", "PaleyWiener", "Polynomial", "0.5-shift=False")
def test_pointwise_contract(case, tmp_path):
    with jax.enable_x64(False):
        hits, at = [], queries(case)
        for key, sample in enumerate(case.samples):
            rows = case.sorted(sample, by_x=key % 3 == 2) if key % 3 else sample
            band = case.fit(rows, key=key).pointwise(key=key)
            lower, upper = bounds(band)
            hits.append(bool(band.ok) & (lower <= sample.truth(at)) & (sample.truth(at) <= upper))
        for place in (0, len(at) // 3):
            assert_at_least(np.array(hits)[:, place], 0.5)

        sample = case.samples[0]
        expected = bounds(band := case.fit(sample).pointwise())
        for factor in () if case.counts else (1e-20, 1e20):
            scaled = case.fit(sample._replace(y=sample.y * factor), Units(factor)).pointwise()
            assert_alike(bounds(scaled) / factor, expected)
        moved = case.fit(sample._replace(x=EPOCH.x(sample.x).astype(np.int64)), EPOCH).pointwise()
        assert_no_narrower(bounds(moved, EPOCH.x(at).astype(np.int64)), expected)

        band.save(tmp_path / "band")
        functions = getattr(band.space, "features", None)
        loaded = jb.load(tmp_path / "band", **{"features": functions} if functions else {})
        for copy in (loaded, pickle.loads(pickle.dumps(band))):
            np.testing.assert_array_equal(bounds(copy), expected)
            assert "pointwise" in copy.summary() == band.summary()
