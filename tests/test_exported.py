"""The program that a GPU would get. The manual quotes these counts."""

import pytest

from tests.reference.exported import count

FIT = {"cusolver_potrf_ffi": 5, "cusolver_geqrf_ffi": 4, "cusolver_gesvdj_ffi": 1}


@pytest.mark.parametrize(
    ("name", "calls", "longest", "steps"),
    [
        ("a fit of 300 rows", FIT, 12, 16),
        ("256 fits, each with its own inputs", FIT, 12, 16),
        (
            "a fit of a million rows",
            FIT | {"cusolver_potrf_ffi": 4, "cusolver_geqrf_ffi": 9, "cusolver_syevd_ffi": 1},
            31,
            58,
        ),
        ("100,000 queries", {}, 0, 0),
        ("1,000 integrals", {}, 23, 23),
    ],
)
def test_few_serial_steps_and_only_batched_factorisations(name, calls, longest, steps):
    counts = count(name)
    assert counts.pop("open loops", 0) == 0
    assert counts.pop("longest loop", 0) == longest
    assert counts.pop("serial steps", 0) == steps
    assert counts == calls


@pytest.mark.parametrize(
    ("name", "factorisations", "longest", "steps", "open_loops"),
    [
        ("a shape, of a million rows", 0, 20, 160, 0),
        ("a convex shape", 0, 20, 644, 2),
        ("counts", 4, 12, 19, 0),
        ("a cycle, with a memory", 12, 31, 138, 0),
        ("a long signal", 124, 17, 309, 0),
        ("a rough kernel", 27, 31, 94, 0),
        ("Robust, of many rows", 59, 12, 147, 4),
        ("two groups of replicates", 0, 17, 74, 0),
        ("a difference", 0, 0, 0, 0),
    ],
)
def test_no_route_calls_the_host_or_loops_over_its_rows(
    name, factorisations, longest, steps, open_loops
):
    counts = count(name)
    assert (counts.pop("longest loop", 0), counts.pop("open loops", 0)) == (longest, open_loops)
    assert counts.pop("serial steps", 0) == steps
    assert all(call.startswith("cusolver_") for call in counts)
    assert counts.total() == factorisations
