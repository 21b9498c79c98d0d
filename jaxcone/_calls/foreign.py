"""Arrays of other libraries, taken by DLPack or the CUDA array interface where they lie."""

import contextlib
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

_DLPACK_HOST = 1  # kDLCPU
# How libraries refuse to export an array, and how NumPy and JAX refuse to import one.
_REFUSALS = (BufferError, RuntimeError, TypeError, ValueError)


def is_foreign(value: Any) -> bool:
    if isinstance(value, jax.Array | np.ndarray):
        return False
    return hasattr(value, "__dlpack__") or hasattr(value, "__cuda_array_interface__")


def _to_jax(value: Any) -> Array:
    convert = jnp.from_dlpack if hasattr(value, "__dlpack__") else jnp.asarray
    try:
        return convert(value)
    except _REFUSALS:
        # XLA takes no gaps between elements. PyTorch and CuPy close them on their own device.
        compact = getattr(value, "contiguous", None) or getattr(value, "copy", None)
        if compact is None:
            raise
        return convert(compact())


def _to_numpy(value: Any) -> np.ndarray | None:
    """A host array with any strides and at its own precision, if NumPy knows its dtype."""
    if hasattr(value, "__dlpack__") and value.__dlpack_device__()[0] == _DLPACK_HOST:
        with contextlib.suppress(*_REFUSALS):
            return np.from_dlpack(value)
        with contextlib.suppress(*_REFUSALS):
            return np.asarray(value) if hasattr(value, "__array__") else None
    return None


def import_array(label: str, value: Any) -> Array | np.ndarray:
    """A copy, since JAX computes in the background while the owner may write to the original."""
    if getattr(value, "requires_grad", False):
        raise TypeError(
            f"{label} requires a gradient, which cannot flow through JAX by itself. Pass "
            "tensor.detach(), or backpropagate as in docs/interop.md."
        )
    if hasattr(value, "resolve_neg"):  # PyTorch may hold a sign apart from the data.
        value = value.resolve_neg()
    if (host := _to_numpy(value)) is not None:
        return host.copy()
    try:
        with jax.ensure_compile_time_eval():
            return jnp.copy(_to_jax(value)).block_until_ready()
    except _REFUSALS as error:
        raise TypeError(
            f"{label} is an array that JAX cannot take where it lies ({error}). Make it "
            "contiguous, and install JAX for its device."
        ) from error
