"""Short rows as a list of their coordinates, so that every loop runs along the batch.

XLA's reductions pay a fixed price for each row, which short rows cannot repay.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcone._layouts.rows import Rows
from jaxcone._layouts.tuning import Compute, Operands
from jaxcone._math.compiling import Terms
from jaxcone._math.random import Stream, box_muller
from jaxcone._types import PyTree, Shape
from jaxcone._vectors.space import Direction, Lazy, Mapped, Vector, coordinates, resize_rows


@jax.tree_util.register_dataclass
@dataclass
class Columns(Lazy):
    """The leading coordinates of vectors whose others are 0."""

    columns: list[Array]
    dim: int = field(metadata={"static": True})

    @property
    def coordinates(self) -> Array:
        return resize_rows(jnp.stack(jnp.broadcast_arrays(*self.columns), -1), self.dim)


@jax.tree_util.register_dataclass
@dataclass
class Pairs(Lazy):
    """Rows whose two halves are the real and imaginary parts of one array."""

    pairs: Array
    dim: int = field(metadata={"static": True})

    @property
    def columns(self) -> list[Array]:
        pairs = jnp.unstack(self.pairs, axis=-1)
        return [*(pair.real for pair in pairs), *(pair.imag for pair in pairs)][: self.dim]

    @property
    def coordinates(self) -> Array:
        pairs = self.pairs[..., None, :]
        is_real = np.array([True, False]).reshape((1,) * (pairs.ndim - 2) + (2, 1))
        return resize_rows(lax.collapse(jnp.where(is_real, pairs.real, pairs.imag), -2), self.dim)


def columns_of(x: Vector) -> list[Array]:
    if isinstance(x, Columns | Pairs):
        return x.columns
    if isinstance(x, Direction):
        return [x.guarded(column) for column in columns_of(x.raw)]
    if isinstance(x, Mapped):
        return [x.apply(*parts) for parts in zip(*map(columns_of, x.vectors), strict=True)]
    return list(jnp.unstack(coordinates(x), axis=-1))


def select_columns(columns: list[Array]) -> Array:
    """`jnp.stack(columns, -1)` as one loop that writes in order."""
    *leading, rows = (column[..., None] for column in jnp.broadcast_arrays(*columns))
    index = lax.broadcasted_iota(jnp.int32, (*rows.shape[:-1], len(columns)), rows.ndim - 1)
    for position, column in enumerate(leading):
        rows = jnp.where(index == position, column, rows)
    return rows


class Unrolled(Rows):
    def sin_cos_no_grad(self, x: Direction, y: Direction) -> Sequence[Array]:
        # Short rows gain nothing from matrix products, even for all pairs.
        return self.sin_cos_by_rows_no_grad(x, y)

    def total(
        self, term: Callable[..., Array], vectors: Sequence[Vector], numbers: Sequence[Array]
    ) -> Array:
        # Only noise lacks its last columns, which are 0 and add nothing to a product.
        columns = zip(*map(columns_of, vectors), strict=False)
        return functools.reduce(jnp.add, (term(*parts, *numbers) for parts in columns))

    def totals_no_grad(
        self, terms: Callable[..., Terms], vectors: Sequence[Vector], numbers: Sequence[Array]
    ) -> list[Array]:
        found = (terms(*parts, *numbers) for parts in zip(*map(columns_of, vectors), strict=True))
        return [functools.reduce(jnp.add, own) for own in zip(*found, strict=True)]

    def peak_no_grad(self, x: Vector) -> Array:
        return functools.reduce(jnp.maximum, map(jnp.abs, lax.stop_gradient(columns_of(x))))

    def last(self, x: Vector) -> Array:
        return columns_of(x)[-1]


class ByColumns(Unrolled):
    """Two and three dimensions, where a result too is `Columns`, for the platform to join."""

    def from_columns(self, columns: list[Array]) -> Columns:
        return Columns(columns, self.dim)

    def draw_gaussians(self, stream: Stream, count: int) -> Columns:
        pairs = [box_muller(stream, jnp.uint32(i), self.dtype) for i in range((count + 1) // 2)]
        return self.from_columns([pair[half] for half in (0, 1) for pair in pairs][:count])

    def scale(self, number: Array, x: Vector) -> Columns:
        return self.from_columns([number * column for column in columns_of(x)])

    def combine(self, a: Array, x: Vector, b: Array, y: Vector, c: Array) -> Columns:
        # This `minimum` changes no value. Without it JAX 0.10 stores the quotient `b`, because it
        # is used twice.
        b = jnp.minimum(b, jnp.finfo(b.dtype).max)
        firsts = [*(a * column for column in columns_of(x)[: self.dim - 1]), c]
        return self.from_columns([u + b * v for u, v in zip(firsts, columns_of(y), strict=True)])


def join_on_gpu(compute: Compute, shape: Shape, operands: Operands) -> PyTree:
    # The barrier keeps each row's arithmetic out of the loop over its coordinates.
    result = lax.optimization_barrier(compute(operands))
    return select_columns(result.columns) if isinstance(result, Columns) else result


def join_on_tpu(compute: Compute, shape: Shape, operands: Operands) -> PyTree:
    return coordinates(lax.optimization_barrier(compute(operands)))
