"""The program that a call compiles: choose the layout, run the kernel, mask the result.

A *kernel* is the function's mathematics, and takes the call's arguments by name. Before them come a
`Space` if it reads or returns vectors, and a `Stream` if it is random. A kernel of numbers takes
`dim` by name, if the function has one. Its arguments are valid, of the working dtype and of one
batch rank, and directions arrive as `Direction`. Rows that were invalid become NaN afterwards.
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

from jaxcone._algorithm.recipe import AnyLayout
from jaxcone._angle.fits import Dim
from jaxcone._calls import options, sharding
from jaxcone._calls.check import BANDS
from jaxcone._calls.kinds import Kind
from jaxcone._layouts.choice import DRAWS, KernelType, run_tuned
from jaxcone._layouts.leaves import Leaves
from jaxcone._layouts.rows import Rows
from jaxcone._layouts.tuning import Operands
from jaxcone._math.derivatives import clip_rounding, differentiated_in
from jaxcone._math.random import open_stream
from jaxcone._types import PyTree, Shape
from jaxcone._vectors.space import Judged, mask_invalid

Bounds = tuple[float, float]


class Program(NamedTuple):
    """All that is compiled in. Two calls share a program if these and their shapes are equal."""

    kernel: Callable[..., PyTree]
    kernel_type: KernelType
    static: tuple[tuple[str, Hashable], ...]  # These go to the kernel by name, as they are.
    names: tuple[str, ...]
    kinds: tuple[Kind, ...]
    working_dtype: np.dtype
    dim: int | None
    batch_shape: Shape
    returns_vectors: bool
    bounds: Bounds | None
    out_dtypes: tuple[np.dtype, ...]  # There is one for all the results, or one for each.
    out_sharding: NamedSharding | None
    checks_device: bool = False  # True if it is also to say whether its values were all valid.


@jax.tree_util.register_static
class Literal(float):
    """A value that its kind compiles in."""


def execute(
    program: Program, key: Array | None, unpadded: Array | None, arrays: list[PyTree]
) -> tuple[PyTree, Array | None]:
    """The kernel's results, and if it `checks_device`, whether all the values were valid.

    A padded draw numbers its rows as they are in the batch shape that `unpadded` holds.
    """
    dtype, shape = program.working_dtype, program.batch_shape
    arrays = [np.asarray(x, dtype) if isinstance(x, Literal) else x for x in arrays]
    arrays = jax.tree.map(
        lambda x: x if x.dtype in options.FLOAT_DTYPES else x.astype(dtype), arrays
    )
    arrays = [kind.align(x, shape) for kind, x in zip(program.kinds, arrays, strict=True)]
    untuned, kernel_type, placed = _classify(program, arrays)

    def tuned(key: Array | None, arrays: list[PyTree]) -> PyTree:
        operands = None if key is None else open_stream(key, shape, unpadded), arrays
        kernel = functools.partial(_run_masked, program)
        return run_tuned(kernel, untuned, kernel_type, shape, operands)

    placed = placed or sharding.replicated_on_explicit_mesh(jax.tree.leaves((key, arrays)))
    has_narrow = any(x.dtype.itemsize < dtype.itemsize for x in jax.tree.leaves(arrays))
    compute = differentiated_in(dtype, tuned) if has_narrow else tuned
    results = sharding.run_sharded(compute, placed, key, arrays)
    if not program.checks_device:
        return results, None
    return results, _were_valid(program, untuned, arrays, results)


def _were_valid(
    program: Program, untuned: Rows | Leaves | None, arrays: list[PyTree], results: PyTree
) -> Array:
    """Whether all the values were valid. Rows of NaN may tell, with no pass over the vectors."""
    leaves = jax.tree.leaves(results)
    can_tell = [x.size > 0 and x.dtype in options.FLOAT_DTYPES for x in leaves]
    if isinstance(untuned, Rows) and leaves and all(can_tell):
        masks = [~jnp.isnan(x[..., 0] if program.returns_vectors else x) for x in leaves]
    else:
        masks = _make_safe(program, untuned, arrays)[1]
    return functools.reduce(jnp.logical_and, (mask.all() for mask in masks))


def _classify(
    program: Program, arrays: list[PyTree]
) -> tuple[Rows | Leaves | None, KernelType, PyTree]:
    """The untuned layout of any vectors, the type of kernel, and any sharding of each result.

    The type is the one that was declared, unless its vectors may each lie on several devices.
    """
    leaves, rank, declared = jax.tree.leaves(arrays), len(program.batch_shape), program.kernel_type
    placed: PyTree = program.out_sharding or sharding.infer_sharding(
        leaves, 0 if declared is KernelType.PYTREE else rank + program.returns_vectors
    )
    if declared is KernelType.NUMBERS:
        return None, declared, placed
    assert program.dim is not None
    dim, dtype = Dim(program.dim), program.working_dtype
    if declared is KernelType.PYTREE:
        placed = sharding.leaf_shardings(arrays[0]) if program.returns_vectors else placed
        is_split = placed is not None or sharding.may_split_rows(leaves, None, 0)
        tree = Leaves(dim, dtype, tuple(x.shape for x in arrays[0]), program.out_dtypes)
        return tree, KernelType.SHARDED_PYTREE if is_split else declared, placed
    is_split = declared in DRAWS and dim > 3 and sharding.may_split_rows(leaves, placed, rank + 1)
    return Rows(dim, dtype), KernelType.SHARDED_DRAW if is_split else declared, placed


def _make_safe(
    program: Program, space: AnyLayout | None, arrays: list[PyTree]
) -> tuple[dict[str, PyTree], list[Array]]:
    """Each argument with harmless values in its invalid rows, and masks of the valid rows."""
    safe, masks = {}, []
    for name, kind, x in zip(program.names, program.kinds, arrays, strict=True):
        safe[name], valid = (
            kind.make_safe_in(space, x) if space else kind.make_safe(x, program.working_dtype)
        )
        masks.append(valid)
    for inner, outer in BANDS:
        if inner in safe:
            masks.append(safe[inner] <= safe[outer])
            safe[inner] = jnp.where(masks[-1], safe[inner], 0)
    return safe, masks


def _run_masked(program: Program, space: AnyLayout | None, operands: Operands) -> PyTree:
    stream, arrays = operands
    safe, masks = _make_safe(program, space, arrays)
    if space is None and program.dim is not None:
        safe["dim"] = Dim(program.dim)
    leading = [x for x in (space, stream) if x is not None]
    results = program.kernel(*leading, **safe, **dict(program.static))
    if isinstance(results, Judged):  # Its verdict takes the place of the vectors' own masks.
        replaced = [kind.holds_vectors for kind in program.kinds]
        pairs = itertools.zip_longest(masks, replaced)
        masks = [results.valid, *(mask for mask, is_replaced in pairs if not is_replaced)]
        results = results.result
    valid = functools.reduce(jnp.logical_and, masks, jnp.array(True))

    def finish(result: Array, dtype: np.dtype) -> Array:
        if program.bounds is not None:
            result = clip_rounding(result, *program.bounds)
        result = mask_invalid(result, valid)
        return result.astype(dtype) if result.dtype in options.FLOAT_DTYPES else result

    leaves, structure = jax.tree.flatten(results)
    return jax.tree.unflatten(structure, map(finish, leaves, itertools.cycle(program.out_dtypes)))
