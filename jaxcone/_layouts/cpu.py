"""Loops for a CPU, where what counts is that each one is vectorised and nothing is done twice.

XLA splits a loop among threads. An uneven split puts a bounds check in the loop, which then runs
unvectorised, ten times slower. In a loop of two levels the check stays in the outer one.

In two and three dimensions a row is too cheap for any part of it to be stored.
A loop has one output, of up to two numbers for each row. So the whole draw is repeated for each
pair of results, and its derivative for each pair of inputs.
"""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import jax
import jax.export
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from jaxcone._angle.implicit import AngleDistribution, Polar, Precomputed
from jaxcone._layouts.columns import Columns, Pairs, Unrolled, columns_of, select_columns
from jaxcone._layouts.rows import Rows
from jaxcone._layouts.tuning import (
    Compute,
    Operands,
    dot_by,
    stored,
    stored_pair,
    sum_together,
    to_pair,
    worth_keeping,
)
from jaxcone._math.compiling import Terms
from jaxcone._math.derivatives import differentiated_as, partial_jvp, perturbed
from jaxcone._math.random import Stream, gaussian_halves, gaussian_pairs, number_rows
from jaxcone._types import Inputs, PyTree, Result, Shape
from jaxcone._vectors.space import Direction, Mapped, Space, Vector, coordinates, lift, rescale

_LANES = 64
# XLA splits even a short loop if each row costs much. Below this length, that costs little in all.
_SHORTEST_THREADED_LOOP = 512
# The batch is padded within groups, so no row moves between devices whose number divides this.
_MOST_GROUPS = 48
# In a loop along a row shorter than this, too much is left to the vector loop's scalar remainder.
_SHORTEST_UNMERGED_ROW = 64
# LLVM vectorises across a row's partial sums if they fill a register, and if each has so few terms
# that it can write them out.
_VECTOR_LANES, _MOST_FOLDS = 8, 8


def _is_at_most(size: int, limit: int) -> bool:
    return not jax.export.is_symbolic_dim(size) and size <= limit


def is_one_long_loop(shape: Shape) -> bool:
    rows = math.prod(shape)
    return _is_at_most(rows, 2**31) and rows >= _SHORTEST_THREADED_LOOP and rows in shape


def _blocks(rows: int) -> tuple[int, int, int]:
    """A shape of groups, blocks and lanes for these rows. Only a near-prime needs padding."""
    groups = math.gcd(rows, _MOST_GROUPS)
    length = rows // groups
    factors = [k for k in range(1, math.isqrt(length) + 1) if length % k == 0]
    exact = [k for k in (*factors, *(length // k for k in factors)) if _LANES <= k <= rows // 16]
    # The best inner length is the shortest that leaves little to a vector loop's scalar remainder.
    lanes = min(exact, key=lambda k: (k % 32 > k / 32, k), default=_LANES)
    return groups, -(-length // lanes), lanes


def in_two_levels(compute: Callable[[Inputs], Result], shape: Shape, inputs: Inputs) -> Result:
    """`compute(inputs)`, which treats each row of a batch of this shape alone."""
    if not is_one_long_loop(shape):
        return compute(inputs)
    rank, rows = len(shape), math.prod(shape)
    groups, blocks, lanes = folded = _blocks(rows)
    length = rows // groups

    def fold(x: Stream | Array) -> Stream | Array:
        if isinstance(x, Stream):
            starts = number_rows((groups, 1, 1)) * np.uint32(length)
            return x._replace(rows=starts + number_rows((1, blocks, lanes)))
        event = x.shape[rank:]
        if math.prod(x.shape[:rank]) == 1:
            return x.reshape(1, 1, 1, *event)
        widths = [(0, 0), (0, blocks * lanes - length)] + [(0, 0)] * len(event)
        return jnp.pad(x.reshape(groups, length, *event), widths, "edge").reshape(folded + event)

    def unfold(x: Array) -> Array:
        event = x.shape[3:]
        if x.shape[2] == 1:
            return x.reshape((1,) * rank + event)
        return x.reshape(groups, -1, *event)[:, :length].reshape(shape + event)

    inputs = jax.tree.map(fold, inputs, is_leaf=lambda x: isinstance(x, Stream))
    return jax.tree.map(unfold, compute(inputs))


def stored_in_two_levels(
    compute: Callable[[Inputs], Result], shape: Shape, inputs: Inputs
) -> Result:
    """`in_two_levels` for elementwise work, through which XLA would move both reshapes.

    A gradient's backward pass then finds its own intermediates, in loops of the same shape.
    """
    afresh = jax.checkpoint(compute, prevent_cse=False)
    return in_two_levels(lambda folded: stored(lambda: afresh(folded)), shape, inputs)


def values_in_two_levels(
    compute: Callable[[Inputs], Result], shape: Shape, inputs: Inputs
) -> Result:
    """`stored_in_two_levels` for work on vectors, whose derivatives are faster as they are."""
    value = functools.partial(stored_in_two_levels, compute, shape)
    return differentiated_as(value, compute)(inputs)


def _draw_with_derivatives(
    space: Space, distribution: AngleDistribution[Precomputed], stream: Stream, places: list[int]
) -> list[Array]:
    """The sine, the cosine, and the angle's derivative in the parameter at each of these places."""

    def draw(
        distribution: AngleDistribution[Precomputed], stream: Stream
    ) -> tuple[Array, list[Array]]:
        leaves, structure = jax.tree.flatten(distribution)
        precomputed = distribution.precompute(space.dim)

        def of_leaves(*leaves: Array) -> Polar:
            return jax.tree.unflatten(structure, leaves).draw(precomputed, stream)

        pairs = [partial_jvp(of_leaves, leaves, {i: jnp.ones_like(leaves[i])}) for i in places]
        polar = pairs[0][0] if pairs else distribution.draw(precomputed, stream)
        return to_pair(polar[1:]), [derivative.angle for _, derivative in pairs]

    def staged(inputs: tuple[AngleDistribution[Precomputed], Stream]) -> tuple[Array, list[Array]]:
        distribution, stream = inputs
        stream = stream._replace(drawn=stored(lambda: stream.angle_bits(space.dtype)))
        return stored(lambda: draw(distribution, stream))

    pair, derivatives = in_two_levels(staged, stream.rows.shape, (distribution, stream))
    return [worth_keeping(x) for x in (pair.real, pair.imag, *derivatives)]


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def draw_stored_angle(
    space: Space, distribution: AngleDistribution[Precomputed], stream: Stream
) -> tuple[Array, Array]:
    sin, cos = _draw_with_derivatives(space, distribution, stream, [])
    return sin, cos


def _draw_jvp(
    space: Space,
    primals: tuple[AngleDistribution[Precomputed], Stream],
    tangents: tuple[AngleDistribution[Precomputed], Stream],
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    nonzero = perturbed(jax.tree.leaves(tangents[0]))
    sin, cos, *derivatives = _draw_with_derivatives(space, *primals, list(nonzero))
    d_angle = sum(map(jnp.multiply, derivatives, nonzero.values()), jnp.zeros_like(sin))
    return (sin, cos), (cos * d_angle, -sin * d_angle)


draw_stored_angle.defjvp(_draw_jvp, symbolic_zeros=True)


def _draw_pairs(stream: Stream, count: int, dtype: np.dtype) -> Array:
    """`gaussian_halves` as complex numbers. Short rows are merged into one loop."""
    half, batch = (count + 1) // 2, stream.rows.shape
    if half >= _SHORTEST_UNMERGED_ROW or not batch or not _is_at_most(batch[-1] * half, 2**32 - 1):
        return stored_pair(lambda: gaussian_halves(stream, count, dtype))

    def merged() -> tuple[Array, Array]:
        index = lax.broadcasted_iota(jnp.uint32, (*batch[:-1], batch[-1] * half), len(batch) - 1)
        rows, columns = (f(index, np.uint32(half)) for f in (lax.div, lax.rem))
        merged_stream = stream._replace(rows=stream.rows[..., :1] + rows)
        return gaussian_pairs(merged_stream, columns, count, dtype)

    return stored_pair(merged).reshape(*batch, half)


def _arrays_of(vectors: Sequence[Vector]) -> list[Array]:
    """The arrays of coordinates that these vectors are, or are made from."""
    found = (_arrays_of(x.vectors) if isinstance(x, Mapped) else [coordinates(x)] for x in vectors)
    return [array for arrays in found for array in arrays]


def _batch_of(vectors: Sequence[Vector], numbers: Sequence[Array]) -> Shape:
    shapes = (x.shape[:-1] for x in _arrays_of(vectors))
    return jnp.broadcast_shapes(*shapes, *(number.shape for number in numbers))


def _cut(cut: Callable[[Array], Array], x: Vector) -> Vector:
    """Some of the coordinates. They are cut before they are mapped, or XLA would store them all."""
    if isinstance(x, Mapped):
        return replace(x, vectors=[_cut(cut, vector) for vector in x.vectors])
    return cut(coordinates(x))


class LongRows(Rows):
    """Each step of the recipe in a loop of its own."""

    # At this size a block of vectors stays in the cache, with its heads and its tails.
    pairwise_block = 2**20

    def draw_angle(
        self, distribution: AngleDistribution[Precomputed], stream: Stream
    ) -> tuple[Array, Array]:
        return draw_stored_angle(self, distribution, stream)

    def rounded_once(self, compute: Callable[[], Result]) -> Result:
        return stored(compute)

    def total(
        self, term: Callable[..., Array], vectors: Sequence[Vector], numbers: Sequence[Array]
    ) -> Array:
        # JAX 0.10 sums several times slower if the batch has an axis of length 1.
        rows = [x if isinstance(x, Mapped) else coordinates(x) for x in vectors]
        batch = _batch_of(rows, numbers)
        ones = [axis for axis, size in enumerate(batch) if size == 1]
        operands = jax.tree.map(lambda x: lax.squeeze(x, ones), (rows, list(numbers)))
        # XLA makes a sum of bare products with a shared vector into a matrix product, which adds in
        # sequence: on JAX 0.10 that errs by up to 60 eps. A hidden zero keeps it a sum.
        zero = lax.optimization_barrier(jnp.zeros((), self.dtype))
        # Each sum gets a loop of its own, or XLA would store a whole array of whatever two sums
        # share.
        sums = stored(functools.partial(super().total, lambda *x: term(*x) + zero, *operands))
        return jnp.expand_dims(worth_keeping(sums), ones)

    def totals_no_grad(
        self, terms: Callable[..., Terms], vectors: Sequence[Vector], numbers: Sequence[Array]
    ) -> list[Array]:
        """One loop folds each row of all the terms onto a few partial sums, which are stored."""
        batch = _batch_of(vectors, numbers)
        if any(x.shape[:-1] != batch for x in _arrays_of(vectors)):
            # Where vectors broadcast, even the partial sums could outgrow them.
            untuned = functools.partial(super().totals_no_grad, terms)
            count = len(jax.eval_shape(untuned, vectors, numbers))
            return [
                self.total(lambda *x, place=place: terms(*x)[place], vectors, numbers)
                for place in range(count)
            ]

        def sums() -> Array:
            folds = min(self.dim // _VECTOR_LANES, _MOST_FOLDS)
            whole = self.dim - self.dim % folds

            def of_parts(cut: Callable[[Array], Array]) -> list[Array]:
                parts = [coordinates(_cut(cut, x)) for x in vectors]
                found = terms(*parts, *(lift(number, parts[0]) for number in numbers))
                return sum_together(found, len(batch))

            folded = of_parts(lambda x: x[..., :whole].reshape(*batch, folds, whole // folds))
            totals, rest = [x.sum(-1) for x in folded], of_parts(lambda x: x[..., whole:])
            # XLA would drop a sum that is not read, and then take the other in a slower way.
            return jnp.stack(list(map(jnp.add, totals, rest)))

        return list(stored(sums))

    def for_two_readers(self, x: Mapped) -> Vector:
        return stored(lambda: x.coordinates)

    def draw_gaussians(self, stream: Stream, count: int) -> Array:
        draw = functools.partial(_draw_pairs, count=count, dtype=self.dtype)
        if count < 2 * _SHORTEST_UNMERGED_ROW:
            draw = functools.partial(in_two_levels, draw, stream.rows.shape)
        return worth_keeping(stored(lambda: Pairs(draw(stream), self.dim).coordinates))

    def dot(self, x: Vector, y: Vector) -> Array:
        return dot_by(self._unguarded_dot, x, y)

    def _unguarded_dot(self, x: Vector, y: Vector) -> Array:
        vectors = [v.raw if isinstance(v, Direction) else v for v in (x, y)]
        scales = [v.scale for v in (x, y) if isinstance(v, Direction)]

        def term(first: Array, second: Array, *factors: Array) -> Array:
            first = rescale(first, factors[0], self.dtype) if isinstance(x, Direction) else first
            second = (
                rescale(second, factors[-1], self.dtype) if isinstance(y, Direction) else second
            )
            return first * second

        return self.total(term, vectors, scales)


class ShortRows(Unrolled):
    def rounded_once(self, compute: Callable[[], Result]) -> Result:
        return stored(compute)

    def once_per_row(self, numbers: Sequence[Array]) -> list[Array]:
        # Left alone, XLA works a row's numbers out again for each of its coordinates.
        return stored(lambda: list(numbers))

    def draw_angle(
        self, distribution: AngleDistribution[Precomputed], stream: Stream
    ) -> tuple[Array, Array]:
        return draw_stored_angle(self, distribution, stream)

    def draw_gaussians(self, stream: Stream, count: int) -> Pairs:
        return Pairs(_draw_pairs(stream, count, self.dtype), self.dim)


def _join(compute: Callable[[Operands], Columns], operands: Operands) -> Array:
    dim, dtype = (result := jax.eval_shape(compute, operands)).dim, result.columns[0].dtype
    pair = stored_pair(lambda: compute(operands).columns[:2])
    third = [stored(lambda: compute(operands).columns[2])] if dim == 3 else []
    return select_columns([pair.real.astype(dtype), pair.imag.astype(dtype), *third])


def _join_tangents(
    compute: Callable[[Operands], Columns], operands: Operands, tangents: list[Array | SymbolicZero]
) -> Array:
    """The derivative, in terms whose transposes are single loops."""
    stream, arrays = operands
    assert stream is not None
    shape = stream.rows.shape

    def split(x: Array) -> list[Array]:
        return columns_of(x) if x.ndim > len(shape) else [x]

    # Each argument becomes its columns, and all of those one list.
    columns = [column for x in arrays for column in split(x)]
    starts = [0, *itertools.accumulate(len(split(x)) for x in arrays)]
    nonzero = [
        (place, jnp.broadcast_to(column, shape))
        for index, tangent in perturbed(tangents).items()
        for place, column in enumerate(split(tangent), starts[index])
    ]

    def of_columns(*columns: Array) -> list[Array]:
        inputs = (list(columns[start:stop]) for start, stop in itertools.pairwise(starts))
        return compute((stream, [Columns(x, len(x)) if x[1:] else x[0] for x in inputs])).columns

    def term(places: Sequence[int], tangent_pair: Array) -> Array:
        def unpair(pair: Array) -> dict[int, Array]:
            parts = zip(places, (pair.real, pair.imag), strict=False)
            return {place: part.astype(columns[place].dtype) for place, part in parts}

        # A JVP needs each input to have its tangent's type, which under `shard_map` includes the
        # devices that it varies over. So the inputs go through a complex number too.
        own = unpair(
            to_pair([jnp.broadcast_to(columns[i], shape) for i in (places[0], places[-1])])
        )
        inputs = [own.get(place, x) for place, x in enumerate(columns)]
        derivatives = partial_jvp(of_columns, inputs, unpair(tangent_pair))[1]
        return jnp.stack(jnp.broadcast_arrays(*derivatives), -1)

    terms = []
    for start in range(0, len(nonzero), 2):
        places, own = zip(*nonzero[start : start + 2], strict=True)
        afresh = jax.checkpoint(functools.partial(term, places), prevent_cse=False)
        # A lone tangent is paired with 0, or its transpose would count it twice.
        pair = to_pair([own[0], own[-1] * (len(own) - 1)])
        terms.append(stored(functools.partial(afresh, pair)))
    return functools.reduce(jnp.add, terms)


def _join_with_rule(compute: Compute, operands: Operands) -> PyTree:
    compute = jax.jit(compute)
    if not isinstance(jax.eval_shape(compute, operands), Columns):
        return compute(operands)
    joined = jax.custom_jvp(functools.partial(_join, compute))

    def rule(primals: tuple[Operands], tangents: tuple[Operands]) -> tuple[Array, Array]:
        return joined(*primals), _join_tangents(compute, *primals, tangents[0][1])

    joined.defjvp(rule, symbolic_zeros=True)
    return joined(operands)


def join_on_cpu(compute: Compute, shape: Shape, operands: Operands) -> PyTree:
    return in_two_levels(functools.partial(_join_with_rule, compute), shape, operands)
