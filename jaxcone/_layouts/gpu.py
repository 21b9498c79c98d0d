"""Layouts for a GPU, where what counts is passes over memory, and launches.

XLA can make one Triton kernel of all the sums along a row and of whatever uses them, so that the
row is read once. That kernel takes no shift, sign or narrow slice, and ends at a barrier. A draw is
therefore two large kernels: the cipher with Box–Muller, and the geometry.
"""

import math
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcone._angle.implicit import AngleDistribution, Precomputed
from jaxcone._layouts.columns import select_columns
from jaxcone._layouts.rows import Rows
from jaxcone._layouts.triton import from_triton
from jaxcone._layouts.tuning import Compute, Operands
from jaxcone._math.floats import divide
from jaxcone._math.random import Stream, interleaved_pairs, interleaved_rows
from jaxcone._types import PyTree, Shape
from jaxcone._vectors.projection import find_parts, magnify_no_grad
from jaxcone._vectors.separation import or_right_angle
from jaxcone._vectors.space import (
    Direction,
    Vector,
    coordinates,
    draft_direction,
    finish_direction,
    is_last,
    masked_last,
)


class Fused(Rows):
    """The untuned steps, in forms that join one kernel. They are right even if they do not."""

    def peak_no_grad(self, x: Vector) -> Array:
        # Read as integers, magnitudes keep their order, and a NaN is above them all.
        size = abs(lax.stop_gradient(coordinates(x)))
        bits = lax.bitcast_convert_type(size, f"int{8 * size.dtype.itemsize}")
        return lax.bitcast_convert_type(bits.max(-1), size.dtype)

    def last(self, x: Vector) -> Array:
        return masked_last(x)

    def once_per_row(self, numbers: Sequence[Array]) -> list[Array]:
        # Without the barrier, every thread of a row would work out the row's numbers again.
        return lax.optimization_barrier(list(numbers))

    def in_one_pass(self, sums: Sequence[Array]) -> list[Array]:
        # A Triton kernel has one result, so the numbers leave it as the columns of one array.
        wide = max((x.dtype for x in sums), key=lambda dtype: dtype.itemsize)
        columns = select_columns([x.astype(wide) for x in sums])
        columns = lax.optimization_barrier(
            from_triton(columns, [columns], columns.ndim - 1, self.dim, len(sums))
        )
        return [columns[..., place].astype(x.dtype) for place, x in enumerate(sums)]

    def make_direction(self, x: Array) -> Direction:
        # The barrier gives the vectors one rounding, on which `agreed_on_peak` relies. The
        # peak has seen any NaN, so a kernel that needs no length takes no sum of squares.
        draft = draft_direction(self, lax.optimization_barrier(x))
        return finish_direction(self, draft, self.dot(draft, draft))

    def sin_cos_by_rows_no_grad(self, x: Direction, y: Direction) -> tuple[Array, Array]:
        # The two parts give x's length with no sum of its own. The rounding of one quotient for
        # both leaves the angle alone.
        pair = magnify_no_grad(self, x), magnify_no_grad(self, y)
        across, along = find_parts(self, *pair)
        shrink = divide(1.0, jnp.sqrt(across**2 + along**2))
        return or_right_angle(across * shrink, along * shrink, x.valid & y.valid)

    def agreed_on_peak(self, compute: Callable[[], Array]) -> Array:
        # A maximum, unlike a sum, is the same in every order, so this needs no barrier.
        return compute()

    def draw_angle(
        self, distribution: AngleDistribution[Precomputed], stream: Stream
    ) -> tuple[Array, Array]:
        if not distribution.iterates:
            # A shared cone's parameters are broadcast to the rows. As scalars, each step on them
            # would be a kernel launch.
            distribution = jax.tree.map((0 * stream.rows.astype(self.dtype)).__add__, distribution)
        sin, cos = self.once_per_row(super().draw_angle(distribution, stream))
        return sin, cos

    def draw_gaussians(self, stream: Stream, count: int) -> Array:
        noise = self._draw_whole_rows(stream)
        return noise if count == self.dim else jnp.where(is_last(noise), 0, noise)

    def _draw_whole_rows(self, stream: Stream) -> Array:
        return lax.optimization_barrier(interleaved_rows(stream, self.dim, self.dtype))


class Paired(Fused):
    """`Fused` for rows that each lie on one device, with half as many runs of the cipher."""

    def _draw_whole_rows(self, stream: Stream) -> Array:
        # A thread writes four neighbours, and LLVM sees that they come from two blocks only if
        # the pairs have an axis of their own and a row's length is a multiple of four.
        pairs = interleaved_pairs(stream, 2 * math.ceil(self.dim / 4), self.dtype)
        rows = lax.collapse(lax.optimization_barrier(pairs), -2)
        # Before JAX 0.12 a Triton kernel cannot take in the reshape, so a barrier keeps that out.
        # The slice must come after the barrier, or it is a copy.
        return lax.optimization_barrier(rows)[..., : self.dim]


def in_one_kernel(compute: Compute, shape: Shape, operands: Operands) -> PyTree:
    """Run a kernel so that its sums may all join the loop that writes its result."""
    results = compute(operands)
    vectors = [x for x in jax.tree.leaves((results, operands[1])) if x.ndim > len(shape)]
    dim = max(x.shape[-1] for x in vectors)
    return jax.tree.map(lambda x: from_triton(x, vectors, len(shape), dim), results)
