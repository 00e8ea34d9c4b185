"""What the command says on standard error."""

import sys
import textwrap


def say(text: str, quiet: bool = False) -> None:
    """Text that is already in lines."""
    if not quiet:
        print(text, file=sys.stderr, flush=True)


def say_wrapped(text: str, quiet: bool = False) -> None:
    """One paragraph."""
    say(textwrap.fill(text, 100, subsequent_indent="  ", break_on_hyphens=False), quiet)
