"""The weighted mean of a set of directions."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcone._math.derivatives import with_slope
from jaxcone._math.floats import divide, positive_or_one, unit_scale
from jaxcone._math.products import contract, merge_axes, own_axes, split_axis, vmap_by_broadcasting
from jaxcone._vectors.direction import Direction, make_direction
from jaxcone._vectors.separation import separate
from jaxcone._vectors.space import Space, is_last


class Resultant(NamedTuple):
    axis: Array  # its direction, or e_n if it has none
    length: Array
    shares: Array  # the weights, summing to 1
    versines: Array  # of each point from the axis
    valid: Array  # some point has weight, and each that does has a direction

    @property
    def shortfall(self) -> Array:
        """1 − length, accurate when it is tiny."""
        return (self.shares * self.versines).sum(-1)


def _drift(shares: Array, units: Array, rough: Array) -> Array:
    """Σ share·(unit − rough), which is what rounding cost the rough means.

    The shapes are (sets, count), (count, dim) and (sets, dim). A product cannot centre the points
    on each set's mean. So each is centred on that of the set in which it has most share, and the
    steps between the sets' means are added.
    """
    # Any share near the greatest will do, and this is several times faster than `argmax`.
    greatest = jnp.floor(shares * (1.01 / positive_or_one(shares.max(0, keepdims=True))))
    owners = (
        (greatest * lax.broadcasted_iota(shares.dtype, (shares.shape[0], 1), 0))
        .max(0)
        .astype("int32")
    )
    within = contract(shares[..., None], (units - rough[owners])[None], 1)
    given = jax.ops.segment_sum(shares.T, owners, shares.shape[0])
    given = jnp.where(jnp.eye(shares.shape[0], dtype=bool), 0, given)
    rough -= rough[:1]
    return within + contract(given[..., None], rough[:, None], 0) - given.sum(0)[:, None] * rough


@vmap_by_broadcasting
def _weighted_mean(shares: Array, units: Array) -> Array:
    """The weighted mean of unit vectors, as a constant. A tight cluster's is right to an eps."""
    if not (sets := own_axes(shares.shape[:-1], units.shape[:-2])):
        rough = (shares[..., None] * units).sum(-2)
        drift = (shares[..., None] * (units - rough[..., None, :])).sum(-2)
    else:
        rough = contract(shares[..., None], units, -2)
        each = jnp.vectorize(_drift, signature="(k,c),(c,n),(k,n)->(k,n)")
        shares, centres = (jnp.moveaxis(merge_axes(x, sets), sets[0], -2) for x in (shares, rough))
        drift = each(shares, jnp.squeeze(units, sets), centres)
        drift = split_axis(jnp.moveaxis(drift, -2, sets[0]), sets, rough.shape)
    # In a wide set the offsets are no smaller than the points, and would round by more.
    return jnp.where((rough * rough).sum(-1, keepdims=True) > 0.5, rough + drift, rough)


def find_resultant(space: Space, points: Direction, weights: Array) -> Resultant:
    """For points with a batch of shape (..., count), and weights of that shape."""
    weights = weights * unit_scale(lax.stop_gradient(weights.max(-1, keepdims=True)))
    total = weights.sum(-1, keepdims=True)
    shares, units = weights * divide(1.0, positive_or_one(total)), points.unit
    mean = _weighted_mean(*lax.stop_gradient((shares, units)))
    mean = with_slope(mean, contract(shares[..., None], units, -2))
    largest = jnp.where(points.valid[..., None], abs(lax.stop_gradient(units)), 0).max(-2)
    cancels = (abs(mean) <= 2 * float(jnp.finfo(space.dtype).eps) * largest).all(-1, keepdims=True)
    mean = jnp.where(cancels, 0, mean)

    toward = make_direction(space, mean)
    axis = jnp.where(toward.valid[..., None], toward.unit, is_last(mean).astype(mean.dtype))
    versines = separate(space, points, make_direction(space, axis[..., None, :])).versine
    valid = (total[..., 0] > 0) & (points.valid | (weights == 0)).all(-1)
    return Resultant(axis, space.length(mean), shares, versines, valid)
