"""The weighted mean of a set of directions."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxcone._math.floats import divide, positive_or_one, unit_scale
from jaxcone._vectors.direction import make_direction
from jaxcone._vectors.space import Space, is_last, times


class Resultant(NamedTuple):
    axis: Array  # its direction, or e_n if it has none
    length: Array
    shortfall: Array  # 1 − length, accurate when it is tiny
    valid: Array  # some point has weight, and each that does has a direction


def find_resultant(space: Space, points: Array, weights: Array) -> Resultant:
    """For points of shape (..., count, dim) and weights of shape (..., count)."""
    x = make_direction(space, points)
    weights = weights * unit_scale(lax.stop_gradient(weights.max(-1, keepdims=True)))
    total = weights.sum(-1, keepdims=True)
    shares = divide(weights, positive_or_one(total))
    mean = times(shares, x.unit).sum(-2)
    rounding = 2 * float(jnp.finfo(space.dtype).eps) * times(shares, abs(x.unit)).sum(-2)
    cancels = (abs(mean) <= rounding).all(-1, keepdims=True)
    # The second pass removes the first one's rounding, which would count as scatter.
    offsets = x.unit - mean[..., None, :]
    drift = times(shares, offsets).sum(-2)
    offsets -= drift[..., None, :]
    scatter = (shares * space.dot(offsets, offsets)).sum(-1)
    mean = jnp.where((scatter < 0.5)[..., None], mean + drift, jnp.where(cancels, 0, mean))

    toward, length = make_direction(space, mean), space.length(mean)
    axis = jnp.where(toward.valid[..., None], toward.unit, is_last(mean).astype(mean.dtype))
    valid = (total[..., 0] > 0) & (x.valid | (weights == 0)).all(-1)
    return Resultant(axis, length, divide(scatter, 1 + length), valid)
