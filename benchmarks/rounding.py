"""Each noise model on a million nearly exact rows, repeated at a few sites."""

import jax
import numpy as np

from tests.reference.replicated import MODELS, band_at_sites

from .common import header, once, row

ROWS = 1_000_000


def cell(name: str, sites: int) -> str:
    found = []
    seconds = once(lambda: found.extend(band_at_sites(name, ROWS, sites, m=40)))
    (lower, upper), truth = np.array(found[0], float), found[1]
    held = np.all((lower <= truth) & (truth <= upper) & np.isfinite(upper - lower))
    return f"{np.max(upper - lower):.1e} ({seconds:.0f} s)" if held else "**missed**"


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
