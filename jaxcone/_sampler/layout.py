"""The steps of the recipe, done the plain way.

Each subclass in `_tuning` arranges the same values into loops that suit one compiler.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxcone._angle.law import Law
from jaxcone._random.gaussians import gaussian_rows
from jaxcone._random.stream import Stream
from jaxcone._random.uniforms import to_short_direction
from jaxcone._vectors.direction import Direction, make_direction
from jaxcone._vectors.space import Space, Vector, resize_rows, times


@jax.jit
def draw_sin_cos(law: Law, table: Any, stream: Stream) -> tuple[Array, Array]:
    return law.draw(table, stream)[1:]


class Layout(Space):
    def make_direction(self, x: Vector) -> Direction:
        return make_direction(self, x)

    def draw_angle(self, law: Law, stream: Stream) -> tuple[Array, Array]:
        """The sine and cosine of an angle for each row."""
        return draw_sin_cos(law, law.tabulate(self.dim), stream)

    def draw_noise(self, stream: Stream, count: int) -> Vector:
        """Vectors of uniform direction in the first `count` coordinates, and of any length."""
        if count > 2:
            return self.draw_gaussians(stream, count)
        return self.hold(to_short_direction(stream.side_bits(self.dtype), self.dtype, count))

    def draw_gaussians(self, stream: Stream, count: int) -> Vector:
        return gaussian_rows(stream, count, self.dim, self.dtype)

    def hold(self, columns: list[Array]) -> Vector:
        """The vectors that begin with these coordinates, and end with zeros."""
        return resize_rows(jnp.stack(columns, -1), self.dim)

    def dots(self, x: Vector, others: list[Vector]) -> list[Array]:
        return [self.dot(x, y) for y in others]

    def scale(self, number: Array, x: Vector) -> Vector:
        return times(number, x)
