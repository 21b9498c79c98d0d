"""The whole sphere as a NumPyro constraint, with coordinates that have no seam.

No chart of dim − 1 coordinates covers a sphere. So a point is the direction of y ∈ R^dim, and the
spare length of y gets a law of its own, which the transform's Jacobian holds.
"""

import math
from typing import Any

import jax.numpy as jnp
from jax import Array
from numpyro.distributions import constraints
from numpyro.distributions.transforms import ParameterFreeTransform, biject_to

from jaxcone._calls.call import Call
from jaxcone._calls.kinds import VECTOR, Real, argument
from jaxcone._math.floats import positive_or_one
from jaxcone._math.logarithms import log
from jaxcone._vectors.direction import make_direction
from jaxcone._vectors.space import Space
from jaxcone.numpyro._support import is_unit


def _degrees_of_freedom(dim: int) -> int:
    """Of the chi law of |y|. With fewer than 6, chains would come near the origin and diverge."""
    return max(dim, 6)


def _shift(dim: int) -> float:
    """Added to each coordinate to give y, so that a start at 0 is at a typical length."""
    return math.sqrt(_degrees_of_freedom(dim) / dim)


def _direction(space: Space, y: Array) -> Array:
    """Zero, which is the uniform law's mean, is given one too."""
    direction = make_direction(space, y)
    return jnp.where(direction.valid[..., None], direction.unit, space.dim**-0.5)


def _to_sphere(space: Space, free: Array) -> Array:
    return _direction(space, free + _shift(space.dim))


def _from_sphere(space: Space, x: Array) -> Array:
    return math.sqrt(_degrees_of_freedom(space.dim)) * _direction(space, x) - _shift(space.dim)


def _log_jacobian(space: Space, free: Array) -> Array:
    """The log density of |y|, over |y|^(dim−1)."""
    y = free + _shift(space.dim)
    half, squared = _degrees_of_freedom(space.dim) / 2, space.dot(y, y)
    constant = (1 - half) * math.log(2) - math.lgamma(half)
    return constant + (half - space.dim / 2) * log(positive_or_one(squared)) - squared / 2


class SphereConstraint(constraints.ParameterFreeConstraint):
    """Unit vectors: the support of `VonMisesFisher`. Unlike NumPyro's own, it has a transform."""

    event_dim = 1

    def __call__(self, x: Real) -> Array:
        return is_unit(jnp.asarray(x))

    def feasible_like(self, prototype: Array) -> Array:
        return constraints.sphere.feasible_like(prototype)


class SphereTransform(ParameterFreeTransform):
    """Maps R^dim onto the sphere. The inverse picks a typical length for y."""

    domain = constraints.real_vector
    codomain = SphereConstraint()

    def __call__(self, x: Array) -> Array:
        return Call("SphereTransform", argument("x", VECTOR, x)).evaluate(_to_sphere, vector=True)

    def _inverse(self, y: Array) -> Array:
        return Call("SphereTransform", argument("y", VECTOR, y)).evaluate(_from_sphere, vector=True)

    def log_abs_det_jacobian(self, x: Array, y: Array, intermediates: Any = None) -> Array:
        return Call("SphereTransform", argument("x", VECTOR, x)).evaluate(_log_jacobian)


biject_to.register(SphereConstraint, lambda _: SphereTransform())
