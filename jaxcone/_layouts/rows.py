"""Vectors as the rows of an array, with no tuning for a compiler."""

from collections.abc import Callable, Sequence

import jax.numpy as jnp
from jax import Array, lax

from jaxcone._layouts.recipe import Layout
from jaxcone._math.products import contract
from jaxcone._math.random import Stream, gaussian_rows, to_short_direction
from jaxcone._vectors.space import Direction, Vector, coordinates, is_last, resize_rows, times


class Rows(Layout[Array]):
    uses_matrix_products = True

    def total(
        self, term: Callable[..., Array], vectors: Sequence[Vector], numbers: Sequence[Array]
    ) -> Array:
        return term(*map(coordinates, vectors), *(number[..., None] for number in numbers)).sum(-1)

    def contract(self, x: Array, y: Array) -> Array:
        return contract(x, y)

    def peak_no_grad(self, x: Vector) -> Array:
        return jnp.max(abs(lax.stop_gradient(coordinates(x))), axis=-1)

    def last(self, x: Vector) -> Array:
        return x.guarded(x.raw[..., -1]) if isinstance(x, Direction) else coordinates(x)[..., -1]

    def combine(self, a: Array, x: Vector, b: Array, y: Vector, c: Array) -> Vector:
        first = times(a, x)
        return jnp.where(is_last(first), c[..., None], first) + times(b, y)

    def draw_noise(self, stream: Stream, count: int) -> Vector:
        if count > 2:
            return self.draw_gaussians(stream, count)
        return self.from_columns(
            to_short_direction(stream.side_bits(self.dtype), self.dtype, count)
        )

    def draw_gaussians(self, stream: Stream, count: int) -> Vector:
        return gaussian_rows(stream, count, self.dim, self.dtype)

    def from_columns(self, columns: list[Array]) -> Vector:
        """The vectors that begin with these coordinates, and end with zeros."""
        return resize_rows(jnp.stack(columns, -1), self.dim)
