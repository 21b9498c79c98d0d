"""The angle between two vectors, accurate when it is tiny."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcone._math.derivatives import with_slope
from jaxcone._math.floats import divide
from jaxcone._vectors.direction import Direction
from jaxcone._vectors.space import Space, Vector, add, lift, times


class Separation(NamedTuple):
    angle: Array
    offset: Vector  # a positive multiple of the part of x orthogonal to y


def _over_peak(space: Space, x: Direction) -> Vector:
    """Make a coordinate axis exactly ±1, and so the offset from it exact."""
    peak = space.peak(x)

    def over_peak(part: Array) -> Array:
        quotient, at_peak = divide(part, lift(peak, part)), abs(part) == lift(peak, part)
        return with_slope(jnp.where(at_peak, jnp.sign(part), quotient), quotient)

    return jax.tree.map(over_peak, x.coordinates)


def separate(space: Space, first: Direction, second: Direction) -> Separation:
    x, y = _over_peak(space, first), _over_peak(space, second)
    squared, along, offset = space.dot(y, y), space.dot(x, y), x
    # The second pass removes what rounding left along y in the first.
    for _ in range(2):
        offset = add(offset, times(-divide(space.dot(offset, y), squared), y))
    # Two sums of the same terms can round differently, so equal vectors are caught directly.
    parallel = space.peak(add(x, times(-jnp.sign(along), y))) == 0
    across = jnp.where(parallel, 0, space.length(offset) * jnp.sqrt(squared))
    return Separation(jnp.arctan2(across, along), offset)


def angle_apart(space: Space, first: Direction, second: Direction) -> Array:
    return separate(space, first, second).angle


def versine_apart(space: Space, first: Direction, second: Direction) -> Array:
    """1 − cos θ, as half the squared chord: smooth everywhere, and accurate when it is small."""
    chord = first.unit - second.unit
    return space.dot(chord, chord) / 2
