"""Calls whose `dim` may be an array. The fits then go in as data, so one program serves all."""

from collections.abc import Callable

import jax
import numpy as np
from jax import Array

from jaxcone._angle.fits import Dims, Sweep, fit_sweep
from jaxcone._calls import options
from jaxcone._calls.arrays import as_real_array, is_on_device, is_on_host
from jaxcone._calls.call import Call
from jaxcone._calls.foreign import is_foreign
from jaxcone._calls.given import Given, Input, arguments
from jaxcone._calls.kinds import NUMBER
from jaxcone._types import Foreign, Real
from jaxcone._vectors.space import Space


def check_dims(function: str, dim: Foreign) -> int | np.ndarray:
    """One dimension, or a concrete array of them."""
    if not isinstance(dim, list | tuple | range) and not getattr(dim, "ndim", is_foreign(dim)):
        return options.check_dim(function, dim)
    dims = as_real_array(function, "dim", dim)[0]
    if not (is_on_host(dims) or is_on_device(dims)):
        raise TypeError(
            f"{function}: `dim` must be static, as each dimension is fitted on the host. "
            "Under jit, close over a NumPy array of them."
        )
    dims = jax.device_get(dims).astype(np.float64)
    for number in np.unique(dims).tolist():
        options.check_dim(function, number)
    return dims.astype(np.int64)


def _in_one_dim(space: Space, x: Input, formula: Callable[[Dims, Input], Array]) -> Array:
    return formula(space.dim, x)


def _in_each(space: Space, x: Input, dims: Sweep, formula: Callable[[Dims, Input], Array]) -> Array:
    return formula(dims, x)


def evaluate_in_dims(
    function: str,
    formula: Callable[[Dims, Input], Array],
    dim: Real,
    x: Given[Input],
    *,
    inverse: bool = False,
) -> Array:
    dims = check_dims(function, dim)
    if isinstance(dims, int):
        return Call(function, x, dim=dims).with_option(formula).evaluate(_in_one_dim)
    dtype = Call(function, x, dim=2).dtype
    sweep = arguments("dim", NUMBER, fit_sweep(dims, options.working_dtype(dtype), inverse))
    return Call(function, x + sweep, dim=2, dtype=dtype).with_option(formula).evaluate(_in_each)
