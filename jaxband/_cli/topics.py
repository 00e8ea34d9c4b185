"""The prose of `--help`: the flags are grouped by task, and each group has an example."""

import textwrap
from typing import NamedTuple

FIRST_STEPS = """examples:
  jaxband fit data.csv --plot band.png                      a first picture, from a guess
  jaxband fit data.csv --spline 4 --plot band.png           guaranteed, if the curve is that spline
  jaxband fit data.csv --shape increasing --plot band.png   guaranteed, if the curve never falls

For a guarantee, state what you know of the curve in one of three ways: as a regression, by its
shape, or by its smoothness. Runs of one curve need only --replicates. Unless you say otherwise,
the noise is assumed to be independent between rows, and symmetric.
"""
EASILY_CONFUSED = """flags that are easily confused:
  --by COL          The rows are from different curves, such as treatments. Each gets a band.
  --replicates COL  The rows are whole runs of one curve, such as seeds or subjects, measured at
                    about the same x. The band is for their centre, and needs no model of it.
  --groups COL      The rows are from one curve, in clusters that share their noise, such as the
                    pupils of a school. There is one band, for a regression or a smoothness.

  --cycle P         The curve repeats exactly every P, as a daily rhythm does.
  --period P        The curve need not repeat. It is smooth, with no wave shorter than P, so
                    this is the same as --cutoff 1/P.
"""
EXIT_CODES = """exit codes:
  0  done
  2  a mistake in the flags or the file
  3  no band: the data contradict the assumptions
  4  a check failed: diagnostics under --strict, coverage below its level, or selfcheck
"""


class Topic(NamedTuple):
    """A group of flags."""

    title: str
    about: str
    example: str  # the flags alone

    def description(self, command: str) -> str:
        """What stands under the title, given the words that start the example."""
        return "\n".join([*textwrap.wrap(self.about, 96), f"example: {command} {self.example}"])


TOPICS = {
    "common": Topic("the most common flags", "", "--x dose --y response --plot band.png"),
    "regression": Topic(
        "state the curve as a regression",
        "Choose one of --polynomial, --spline and --knots. With --cycle, a season is added.",
        "--spline 4 --break 0.5",
    ),
    "shape": Topic(
        "state the curve's shape",
        "These flags combine. Under the default noise model the band is for the median of y.",
        "--shape increasing,concave",
    ),
    "smoothness": Topic(
        "state the curve's smoothness",
        "Choose one of --cutoff, --period, --cycle, --bands, --kernel and --eta, and bound the "
        "curve's size.",
        "--cutoff 5 --amplitude 2",
    ),
    "axis": Topic(
        "state the axis and known limits",
        "These go with a shape or a smoothness. A regression takes all but --values, and "
        "replicates take --log-x and --log-offset.",
        "--shape decreasing --log-x --values 0 100",
    ),
    "noise": Topic(
        "state the noise",
        "The default allows heavy tails and unequal spread. With few rows, gaussian is narrower.",
        "--shape increasing --quantile 0.9",
    ),
    "rows": Topic(
        "say what each row stands for",
        "Give at most one of --yerr, --weights, --trials and --exposure.",
        "--x dose --y mean --yerr sem --sample-size n --shape increasing",
    ),
    "curves": Topic(
        "fit many runs, or compare groups",
        "The end of this page says how --by, --replicates and --groups differ.",
        "--x step --y reward --replicates seed --by method --compare new old",
    ),
    "questions": Topic(
        "ask about the curve",
        "All answers hold together with the band, unless you give --pointwise.",
        "--ask crossing 0.5 --ask maximum",
    ),
    "reading": Topic(
        "read an awkward file",
        "Most files need none of these. An error names the one that would help.",
        "--decimal , --missing -99 --skip-lines 1-3",
    ),
    "output": Topic("control the output", "", "--points 50 --json --quiet"),
    "diagnostics": Topic(
        "test the assumptions",
        "By default the residuals are tested, and a failed test is only reported.",
        "--spline 4 --strict",
    ),
    "method": Topic(
        "change the method",
        "These are seldom needed. Fix them before you look at the band. The methods original and "
        "refined are those of Csaji and Horvath's paper, arXiv:2401.15791.",
        "--key 7 --m 1000",
    ),
    "study": Topic(
        "design the study",
        "Without a flag for the curve, it is --eta 30 on the domain from 0 to 1.",
        "--n 100 --trials 500 --errors cauchy",
    ),
}
