"""The program that a GPU would get. The manual quotes these counts."""

import pytest

from tests.reference.exported import count

FIT = {"cusolver_potrf_ffi": 5, "cusolver_geqrf_ffi": 4, "cusolver_gesvdj_ffi": 1}


@pytest.mark.parametrize(
    ("name", "calls", "longest"),
    [
        ("a fit of 300 rows", FIT, 12),
        ("256 fits, each with its own inputs", FIT, 12),
        ("a fit of a million rows", FIT | {"cusolver_geqrf_ffi": 14, "cusolver_syevd_ffi": 1}, 31),
        ("100,000 queries", {}, 0),
        ("1,000 integrals", {}, 23),
    ],
)
def test_few_serial_steps_and_only_batched_factorisations(name, calls, longest):
    counts = count(name)
    assert counts.pop("open loops", 0) == 0
    assert counts.pop("longest loop", 0) == longest
    assert counts == calls
