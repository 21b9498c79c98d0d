"""Warnings, as a call is traced, that half precision cannot hold its result usefully."""

import math

import jax.numpy as jnp
import numpy as np

from jaxcone._angle.density import log_total_area
from jaxcone._calls.arrays import is_on_host
from jaxcone._calls.call import Call
from jaxcone._calls.given import Inputs
from jaxcone._calls.warn import warn_caller

# Log densities matter by their differences, which steps of this many nats would bury.
_COARSEST_STEP = 0.125


def warn_of_coarse_logarithm(
    call: Call[*Inputs], dtype: np.dtype, name: str = "concentration"
) -> None:
    """For a result that holds the log of a von Mises–Fisher normaliser, whose κ is `name`."""
    if dtype.itemsize > 2:
        return
    dim, info, size, kappa = call.dim, jnp.finfo(dtype), abs(log_total_area(call.dim)), 0.0
    if is_on_host(given := call.value_of(name)):
        kappa = float(np.max(given.astype(float), where=np.isfinite(given), initial=0))
        size = max(size, (dim - 1) / 2 * math.log(max(kappa / math.tau, 1)))
    step = float(info.eps) * 2 ** math.floor(math.log2(max(size, 1)))
    if step >= _COARSEST_STEP:
        fault = f"is about ±{size:.0f} in {dim} dimensions, where {dtype} has steps of {step:g}"
    elif 2 * kappa > float(info.max):
        fault = f"can overflow {dtype} at a concentration of {kappa:g}"
    else:
        return
    cure = f"For a float32 result, pass `{name}` as float32: jnp.float32({name})."
    warn_caller(f"{call.function}: the result {fault}. {cure}")


def warn_of_infinite_concentration(function: str, dtype: np.dtype, cure: str) -> None:
    if dtype == np.float16:
        warn_caller(
            f"{function}: a concentration above 65504 is inf in float16. For a float32 result, "
            f"{cure}."
        )
