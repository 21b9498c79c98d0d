"""Coordinates with no seam, for a sphere and for a cone that goes round a circle.

No chart of dim − 1 coordinates covers a sphere. So a point is the direction of y ∈ R^dim, and the
spare length of y gets a distribution of its own, which the Jacobian holds.
"""

import math

import jax.numpy as jnp
from jax import Array

from jaxcone._math.floats import divide, positive_or_one, tiny
from jaxcone._math.logarithms import log
from jaxcone._math.trigonometry import sincos_0_to_pi
from jaxcone._vectors.rotation import first_tangent
from jaxcone._vectors.separation import angle_apart
from jaxcone._vectors.space import Direction, Space, times

# The density of y is ∝ |y|^this·exp(−|y|²/2s²), so it peaks on a shell that is 1/√(2·this) of its
# radius thick. Laplace's Gaussian is as thick, and is then seven deviations clear of the origin.
# A thinner shell would cost chains more steps, and pull a Gaussian guide to one side of it.
_REPULSION = 24


def _typical_length(dim: int) -> float:
    """The typical length of y. Stored guides rest on this value, so it must not change."""
    return math.sqrt(max(dim, 6))


def _shift(dim: int) -> float:
    """What is added to each coordinate to give y, so that a start at 0 is at a typical length."""
    return math.sqrt(max(dim, 6) / dim)


def _direction(space: Space, y: Array) -> Array:
    """The direction of y. The zero vector, a uniform direction's mean, is given one too."""
    toward = space.make_direction(y)
    return jnp.where(toward.valid[..., None], toward.unit, space.dim**-0.5)


def to_sphere(space: Space, x: Array) -> Array:
    return _direction(space, x + _shift(space.dim))


def from_sphere(space: Space, y: Array) -> Array:
    return _typical_length(space.dim) * _direction(space, y) - _shift(space.dim)


def log_jacobian(space: Space, x: Array) -> Array:
    """The log density of |y|, over |y|^(dim−1)."""
    y = x + _shift(space.dim)
    half = (space.dim + _REPULSION) / 2  # |y|/s has a chi distribution of twice this many degrees.
    variance = _typical_length(space.dim) ** 2 / (2 * half)
    squared = space.dot(y, y) / variance
    constant = math.log(2) * (1 - half) - math.lgamma(half) - space.dim / 2 * math.log(variance)
    return constant + _REPULSION / 2 * log(jnp.maximum(squared, tiny(squared))) - squared / 2


def to_arcs(space: Space, x: Array, axis: Direction, inner_angle: Array, angle: Array) -> Array:
    """Each half of the circle is laid evenly along the cone's arc on one side of the axis."""
    across, along = jnp.unstack(to_sphere(space, x), axis=-1)
    turn = jnp.arctan2(across, along) / math.pi
    side = jnp.where(turn < 0, -1, jnp.ones_like(turn))
    sin, cos = sincos_0_to_pi(inner_angle + side * turn * (angle - inner_angle))
    return times(cos, axis.unit) + times(side * sin, first_tangent(space, axis))


def from_arcs(space: Space, y: Array, axis: Direction, inner_angle: Array, angle: Array) -> Array:
    point = space.make_direction(y)
    turn = divide(
        angle_apart(space, point, axis) - inner_angle, positive_or_one(angle - inner_angle)
    )
    sin, cos = sincos_0_to_pi(math.pi * jnp.clip(turn, 0, 1))
    sin = jnp.where(space.dot(point, first_tangent(space, axis)) < 0, -sin, sin)
    return from_sphere(space, jnp.stack([sin, cos], -1))


def log_jacobian_of_arcs(space: Space, x: Array, inner_angle: Array, angle: Array) -> Array:
    return log_jacobian(space, x) + log((angle - inner_angle) / math.pi)
