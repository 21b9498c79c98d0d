"""Standard Gaussians, by Box–Muller."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcone._calls.options import MAX_ROWS, Shape
from jaxcone._math.elementary import cosine_series, sine_series
from jaxcone._random.stream import Source, counters, random_bits, to_level, to_signed_unit
from jaxcone._sampler.cpu import pad_for_threads, stored, stored_pair, trim_rows

# Shorter rows leave too much of each vector loop to its scalar remainder.
_SHORTEST_UNMERGED_ROW = 64


@functools.partial(jax.jit, static_argnums=(1, 2))
def _box_muller(source: Source, shape: Shape, dtype: Any) -> tuple[Array, Array]:
    """Two independent Gaussians from each cipher block. The first is never 0."""
    radial, angular = random_bits(source, shape, dtype)
    uniform = jnp.minimum(to_level(radial, dtype).below, 1 - float(jnp.finfo(dtype).epsneg))
    radius = jnp.sqrt(-2 * jnp.log(uniform))
    # Half a circle, and a spare bit to choose the half.
    turn, terms = math.pi / 2 * to_signed_unit(angular, dtype), 11 if dtype == jnp.float64 else 6
    mirrored = jnp.where(angular & 1, radius, -radius)
    return radius * sine_series(turn, terms), mirrored * cosine_series(turn, terms + 1)


def fresh_gaussians(source: Source, shape: Shape, dtype: Any) -> Array:
    """Gaussians, none exactly 0, left to fuse into their consumer."""
    return _box_muller(source, shape, dtype)[0]


def _merge_short_rows(shape: Shape) -> Shape:
    if len(shape) < 2 or shape[-1] >= _SHORTEST_UNMERGED_ROW:
        return shape
    merged = shape[-2] * shape[-1]
    return (
        shape if jax.export.is_symbolic_dim(merged) or merged > MAX_ROWS else (*shape[:-2], merged)
    )


def gaussians(
    source: Source, shape: Shape, dtype: Any, *, zero_last: bool = False
) -> Callable[[], Array]:
    """Store rows of Gaussians, no row all 0; with `zero_last`, 0 ends each row instead.

    Returns a function that reads them, so that each consumer's own loop does the reshaping.
    """
    # A pair that straddled two rows could straddle two devices, so odd rows use half of each.
    paired = shape[-1] % 2 == 0
    length = shape[-1] // 2 if paired else shape[-1]
    layout = _merge_short_rows((*shape[:-1], length))
    padded = pad_for_threads(layout)

    def finish(values: Array) -> Array:
        if not zero_last:
            return values
        column = counters(padded)[1]
        if layout[-1] != length:
            column = lax.rem(column, jnp.full_like(column, length))
        return jnp.where(column == np.uint32(length - 1), 0, values)

    def both() -> tuple[Array, Array]:
        first, second = _box_muller(source, padded, dtype)
        return first, finish(second)

    if not paired:
        values = stored(lambda: finish(fresh_gaussians(source, padded, dtype)))
        return lambda: trim_rows(values, layout).reshape(shape)
    pairs = stored_pair(both)
    values = stored(lambda: trim_rows(jnp.stack([pairs.real, pairs.imag], axis=-1), layout))
    return lambda: values.reshape(shape)
