"""Carry JAX's settings to a function that is traced later than its caller."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import jax
from jax import Array


def is_x64_enabled() -> bool:
    return jax.dtypes.canonicalize_dtype(float).itemsize == 8


@dataclass(frozen=True, eq=False)
class KeepingX64:
    """A function that runs under the x64 setting in which it was wrapped.

    A rule of `vmap` or of lowering may run after the caller has left `jax.enable_x64`, and would
    then cut float64 values down to float32.
    """

    function: Callable[..., Sequence[Array]]
    x64: bool = field(default_factory=is_x64_enabled)

    def __call__(self, *arguments: object) -> Sequence[Array]:
        with jax.enable_x64(self.x64):
            return self.function(*arguments)
