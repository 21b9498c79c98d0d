"""Decide what XLA's CPU compiler keeps in memory."""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
from jax import Array, lax


def stored(compute: Callable[[], Array]) -> Array:
    """Run `compute` once, in loops of its own, and keep the result in memory.

    Left alone, XLA repeats a cipher in every consumer, moves work for a row into the loop over
    its coordinates, and stores each intermediate that two loops share. On CPU it ignores
    barriers, but it cannot fuse across a branch that it cannot predict.
    """
    traced_once = jax.jit(compute)
    always = lax.optimization_barrier(jnp.array(True))
    return lax.cond(always, traced_once, lambda: jnp.zeros_like(traced_once()))


def to_pair(parts: Sequence[Array]) -> Array:
    """Two arrays as one complex array, of float32 parts at least."""
    dtype = jnp.float64 if any(x.dtype == jnp.float64 for x in parts) else jnp.float32
    return lax.complex(*jnp.broadcast_arrays(*(x.astype(dtype) for x in parts)))


def stored_pair(compute: Callable[[], Sequence[Array]]) -> Array:
    """`stored` for two results, as one complex number: a CPU loop has only one output."""
    return stored(lambda: to_pair(compute()))
