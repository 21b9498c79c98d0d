"""Steer XLA's loops on CPU. No value depends on anything here."""

import os
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
from jax import Array, lax

# Shorter loops run on one thread.
_SHORTEST_THREADED_LOOP = 4096


def stored(compute: Callable[[], Array]) -> Array:
    """Run `compute` once, in a loop of its own, and keep the result in memory.

    Left alone, XLA repeats a cipher in every consumer, moves work for a row into the loop over
    its coordinates, and stores each intermediate that two loops share. It cannot fuse across a
    branch that it cannot predict. Other platforms see a constant and drop the branch.
    """
    always = lax.platform_dependent(
        cpu=lambda: lax.optimization_barrier(jnp.array(True)), default=lambda: jnp.array(True)
    )
    traced_once = jax.jit(compute)
    return lax.cond(always, traced_once, lambda: jnp.zeros_like(traced_once()))


def stored_pair(compute: Callable[[], Sequence[Array]]) -> Array:
    """`stored` for two results, as one complex number: a CPU loop has only one output."""
    return stored(lambda: lax.complex(*jnp.broadcast_arrays(*compute())))


def interleave(compute: Callable[[], list[Array]], count: int) -> Array:
    """Stack two or three coordinates. Computing twice is faster than storing what they share."""
    compute = jax.jit(compute)
    pair = stored_pair(lambda: compute()[:2])[..., None]
    index = lax.broadcasted_iota(jnp.int32, (*pair.shape[:-1], count), pair.ndim - 1)
    result = jnp.where(index == 0, pair.real, pair.imag)
    if count == 2:
        return result
    return jnp.where(index == 2, stored(lambda: compute()[2])[..., None], result)


def count_threads() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def pad_for_threads(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Lengthen a single long loop until it splits evenly among the CPU's threads.

    An uneven split puts a bounds check in the loop, which then runs unvectorised, ten times
    slower. With several devices the shape is kept, as padding would move rows between them.
    """
    if not shape or any(size != 1 for size in shape[:-1]) or jax.export.is_symbolic_dim(shape[-1]):
        return shape
    if jax.default_backend() != "cpu" or jax.device_count() > 1:
        return shape
    if not _SHORTEST_THREADED_LOOP <= shape[-1] < 2**31:
        return shape
    return (*shape[:-1], shape[-1] + -shape[-1] % count_threads())


def pad_rows(x: Array, shape: tuple[int, ...], padded: tuple[int, ...]) -> Array:
    """Pad an input whose batch broadcasts to `shape` with ones, in rows that are trimmed later."""
    axis = len(shape) - 1
    if padded == shape or x.shape[axis] == 1:
        return x
    widths = [(0, padded[-1] - shape[-1] if index == axis else 0) for index in range(x.ndim)]
    return jnp.pad(x, widths, constant_values=1)


def trim_rows(x: Array, shape: tuple[int, ...]) -> Array:
    """Undo padding."""
    axis = len(shape) - 1
    if not shape or x.shape[axis] in (1, shape[-1]):
        return x
    return lax.slice_in_dim(x, 0, shape[-1], axis=axis)
