"""The leaves of a pytree as one vector, never concatenated."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcone._random.gaussians import gaussian_array
from jaxcone._random.stream import Stream, number_rows
from jaxcone._sampler.layout import Layout
from jaxcone._vectors.space import Vector, add, coordinates, times


def _is_final(leaf: Array) -> Array:
    """A mask of the leaf's last element."""
    along = (
        lax.broadcasted_iota(jnp.uint32, leaf.shape, axis) == np.uint32(size - 1)
        for axis, size in enumerate(leaf.shape)
    )
    return functools.reduce(jnp.logical_and, along, jnp.array(True))


class LeafNoise(NamedTuple):
    """Gaussians ⟂ e_n, which are made afresh for each use."""

    stream: Stream
    space: "Leaves"

    def leaf(self, index: int) -> Array:
        shape = self.space.shapes[index]
        stream = self.stream.fold(index)._replace(rows=number_rows(shape[:-1]))
        values = gaussian_array(stream, shape, self.space.dtype)
        return jnp.where(_is_final(values), 0, values) if index == self.space.final else values

    @property
    def coordinates(self) -> list[Array]:
        return [self.leaf(index) for index in range(len(self.space.shapes))]


@dataclass(frozen=True)
class Leaves(Layout):
    shapes: tuple[tuple[int, ...], ...]
    tabulates = False

    @property
    def final(self) -> int:
        """The leaf that holds the last coordinate."""
        return max(index for index, shape in enumerate(self.shapes) if math.prod(shape))

    def draw_noise(self, stream: Stream, count: int) -> LeafNoise:
        return LeafNoise(stream, self)

    def total(
        self, term: Callable[..., Array], vectors: Sequence[Vector], numbers: Sequence[Array]
    ) -> Array:
        return jnp.stack(
            [term(*parts, *numbers).sum() for parts in zip(*vectors, strict=True)]
        ).sum()

    def contract(self, x: Vector, y: Vector) -> Array:
        return self.dot(x, y)

    def dot(self, x: Vector, y: Vector) -> Array:
        products = map(jnp.multiply, coordinates(x), coordinates(y))
        return jnp.stack([product.sum() for product in products]).sum()

    def peak(self, x: Vector) -> Array:
        leaves = lax.stop_gradient(coordinates(x))
        return jnp.stack([abs(leaf).max(initial=0).astype(self.dtype) for leaf in leaves]).max()

    def last(self, x: Vector) -> Array:
        # A masked sum, because a slice of a sharded leaf moves a whole column between devices.
        leaf = coordinates(x)[self.final]
        return jnp.where(_is_final(leaf), leaf, 0).sum()

    def combine(self, a: Array, x: Vector, b: Array, y: Vector, c: Array) -> list[Array]:
        leaves = add(times(a, x), times(b, y))
        leaves[self.final] += jnp.where(_is_final(leaves[self.final]), c, 0)
        return leaves
