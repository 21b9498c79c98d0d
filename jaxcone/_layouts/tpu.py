"""Loops for a TPU, where a further sum in a pass is nearly free, and a further pass is not.

Box–Muller's two outputs stay apart as the halves of each row, until they meet in the result.
"""

from dataclasses import dataclass, field, replace

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcone._algorithm.recipe import draw_sin_cos
from jaxcone._angle.implicit import AngleDistribution, Precomputed
from jaxcone._layouts.rows import Rows
from jaxcone._layouts.tuning import dot_by, sum_together
from jaxcone._math.derivatives import with_gradient
from jaxcone._math.floats import unit_scale
from jaxcone._math.random import Stream, gaussian_halves
from jaxcone._vectors.space import Direction, Lazy, Vector, coordinates, is_last, resize_rows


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
        return resize_rows(first, self.dim) + resize_rows(second, self.dim, first.shape[-1])


def _slice(x: Vector, start: int, stop: int) -> Array:
    # A direction is sliced before it is scaled, or XLA would store a scaled copy.
    if isinstance(x, Direction):
        return x.scaled(x.raw[..., start:stop])
    return coordinates(x)[..., start:stop]


class Tpu(Rows):
    def read_direction(self, x: Array) -> Direction:
        """It takes one pass: the squares are summed at three scales, of which one is safe."""
        raw = lax.stop_gradient(x if x.dtype == jnp.float64 else x.astype(self.dtype))
        info = jnp.finfo(raw.dtype)
        step = 2.0 ** (2 * info.maxexp // 3)
        # The barrier hides the scales from the compiler, which would multiply two of them together
        # first, and overflow.
        trials = lax.optimization_barrier([jnp.array(s, raw.dtype) for s in (1 / step, 1, step)])
        terms = [jnp.where(is_last(raw), raw, 0), *(jnp.square(raw * s) for s in trials)]
        # The compiler does not always merge separate sums.
        last, *squares = sum_together(terms, raw.ndim - 1)

        def choose(down: Array, same: Array, up: Array) -> Array:
            return jnp.where(squares[1] < 1 / step, up, jnp.where(squares[1] < step, same, down))

        squared, undo = choose(*squares), choose(*trials[::-1])
        scale = unit_scale(jnp.minimum(jnp.sqrt(squared) * undo, info.max))
        valid = (squared > 0) & (squared < jnp.inf)
        one = jnp.ones((), self.dtype)
        draft = Direction(x, self.peak_no_grad(raw), scale, valid, one, one)
        squared, last = (
            with_gradient(jnp.where(valid, value, 1).astype(self.dtype), formula)
            for value, formula in [
                (squared * (scale * undo) * (scale * undo), Rows.dot(self, draft, draft)),
                (last * scale, self.last(draft)),
            ]
        )
        return replace(draft, length=jnp.sqrt(squared), last=last)

    def draw_angle(
        self, distribution: AngleDistribution[Precomputed], stream: Stream
    ) -> tuple[Array, Array]:
        # The barrier splits the work in two. In one fusion of this size, the compiler would fetch a
        # single register at a time.
        return draw_sin_cos(
            distribution, lax.optimization_barrier(distribution.precompute(self.dim)), stream
        )

    def draw_gaussians(self, stream: Stream, count: int) -> Halves:
        # With no barrier here, the sums are taken in the same pass as the Gaussians.
        return Halves(*gaussian_halves(stream, count, self.dtype), self.dim)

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
