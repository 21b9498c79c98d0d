"""Checks of the arguments that are not arrays of numbers: dim, shape, dtype and key."""

import inspect
import itertools
import math
import operator
import traceback
import warnings
from collections.abc import Sequence

import jax
import jax.export
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from jaxcone._angle.uniform import METHODS, Method
from jaxcone._calls.foreign import import_array, is_foreign
from jaxcone._types import Foreign, Shape

ShapeLike = int | Sequence[int]
FLOAT_DTYPES = frozenset(map(jnp.dtype, ("float16", "bfloat16", "float32", "float64")))
# Coordinates are numbered in int32, and rows in one uint32 word of the random counter.
MAX_VECTOR_LENGTH = 2**31 - 1
MAX_ROWS = 2**32 - 1
# The fits and the solver's intermediate values are checked up to here.
MAX_DIM = 10**15


def warn_caller(message: str) -> None:
    """Warn from the first frame outside jaxcone, however deep in it the cause was found."""
    stack = traceback.walk_stack(inspect.currentframe())
    modules = (frame.f_globals.get("__name__", "") for frame, _ in stack)
    ours = itertools.takewhile(lambda name: name.partition(".")[0] == "jaxcone", modules)
    warnings.warn(message, stacklevel=len(list(ours)) + 1)


def check_integer(function: str, name: str, value: Foreign, least: int) -> int:
    try:
        number = operator.index(value)
    except TypeError:
        raise TypeError(
            f"{function}: `{name}` must be a static Python integer, got {value!r}. "
            "Convert it with int(), or under jit mark it static."
        ) from None
    if number < least:
        raise ValueError(f"{function}: `{name}` must be at least {least}, got {number}.")
    return number


def refuse_symbolic(function: str, name: str, sizes: Shape) -> None:
    if any(map(jax.export.is_symbolic_dim, sizes)):
        raise TypeError(
            f"{function}: `{name}` gives a symbolic dimension, but the kernel is fitted to a "
            "known one. Only batch sizes may be symbolic: export once for each dimension."
        )


def check_method(function: str, method: Foreign) -> Method:
    if not isinstance(method, str) or method not in METHODS:
        raise ValueError(f"{function}: `method` must be one of {METHODS}, got {method!r}.")
    return method


def check_flag(function: str, name: str, flag: Foreign) -> bool:
    if not isinstance(flag, bool | np.bool_):
        raise TypeError(
            f"{function}: `{name}` must be True or False, got {flag!r}. Under jit, mark it static."
        )
    return bool(flag)


def check_dim(function: str, dim: Foreign) -> int:
    refuse_symbolic(function, "dim", (dim,))
    if isinstance(dim, float | np.floating) and float(dim).is_integer():
        dim = int(dim)
    number = check_integer(function, "dim", dim, 2)
    if number > MAX_DIM:
        raise ValueError(f"{function}: `dim` must be at most {MAX_DIM:.0e}, got {number}.")
    return number


def _broadcasts_to(batch: Shape, shape: Shape) -> bool:
    trailing = zip(reversed(batch), reversed(shape), strict=False)
    return len(batch) <= len(shape) and all(size in (1, target) for size, target in trailing)


def check_shape(function: str, shape: Foreign, batch: Shape) -> Shape:
    """The batch shape of a draw whose parameters have shape `batch`."""
    if shape is None:
        return batch
    is_many = isinstance(shape, tuple | Sequence) or getattr(shape, "ndim", 0) > 0
    sizes = shape if is_many else (shape,)
    checked: tuple[Foreign, ...] = tuple(
        size if jax.export.is_symbolic_dim(size) else check_integer(function, "shape", size, 0)
        for size in sizes
    )
    if _broadcasts_to(batch, checked):
        return checked
    cure = f"try {checked + batch}"
    leading, rest = checked[: len(batch)], checked[len(batch) :]
    if _broadcasts_to(batch, leading):
        index = ", ".join([":"] * len(batch) + ["None"] * len(rest))
        cure = (
            f"the parameters line up with its last axes, so try {rest + leading}, or give each "
            f"parameter new axes, as in axis[{index}]"
        )
    raise ValueError(
        f"{function}: the parameters' batch shape {batch} does not broadcast to `shape` "
        f"{checked}. `shape` is the whole batch shape, without dim: {cure}."
    )


def check_size(function: str, shape: Shape, length: int) -> None:
    """Refuse a draw of `shape` vectors of this length if its counters or indices would wrap."""
    rows = math.prod(size for size in shape if not jax.export.is_symbolic_dim(size))
    if length > MAX_VECTOR_LENGTH:
        raise ValueError(
            f"{function}: `dim` {length} is too large to index; it must be below 2**31. "
            "Hold the vector as a pytree and use jaxcone.tree."
        )
    if rows > MAX_ROWS or rows * length >= 2**60:
        raise ValueError(
            f"{function}: `shape` {shape} is too large to index; a call draws fewer than 2**32 "
            "rows and 2**60 numbers. Split the key and draw in parts."
        )


def check_dtype(function: str, dtype: DTypeLike) -> np.dtype:
    try:
        requested = jnp.dtype(dtype)
    except TypeError:
        requested = None
    if requested is None or requested not in FLOAT_DTYPES:
        raise TypeError(
            f"{function}: `dtype` must be float16, bfloat16, float32 or float64, got {dtype!r}."
        )
    available = jax.dtypes.canonicalize_dtype(requested)
    if available != requested and dtype is not float:
        warn_caller(f"{function}: `dtype` float64 needs jax_enable_x64; using float32.")
    return available


def working_dtype(dtype: np.dtype) -> np.dtype:
    """The dtype in which to compute a result of this one: half precision computes in float32."""
    return dtype if dtype.itemsize >= 4 else np.dtype(np.float32)


def promote(dtypes: Sequence[np.dtype]) -> np.dtype:
    """The result dtype for these floating inputs, under any promotion setting."""
    distinct = {jax.dtypes.canonicalize_dtype(dtype) for dtype in dtypes}
    if len(distinct) < 2:
        return distinct.pop() if distinct else jax.dtypes.canonicalize_dtype(np.float64)
    return working_dtype(max(distinct, key=lambda dtype: dtype.itemsize))


def check_key(function: str, key: Foreign) -> Array:
    """One typed or legacy key, as a typed key."""
    if isinstance(key, jax.Array) and not isinstance(key.dtype, np.dtype) and not key.shape:
        return key
    if callable(key):
        raise TypeError(
            f"{function}: `key` must be a PRNG key, got {type(key).__name__}. If that is a source "
            "of keys, such as nnx.Rngs, call it for one: rngs() or rngs.noise()."
        )
    key = import_array(f"{function}: `key`", key) if is_foreign(key) else key
    dtype = getattr(key, "dtype", None)
    typed = dtype is not None and jax.dtypes.issubdtype(dtype, jax.dtypes.prng_key)
    if not typed and (dtype != np.uint32 or not key.ndim):
        raise TypeError(
            f"{function}: `key` must be a PRNG key, got {type(key).__name__}. "
            "Make one with jax.random.key(seed)."
        )
    # JAX may read a NumPy array in the background, after the caller has reused it.
    is_numpy = isinstance(key, np.ndarray)
    try:
        # A legacy key is wrapped before `jit`, whose cache would not notice a change of the default
        # implementation.
        key = key if typed else jax.random.wrap_key_data(key.copy() if is_numpy else key)
    except TypeError:
        raise TypeError(
            f"{function}: `key` has shape {key.shape}, which is not a key of the default "
            "implementation. Make one with jax.random.key(seed, impl=...)."
        ) from None
    if key.shape:
        raise ValueError(
            f"{function}: `key` must be a single key, got an array of {key.shape} keys. "
            "Use jax.vmap over the keys, or one key and `shape`."
        )
    return key
