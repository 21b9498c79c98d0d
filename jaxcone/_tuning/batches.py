"""Give a long batch two levels on CPU, whatever its length and the number of cores.

XLA splits a loop among threads. An uneven split puts a bounds check in the loop, which then runs
unvectorised, ten times slower. In a loop of two levels the check stays in the outer one.
"""

import functools
import math
from collections.abc import Callable

import jax
import jax.export
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcone._math.derivatives import differentiated_as
from jaxcone._math.random import Stream, number_rows
from jaxcone._tuning.storage import stored
from jaxcone._types import Inputs, Result, Shape

_LANES = 64
# XLA splits even a short loop if each row costs much. Below this length, that costs little in all.
_SHORTEST_THREADED_LOOP = 512
# The batch is padded within groups, so no row moves between devices whose number divides this.
_MOST_GROUPS = 48


def is_at_most(size: int, limit: int) -> bool:
    return not jax.export.is_symbolic_dim(size) and size <= limit


def is_one_long_loop(shape: Shape) -> bool:
    rows = math.prod(shape)
    return is_at_most(rows, 2**31) and rows >= _SHORTEST_THREADED_LOOP and rows in shape


def _blocks(rows: int) -> tuple[int, int, int]:
    """A shape of groups, blocks and lanes for these rows. Only a near-prime needs padding."""
    groups = math.gcd(rows, _MOST_GROUPS)
    length = rows // groups
    factors = [k for k in range(1, math.isqrt(length) + 1) if length % k == 0]
    exact = [k for k in (*factors, *(length // k for k in factors)) if _LANES <= k <= rows // 16]
    # The best inner length is the shortest that leaves little to a vector loop's scalar remainder.
    lanes = min(exact, key=lambda k: (k % 32 > k / 32, k), default=_LANES)
    return groups, -(-length // lanes), lanes


def in_two_levels(compute: Callable[[Inputs], Result], shape: Shape, inputs: Inputs) -> Result:
    """`compute(inputs)`, which treats each row of a batch of this shape alone."""
    if not is_one_long_loop(shape):
        return compute(inputs)
    rank, rows = len(shape), math.prod(shape)
    groups, blocks, lanes = folded = _blocks(rows)
    length = rows // groups

    def fold(x: Stream | Array) -> Stream | Array:
        if isinstance(x, Stream):
            starts = number_rows((groups, 1, 1)) * np.uint32(length)
            return x._replace(rows=starts + number_rows((1, blocks, lanes)))
        event = x.shape[rank:]
        if math.prod(x.shape[:rank]) == 1:
            return x.reshape(1, 1, 1, *event)
        widths = [(0, 0), (0, blocks * lanes - length)] + [(0, 0)] * len(event)
        return jnp.pad(x.reshape(groups, length, *event), widths, "edge").reshape(folded + event)

    def unfold(x: Array) -> Array:
        event = x.shape[3:]
        if x.shape[2] == 1:
            return x.reshape((1,) * rank + event)
        return x.reshape(groups, -1, *event)[:, :length].reshape(shape + event)

    inputs = jax.tree.map(fold, inputs, is_leaf=lambda x: isinstance(x, Stream))
    return jax.tree.map(unfold, compute(inputs))


def stored_in_two_levels(
    compute: Callable[[Inputs], Result], shape: Shape, inputs: Inputs
) -> Result:
    """`in_two_levels` for elementwise work, through which XLA would move both reshapes.

    A gradient's backward pass then finds its own intermediates, in loops of the same shape.
    """
    afresh = jax.checkpoint(compute, prevent_cse=False)
    return in_two_levels(lambda folded: stored(lambda: afresh(folded)), shape, inputs)


def values_in_two_levels(
    compute: Callable[[Inputs], Result], shape: Shape, inputs: Inputs
) -> Result:
    """`stored_in_two_levels` for work on vectors, whose derivatives are faster as they are."""
    value = functools.partial(stored_in_two_levels, compute, shape)
    return differentiated_as(value, compute)(inputs)
