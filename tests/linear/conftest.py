import numpy as np
import pytest


@pytest.fixture(autouse=True)
def _same_draws(request):
    """Each test draws the same numbers from its module's generator, whichever tests ran before."""
    if hasattr(request.module, "RNG"):
        request.module.RNG.bit_generator.state = np.random.default_rng(1).bit_generator.state
