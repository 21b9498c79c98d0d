"""Arrays of other libraries, taken by DLPack or the CUDA array interface where they lie."""

import contextlib
import ctypes
import sys

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcone._math.primitives import is_x64_enabled
from jaxcone._types import Foreign

# These are DLPack's device types for CPU memory, and for memory that CUDA or ROCm has locked or
# manages.
_CPU, _MANAGED = 1, 13
_HOST = _CPU, 3, 11
# This is DLPack's device type for Apple's GPUs.
_METAL = 8
# Libraries raise these errors when they refuse to export an array, as do NumPy and JAX to import
# one.
_REFUSALS = (BufferError, OSError, RuntimeError, TypeError, ValueError)


def is_foreign(value: object) -> bool:
    if isinstance(value, jax.Array | np.ndarray):
        return False
    return hasattr(value, "__dlpack__") or hasattr(value, "__cuda_array_interface__")


class _Unpinned:
    """A host array that does not say it is page-locked, for which JAX would want a GPU."""

    def __init__(self, value: Foreign) -> None:
        self.__dlpack__ = value.__dlpack__

    def __dlpack_device__(self) -> tuple[int, int]:
        return _CPU, 0


def _is_tensor(value: Foreign) -> bool:
    """True for a tensor of PyTorch, which must not be imported just to ask."""
    return "torch" in sys.modules and isinstance(value, sys.modules["torch"].Tensor)


def _contiguous(value: Foreign) -> Foreign:
    """The owner's copy, if it can make one: row-major, gapless and aligned, as XLA wants it."""
    if _is_tensor(value):
        return value.clone(memory_format=sys.modules["torch"].contiguous_format)
    return value.copy() if hasattr(value, "copy") else value


def _on_its_device(value: Foreign) -> contextlib.AbstractContextManager[object]:
    """Make the array's GPU the current one, since PyTorch exports, and CuPy copies, only there."""
    device = getattr(value, "device", None)
    if _is_tensor(value):
        cuda = sys.modules["torch"].cuda
        return cuda.device(device) if value.is_cuda else contextlib.nullcontext()
    is_context = isinstance(device, contextlib.AbstractContextManager)
    return device if is_context else contextlib.nullcontext()  # type: ignore[return-value]


def _wait_for_stream(value: Foreign) -> None:
    """Wait until the owner has written the array, as version 3 of the CUDA Array Interface asks.

    The interface calls the two default streams 1 and 2, and so does CUDA's driver.
    """
    interface = getattr(value, "__cuda_array_interface__", {})
    if interface.get("mask") is not None:
        raise ValueError("it has masked entries")
    if (stream := interface.get("stream")) is None:
        return
    if stream == 0:
        raise ValueError("its stream is 0, which the CUDA Array Interface forbids")
    driver = ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    if status := driver.cuStreamSynchronize(ctypes.c_void_p(stream)):
        raise RuntimeError(f"waiting for its stream gave CUDA's error {status}")


def _from_host(value: Foreign) -> np.ndarray:
    """A NumPy copy, which takes any strides, keeps its precision, and may go to any device."""
    _wait_for_stream(value)
    with contextlib.suppress(*_REFUSALS):
        return np.from_dlpack(value).copy()
    if hasattr(value, "__array__"):
        with contextlib.suppress(*_REFUSALS):
            return np.asarray(value).copy()
    # NumPy can hold bfloat16, but not import it. JAX can, if it has a back end for the CPU.
    if _is_tensor(value):
        bits = value.view(getattr(sys.modules["torch"], f"int{8 * value.element_size()}"))
        return np.from_dlpack(bits).copy().view(jnp.dtype(str(value.dtype).removeprefix("torch.")))
    return np.array(jnp.from_dlpack(_Unpinned(_contiguous(value))))


@jax.jit
def _in_32_bits(wide: Array) -> tuple[Array, Array]:
    """A 64-bit array in 32 bits, and whether any of its numbers is beyond their range."""
    is_float = jnp.issubdtype(wide.dtype, jnp.floating)
    dtype, size = np.dtype(np.float32 if is_float else np.int32), abs(wide.astype(np.float64))
    limits = np.finfo(np.float32)
    least, most = (float(limits.tiny), float(limits.max)) if is_float else (1.0, 2.0**31 - 1)
    return wide.astype(dtype), ((size > most) | ((size > 0) & (size < least))).any()


def _narrow(wide: Array) -> Array | np.ndarray:
    """A 64-bit array in 32 bits, or on the host if they cannot hold it.

    There it is checked and rescaled at its own precision, as a NumPy array is.
    """
    narrow, is_lost = _in_32_bits(wide)
    with jax.transfer_guard("allow"):
        return np.array(wide) if is_lost else narrow


def _from_device(value: Foreign, by_dlpack: bool) -> Array | np.ndarray:
    has_x64 = is_x64_enabled()
    # With x64 off, JAX would round 64-bit numbers as it took them, before any check.
    with _on_its_device(value), jax.ensure_compile_time_eval(), jax.enable_x64(True):
        source = _contiguous(value)
        if by_dlpack:
            borrowed = jnp.from_dlpack(source)
        else:
            _wait_for_stream(source)
            borrowed = jnp.asarray(source)
        is_wide = borrowed.dtype.itemsize == 8 and borrowed.dtype.kind != "c"
        owned = _narrow(borrowed) if is_wide and not has_x64 else jnp.copy(borrowed)
        # The owner may reuse the memory once this function returns. Even with DLPack, XLA need not
        # keep it until the work that reads it has ended.
        return jax.block_until_ready(owned)


def _has_tangent(value: Foreign) -> bool:
    """True for a dual tensor of PyTorch's forward mode."""
    if not _is_tensor(value):
        return False
    return sys.modules["torch"].autograd.forward_ad.unpack_dual(value).tangent is not None


def _is_on_metal(value: Foreign) -> bool:
    with contextlib.suppress(AttributeError, *_REFUSALS):
        return getattr(value, "is_mps", False) or value.__dlpack_device__()[0] == _METAL
    return False


def import_array(label: str, value: Foreign) -> Array | np.ndarray:
    """A copy, since JAX computes in the background while the owner may write to the original."""
    # Under `torch.no_grad` no gradient is wanted, so none can be lost. A tangent still could be.
    if _is_tensor(value) and not sys.modules["torch"].is_grad_enabled() and not _has_tangent(value):
        value = value.detach()
    if getattr(value, "requires_grad", False):
        raise TypeError(
            f"{label} requires a gradient, which cannot flow through JAX by itself. Pass "
            "tensor.detach(), or backpropagate as help(jaxcone) describes."
        )
    if _has_tangent(value):
        raise TypeError(
            f"{label} is a dual tensor, whose tangent cannot flow through JAX by itself. Pass its "
            "primal, or hand both parts of forward_ad.unpack_dual(tensor) to jax.jvp."
        )
    if _is_on_metal(value):
        raise TypeError(f"{label} is on Apple's GPU, where JAX cannot take it. Pass tensor.cpu().")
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
