"""Each library's way to run a case on the device, behind one interface."""

import functools
import importlib.util
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from workloads import rims
from workloads.geometry import Geometry

OURS, LIMIT, NORMAL, COPY = "jaxcone", "CUDA kernel", "`normal`", "Copy"
BY_HAND, TORCH, COMPILED, CUPY = PEERS = "JAX by hand", "PyTorch", "`torch.compile`", "CuPy"


class Entrant(NamedTuple):
    start: Callable  # It returns the value, or that and the gradient in each argument.
    wait: Callable = jax.block_until_ready
    fetch: Callable = np.asarray


def _in_jax(function, *arguments):
    return Entrant(functools.partial(jax.jit(function), *arguments))


def _in_torch(case, key, *arrays, compiled=False):
    import torch

    device = "cuda" if jax.default_backend() == "gpu" else "cpu"
    axis, angle, *cotangent = (torch.from_dlpack(x).clone() for x in arrays)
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
    library.synchronize()  # The copies of the arguments are no part of the first call.
    return Entrant(start, lambda _: library.synchronize(), lambda x: x.numpy(force=True))


def _in_cupy(case, key, *arrays, as_kernel=False):
    import cupy

    axis, angle = (cupy.from_dlpack(x) for x in arrays)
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


def why_absent(name):
    """Why this entrant cannot run here, or None if it can."""
    backend = jax.default_backend()
    if name in (TORCH, COMPILED):
        if not importlib.util.find_spec("torch"):
            return "PyTorch is not installed"
        has_cuda = backend == "gpu" and importlib.import_module("torch").cuda.is_available()
        return None if has_cuda or backend == "cpu" else "PyTorch cannot use this device"
    if name in (CUPY, LIMIT):
        if not importlib.util.find_spec("cupy"):
            return "CuPy is not installed"
        return None if backend == "gpu" else "CuPy needs a GPU"
    return None


_OURS = {OURS: lambda case, *x: _in_jax(case.run, *x)}
_OF_GEOMETRY = _OURS | {BY_HAND: lambda case, *x: _in_jax(case.by_hand, *x)}
_OF_GRADIENTS = _OURS | {
    NORMAL: lambda case, key, *_: _in_jax(case.normal, key),
    COPY: lambda case, *_: _in_jax(jnp.copy, jnp.ones((case.rows, case.dim), case.dtype)),
    BY_HAND: lambda case, *x: _in_jax(functools.partial(rims.rim_in_jax, case), *x),
    TORCH: _in_torch,
    COMPILED: functools.partial(_in_torch, compiled=True),
}
# CuPy cannot differentiate.
_OF_DRAWS = _OF_GRADIENTS | {CUPY: _in_cupy, LIMIT: functools.partial(_in_cupy, as_kernel=True)}


def of(case):
    """For each name, the function that makes its entrant from the case and its arguments."""
    if isinstance(case, Geometry):
        return _OF_GEOMETRY
    return _OF_GRADIENTS if case.gradient else _OF_DRAWS
