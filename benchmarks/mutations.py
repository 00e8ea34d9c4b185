"""Do the tests have teeth? Break one term of a proof at a time, in a copy: some test must fail.

With no names it tries every fault. It exits with 1 if one of them goes unnoticed.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parent.parent


class Fault(NamedTuple):
    """One replacement in a module, and the tests to run. All of them pass without it."""

    module: str
    right: str
    wrong: str
    tests: str


_ROUTES = "routes/test_references.py -k "
_TOURNAMENT = "noise/test_symmetric.py -k tournament"
_BRACKETS = "noise/test_statistics.py -k "

FAULTS = {
    "the halves' bias at the small ridge": Fault(
        "_kernel/sets/halves",
        "difference_bias = 2**0.5 * ridge * scale",
        "difference_bias = 0 * scale",
        _TOURNAMENT,
    ),
    "the halves' bias at the large ridge": Fault(
        "_kernel/sets/halves",
        "bias + 2 * difference_bias, -difference_bias",
        "2 * difference_bias, -difference_bias",
        _TOURNAMENT,
    ),
    "the bias of one regression": Fault(
        "_kernel/sets/gaussian", "bias = smoother.ridge**2 *", "bias = 0 *", _ROUTES + "ellipsoid"
    ),
    "the remainder of waves": Fault(
        "_kernel/features/spectral",
        "= self.truncation + self._rounding",
        "= self._rounding",
        _ROUTES + "allowance",
    ),
    "the remainder of a kernel": Fault(
        "_kernel/features/kernels", "phi, remainder + moved", "phi, moved", _ROUTES + "allowance"
    ),
    "the remainder of all rows together": Fault(
        "_kernel/sets/remainder",
        "with_derivative(values[-1]",
        "with_derivative(values[-2]",
        "noise/test_many_rows.py -k joint",
    ),
    "the whole cycles of an integral": Fault(
        "_base/along",
        "(turns - 1) * whole",
        "turns * whole",
        "spaces/test_axes.py -k questions_on_a_cycle",
    ),
    "the tournament's count": Fault(
        "_kernel/plan",
        "(self.count(self.tube) + 1) // 2",
        "self.count(self.tube)",
        _ROUTES + "votes",
    ),
    "the union over the nodes": Fault(
        "_kernel/sets/gaussian",
        "jnp.log(2 * nodes.distinct.sum())",
        "jnp.log(2)",
        _ROUTES + "ellipsoid",
    ),
    "the side of the size in the band": Fault(
        "_kernel/sets/halves", "split.lines(most).at", "split.lines(least).at", _TOURNAMENT
    ),
    "the uncertainty of a size": Fault(
        "_kernel/sets/flips",
        "(jnp.maximum(sizes - uncertainty, 0), sizes + uncertainty)",
        "(sizes + uncertainty, sizes - uncertainty)",
        _BRACKETS + "bracketed",
    ),
    "what lies between the nodes": Fault(
        "_kernel/regions", "(lower + below, upper + above)", "(lower, upper)", _ROUTES + "between"
    ),
    "a seam": Fault(
        "_kernel/windows/result",
        "table[:-1, :, -width:] + rise",
        "table[:-1, :, -width - 1 : -1] + rise",
        _ROUTES + "seams",
    ),
    "the maximum over the windows": Fault(
        "_kernel/windows/route", "largest.max(axis=0)", "largest.mean(axis=0)", _ROUTES + "largest"
    ),
    "the robust fit's early stop": Fault(
        "_kernel/robust/huber",
        "stop_gradient(left + lost *",
        "stop_gradient(lost *",
        _BRACKETS + "certificate",
    ),
    "the risk of a sequence": Fault(
        "_kernel/sets/mixtures",
        "2 * (self.log_inverse_risk - logsumexp",
        "2 * (0 - logsumexp",
        "sequential/test_bounds.py -m first",
    ),
    "Hoeffding's term": Fault(
        "_paper/route", "** 2 + hoeffding)", "** 2)", "methods/test_paper_methods.py -m first"
    ),
    "the allowance of a sum": Fault(
        "_core/sums",
        "epsilon() * (1 + min(rows, RUN) / 4)",
        "epsilon() / 8",
        "test_rounding.py -k sums_of_equal",
    ),
    "the allowance of a cast": Fault(
        "_base/box",
        "stored / self.half + arithmetic",
        "stored / self.half",
        "test_rounding.py -k cast",
    ),
    "the count of a stretch's signs": Fault(
        "_shapes/stretch_tests",
        ".astype(jnp.int32) + 1",
        ".astype(jnp.int32) - 1",
        "shapes/test_bounds.py -k zeros_like",
    ),
    "Hoeffding's limit for one failure": Fault(
        "_shapes/count_limits",
        "failures * (1 - jnp.exp(-log_inverse_risk))",
        "failures * (1 - 1.2 * jnp.exp(-log_inverse_risk))",
        "counts/test_limits.py -k unequal",
    ),
    "the cumulant's worst rate": Fault(
        "_model/count_laws",
        "value = rates[1] * (growth",
        "value = rates[0] * (growth",
        "counts/test_limits.py -k share",
    ),
    "the cumulant of overdispersed counts": Fault(
        "_model/negative_binomial",
        "self.dispersion * (1 + 4 * epsilon()) - 1",
        "0.9 * (self.dispersion * (1 + 4 * epsilon()) - 1)",
        "counts/test_negative_binomial.py -k cumulant",
    ),
    "the gap between blocks": Fault(
        "_shapes/memory", "last + gap, side", "t + gap / 2, side", "noise/test_memory.py -m first"
    ),
    "the replicates' order statistic": Fault(
        "_replicates/procedures",
        "(math.floor(risk * m) + 1) // 2",
        "math.floor(risk * m)",
        "replicates/test_bounds.py -m first",
    ),
}


def first_failure(tree: Path, tests: str) -> str | None:
    """The name of the first test that fails."""
    command = [sys.executable, "-m", "pytest", "-xq", "--tb=no", *f"tests/{tests}".split()]
    done = subprocess.run(command, cwd=tree, capture_output=True, text=True)
    if done.returncode not in (0, 1):
        raise RuntimeError(done.stdout + done.stderr)
    failed = [line for line in done.stdout.splitlines() if line.startswith("FAILED")]
    return failed[0].partition("::")[2].partition("[")[0].split()[0] if failed else None


def main() -> int:
    unnoticed = 0
    print("| fault | caught by |\n| --- | --- |")
    with tempfile.TemporaryDirectory() as folder:
        tree = Path(folder, "tree")
        shutil.copytree(ROOT, tree, ignore=shutil.ignore_patterns(".*", "site", "__pycache__"))
        for name in sys.argv[1:] or FAULTS:
            module, right, wrong, tests = FAULTS[name]
            path = tree / "jaxband" / f"{module}.py"
            source = path.read_text()
            path.write_text(source.replace(right, wrong))
            caught = first_failure(tree, tests)
            path.write_text(source)
            shutil.rmtree(path.parent / "__pycache__", ignore_errors=True)
            unnoticed += caught is None
            print(f"| {name} | {caught or '**nothing**'} |", flush=True)
    return int(unnoticed > 0)


if __name__ == "__main__":
    sys.exit(main())
