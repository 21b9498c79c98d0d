"""Random bits, uniforms and Gaussians from a key."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcone._draw import Level
from jaxcone._elementary import sincos, sine_series
from jaxcone._fusion import pad_for_threads, stored, trim_rows
from jaxcone._threefry import threefry

# One counter word numbers the last axis and the other numbers the rest.
COUNTER_RANGE = 2**32
# `jax.random.split` and `fold_in` count up from 0 in this word, so they never make our streams.
_STREAM_WORD = np.uint32(0xC04E5EED)
# Shorter rows leave too much of each vector loop to its scalar remainder.
_SHORTEST_UNMERGED_ROW = 256


class Source(NamedTuple):
    """A stream of random bits: a default key's two words, or a key of any other kind."""

    words: tuple[Array, Array] | None
    key: Array | None

    def fold(self, index: Array | int) -> "Source":
        """An independent stream for each index."""
        if self.words is None:
            assert self.key is not None
            return Source(None, jax.random.fold_in(self.key, index))
        word = jnp.asarray(index).astype(jnp.uint32)
        return Source(threefry(self.words, jnp.asarray(_STREAM_WORD), word), None)


def open_source(key: Array) -> Source:
    """Consume a typed or legacy key."""
    if not jax.dtypes.issubdtype(key.dtype, jax.dtypes.prng_key):
        key = jax.random.wrap_key_data(key)
    # For a default key the split is dead code, but `jax.debug_key_reuse` sees the key spent.
    child = jax.random.split(key, 1)[0]
    if jax.random.key_impl(key) != "threefry2x32":
        return Source(None, child)
    data = jax.random.key_data(key)
    return Source((data[0], data[1]), None)


def _counters(shape: tuple[int, ...]) -> tuple[Array, Array]:
    """Counters made of iotas, so that each device of a mesh generates only its own share."""
    indices = [lax.broadcasted_iota(jnp.uint32, shape, axis) for axis in range(len(shape))]
    rest = jnp.zeros(shape, jnp.uint32)
    for size, index in zip(shape[:-1], indices, strict=False):
        rest = rest * jnp.asarray(size, jnp.uint32) + index
    return rest, indices[-1] if shape else rest


def random_bits(source: Source, shape: tuple[int, ...], dtype: Any) -> tuple[Array, Array]:
    """Two independent arrays of unsigned integers, as wide as the float `dtype`."""
    unsigned = jnp.uint64 if dtype == jnp.float64 else jnp.uint32
    if source.words is None:
        first, second = (source.fold(index).key for index in range(2))
        assert first is not None and second is not None  # noqa: PT018
        return jax.random.bits(first, shape, unsigned), jax.random.bits(second, shape, unsigned)
    if unsigned == jnp.uint32:
        return threefry(source.words, *_counters(shape))
    halves = (random_bits(source.fold(index), shape, jnp.float32) for index in range(2))
    wide = [(high.astype(unsigned) << 32) | low.astype(unsigned) for high, low in halves]
    return wide[0], wide[1]


def _to_signed_unit(bits: Array, dtype: Any) -> Array:
    """A uniform on [−1, 1], symmetric and never 0."""
    width = 8 * bits.dtype.itemsize
    return lax.bitcast_convert_type(bits | 1, f"int{width}").astype(dtype) * 2.0 ** (1 - width)


def to_level(bits: Array, dtype: Any) -> Level:
    """A uniform on (0, 1) and its complement. Each reaches down to 2⁻³¹ (2⁻⁶³ in float64)."""
    return Level(_to_signed_unit(bits >> 1, dtype), _to_signed_unit(~bits >> 1, dtype))


@functools.partial(jax.jit, static_argnums=(1, 2))
def _box_muller(source: Source, shape: tuple[int, ...], dtype: Any) -> Array:
    radial, angular = random_bits(source, shape, dtype)
    uniform = jnp.minimum(to_level(radial, dtype).below, 1 - float(jnp.finfo(dtype).epsneg))
    turn = math.pi / 2 * _to_signed_unit(angular, dtype)
    return jnp.sqrt(-2 * jnp.log(uniform)) * sine_series(turn, 11 if dtype == jnp.float64 else 6)


def fresh_gaussians(source: Source, shape: tuple[int, ...], dtype: Any) -> Array:
    """Standard Gaussians, none exactly 0, left to fuse into their consumer."""
    if source.key is None:
        return _box_muller(source, shape, dtype)
    values = jax.random.normal(source.key, shape, dtype)
    return jnp.where(values == 0, float(jnp.finfo(dtype).eps), values)


def gaussians(
    source: Source, shape: tuple[int, ...], dtype: Any, *, zero_last: bool = False
) -> Callable[[], Array]:
    """Store standard Gaussians, none exactly 0; with `zero_last`, 0 ends each row instead.

    Returns a function that reads them, so that each consumer's own loop does the reshaping.
    """
    layout = shape
    if len(shape) > 1 and shape[-1] < _SHORTEST_UNMERGED_ROW:
        merged = shape[-2] * shape[-1]
        if not jax.export.is_symbolic_dim(merged) and merged < COUNTER_RANGE:
            layout = (*shape[:-2], merged)
    padded = pad_for_threads(layout)

    def generate() -> Array:
        values = fresh_gaussians(source, padded, dtype)
        if not zero_last:
            return values
        column, length = _counters(padded)[1], np.uint32(shape[-1])
        if layout != shape:
            column = lax.rem(column, jnp.full_like(column, length))
        return jnp.where(column == length - 1, 0, values)

    values = stored(generate)
    return lambda: trim_rows(values, layout).reshape(shape)


def to_short_direction(bits: Array, dtype: Any, length: int) -> list[Array]:
    """The coordinates of a uniform unit vector of length 1 or 2, which need no Gaussians."""
    turn = _to_signed_unit(bits, dtype)
    sign = jnp.where(turn < 0, -1, jnp.ones_like(turn))
    if length == 1:
        return [sign]
    sin, cos = sincos(math.pi * abs(turn))
    return [cos, sign * sin]
