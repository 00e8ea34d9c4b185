"""How often `diagnose` raises an alarm, when it should and when it should not."""

import numpy as np

import jaxband as jb
from tests.reference import standard

from .common import SPACE, header, row, start

SETS = 1000


def main() -> None:
    start()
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


if __name__ == "__main__":
    main()
