"""Row sums taken in a compiler's favourite order, with the plain sum's derivative."""

import jax.numpy as jnp
from jax import Array, lax

from jaxcone._math.derivatives import with_slope
from jaxcone._sampler.layout import Layout
from jaxcone._vectors.direction import Direction, rescale
from jaxcone._vectors.space import Vector


class FastSums(Layout):
    def fast_dot(self, x: Vector, y: Vector) -> Array:
        """`dot`, for constants. A `Direction`'s invalid rows may give anything."""
        raise NotImplementedError

    def dot(self, x: Vector, y: Vector) -> Array:
        value = self.fast_dot(*lax.stop_gradient((x, y)))
        for vector in (x, y):
            if isinstance(vector, Direction):
                value = jnp.where(vector.valid, value, 1)
        return with_slope(value, super().dot(x, y))

    def last(self, x: Vector) -> Array:
        is_direction = isinstance(x, Direction)
        return x._replace(raw=x.raw[..., -1]).coordinates if is_direction else x[..., -1]


def unguarded(x: Vector) -> Array:
    """The coordinates, without the selection that guards a `Direction`'s invalid rows."""
    if not isinstance(x, Direction):
        return x
    return rescale(x.raw, x.scale[..., None], x.length.dtype)
