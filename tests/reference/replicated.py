"""Nearly exact data repeated at a few sites, where sums over rows round worst."""

import numpy as np

import jaxband as jb

SPACE = jb.BandLimited(0.5, 1)
MODELS = {
    "Noiseless": lambda n: jb.Noiseless(),
    "Bounded": lambda n: jb.Bounded(1e-3),
    "Symmetric": lambda n: jb.Symmetric(),
    "Robust": lambda n: jb.Robust(),
    "clusters": lambda n: jb.Invariant(jb.SignFlips(np.arange(n) // (n // 200))),
    "Gaussian": lambda n: jb.Gaussian(1e-9),
    "SubGaussian": lambda n: jb.SubGaussian(1e-9),
    "Exchangeable": lambda n: jb.Exchangeable(1e-9),
    "blocks": lambda n: jb.Invariant(jb.Permutations(np.arange(n) % 3), 1e-9),
    "Rotations": lambda n: jb.Invariant(jb.Rotations()),
}


def band_at_sites(name, rows, sites, **options):
    """The bounds at the sites and the truth there. `Bounded` has every error at its limit."""
    places = np.linspace(0.25, 0.75, sites)
    x, truth = np.repeat(places, rows // sites), 0.9 * np.cos(places - 0.4)
    errors = np.resize([1e-3, -1e-3], len(x)) * (name == "Bounded")
    y = np.repeat(truth, rows // sites) + errors
    return jb.fit(x, y, SPACE, MODELS[name](len(x)), **options)(places), truth
