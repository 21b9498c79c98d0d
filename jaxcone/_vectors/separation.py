"""The angles between two sets of directions, accurate near 0 and π.

Only a layout knows whether the sets are paired row by row or all against all. The derivatives are
those of the ordinary cosine, and so are matrix products wherever the sets broadcast.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcone._math.derivatives import with_gradient
from jaxcone._math.floats import divide, divide_closely_no_grad, is_positive, positive_or_one
from jaxcone._math.trigonometry import angle_from_sin_cos_no_grad
from jaxcone._vectors.projection import (
    find_offset,
    find_parts,
    magnify_no_grad,
    minor_length_no_grad,
)
from jaxcone._vectors.space import Direction, Space, V, add, coordinates, lift, times

# At a sine of this many times the noise, a gradient gives up half of its margin for that noise.
_FADE = 100


def sin_cos_by_rows_no_grad(
    space: Space[V], x: Direction[V], y: Direction[V]
) -> tuple[Array, Array]:
    magnified = magnify_no_grad(space, x)
    across, along = find_parts(space, magnified, magnify_no_grad(space, y))
    return _sin_cos(across, along, magnified.length, x.valid & y.valid)


def or_right_angle(sin: Array, cos: Array, valid: Array) -> tuple[Array, Array]:
    return jnp.where(valid, sin, 1), jnp.where(valid, cos, 0)


def _sin_cos(across: Array, along: Array, length: Array, valid: Array) -> tuple[Array, Array]:
    """The sine and cosine, from x's parts across and along y. An invalid row is a right angle."""
    return or_right_angle(divide(across, length), divide(along, length), valid)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _unit(space: Space[V], x: V, length: Array, peak: Array) -> V:
    """x/|x|. A coordinate axis is exactly ±1, so that its tangents are exactly orthogonal to it."""
    nearly_one = 1 - 4 * float(jnp.finfo(space.dtype).eps)
    unit = times(divide(1.0, length), x)
    return jax.tree.map(lambda part: jnp.where(abs(part) > nearly_one, jnp.sign(part), part), unit)


@_unit.defjvp
def _unit_jvp(
    space: Space[V], primals: tuple[V, Array, Array], tangents: tuple[V, Array, Array]
) -> tuple[V, V]:
    """The tangent's part across the unit vector, in two passes, as a tiny angle magnifies rounding.

    As in `projection`, the first pass cancels a dominant coordinate exactly. That sets in gradually
    as the peak goes from 0.8 to 0.9 of the length, so that no rounding can switch it halfway.
    """
    (_, length, peak), unit = primals, _unit(space, *primals)
    dominance = lax.stop_gradient(jnp.clip(10 * divide(peak, length) - 8, 0, 1))

    def probe(part: Array) -> Array:
        weight, is_peak = lift(dominance, part), abs(part) > 0.75
        reciprocal = divide(weight, jnp.where(is_peak, part, 1))
        return (1 - weight) * part + jnp.where(is_peak, reciprocal, 0)

    def cancel(d_unit: Array, part: Array) -> Array:
        return jnp.where((lift(dominance, part) == 1) & (abs(part) > 0.75), 0, d_unit)

    d_unit = times(divide(1.0, length), tangents[0])
    d_unit = add(d_unit, times(-space.contract(d_unit, jax.tree.map(probe, unit)), unit))
    d_unit = jax.tree.map(cancel, d_unit, unit)
    return unit, add(d_unit, times(-space.contract(d_unit, unit), unit))


@jax.custom_jvp
def _angle(sin: Array, cos: Array, noise: Array) -> tuple[Array, Array]:
    """θ and its sine, as functions of the cosine. At 0 and π their derivatives are given as 0."""
    return angle_from_sin_cos_no_grad(sin, cos, divide_closely_no_grad), sin


@_angle.defjvp
def _angle_jvp(
    primals: tuple[Array, Array, Array], tangents: tuple[Array, Array, Array]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    (angle, sin), (_, cos, noise) = _angle(*primals), primals
    # The cosine's gradient is as long as the sine, plus up to `noise` of rounding. Over the sine
    # alone, that rounding would give vectors that are parallel but for it a huge gradient. The
    # margin fades once the rounding is a hundredth of the sine, and so leaves larger angles alone.
    margin = noise * divide(_FADE * noise, positive_or_one(_FADE * noise + sin))
    slope = jnp.where(is_positive(sin), divide(-1.0, positive_or_one(sin + margin)), 0)
    d_angle = slope * tangents[1]
    return (angle, sin), (d_angle, cos * d_angle)


class Separation(NamedTuple):
    # The sine has no gradient, since the cosine's gives the angle's by cheap matrix products.
    sin: Array
    cos: Array
    # Rounding may add this much to the length of the cosine's gradient, for unit vectors.
    noise: Array

    @property
    def angle(self) -> Array:
        return _angle(*self)[0]

    @property
    def versine(self) -> Array:
        """1 − cos θ, which is smooth everywhere."""
        sin, cos, _ = lax.stop_gradient(self)
        return with_gradient(
            jnp.where(cos > 0.5, divide(sin * sin, 1 + abs(cos)), 1 - cos), -self.cos
        )


def separate(space: Space[V], x: Direction[V], y: Direction[V]) -> Separation:
    sin, cos = space.sin_cos_no_grad(*lax.stop_gradient((x, y)))
    units = (_unit(space, coordinates(v), v.length, v.guarded(v.peak)) for v in (x, y))
    # The unit vectors, the projections and the sine each round the coordinates but a dominant one.
    # Very near a coordinate axis, `_unit` may also move that one by four eps.
    eps = float(jnp.finfo(space.dtype).eps)
    minor_length = jnp.where(y.valid, minor_length_no_grad(space, y), 1)
    noise = jnp.where(minor_length < 4 * eps**0.5, 10 * eps * minor_length, 5 * eps * minor_length)
    return Separation(sin, with_gradient(cos, space.contract(*units)), noise)


def angle_apart(space: Space[V], x: Direction[V], y: Direction[V]) -> Array:
    return separate(space, x, y).angle


def find_bearing(space: Space, x: Direction, axis: Direction) -> tuple[Separation, Array]:
    """The angle with no gradient, and the unit tangent at the axis toward x, or 0 if there is none.

    Use `separate` to differentiate the angle.
    """
    magnified, valid = magnify_no_grad(space, x), x.valid & axis.valid
    offset, across, along = find_offset(space, magnified, magnify_no_grad(space, axis))
    apart = Separation(*_sin_cos(across, along, magnified.length, valid), jnp.zeros_like(across))
    exists = valid & is_positive(apart.sin)
    value = jnp.where(exists[..., None], times(divide(1.0, across), offset), 0)
    rough = x.unit - times(space.dot(x.unit, axis.unit), axis.unit)
    tangent = with_gradient(value, times(jnp.where(exists, divide(1.0, apart.sin), 0), rough))
    squared = with_gradient(
        jnp.maximum(exists.astype(across.dtype), 1), space.dot(tangent, tangent)
    )
    return apart, times(lax.rsqrt(squared), tangent)
