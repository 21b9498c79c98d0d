"""Short rows as a list of their coordinates, so that every loop runs along the batch.

XLA's reductions pay a fixed price for each row, which short rows cannot repay.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcone._random.gaussians import box_muller
from jaxcone._random.stream import Stream
from jaxcone._sampler.layout import Layout
from jaxcone._vectors.direction import Direction
from jaxcone._vectors.space import Vector, coordinates, resize_rows


@jax.tree_util.register_dataclass
@dataclass
class Columns:
    """The leading coordinates of vectors whose others are 0."""

    columns: list[Array]
    dim: int = field(metadata={"static": True})

    @property
    def coordinates(self) -> Array:
        return resize_rows(jnp.stack(jnp.broadcast_arrays(*self.columns), -1), self.dim)


def columns_of(x: Vector) -> list[Array]:
    if hasattr(x, "columns"):
        return x.columns
    if isinstance(x, Direction):
        return x._replace(raw=columns_of(x.raw)).coordinates
    return list(jnp.unstack(coordinates(x), axis=-1))


def select_columns(columns: list[Array]) -> Array:
    """`jnp.stack(columns, -1)` as one loop that writes in order."""
    *leading, rows = (column[..., None] for column in jnp.broadcast_arrays(*columns))
    index = lax.broadcasted_iota(jnp.int32, (*rows.shape[:-1], len(columns)), rows.ndim - 1)
    for position, column in enumerate(leading):
        rows = jnp.where(index == position, column, rows)
    return rows


class Unrolled(Layout):
    tabulates = False

    def total(
        self, term: Callable[..., Array], vectors: Sequence[Vector], numbers: Sequence[Array]
    ) -> Array:
        columns = zip(*map(columns_of, vectors), strict=True)
        return functools.reduce(jnp.add, (term(*parts, *numbers) for parts in columns))

    def dot(self, x: Vector, y: Vector) -> Array:
        return functools.reduce(jnp.add, map(jnp.multiply, columns_of(x), columns_of(y)))

    def peak(self, x: Vector) -> Array:
        return functools.reduce(jnp.maximum, map(jnp.abs, lax.stop_gradient(columns_of(x))))

    def last(self, x: Vector) -> Array:
        return columns_of(x)[-1]


class ByColumns(Unrolled):
    """Two and three dimensions, where a result too is `Columns`, for the platform to join."""

    def hold(self, columns: list[Array]) -> Columns:
        return Columns(columns, self.dim)

    def draw_gaussians(self, stream: Stream, count: int) -> Columns:
        pairs = [box_muller(stream, jnp.uint32(i), self.dtype) for i in range((count + 1) // 2)]
        return self.hold([pair[half] for half in (0, 1) for pair in pairs][:count])

    def scale(self, number: Array, x: Vector) -> Columns:
        return self.hold([number * column for column in columns_of(x)])

    def combine(self, a: Array, x: Vector, b: Array, y: Vector, c: Array) -> Columns:
        # This never binds. JAX 0.10 would store a quotient that is used twice, but not a minimum.
        b = jnp.minimum(b, jnp.finfo(b.dtype).max)
        firsts = [*(a * column for column in columns_of(x)[: self.dim - 1]), c]
        return self.hold([u + b * v for u, v in zip(firsts, columns_of(y), strict=True)])
