"""Run a kernel under `jit`, keeping the contract on invalid traced values for all of them.

A kernel is called as `kernel(dim, *inputs, **options)`. Its inputs are valid, in the working
dtype and of one batch rank; directions arrive as `Direction`. Rows that were invalid become NaN
after it returns.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import NamedSharding

from jaxcone._calls.options import FLOAT_DTYPES, Shape, working_dtype
from jaxcone._calls.sharding import infer_sharding, run_sharded
from jaxcone._calls.values import ANGLE, DIRECTION, Inputs, Kind
from jaxcone._math.derivatives import with_slope
from jaxcone._random.stream import Source, open_source
from jaxcone._sampler.cpu import pad_for_threads, pad_rows, trim_rows
from jaxcone._vectors.direction import make_direction

Kernel = Callable[..., Any]


@dataclass(frozen=True)
class Plan:
    """Everything static about a call: the key of the compilation cache."""

    kernel: Kernel
    options: tuple[tuple[str, Any], ...]
    kinds: tuple[tuple[str, Kind], ...]
    dim: int
    dtype: np.dtype
    shape: Shape  # of the batch
    rank: int  # of the result


Runner = Callable[[Plan, Source | None, dict[str, Array]], Any]


def make_valid(inputs: Inputs, dtype: np.dtype) -> tuple[list[Any], Array]:
    """The inputs with harmless values in their invalid rows, and the mask of the valid rows."""
    safe: dict[str, Any] = {}
    valid = jnp.array(True)
    for name, (kind, x) in inputs.items():
        if kind is DIRECTION:
            safe[name] = make_direction(x, dtype)
            valid &= safe[name].valid
            continue
        admitted = kind.admits(x.astype(working_dtype(x.dtype)))
        valid &= admitted.all(-1) if kind.is_vector else admitted
        x = jnp.where(admitted, x.astype(dtype), min(max(kind.low, 0.5), kind.high))
        safe[name] = with_slope(jnp.minimum(x, math.pi), x) if kind is ANGLE else x
    for inner in [name for name in safe if name.endswith("inner_angle")]:
        ordered = safe[inner] <= safe[inner.replace("inner_", "")]
        valid &= ordered
        safe[inner] = jnp.where(ordered, safe[inner], 0)
    return list(safe.values()), valid


def mask_invalid(result: Array, valid: Array) -> Array:
    """NaN in the invalid rows, or False or 0 in a result that cannot hold NaN."""
    valid = valid.reshape(valid.shape + (1,) * (result.ndim - valid.ndim))
    is_float = jnp.issubdtype(result.dtype, jnp.floating)
    return jnp.where(valid, result, np.asarray(np.nan if is_float else 0, result.dtype))


def run_kernel(plan: Plan, source: Source | None, arrays: dict[str, Array]) -> Any:
    options, shape = dict(plan.options), plan.shape
    if plan.rank == len(shape) and not any(kind.is_vector for _, kind in plan.kinds):
        shape = pad_for_threads(shape)
    if source is not None:
        options |= {"source": source, "shape": shape}
    inputs = {name: (kind, pad_rows(arrays[name], plan.shape, shape)) for name, kind in plan.kinds}
    safe, valid = make_valid(inputs, working_dtype(plan.dtype))

    def finish(result: Array) -> Array:
        result = trim_rows(mask_invalid(result, valid), plan.shape)
        return result.astype(plan.dtype) if result.dtype in FLOAT_DTYPES else result

    return jax.tree.map(finish, plan.kernel(plan.dim, *safe, **options))


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def execute(
    runner: Runner, plan: Plan, sharding: NamedSharding | None, key: Array | None, *arrays: Array
) -> Any:
    aligned = {}
    for (name, kind), x in zip(plan.kinds, arrays, strict=True):
        x = x if x.dtype in FLOAT_DTYPES else x.astype(working_dtype(plan.dtype))
        aligned[name] = jnp.expand_dims(x, range(len(plan.shape) + kind.is_vector - x.ndim))

    def run(key: Array | None, arrays: dict[str, Array]) -> Any:
        return runner(plan, None if key is None else open_source(key), arrays)

    sharding = sharding or infer_sharding(list(aligned.values()), plan.rank)
    return run_sharded(run, sharding, key, aligned)
