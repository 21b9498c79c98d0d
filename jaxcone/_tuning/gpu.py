"""Loops for a GPU."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcone._angle.law import Law
from jaxcone._math.floats import is_double
from jaxcone._random.stream import Stream
from jaxcone._tuning.columns import Columns, select_columns
from jaxcone._tuning.halves import Halves, InHalves
from jaxcone._vectors.space import Vector, resize_rows, times


class Gpu(InHalves):
    def draw_angle(self, law: Law, stream: Stream) -> tuple[Array, Array]:
        if law.iterates:
            return super().draw_angle(law, stream)
        # Left as scalars, a shared cone's constants would take four launches of their own.
        zeros = 0 * stream.rows.astype(self.dtype)
        return super().draw_angle(jax.tree.map(zeros.__add__, law), stream)

    def safe_scale(self, peak: Array) -> Array:
        # Two passes read it once for every coordinate, and half the bytes are precise enough.
        scale = super().safe_scale(peak)
        narrow = scale if is_double(scale) else scale.astype(jnp.bfloat16)
        return lax.optimization_barrier(narrow).astype(scale.dtype)

    def draw_gaussians(self, stream: Stream, count: int) -> Halves:
        # Otherwise the end of Box–Muller moves into the sums, and both its sides are stored.
        return lax.optimization_barrier(super().draw_gaussians(stream, count))

    def combine(self, a: Array, x: Vector, b: Array, y: Vector, c: Array) -> Array:
        # A padding stores one number fewer for each row than a selection does.
        return times(a, x) + times(b, y) + resize_rows(c[..., None], self.dim, self.dim - 1)


def join_columns(compute: Callable[[Any], Any], inputs: Any) -> Any:
    result = compute(inputs)
    if not isinstance(result, Columns):
        return result
    # The barrier keeps each row's arithmetic out of the loop over its coordinates.
    return select_columns(lax.optimization_barrier(result).columns)
