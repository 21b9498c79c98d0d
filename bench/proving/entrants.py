"""Each library's way to run a case on the device, behind one interface."""

import functools
import importlib.util
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from workloads import rims

OURS, LIMIT, NORMAL, COPY = "jaxcone", "CUDA kernel", "`normal`", "Copy"
PEERS = "JAX by hand", "PyTorch", "`torch.compile`", "CuPy"


class Entrant(NamedTuple):
    start: Callable  # It returns the points, or those and the gradients in the axis and angle.
    wait: Callable = jax.block_until_ready
    fetch: Callable = np.asarray


def _in_jax(function, *arguments):
    return Entrant(functools.partial(jax.jit(function), *arguments))


def _in_torch(case, key, *arrays, compiled=False):
    import torch

    device = "cuda" if jax.default_backend() == "gpu" else "cpu"
    axis, angle, *cotangent = (torch.tensor(np.asarray(x), device=device) for x in arrays)
    cone = axis.requires_grad_(case.gradient), angle.requires_grad_(case.gradient)
    torch.manual_seed(0)

    def draw(axis, angle):
        noise = torch.randn(case.rows, case.dim, device=device)
        if compiled or case.gradient:
            return rims.rim(torch, noise, axis, angle)
        return rims.rim_in_place(noise, axis.view(-1, case.dim), angle.view(-1, 1))

    if compiled:
        torch.compiler.reset()  # After eight shapes it would quietly stop compiling.
        draw = torch.compile(draw, dynamic=False, fullgraph=True)

    def start():
        x = draw(*cone)
        return (x, torch.autograd.grad(x, cone, cotangent)) if case.gradient else x

    library = torch.get_device_module(device)
    return Entrant(start, lambda _: library.synchronize(), lambda x: x.numpy(force=True))


def _in_cupy(case, key, *arrays, as_kernel=False):
    import cupy

    axis, angle = (cupy.asarray(np.asarray(x)) for x in arrays)
    shape, generator = (case.rows, case.dim), cupy.random.RandomState(0)

    def by_hand():
        return rims.rim(cupy, generator.standard_normal(shape, "float32"), axis, angle)

    source, blocks, threads = rims.rim_kernel(case)
    kernel = cupy.RawKernel(source, "rim", options=("--use_fast_math",))
    words = cupy.asarray(np.asarray(jax.random.key_data(key)))

    def by_kernel():
        points = cupy.empty(shape, "float32")
        kernel((blocks,), (threads,), (words, axis, angle, points))
        return points

    device = cupy.cuda.Device()
    return Entrant(
        by_kernel if as_kernel else by_hand, lambda _: device.synchronize(), cupy.asnumpy
    )


def absent():
    """Why each entrant that cannot run here cannot."""
    backend, reasons = jax.default_backend(), {}
    if not importlib.util.find_spec("torch"):
        reasons |= dict.fromkeys(PEERS[1:3], "PyTorch is not installed")
    elif backend != "cpu" and not importlib.import_module("torch").cuda.is_available():
        reasons |= dict.fromkeys(PEERS[1:3], "PyTorch cannot use this device")
    if not importlib.util.find_spec("cupy"):
        reasons |= dict.fromkeys(["CuPy", LIMIT], "CuPy is not installed")
    elif backend != "gpu":
        reasons |= dict.fromkeys(["CuPy", LIMIT], "CuPy needs a GPU")
    return reasons


def makers(case, arguments):
    """A function for each name, which makes its entrant. CuPy cannot differentiate."""
    found = {
        OURS: lambda: _in_jax(case.run, *arguments),
        NORMAL: lambda: _in_jax(case.normal, arguments[0]),
        COPY: lambda: _in_jax(jnp.copy, jnp.ones((case.rows, case.dim), case.dtype)),
        "JAX by hand": lambda: _in_jax(functools.partial(rims.rim_in_jax, case), *arguments),
        "PyTorch": lambda: _in_torch(case, *arguments),
        "`torch.compile`": lambda: _in_torch(case, *arguments, compiled=True),
    }
    if not case.gradient:
        found["CuPy"] = lambda: _in_cupy(case, *arguments)
        found[LIMIT] = lambda: _in_cupy(case, *arguments, as_kernel=True)
    return found
