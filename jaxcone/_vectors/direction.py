"""Reductions along the last axis, and directions of any scale."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxcone._sampler.cpu import stored

# XLA's reductions pay a fixed price for each row. Up to this length, unrolling is faster.
LONGEST_UNROLLED_ROW = 16


def blocks(x: Array) -> list[Array]:
    """Short rows split into their coordinates, and long rows as one block."""
    if x.shape[-1] > LONGEST_UNROLLED_ROW:
        return [x]
    return [x[..., index : index + 1] for index in range(x.shape[-1])]


def block_dot(x: list[Array], y: list[Array]) -> Array:
    """Multiply and sum: a default float32 matmul has reduced precision on GPU and TPU."""
    products = (a * b for a, b in zip(x, y, strict=True))
    return jnp.sum(functools.reduce(jnp.add, products), axis=-1)


def row_dot(x: Array, y: Array) -> Array:
    return block_dot(blocks(x), blocks(y))


def stored_if_long(compute: Callable[[], Array], rows: Array) -> Array:
    """Keep work on long rows apart, so that XLA does not store the operands that it shares."""
    return stored(compute) if rows.shape[-1] > LONGEST_UNROLLED_ROW else compute()


def row_peak(x: Array) -> Array:
    """The largest magnitude in each row, as a constant."""
    magnitudes = map(jnp.abs, blocks(lax.stop_gradient(x)))
    return jnp.max(functools.reduce(jnp.maximum, magnitudes), axis=-1)


def unit_scale(peak: Array) -> Array:
    """A power of two that brings `peak` near 1, so that squares neither overflow nor vanish."""
    info = jnp.finfo(peak.dtype)
    bias = info.maxexp - 1
    exponent = lax.bitcast_convert_type(peak, f"int{info.bits}") >> info.nmant
    return lax.bitcast_convert_type(jnp.maximum(2 * bias - exponent, 1) << info.nmant, peak.dtype)


def is_last(x: Array, back: int = 0) -> Array:
    """A mask of the coordinate `back` places before the last, to broadcast against x."""
    shape = (1,) * (x.ndim - 1) + x.shape[-1:]
    return lax.broadcasted_iota(jnp.int32, shape, x.ndim - 1) == x.shape[-1] - 1 - back


def pad_last(x: Array, length: int) -> Array:
    """Append zeros to each row, up to `length`."""
    return jnp.pad(x, [(0, 0)] * (x.ndim - 1) + [(0, length - x.shape[-1])])


class Direction(NamedTuple):
    """Vectors that stand for their directions."""

    raw: Array
    scale: Array  # a power of two for each row
    length: Array  # of `scaled`; 1 in invalid rows
    valid: Array  # finite and not zero

    @property
    def scaled(self) -> Array:
        """The vectors at a safe size. Invalid rows are left as they are."""
        return _rescale(self.raw, self.scale, self.length.dtype)

    @property
    def mended(self) -> Array:
        """`scaled`, with a unit vector in each invalid row."""
        fallback = is_last(self.raw).astype(self.length.dtype)
        return jnp.where(self.valid[..., None], self.scaled, fallback)

    @property
    def unit(self) -> Array:
        return self.mended / self.length[..., None]


def _rescale(x: Array, scale: Array, dtype: jnp.dtype) -> Array:
    # Scale before narrowing to `dtype`, whose range the vectors may exceed.
    return (x.astype(scale.dtype) * scale[..., None]).astype(dtype)


def measure_length(squared: Array) -> tuple[Array, Array]:
    """A vector's length from its square (1 where it is invalid), and whether it is valid."""
    valid = (squared > 0) & (squared < jnp.inf)
    return jnp.sqrt(jnp.where(valid, squared, 1)), valid


def make_direction(x: Array, dtype: jnp.dtype) -> Direction:
    scale = unit_scale(row_peak(x.astype(x.dtype if x.dtype == jnp.float64 else dtype)))

    def squared() -> Array:
        scaled = _rescale(x, scale, dtype)
        return row_dot(scaled, scaled)

    return Direction(x, scale, *measure_length(stored_if_long(squared, x)))
