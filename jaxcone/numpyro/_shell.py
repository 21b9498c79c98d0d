"""Coordinates with no seam, for a sphere.

No chart of dim − 1 coordinates covers a sphere. So a point is the direction of y ∈ R^dim, and the
spare length of y gets a distribution of its own, which the Jacobian holds.
"""

import math

import jax.numpy as jnp
from jax import Array

from jaxcone._math.floats import tiny
from jaxcone._math.logarithms import log
from jaxcone._vectors.direction import make_direction
from jaxcone._vectors.space import Space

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
    toward = make_direction(space, y)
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
