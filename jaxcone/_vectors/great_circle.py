"""Great circles: the slerp of Shoemake (SIGGRAPH 1985), and the exponential and logarithmic maps.

Each is a point of the `Plane` of its two vectors. An obtuse angle θ between them is written π − φ,
so that the small angle φ keeps its accuracy. Near its base each map is a series in a squared
length, and so is smooth to every order there.
"""

import math

import jax.numpy as jnp
from jax import Array, lax

from jaxcone._math.derivatives import with_gradient
from jaxcone._math.floats import divide, is_double, polynomial, power_of_two_below
from jaxcone._math.traces import traced_once
from jaxcone._math.trigonometry import angle_from_sin_cos_no_grad, sincos_of_half_turns
from jaxcone._vectors.cone import is_aimless
from jaxcone._vectors.plane import Pair, Plane, resolve, span
from jaxcone._vectors.space import Direction, Judged, Mapped, Space, V

# The series serve while a sine or a turn is below this. Their terms then fall by a factor of 14 or
# more, and beyond it the closed forms' derivatives lose no more than 4 bits to cancellation.
_SERIES_REACH = 0.5
# So many terms of each series reach an eps there, in float32 and in float64.
_ARCTAN_TERMS, _SINCOS_TERMS = (7, 14), (6, 9)


def _small_angle_per_offset(plane: Plane[V]) -> Array:
    """φ/|w|, for the angle φ between y and the nearer of u and −u."""
    (_, along, squared), width = plane.numbers, plane.width
    along = jnp.where(along < 0, -along, along)
    # This is tan(φ/2)/|w|, and the series is the arctangent's.
    half = divide(width, plane.length_to(1) + along)
    terms = [2 * (-1) ** k / (2 * k + 1) for k in range(_ARCTAN_TERMS[is_double(along)])]
    near = half * polynomial(terms, half * (half * squared))
    is_far = plane.is_wide & (width >= _SERIES_REACH)
    sin = jnp.where(is_far, width * plane.offset_to(1), 1)
    angle = with_gradient(angle_from_sin_cos_no_grad(sin, along), jnp.arctan2(sin, along))
    return jnp.where(is_far, angle * plane.offset_to(-1), near)


def _turn(plane: Plane[V], speed: Array) -> tuple[Array, Array]:
    """The multiples of u and of w that go speed·|w| radians from u toward w."""
    is_far = plane.is_wide & (abs(speed) >= _SERIES_REACH)
    small, orders = jnp.where(is_far, 0, speed), range(_SINCOS_TERMS[is_double(speed)])
    turn_squared = small**2 * plane.numbers.squared
    near_cos, near_sinc = (
        polynomial([(-1) ** k / math.factorial(2 * k + odd) for k in orders], turn_squared)
        for odd in (0, 1)
    )
    sin, cos = sincos_of_half_turns(speed * plane.offset_to(1) * (1 / math.pi))
    of_w = jnp.where(is_far, sin * plane.offset_to(-1), small * near_sinc)
    return jnp.where(is_far, cos, near_cos), of_w


def _span_of_path(space: Space[V], pair: Pair[V], reach: Array | int) -> tuple[Plane[V], Array]:
    """The plane for going up to `reach` times the way from x to y, and whether they are opposite.

    Only the way between nearly opposite vectors magnifies their offset, however short that is.
    """
    is_obtuse = pair.parts.along < 0
    is_opposite = is_obtuse & is_aimless(space, pair.minor_length, pair.sin)
    near = divide(_SERIES_REACH * pair.other.length, reach)
    least_width = jnp.where(is_obtuse & ~is_opposite, 0, near)
    return span(space, pair, pair.other.length, least_width, is_opposite), is_opposite


def _slerp_factors(space: Space[V], pair: Pair[V], t: Array) -> tuple[Plane[V], list[Array]]:
    """The plane, and the factors of its point a fraction t of the way."""
    # The largest t would overflow its turn, and its reciprocal would underflow.
    largest = float(jnp.finfo(space.dtype).max) / 16
    t = jnp.clip(t, -largest, largest)
    plane, is_opposite = _span_of_path(space, pair, jnp.maximum(abs(lax.stop_gradient(t)), 1))
    cos, sinc = _turn(plane, t * _small_angle_per_offset(plane))
    # With θ = π − φ, the turn tθ is one by tπ and then back by tφ.
    is_obtuse = pair.parts.along < 0
    half_sin, half_cos = sincos_of_half_turns(jnp.where(is_obtuse, t, 0))
    aimed, detour = jnp.where(is_opposite, 0, half_sin), jnp.where(is_opposite, half_sin, 0)
    a = half_cos * cos + aimed * sinc * plane.offset_to(1)
    b = jnp.where(is_obtuse, aimed * cos * plane.offset_to(-1) - half_cos * sinc, sinc)
    return plane, [a, b, detour * cos]


def slerp_directions(space: Space[V], x: Direction[V], y: Direction[V], t: Array) -> Judged:
    pair = resolve(space, x, y)
    plane, factors = _slerp_factors(space, pair, t)
    return Judged(plane.point(*factors), pair.valid)


@traced_once
def on_line(x: Array, y: Array, t: Array) -> Array:
    """(1 − t)·x + t·y, which is exact where x and y are equal."""
    x, y = x.astype(t.dtype), y.astype(t.dtype)
    between = (1 - t) * x + t * y
    return with_gradient(jnp.where(x == y, x, between), between)


@traced_once
def _path_or_line(point: Array, x: Array, y: Array, *numbers: Array) -> Array:
    unscale, t, is_straight, has_zero, line_t = numbers
    # With a zero end the derivatives are the line's, and elsewhere the path's.
    slope = has_zero * x.astype(t.dtype) + line_t * (y.astype(t.dtype) - x.astype(t.dtype))
    path = point * unscale
    line = on_line(*lax.stop_gradient((x, y, t)))
    return with_gradient(jnp.where(is_straight, line, path), path + slope)


def slerp_vectors(space: Space[V], x: Direction[V], y: Direction[V], t: Array) -> Judged:
    """The path whose length is (1 − t)·|x| + t·|y|, or the straight line if an end is zero."""
    pair = resolve(space, x, y)
    plane, factors = _slerp_factors(space, pair, t)
    # The scale is undone last, since a length may overflow though no coordinate does.
    ends = pair.base, pair.other
    size = power_of_two_below(jnp.where(pair.valid, jnp.maximum(*(end.peak for end in ends)), 1))
    least_scale = jnp.minimum(*(end.scale for end in ends))
    unscale = divide(size, least_scale)
    x_length, y_length = (
        jnp.where(pair.valid, divide(end.length, size), 0) * divide(least_scale, end.scale)
        for end in ends
    )
    length = (1 - t) * x_length * plane.numbers.growth + t * y_length * plane.length_to(1)
    point = plane.point(*(length * factor for factor in factors))
    # The line is exact at the path's ends, and between equal ones.
    is_parallel = (pair.parts.across == 0) & (pair.parts.along > 0)
    has_zero = pair.are_finite & ~pair.valid
    is_straight = (t == 0) | (t == 1) | is_parallel | has_zero
    numbers = [unscale, t, is_straight, has_zero.astype(t.dtype), jnp.where(has_zero, t, 0)]
    path = Mapped(_path_or_line, [point, pair.x, pair.y], space.once_per_row(numbers))
    return Judged(path.coordinates, pair.are_finite)


def exponential(space: Space, base: Direction, tangent: Direction) -> Judged:
    pair = resolve(space, base, tangent)
    radian = pair.other.scale
    plane = span(space, pair, radian, _SERIES_REACH * radian)
    # Beyond this every float is a whole number of turns, and a derivative could only overflow.
    speed = jnp.minimum(plane.width, 4 * math.pi / float(jnp.finfo(space.dtype).eps))
    return Judged(plane.point(*_turn(plane, speed)), pair.x_valid)


def logarithm(space: Space, base: Direction, point: Direction) -> Judged:
    pair = resolve(space, base, point)
    plane, is_opposite = _span_of_path(space, pair, 1)
    is_obtuse, small = pair.parts.along < 0, _small_angle_per_offset(plane)
    b = jnp.where(is_obtuse, math.pi * plane.offset_to(-1) - small, small)
    # Between opposite vectors the tangent has a value, but no derivative.
    b, zero = jnp.where(is_opposite, 0, b), jnp.zeros_like(b)
    tangent = plane.point(zero, b, jnp.where(is_opposite, math.pi, zero))
    return Judged(with_gradient(lax.stop_gradient(tangent), plane.point(zero, b)), pair.valid)
