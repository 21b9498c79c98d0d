"""What the tuned layouts share: a kernel as they see it, and control of what is kept in memory."""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.ad_checkpoint import checkpoint_name

from jaxcone._math.derivatives import with_gradient
from jaxcone._math.random import Stream
from jaxcone._types import Inputs, PyTree, Result
from jaxcone._vectors.space import Direction, Vector, coordinates

# A schedule may reshape the batch, so it gets all that has that shape: a draw's stream, or None,
# and each argument's array.
Operands = tuple[Stream | None, list[PyTree]]
Compute = Callable[[Operands], PyTree]
_KEPT = "jaxcone.kept"


def stored(compute: Callable[[], Result]) -> Result:
    """Run `compute` once, in loops of its own, and keep the result in memory.

    Left alone, XLA repeats a cipher in every consumer, moves work for a row into the loop over
    its coordinates, and stores each intermediate that two loops share. On CPU it ignores
    barriers, but it cannot fuse across a branch that it cannot predict.
    """
    jitted = jax.jit(compute)
    always = lax.optimization_barrier(jnp.array(True))
    return lax.cond(always, jitted, lambda: jax.tree.map(jnp.zeros_like, jitted()))


def worth_keeping(x: Array) -> Array:
    """Mark a real array that a gradient's backward pass had better read than make again."""
    return checkpoint_name(x, _KEPT)


def keeping_little(draw: Callable[[Inputs], Result]) -> Callable[[Inputs], Result]:
    """Between a gradient's two passes, keep only a draw's inputs and what is `worth_keeping`.

    JAX would otherwise keep every intermediate, and room for those of the other platforms too.
    """
    policy = jax.checkpoint_policies.save_only_these_names(_KEPT)
    return jax.checkpoint(draw, prevent_cse=False, policy=policy)


def to_pair(parts: Sequence[Array]) -> Array:
    """Two arrays as one complex array, of float32 parts at least."""
    dtype = jnp.float64 if any(x.dtype == jnp.float64 for x in parts) else jnp.float32
    return lax.complex(*jnp.broadcast_arrays(*(x.astype(dtype) for x in parts)))


def stored_pair(compute: Callable[[], Sequence[Array]]) -> Array:
    """`stored` for two results, as one complex number: a CPU loop has only one output."""
    return stored(lambda: to_pair(compute()))


def sum_together(terms: Sequence[Array], axis: int) -> list[Array]:
    """One reduction with several results, and so one reading of whatever the terms share."""
    zeros = [np.zeros((), x.dtype) for x in terms]
    return lax.reduce(list(terms), zeros, lambda xs, ys: list(map(lax.add, xs, ys)), [axis])


def dot_by(fast: Callable[[Vector, Vector], Array], x: Vector, y: Vector) -> Array:
    """x·y by `fast`, which gets no gradient, and may return anything for an invalid row."""
    value = fast(*lax.stop_gradient((x, y)))
    for vector in (x, y):
        if isinstance(vector, Direction):
            value = jnp.where(vector.valid, value, 1)
    return with_gradient(value, (coordinates(x) * coordinates(y)).sum(-1))
