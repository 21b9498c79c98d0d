"""The angles between every vector of one set and every vector of another, by matrix products.

One product would round by an eps of the vectors' squared length, and so lose small distances. Each
vector is split into a *head*, on a grid so coarse that sums of products of heads are exact in any
order, and a small *tail*, whose products round by as much less (the splitting of Ozaki, Ogita,
Oishi and Rump, Numerical Algorithms 59, 2012). That takes three products.

The chords between the unit vectors settle all but the pairs that are nearly parallel or opposite.
Each such pair is measured again from an *anchor*, a vector near both, as the distance between their
small offsets from it. One round of that serves every cluster at once.

Anchors come from the set called `many`, which lies along one axis of the result, its `column`. An
entry is the chord, or minus the chord to the opposite vector. Nothing here carries a gradient.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcone._math.floats import divide, magnifier, positive_or_one, power_of_two_below, tiny
from jaxcone._math.products import (
    GOLDEN_RATIO,
    contract,
    exact_product_grid,
    golden_sequence,
    own_axes,
)
from jaxcone._vectors.projection import (
    Magnified,
    find_offset,
    magnify_no_grad,
    minor_length_no_grad,
)
from jaxcone._vectors.space import Direction, Space, times

# A longer vector than the first of these is multiplied in runs of the second, whose products are
# added with compensation. Otherwise the error bound would pass every distance from n = 300,000.
_LONGEST_WHOLE, _RUN = 2**14, 2**12
# Multiplying by this number undoes a shuffle by `GOLDEN_RATIO`, modulo 2³².
_INVERSE_RATIO = np.uint32(pow(int(GOLDEN_RATIO), -1, 2**32))
_NO_ANCHOR = np.uint32(2**32 - 1)
# This number stands in place of a chord that is not yet known. A real one is at most 2.
_UNSETTLED = 3
# Rounding can make a chord of 0 come out as blur·√(3 eps), in the terms of `_is_settled`. A chord
# is taken for a real one above blur·√(16 eps), more than twice that.
_CLEAR_OF_NOISE = 16
# For a minor length m, if blur² is below eps·m²/8, that noise is below eps·m·√(3/8), and counts
# as 0.
_NEGLIGIBLE = 1 / 8
# Two offsets whose geometric mean is above this are too far from their anchor: its tangent plane
# would squash the distance between them. Each is then at least 30° away, or one of them far more.
_LONGEST_OFFSETS = 0.5
# An anchor's index passes twice from `many` to `few` and back, and so crosses a cluster in
# which not every pair is near. More passes would merge a chain of neighbours into long pieces.
_PASSES = 2


def count_runs(dim: int) -> int:
    return 1 if dim <= _LONGEST_WHOLE else -(-dim // _RUN)


def error_bound(space: Space) -> float:
    """A bound on the error of half a squared distance, in units of 1.5 eps·scale².

    A tail's coordinates are uniform within half a step g of the grid, so a sum of their products
    with a unit vector stays near g/2. In a run of n terms the roundings add as a random walk, and
    in the worst order, term by term, the two products err by 0.14·g·√n eps, of which we allow five
    times. Near vectors also share their tails, whose squares add up to n·g²/12 in each run and err
    by 0.01·g²·n^1.5 eps. The sums over all the runs round those squares by about two eps more.
    """
    grid, runs = exact_product_grid(space.dtype), count_runs(space.dim)
    run = space.dim / runs
    within_runs = grid * run**0.5 / 2 * (1 + grid * run * runs**0.5 / 15)
    return within_runs + (runs > 1) * grid**2 * space.dim / 8


class Split(NamedTuple):
    """Vectors scale·x, for |x| ≤ 1, with x + dither = head + tail."""

    # The scale is a power of two, so that multiplying by it keeps the heads' products exact.
    scale: Array | float
    head: Array
    tail: Array
    # An energy is half a squared length. The dither adds (|x + dither|² − |x|²)/2 to it, which must
    # be taken off each product again.
    shift_energy: Array
    # x's energy is held in two parts, so that the head's, which is exact, cancels exactly.
    head_energy: Array
    tail_energy: Array


def split(space: Space, x: Array, scale: Array | float = 1.0) -> Split:
    # Equal coordinates would have equal tails, whose roundings add up instead of cancelling. One
    # irregular shift of all the vectors makes the tails differ, and changes no distance.
    grid = exact_product_grid(space.dtype)
    dither = (golden_sequence(x) - 0.5) * grid
    # Each part is stored, since XLA may round `x` afresh for each use.
    head = space.rounded_once(lambda: jnp.floor((x + dither) * (1 / grid) + 0.5) * grid)
    tail = space.rounded_once(lambda: (x - head) + dither)
    shift_energy = space.total(lambda h, t, d: d * (h + (t - d / 2)), [head, tail, dither], [])
    rest = space.total(lambda head, tail: tail * (head + tail / 2), [head, tail], [])
    head_energy = space.total(jnp.square, [head], []) / 2
    return Split(scale, head, tail, shift_energy, head_energy, rest - shift_energy)


class Products(NamedTuple):
    """The pairwise products x·y, in two parts."""

    exact: Array
    rest: Array


def _with_tails(x_head: Array, x_tail: Array, y_head: Array, y_tail: Array) -> Array:
    return contract(x_head, y_tail) + contract(x_tail, y_head + y_tail)


def _in_runs(*parts: Array) -> Array:
    """`_with_tails`, a run at a time, by Kahan's sum."""
    dim = parts[0].shape[-1]
    if (runs := count_runs(dim)) == 1:
        return _with_tails(*parts)

    def product(start: Array | int, length: int) -> Array:
        return _with_tails(*(lax.dynamic_slice_in_dim(x, start, length, -1) for x in parts))

    def add_run(run: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        total, term = state[0], product(run * _RUN, _RUN) + state[1]
        # The barrier keeps XLA from simplifying what was lost to 0.
        more = lax.optimization_barrier(total + term)
        return more, term - (more - total)

    last = product((runs - 1) * _RUN, dim - (runs - 1) * _RUN)
    return jnp.add(*lax.fori_loop(0, runs - 1, add_run, (last, 0 * last)))


def multiply(x: Split, y: Split) -> Products:
    rest = _in_runs(x.head, x.tail, y.head, y.tail)
    return Products(contract(x.head, y.head), rest - (x.shift_energy + y.shift_energy))


def _half_squared_distances(x: Split, y: Split, products: Products) -> Array:
    def combine(x_energy: Array, y_energy: Array, product: Array) -> Array:
        # For near vectors each difference is exact, even if one scale is twice the other.
        from_x = x.scale * (x_energy * x.scale - product * (y.scale / 2))
        return from_x + y.scale * (y_energy * y.scale - product * (x.scale / 2))

    # This `maximum` changes no value. Without it XLA may reorder the sum, and round the exact term.
    exact = jnp.maximum(combine(x.head_energy, y.head_energy, products.exact), 0)
    return exact + combine(x.tail_energy, y.tail_energy, products.rest)


def _signed(chord: Array, opposite: Array) -> Array:
    return jnp.where(opposite, -jnp.maximum(chord, tiny(chord)), chord)


def _is_settled(space: Space, chord: Array, scale: Array | float, minor_length: Array) -> Array:
    """Whether a distance between vectors no longer than `scale` is right to 1.5 eps·size.

    The size is min(chord + minor length, 1), for the minor length of one of the two directions:
    near a coordinate axis, smaller errors count.
    """
    eps = float(jnp.finfo(space.dtype).eps)
    # Half the squared chord errs by 1.5 eps·blur², and so the chord by that over itself.
    blur = math.sqrt(error_bound(space)) * jnp.asarray(scale, space.dtype)
    least = blur * divide(blur, positive_or_one(jnp.minimum(jnp.maximum(minor_length, blur), 1)))
    is_real = chord >= jnp.maximum(least, math.sqrt(_CLEAR_OF_NOISE * eps) * blur)
    return is_real | (blur <= math.sqrt(_NEGLIGIBLE * eps) * minor_length)


def _first_estimate(space: Space, many: Direction, few: Direction, minor_length: Array) -> Array:
    x, y = (split(space, v.unit) for v in (many, few))
    exact, rest = multiply(x, y)
    nearer = Products(abs(exact), jnp.where(exact < 0, -rest, rest))
    # The rounding of a long sum can leave a unit vector's length several eps from 1. The `maximum`
    # changes no value, and keeps XLA from adding the 0.5 to the small term first.
    x_excess, y_excess = (jnp.maximum(v.head_energy - 0.5, -1) + v.tail_energy for v in (x, y))
    squared = _half_squared_distances(x, y, nearer) * (2 - 2 * x_excess - 2 * y_excess)
    chord = jnp.sqrt(jnp.clip(squared, 0, 4))
    settled = _is_settled(space, chord, 1.0, minor_length) | ~(many.valid & few.valid)
    return _signed(jnp.where(settled, chord, _UNSETTLED), exact < 0)


def _choose_anchors(
    unsettled: Array, rows: list[int], column: int, turn: Array
) -> tuple[Array, Array]:
    """The index of an anchor for each vector of `many` and of `few`, shared within a cluster.

    Each vector takes the first of `many` within a few unsettled steps of it, in an order that is
    shuffled for each round, so that a long chain of near neighbours breaks into many short pieces.
    """
    shift = turn * GOLDEN_RATIO
    of_many = (lax.broadcasted_iota(jnp.uint32, unsettled.shape, column) + shift) * GOLDEN_RATIO
    for _ in range(_PASSES):
        of_few = jnp.where(unsettled, of_many, _NO_ANCHOR).min(column, keepdims=True)
        of_many = jnp.where(unsettled, of_few, _NO_ANCHOR).min(rows, keepdims=True)
    return of_many * _INVERSE_RATIO - shift, of_few * _INVERSE_RATIO - shift


class _Offset(NamedTuple):
    """A unit vector, or its opposite if that is nearer, as seen from its anchor.

    Lengths are multiplied by half the `magnifier`, so that tiny ones keep their squares.
    """

    across: Split
    # The lengths across the anchor and along it give the step between two offsets along the anchor.
    length: Array
    along: Array
    is_opposite: Array


def _offset(space: Space, x: Magnified, anchor: Magnified, is_anchor: Array | bool) -> _Offset:
    across, length, along = find_offset(space, x, anchor)
    # An anchor's own offset is set to 0, since two sums of the same terms need not agree.
    length = jnp.where(is_anchor, 0, length)
    factor = divide(magnifier(space.dtype) / 2, jnp.sqrt(length**2 + along**2))
    scale = space.rounded_once(lambda: 2 * power_of_two_below(factor * length))
    shrink = jnp.where(scale > 0, divide(factor, positive_or_one(scale)), 0)
    across = times(jnp.where(along < 0, -shrink, shrink), across)
    return _Offset(split(space, across, scale), factor * length, factor * abs(along), along < 0)


def _measure_again(
    space: Space, x: _Offset, y: _Offset, minor_length: Array
) -> tuple[Array, Array]:
    """The chords between vectors that share an anchor, and whether each is settled."""
    unit, eps = divide(2.0, magnifier(space.dtype)), float(jnp.finfo(space.dtype).eps)
    products = multiply(x.across, y.across)
    across_squared = 2 * _half_squared_distances(x.across, y.across, products)
    step_along = divide(x.length**2 - y.length**2, positive_or_one(x.along + y.along))
    chord = jnp.sqrt(jnp.maximum(across_squared + step_along**2, 0)) * unit
    longest = jnp.maximum(x.across.scale, y.across.scale) * unit
    settled = _is_settled(space, chord, longest, minor_length)
    # Each offset is itself rounded, by an eps or two of its length.
    settled &= jnp.sqrt(x.length) * jnp.sqrt(y.length) * unit <= jnp.minimum(
        chord + minor_length, _LONGEST_OFFSETS
    )
    # Two offsets of one vector may differ by an ulp in each coordinate but a dominant one, which
    # makes at most eps times the minor length. Their angle must be 0.
    return jnp.where(chord < eps * minor_length, 0, jnp.minimum(chord, 2)), settled


def _settle_once(
    space: Space,
    many: Direction,
    few: Direction,
    minor_length: Array,
    column: int,
    turn: Array,
    chords: Array,
) -> Array:
    unsettled, rows = abs(chords) == _UNSETTLED, own_axes(few.length.shape, many.length.shape)
    of_many, of_few = _choose_anchors(unsettled, rows, column, turn)
    is_anchor = of_many == lax.broadcasted_iota(jnp.uint32, of_many.shape, column)
    large, small = magnify_no_grad(space, many), magnify_no_grad(space, few)

    def anchors(indices: Array) -> Magnified:
        def pick(values: Array) -> Array:
            index = jnp.expand_dims(indices, range(indices.ndim, values.ndim))
            return jnp.take_along_axis(values, index, column, mode="clip")

        return jax.tree.map(pick, large)

    x = _offset(space, large, anchors(of_many), is_anchor)
    y = _offset(space, small, anchors(of_few), False)
    chord, settled = _measure_again(space, x, y, minor_length)
    # A pair that holds its own anchor is measured as a row would be, and so needs no test.
    found = unsettled & (of_many == of_few) & (settled | is_anchor)
    return jnp.where(found, _signed(chord, x.is_opposite != y.is_opposite), chords)


def signed_chords_no_grad(space: Space, many: Direction, few: Direction, column: int) -> Array:
    """The pairwise signed chords between two batches of one rank.

    Only `many` extends along the axis `column`.
    """

    minor_length = minor_length_no_grad(space, few)

    def settle(state: tuple[Array, Array]) -> tuple[Array, Array]:
        # The barrier ties the vectors to the state, or XLA would do part of a round before the
        # loop, even when none is needed.
        turn, (chords, x, y) = state[0], lax.optimization_barrier((state[1], many, few))
        return turn + 1, _settle_once(space, x, y, minor_length, column, turn, chords)

    # In each round the first unsettled vector of `many` is the anchor of all its unsettled pairs,
    # and settles them. That rests on integers alone, so there are at most as many rounds as those.
    def goes_on(state: tuple[Array, Array]) -> Array:
        turn, chords = state
        most_rounds = jnp.asarray(chords.shape[column], jnp.uint32)
        return (turn < most_rounds) & (abs(chords).max() == _UNSETTLED)

    first = _first_estimate(space, many, few, minor_length)
    return lax.while_loop(goes_on, settle, (jnp.uint32(0), first))[1]


def sin_cos_of_chords(signed: Array) -> tuple[Array, Array]:
    chord = jnp.where(abs(signed) > tiny(signed), abs(signed), 0)
    cos = 1 - chord * chord / 2
    return chord * jnp.sqrt((1 + cos) / 2), jnp.where(signed < 0, -cos, cos)
