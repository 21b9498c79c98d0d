"""Points on the great circle through two directions.

For unit vectors x and y an angle θ apart, let w = y − x·cos θ be y's offset across x. The point a
share t of the way is cos(tθ)·x + (sin(tθ)/sin θ)·w, whose two factors are smooth at θ = 0. An
obtuse θ is written π − φ, so that the same two factors serve for the small angle φ.
"""

import math

import jax.numpy as jnp
from jax import Array

from jaxcone._math.derivatives import with_slope
from jaxcone._math.floats import divide, is_double, subtract_product_no_grad
from jaxcone._math.trigonometry import sincos_of_half_turns
from jaxcone._vectors.direction import Direction, make_direction, rescale
from jaxcone._vectors.membership import is_aimless
from jaxcone._vectors.projection import ProjectionNoGrad, magnify_no_grad
from jaxcone._vectors.rotation import first_tangent
from jaxcone._vectors.space import Space, times

# The series serve while sin φ and t·sin φ are below this. Their terms then fall by a factor of
# 15 or more, and beyond it the closed forms' slopes lose no more than 4 bits to cancellation.
_SERIES_REACH = 0.5


def _offset_no_grad(space: Space, x: Direction, y: Direction) -> Array:
    """The offset w, right to a few eps of its own length however short that is.

    Nearly opposite vectors need that, since the path between them magnifies w's direction.
    """
    base, other = magnify_no_grad(space, x), magnify_no_grad(space, y)
    first, second = (rescale(v.raw, v.scale[..., None], space.dtype) for v in (base, other))
    ratio = space.keep(lambda: divide(space.dot(first, second), base.length**2))
    rough = make_direction(
        space, space.keep(lambda: subtract_product_no_grad(second, ratio[..., None], first))
    )
    # The ratio's own rounding has left a part along x, which a projection takes off.
    magnified = magnify_no_grad(space, rough)
    across = ProjectionNoGrad(space, magnified, base).offset()[0]
    offset = times(divide(1.0, other.length), times(divide(1.0, magnified.scale), across))
    return jnp.where((rough.valid & x.valid & y.valid)[..., None], offset, 0)


def _series(t: Array, versine: Array, t_squared_versine: Array) -> tuple[Array, Array]:
    """cos(tφ) and sin(tφ)/sin φ, as hypergeometric series in 1 − cos φ (DLMF §15.4)."""
    cos = ratio = jnp.ones_like(t_squared_versine)
    for k in reversed(range(14 if is_double(t) else 7)):
        cos = 1 + cos * (k**2 * versine - t_squared_versine) * (1 / ((2 * k + 1) * (k + 1)))
        ratio = 1 + ratio * ((k + 1) ** 2 * versine - t_squared_versine) * (
            1 / ((2 * k + 3) * (k + 1))
        )
    return cos, t * ratio


def interpolate(space: Space, x: Direction, y: Direction, t: Array) -> Array:
    cos = space.dot(x.unit, y.unit)
    exact = _offset_no_grad(space, x, y)
    offset, size = with_slope(exact, y.unit - times(cos, x.unit)), space.length(exact)
    is_obtuse, is_near = cos < 0, size * jnp.maximum(abs(t), 1) < _SERIES_REACH
    side = jnp.where(is_obtuse, -1, jnp.ones_like(cos))

    # The offset's direction has no slope where the offset vanishes, so it is found only if needed.
    has_tangent = jnp.where(is_obtuse, ~is_aimless(space, x, size), ~is_near)[..., None]
    tangent = make_direction(space, jnp.where(has_tangent, offset, 1)).unit
    tangent = jnp.where(has_tangent, tangent, first_tangent(space, x))
    sin = space.dot(tangent, offset)

    near_t, far_sin = jnp.where(is_near, t, 0), jnp.where(is_near | ~has_tangent[..., 0], 1, sin)
    shrink, stretched = divide(1.0, 1 + side * cos), times(near_t, offset)
    near = _series(
        near_t, space.dot(offset, offset) * shrink, space.dot(stretched, stretched) * shrink
    )
    # The largest t times an angle of up to π/2 would overflow.
    largest = float(jnp.finfo(space.dtype).max) / math.pi
    turn = jnp.clip(t, -largest, largest) * jnp.arctan2(far_sin, side * cos)
    is_far = ~is_near & has_tangent[..., 0]
    cos_turn = jnp.where(is_far, jnp.cos(turn), near[0])
    sin_ratio = jnp.where(is_far, divide(jnp.sin(turn), far_sin), near[1])

    # With θ = π − φ, the turn tθ is one by tπ and then back by tφ.
    half_sin, half_cos = sincos_of_half_turns(jnp.where(is_obtuse, t, 0))
    along = cos_turn * half_cos + half_sin * (sin_ratio * sin)
    across = times(cos_turn * half_sin, tangent) + times(side * half_cos * sin_ratio, offset)
    return times(along, x.unit) + across
