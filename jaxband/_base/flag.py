"""How a model declares its command-line flags.

`jaxband --help` must not wait for JAX, which the models import. So the parser reads every
`Flag(...)` from the package's source without running it, and its arguments must be literals.
"""

import ast
import functools
import re
from pathlib import Path
from typing import Literal, NamedTuple

_IMPORTS_FLAG = re.compile(r"flag import \bFlag")


class Flag(NamedTuple):
    """A flag of the command. Declarations with the same name are one flag, with all their choices.

    Attributes:
        name: With its dashes.
        help: Its line in `--help`. One of its declarations must give this.
        metavar: What `--help` calls its value.
        section: Where `--help` lists it.
        takes: The kind of its value. `numbers` is one for each axis, `length` a distance along x
            or a duration, `bound` a bound on the size or a pair, and `column` a column of the file.
            `places` is several x, and `place` is one x each time that the flag is repeated.
        selects: Whether giving it chooses this model.
        choices: The words that it accepts, if it takes `text` or `words`.
        required: Whether the model needs it. So it does if its field has no default.
    """

    name: str
    help: str = ""
    metavar: str | None = None
    section: Literal["noise", "shape", "regression", "smoothness", "method"] = "noise"
    takes: Literal[
        "number",
        "numbers",
        "integer",
        "length",
        "bound",
        "text",
        "words",
        "switch",
        "column",
        "place",
        "places",
    ] = "number"
    selects: bool = False
    choices: tuple[str, ...] = ()
    required: bool = False

    @property
    def dest(self) -> str:
        """Its attribute in the parsed arguments."""
        return self.name[2:].replace("-", "_")


def _flags_in(source: str) -> list[Flag]:
    calls = [
        node
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.Call) and getattr(node.func, "id", None) == "Flag"
    ]
    return [
        Flag(
            *map(ast.literal_eval, call.args),
            **{str(word.arg): ast.literal_eval(word.value) for word in call.keywords},
        )
        for call in sorted(calls, key=lambda call: call.lineno)
    ]


@functools.cache
def declared_flags() -> dict[str, Flag]:
    """Every flag that a model declares, by name."""
    flags: dict[str, Flag] = {}
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        source = path.read_text(encoding="utf-8")
        for flag in _flags_in(source) if _IMPORTS_FLAG.search(source) else ():
            known = flags.get(flag.name, flag)
            choices = tuple(dict.fromkeys(known.choices + flag.choices))
            flags[flag.name] = (known if known.help else flag)._replace(choices=choices)
    return flags
