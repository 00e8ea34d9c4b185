import numpy as np
import pytest

import jaxband as jb
from tests.helpers import SPACE
from tests.reference import standard
from tests.reference.programs import assert_matches, query_program


@pytest.mark.parametrize("inputs", [standard.uniform, standard.gapped])
@pytest.mark.parametrize("sd", [0.35, 0.003])
@pytest.mark.parametrize("noise", [jb.Symmetric(), jb.Invariant(jb.Rotations())])
@pytest.mark.first
def test_shared_multipliers_solve_the_query_program(noise, sd, inputs):
    band = jb.fit(*standard.data(1, 300, standard.normal(sd), inputs)[:2], SPACE, noise)
    evidence, region = band._result.evidence, band._result.region
    phi = np.asarray(band._result.features(np.linspace(-1, 1, 41)[:, None]))
    program = query_program(evidence.matrix / evidence.radius, evidence.target / evidence.radius, 2)
    exact = np.array(list(map(program, phi)))
    shared = region.intersection.shared_bounds(
        region.intersection.rotation @ phi.T, region.multipliers
    )
    assert_matches(shared, exact, 0.002 if region.tube is None else 0.02, inside=1e-5)
    # The band may be tighter, through its tube and the amplitude, but no wider.
    lower, upper = band(np.linspace(0, 1, 41))
    slack = 0.002 * (exact[:, 1] - exact[:, 0]) + 1e-5
    assert np.all((lower >= exact[:, 0] - slack) & (upper <= exact[:, 1] + slack))
