"""Warnings that a call is valid, but that its result may not be what the caller wants."""

import inspect
import itertools
import math
import traceback
import warnings

import jax.numpy as jnp
import numpy as np

from jaxcone._angle.density import log_total_area

# Log densities matter by their differences, which steps of this many nats would bury.
_COARSEST_STEP = 0.125


def warn_caller(message: str) -> None:
    """Warn from the first frame outside jaxcone, however deep in it the cause was found."""
    stack = traceback.walk_stack(inspect.currentframe())
    modules = (frame.f_globals.get("__name__", "") for frame, _ in stack)
    ours = itertools.takewhile(lambda name: name.partition(".")[0] == "jaxcone", modules)
    warnings.warn(message, stacklevel=len(list(ours)) + 1)


def warn_of_coarse_logarithm(
    function: str, dim: int, dtype: np.dtype, concentration: object, name: str = "concentration"
) -> None:
    """Warn if half precision cannot hold the log of a von Mises–Fisher normaliser usefully."""
    if dtype.itemsize > 2:
        return
    info, size, kappa = jnp.finfo(dtype), abs(log_total_area(dim)), 0.0
    if isinstance(concentration, np.ndarray | np.generic):
        finite = np.isfinite(concentration)
        kappa = float(np.max(concentration.astype(float), where=finite, initial=0))
        size = max(size, (dim - 1) / 2 * math.log(max(kappa / math.tau, 1)))
    step = float(info.eps) * 2 ** math.floor(math.log2(max(size, 1)))
    if step >= _COARSEST_STEP:
        fault = f"is about ±{size:.0f} in {dim} dimensions, where {dtype} has steps of {step:g}"
    elif 2 * kappa > float(info.max):
        fault = f"can overflow {dtype} at a concentration of {kappa:g}"
    else:
        return
    cure = f"For a float32 result, pass `{name}` as float32: jnp.float32({name})."
    warn_caller(f"{function}: the result {fault}. {cure}")


def warn_of_infinite_concentration(function: str, dtype: np.dtype, cure: str) -> None:
    if dtype == np.float16:
        warn_caller(
            f"{function}: a concentration above 65504 is inf in float16. For a float32 result, "
            f"{cure}."
        )
