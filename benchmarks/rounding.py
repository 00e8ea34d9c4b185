"""Each noise model on a million nearly exact rows, repeated at a few sites.

`Robust`, which is ten times as slow, gets a tenth of them.
"""

import jax
import numpy as np

from tests.reference.replicated import MODELS, band_at_sites

from .common import header, row

ROWS = 1_000_000


def cell(name: str, sites: int) -> str:
    bounds, truth = band_at_sites(name, ROWS // (10 if name == "Robust" else 1), sites, m=40)
    lower, upper = np.array(bounds, float)
    held = np.all((lower <= truth) & (truth <= upper) & np.isfinite(upper - lower))
    return f"{np.max(upper - lower):.1e}" if held else "**missed**"


def main() -> None:
    print("The largest width at the sites, if the band holds the curve there; m = 40.")
    settings = [(x64, sites) for x64 in (False, True) for sites in (2, 20)]
    header("model", *(f"float{64 if x64 else 32}, {sites} sites" for x64, sites in settings))
    for name in MODELS:
        cells = []
        for x64, sites in settings:
            with jax.enable_x64(x64):
                cells.append(cell(name, sites))
        row(name, *cells)


if __name__ == "__main__":
    main()
