"""pandas' nullable types, whose missing value is `pd.NA`."""

import numpy as np
import pandas as pd
import pytest

from jaxband._base import checks

VALUES = np.array([[1, np.nan], [0, 1]])


@pytest.mark.parametrize("kind", ["Float64", "Int64", "boolean", "bool[pyarrow]", object])
def test_na_counts_as_nan(kind):
    frame = pd.DataFrame(VALUES).astype("Int64").astype(kind)
    for table in (frame, frame.to_numpy(), frame.to_numpy().tolist()):
        np.testing.assert_array_equal(checks.real_array("y", table), VALUES)
    np.testing.assert_array_equal(checks.real_array("y", frame[1]), VALUES[:, 1])
