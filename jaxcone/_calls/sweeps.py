"""Calls whose `dim` may be an array. The fits then go in as data, so one program serves all."""

from collections.abc import Callable, Mapping

import jax
import numpy as np
from jax import Array

from jaxcone._angle.fits import Sweep, fit_sweep
from jaxcone._calls import options
from jaxcone._calls.arrays import as_real_array, is_on_device, is_on_host
from jaxcone._calls.check import check_mapping
from jaxcone._calls.foreign import is_foreign
from jaxcone._calls.kinds import DIMENSION_FITS, Kind
from jaxcone._calls.run import Bounds, run
from jaxcone._types import Foreign, PyTree, Real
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


def _apply(
    space: Space, formula: Callable[..., Array], dim: Sweep | None = None, **values: Array
) -> Array:
    return formula(space.dim if dim is None else dim, **values)


def run_in_dims(
    function: str,
    formula: Callable[..., Array],
    dim: Real,
    *,
    kinds: Mapping[str, Kind] | None = None,
    inverse: bool = False,
    bounds: Bounds | None = None,
    **given: PyTree,
) -> Array:
    """`check` and `run` for a `formula(dim, **given)`, where `dim` may be an array.

    An `inverse` formula returns angles, and needs each dimension's first guess beside its areas.
    """
    dims, kinds = check_dims(function, dim), {"dim": DIMENSION_FITS, **(kinds or {})}
    if not isinstance(dims, int):
        # The fits are made in the working dtype, which a first check finds. A formula that is given
        # them does not read the space's own dimension, so any will do.
        dtype = check_mapping(function, given, kinds, dim=2).working_dtype
        given, dims = {**given, "dim": fit_sweep(dims, dtype, inverse)}, 2
    arguments = check_mapping(function, given, kinds, dims)
    return run(_apply, arguments, returns_angles=inverse, bounds=bounds, formula=formula)
