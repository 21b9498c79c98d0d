"""The one way in which a kernel runs: jitted, sharded, in the platform's layout, and masked.

A kernel is called as `kernel(space, *inputs)`, with a `Stream` before the inputs if it is random.
The inputs are valid and of one batch rank; directions arrive as `Direction`.
"""

import functools
import itertools
from collections.abc import Callable, Hashable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import NamedSharding

from jaxcone._angle.fits import Dim
from jaxcone._calls.kinds import POINTS, TREE, Kind
from jaxcone._calls.options import FLOAT_DTYPES
from jaxcone._calls.sharding import (
    infer_sharding,
    leaf_shardings,
    may_split_rows,
    replicated_on_explicit_mesh,
    run_sharded,
)
from jaxcone._calls.validity import admit, mask_invalid
from jaxcone._random.stream import open_stream
from jaxcone._sampler.layout import AnyLayout
from jaxcone._sampler.leaves import Leaves
from jaxcone._sampler.rows import Rows
from jaxcone._tuning.operands import Operands
from jaxcone._tuning.platforms import Work, run_tuned
from jaxcone._types import PyTree, Shape, Structure

Kernel = Callable[..., PyTree]  # once `Call` has matched it to its inputs


class Task(NamedTuple):
    """A kernel, and what it is to return."""

    kernel: Kernel
    shape: Shape  # of the batch
    vector: bool  # whether it has a vector for each row, or a number
    dtypes: tuple[np.dtype, ...]  # one for all its leaves, or one for each
    sharding: NamedSharding | None = None
    iterates: bool = False  # whether it is drawn in a loop


class Plan(NamedTuple):
    """Everything static about a call: the key of the compilation cache."""

    task: Task
    dim: int
    dtype: np.dtype  # in which to compute
    structure: Structure  # of the kernel's inputs
    kinds: tuple[Kind, ...]  # of that structure's leaves
    constants: tuple[float | None, ...]  # for each leaf, its value if that is part of the program
    options: tuple[Hashable, ...]  # the kernel's last inputs
    reports: bool  # whether to find out if all the values are valid


def _compute(plan: Plan, space: AnyLayout, operands: Operands) -> PyTree:
    stream, arrays = operands
    safe, masks = admit(space, plan.kinds, arrays)
    valid = functools.reduce(jnp.logical_and, masks, jnp.array(True))

    def finish(result: Array, dtype: np.dtype) -> Array:
        result = mask_invalid(result, valid)
        return result.astype(dtype) if result.dtype in FLOAT_DTYPES else result

    inputs = *([] if stream is None else [stream]), *plan.structure.unflatten(safe), *plan.options
    results, structure = jax.tree.flatten(plan.task.kernel(space, *inputs))
    return jax.tree.unflatten(structure, map(finish, results, itertools.cycle(plan.task.dtypes)))


def align(kind: Kind, x: PyTree, batch: Shape) -> PyTree:
    """Give an array the batch's rank."""
    return x if kind is TREE else jnp.expand_dims(x, range(len(batch) + kind.rank - x.ndim))


def _arrange(plan: Plan, random: bool, arrays: list[PyTree]) -> tuple[Rows | Leaves, Work, PyTree]:
    """The plain layout, the kind of work, and the sharding of each result."""
    task, leaves, dim = plan.task, jax.tree.leaves(arrays), Dim(plan.dim)
    if TREE in plan.kinds:
        shardings = leaf_shardings(arrays[0]) if task.vector else infer_sharding(leaves, 0)
        split = shardings is not None or may_split_rows(leaves, None, 0)
        tree = Leaves(dim, plan.dtype, tuple(leaf.shape for leaf in arrays[0]))
        return tree, Work.SHARDED_PYTREE if split else Work.PYTREE, shardings
    sharding = task.sharding or infer_sharding(leaves, len(task.shape) + task.vector)
    if not task.vector and not any(kind.is_vector for kind in plan.kinds):
        work = Work.NUMBERS
    elif not random:
        work = Work.GEOMETRY
    elif dim > 3 and may_split_rows(leaves, sharding, len(task.shape) + 1):
        work = Work.SHARDED_DRAW
    else:
        work = Work.LOOPED_DRAW if task.iterates else Work.DRAW
    return Rows(dim, plan.dtype), work, sharding


@functools.partial(jax.jit, static_argnums=0)
def run(plan: Plan, key: Array | None, *given: PyTree) -> tuple[PyTree, Array | None]:
    """The kernel's results, and if the plan reports, whether all the values were valid."""
    dtype, shape, pairs = plan.dtype, plan.task.shape, zip(given, plan.constants, strict=True)
    given = tuple(x if constant is None else np.asarray(constant, dtype) for x, constant in pairs)
    given = jax.tree.map(lambda x: x if x.dtype in FLOAT_DTYPES else x.astype(dtype), given)
    arrays = [align(kind, x, shape) for kind, x in zip(plan.kinds, given, strict=True)]
    plain, work, sharding = _arrange(plan, key is not None, arrays)

    def tuned(key: Array | None, arrays: list[PyTree]) -> PyTree:
        operands = None if key is None else open_stream(key, shape), arrays
        return run_tuned(functools.partial(_compute, plan), plain, work, shape, operands)

    sharding = sharding or replicated_on_explicit_mesh(jax.tree.leaves((key, arrays)))
    results = run_sharded(tuned, sharding, key, arrays)
    if not plan.reports:
        return results, None
    masks = admit(plain, plan.kinds, arrays)[1]
    if POINTS in plan.kinds:  # Only the kernel can judge points and weights together.
        masks += [~jnp.isnan(result) for result in results]
    return results, functools.reduce(jnp.logical_and, (mask.all() for mask in masks))
