"""Random bits from a key, and the uniforms and Gaussians that are made from them.

A draw takes a block of the cipher for each of its rows and columns.

A row of `count` Gaussians takes ⌈count/2⌉ blocks of the cipher. Their first outputs are the row's
first half, and their second outputs the rest. On a GPU the two are interleaved instead.
"""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike
from numpy.polynomial import Chebyshev, Polynomial

from jaxcone._math.floats import polynomial
from jaxcone._math.traces import traced_once
from jaxcone._math.trigonometry import sincos_0_to_pi

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_PARITY = np.uint32(0x1BD11BDA)
# This word is mixed into the key, so that `jax.random` makes none of our streams from the same key
# or its relatives.
_SIGNATURE = np.uint32(0xC04E5EED)
# Gaussians count their columns up from 0, and a row's own numbers count down from here.
_LAST_COLUMN = np.uint32(2**31 - 1)


@traced_once
def threefry(key: Array, left: Array, right: Array) -> tuple[Array, Array]:
    """Encrypt the uint32 counters (left, right): Salmon et al. (2011), 20 rounds."""
    # The key and its parity word are made as one array, since a GPU would launch a kernel for each
    # scalar.
    word = np.arange(3)
    later = jnp.where(word == 1, key[1], key[0] ^ key[1] ^ _PARITY)
    schedule = jnp.unstack(jnp.where(word == 0, key[0], later))
    left, right = left + schedule[0], right + schedule[1]
    for step in range(1, 6):
        for distance in _ROTATIONS[(step - 1) % 2]:
            left = left + right
            right = ((right << distance) | (right >> (32 - distance))) ^ left
        left, right = left + schedule[step % 3], right + schedule[(step + 1) % 3] + step
    return left, right


class Level(NamedTuple):
    """A probability and its complement, each accurate when it is small."""

    below: Array
    above: Array


def make_level(below: Array, above: Array | None = None) -> Level:
    """A probability, with its complement if that is known more exactly than 1 − below."""
    return Level(below, 1 - below if above is None else above)


def to_signed_unit(bits: Array, dtype: DTypeLike) -> Array:
    """A uniform on [−1, 1], symmetric and never 0."""
    width = 8 * bits.dtype.itemsize
    return lax.bitcast_convert_type(bits | 1, f"int{width}").astype(dtype) * 2.0 ** (1 - width)


def to_level(bits: Array, dtype: DTypeLike) -> Level:
    """A uniform on (0, 1) and its complement. Each reaches down to 2⁻³¹ (2⁻⁶³ in float64)."""
    return Level(to_signed_unit(bits >> 1, dtype), to_signed_unit(~bits >> 1, dtype))


def to_short_direction(bits: Array, dtype: DTypeLike, length: int) -> list[Array]:
    """The coordinates of a uniform unit vector of length 1 or 2, which need no Gaussians."""
    turn = to_signed_unit(bits, dtype)
    sign = jnp.where(turn < 0, -1, jnp.ones_like(turn))
    if length == 1:
        return [sign]
    sin, cos = sincos_0_to_pi(math.pi * abs(turn))
    return [cos, sign * sin]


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


@functools.cache
def _half_turn_series(double: bool) -> list[list[float]]:
    """sin(πt/2)/t and cos(πt/2) for |t| ≤ 1, as polynomials in t², to within an eps."""
    terms = [(math.pi / 2) ** k * (-1) ** (k // 2) / math.factorial(k) for k in range(24)]
    # Cutting a Chebyshev series short costs far less accuracy than cutting Taylor's.
    whole = (Polynomial(terms[start::2]).convert([0, 1], Chebyshev) for start in (1, 0))
    short = [x.truncate(9 if double else 5).convert(kind=Polynomial).coef for x in whole]
    return [np.asarray(x, np.float64).tolist() for x in short]


@functools.partial(traced_once, static_argnums=2)
def box_muller(stream: Stream, columns: Array, dtype: DTypeLike) -> tuple[Array, Array]:
    """Two independent Gaussians from each block. The first is never 0."""
    radial, angular = stream.block(columns, dtype)
    uniform = to_level(radial, dtype).below * (1 - float(jnp.finfo(dtype).eps))
    # The device's own logarithm will do: a row is normalised after any error in it.
    radius = jnp.sqrt(-2 * jnp.log(uniform))
    # The series cover half a circle, and a spare bit chooses which half.
    turn, (sine, cosine) = to_signed_unit(angular, dtype), _half_turn_series(dtype == jnp.float64)
    mirrored = jnp.where(angular & 1, radius, -radius)
    return radius * turn * polynomial(sine, turn * turn), mirrored * polynomial(cosine, turn * turn)


def _along_rows(stream: Stream, length: int) -> tuple[Stream, Array]:
    rows = stream.rows[..., None]
    columns = lax.broadcasted_iota(jnp.uint32, (*stream.rows.shape, length), rows.ndim - 1)
    return stream._replace(rows=rows), columns


def gaussian_pairs(
    stream: Stream, columns: Array, count: int, dtype: DTypeLike
) -> tuple[Array, Array]:
    """These columns of a row's two halves. If `count` is odd, the second ends with a 0."""
    first, second = box_muller(stream, columns, dtype)
    return first, jnp.where(columns < count // 2, second, 0) if count % 2 else second


def gaussian_halves(stream: Stream, count: int, dtype: DTypeLike) -> tuple[Array, Array]:
    return gaussian_pairs(*_along_rows(stream, (count + 1) // 2), count, dtype)


def gaussian_rows(stream: Stream, count: int, length: int, dtype: DTypeLike) -> Array:
    """Whole rows, filled out to `length` with zeros. Each block is made for both of its uses."""
    half = (count + 1) // 2
    stream, columns = _along_rows(stream, length)
    early = columns < half
    first, second = box_muller(stream, jnp.where(early, columns, columns - half), dtype)
    return jnp.where(early, first, jnp.where(columns < np.uint32(count), second, 0))


def interleaved_pairs(stream: Stream, blocks: int, dtype: DTypeLike) -> Array:
    """Each block's two outputs side by side, in the shape (..., blocks, 2)."""
    shape, rank = (*stream.rows.shape, blocks, 2), stream.rows.ndim
    columns, output = (lax.broadcasted_iota(jnp.uint32, shape, axis) for axis in (rank, rank + 1))
    first, second = box_muller(stream._replace(rows=stream.rows[..., None, None]), columns, dtype)
    return jnp.where(output == 0, first, second)


def interleaved_rows(stream: Stream, length: int, dtype: DTypeLike) -> Array:
    """The same numbers as whole rows. Each block is made for both of its uses."""
    stream, columns = _along_rows(stream, length)
    first, second = box_muller(stream, columns >> 1, dtype)
    return jnp.where(columns & 1 == 0, first, second)


def gaussian_arrays(
    stream: Stream, shape: tuple[int, ...], dtype: DTypeLike
) -> tuple[Array, Array]:
    """Two arrays of any shape, from the first outputs and the second, from this row on."""
    stream = stream._replace(rows=stream.rows + number_rows(shape[:-1]))
    first, second = box_muller(*_along_rows(stream, shape[-1] if shape else 1), dtype)
    return first.reshape(shape), second.reshape(shape)
