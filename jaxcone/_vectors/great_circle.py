"""Great circles: the slerp of Shoemake (SIGGRAPH 1985), and the exponential and logarithmic maps.

For unit vectors x and y an angle θ apart, let w = y − x·cos θ be y's offset across x. The point a
fraction t of the way is cos(tθ)·x + (sin(tθ)/sin θ)·w. An obtuse θ is written π − φ, so that the
small angle φ keeps its accuracy. A value alone takes that formula as it stands. Derivatives take a
longer one, whose two factors are smooth at φ = 0.

Near its base each map is a series in a squared length, and so is smooth to every order there.
"""

import functools
import math
from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcone._math.derivatives import differentiated_as, with_gradient
from jaxcone._math.floats import (
    divide,
    is_double,
    is_positive,
    polynomial,
    positive_or_one,
    subtract_product_no_grad,
    unit_scale,
)
from jaxcone._math.trigonometry import angle_from_sin_cos_no_grad, sincos_of_half_turns
from jaxcone._vectors.cone import is_aimless
from jaxcone._vectors.projection import (
    ProjectionNoGrad,
    magnified_rows,
    magnify_no_grad,
    round_to_one,
    spread_no_grad,
)
from jaxcone._vectors.rotation import first_tangent
from jaxcone._vectors.space import (
    Direction,
    Judged,
    Space,
    V,
    add,
    lift,
    rescale,
    select,
    sums_in_one_pass,
    times,
)

# The series serve while sin φ and t·sin φ are below this. Their terms then fall by a factor of
# 15 or more, and beyond it the closed forms' derivatives lose no more than 4 bits to cancellation.
_SERIES_REACH = 0.5
# So many terms of each series reach an eps there, in float32 and in float64.
_SLERP_TERMS, _EXP_TERMS, _LOG_TERMS = (7, 14), (6, 9), (8, 16)
# Two sums of the same terms differ by less than this many eps.
_SUMS_AGREE = 8


class Parts(NamedTuple, Generic[V]):
    """The parts of y across x and along it, in the unit in which y's length is `length`."""

    offset: V
    # The offset's length comes with it, since finding that again would take another pass.
    across: Array
    along: Array
    length: Array
    # x's length off its dominant coordinate sets how nearly opposite y must be to count as
    # opposite.
    spread: Array


def turn_no_grad(space: Space[V], y: Parts[V], t: Array) -> list[Array]:
    """sin(tθ), cos(tθ), the factor for y's offset, and whether that offset sets the way to go."""
    is_obtuse = y.along < 0
    is_opposite = is_obtuse & is_aimless(space, y.spread, divide(y.across, y.length))
    has_offset = is_positive(y.across) & ~is_opposite
    small_angle = jnp.where(has_offset, angle_from_sin_cos_no_grad(y.across, abs(y.along)), 0)
    turn = t * (small_angle * (1 / math.pi))
    # With θ = π − φ, the turn tθ is one by tπ and then back by tφ.
    sin, cos = sincos_of_half_turns(jnp.where(is_obtuse, t, turn), jnp.where(is_obtuse, turn, 0))
    return [sin, cos, divide(sin, positive_or_one(y.across)), has_offset]


def _point_no_grad(
    space: Space[V], x: Direction[V], y: Direction[V], t: Array, parts: Parts[V], detour: V
) -> V:
    """`smooth_point`'s value, for which y counts only through its parts."""
    sin, cos, stretch, has_offset = space.once_per_row(turn_no_grad(space, parts, t))
    sideways = select(has_offset, times(stretch, parts.offset), times(sin, detour))
    return add(times(cos, x.unit), sideways)


def _series(t: Array, versine: Array, t_squared_versine: Array) -> tuple[Array, Array]:
    """cos(tφ) and sin(tφ)/sin φ, as hypergeometric series in 1 − cos φ (DLMF §15.4)."""
    cos = ratio = jnp.ones_like(t_squared_versine)
    for k in reversed(range(_SLERP_TERMS[is_double(t)])):
        cos = 1 + cos * (k**2 * versine - t_squared_versine) * (1 / ((2 * k + 1) * (k + 1)))
        ratio = 1 + ratio * ((k + 1) ** 2 * versine - t_squared_versine) * (
            1 / ((2 * k + 3) * (k + 1))
        )
    return cos, t * ratio


def _smooth_offset(
    space: Space[V], x: Direction[V], y: Direction[V], parts: Parts[V]
) -> tuple[Array, V, Array]:
    """cos θ and the offset w, which have derivatives of every order, and w's length alone."""
    cos, valid = space.dot(x.unit, y.unit), x.valid & y.valid
    exact = space.rounded_once(
        lambda: select(valid, times(divide(1.0, parts.length), parts.offset), 0)
    )
    offset = jax.tree.map(with_gradient, exact, add(y.unit, times(-cos, x.unit)))
    return cos, offset, space.length(exact)


def smooth_point(
    space: Space[V], x: Direction[V], y: Direction[V], t: Array, parts: Parts[V], detour: V
) -> V:
    """The same point, by a formula whose derivatives of every order are right at x = y too."""
    cos, offset, size = _smooth_offset(space, x, y, parts)
    is_obtuse, is_near = cos < 0, size * jnp.maximum(abs(t), 1) < _SERIES_REACH
    side = jnp.where(is_obtuse, -1, jnp.ones_like(cos))

    # The offset's direction has no derivative where the offset vanishes, so it is found only if
    # needed.
    has_tangent = jnp.where(is_obtuse, ~is_aimless(space, parts.spread, size), ~is_near)
    tangent = space.make_direction(select(has_tangent, offset, 1)).unit
    tangent = select(has_tangent, tangent, detour)
    sin = space.dot(tangent, offset)

    near_t, far_sin = jnp.where(is_near, t, 0), jnp.where(is_near | ~has_tangent, 1, sin)
    shrink, stretched = divide(1.0, 1 + side * cos), times(near_t, offset)
    near = _series(
        near_t, space.dot(offset, offset) * shrink, space.dot(stretched, stretched) * shrink
    )
    # The largest t times an angle of up to π/2 would overflow.
    largest = float(jnp.finfo(space.dtype).max) / math.pi
    turn = jnp.clip(t, -largest, largest) * jnp.arctan2(far_sin, side * cos)
    is_far = ~is_near & has_tangent
    cos_turn = jnp.where(is_far, jnp.cos(turn), near[0])
    sin_ratio = jnp.where(is_far, divide(jnp.sin(turn), far_sin), near[1])

    # With θ = π − φ, the turn tθ is one by tπ and then back by tφ.
    half_sin, half_cos = sincos_of_half_turns(jnp.where(is_obtuse, t, 0))
    along = cos_turn * half_cos + half_sin * (sin_ratio * sin)
    across = add(times(cos_turn * half_sin, tangent), times(side * half_cos * sin_ratio, offset))
    return add(times(along, x.unit), across)


def _point_on_circle(
    space: Space[V], x: Direction[V], y: Direction[V], t: Array, parts: Parts[V], detour: V
) -> V:
    """The unit vector a fraction t of the way. Opposite vectors are joined through `detour`."""
    value, formula = (functools.partial(f, space) for f in (_point_no_grad, smooth_point))
    return differentiated_as(value, formula)(x, y, t, parts, detour)


def on_line(x: Array, y: Array, t: Array) -> Array:
    """(1 − t)·x + t·y, which is exact where x and y are equal."""
    between = (1 - t) * x + t * y
    return with_gradient(jnp.where(x == y, x, between), between)


def straight_line(space: Space[V], x: Direction[V], y: Direction[V], t: Array) -> V:
    def part(x: Array, y: Array) -> Array:
        return on_line(x.astype(space.dtype), y.astype(space.dtype), lift(t, x))

    return jax.tree.map(part, x.raw, y.raw)


def is_exact(space: Space[V], x: Direction[V], y: Direction[V], t: Array) -> Array:
    """True at the path's ends and between equal ones, where the line's value has no rounding."""

    def differ(x: Array, y: Array) -> Array:
        return (x.astype(space.dtype) != y.astype(space.dtype)).astype(space.dtype)

    return (t == 0) | (t == 1) | (space.total(differ, lax.stop_gradient([x.raw, y.raw]), []) == 0)


def with_lengths(space: Space[V], x: Direction[V], y: Direction[V], t: Array, unit: V) -> V:
    """The unit vector times (1 − t)·|x| + t·|y|, or the straight line if an end is zero."""

    def weighted(end: Direction[V], weight: Array) -> V:
        # The scale is undone last, since a length may overflow though no coordinate does.
        return times(divide(1.0, end.scale), times(weight * end.length, unit))

    line = straight_line(space, x, y, t)
    path = select(x.valid & y.valid, add(weighted(x, 1 - t), weighted(y, t)), line)
    return jax.tree.map(with_gradient, select(is_exact(space, x, y, t), line, path), path)


def ratio_no_grad(space: Space[V], x: Direction[V], y: Direction[V]) -> Array:
    """The multiple of x that is nearest to y, when both are magnified."""
    base, other = magnify_no_grad(space, x), magnify_no_grad(space, y)

    def product(x: Array, y: Array, x_scale: Array, y_scale: Array) -> Array:
        return rescale(x, x_scale, space.dtype) * rescale(y, y_scale, space.dtype)

    overlap = space.total(product, [base.raw, other.raw], [base.scale, other.scale])
    ratio, eps = divide(overlap, base.length**2), float(jnp.finfo(space.dtype).eps)
    # Equal vectors must leave an offset of exactly 0.
    return round_to_one(abs(abs(ratio) - 1) < _SUMS_AGREE * eps, ratio)


def _resolve_no_grad(
    space: Space, x: Direction, y: Direction, ratio: Array, spread: Array
) -> Parts:
    """The parts, with an offset that is right to a few eps of its own length however short that is.

    Nearly opposite vectors need that, since the path between them magnifies the offset's direction.
    """
    base, other = magnify_no_grad(space, x), magnify_no_grad(space, y)
    kept = space.rounded_once(lambda: ratio)
    rough = space.shared_by_sums(
        lambda: subtract_product_no_grad(
            magnified_rows(other), kept[..., None], magnified_rows(base)
        )
    )
    # The ratio's own rounding has left a part along x, which a projection takes off.
    remainder = other._replace(raw=rough, scale=jnp.ones((1,) * ratio.ndim, space.dtype))
    offset, across, along = ProjectionNoGrad(space, remainder, base).offset_of_remainder()
    return Parts(offset, across, kept * base.length + along, other.length, spread)


def resolve(space: Space, x: Direction, y: Direction) -> tuple[Direction, Direction, Parts]:
    """The two directions after `sums_in_one_pass`, and y's parts across and along x."""
    x, y, sums = sums_in_one_pass(
        space, x, y, [ratio_no_grad(space, x, y), spread_no_grad(space, x)]
    )
    return x, y, _resolve_no_grad(space, x, y, *sums)


def slerp_directions(space: Space, x: Direction, y: Direction, t: Array) -> Judged:
    x, y, parts = resolve(space, x, y)
    point = _point_on_circle(space, x, y, t, parts, first_tangent(space, x))
    return Judged(point, x.valid & y.valid)


def slerp_vectors(space: Space, x: Direction, y: Direction, t: Array) -> Array:
    """The path that keeps the scale. Here an invalid direction is a zero vector."""
    x, y, parts = resolve(space, x, y)
    point = _point_on_circle(space, x, y, t, parts, first_tangent(space, x))
    return with_lengths(space, x, y, t, point)


def exponential(space: Space, base: Direction, tangent: Array) -> Array:
    # A long tangent is shrunk, so that its squares do not overflow.
    scale = jnp.minimum(unit_scale(space.peak_no_grad(tangent)), 1)
    across = times(scale, tangent)
    # The second pass removes what rounding leaves of a large part along the base.
    for _ in range(2):
        across = across - times(space.dot(across, base.unit), base.unit)
    squared, grow = space.dot(across, across), divide(1.0, scale)
    is_near = jnp.sqrt(lax.stop_gradient(squared)) <= _SERIES_REACH * scale

    small = jnp.where(is_near, squared, 0) * grow * grow
    orders = range(_EXP_TERMS[is_double(scale)])
    near_cos, near_ratio = (
        polynomial([(-1) ** k / math.factorial(2 * k + odd) for k in orders], small)
        for odd in (0, 1)
    )
    length = jnp.sqrt(jnp.where(is_near, 1, squared))
    # Beyond this every float is a whole number of turns, and a derivative could only overflow.
    half_turns = jnp.minimum(length * (grow / math.pi), 2 / float(jnp.finfo(space.dtype).eps))
    sin, cos = sincos_of_half_turns(half_turns)
    cos, ratio = space.once_per_row(
        [
            jnp.where(is_near, near_cos, cos),
            jnp.where(is_near, near_ratio * grow, divide(sin, length)),
        ]
    )
    return times(cos, base.unit) + times(ratio, across)


def logarithm(space: Space, base: Direction, point: Direction) -> Judged:
    base, point, parts = resolve(space, base, point)
    cos, offset, sin = _smooth_offset(space, base, point, parts)
    is_near = (cos > 0) & (sin < _SERIES_REACH)
    is_opposite = (cos < 0) & is_aimless(space, parts.spread, sin)

    # θ/sin θ is a hypergeometric series in 1 − cos θ (DLMF §15.4).
    versine = divide(space.dot(offset, offset), 1 + jnp.where(is_near, cos, 0))
    orders = range(_LOG_TERMS[is_double(cos)])
    terms = [2**k / ((2 * k + 1) * math.comb(2 * k, k)) for k in orders]
    near = times(polynomial(terms, versine), offset)

    toward = space.make_direction(select(is_near | is_opposite, jnp.ones_like(offset), offset)).unit
    far = times(jnp.arctan2(space.dot(toward, offset), cos), toward)
    detour = lax.stop_gradient(math.pi * first_tangent(space, base))
    return Judged(select(is_near, near, select(is_opposite, detour, far)), base.valid & point.valid)
