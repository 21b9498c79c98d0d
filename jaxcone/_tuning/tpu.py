"""Loops for a TPU, where a further sum in a pass is nearly free, and a further pass is not."""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcone._angle.law import Law, Precomputed
from jaxcone._math.derivatives import with_slope
from jaxcone._math.floats import unit_scale
from jaxcone._random.gaussians import gaussian_halves
from jaxcone._random.stream import Stream
from jaxcone._sampler.layout import draw_sin_cos
from jaxcone._sampler.rows import Rows
from jaxcone._tuning.halves import Halves, InHalves
from jaxcone._vectors.direction import Direction
from jaxcone._vectors.space import Vector, coordinates, is_last


def _sum_together(terms: list[Array]) -> list[Array]:
    """One reduction with several results. The compiler does not always merge separate ones."""
    zeros = [np.zeros((), x.dtype) for x in terms]
    return lax.reduce(terms, zeros, lambda xs, ys: list(map(lax.add, xs, ys)), [terms[0].ndim - 1])


class Tpu(InHalves):
    def last(self, x: Vector) -> Array:
        # A slice one column wide would have the compiler transpose every array, there and back.
        return jnp.where(is_last(coordinates(x)), coordinates(x), 0).sum(-1)

    def make_direction(self, x: Array) -> Direction:
        """`make_direction` in one pass: the squares are summed at three scales, of which one is
        safe.
        """
        raw = lax.stop_gradient(x if x.dtype == jnp.float64 else x.astype(self.dtype))
        info = jnp.finfo(raw.dtype)
        step = 2.0 ** (2 * info.maxexp // 3)
        # The barrier hides the scales from the compiler, which would multiply two of them together
        # first, and overflow.
        trials = lax.optimization_barrier([jnp.array(s, raw.dtype) for s in (1 / step, 1, step)])
        terms = [jnp.where(is_last(raw), raw, 0), *(jnp.square(raw * s) for s in trials)]
        last, *squares = _sum_together(terms)

        def choose(down: Array, same: Array, up: Array) -> Array:
            return jnp.where(squares[1] < 1 / step, up, jnp.where(squares[1] < step, same, down))

        squared, undo = choose(*squares), choose(*trials[::-1])
        scale = unit_scale(jnp.minimum(jnp.sqrt(squared) * undo, info.max))
        valid = (squared > 0) & (squared < jnp.inf)
        plain = Direction(x, scale, valid, jnp.ones((), self.dtype), jnp.ones((), self.dtype))
        squared, last = (
            with_slope(jnp.where(valid, value, 1).astype(self.dtype), formula)
            for value, formula in [
                (squared * (scale * undo) * (scale * undo), Rows.dot(self, plain, plain)),
                (last * scale, self.last(plain)),
            ]
        )
        return replace(plain, length=jnp.sqrt(squared), last=last)

    def draw_angle(self, law: Law[Precomputed], stream: Stream) -> tuple[Array, Array]:
        # The barrier splits the work in two. In one fusion of this size, the compiler would fetch a
        # single register at a time.
        return draw_sin_cos(law, lax.optimization_barrier(law.precompute(self.dim)), stream)

    def draw_gaussians(self, stream: Stream, count: int) -> Halves:
        # There is no barrier here, unlike on a GPU, so that the sums are taken in the same pass as
        # the Gaussians.
        return Halves(*gaussian_halves(stream, count, self.dtype), self.dim)

    def combine(self, a: Array, x: Vector, b: Array, y: Vector, c: Array) -> Array:
        # A TPU would store the padding that a GPU's layout uses, so it takes the plain selection.
        return coordinates(Rows.combine(self, a, x, b, y, c))
