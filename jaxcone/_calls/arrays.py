"""Turn whatever a caller passes into a NumPy or JAX array of real numbers."""

import decimal
import numbers
from array import array as PackedArray
from collections.abc import Callable, Sequence
from typing import TypeGuard

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcone._calls.foreign import import_array, is_foreign
from jaxcone._calls.options import FLOAT_DTYPES, check_dim
from jaxcone._types import Foreign

Values = Array | np.ndarray

# Beside a peak above this, any number that float32 flushes to zero is less than an eps squared.
SAFE_PEAK = 1e-20
_NUMPY = np.ndarray, np.generic
_FLAT_SEQUENCES = str, bytes, bytearray, memoryview, range, PackedArray


def is_traced(x: object) -> bool:
    return isinstance(x, jax.core.Tracer)


def is_on_host(x: object) -> TypeGuard[np.ndarray]:
    return isinstance(x, _NUMPY)


def is_on_device(x: object) -> TypeGuard[Array]:
    """True for a JAX array that is not traced, nor held in part by other processes."""
    if isinstance(x, _NUMPY) or is_traced(x) or not isinstance(x, jax.Array):
        return False
    return x.sharding.is_fully_addressable


def is_sparse(x: object) -> bool:
    """True for a sparse array of JAX, SciPy, CuPy, pydata or PyTorch."""
    return hasattr(x, "todense") or "sparse" in str(
        getattr(x, "layout", "") if is_foreign(x) else ""
    )


def _is_readable(value: object) -> bool:
    """True if NumPy can read the value without trying an unknown object's elements one by one."""
    if isinstance(value, numbers.Number | np.ndarray | np.generic | Sequence):
        return True
    if any(hasattr(value, f"__array{end}__") for end in ("", "_interface", "_struct")):
        return True
    try:
        memoryview(value)  # type: ignore[arg-type]
    except TypeError:
        return False
    return True


class Unreadable(TypeError):
    """A value that is no array of real numbers."""


def _gather(label: str, value: Foreign) -> Values:
    """One array from a value that may be a nest of lists."""
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        raise ValueError(
            f"{label} has masked entries. Fill them, as with .filled(0), or drop their rows."
        )
    if isinstance(value, jax.Array):
        return value
    if is_sparse(value):
        raise TypeError(
            f"{label} is a sparse array. Make it dense first, as with .todense() or .to_dense()."
        )
    if hasattr(value, "__jax_array__"):
        return jnp.asarray(value)
    if is_foreign(value):
        return import_array(label, value)
    if not _is_readable(value):
        return np.array(None)
    is_nest = isinstance(value, Sequence) and not isinstance(value, _FLAT_SEQUENCES)
    if is_nest and not set(map(type, value)) <= {float, int}:
        value = [part if type(part) in (float, int) else _gather(label, part) for part in value]
    convert: Callable[[Foreign], Values] = (
        jnp.asarray if type(value) is list and any(map(is_traced, value)) else np.asarray
    )
    try:
        return convert(value)
    except (TypeError, ValueError):
        return np.array(None)


def _is_real_object(x: Foreign) -> bool:
    return isinstance(x, numbers.Real | decimal.Decimal | np.bool_)


def _usual_dtype(array: Values) -> np.dtype | None:
    """The nearest dtype that JAX computes in, or None if the array is not real."""
    dtype = array.dtype
    # An array of PRNG keys has such a dtype.
    if not isinstance(dtype, np.dtype):
        return None
    if dtype.kind == "O":
        return np.dtype(np.float64) if all(map(_is_real_object, np.ravel(array))) else None
    if jnp.issubdtype(dtype, jnp.floating):
        wide = np.dtype(np.float64 if dtype.itemsize >= 8 else np.float32)
        return dtype.newbyteorder("=") if dtype.itemsize == 2 else wide
    is_whole = dtype.kind == "b" or (jnp.issubdtype(dtype, jnp.integer) and dtype.kind != "m")
    return dtype.newbyteorder("=") if is_whole else None


def as_real_array(function: str, name: str, value: Foreign) -> tuple[Values, np.dtype | None]:
    """The value as an array, and the dtype it brings to promotion (None if weak or integer).

    Host data stays on the host, where it is checked at its own precision even under `jit`.
    """
    if type(value) is float or (type(value) is int and abs(value) < 2**63):
        return np.float64(value), None  # type: ignore[return-value]  # as good as a 0-d array
    array = value if isinstance(value, jax.Array) else _gather(f"{function}: `{name}`", value)
    dtype = array.dtype if array.dtype in FLOAT_DTYPES else _usual_dtype(array)
    if dtype is None:
        raise Unreadable(
            f"{function}: `{name}` must be a real number or a rectangular array of them, with "
            f"none missing, got {getattr(value, 'dtype', type(value).__name__)}."
        )
    if dtype not in FLOAT_DTYPES:
        return array if isinstance(array, jax.Array) else array.astype(np.float64), None
    if array.dtype != dtype:
        with np.errstate(over="ignore"):
            array = array.astype(dtype)
    return array, None if getattr(array, "weak_type", False) else dtype


def check_dims(function: str, dim: Foreign) -> int | np.ndarray:
    """One dimension, or a concrete array of them."""
    if not isinstance(dim, list | tuple | range) and not getattr(dim, "ndim", is_foreign(dim)):
        return check_dim(function, dim)
    dims = as_real_array(function, "dim", dim)[0]
    if not (is_on_host(dims) or is_on_device(dims)):
        raise TypeError(
            f"{function}: `dim` must be static, as each dimension is fitted on the host. "
            "Under jit, close over a NumPy array of them."
        )
    dims = jax.device_get(dims).astype(np.float64)
    for number in np.unique(dims).tolist():
        check_dim(function, number)
    return dims.astype(np.int64)


def widened(x: np.ndarray) -> np.ndarray:
    """Host data in a dtype in which NumPy is quick and exact."""
    return x if x.dtype.kind == "f" and x.itemsize >= 4 else x.astype(np.float64)


def row_peak(x: np.ndarray) -> np.ndarray:
    return abs(widened(x)).max(-1)


def rescale_rows(x: np.ndarray, peak: np.ndarray) -> np.ndarray:
    """Rows with this peak, brought near 1 if float32 would overflow or flush any that count."""
    if ((peak > SAFE_PEAK) & (peak < 1e38) | (peak == 0) | ~np.isfinite(peak)).all():
        return x
    return np.ldexp(x.astype(np.float64), -np.frexp(peak)[1][..., None])


def locate_first(bad: np.ndarray) -> tuple[tuple[int, ...], str]:
    """The index of the first true entry, and the words that give it in a message."""
    index = tuple(int(i) for i in np.argwhere(bad)[0])
    return index, f" at index {list(index)}" if index else ""


def copy_from_caller(x: Values) -> Values:
    """A copy of host data. JAX may read it in the background, after the caller has reused it."""
    return x.copy() if isinstance(x, np.ndarray) else x


def round_on_host(x: Values, dtype: np.dtype) -> Values:
    """Host data in the dtype of the computation. The kernel converts the rest."""
    if isinstance(x, float) and abs(x) < 1e38:
        return dtype.type(x)
    if isinstance(x, jax.Array):
        return x
    with np.errstate(over="ignore"):
        return x if type(x) is np.ndarray and x.dtype == dtype else np.array(x, dtype)
