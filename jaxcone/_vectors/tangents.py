"""The exponential and logarithmic maps, between the sphere and its tangent plane at a base.

Near the base each is a series in a squared length, and so is smooth to every order there.
"""

import math

import jax.numpy as jnp
from jax import Array, lax

from jaxcone._math.floats import divide, is_double, polynomial, unit_scale
from jaxcone._math.trigonometry import sincos_of_half_turns
from jaxcone._vectors.direction import Direction, make_direction
from jaxcone._vectors.great_circle import smooth_offset
from jaxcone._vectors.membership import is_aimless
from jaxcone._vectors.rotation import first_tangent
from jaxcone._vectors.slerp import resolve
from jaxcone._vectors.space import Judged, Space, select, times

# Beyond a length of this much, the closed forms' derivatives lose only a few bits.
_SERIES_REACH = 0.5


def exponential(space: Space, base: Direction, tangent: Array) -> Array:
    # A long tangent is shrunk, so that its squares do not overflow.
    scale = jnp.minimum(unit_scale(space.peak_no_grad(tangent)), 1)
    across = times(scale, tangent)
    for _ in range(
        2
    ):  # The second pass removes what rounding leaves of a large part along the base.
        across = across - times(space.dot(across, base.unit), base.unit)
    squared, grow = space.dot(across, across), divide(1.0, scale)
    is_near = jnp.sqrt(lax.stop_gradient(squared)) <= _SERIES_REACH * scale

    small, orders = (
        jnp.where(is_near, squared, 0) * grow * grow,
        range(9 if is_double(scale) else 6),
    )
    near_cos, near_ratio = (
        polynomial([(-1) ** k / math.factorial(2 * k + odd) for k in orders], small)
        for odd in (0, 1)
    )
    length = jnp.sqrt(jnp.where(is_near, 1, squared))
    # Beyond this every float is a whole number of turns, and a derivative could only overflow.
    half_turns = jnp.minimum(length * (grow / math.pi), 2 / float(jnp.finfo(space.dtype).eps))
    sin, cos = sincos_of_half_turns(half_turns)
    cos, ratio = space.set_apart(
        [
            jnp.where(is_near, near_cos, cos),
            jnp.where(is_near, near_ratio * grow, divide(sin, length)),
        ]
    )
    return times(cos, base.unit) + times(ratio, across)


def logarithm(space: Space, base: Direction, point: Direction) -> Judged:
    base, point, parts = resolve(space, base, point)
    cos, offset, sin = smooth_offset(space, base, point, parts)
    is_near = (cos > 0) & (sin < _SERIES_REACH)
    is_opposite = (cos < 0) & is_aimless(space, parts.spread, sin)

    # θ/sin θ is a hypergeometric series in 1 − cos θ (DLMF §15.4).
    versine = divide(space.dot(offset, offset), 1 + jnp.where(is_near, cos, 0))
    orders = range(16 if is_double(cos) else 8)
    terms = [2**k / ((2 * k + 1) * math.comb(2 * k, k)) for k in orders]
    near = times(polynomial(terms, versine), offset)

    toward = make_direction(
        space, select(is_near | is_opposite, jnp.ones_like(offset), offset)
    ).unit
    far = times(jnp.arctan2(space.dot(toward, offset), cos), toward)
    detour = lax.stop_gradient(math.pi * first_tangent(space, base))
    return Judged(select(is_near, near, select(is_opposite, detour, far)), base.valid & point.valid)
