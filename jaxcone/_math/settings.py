"""Carry JAX's settings to a function that is traced later than its caller."""

import contextlib
import functools
from collections.abc import Callable

import jax
import jax.experimental

# JAX 0.7 has this context only as an experiment.
_enable_x64 = vars(jax if "enable_x64" in vars(jax) else jax.experimental)["enable_x64"]


def capture_x64() -> Callable[[], contextlib.AbstractContextManager[None]]:
    """A context that restores the present x64 setting.

    A rule of `vmap` or of lowering may run after the caller has left `jax.enable_x64`, and would
    then cut float64 values down to float32.
    """
    return functools.partial(_enable_x64, jax.dtypes.canonicalize_dtype(float).itemsize == 8)
