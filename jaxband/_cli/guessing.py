"""The command's use of `suggest`: pass it the table, and write what it returns as flags.

Nothing is chosen here, so that the command and `suggest` cannot differ.
"""

import argparse
from typing import Any, NamedTuple

import numpy as np

from .._base import printing, shell
from .._base.box import Box, spanning_domain
from .._base.noise import Noise
from .._base.space import Space, box_of, confined
from .._tables.body import Table
from .._tools.suggestion import suggest_for
from .._tools.vetting import Settings
from .choices import FORM_FLAGS, build_domain, typed_scale
from .flags import Flags, in_words, noise_flags, scale_flags, space_flags, values_flags
from .messages import Rank, say, wrapped
from .noise_choice import build_noise, is_unstated


class Chosen(NamedTuple):
    """What to fit, and which of its flags were estimated from the data."""

    table: Table
    space: Space
    noise: Noise
    estimated: Flags
    reasons: tuple[str, ...] = ()
    ready: tuple[str, Flags] | None = None  # what the user must know, and the flags that state it
    doubt: str | None = None  # why a guess has no `ready`


def leaves_the_curve(args: argparse.Namespace) -> bool:
    """Whether no flag says anything of the curve's form."""
    stated = any(getattr(args, name) is not None for name in FORM_FLAGS)
    return not stated and args.method == "direct" and len(args.x) < 2


def guessed(args: argparse.Namespace, table: Table) -> Chosen | None:
    """Ask `suggest` what to fit. Returns None if the flags describe the curve."""
    free, noise = is_unstated(args) or "noise" in args.inferred, build_noise(args, table)
    if not leaves_the_curve(args):
        return None
    scale = typed_scale(args, table)
    given: dict[str, Any] = {
        "weights": table.weights,
        "domain": build_domain(args, table) if args.domain or table.zone else None,
        "scale": None if scale == "linear" else scale,
        "values": args.values,
        "asks_slope": any(question[0] == "slope" for question in args.ask),
    }
    settings = Settings(args.confidence, args.m, args.key)
    found = suggest_for(settings, table.x, table.y, None if free else noise, **given)
    shared = {} if given["scale"] else scale_flags(getattr(found.space, "scale", "linear"))
    if found.weights is not None and not np.array_equal(found.weights, given["weights"]):
        table = table.without(found.weights == 0)
        box = box_of(found.space) if confined(found.space) else Box.of(spanning_domain(table.x))
        shared["crop"] = " ".join(map(printing.exact, box.lower + box.upper))

    def flags(space: Space, noise: Noise) -> Flags:
        limits = {} if args.values else values_flags(vars(space)["values"])
        return (
            shared | space_flags(space) | limits | (noise_flags(noise, found.space) if free else {})
        )

    ready = None if found.doubt else (found.needs, flags(*found.stated))
    estimated = flags(found.space, found.noise)
    return Chosen(table, found.space, found.noise, estimated, found.reasons, ready, found.doubt)


def say_estimated(chosen: Chosen) -> None:
    """Warn of the flags that were estimated from the data, and give the reasons."""
    if not chosen.estimated:
        return
    start = "warning: Guessed from the data, and so not covered by the guarantee"
    reasons = f" Here {'; '.join(chosen.reasons)}." if chosen.reasons else ""
    is_partial = chosen.ready is None and chosen.doubt is None
    cure = " State them from what you know of the curve." if is_partial else ""
    text = f"{start}: {in_words(chosen.estimated)}.{reasons}{cure}"
    say(wrapped(text), Rank.WARNING, wrapped(f"{start}.{reasons}"))


def ready_command(args: argparse.Namespace, flags: Flags) -> str:
    """The command as it was typed, with the inferred flags and these added before any `--`."""
    end = args.words.index("--") if "--" in args.words else len(args.words)
    before, after = shell.join(args.words[:end]), shell.join(args.words[end:])
    return " ".join(filter(None, ["jaxband", before, in_words(args.inferred | flags), after]))


def say_not_ready(doubt: str | None, is_reported: bool) -> None:
    """Say that no command is offered, and why, unless the diagnostics have reported that."""
    reason = "the data cast doubt on this fit" if is_reported else doubt
    say(wrapped(f"No command for a guarantee is advised, because {reason}."), Rank.MAIN)


def say_ready(args: argparse.Namespace, needs: str, flags: Flags) -> None:
    """Print the command that would carry a guarantee, and what the user must know for it."""
    command = f"\n  {ready_command(args, flags)}"
    start = "For a guarantee, know from elsewhere than this file that"
    which = "".join(needs.partition(". ")[1:])  # A second sentence names the mean or the median.
    brief = wrapped(f"{start} these flags are true{which}. Run:")
    say(wrapped(f"{start} {needs}. Run:") + command, Rank.MAIN, brief + command)
