"""Loops for a CPU, where what counts is that each one is vectorised and nothing is done twice."""

import functools
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcone._angle.implicit import AngleDistribution, Precomputed
from jaxcone._math.random import Stream, gaussian_halves, gaussian_pairs
from jaxcone._sampler.rows import Rows
from jaxcone._tuning.batches import in_two_levels, is_at_most
from jaxcone._tuning.columns import Pairs, Unrolled
from jaxcone._tuning.cpu_angle import draw_stored_angle
from jaxcone._tuning.storage import stored, stored_pair, worth_keeping
from jaxcone._tuning.sums import dot_by
from jaxcone._vectors.space import Direction, Kept, Vector, coordinates, rescale

# In a loop along a row shorter than this, too much is left to the vector loop's scalar remainder.
_SHORTEST_UNMERGED_ROW = 64


def _draw_pairs(stream: Stream, count: int, dtype: np.dtype) -> Array:
    """`gaussian_halves` as complex numbers. Short rows are merged into one loop."""
    half, batch = (count + 1) // 2, stream.rows.shape
    if half >= _SHORTEST_UNMERGED_ROW or not batch or not is_at_most(batch[-1] * half, 2**32 - 1):
        return stored_pair(lambda: gaussian_halves(stream, count, dtype))

    def merged() -> tuple[Array, Array]:
        index = lax.broadcasted_iota(jnp.uint32, (*batch[:-1], batch[-1] * half), len(batch) - 1)
        rows, columns = (f(index, np.uint32(half)) for f in (lax.div, lax.rem))
        merged_stream = stream._replace(rows=stream.rows[..., :1] + rows)
        return gaussian_pairs(merged_stream, columns, count, dtype)

    return stored_pair(merged).reshape(*batch, half)


class LongRows(Rows):
    """Each step of the recipe in a loop of its own."""

    # At this size a block of vectors stays in the cache, with its heads and its tails.
    pairwise_block = 2**20

    def draw_angle(
        self, distribution: AngleDistribution[Precomputed], stream: Stream
    ) -> tuple[Array, Array]:
        return draw_stored_angle(self, distribution, stream)

    def keep(self, compute: Callable[[], Kept]) -> Kept:
        return stored(compute)

    def total(
        self, term: Callable[..., Array], vectors: Sequence[Vector], numbers: Sequence[Array]
    ) -> Array:
        # JAX 0.10 sums several times slower if the batch has an axis of length 1.
        rows = [coordinates(x) for x in vectors]
        batch = jnp.broadcast_shapes(*(x.shape[:-1] for x in rows), *(x.shape for x in numbers))
        ones = [axis for axis, size in enumerate(batch) if size == 1]
        operands = jax.tree.map(lambda x: lax.squeeze(x, ones), (rows, list(numbers)))
        # XLA makes a sum of bare products with a shared vector into a matrix product, which adds in
        # sequence: on JAX 0.10 that errs by up to 60 eps. A hidden zero keeps it a sum.
        zero = lax.optimization_barrier(jnp.zeros((), self.dtype))
        # Each sum gets a loop of its own, or XLA would store a whole array of whatever two sums
        # share.
        sums = stored(functools.partial(super().total, lambda *x: term(*x) + zero, *operands))
        return worth_keeping(sums).reshape(batch)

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
    def set_apart(self, numbers: Sequence[Array]) -> list[Array]:
        # Left alone, XLA works a row's numbers out again for each of its coordinates.
        return stored(lambda: list(numbers))

    def draw_angle(
        self, distribution: AngleDistribution[Precomputed], stream: Stream
    ) -> tuple[Array, Array]:
        return draw_stored_angle(self, distribution, stream)

    def draw_gaussians(self, stream: Stream, count: int) -> Pairs:
        return Pairs(_draw_pairs(stream, count, self.dtype), self.dim)
