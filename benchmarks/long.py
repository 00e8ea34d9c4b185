"""Long signals at 30 rows for each degree of freedom, each size in a fresh process."""

import numpy as np

import jaxband as jb

from .common import header, once, peak_bytes, row, start, warm
from .releases import serve, trees


def measure(freedom: int, sets: int) -> list[float]:
    """Seconds for the first fit and a warm one, the width, µs for a query, and peak GB."""
    space, rng = jb.BandLimited(0.5, 1.5, (0, freedom)), np.random.default_rng(0)
    queries, times, widths = rng.uniform(0, freedom, 100_000), [], []
    for key in range(sets):
        x, bands = rng.uniform(0, freedom, 30 * freedom), []
        y = np.sin(3 * x) + rng.laplace(0, 0.25, len(x))
        times.append(
            once(lambda x=x, y=y, key=key, bands=bands: bands.append(jb.fit(x, y, space, key=key)))
        )
        lower, upper = np.array(bands[0](queries))
        assert np.mean((lower <= np.sin(3 * queries)) & (np.sin(3 * queries) <= upper)) > 0.999
        widths.append(np.median(upper - lower))
    query = 10 * warm(lambda: bands[0](queries), 3)
    return [
        times[0],
        float(np.median(times[1:])),
        float(np.mean(widths)),
        query,
        peak_bytes() / 1e9,
    ]


def main() -> None:
    start()
    header("degrees of freedom", "first fit (s)", "warm (s)", "width", "µs a query", "peak GB")
    with trees() as (_, tree):
        for freedom, sets in ((200, 6), (1000, 3), (10_000, 2)):
            row(f"{freedom:,}", *tree.job("long", freedom, sets))


if __name__ == "__main__":
    serve(main, lambda *sizes: measure(*map(int, sizes)))
