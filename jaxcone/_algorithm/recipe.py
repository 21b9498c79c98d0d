"""The paper's algorithm, and the steps in which it is written.

Every sampler runs it, on every platform, and JAX differentiates it. Each subclass of `Layout`
arranges the same values into loops of its own.
"""

from abc import abstractmethod

from jax import Array, lax

from jaxcone._angle.implicit import AngleDistribution, Precomputed
from jaxcone._math.random import Stream
from jaxcone._math.traces import traced_once
from jaxcone._vectors.rotation import rotate_parts
from jaxcone._vectors.space import Direction, Space, V, Vector, last_axis, times


@traced_once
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

    def read_direction(self, x: V) -> Direction[V]:
        """`make_direction` for an argument, which lies in memory."""
        return self.make_direction(x)

    def dots(self, x: Vector[V], others: list[Vector[V]]) -> list[Array]:
        return [self.dot(x, y) for y in others]

    def scale(self, number: Array, x: Vector[V]) -> Vector[V]:
        return times(number, x)


AnyLayout = Layout[Array] | Layout[list[Array]]


def sample_about(
    space: Layout[V],
    stream: Stream,
    axis: Direction[V],
    distribution: AngleDistribution[Precomputed],
) -> Vector[V]:
    """cos θ·μ + sin θ·t, for θ drawn from `distribution` and a uniform unit vector t ⟂ μ."""
    # 1. Draw the angle from the axis.
    sin, cos = space.draw_angle(distribution, stream)
    # 2. Draw a direction orthogonal to e_n.
    tangent = space.draw_noise(stream, space.dim - 1)
    squared, overlap = space.dots(tangent, [tangent, axis])
    # 3. Rotate sin θ·tangent/|tangent| + cos θ·e_n, so that e_n goes to the axis.
    return rotate_parts(space, axis, sin * lax.rsqrt(squared), tangent, overlap, cos)


def sample_rows(
    space: Layout,
    stream: Stream,
    axis: Direction | None,
    distribution: AngleDistribution[Precomputed],
) -> Vector:
    """`sample_about` for rows, whose axis is e_n if it is None."""
    return sample_about(space, stream, axis or last_axis(space, stream.rows.ndim), distribution)


def sample_anywhere(space: Layout, stream: Stream) -> Vector:
    """A uniform point of the whole sphere."""
    noise = space.draw_noise(stream, space.dim)
    return space.scale(lax.rsqrt(space.dot(noise, noise)), noise)
