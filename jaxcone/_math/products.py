"""Sums of products of arrays that broadcast against each other, as matrix products."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

# This is a fraction of 2³², whose multiples are spread evenly (Knuth's multiplicative hash).
GOLDEN_RATIO = np.uint32(0x9E3779B1)


def own_axes(shape: tuple[int, ...], other: tuple[int, ...]) -> list[int]:
    """The axes along which only the first of two shapes, of one rank, extends."""
    return [axis for axis, size in enumerate(shape) if size != 1 and other[axis] == 1]


def is_crossed(shape: tuple[int, ...], other: tuple[int, ...]) -> bool:
    """Whether each extends along an axis of its own, so that they broadcast to all pairs."""
    return bool(own_axes(shape, other) and own_axes(other, shape)) and 0 not in (*shape, *other)


def merge_axes(x: Array, axes: list[int]) -> Array:
    """Make one axis of these, in the place of the first."""
    stop = axes[0] + len(axes)
    return lax.collapse(jnp.moveaxis(x, axes, range(axes[0], stop)), axes[0], stop)


def split_axis(x: Array, axes: list[int], shape: tuple[int, ...]) -> Array:
    """Undo `merge_axes`, where the axes had the sizes that they have in `shape`."""
    x = x.reshape(*x.shape[: axes[0]], *(shape[axis] for axis in axes), *x.shape[axes[0] + 1 :])
    return jnp.moveaxis(x, range(axes[0], axes[0] + len(axes)), axes)


def contract(x: Array, y: Array, axis: int = -1) -> Array:
    """(x * y).sum(axis) for arrays of one rank, at full precision and with no x * y in memory."""
    axis %= x.ndim
    left, right = own_axes(x.shape, y.shape), own_axes(y.shape, x.shape)
    # With the operands swapped, the result needs no transposing.
    if right and left and right[0] < left[0]:
        return contract(y, x, axis)
    shared = [i for i in range(x.ndim) if i not in (*left, *right, axis)]

    def without(absent: list[int], array: Array) -> tuple[Array, list[int]]:
        kept = [i for i in range(array.ndim) if i not in absent]
        return lax.squeeze(array, absent), [kept.index(i) for i in (axis, *shared)]

    (x, (x_axis, *x_shared)), (y, (y_axis, *y_shared)) = without(right, x), without(left, y)
    pairing = ([x_axis], [y_axis]), (x_shared, y_shared)
    product = lax.dot_general(x, y, pairing, precision=lax.Precision.HIGHEST)
    return jnp.transpose(product, np.argsort([*shared, *left, *right]).tolist())


def exact_product_grid(dtype: np.dtype) -> float:
    """A step whose multiples have exact products, and exact sums of products up to 4."""
    return 2.0 ** -((jnp.finfo(dtype).nmant - 1) // 2)


def golden_sequence(rows: Array) -> Array:
    """Numbers spread evenly over [0, 1) along the last axis, to broadcast against these rows."""
    shape = (1,) * (rows.ndim - 1) + rows.shape[-1:]
    fractions = lax.broadcasted_iota(jnp.uint32, shape, rows.ndim - 1) * GOLDEN_RATIO
    return (fractions >> 8).astype(jnp.int32).astype(rows.dtype) * 2.0**-24
