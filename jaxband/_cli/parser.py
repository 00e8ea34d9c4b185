"""The command's parser. The flags of spaces, noise models and methods come from their classes."""

import argparse
import functools
import re
from typing import Any

from .. import __version__
from .._base.flag import Flag, declared_flags
from .topics import EASILY_CONFUSED, EXIT_CODES, FIRST_STEPS, TOPICS

QUESTIONS = {  # With what follows each.
    "slope": "X",
    "jump": "X",
    "difference": "X1 X2",
    "integral": "START END",
    **dict.fromkeys(("maximum", "minimum"), ""),
    **dict.fromkeys(("crossing", "above", "below"), "LEVEL"),
}
FORMS = [*(" ".join(form).strip() for form in QUESTIONS.items()), "crossing FRACTION between A B"]
_SELDOM_USED = ("--eta", "--tail-energy", "--rank", "--noise-scale")
ERRORS = ("normal", "laplace", "cauchy", "uniform", "two-point", "exponential", "varying")


class _Unstated(str):
    """A default that can be told from the same word typed."""


class _UnstatedNumber(float):
    """A default that can be told from the same number typed."""


DEFAULT_NOISE, DEFAULT_CONFIDENCE = _Unstated("symmetric"), _UnstatedNumber(0.95)


def _delimiter(text: str) -> str:
    text = {"tab": "\t", "\\t": "\t", "space": " "}.get(text, text)
    if len(text) != 1 or text in '"\r\n':
        raise argparse.ArgumentTypeError("must be one character, 'tab' or 'space'")
    return text


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(
            "must be a number, or one for each axis as 2,0.5"
        ) from None


def _words(choices: tuple[str, ...], text: str) -> list[str]:
    words = text.replace(",", " ").split()
    if not words or set(words) - set(choices):
        raise argparse.ArgumentTypeError(f"must be any of {', '.join(choices)}")
    return words


def _end(text: str) -> float | None:
    try:
        return None if text.lower() == "none" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is neither a number nor 'none'") from None


def _group(parser: argparse.ArgumentParser, name: str) -> Any:
    """Start the group of flags for a topic."""
    topic, file = TOPICS[name], {"jaxband fit": " data.csv", "jaxband predict": " saved.band"}
    start = parser.prog + file.get(parser.prog, "")
    return parser.add_argument_group(topic.title, topic.description(start))


def _add_confidence(group: Any) -> None:
    group.add_argument(
        "--confidence", type=float, default=DEFAULT_CONFIDENCE, metavar="P", help="default: 0.95"
    )


def _add_destinations(group: Any, band: bool) -> None:
    if band:
        group.add_argument("--plot", metavar="FILE", help="draw a picture: png, svg, pdf or jpg")
    group.add_argument("--output", metavar="FILE", help="write the result here, not to the screen")


def _add_common(parser: argparse.ArgumentParser) -> None:
    add = (group := _group(parser, "common")).add_argument
    add("file", metavar="FILE", help="CSV, TSV, xlsx, Parquet or npz; - for standard input")
    add(
        "--x",
        action="append",
        default=[],
        metavar="COL",
        help="the column of x, by name or by number from 1; repeat it for more axes",
    )
    add(
        "--y",
        action="append",
        metavar="COL",
        help="the column of y. If you repeat it, each column is one run; but if you also state the "
        "curve's form, all their cells are pooled as independent measurements",
    )
    _add_destinations(group, band=True)
    _add_confidence(group)


def _add_rows(parser: argparse.ArgumentParser) -> None:
    add = (group := _group(parser, "rows")).add_argument
    precision = group.add_mutually_exclusive_group().add_argument
    precision(
        "--yerr",
        metavar="COL",
        help="each row's standard error, up to a common factor. With --noise sub-gaussian "
        "--scale 1 it is taken at its stated size",
    )
    precision(
        "--weights",
        metavar="COL",
        help="precisions, in proportion to 1/variance, and not sampling weights; 0 removes the row",
    )
    precision("--trials", metavar="COL", help="binomial: how many trials each row's y is out of")
    precision("--exposure", metavar="COL", help="for counts: what each row's y was counted over")
    add(
        "--sample-size",
        metavar="COL",
        help="with --yerr: the column that says how many Gaussian measurements each y averages",
    )
    add(
        "--groups",
        metavar="COL",
        help="labels of clusters that share their noise; with --noise exchangeable, of blocks. It "
        "goes with a regression or a smoothness, and not with a shape",
    )


def _add_reading(parser: argparse.ArgumentParser) -> None:
    add = _group(parser, "reading").add_argument
    add(
        "--crop",
        nargs=2,
        action="append",
        metavar=("START", "END"),
        help="leave out the rows whose x is outside; repeat for each axis",
    )
    add(
        "--date-format",
        metavar="FORMAT",
        help="strptime format of x, such as %%Y%%m%%d; or h:mm or m:ss for elapsed times",
    )
    add("--decimal", choices=(".", ","), metavar="MARK", help="'.' or ','")
    add("--delimiter", type=_delimiter, help="one character, 'tab' or 'space'")
    add("--encoding", help="such as cp1250")
    add("--header-line", type=int, metavar="N", help="the line with the names; 0 if there is none")
    add(
        "--skip-lines",
        action="append",
        default=[],
        metavar="RANGES",
        help="lines to leave unread, such as 1-12,40,130-; repeatable",
    )
    add(
        "--comment",
        action="append",
        default=[],
        metavar="MARK",
        help="skip every line that starts with it; repeatable; 'none' for no comments",
    )
    add("--sheet", metavar="NAME", help="which sheet of a workbook")
    add(
        "--missing",
        action="append",
        default=[],
        metavar="TEXT",
        help="a mark for no value, such as -99; repeatable",
    )


def _add_curves(parser: argparse.ArgumentParser) -> None:
    add = _group(parser, "curves").add_argument
    add(
        "--replicates",
        metavar="COL",
        help="labels of independent runs or subjects: a band for their centre, of any shape. "
        "Without --x and --y, each row may be one run, with x in the header",
    )
    add("--grid", type=int, metavar="N", help="interpolate the runs to N common values of x")
    add("--by", metavar="COL", help="labels of groups: a band for each")
    add("--compare", nargs=2, metavar=("A", "B"), help="with --by: a band for group A less group B")
    add(
        "--paired",
        action=argparse.BooleanOptionalAction,
        help="whether runs with the same label in A and in B are the same subject or seed",
    )
    add(
        "--no-shift",
        action="store_true",
        help="the replicates of A and B are symmetric, but may differ by more than a shift",
    )


def _add_flag(group: Any, flag: Flag) -> None:
    kinds: dict[str, dict[str, Any]] = {
        "number": {"type": float},
        "numbers": {"type": _numbers},
        "integer": {"type": int},
        "length": {},
        "place": {"action": "append"},
        "places": {"nargs": "+", "action": "extend"},
        "bound": {"type": _end, "nargs": "+"},
        "text": {"choices": flag.choices or None},
        "words": {"type": functools.partial(_words, flag.choices), "action": "extend"},
        "switch": {"action": argparse.BooleanOptionalAction},
    }
    shown = {"metavar": flag.metavar} if flag.metavar else {}
    group.add_argument(flag.name, help=flag.help, **shown, **kinds[flag.takes])


def _add_section(parser: argparse.ArgumentParser, name: str, rivals: bool = False) -> Any:
    """Add the flags that models declare for a topic, and return their group.

    Those that select a model come first. If they are `rivals`, they exclude each other.
    """
    group = _group(parser, name)
    selecting = group.add_mutually_exclusive_group() if rivals else group
    for flag in _declared(name):
        _add_flag(selecting if flag.selects else group, flag)
    return group


def _declared(section: str) -> list[Flag]:
    flags = [flag for flag in declared_flags().values() if flag.section == section and flag.help]
    return sorted(flags, key=lambda flag: (not flag.selects, flag.name in _SELDOM_USED))


def _add_curve(parser: argparse.ArgumentParser, reads_file: bool) -> None:
    group = _add_section(parser, "regression", rivals=True)
    if reads_file:
        group.add_argument(
            "--adjust",
            action="append",
            default=[],
            metavar="COL",
            help="a covariate: numbers enter as a line and labels as a factor; COL:DF for a "
            "spline, COL:factor for numbers that are labels; repeatable",
        )
    _add_section(parser, "shape")
    _add_section(parser, "smoothness", rivals=True)

    add = _group(parser, "axis").add_argument
    add(
        "--log-x",
        action="store_const",
        const=True,
        help="the assumptions are about the curve against log10 x, with lengths in decades",
    )
    add(
        "--log-offset",
        type=float,
        metavar="C",
        help="take log10(x + C), so that x can be 0. If it is, C is by default a quarter of the "
        "smallest positive x",
    )
    add(
        "--values",
        nargs=2,
        type=_end,
        metavar=("LOW", "HIGH"),
        help="known limits of the curve; 'none' for no bound",
    )
    add(
        "--domain",
        nargs=2,
        action="append",
        metavar=("START", "END"),
        help="where the band is to hold (default: the range of x); repeat for each axis",
    )


def _add_noise(parser: argparse.ArgumentParser, reads_file: bool) -> None:
    group, models = _group(parser, "noise"), declared_flags()["--noise"].choices
    group.add_argument(
        "--noise",
        choices=models,
        default=DEFAULT_NOISE,
        metavar="MODEL",
        help=f"{', '.join(sorted(models))} (default: symmetric; binomial if y is only 0 and 1)",
    )
    memory = "--memory" if reads_file else "--noise-memory"  # A study's --memory is the computer's.
    for flag in _declared("noise"):
        _add_flag(group, flag._replace(name=memory) if flag.name == "--memory" else flag)


def _add_method(parser: argparse.ArgumentParser) -> None:
    add, methods = (group := _group(parser, "method")).add_argument, declared_flags()["--method"]
    add("--key", type=int, default=0, help="the seed of the random draws (default: 0)")
    add("--m", type=int, help="the number of draws in the rank test")
    add("--method", choices=methods.choices, default="direct", help="direct is the narrowest")
    for flag in _declared("method"):
        _add_flag(group, flag)


def _add_questions(parser: argparse.ArgumentParser) -> None:
    add = _group(parser, "questions").add_argument
    add(
        "--ask",
        nargs="+",
        action="append",
        default=[],
        metavar="WORD",
        help=f"{', '.join(FORMS)}; repeatable",
    )
    add(
        "--pointwise",
        action="store_true",
        help="narrower answers that each hold by themselves, for one planned question",
    )


def _add_output(parser: argparse.ArgumentParser, band: bool) -> Any:
    add = (group := _group(parser, "output")).add_argument
    add(
        "--points",
        type=int,
        metavar="N",
        help=f"evenly spaced points (default: {'200 or more' if band else 512})",
    )
    add("--json", action="store_true", help="write the whole result as JSON")
    volume = group.add_mutually_exclusive_group().add_argument
    volume("--quiet", action="store_true", help="print only warnings and errors on standard error")
    volume("--verbose", action="store_true", help="print every condition, note and piece of advice")
    add("--no-cache", action="store_true", help="do not keep compiled programs between runs")
    return group


def build_parser() -> argparse.ArgumentParser:
    """The parser for all subcommands."""
    style: dict[str, Any] = {
        "epilog": EXIT_CODES,
        "formatter_class": functools.partial(argparse.RawDescriptionHelpFormatter, width=100),
        "allow_abbrev": False,
    }
    about = "Bands that hold the whole true curve with a chosen probability."
    parser = argparse.ArgumentParser("jaxband", description=f"{about}\n\n{FIRST_STEPS}", **style)
    parser.add_argument("--version", action="version", version=f"jaxband {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, usage: str, text: str, example: str) -> argparse.ArgumentParser:
        description = f"{text}\n\n{example}"
        sub = commands.add_parser(
            name, help=text, usage=f"jaxband {name} {usage}", description=description, **style
        )
        sub.prog = f"jaxband {name}"
        # Older versions of argparse take -1e3 for a flag.
        sub._negative_number_matcher = re.compile(r"-\.?\d|-inf$")
        return sub

    fit = command(
        "fit",
        "FILE [options]",
        "Fit a band to a file, and write x,lower,estimate,upper.",
        FIRST_STEPS,
    )
    fit.epilog = f"{EASILY_CONFUSED}\n{EXIT_CODES}"
    _add_common(fit)
    _add_curve(fit, reads_file=True)
    _add_noise(fit, reads_file=True)
    _add_rows(fit)
    _add_curves(fit)
    _add_questions(fit)
    _add_reading(fit)
    add = _add_output(fit, band=True).add_argument
    add("--save", metavar="FILE", help="keep the band for jaxband predict")
    add = _group(fit, "diagnostics").add_argument
    add("--no-diagnose", action="store_true", help="skip the tests of the assumptions")
    add("--strict", action="store_true", help="exit with 4 if one of those tests fails")
    _add_method(fit)

    predict = command(
        "predict",
        "FILE [options]",
        "Evaluate a saved band.",
        "example: jaxband predict saved.band --at 0.25 0.5 --ask maximum",
    )
    predict.add_argument(
        "file", metavar="FILE", help="a band from jaxband fit --save, or band.save"
    )
    predict.add_argument(
        "--at",
        nargs="+",
        metavar="X",
        help="numbers, ISO dates or durations such as 1:30:00; with several axes, such as 0.2,0.7",
    )
    predict.add_argument(
        "--term",
        nargs="+",
        metavar=("NAME", "LEVEL"),
        help="for a whole Additive model saved in Python: the term to evaluate",
    )
    _add_destinations(predict, band=True)
    _add_questions(predict)
    _add_output(predict, band=True)

    study = command(
        "coverage",
        "[options]",
        "Measure coverage on simulated data.",
        "example: jaxband coverage --eta 30 --trials 500 --errors cauchy",
    )
    add = (group := _group(study, "study")).add_argument
    _add_confidence(group)
    add("--n", type=int, default=300, help="rows in each data set (default: 300)")
    add("--trials", type=int, default=1000, help="default: 1000")
    add("--errors", choices=ERRORS, metavar="KIND", help=f"the true noise: {', '.join(ERRORS)}")
    add(
        "--error-scale",
        type=float,
        metavar="S",
        help="its scale (default: a quarter of the amplitude)",
    )
    add("--boundary", action="store_true", help="draw curves on the boundary of the space")
    add("--checkpoint", metavar="FILE", help="save progress here, and resume from it")
    add("--memory", type=float, default=1e9, metavar="BYTES", help="for each device (default: 1e9)")
    add("--fixed-design", action="store_true", help="one set of inputs and one key: faster")
    add("--float32", action="store_true", help="compute in float32, not float64")
    _add_curve(study, reads_file=False)
    _add_noise(study, reads_file=False)
    _add_destinations(_add_output(study, band=False), band=False)
    _add_method(study)

    check = command(
        "selfcheck",
        "[options]",
        "Check every route on this machine's device against its CPU.",
        "It takes a few minutes, and prints one block to paste into a report.",
    )
    check.add_argument("--only", nargs="+", metavar="NAME", help="these lines of the block alone")
    check.set_defaults(no_cache=True, quiet=False, verbose=True)  # A stored program has one device.
    return parser
