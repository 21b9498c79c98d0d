"""Lead XLA to make one Triton kernel of a computation along rows, with tiles of a good size.

XLA has no way to ask for either. So a result is multiplied by ones, which are written in a form
that XLA must compile with Triton. It then fuses the rest into that kernel. Triton sees that they
are ones, so they cost nothing. No value depends on whether any of this succeeds.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcone._math.derivatives import with_gradient
from jaxcone._math.primitives import call_broadcasting_no_grad
from jaxcone._types import Shape
from jaxcone._vectors.space import lift

# A tile is the rows that one block of threads works on. XLA allows no array in a kernel more
# numbers than this in a tile.
_LARGEST_TILE = 2**14
# Before JAX 0.12.2, XLA takes as many rows as fit, which leaves registers for only one block at a
# time. On an H100 a tile of this size is up to three times as fast.
_BEST_TILE = 2**12
_TAKES_LARGEST_TILE = jax.__version_info__ < (0, 12, 2)


def _numbered(shape: Shape, start: Array) -> Array:
    """Integers that vary along every axis, so that XLA cannot shrink them to fewer."""
    return sum((lax.broadcasted_iota(jnp.int32, shape, axis) for axis in range(len(shape))), start)


def _ones(batch: Shape, dim: int, tag: int) -> Array:
    start = lax.optimization_barrier(np.int32(tag))
    # XLA starts a Triton kernel only from the pattern of a softmax: a maximum along each row that
    # is applied straight back to that row (see its `SoftmaxRewriterTriton`). These dummy rows grow
    # with the real ones, since XLA fuses first what seems to save the most.
    short = _numbered((*batch, max(dim // 16, 2)), start)
    found = lax.min(short, jnp.broadcast_to(short.max(-1, keepdims=True), short.shape)).max(-1)
    if _TAKES_LARGEST_TILE:
        # The array `wide` is so wide that only `rows` of its rows fit in a tile. With just one, it
        # would seem so costly that XLA might fuse less.
        rows = max(_BEST_TILE >> (dim - 1).bit_length(), 2)
        wide = lax.broadcasted_iota(jnp.int32, (*batch, _LARGEST_TILE // rows), len(batch))
        found = (wide + found[..., None]).max(-1)
    # Triton simplifies this to 1, and drops all of the above. XLA does not.
    return (found & 1 & 2) + 1


def from_triton(
    x: Array, vectors: Sequence[Array], batch_rank: int, dim: int, tag: int = 0
) -> Array:
    """x, from a kernel that may also hold the sums along the vectors' rows that lead to it.

    XLA fuses equal ones into all of their readers or none, so each kind of reader has its own tag.
    """
    axes = tuple(range(batch_rank - x.ndim, 0))

    def make(inputs: Sequence[Array], _: int) -> list[Array]:
        batch = inputs[0].shape[: inputs[0].ndim - len(axes)]
        # Pairs come from matrix products. If each counted as a row, a tile would hold only a few.
        has_rows = any(v.shape[: len(batch)] == batch for v in inputs[1:])
        return [_ones(batch, dim, tag) if has_rows else jnp.ones(batch, jnp.int32)]

    # The batch must include any axes of `vmap`.
    (ones,) = call_broadcasting_no_grad(
        make, lambda inputs: [inputs[0].astype(jnp.int32).sum(axes, jnp.int32)], [x, *vectors]
    )
    joined = x * lift(ones, x).astype(x.dtype)
    return with_gradient(joined, x) if jnp.issubdtype(x.dtype, jnp.floating) else joined
