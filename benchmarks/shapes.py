"""Bands for shapes: their width beside Dümbgen and Johns', and their speed beside other fits."""

import numpy as np
from sklearn.isotonic import IsotonicRegression

import jaxband as jb
from tests.reference.shapes import QUERIES, SETTINGS, shape_data
from tests.reference.standard import data, width

from .common import SPACE, header, once, row, run_tables, warm
from .shape_rivals import critical_value, increasing_band

SETS = 100


def widths() -> None:
    header("shape", "curve", "signs", "`Gaussian`", "Dümbgen and Johns", "signs / theirs")
    for name, (space, curve) in SETTINGS.items():
        found, rival = [], space == jb.Shape("increasing")
        for key in range(SETS if rival else SETS // 5):
            x, y = shape_data(curve, key)
            bands = [
                jb.fit(x, y, space, noise, key=key)(QUERIES)
                for noise in (jb.Symmetric(), jb.Gaussian())
            ]
            bands += [increasing_band(x, y, QUERIES, critical_value(len(x)))] if rival else []
            found.append(list(map(width, bands)))
        signs, means, *theirs = np.median(found, axis=0).tolist()
        row(
            *name.split(", "),
            signs,
            means,
            *([theirs[0], signs / theirs[0]] if theirs else ["", ""]),
        )


def speeds() -> None:
    header("what", "first (s)", "warm (s)", "against", "(s)", "ratio")

    def compare(
        name: str, space: jb.Shape, x: np.ndarray, y: np.ndarray, rival: str, theirs: float
    ) -> None:
        first, ours = (timer(lambda: jb.fit(x, y, space)) for timer in (once, lambda f: warm(f, 7)))
        row(name, first, ours, rival, theirs, ours / theirs)

    rising, curve = SETTINGS["increasing, logistic"]
    x, y = shape_data(curve, 0, 10**6)
    theirs = warm(lambda: IsotonicRegression().fit(x, y).X_min_, 7)
    compare("increasing, 1,000,000 rows", rising, x, y, "`IsotonicRegression`", theirs)
    x, y = shape_data(curve, 0, 5000)
    theirs = warm(lambda: increasing_band(x, y, QUERIES, 1.5), 5)
    compare("increasing, 5,000 rows", rising, x, y, "the n² band, given its quantile", theirs)
    usual = data(0, 10_000)[:2]
    theirs = warm(lambda: jb.fit(*usual, SPACE), 7)
    for name in ("convex, 4(x − ½)²", "curvature within 4π², sin 2πx"):
        space, curve = SETTINGS[name]
        compare(
            f"{name.split()[0].strip(',')}, 10,000 rows",
            space,
            *shape_data(curve, 0, 10_000),
            "the default fit",
            theirs,
        )
    header("rows", "µs for a query")
    points = np.random.default_rng(0).random(10**5)
    for rows in (500, 10**6):
        band = jb.fit(*shape_data(np.sqrt, 0, rows), rising)
        row(f"{rows:,}", 10 * warm(lambda band=band: band(points), 5))


if __name__ == "__main__":
    run_tables(__doc__, width=widths, speed=speeds)
