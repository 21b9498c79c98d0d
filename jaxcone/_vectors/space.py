"""The few operations on vectors in which the geometry is written.

A batch of vectors is an array whose last axis holds the coordinates. A subclass of `Space` may hold
them in several arrays instead, as the leaves of a pytree are, or sum them in another order.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcone._math.floats import divide, unit_scale
from jaxcone._math.products import contract

# Coordinates as the space holds them, or an object that makes its `coordinates` on demand.
Vector = Any


def coordinates(x: Vector) -> Any:
    return getattr(x, "coordinates", x)


def lift(number: Array, like: Array) -> Array:
    """Line up a number for each row with an array of the rows' coordinates."""
    return jnp.expand_dims(number, range(number.ndim, like.ndim))


def times(number: Array, x: Vector) -> Vector:
    return jax.tree.map(lambda part: lift(number, part) * part, coordinates(x))


def add(x: Vector, y: Vector) -> Vector:
    return jax.tree.map(jnp.add, coordinates(x), coordinates(y))


def is_last(x: Array, back: int = 0) -> Array:
    """A mask of the coordinate `back` places before the last, to broadcast against x."""
    shape = (1,) * (x.ndim - 1) + x.shape[-1:]
    return lax.broadcasted_iota(jnp.int32, shape, x.ndim - 1) == x.shape[-1] - 1 - back


def resize_rows(x: Array, length: int, start: int = 0) -> Array:
    """Rows of this length that hold x from `start` on, cut short or filled out with zeros."""
    widths = [(0, 0, 0)] * (x.ndim - 1) + [(start, length - start - x.shape[-1], 0)]
    return lax.pad(x, jnp.zeros((), x.dtype), widths)


@dataclass(frozen=True)
class Space:
    dim: int
    dtype: np.dtype  # in which to compute
    tabulates: ClassVar[bool] = True  # whether a table of angles is best made by matrix products

    def keep(self, compute: Callable[[], Array]) -> Array:
        """One rounding of a value for all its uses. XLA may otherwise compute each afresh."""
        return lax.optimization_barrier(compute())

    def total(
        self, term: Callable[..., Array], vectors: Sequence[Vector], numbers: Sequence[Array]
    ) -> Array:
        """The sum of `term(*coordinates, *numbers)` along each row."""
        return term(*vectors, *(number[..., None] for number in numbers)).sum(-1)

    def contract(self, x: Vector, y: Vector) -> Array:
        """`dot`, as a matrix product wherever x and y broadcast."""
        return contract(x, y)

    def dot(self, x: Vector, y: Vector) -> Array:
        # Not a matmul, which has reduced precision by default on GPU and TPU.
        return jnp.sum(coordinates(x) * coordinates(y), axis=-1)

    def peak(self, x: Vector) -> Array:
        """The largest magnitude, as a constant. It may overlook a NaN."""
        return jnp.max(abs(lax.stop_gradient(coordinates(x))), axis=-1)

    def safe_scale(self, peak: Array) -> Array:
        return unit_scale(peak)

    def last(self, x: Vector) -> Array:
        return coordinates(x)[..., -1]

    def combine(self, a: Array, x: Vector, b: Array, y: Vector, c: Array) -> Vector:
        """a·x + b·y + c·e_n, for x ⟂ e_n."""
        first = times(a, x)
        return jnp.where(is_last(first), c[..., None], first) + times(b, y)

    def length(self, x: Vector) -> Array:
        """|x| at any scale; 0, with gradient 0, for the zero vector."""
        scale = unit_scale(self.peak(x))
        scaled = times(scale, x)
        squared = self.dot(scaled, scaled)
        return jnp.where(
            squared > 0, divide(jnp.sqrt(jnp.where(squared > 0, squared, 1)), scale), 0
        )
