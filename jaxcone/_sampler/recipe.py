"""The paper's algorithm. Every sampler runs it, on every platform, and JAX differentiates it."""

import jax.numpy as jnp
from jax import Array, lax

from jaxcone._angle.implicit import AngleDistribution, Precomputed
from jaxcone._math.derivatives import clip_rounding
from jaxcone._math.random import Stream
from jaxcone._sampler.layout import Layout
from jaxcone._sampler.leaves import Combination, Leaves, TreeVector
from jaxcone._vectors.rotation import rotate_parts
from jaxcone._vectors.space import Direction, V, Vector, last_axis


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


def sample_anywhere_like(space: Leaves, stream: Stream, like: list[Array]) -> TreeVector:
    """`sample_anywhere` for a pytree, each of whose leaves is sharded as that of `like` is."""
    noise = space.draw_noise(stream, space.dim)
    shrink = lax.rsqrt(space.dots(noise, [noise])[0])

    # The selection never takes `like`. It lets the compiler carry each leaf's sharding across.
    def from_noise(index: int, z: Array) -> Array:
        unit = clip_rounding(shrink * z, -1, 1)
        return jnp.where(shrink < 0, lax.stop_gradient(like[index]).astype(z.dtype), unit)

    return Combination(noise, from_noise, shrink)
