"""Run one platform's code on another, with its arithmetic if need be."""

import contextlib
import os
import re
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxcone._layouts.cpu import LongRows, ShortRows
from jaxcone._math.random import gaussian_halves
from jaxcone._vectors.space import resize_rows

ON_CPU = os.environ | {"JAX_PLATFORMS": "cpu"}  # for a subprocess
# Peak float32 errors of a TPU v5e in ulps, from JAX's "Numerical accuracy" page.
TPU_ULPS = {
    lax.log_p: 4034,
    lax.log1p_p: 4034,
    lax.expm1_p: 1772,
    lax.exp_p: 116,
    lax.div_p: 198,
    lax.sqrt_p: 3,
    lax.rsqrt_p: 3,
    lax.atan2_p: 3,
}
# XLA takes CUDA's approximate float32 quotient and roots.
GPU_ULPS = {lax.div_p: 2, lax.sqrt_p: 1, lax.rsqrt_p: 2}


def assert_fit_for_accelerators(exported):
    """A float32 program holds no float64 or callback, and its products state their precision."""
    program = re.sub(r"(?m)^#loc.*", "", exported.mlir_module())
    assert "f32>" in program
    assert not re.search(r"f64>|callback|convolution", program)
    assert all("[HIGHEST, HIGHEST]" in line for line in re.findall("dot_general.*", program))


def memory_on_cpu(function, *arguments):
    """The CPU's account of a program's memory. `with_compilers.py` holds a GPU's."""
    with jax.default_device("cpu"):
        shapes = jax.eval_shape(lambda *x: x, *arguments)
        return jax.jit(function).lower(*shapes).compile().memory_analysis()


def four_devices(axis_type):
    """A mesh of the virtual CPU devices that `conftest` makes."""
    return jax.make_mesh((4,), ("d",), (axis_type,), devices=jax.devices("cpu"))


@contextlib.contextmanager
def precision(dtype):
    """Make a dtype available. A TPU has no true float64, so that asks for the CPU."""
    double, before = jnp.dtype(dtype) == np.float64, jax.config.jax_enable_x64
    needs_cpu = double and jax.default_backend() == "tpu"
    jax.config.update("jax_enable_x64", bool(double))
    try:
        with jax.default_device("cpu") if needs_cpu else contextlib.nullcontext():
            yield
    finally:
        jax.config.update("jax_enable_x64", before)


@contextlib.contextmanager
def _patched(*patches):
    with contextlib.ExitStack() as stack:
        stack.callback(jax.clear_caches)
        for patch in patches:
            stack.enter_context(patch)
        jax.clear_caches()
        yield


def branches_of(platform):
    """Trace only this platform's branches, whatever device will run them."""
    real = lax.platform_dependent

    def choose(*args, **branches):
        chosen = branches.get(platform, branches.get("default"))
        return chosen(*args) if chosen else real(*args, **branches)

    return _patched(mock.patch.object(lax, "platform_dependent", choose))


def tpu_arithmetic():
    return _coarse_arithmetic(TPU_ULPS)


def gpu_arithmetic():
    return _coarse_arithmetic(GPU_ULPS)


def _coarse_arithmetic(most_ulps):
    """Move each float32 result by a pseudo-random fraction of the most that a device may be out."""

    def coarsen(primitive, ulps):
        exact = primitive.bind

        def bind(*args, **parameters):
            y = exact(*args, **parameters)
            # The compiler turns division by a constant into an exact enough product.
            if y.dtype != np.float32 or (primitive is lax.div_p and not np.ndim(args[1])):
                return y
            bits = lax.bitcast_convert_type(y, np.int32)
            error = (((bits * np.int32(0x2C1B3C6D)) >> 20) * ulps + 2**10) >> 11
            moved = lax.bitcast_convert_type(bits + error, np.float32)
            return jnp.where((abs(y) > 1e-30) & (abs(y) < 1e30) & (abs(y) != 1), moved, y)

        return mock.patch.object(primitive, "bind", bind)

    return _patched(*(coarsen(*pair) for pair in most_ulps.items()))


def gpu_order_of_gaussians():
    """Have the CPU's layouts interleave the two halves of a row's Gaussians, as a GPU's does."""

    def draw_gaussians(space, stream, count):
        pairs = jnp.stack(gaussian_halves(stream, count, space.dtype), -1)
        return resize_rows(lax.collapse(pairs, -2), space.dim)

    layouts = LongRows, ShortRows
    return _patched(*(mock.patch.object(x, "draw_gaussians", draw_gaussians) for x in layouts))


def exported_for(platform, function, *arguments):
    """The program that this platform would get, as a function that any device can run."""
    unchecked = [jax.export.DisabledSafetyCheck.platform()]
    exporter = jax.export.export(jax.jit(function), platforms=[platform], disabled_checks=unchecked)
    return exporter(*arguments)


def run_as(platform, function, *arguments):
    """Run that program on the CPU, which sums in other orders than those that it was tuned for."""
    with jax.default_device("cpu"):
        assert_fit_for_accelerators(exported := exported_for(platform, function, *arguments))
        return jax.device_get(exported.call(*arguments))
