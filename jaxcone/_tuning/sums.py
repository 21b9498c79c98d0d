"""Row sums taken in a compiler's favourite order, with the ordinary sum's derivative."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from jaxcone._math.derivatives import with_gradient
from jaxcone._vectors.space import Direction, Vector, coordinates


def dot_by(fast: Callable[[Vector, Vector], Array], x: Vector, y: Vector) -> Array:
    """x·y by `fast`, which gets vectors with no gradient, and may return anything for an invalid
    row.
    """
    value = fast(*lax.stop_gradient((x, y)))
    for vector in (x, y):
        if isinstance(vector, Direction):
            value = jnp.where(vector.valid, value, 1)
    return with_gradient(value, (coordinates(x) * coordinates(y)).sum(-1))
