"""Choose between the code for a CPU and the code for an accelerator.

Inside a user's transformation the platform is not known until the program is lowered, so both are
traced. Nested choices multiply that work. Where jaxband itself compiles a program for a CPU, only
the CPU's code is traced.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax

_T = TypeVar("_T")

FOR_CPU = jax.make_user_context(False)
"""Whether the program being traced is sure to run on a CPU. JAX keys its caches by this."""


def choose(*arguments: Any, cpu: Callable[..., _T], default: Callable[..., _T]) -> _T:
    """`jax.lax.platform_dependent`, which traces `default` only if it may be needed."""
    if FOR_CPU.value:
        return cpu(*arguments)
    return jax.lax.platform_dependent(*arguments, cpu=cpu, default=default)
