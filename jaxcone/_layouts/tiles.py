"""Cut the pairwise angles into tiles, so that no vector leaves its device, or the cache.

A tile takes its anchors from its own part of the larger set, and meets the whole of the smaller.
"""

import math

import jax
import jax.export
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcone._math.products import merge_axes, own_axes, split_axis
from jaxcone._vectors.pairwise import count_runs, signed_chords_no_grad, sin_cos_of_chords
from jaxcone._vectors.space import Direction, Space

# Each group holds a copy of the smaller set. This many allow for two batch axes on eight devices.
_MOST_GROUPS = 64
# Each block splits the smaller set again, which adds at most an eighth to the work on the larger.
_LEAST_BLOCK_RATIO = 8
# Long rows take this many blocks, if each can have enough to repay splitting the smaller set again.
_LONG_BLOCKS, _LEAST_LONG_BLOCK = 8, 32
# A block's length is a multiple of this, since XLA does not vectorise a loop that it cannot share
# evenly among its threads.
_BLOCK_MULTIPLE = 16


def _count(x: Direction) -> int:
    """The number of vectors, where a symbolic size counts as 1."""
    return math.prod(n for n in x.length.shape if not jax.export.is_symbolic_dim(n))


def _count_blocks(dim: int, many: int, few: int, cached: int | None) -> int:
    for_cache = for_memory = 1
    if cached is not None:
        for_cache = many // max(cached // (dim + few), _LEAST_BLOCK_RATIO * few)
    if count_runs(dim) > 1 and many >= _LONG_BLOCKS * _LEAST_LONG_BLOCK:
        # A sum over runs holds several arrays of the result's size, besides both sets' two parts.
        for_memory = _LONG_BLOCKS
    return max(for_cache, for_memory)


def _in_blocks(
    space: Space, many: Direction, few: Direction, column: int, cached: int | None
) -> Array:
    """`signed_chords_no_grad`, for one block of the larger set, `many`, at a time."""
    length = many.length.shape[column]
    if jax.export.is_symbolic_dim(length):
        return signed_chords_no_grad(space, many, few, column)
    blocks = min(_count_blocks(space.dim, _count(many), _count(few), cached), length)
    if blocks < 2:
        return signed_chords_no_grad(space, many, few, column)
    size = min(-(-length // (blocks * _BLOCK_MULTIPLE)) * _BLOCK_MULTIPLE, length)

    # JAX 0.10 copies an argument whole if a loop takes it in another shape than the caller's.
    squeezed = jax.tree.map(jnp.squeeze, many)

    def fill(index: Array, chords: Array) -> Array:
        # The last block overlaps the one before it, so that nothing needs padding.
        start = jnp.minimum(index * size, length - size)
        whole = jax.tree.map(lambda x, original: x.reshape(original.shape), squeezed, many)
        block = jax.tree.map(lambda x: lax.dynamic_slice_in_dim(x, start, size, column), whole)
        found = signed_chords_no_grad(space, block, few, column)
        return lax.dynamic_update_slice_in_dim(chords, found, start, column)

    return lax.fori_loop(0, -(-length // size), fill, jnp.zeros_like(many.length * few.length))


def _in_groups(
    space: Space, many: Direction, few: Direction, axes: list[int], devices: int, cached: int | None
) -> Array:
    """Make each of these axes of `many` two: a group for each device, and the vectors in a group.

    The compiler decides later which set is sharded. If it is `many`, a device has whole groups; if
    it is `few`, each device has every group. Either way it has the anchors that it needs.
    """
    columns: list[int] = []
    total = 1
    for axis in axes:
        axis += len(columns)
        size = many.length.shape[axis]
        groups = 1 if jax.export.is_symbolic_dim(size) else math.gcd(size, devices)
        groups = groups if total * groups <= max(devices, _MOST_GROUPS) else 1

        def divide_up(x: Array, axis: int = axis, groups: int = groups) -> Array:
            before, size, after = x.shape[:axis], x.shape[axis], x.shape[axis + 1 :]
            if size == 1:
                return jnp.broadcast_to(jnp.expand_dims(x, axis), (*before, groups, 1, *after))
            return x.reshape(*before, groups, size // groups, *after)

        many, few = jax.tree.map(divide_up, (many, few))
        columns, total = [*columns, axis + 1], total * groups
    shape = many.length.shape
    many, few = jax.tree.map(lambda x: merge_axes(x, columns), (many, few))
    return split_axis(_in_blocks(space, many, few, columns[0], cached), columns, shape)


def _reorder(x: Array, order: list[int]) -> Array:
    """Transpose the leading axes. XLA would copy an array even to move an axis of length 1."""
    order = [*order, *range(len(order), x.ndim)]
    long_axes = [axis for axis in order if x.shape[axis] != 1]
    moved = x.squeeze([axis for axis in order if axis not in long_axes])
    moved = moved.transpose([sorted(long_axes).index(axis) for axis in long_axes])
    return moved.reshape([x.shape[axis] for axis in order])


def pairwise_sin_cos_no_grad(
    space: Space, x: Direction, y: Direction, devices: int, cached: int | None
) -> tuple[Array, Array]:
    """For two batches of one rank that broadcast to all pairs, in a program for so many devices.

    A block has about `cached` numbers, if the cache counts.
    """
    many, few = (x, y) if _count(x) >= _count(y) else (y, x)
    order = list(range(many.length.ndim))
    # A product transposes its second operand. That had better not be the larger set, unless the
    # result, which is then transposed instead, is larger still.
    if _count(few) < 2 * space.dim:
        order.sort(key=own_axes(few.length.shape, many.length.shape).__contains__)
    many, few = jax.tree.map(lambda v: _reorder(v, order), (many, few))
    shape = jnp.broadcast_shapes(many.length.shape, few.length.shape)
    axes = own_axes(many.length.shape, few.length.shape)
    chords = _in_groups(space, many, few, axes, devices, cached)
    return sin_cos_of_chords(_reorder(chords.reshape(shape), np.argsort(order).tolist()))
