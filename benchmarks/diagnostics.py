"""How often `diagnose` raises an alarm, when it should and when it should not."""

import warnings

import numpy as np

import jaxband as jb
from tests.reference import standard

from .common import SPACE, header, row, run_tables

SETS = 1000


def residuals() -> None:
    header("data", "noise model", "lack of fit", "any test")
    for name, errors, noise in [
        (
            "standard, plus a sinusoid of amplitude 0.3 at 1.5× the cutoff",
            standard.hidden_wave,
            jb.Symmetric(),
        ),
        ("standard", standard.laplace, jb.Symmetric()),
        ("exponential noise", standard.exponential, jb.Exchangeable()),
        ("Gaussian noise", standard.normal(standard.SIGMA), jb.Gaussian()),
    ]:
        found = [
            jb.diagnose(*standard.data(k, noise=errors)[:2], SPACE, noise).flagged
            for k in range(SETS)
        ]
        rates = np.mean([("lack_of_fit" in names, bool(names)) for names in found], axis=0)
        row(name, f"`{type(noise).__name__}`", *(f"{rate:.1%}" for rate in rates))


def assays() -> None:
    """Unequal spread under a shape with `Gaussian`. The noise grows with a logistic response."""
    header("design", "equal spread", "3-fold", "10-fold")
    designs = {
        "8 doses, 3 rows each": np.repeat(np.linspace(0, 1, 8), 3),
        "8 doses, 6 rows each": np.repeat(np.linspace(0, 1, 8), 6),
        "100 distinct x": np.linspace(0, 1, 100),
    }
    for name, x in designs.items():
        curve, rates = 1 / (1 + np.exp(5 - 10 * x)), []
        for fold in (1, 3, 10):
            rng, sd = np.random.default_rng(0), 0.02 * (1 + (fold - 1) * curve)
            choices = jb.Shape("increasing"), jb.Gaussian()
            found = [jb.diagnose(x, rng.normal(curve, sd), *choices) for _ in range(SETS)]
            rates.append(np.mean(["unequal_spread" in each.flagged for each in found]))
        row(name, *(f"{rate:.1%}" for rate in rates))


def peaks() -> None:
    """Rows far outside the band, with and without a peak of height 7 that spans about six rows."""
    header("noise", "no peak", "a peak")
    kinds = {
        "Laplace": standard.laplace,
        "Cauchy": standard.cauchy,
        "a loud end": standard.loud_end,
    }
    for name, errors in kinds.items():
        rates = []
        for height in (0, 7):
            flags = []
            for key in range(SETS // 5):
                x, y, _ = standard.data(key, noise=errors)
                y = y + height * np.exp(-(((x - 0.4) / 0.012) ** 2))
                with warnings.catch_warnings(action="ignore"):
                    band = jb.fit(x, y, SPACE, key=key)
                flags.append(not band.ok or "missed_feature" in jb.diagnose(band).flagged)
            rates.append(np.mean(flags))
        row(name, *(f"{rate:.1%}" for rate in rates))


if __name__ == "__main__":
    run_tables(__doc__, residuals=residuals, assays=assays, peaks=peaks)
