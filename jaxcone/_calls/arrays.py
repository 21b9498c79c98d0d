"""Turn whatever a caller passes into a NumPy or JAX array of real numbers."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcone._calls.foreign import import_array, is_foreign
from jaxcone._calls.options import FLOAT_DTYPES

Values = Array | np.ndarray


def is_traced(x: Any) -> bool:
    return isinstance(x, jax.core.Tracer)


def _gather(label: str, value: Any) -> Values:
    """One array from a value that may be a nest of lists."""
    if isinstance(value, jax.Array | np.ndarray):
        return value
    if hasattr(value, "__jax_array__"):
        return jnp.asarray(value)
    if is_foreign(value):
        return import_array(label, value)
    if not isinstance(value, list | tuple) or set(map(type, value)) <= {float, int}:
        return np.asarray(value)
    parts = [_gather(label, part) if type(part) not in (float, int) else part for part in value]
    return jnp.asarray(parts) if any(map(is_traced, parts)) else np.asarray(parts)


def as_real_array(function: str, name: str, value: Any) -> tuple[Values, np.dtype | None]:
    """The value as an array, and the dtype it brings to promotion (None if weak or integer).

    Host data stays on the host, where it is checked at its own precision even under `jit`.
    """
    if type(value) is float:
        return np.asarray(value), None
    label = f"{function}: `{name}`"
    try:
        array = _gather(label, value)
        is_float = array.dtype in FLOAT_DTYPES
        is_real = is_float or array.dtype == bool or jnp.issubdtype(array.dtype, jnp.integer)
    except (TypeError, ValueError) as error:
        if str(error).startswith(label):
            raise
        is_real = False
    if not is_real:
        got = getattr(value, "dtype", type(value).__name__)
        raise TypeError(f"{label} must be a real number or a rectangular array of them, got {got}.")
    if not isinstance(array, jax.Array):
        array = np.asarray(array, None if is_float else np.float64)
    return array, array.dtype if is_float and not getattr(array, "weak_type", False) else None
