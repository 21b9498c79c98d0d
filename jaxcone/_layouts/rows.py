"""Vectors as the rows of an array: the layout that the tuned ones start from."""

from collections.abc import Callable, Sequence
from typing import ClassVar

import jax.numpy as jnp
from jax import Array, lax

from jaxcone._algorithm.recipe import Layout
from jaxcone._layouts.tiles import pairwise_sin_cos_no_grad
from jaxcone._math.compiling import Terms
from jaxcone._math.derivatives import with_gradient
from jaxcone._math.primitives import call_broadcasting_no_grad
from jaxcone._math.products import contract, is_crossed
from jaxcone._math.random import Stream, gaussian_rows, to_short_direction
from jaxcone._vectors.separation import sin_cos_by_rows_no_grad
from jaxcone._vectors.space import Direction, Vector, coordinates, is_last, resize_rows, times


class Rows(Layout[Array]):
    # Pairwise angles are found in blocks of about this many numbers, to fit a cache.
    pairwise_block: ClassVar[int | None] = None

    def total(
        self, term: Callable[..., Array], vectors: Sequence[Vector], numbers: Sequence[Array]
    ) -> Array:
        return term(*map(coordinates, vectors), *(number[..., None] for number in numbers)).sum(-1)

    def totals_no_grad(
        self, terms: Callable[..., Terms], vectors: Sequence[Vector], numbers: Sequence[Array]
    ) -> list[Array]:
        found = terms(*map(coordinates, vectors), *(number[..., None] for number in numbers))
        return [term.sum(-1) for term in found]

    def linear_dot(self, x: Array, tangent: Array) -> Array:
        return (x * tangent).sum(-1)

    def contract(self, x: Array, y: Array) -> Array:
        return contract(x, y)

    def peak_no_grad(self, x: Vector) -> Array:
        return jnp.max(abs(lax.stop_gradient(coordinates(x))), axis=-1)

    def last(self, x: Vector) -> Array:
        return x.guarded(x.raw[..., -1]) if isinstance(x, Direction) else coordinates(x)[..., -1]

    def ends(self, x: Array) -> tuple[Array, Array]:
        # A slice is the cheaper to read, and in a gradient a mask is the cheaper to write.
        first, last = (
            with_gradient(x[..., place], jnp.where(is_last(x, back), x, 0).sum(-1))
            for place, back in ((0, self.dim - 1), (-1, 0))
        )
        return first, last

    def add_to_ends(self, x: Array, first: Array, last: Array) -> Array:
        # A mask is the cheaper to write, and in a gradient a slice is the cheaper to read.
        first, last = first[..., None], last[..., None]
        masked = jnp.where(is_last(x), last, jnp.where(is_last(x, self.dim - 1), first, 0))
        padded = resize_rows(first, self.dim) + resize_rows(last, self.dim, self.dim - 1)
        return x + with_gradient(masked, padded)

    def combine(self, a: Array, x: Vector, b: Array, y: Vector, c: Array) -> Vector:
        first = times(a, x)
        return jnp.where(is_last(first), c[..., None], first) + times(b, y)

    def sin_cos_no_grad(self, x: Direction, y: Direction) -> Sequence[Array]:
        """Sets that broadcast to all pairs, under `vmap` too, are measured by matrix products."""

        def measure(pair: tuple[Direction, Direction], devices: int) -> tuple[Array, Array]:
            if is_crossed(*(own.length.shape for own in pair)):
                return pairwise_sin_cos_no_grad(self, *pair, devices, self.pairwise_block)
            return self.sin_cos_by_rows_no_grad(*pair)

        return call_broadcasting_no_grad(measure, lambda p: [p[0].length * p[1].length] * 2, (x, y))

    def sin_cos_by_rows_no_grad(self, x: Direction, y: Direction) -> tuple[Array, Array]:
        return sin_cos_by_rows_no_grad(self, x, y)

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
