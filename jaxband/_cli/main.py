"""Parse the flags, set JAX up, run a subcommand, and turn mistakes into messages."""

import argparse
import atexit
import collections
import gc
import os
import re
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

from .messages import Rank, reporting, say, wrapped
from .parser import build_parser

_REPEATABLE = (
    "x",
    "y",
    "domain",
    "crop",
    "shape",
    "ask",
    "missing",
    "skip-lines",
    "comment",
    "adjust",
    "break",
    "knots",
)
_WRITTEN = ("output", "plot", "save", "checkpoint")
_OUT_OF_MEMORY = re.compile("RESOURCE_EXHAUSTED|out of memory|bad_alloc|start new thread", re.I)


def _check_paths(args: argparse.Namespace) -> None:
    """Refuse an output that is the input, is named twice, or lies in a missing folder."""
    source = getattr(args, "file", "-")
    reading = os.fstat(0) if source == "-" and args.command == "fit" else None
    if source != "-":
        reading = os.stat(source)
    seen: dict[Path, str] = {}
    for flag in _WRITTEN:
        name = getattr(args, flag, None)
        if name is None or (flag == "output" and name == "-"):
            continue
        path = Path(name).resolve()
        if reading and path.is_file() and os.path.samestat(reading, path.stat()):
            raise ValueError(f"--{flag} {name} is the input file: choose another name.")
        if path in seen:
            raise ValueError(f"--{flag} and --{seen[path]} are the same file: choose another name.")
        if path.is_dir() or not path.parent.is_dir():
            raise ValueError(f"--{flag} {name} must name a file in a folder that exists.")
        seen[path] = flag


def _run(args: argparse.Namespace) -> int:
    _check_paths(args)
    if "jax" not in sys.modules:  # These are read once, when their libraries load.
        os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
        # The factorisations are small, and on a busy machine their threads only wait on each other.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    import jax

    from .._core.advice import IN_COMMAND
    from .._core.status import BandWarning
    from . import cache
    from .commands import COMMANDS

    def show_warning(message: Warning | str, *_: object, **__: object) -> None:
        say(wrapped(f"warning: {message}"), Rank.WARNING)

    with (
        cache.enabled(not args.no_cache),
        warnings.catch_warnings(),
        jax.enable_x64(not getattr(args, "float32", False)),
    ):
        warnings.simplefilter("always", BandWarning)
        warnings.showwarning = show_warning
        token = IN_COMMAND.set(True)
        try:
            return COMMANDS[args.command](args)
        finally:
            IN_COMMAND.reset(token)


def _check_repeats(args: argparse.Namespace, words: Sequence[str]) -> None:
    """Warn of a repeated flag, since argparse silently keeps only the last."""
    typed = collections.Counter(word.partition("=")[0] for word in words if word.startswith("--"))
    for flag, count in typed.items():
        value = getattr(args, flag[2:].replace("-", "_"), None)
        repeatable = flag[2:] in _REPEATABLE
        if count == 1 or repeatable or isinstance(value, bool | None):
            continue
        say(f"warning: {flag} is given {count} times, and only the last counts.", Rank.WARNING)


def _with_labels_marked(words: list[str]) -> list[str]:
    """Escape a label of --compare such as -Dox, as the command's CSV does. It is not a flag."""
    marked = list(words)
    for k, word in enumerate(words):
        if "--compare" in words[max(0, k - 2) : k] and re.match(r"-[^-\d.]", word):
            marked[k] = f"'{word}"
    return marked


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit code."""
    words = list(sys.argv[1:] if argv is None else argv)
    args = build_parser().parse_args(_with_labels_marked(words))
    # A guess ends by printing a command, made of what was typed and the flags that were inferred.
    args.words, args.inferred = words, {}
    if argv is None:  # In a process of its own, collecting garbage at the end only delays the exit.
        atexit.register(gc.freeze)
        gc.set_threshold(100_000)
    try:
        with reporting(args.quiet, args.verbose):
            _check_repeats(args, args.words)
            return _run(args)
    except BrokenPipeError:  # The reader, such as head, has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except KeyboardInterrupt as error:
        for note in getattr(error, "__notes__", ()):  # They name any file that was being written.
            print(f"jaxband: {note}", file=sys.stderr)
        return 130
    except (MemoryError, RuntimeError) as error:
        if isinstance(error, RuntimeError) and not _OUT_OF_MEMORY.search(str(error)):
            raise
        print("jaxband: error: Out of memory: use fewer rows or a smaller space.", file=sys.stderr)
        return 2
    except (ValueError, OSError, ImportError) as error:
        named = isinstance(error, OSError) and error.filename
        text = f"{named}: {getattr(error, 'strerror', '')}" if named else error
        print(f"jaxband: error: {text}", file=sys.stderr)
        return 2
