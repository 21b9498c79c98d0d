"""The steps of the recipe. Each subclass arranges the same values into loops of its own."""

from abc import abstractmethod

import jax
from jax import Array

from jaxcone._angle.implicit import AngleDistribution, Precomputed
from jaxcone._math.random import Stream
from jaxcone._vectors.space import Direction, Space, V, Vector, make_direction, times


@jax.jit
def draw_sin_cos(
    distribution: AngleDistribution[Precomputed], precomputed: Precomputed, stream: Stream
) -> tuple[Array, Array]:
    return distribution.draw(precomputed, stream)[1:]


class Layout(Space[V]):
    @abstractmethod
    def draw_noise(self, stream: Stream, count: int) -> Vector[V]:
        """Vectors of uniform direction in the first `count` coordinates, and of any length."""

    def draw_angle(
        self, distribution: AngleDistribution[Precomputed], stream: Stream
    ) -> tuple[Array, Array]:
        """The sine and cosine of an angle for each row."""
        return draw_sin_cos(distribution, distribution.precompute(self.dim), stream)

    def make_direction(self, x: V) -> Direction[V]:
        return make_direction(self, x)

    def dots(self, x: Vector[V], others: list[Vector[V]]) -> list[Array]:
        return [self.dot(x, y) for y in others]

    def scale(self, number: Array, x: Vector[V]) -> Vector[V]:
        return times(number, x)


AnyLayout = Layout[Array] | Layout[list[Array]]
