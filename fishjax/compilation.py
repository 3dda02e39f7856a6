"""Compiling a tool's outermost function. Compilation often outlasts the run, so its effort is chosen."""

from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax

Returned = TypeVar("Returned")

# In jax 0.10 the older emitters compile a third sooner and run as fast. Later versions do not have them.
_OPTIONS: dict[str, Any] = {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__[:2] == (0, 10) else {}


def _jit(function: Callable[..., Returned], level: int) -> Callable[..., Returned]:
    options = _OPTIONS | {"xla_backend_optimization_level": level}
    return eqx.filter_jit(function, compiler_options=options)  # type: ignore[call-overload]


def jit_loop(function: Callable[..., Returned]) -> Callable[..., Returned]:
    """Compile an optimiser, sampler or batch. It cannot be called from inside another jitted function."""
    return _jit(function, 2)


def jit_single_pass(function: Callable[..., Returned]) -> Callable[..., Returned]:
    """The same for work of milliseconds, which is compiled in half the time and runs a few times slower."""
    return _jit(function, 0)
