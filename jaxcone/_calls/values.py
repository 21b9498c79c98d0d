"""Say what is wrong with values on the host.

Data on a device is checked there, with the kernel. It comes here only if something is wrong with
it, or if it is a constant of a program that is being traced.
"""

import math

import jax.numpy as jnp
import numpy as np

from jaxcone._calls.kinds import DIRECTION, LARGEST_ANGLE, Kind
from jaxcone._calls.warn import warn_caller

# Beside a peak above this, any number that float32 flushes to zero is less than an eps squared.
SAFE_PEAK = 1e-20


def widened(x: np.ndarray) -> np.ndarray:
    """In a dtype in which NumPy is quick and exact."""
    return x if x.dtype.kind == "f" and x.itemsize >= 4 else x.astype(np.float64)


def row_peak(x: np.ndarray) -> np.ndarray:
    return abs(x).max(-1)


def rescale_rows(x: np.ndarray, peak: np.ndarray) -> np.ndarray:
    """Rows with this peak, brought near 1 if float32 would overflow or flush any that count."""
    if ((peak > SAFE_PEAK) & (peak < 1e38) | (peak == 0) | ~np.isfinite(peak)).all():
        return x
    return np.ldexp(x.astype(np.float64), -np.frexp(peak)[1][..., None])


def _first(bad: np.ndarray) -> tuple[tuple[int, ...], str]:
    index = tuple(int(i) for i in np.argwhere(bad)[0])
    return index, f" at index {list(index)}" if index else ""


def _check_rounding(function: str, name: str, kind: Kind, x: np.ndarray, dtype: np.dtype) -> None:
    """Refuse valid numbers that the dtype of the computation would turn into other answers."""
    info = jnp.finfo(dtype)
    lost = (abs(x) > float(info.max)) & kind.finite & (not kind.is_pooled)
    lost |= (abs(x) < float(info.tiny)) & (x != 0) & kind.on_log_scale
    if lost.any():
        index, where = _first(lost)
        raise ValueError(
            f"{function}: `{name}` holds {x[index]:.8g}{where}, which is outside the range of "
            f"{dtype}. Compute in float64: set jax_enable_x64, and pass no narrower argument."
        )


def check_range(function: str, name: str, kind: Kind, x: np.ndarray, dtype: np.dtype) -> None:
    if isinstance(x, float) and kind.low <= x <= kind.high and (x == 0 or 1e-37 < abs(x) < 1e38):
        return
    host = widened(x)
    with np.errstate(over="ignore"):
        admitted = kind.admits(host)
    if admitted.all():
        if x.itemsize > dtype.itemsize and (kind.finite or kind.on_log_scale):
            _check_rounding(function, name, kind, host, dtype)
        return
    index, where = _first(~admitted)
    value = float(host[index])
    hint = ""
    if kind.is_angle and LARGEST_ANGLE < value <= 360:
        hint = f" If that is in degrees, pass math.radians({value:g})."
        hint = " If that is π, pass math.pi." if value < 3.16 else hint
    raise ValueError(
        f"{function}: `{name}` must be {kind.requirement}, got {value:.8g}{where}.{hint}"
    )


def check_order(function: str, inner_angle: np.ndarray, angle: np.ndarray, dtype: np.dtype) -> None:
    if isinstance(inner_angle, float) and inner_angle == 0:
        return
    given_lo, given_hi = np.broadcast_arrays(
        *(np.minimum(widened(x), math.pi) for x in (inner_angle, angle))
    )
    lo, hi = given_lo.astype(dtype), given_hi.astype(dtype)
    if np.any(lo > hi):
        index, where = _first(lo > hi)
        raise ValueError(
            f"{function}: `inner_angle` must be at most `angle`, got {lo[index]} > {hi[index]}"
            f"{where}. Swap them; a cap's complement is inner_angle=θ, angle=π."
        )
    # If one angle was narrow already, the two are the same number, rounded and not.
    collapsed = (lo == hi) & (given_lo > 0) & (given_lo < given_hi)
    if min(inner_angle.itemsize, angle.itemsize) > dtype.itemsize and collapsed.any():
        index, where = _first(collapsed)
        warn_caller(
            f"{function}: `inner_angle` {given_lo[index]} and `angle` {given_hi[index]}{where} are "
            f"one number in {dtype}, so the band becomes a rim. To keep its width, compute in "
            "float64: set jax_enable_x64, and pass no narrower argument."
        )


def check_direction(function: str, name: str, x: np.ndarray) -> np.ndarray:
    """Check rows, and rescale them if float32 would overflow or flush any to zero."""
    peak = row_peak(widened(x))
    if not x.size or (float(peak.min()) > SAFE_PEAK and float(peak.max()) < 1e38):
        return x
    bad = ~((peak > 0) & (peak < math.inf))
    if np.any(bad):
        index, where = _first(bad)
        fault = "a zero vector" if peak[index] == 0 else "a vector with NaN or infinity"
        raise ValueError(
            f"{function}: `{name}` must be {DIRECTION.requirement}, got {fault}{where}. "
            "Pass a vector that has a direction."
        )
    return rescale_rows(x, peak)
