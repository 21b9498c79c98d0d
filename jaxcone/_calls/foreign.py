"""Arrays of other libraries, taken by DLPack or the CUDA array interface where they lie."""

import contextlib
import sys

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcone._types import Foreign

# These are DLPack's device types for plain memory, and for memory that CUDA or ROCm has locked or
# manages.
_PLAIN_HOST, _MANAGED = 1, 13
_HOST = _PLAIN_HOST, 3, 11
# Libraries raise these errors when they refuse to export an array, as do NumPy and JAX to import
# one.
_REFUSALS = (BufferError, RuntimeError, TypeError, ValueError)


def is_foreign(value: object) -> bool:
    if isinstance(value, jax.Array | np.ndarray):
        return False
    return hasattr(value, "__dlpack__") or hasattr(value, "__cuda_array_interface__")


class _Unpinned:
    """A host array that does not say it is page-locked, for which JAX would want a GPU."""

    def __init__(self, value: Foreign) -> None:
        self.__dlpack__ = value.__dlpack__

    def __dlpack_device__(self) -> tuple[int, int]:
        return _PLAIN_HOST, 0


def _owners_copy(value: Foreign) -> Foreign:
    """A copy with no gaps and a fresh alignment, both of which XLA needs, or None."""
    copy = getattr(value, "clone", None) or getattr(value, "copy", None)
    return copy and copy()


def _on_its_device(value: Foreign) -> contextlib.AbstractContextManager[object]:
    """Make the array's GPU the current one, since PyTorch exports, and CuPy copies, only there."""
    torch, device = sys.modules.get("torch"), getattr(value, "device", None)
    if torch is not None and isinstance(value, torch.Tensor):
        return torch.cuda.device(device) if value.is_cuda else contextlib.nullcontext()
    is_context = isinstance(device, contextlib.AbstractContextManager)
    return device if is_context else contextlib.nullcontext()  # type: ignore[return-value]


def _from_host(value: Foreign) -> np.ndarray:
    """A NumPy copy, which takes any strides, keeps its precision, and may go to any device."""
    with contextlib.suppress(*_REFUSALS):
        return np.from_dlpack(value).copy()
    if hasattr(value, "__array__"):
        with contextlib.suppress(*_REFUSALS):
            return np.asarray(value).copy()
    # NumPy can hold bfloat16, but not import it.
    copy = _owners_copy(value)
    return np.array(jnp.from_dlpack(_Unpinned(value if copy is None else copy)))


def _from_device(value: Foreign, by_dlpack: bool) -> Array:
    convert = jnp.from_dlpack if by_dlpack else jnp.asarray
    with _on_its_device(value), jax.ensure_compile_time_eval():
        copy = _owners_copy(value)
        return jax.block_until_ready(jnp.copy(convert(value))) if copy is None else convert(copy)


def import_array(label: str, value: Foreign) -> Array | np.ndarray:
    """A copy, since JAX computes in the background while the owner may write to the original."""
    if getattr(value, "requires_grad", False):
        raise TypeError(
            f"{label} requires a gradient, which cannot flow through JAX by itself. Pass "
            "tensor.detach(), or backpropagate as in docs/interop.md."
        )
    if hasattr(value, "resolve_neg"):  # PyTorch may hold a sign apart from the data.
        value = value.resolve_neg()
    try:
        place = value.__dlpack_device__()[0] if hasattr(value, "__dlpack__") else None
        if place == _MANAGED and hasattr(value, "__cuda_array_interface__"):
            with contextlib.suppress(*_REFUSALS):  # JAX's DLPack knows no managed memory.
                return _from_device(value, by_dlpack=False)
        if place in (*_HOST, _MANAGED):
            return _from_host(value)
        return _from_device(value, by_dlpack=place is not None)
    except _REFUSALS as error:
        raise TypeError(
            f"{label} is an array that JAX cannot take where it lies ({error}). Pass a fresh copy "
            "of it, and install JAX for its device."
        ) from error
