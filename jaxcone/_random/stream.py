"""Random bits from a key: a block of the cipher for each row and column of a draw."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike

from jaxcone._random.threefry import threefry
from jaxcone._random.uniforms import Level, to_level

# This word is mixed into the key, so that `jax.random` makes none of our streams from the same key
# or its relatives.
_SIGNATURE = np.uint32(0xC04E5EED)
# Gaussians count their columns up from 0, and a row's own numbers count down from here.
_LAST_COLUMN = np.uint32(2**31 - 1)


def number_rows(shape: tuple[int, ...], unpadded: Array | None = None) -> Array:
    """0, 1, 2, … in this shape. It is made of iotas, so each device makes only its own part.

    In a padded batch, each row keeps the number that it has in the `unpadded` shape.
    """
    rows = jnp.zeros(shape, jnp.uint32)
    for axis, size in enumerate(shape):
        stride = jnp.asarray(size, jnp.uint32) if unpadded is None else unpadded[axis]
        rows = rows * stride + lax.broadcasted_iota(jnp.uint32, shape, axis)
    return rows


class Stream(NamedTuple):
    """The random bits of a batch of rows."""

    # The key is the cipher's two words.
    key: Array
    # This array has the batch's shape, and holds each row's number.
    rows: Array
    # A layout that has stored the `angle_bits` puts them here.
    drawn: Array | None = None

    def fold(self, index: Array | int) -> "Stream":
        """An independent stream for each index."""
        words = threefry(self.key, jnp.asarray(_SIGNATURE), jnp.asarray(index).astype(jnp.uint32))
        return Stream(jnp.stack(words), self.rows)

    def block(self, columns: Array, dtype: DTypeLike) -> tuple[Array, Array]:
        """Two integers as wide as the float `dtype`, for `rows` broadcast against `columns`."""
        words = threefry(self.key, *jnp.broadcast_arrays(self.rows, columns))
        if dtype != jnp.float64:
            return words
        more = self.block(columns | np.uint32(2**31), jnp.float32)
        first, second = (
            (high.astype(jnp.uint64) << 32) | low.astype(jnp.uint64) for high, low in (words, more)
        )
        return first, second

    def bits(self, dtype: DTypeLike, attempt: Array | int = 0) -> tuple[Array, Array]:
        """Two integers for each row and attempt, independent of the row's Gaussians."""
        return self.block(_LAST_COLUMN - jnp.asarray(attempt).astype(jnp.uint32), dtype)

    # The first attempt gives two integers: one chooses the angle, and the other the side in two or
    # three dimensions.
    def angle_bits(self, dtype: DTypeLike) -> Array:
        return self.bits(dtype)[0] if self.drawn is None else self.drawn

    def level(self, dtype: DTypeLike) -> Level:
        """The uniform level that the `angle_bits` give."""
        return to_level(self.angle_bits(dtype), dtype)

    def side_bits(self, dtype: DTypeLike) -> Array:
        return self.bits(dtype)[1]


def open_stream(key: Array, shape: tuple[int, ...], unpadded: Array | None = None) -> Stream:
    """Consume a key of any implementation, by hashing its words into two.

    The implementation's own `fold_in` is no way to make streams: that of `unsafe_rbg` commutes,
    and a caller may make the same folds.
    """
    # This split is dead code, by which `jax.debug_key_reuse` sees that the key is spent.
    jax.random.split(key, 1)
    words = jax.random.key_data(key).ravel()
    state, *others = jnp.pad(words, (0, words.size % 2)).reshape(-1, 2)
    state ^= _SIGNATURE
    for other in others:
        state = jnp.stack(threefry(other, *state))
    return Stream(state, number_rows(shape, unpadded))
