"""The plane of two vectors, with one derivative rule for every map that stays in it.

Let u be the unit x, and write y = along·u + width·w, with w across u. Such a map is a·u + b·w,
where a and b depend only on a few numbers for each row: `along`, |w|² and |x|. A map is written
about those numbers, and JAX differentiates it. The vectors move by the rules here, which call each
other, so derivatives of every order follow. The rules are in terms of u and the accurate w, and not
of x and y, so nothing cancels however near the two are to parallel.

The width is a constant of the differentiation. It is the length of y's offset across x, so that |w|
is 1 and no square underflows. Or it is a least width of the map's choosing, below which the map is
a series in |w|², and so is smooth where the offset vanishes.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcone._math.derivatives import power_of_one, with_gradient
from jaxcone._math.floats import divide, positive_or_one, tiny
from jaxcone._math.traces import traced_once
from jaxcone._vectors.projection import (
    Magnified,
    Projection,
    find_projection,
    first_sums,
    magnify_no_grad,
)
from jaxcone._vectors.rotation import first_tangent_terms
from jaxcone._vectors.space import Direction, Mapped, Space, V, Vector, add, rescale, times


class Pair(NamedTuple, Generic[V]):
    """Two vectors, and what is known of them with no gradient. y's parts are magnified."""

    x: V
    y: V
    base: Magnified[V]
    other: Magnified[V]
    parts: Projection[V]
    minor_length: Array  # This is x's.
    x_valid: Array
    y_valid: Array
    # An invalid vector is zero if it is finite.
    are_finite: Array

    @property
    def valid(self) -> Array:
        return self.x_valid & self.y_valid

    @property
    def sin(self) -> Array:
        return divide(self.parts.across, self.other.length)


def _square(part: Array, scale: Array) -> Array:
    return jnp.square(rescale(part, scale, scale.dtype))


def resolve(space: Space[V], x: Direction[V], y: Direction[V]) -> Pair[V]:
    """Resolve y along x and across it. Of the two `Direction`s, only the peaks are read."""
    base: Magnified[V] = magnify_no_grad(space, x)
    other: Magnified[V] = magnify_no_grad(space, y)
    squared = space.total(_square, [base.raw], [base.scale])
    base = base._replace(length=jnp.sqrt(positive_or_one(squared)))
    sums = space.in_one_pass([*base[1:], other.scale, other.peak, *first_sums(space, other, base)])
    scale, peak, overlap, minor_square = sums[3:]
    base, other = Magnified(base.raw, *sums[:3]), other._replace(scale=scale, peak=peak)
    parts = find_projection(space, other, base, overlap)
    minor_length = divide(jnp.sqrt(minor_square), base.length)
    minor_length = minor_length if space.keeps_tiny_offsets else jnp.ones_like(minor_length)
    # The overlap has met every coordinate of both.
    are_finite = jnp.isfinite(overlap)
    # Magnifying takes every normal number to 1 or more.
    x_valid, y_valid = (are_finite & (end.peak >= 1) for end in (base, other))

    def guarded(number: Array, harmless: int) -> Array:
        return jnp.where(x_valid, number, harmless)

    parts = Projection(parts.remainder, *(guarded(number, 0) for number in parts[1:]))
    length = positive_or_one(jnp.sqrt(parts.across**2 + parts.along**2))
    base = base._replace(scale=guarded(base.scale, 1), length=guarded(base.length, 1))
    other = other._replace(scale=guarded(scale, 1), length=length)
    return Pair(x.raw, y.raw, base, other, parts, minor_length, x_valid, y_valid, are_finite)


class Numbers(NamedTuple):
    """All that a map may depend on. They have derivatives of every order."""

    growth: Array  # This is |x| over its present value, and so is 1.
    along: Array
    squared: Array  # This is |w|², which is 1 or less.


class _Frame(NamedTuple, Generic[V]):
    """The constants from which u and w are made, and those that scale their derivatives."""

    x: V
    remainder: Vector[V]
    factors: list[Array]  # These are the numbers of `_base_and_offset`, which makes u and w.
    numbers: Numbers
    width: Array
    per_width: Array
    # A change in x is measured in x's length, and one in y in the plane's unit.
    per_x: Array
    per_y: Array


@traced_once
def _base_and_offset(x: Array, remainder: Array, *factors: Array) -> tuple[Array, Array]:
    x_scale, per_length, per_width, rest, valid = factors
    u = jnp.where(valid, rescale(x, x_scale, rest.dtype) * per_length, 0)
    return u, jnp.where(valid, remainder * per_width - rest * u, 0)


def _base(*parts: Array) -> Array:
    return _base_and_offset(*parts)[0]


def _offset(*parts: Array) -> Array:
    return _base_and_offset(*parts)[1]


@traced_once
def _combination(x: Array, remainder: Array, a: Array, b: Array, *factors: Array) -> Array:
    u, w = _base_and_offset(x, remainder, *factors)
    return a * u + b * w


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _measure(space: Space[V], frame: _Frame[V], x: V, y: V) -> Numbers:
    return frame.numbers


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _axes(space: Space[V], frame: _Frame[V], x: V, y: V, numbers: Numbers) -> tuple[V, V]:
    u, w = (Mapped(f, [frame.x, frame.remainder], frame.factors) for f in (_base, _offset))
    return u.coordinates, w.coordinates


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _combine(
    space: Space[V], frame: _Frame[V], x: V, y: V, numbers: Numbers, a: Array, b: Array
) -> V:
    return Mapped(_combination, [frame.x, frame.remainder], [a, b, *frame.factors]).coordinates


@_measure.defjvp
def _measure_jvp(
    space: Space[V], primals: tuple[_Frame[V], V, V], tangents: tuple[_Frame[V], V, V]
) -> tuple[Numbers, Numbers]:
    frame, numbers = primals[0], _measure(space, *primals)
    axes = _axes(space, *primals, numbers)
    # Transposed, these sums are the factors of u and w in the two gradients.
    u_dx, w_dx, u_dy, w_dy = space.once_per_row(
        [space.linear_dot(v, tangent) for tangent in tangents[1:] for v in axes]
    )
    # This is how far u turns toward w, times |w|.
    turn = frame.per_x * power_of_one(numbers.growth, -1) * w_dx
    d_squared = (frame.per_y * w_dy - numbers.along * turn) * (2 * frame.per_width)
    return numbers, Numbers(frame.per_x * u_dx, frame.per_y * u_dy + frame.width * turn, d_squared)


def _change(
    space: Space[V],
    primals: tuple[_Frame[V], V, V, Numbers],
    tangents: tuple[_Frame[V], V, V, Numbers],
    factors: Sequence[Array],
) -> V:
    """The derivative of a·u + b·w, for the factors a and b and then their own derivatives."""
    (frame, _, _, numbers), (_, dx, dy, change), (a, b, da, db) = primals, tangents, factors
    # The point is also a multiple of the unit x plus a multiple of y.
    of_y = b * frame.per_width
    of_x = (a - of_y * numbers.along) * power_of_one(numbers.growth, -1)
    of_u = da - of_y * change.along - of_x * change.growth
    multiples = of_x * frame.per_x, of_y * frame.per_y, of_u, db
    return functools.reduce(add, map(times, multiples, (dx, dy, *_axes(space, *primals))))


@_combine.defjvp
def _combine_jvp(
    space: Space[V],
    primals: tuple[_Frame[V], V, V, Numbers, Array, Array],
    tangents: tuple[_Frame[V], V, V, Numbers, Array, Array],
) -> tuple[V, V]:
    factors = [*primals[4:], *tangents[4:]]
    return _combine(space, *primals), _change(space, primals[:4], tangents[:4], factors)


@_axes.defjvp
def _axes_jvp(
    space: Space[V],
    primals: tuple[_Frame[V], V, V, Numbers],
    tangents: tuple[_Frame[V], V, V, Numbers],
) -> tuple[tuple[V, V], tuple[V, V]]:
    zero = jnp.zeros_like(primals[3].along)
    du = _change(space, primals, tangents, [zero + 1, zero, zero, zero])
    dw = _change(space, primals, tangents, [zero, zero + 1, zero, zero])
    return _axes(space, *primals), (du, dw)


@dataclass(frozen=True, eq=False)
class Plane(Generic[V]):
    """What a map sees: its `numbers`, and a way to make its `point`."""

    space: Space[V]
    pair: Pair[V]
    frame: _Frame[V]
    numbers: Numbers

    @property
    def width(self) -> Array:
        return self.frame.width

    @property
    def is_wide(self) -> Array:
        """Whether the offset sets the width, so that |w| is 1."""
        return self.frame.numbers.squared == 1

    def offset_to(self, power: float) -> Array:
        """|w| to this power, where the plane `is_wide`."""
        return power_of_one(self.numbers.squared, power / 2)

    def length_to(self, power: float) -> Array:
        """|y| to this power, if the plane's unit is y's length."""
        _, along, squared = self.numbers
        return power_of_one(along**2 + self.width * (self.width * squared), power / 2)

    def point(self, a: Array, b: Array, detour: Array | None = None) -> V:
        """a·u + b·w, plus `detour` times x's `first_tangent`, for where y shows no way round x."""
        space, frame, (x, y) = self.space, self.frame, self.pair[:2]
        if detour is None:
            return _combine(space, frame, x, y, self.numbers, *space.once_per_row([a, b]))
        x_scale, per_length, *_, valid = frame.factors

        def of_unit(end: Array) -> Array:
            end = jnp.where(valid, end.astype(space.dtype), 0)
            # The reciprocal of the longest length underflows, which matters only to the value.
            unit = with_gradient(end * x_scale * per_length, end * frame.per_x)
            return unit * power_of_one(self.numbers.growth, -1)

        first, last = map(of_unit, space.once_per_row(space.ends(x)))
        of_first, of_u, of_last = first_tangent_terms(space.dim, first, last, detour)
        a, b, of_first, of_last = space.once_per_row([a + of_u, b, of_first, of_last])
        point = _combine(space, frame, x, y, self.numbers, a, b)
        return space.add_to_ends(point, of_first, of_last)


def span(
    space: Space[V],
    pair: Pair[V],
    unit: Array,
    least_width: Array,
    is_parallel: Array | bool = False,
) -> Plane[V]:
    """The plane of a pair, in which y is measured in this unit.

    The unit and the least width are magnified, as the pair's lengths are. Where the two vectors are
    to count as exactly parallel or opposite, the offset is 0, but still has its derivatives.
    """
    base, parts, largest = pair.base, pair.parts, float(jnp.finfo(space.dtype).max)
    # An offset far shorter than the first pass's rounding has no accurate length. That matters only
    # to a map that is so sensitive that the rounding of y itself would swamp its value.
    is_lost = abs(parts.rest) > jnp.maximum(2 * parts.across, least_width)
    is_parallel |= is_lost & (least_width > 0)
    across = jnp.where(is_parallel, 0, parts.across)
    width = lax.stop_gradient(jnp.maximum(across, jnp.maximum(least_width, tiny(across))))
    per_width, per_unit = jnp.where(is_parallel, 0, divide(1.0, width)), divide(1.0, unit)
    numbers = [
        jnp.ones_like(width),
        jnp.clip(parts.along * per_unit, -largest, largest),
        jnp.where(across < width, jnp.minimum((across * per_width) ** 2, 1), 1),
        divide(1.0, base.length),
    ]
    # These depend on all that their derivatives do, or `vmap` would leave them out of its batch.
    *numbers, per_length = (jnp.where(width > 0, number, number) for number in numbers)
    factors = [base.scale, per_length, per_width, parts.rest * per_width, pair.x_valid]
    relative = jnp.clip(width * per_unit, tiny(width), largest)
    frame = _Frame(
        base.raw,
        parts.remainder,
        space.once_per_row(factors),
        Numbers(*numbers),
        relative,
        divide(1.0, relative),
        base.scale * per_length,
        pair.other.scale * per_unit,
    )
    return Plane(space, pair, frame, _measure(space, frame, pair.x, pair.y))
