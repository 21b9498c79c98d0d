"""Checks of concrete values. Data on a device is summarised there, and fetched only if wrong."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcone._calls.arrays import Values, is_traced
from jaxcone._calls.kinds import ACUTE_ANGLE, ANGLE, DIRECTION, LARGEST_ANGLE, Kind

# On CPU a smaller array is read in place, faster than a kernel could start.
_LARGEST_HOST_CHECK = 2**16
_NUMPY = np.ndarray, np.generic


@functools.lru_cache(256)
def _whereabouts(sharding: jax.sharding.Sharding) -> tuple[bool, bool]:
    """Whether this process holds all of an array, and whether on CPU."""
    device: Any = next(iter(sharding.device_set))
    return sharding.is_fully_addressable, device.platform == "cpu"


def is_concrete(x: Values) -> bool:
    """Not traced, nor held by other processes."""
    return not is_traced(x) and (isinstance(x, _NUMPY) or _whereabouts(x.sharding)[0])


def _to_host(x: Values) -> np.ndarray:
    # Only `device_get` passes a guard on transfers, but on CPU it is needless and slow.
    is_near = isinstance(x, _NUMPY) or _whereabouts(x.sharding)[1]
    host = np.asarray(x) if is_near else jax.device_get(x)
    return host if host.dtype.kind == "f" and host.itemsize >= 4 else host.astype(np.float64)


def _stays_on_device(x: Values) -> bool:
    if isinstance(x, _NUMPY):
        return False
    return x.size > (_LARGEST_HOST_CHECK if _whereabouts(x.sharding)[1] else 1)


@functools.partial(jax.jit, static_argnums=0)
def _device_extremes(measure: Callable[..., Any], *arrays: Any) -> jax.Array:
    wide = jnp.float64 if any(x.dtype == jnp.float64 for x in arrays) else jnp.float32
    x = measure(*jnp.broadcast_arrays(*(x.astype(wide) for x in arrays)))
    # On CPU, JAX 0.10's maximum overlooks NaN.
    has_nan = jnp.stack([jnp.isnan(array).any() for array in arrays]).any()
    return jnp.where(has_nan, jnp.nan, jnp.stack([x.min(), x.max()]))


def extremes(measure: Callable[..., Any], *arrays: Values) -> tuple[float, float]:
    """The least and greatest value of a measure of non-empty arrays; NaN if any value is."""
    if any(map(_stays_on_device, arrays)):
        with (
            jax.ensure_compile_time_eval(),
            jax.disable_jit(False),
            jax.debug_nans(False),
            jax.debug_infs(False),
        ):
            least, greatest = jax.device_get(_device_extremes(measure, *arrays))
        return float(least), float(greatest)
    x = measure(*map(_to_host, arrays))
    return (float(x.min()), float(x.max())) if x.ndim else (float(x),) * 2


def itself(x: Any) -> Any:
    return x


def row_peak(x: Any) -> Any:
    return abs(x).max(-1)


def _difference(x: Any, y: Any) -> Any:
    return x - y


def _first(bad: np.ndarray) -> tuple[tuple[int, ...], str]:
    index = tuple(int(i) for i in np.argwhere(bad)[0])
    return index, f" at index {list(index)}" if index else ""


def check_range(function: str, name: str, kind: Kind, x: Values) -> None:
    if isinstance(x, float) and kind.admits(float(x)):
        return
    if not is_concrete(x) or not x.size or all(map(kind.admits, extremes(itself, x))):
        return
    host = _to_host(x).astype(np.float64)
    index, where = _first(~kind.admits(host))
    value = float(host[index])
    hint = ""
    if kind in (ANGLE, ACUTE_ANGLE) and LARGEST_ANGLE < value <= 360:
        hint = f" If that is in degrees, pass math.radians({value:g})."
        hint = " If that is π, pass math.pi." if value < 3.16 else hint
    raise ValueError(
        f"{function}: `{name}` must be {kind.requirement}, got {value:.8g}{where}.{hint}"
    )


def check_order(function: str, inner_angle: Values, angle: Values, dtype: np.dtype) -> None:
    ends = inner_angle, angle
    if isinstance(inner_angle, float) and isinstance(angle, float) and inner_angle <= angle:
        return
    if not all(is_concrete(x) and x.size for x in ends) or extremes(_difference, *ends)[1] <= 0:
        return
    lo, hi = np.broadcast_arrays(*(np.minimum(_to_host(x), math.pi).astype(dtype) for x in ends))
    if np.any(lo > hi):
        index, where = _first(lo > hi)
        raise ValueError(
            f"{function}: `inner_angle` must be at most `angle`, got {lo[index]} > {hi[index]}"
            f"{where}. Swap them; a cap's complement is inner_angle=θ, angle=π."
        )


def check_direction(function: str, name: str, x: Values) -> Values:
    """Check concrete rows, and rescale those that float32 would overflow or flush to zero."""
    if not is_concrete(x) or not x.size:
        return x
    if x.ndim == 1 and x.size <= 16 and 1e-20 < math.hypot(*_to_host(x).tolist()) < 1e38:
        return x  # For one short vector, NumPy's overhead would be a quarter of the call.
    least, greatest = extremes(row_peak, x)
    if least > 1e-20 and greatest < 1e38:
        return x
    host = _to_host(x).astype(np.float64)
    peak = row_peak(host)
    bad = ~((peak > 0) & (peak < math.inf))
    if np.any(bad):
        index, where = _first(bad)
        fault = "a zero vector" if peak[index] == 0 else "a vector with NaN or infinity"
        raise ValueError(
            f"{function}: `{name}` must be {DIRECTION.requirement}, got {fault}{where}. "
            "Pass a vector that has a direction."
        )
    return np.ldexp(host, -np.frexp(peak)[1][..., None])
