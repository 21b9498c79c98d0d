"""Uniform numbers and directions from random bits."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import DTypeLike

from jaxcone._math.trigonometry import sincos_0_to_pi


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
