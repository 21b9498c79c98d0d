"""Loops for a GPU, which a TPU's build on. What counts is passes over memory, and launches.

A draw is three passes: Box–Muller, whose two outputs stay apart as the halves of each row; all the
row sums together; and the result, in which the halves meet.
"""

from dataclasses import dataclass, field

import jax
from jax import Array, lax

from jaxcone._angle.law import Law, Precomputed
from jaxcone._random.gaussians import gaussian_halves
from jaxcone._random.stream import Stream
from jaxcone._sampler.rows import Rows
from jaxcone._tuning.sums import dot_by
from jaxcone._vectors.direction import Direction
from jaxcone._vectors.space import Lazy, Vector, coordinates, resize_rows, times


@jax.tree_util.register_dataclass
@dataclass
class Halves(Lazy):
    first: Array
    second: Array
    dim: int = field(metadata={"static": True})

    @property
    def coordinates(self) -> Array:
        # Without the barrier the TPU's compiler fuses the cipher into the join, and never ends.
        first, second = lax.optimization_barrier((self.first, self.second))
        # A GPU writes a sum of paddings in order, but not a concatenation.
        return resize_rows(first, self.dim) + resize_rows(second, self.dim, first.shape[-1])


def _slice(x: Vector, start: int, stop: int) -> Array:
    # A direction is sliced before it is scaled, or XLA would store a scaled copy.
    if isinstance(x, Direction):
        return x.scaled(x.raw[..., start:stop])
    return coordinates(x)[..., start:stop]


class InHalves(Rows):
    def draw_angle(self, law: Law[Precomputed], stream: Stream) -> tuple[Array, Array]:
        if law.iterates:
            return super().draw_angle(law, stream)
        # A shared cone's parameters are broadcast to the rows. As scalars, each step on them would
        # be a kernel launch.
        zeros = 0 * stream.rows.astype(self.dtype)
        return super().draw_angle(jax.tree.map(zeros.__add__, law), stream)

    def draw_gaussians(self, stream: Stream, count: int) -> Halves:
        # Without this barrier a GPU moves the end of Box–Muller into the sums, and stores both of
        # its inputs.
        first, second = lax.optimization_barrier(gaussian_halves(stream, count, self.dtype))
        return Halves(first, second, self.dim)

    def dot(self, x: Vector, y: Vector) -> Array:
        return dot_by(self._unguarded_dot, x, y)

    def _halves(self, x: Vector) -> tuple[Array, Array]:
        if isinstance(x, Halves):
            return x.first, x.second
        half = self.dim // 2
        return _slice(x, 0, half), _slice(x, half, 2 * half)

    def _unguarded_dot(self, x: Vector, y: Vector) -> Array:
        # Sums of one shape can share a pass, so the axis is summed in halves as the noise is.
        (x1, x2), (y1, y2) = self._halves(x), self._halves(y)
        total = (x1 * y1 + x2 * y2).sum(-1)
        if self.dim % 2 and not isinstance(x, Halves):
            return total + self.last(x) * self.last(y)
        return total

    def combine(self, a: Array, x: Vector, b: Array, y: Vector, c: Array) -> Array:
        # A padding stores one number fewer for each row than a selection does.
        return times(a, x) + times(b, y) + resize_rows(c[..., None], self.dim, self.dim - 1)
