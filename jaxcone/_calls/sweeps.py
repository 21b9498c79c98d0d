"""Calls whose `dim` may be an array. The fits then go in as data, so one program serves all."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxcone._angle.fits import Sweep, fit_sweep
from jaxcone._calls import options
from jaxcone._calls.arrays import as_real_array, is_on_device, is_on_host
from jaxcone._calls.call import Call
from jaxcone._calls.foreign import is_foreign
from jaxcone._calls.kinds import NUMBER, argument
from jaxcone._vectors.space import Space


def check_dims(function: str, dim: Any) -> int | np.ndarray:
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


def _kernel(space: Space, x: Any, sweep: Sweep, *, formula: Callable[..., Array]) -> Array:
    return formula(sweep, *jax.tree.leaves(x))


def evaluate_in_dims(
    function: str, formula: Callable[..., Array], dim: Any, x: Any, *, inverse: bool = False
) -> Array:
    """`formula(dim, *x)`, where x is an `argument` or a pair of angles."""
    dims = check_dims(function, dim)
    if isinstance(dims, int):
        return Call(function, x, dim=dims).apply(formula)
    dtype = Call(function, x, dim=2).dtype
    fits = fit_sweep(dims, dtype == np.float64, inverse)
    fits = jax.tree.map(lambda fit: fit.astype(options.working_dtype(dtype)), fits)
    sweep = jax.tree.map(functools.partial(argument, "dim", NUMBER), jax.device_put(fits))
    return Call(function, x, sweep, dim=2, dtype=dtype).evaluate(_kernel, formula=formula)
