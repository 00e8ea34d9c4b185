"""`--help`, and the quoting of the commands that are printed."""

import argparse
import re
import shlex

import pytest

from jaxband._base import shell
from jaxband._cli.parser import build_parser

COMMANDS = next(a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
WORDS = ["plain", "two words", "it's", 'a "b"', "a&b", "x,y", "C:\\my files\\", "", "50%", "a\\"]


@pytest.mark.parametrize("name", ["fit", "predict", "coverage"])
def test_each_group_of_flags_has_an_example_that_parses_and_uses_it(name):
    for group in COMMANDS.choices[name]._action_groups[2:]:
        words = shlex.split(re.search("example: jaxband (.*)", group.description)[1])
        build_parser().parse_args(words)
        flags = {flag for action in group._group_actions for flag in action.option_strings}
        assert flags & set(words), group.title


def test_the_common_flags_come_first_and_the_confusing_ones_stand_together():
    text = COMMANDS.choices["fit"].format_help()
    assert re.findall(r"^  (--[a-z]+)", text, re.MULTILINE)[:3] == ["--x", "--y", "--plot"]
    confused = text.partition("easily confused")[2]
    for flag in ("--by", "--replicates", "--groups", "--cycle", "--period"):
        assert f"  {flag} " in confused


def as_windows_splits(line):
    """The rules of Microsoft's C runtime, by which Python finds its arguments there."""
    words, word, quoted = [], None, False
    for slashes, mark, other in re.findall(r'(\\*)(""|")|(\\+|[^\\"])', line):
        if other == " " and not quoted:
            words, word = [*words, word], None
            continue
        word = (word or "") + slashes[: len(slashes) // 2] + other
        assert len(slashes) % 2 == 0
        if mark == '""' and quoted:
            word += '"'
        elif mark == '"':
            quoted = not quoted
    return [*words, word]


@pytest.mark.parametrize(
    ("platform", "split"), [("linux", shlex.split), ("win32", as_windows_splits)]
)
def test_a_shell_reads_the_words_back(monkeypatch, platform, split):
    with monkeypatch.context() as patch:
        patch.setattr("sys.platform", platform)
        line, flags = shell.join(WORDS), [shell.flag("--by", v) for v in ("-seed", "-a b", "-9")]
    assert split(line) == WORDS
    assert platform == "linux" or not re.search(r"[&,']", re.sub(r'"[^"]*"', "", line))
    parsed = [build_parser().parse_args(["fit", "file", *split(flag)]).by for flag in flags]
    assert parsed == ["-seed", "-a b", "-9"]
