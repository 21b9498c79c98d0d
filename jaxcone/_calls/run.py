"""The one way in which a kernel runs: jitted, sharded, in the platform's layout, and masked.

A kernel is called as `kernel(space, *inputs, **options)`, with a `Stream` before the inputs if it
is random. The inputs are valid and of one batch rank; directions arrive as `Direction`.
"""

import functools
import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import NamedSharding

from jaxcone._calls.kinds import POINTS, TREE, Kind
from jaxcone._calls.options import FLOAT_DTYPES, Shape
from jaxcone._calls.sharding import infer_sharding, leaf_shardings, may_split_rows, run_sharded
from jaxcone._calls.validity import admit, mask_invalid
from jaxcone._random.stream import Stream, open_stream
from jaxcone._sampler.layout import Layout
from jaxcone._tuning.platforms import Work, run_tuned

Kernel = Callable[..., Any]


class Result(NamedTuple):
    """What a kernel is to return."""

    shape: Shape  # of the batch
    vector: bool  # whether it has a vector for each row, or a number
    dtypes: tuple[np.dtype, ...]  # one for all its leaves, or one for each
    sharding: NamedSharding | None = None
    iterates: bool = False  # whether it is drawn in a loop


class Plan(NamedTuple):
    """Everything static about a call: the key of the compilation cache."""

    kernel: Kernel
    options: tuple[tuple[str, Any], ...]
    structure: Any  # of the kernel's inputs
    kinds: tuple[Kind, ...]  # of that structure's leaves
    space: Layout
    result: Result
    constants: tuple[float | None, ...]  # for each leaf, its value if that is part of the program
    reports: bool  # whether to find out if all the values are valid


def _compute(plan: Plan, space: Layout, operands: tuple[Stream | None, list[Any]]) -> Any:
    stream, arrays = operands
    inputs, masks = admit(space, plan.kinds, plan.structure, arrays)
    valid = functools.reduce(jnp.logical_and, masks, jnp.array(True))

    def finish(result: Array, dtype: np.dtype) -> Array:
        result = mask_invalid(result, valid)
        return result.astype(dtype) if result.dtype in FLOAT_DTYPES else result

    streams = [] if stream is None else [stream]
    structure: Any
    results, structure = jax.tree.flatten(
        plan.kernel(space, *streams, *inputs, **dict(plan.options))
    )
    return structure.unflatten(map(finish, results, itertools.cycle(plan.result.dtypes)))


def align(kind: Kind, x: Any, batch: Shape) -> Any:
    """Give an array the batch's rank."""
    return x if kind is TREE else jnp.expand_dims(x, range(len(batch) + kind.rank - x.ndim))


def _describe_work(plan: Plan, random: bool, split: bool) -> Work:
    if not plan.result.vector and not any(kind.is_vector for kind in plan.kinds):
        return Work.NUMBERS
    if split and (TREE in plan.kinds or (random and plan.space.dim > 3)):
        return Work.SAMPLING_IN_SHARDS
    if not random:
        return Work.GEOMETRY
    return Work.ITERATED_SAMPLING if plan.result.iterates else Work.SAMPLING


def _all_valid(plan: Plan, arrays: list[Any], results: Any) -> Array:
    masks = admit(plan.space, plan.kinds, plan.structure, arrays)[1]
    if POINTS in plan.kinds:  # Only the kernel can judge points and weights together.
        masks += [~jnp.isnan(result) for result in results]
    return functools.reduce(jnp.logical_and, (mask.all() for mask in masks))


@functools.partial(jax.jit, static_argnums=0)
def _run(plan: Plan, key: Array | None, *given: Any) -> tuple[Any, Array | None]:
    dtype, pairs = plan.space.dtype, zip(given, plan.constants, strict=True)
    given = tuple(x if constant is None else np.asarray(constant, dtype) for x, constant in pairs)
    given = jax.tree.map(lambda x: x if x.dtype in FLOAT_DTYPES else x.astype(dtype), given)
    arrays = [align(kind, x, plan.result.shape) for kind, x in zip(plan.kinds, given, strict=True)]
    leaves, rank = jax.tree.leaves(arrays), len(plan.result.shape) + plan.result.vector
    if TREE in plan.kinds and plan.result.vector:
        sharding: Any = leaf_shardings(arrays[0])
    else:
        sharding = plan.result.sharding or infer_sharding(leaves, rank)

    if TREE in plan.kinds:
        split = sharding is not None or may_split_rows(leaves, None, 0)
    else:
        split = may_split_rows(leaves, sharding, len(plan.result.shape) + 1)
    work = _describe_work(plan, key is not None, split)

    def run(key: Array | None, arrays: list[Any]) -> Any:
        stream = None if key is None else open_stream(key, plan.result.shape)
        compute = functools.partial(_compute, plan)
        tuned = functools.partial(run_tuned, compute, plan.space, work, plan.result.shape)
        return tuned((stream, arrays))

    results = run_sharded(run, sharding, key, arrays)
    return results, _all_valid(plan, arrays, results) if plan.reports else None


def run(plan: Plan, key: Array | None, arrays: list[Any]) -> tuple[Any, Array | None]:
    """The kernel's results, and if the plan reports, whether all the values were valid."""
    if not getattr(jax.config, "jax_disable_jit"):  # noqa: B009 (mypy cannot see JAX's options)
        return _run(plan, key, *arrays)
    # A kernel's untaken branches hold infinities, on which `debug_infs` would stop op by op.
    with jax.disable_jit(False):
        return _run(plan, key, *arrays)
