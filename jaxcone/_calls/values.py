"""What each array argument may hold, and the checks of concrete values."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxcone._calls.options import FLOAT_DTYPES

Real = ArrayLike | Sequence[Any]  # what callers may pass
Values = Array | np.ndarray

# float32 rounds π up, and by more than any other dtype.
LARGEST_ANGLE = float(np.float32(math.pi))
_TINY = float(np.finfo(np.float32).tiny)
_LARGEST_HOST_CHECK = 2**16


@dataclass(frozen=True, eq=False)
class Kind:
    """The valid values of an argument."""

    requirement: str
    low: float = -math.inf
    high: float = math.inf
    finite: bool = False
    is_vector: bool = False
    shortest: int = 2  # the least length of a vector
    missing: int = 0  # how many coordinates short of `dim` a vector is

    def admits(self, x: Any) -> Any:
        """Elementwise, for NumPy and JAX arrays alike."""
        inside = (x >= self.low) & (x <= self.high)
        return inside & (abs(x) < math.inf) if self.finite else inside


Inputs = dict[str, tuple[Kind, Any]]  # arguments by name, in the order that a kernel takes them

ANGLE = Kind("an angle in radians, from 0 to π", 0.0, LARGEST_ANGLE)
ACUTE_ANGLE = Kind("an angle in radians, above 0 and at most π/2", _TINY, LARGEST_ANGLE / 2)
PROBABILITY = Kind("from 0 to 1", 0.0, 1.0)
LOG_PROBABILITY = Kind("a natural logarithm, at most 0", high=0.0)
NUMBER = Kind("a number")
POSITIVE = Kind("positive and finite", low=_TINY, finite=True)
VECTOR = Kind("finite", finite=True, is_vector=True)
TANGENT = replace(VECTOR, shortest=1, missing=1)
CUBE_POINT = replace(PROBABILITY, is_vector=True, shortest=1, missing=1)
DIRECTION = Kind("finite and not zero", is_vector=True)


def is_traced(x: Any) -> bool:
    return isinstance(x, jax.core.Tracer)


def as_real_array(function: str, name: str, value: Any) -> tuple[Values, np.dtype | None]:
    """The value as an array, and the dtype it brings to promotion (None if weak or integer).

    Host data stays on the host, where it is checked at its own precision even under `jit`.
    """
    array = value
    try:
        if not isinstance(value, jax.Array | np.ndarray):
            on_device = hasattr(value, "__jax_array__") or any(
                is_traced(leaf) for leaf in jax.tree.leaves(value)
            )
            array = jnp.asarray(value) if on_device else np.asarray(value)
        is_float = array.dtype in FLOAT_DTYPES
        is_real = is_float or array.dtype == bool or jnp.issubdtype(array.dtype, jnp.integer)
    except (TypeError, ValueError):
        is_real = False
    if not is_real:
        got = getattr(value, "dtype", type(value).__name__)
        raise TypeError(
            f"{function}: `{name}` must be a real number or a rectangular array of them, got "
            f"{got}. Convert it with jnp.asarray({name}, float)."
        )
    weak = type(value) is float or getattr(array, "weak_type", False)
    if not isinstance(array, jax.Array):
        array = np.asarray(array, None if is_float else np.float64)
    return array, array.dtype if is_float and not weak else None


def on_host(x: Values) -> np.ndarray | None:
    """The values in float64, or None if they are traced or held by other processes."""
    if is_traced(x) or not getattr(x, "is_fully_addressable", True):
        return None
    return np.asarray(jax.device_get(x), np.float64)


def _first(bad: np.ndarray) -> tuple[tuple[int, ...], str]:
    index = tuple(int(i) for i in np.argwhere(bad)[0])
    return index, f" at index {list(index)}" if index else ""


def check_range(function: str, name: str, kind: Kind, x: Values) -> None:
    host = on_host(x)
    if host is None or np.all(admitted := kind.admits(host)):
        return
    index, where = _first(~admitted)
    value = float(host[index])
    hint = ""
    if kind in (ANGLE, ACUTE_ANGLE) and LARGEST_ANGLE < value <= 360:
        hint = f" If that is in degrees, pass math.radians({value:g})."
    raise ValueError(
        f"{function}: `{name}` must be {kind.requirement}, got {value:g}{where}.{hint}"
    )


def check_order(function: str, inner_angle: Values, angle: Values, dtype: np.dtype) -> None:
    lo, hi = on_host(inner_angle), on_host(angle)
    if lo is None or hi is None:
        return
    lo, hi = np.broadcast_arrays(*(np.minimum(x, math.pi).astype(dtype) for x in (lo, hi)))
    if np.any(lo > hi):
        index, where = _first(lo > hi)
        raise ValueError(
            f"{function}: `inner_angle` must be at most `angle`, got {lo[index]} > {hi[index]}"
            f"{where}. Swap them; a cap's complement is inner_angle=θ, angle=π."
        )


@functools.partial(jax.jit, static_argnums=1)
def _device_peak(x: Array, axis: int | None) -> Array:
    x = x if x.dtype in FLOAT_DTYPES else x.astype(jnp.float32)
    return jnp.where(jnp.isnan(x).any(axis), jnp.inf, abs(x).max(axis))


def concrete_peak(x: Values, whole: bool = False) -> np.ndarray | None:
    """The largest magnitude in each row (not finite if any entry is not), or None if unknown."""
    axis = None if whole else -1
    if isinstance(x, jax.Array) and not is_traced(x) and x.size > _LARGEST_HOST_CHECK:
        with jax.ensure_compile_time_eval():
            return on_host(_device_peak(x, axis))
    host = x if isinstance(x, np.ndarray) and x.itemsize >= 4 else on_host(x)
    return None if host is None else np.asarray(np.maximum(host.max(axis), -host.min(axis)), float)


def check_direction(function: str, name: str, x: Values) -> Values:
    """Check concrete rows, and rescale those that float32 would overflow or flush to zero."""
    peak = concrete_peak(x)
    if peak is None:
        return x
    bad = ~((peak > 0) & (peak < math.inf))
    if np.any(bad):
        index, where = _first(bad)
        fault = "a zero vector" if peak[index] == 0 else "a vector with NaN or infinity"
        raise ValueError(
            f"{function}: `{name}` must be {DIRECTION.requirement}, got {fault}{where}. "
            "Pass a vector that has a direction."
        )
    if np.all((peak > 1e-20) & (peak < 1e38)) or (host := on_host(x)) is None:
        return x
    return np.ldexp(host, -np.frexp(peak)[1][..., None])
