"""Random bits and uniforms from a key."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcone._angle.implicit import Level
from jaxcone._math.elementary import sincos
from jaxcone._random.threefry import threefry

# `jax.random.split` and `fold_in` count up from 0 in this word, so they never make our streams.
_STREAM_WORD = np.uint32(0xC04E5EED)


class Source(NamedTuple):
    """A stream of random bits: a key for the cipher."""

    words: tuple[Array, Array]
    start: Array | np.uint32 = np.uint32(0)  # where the last axis's counter begins

    def fold(self, index: Array | int) -> "Source":
        """An independent stream for each index."""
        word = jnp.asarray(index).astype(jnp.uint32)
        return Source(threefry(self.words, jnp.asarray(_STREAM_WORD), word), self.start)


def open_source(key: Array) -> Source:
    """Consume a key of any implementation, by hashing its words.

    The implementation's own `fold_in` is no way to make streams: that of `unsafe_rbg` commutes,
    and a caller may make the same folds.
    """
    jax.random.split(key, 1)  # Dead code, by which `jax.debug_key_reuse` sees the key spent.
    words = list(jax.random.key_data(key).ravel())
    state = jnp.asarray(_STREAM_WORD), jnp.uint32(len(words))
    for pair in zip(words[::2], [*words[1::2], np.uint32(0)], strict=False):
        state = threefry(pair, *state)
    return Source(state)


def counters(shape: tuple[int, ...]) -> tuple[Array, Array]:
    """One word numbers the last axis, and the other numbers the rest.

    They are made of iotas, so that each device of a mesh generates only its own share.
    """
    indices = [lax.broadcasted_iota(jnp.uint32, shape, axis) for axis in range(len(shape))]
    rest = jnp.zeros(shape, jnp.uint32)
    for size, index in zip(shape[:-1], indices, strict=False):
        rest = rest * jnp.asarray(size, jnp.uint32) + index
    return rest, indices[-1] if shape else rest


def random_bits(source: Source, shape: tuple[int, ...], dtype: Any) -> tuple[Array, Array]:
    """Two independent arrays of unsigned integers, as wide as the float `dtype`."""
    unsigned = jnp.uint64 if dtype == jnp.float64 else jnp.uint32
    if unsigned == jnp.uint32:
        rest, column = counters(shape)
        return threefry(source.words, rest, column + source.start)
    halves = (random_bits(source.fold(index), shape, jnp.float32) for index in range(2))
    wide = [(high.astype(unsigned) << 32) | low.astype(unsigned) for high, low in halves]
    return wide[0], wide[1]


def to_signed_unit(bits: Array, dtype: Any) -> Array:
    """A uniform on [−1, 1], symmetric and never 0."""
    width = 8 * bits.dtype.itemsize
    return lax.bitcast_convert_type(bits | 1, f"int{width}").astype(dtype) * 2.0 ** (1 - width)


def to_level(bits: Array, dtype: Any) -> Level:
    """A uniform on (0, 1) and its complement. Each reaches down to 2⁻³¹ (2⁻⁶³ in float64)."""
    return Level(to_signed_unit(bits >> 1, dtype), to_signed_unit(~bits >> 1, dtype))


def to_short_direction(bits: Array, dtype: Any, length: int) -> list[Array]:
    """The coordinates of a uniform unit vector of length 1 or 2, which need no Gaussians."""
    turn = to_signed_unit(bits, dtype)
    sign = jnp.where(turn < 0, -1, jnp.ones_like(turn))
    if length == 1:
        return [sign]
    sin, cos = sincos(math.pi * abs(turn))
    return [cos, sign * sin]
