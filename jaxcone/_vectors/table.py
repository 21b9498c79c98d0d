"""The angles between every point and every axis, by matrix products.

One product would lose small angles. So each unit vector is split into a *head*, on a grid so coarse
that sums of products of heads are exact, and a small *tail*, whose products round by as much less.

That leaves out only the pairs that are about as near as their tails are long. Each such pair is
measured again from an *anchor*, an axis near both, by a product of their small offsets from it. One
round serves every cluster at once, and settles at least the pairs that hold an anchor itself.

Nothing here is differentiated. An entry is the chord to the axis, or minus that to its opposite.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcone._math.floats import divide, magnifier, positive_or_one, tiny
from jaxcone._math.products import contract, merge_axes, own_axes, split_axis
from jaxcone._vectors.direction import Direction
from jaxcone._vectors.projection import Magnified, Projection, magnify, off_coordinate
from jaxcone._vectors.space import Space, times

_GOLDEN_RATIO = np.uint32(0x9E3779B1)  # as a fraction of 2³²; its multiples are spread evenly
_INVERSE_RATIO = np.uint32(pow(int(_GOLDEN_RATIO), -1, 2**32))
_NO_ANCHOR = np.uint32(2**32 - 1)
_UNSETTLED = 3  # in place of a chord


def _grid(space: Space) -> float:
    return 2.0 ** -((jnp.finfo(space.dtype).nmant - 1) // 2)


def _growth(space: Space) -> float:
    """How many times the allowed error may build up in a product whose terms have one sign."""
    return max(space.dim**0.5 / 10, 1)


class _Split(NamedTuple):
    unit: Array
    head: Array
    tail: Array
    head_energy: Array  # |head|²/2, which is exact
    tail_energy: Array  # |unit|²/2 less that
    tail_length: Array

    @property
    def excess(self) -> Array:
        """|unit| − 1, which the rounding of a long sum can make several eps."""
        return jnp.maximum(self.head_energy - 0.5, -1) + self.tail_energy


def _split(space: Space, x: Direction) -> _Split:
    unit, grid = space.keep(lambda: x.unit), _grid(space)
    # Equal coordinates would have equal tails, whose roundings add up. So they round unlike.
    spread = lax.broadcasted_iota(jnp.uint32, (1,) * x.length.ndim + (space.dim,), x.length.ndim)
    dither = ((spread * _GOLDEN_RATIO) >> 20).astype(space.dtype) * 2.0**-12
    # But a vector near a coordinate axis must have that for its head.
    dither = jnp.where((abs(unit) < grid / 2) | (abs(unit) > 0.5), 0.5, dither)
    head = jnp.floor(unit * (1 / grid) + dither) * grid
    tail = unit - head
    squared = space.dot(tail, tail)
    energies = space.dot(head, head) / 2, space.dot(head, tail) + squared / 2
    return _Split(unit, head, tail, *energies, jnp.sqrt(squared))


def _signed(chord: Array, opposite: Array) -> Array:
    return jnp.where(opposite, -jnp.maximum(chord, tiny(chord)), chord)


def _first_estimate(space: Space, points: Direction, axes: Direction) -> Array:
    x, y = _split(space, points), _split(space, axes)
    heads, tails = contract(x.head, y.head), contract(x.head, y.tail) + contract(x.tail, y.unit)
    # The maximum never binds: it keeps XLA from adding the exact part to the other too soon.
    exact = jnp.maximum(x.head_energy + y.head_energy - abs(heads), 0)
    versine = exact + (x.tail_energy + y.tail_energy - jnp.where(heads < 0, -tails, tails))
    chord = jnp.sqrt(jnp.clip(versine * (2 - 2 * x.excess - 2 * y.excess), 0, 4))
    # Near a coordinate axis smaller errors count: those of the products of two tails, and of the
    # sums that carry the dominant coordinate's tail.
    freedom, carried = off_coordinate(space, magnify(space, axes)), _growth(space) * _grid(space)
    share = divide(y.tail_length, positive_or_one(freedom))
    of_axes = divide(carried, freedom + carried**0.5) + y.tail_length * (
        0.5 + share * _growth(space)
    )
    reach = jnp.where(points.valid, x.tail_length / 2, -4) + jnp.where(axes.valid, of_axes, -4)
    return _signed(jnp.where(chord < reach, _UNSETTLED, chord), heads < 0)


def _choose_anchors(
    unsettled: Array, rows: list[int], column: int, turn: Array
) -> tuple[Array, Array]:
    """An axis's number for each point and each axis, which is the same throughout a cluster.

    Each takes the first axis within a few unsettled steps of it, in an order that is shuffled for
    each round, so that a long chain of near neighbours breaks into many short pieces.
    """
    shift = turn * _GOLDEN_RATIO
    of_axes = (lax.broadcasted_iota(jnp.uint32, unsettled.shape, column) + shift) * _GOLDEN_RATIO
    for _ in range(2):
        of_points = jnp.where(unsettled, of_axes, _NO_ANCHOR).min(column, keepdims=True)
        of_axes = jnp.where(unsettled, of_points, _NO_ANCHOR).min(rows, keepdims=True)
    return of_points * _INVERSE_RATIO - shift, of_axes * _INVERSE_RATIO - shift


class _Offset(NamedTuple):
    """From a unit vector's anchor, on the side of the sphere that holds that; magnified."""

    across: Array
    length: Array  # of that
    along: Array


def _offset(space: Space, x: Magnified, axes: Magnified, anchors: Array, column: int) -> _Offset:
    def pick(values: Array) -> Array:
        index = jnp.expand_dims(anchors, range(anchors.ndim, values.ndim))
        return jnp.take_along_axis(values, index, column, mode="clip")

    projection = Projection(space, x, jax.tree.map(pick, axes))
    (across, length), along = projection.offset(), projection.along
    scale = divide(magnifier(space.dtype) / 2, jnp.sqrt(length**2 + along**2))
    return _Offset(
        times(jnp.where(along < 0, -scale, scale), across), scale * length, scale * abs(along)
    )


def _measure_again(space: Space, x: _Offset, y: _Offset, freedom: Array) -> Array:
    """The chords, or `_UNSETTLED` where rounding may have spoiled them."""
    unit, eps = divide(2.0, magnifier(space.dtype)), float(jnp.finfo(space.dtype).eps)
    step_along = divide(x.length**2 - y.length**2, positive_or_one(x.along + y.along))
    product, size = contract(x.across, y.across), x.length * y.length
    chord = jnp.sqrt(jnp.maximum(x.length**2 + y.length**2 - 2 * product + step_along**2, 0))
    # Near a coordinate axis, smaller errors count.
    allowed = chord * jnp.minimum(chord + freedom / unit, 1 / (4 * unit))
    holds = allowed >= jnp.maximum(size, abs(product) * _growth(space))
    holds &= chord * chord >= 64 * eps * size
    # Two offsets of one vector may round apart, by less than this.
    chord = jnp.where((size > 0) & (chord * unit < eps * freedom), 0, chord * unit)
    return jnp.where(holds, jnp.minimum(chord, 2), _UNSETTLED)


def _chords(space: Space, points: Direction, axes: Direction, column: int) -> Array:
    rows = own_axes(points.length.shape, axes.length.shape)

    def settle(state: tuple[Array, Array]) -> tuple[Array, Array]:
        # Tied to the state, or XLA would do part of a round even when none is needed.
        (turn, chords), vectors = lax.optimization_barrier((state, (points, axes)))
        x, y = (magnify(space, vector) for vector in vectors)
        unsettled = abs(chords) == _UNSETTLED
        of_points, of_axes = _choose_anchors(unsettled, rows, column, turn)
        offsets = _offset(space, x, y, of_points, column), _offset(space, y, y, of_axes, column)
        found = _signed(_measure_again(space, *offsets, off_coordinate(space, y)), chords < 0)
        return turn + 1, jnp.where(unsettled & (of_points == of_axes), found, chords)

    def any_unsettled(state: tuple[Array, Array]) -> Array:
        return abs(state[1]).max() == _UNSETTLED

    first = jnp.uint32(0), _first_estimate(space, points, axes)
    return lax.while_loop(any_unsettled, settle, first)[1]


def tabulate(space: Space, points: Direction, axes: Direction) -> tuple[Array, Array]:
    """Sines and cosines, for two batches of one rank that broadcast to a table."""
    sizes = [math.prod(n for n in v.length.shape if isinstance(n, int)) for v in (points, axes)]
    # The axes are gathered from, so let them be the set that is less likely to be sharded.
    points, axes = (axes, points) if sizes[0] < sizes[1] else (points, axes)
    columns = own_axes(axes.length.shape, points.length.shape)
    shape = axes.length.shape
    points, axes = jax.tree.map(lambda x: merge_axes(x, columns), (points, axes))
    signed = split_axis(_chords(space, points, axes, columns[0]), columns, shape)
    chord = jnp.where(abs(signed) > tiny(signed), abs(signed), 0)
    cos = 1 - chord * chord / 2
    return chord * jnp.sqrt((1 + cos) / 2), jnp.where(signed < 0, -cos, cos)
