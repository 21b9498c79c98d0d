"""The angle between two vectors, accurate when it is tiny, for rows and pytrees alike."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxcone._math.derivatives import with_slope
from jaxcone._vectors.direction import Direction, measure_length, row_dot, row_peak, unit_scale

Parts = list[Array]  # one vector, or a batch of them, held in pieces


class Space(NamedTuple):
    """How to reduce over the pieces of a vector, and how to line a result up with a piece."""

    dot: Callable[[Parts, Parts], Array]
    peak: Callable[[Parts], Array]
    lift: Callable[[Array], Array]

    def length(self, x: Parts) -> Array:
        """|x| at any scale; 0, with gradient 0, for the zero vector."""
        scale = unit_scale(self.peak(x))
        scaled = [part * self.lift(scale) for part in x]
        length, nonzero = measure_length(self.dot(scaled, scaled))
        return jnp.where(nonzero, length / scale, 0)


ROWS = Space(
    dot=lambda x, y: row_dot(x[0], y[0]), peak=lambda x: row_peak(x[0]), lift=lambda s: s[..., None]
)


class Separation(NamedTuple):
    angle: Array
    offset: Parts  # a positive multiple of the part of x orthogonal to y


def _over_peak(space: Space, x: Parts) -> Parts:
    """Make a coordinate axis exactly ±1, and so the offset from it exact."""
    peak = space.lift(space.peak(x))
    # XLA may divide by multiplying with a reciprocal, which misses 1.
    return [
        with_slope(jnp.where(abs(part) == peak, jnp.sign(part), part / peak), part / peak)
        for part in x
    ]


def separate(space: Space, x: Parts, y: Parts) -> Separation:
    """x and y are non-zero and of moderate size."""
    x, y = _over_peak(space, x), _over_peak(space, y)
    squared, along, offset = space.dot(y, y), space.dot(x, y), x
    # The second pass removes what rounding left along y in the first.
    for _ in range(2):
        share = space.lift(space.dot(offset, y) / squared)
        offset = [part - share * other for part, other in zip(offset, y, strict=True)]
    # Two sums of the same terms can round differently, so equal vectors are caught directly.
    sign = space.lift(jnp.sign(along))
    parallel = space.peak([part - sign * other for part, other in zip(x, y, strict=True)]) == 0
    across = jnp.where(parallel, 0, space.length(offset) * jnp.sqrt(squared))
    return Separation(jnp.arctan2(across, along), offset)


def separate_rows(x: Direction, y: Direction) -> Separation:
    return separate(ROWS, [x.mended], [y.mended])
