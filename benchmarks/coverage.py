"""Coverage and width across noise kinds and methods, beside bands without a guarantee.

The cells of a column share their curves and data. The slow bands run a quarter of them.
"""

import argparse
from typing import Any

import jaxband as jb
from jaxband.simulate import Curves, Errors
from tests.reference import rivals

from .common import SPACE, header, row, start

ERRORS = [
    Errors("normal", 0.354),
    Errors("laplace", 0.25),
    Errors("cauchy", 0.1),
    Errors("varying", 0.3),
    Errors("exponential", 0.25),
]
SYMMETRIC = {"normal", "laplace", "cauchy", "varying"}
BANDS: dict[str, tuple[dict[str, Any], set[str]]] = {
    "`Symmetric`": ({}, SYMMETRIC),
    "`Robust`": ({"noise": jb.Robust()}, SYMMETRIC),
    "`Symmetric`, `Refined`": ({"method": jb.Refined()}, SYMMETRIC),
    "`Symmetric`, `Original`": ({"method": jb.Original()}, SYMMETRIC),
    "`Exchangeable(0.354)`": (
        {"noise": jb.Exchangeable(0.354)},
        {"normal", "laplace", "exponential"},
    ),
    "`Gaussian`": ({"noise": jb.Gaussian()}, {"normal"}),
    "`SubGaussian(0.354)`": ({"noise": jb.SubGaussian(0.354)}, {"normal"}),
    "Gaussian process, simultaneous": ({"procedure": rivals.simultaneous_gaussian}, set()),
    "Gaussian process, pointwise": ({"procedure": rivals.pointwise_gaussian}, set()),
    "residual bootstrap": ({"procedure": rivals.residual_bootstrap}, set()),
    "spread-modelling bootstrap": ({"procedure": rivals.spread_bootstrap}, set()),
    "robust spline": ({"procedure": rivals.robust_spline}, set()),
}


def cell(trials: int, errors: Errors, **choices: Any) -> str:
    slow = (
        "procedure" in choices
        or isinstance(choices.get("noise"), jb.Robust | jb.Exchangeable)
        or isinstance(choices.get("method"), jb.Original)
    )
    result = jb.coverage(
        SPACE, trials=trials // (4 if slow else 1), points=101, sample_noise=errors, **choices
    )
    return f"{result.rate:.3f} / {result.width_quantiles[0.5]:.2f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=1000)
    parser.add_argument(
        "--rows", type=int, nargs="+", default=range(2 * len(BANDS)), help="row numbers from 0"
    )
    args = parser.parse_args()
    start()
    print("coverage / median width; * marks noise for which the band has no proof")
    header("band", *(f"{errors.kind} {errors.scale:g}" for errors in ERRORS))
    for number, (name, (choices, proven)) in enumerate(BANDS.items()):
        if number in args.rows:
            row(
                name,
                *(cell(args.trials, e, **choices) + "\\*" * (e.kind not in proven) for e in ERRORS),
            )

    header("band, at confidence 0.5 on the boundary", "noise", "n = 100")
    for number, (name, (choices, proven)) in enumerate(BANDS.items(), len(BANDS)):
        if proven and number in args.rows:
            errors = next(e for e in reversed(ERRORS) if e.kind in proven)
            hard = choices | {"confidence": 0.5, "sample_curve": Curves(SPACE, boundary=True)}
            row(name, errors.kind, cell(args.trials, errors, n=100, **hard))


if __name__ == "__main__":
    main()
