"""What the diagnostic tests found, and how their results are combined and put into words."""

import dataclasses
import textwrap
from collections.abc import Iterable

Result = tuple[float, str]
"""A test's p-value, and the advice that applies if it is small."""
Results = dict[str, Result]


@dataclasses.dataclass(frozen=True)
class Finding:
    """One test of `diagnose`.

    Attributes:
        p_value: Approximate; small if the assumption looks wrong.
        flagged: Whether it is below this test's share of the level.
        advice: What was seen and what to do, which applies if flagged.
    """

    p_value: float
    flagged: bool
    advice: str


@dataclasses.dataclass(frozen=True)
class Diagnosis:
    """The result of `diagnose`.

    Attributes:
        findings: By name, the tests that ran. They are those of `"lack_of_fit"`,
            `"serial_correlation"`, `"skew"`, `"unequal_spread"`, `"heavy_tails"` and
            `"overdispersion"` that the noise model makes relevant, and for a band on one axis
            `"missed_feature"`. Replicates have `"skew"` and `"drop_out"`.
        skipped: Why no test ran, if none did.
        far_rows: Indices of the rows far outside center ± amplitude. Heavy tails can put rows
            there under a true model, so they are named and not flagged.
        notes: What else deserves a look, in plain words.
    """

    findings: dict[str, Finding]
    skipped: str | None = None
    far_rows: tuple[int, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def flagged(self) -> list[str]:
        """The names of the tests that failed."""
        return [name for name, finding in self.findings.items() if finding.flagged]

    @property
    def ok(self) -> bool:
        """Whether nothing was flagged. That does not prove the assumptions."""
        return not self.flagged

    def summary(self) -> str:
        """The findings and advice in plain words."""
        lines = [f"{outcome(self)} That does not prove the assumptions."]
        if self.skipped:
            lines = [outcome(self)]
        if self.flagged:
            lines = ["Diagnostics doubt the assumptions, so the guarantee may not hold:"] + [
                f"- {in_words([name]).capitalize()} (p = {finding.p_value:.1g}): {finding.advice}"
                for name, finding in self.findings.items()
                if finding.flagged
            ]
            if passed := [name for name in self.findings if name not in self.flagged]:
                lines.append(f"The other tests were for {in_words(passed)}.")
        wrap = textwrap.TextWrapper(100, subsequent_indent="  ", break_on_hyphens=False)
        return "\n".join(map(wrap.fill, (*lines, *self.notes)))


def in_words(names: Iterable[str]) -> str:
    """The names of some tests, as they stand in a sentence."""
    return ", ".join(names).replace("_", " ")


def outcome(diagnosis: Diagnosis) -> str:
    """For a diagnosis that flags nothing: which tests ran, or why none did."""
    if diagnosis.skipped:
        return f"No diagnostic test ran: {diagnosis.skipped}."
    return f"No diagnostic test failed ({in_words(diagnosis.findings)})."


def combined(parts: list[Results | str], level: float) -> Diagnosis:
    """For each test, the least p-value over the parts that ran it, with a Bonferroni correction.

    A part that ran no test gives its reason instead.
    """
    tested = [part for part in parts if not isinstance(part, str)]
    if not tested:
        return Diagnosis({}, str(parts[0]))
    findings = {}
    for name in (names := dict.fromkeys(name for part in tested for name in part)):
        results = [part[name] for part in tested if name in part]
        p_value, advice = min(results)
        p_value = min(1.0, p_value * len(results))
        findings[name] = Finding(p_value, p_value < level / len(names), advice)
    wave, memory = findings.get("lack_of_fit"), findings.get("serial_correlation")
    if wave and wave.flagged and memory and memory.p_value < wave.p_value:
        advice = f"{wave.advice} But correlated noise makes such waves too: rule that out first."
        findings["lack_of_fit"] = dataclasses.replace(wave, advice=advice)
    return Diagnosis(findings)
