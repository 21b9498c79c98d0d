"""The weighted mean of a set of directions, by matrix products, and right to an eps for any number.

An ordinary product adds its terms in sequence, and equal terms then err by up to count/4 eps:
enough to make a tight cluster look wide. Here the points are cut into short runs. Within a run,
weights and points are split into heads, whose product is exact, and small tails, as in `pairwise`.
No step mixes two sets of weights, so a mean does not depend on those beside it.
"""

import math
from typing import NamedTuple

import jax.export
import jax.numpy as jnp
from jax import Array, lax

from jaxcone._math.derivatives import with_gradient
from jaxcone._math.floats import divide, positive_or_one
from jaxcone._math.products import contract, exact_product_grid, golden_sequence
from jaxcone._vectors.separation import separate
from jaxcone._vectors.space import Direction, Space, is_last, times

# In a run of at most 1,024 points the tails err by under an eps. A run of at least `dim` points
# has a mean that takes no more memory than its weights.
_SHORTEST_RUN, _LONGEST_RUN = 256, 1024
# Normalising a point rounds each coordinate by up to an eps, and the sum adds another. So a mean
# within this many eps of 0, beside the largest term in each coordinate, has no direction.
_CANCELLED = 2


def _into_runs(x: Array, axis: int, longest: int) -> Array:
    """Make one axis two: the runs, and the points in each, with zeros to fill the last."""
    count = x.shape[axis]
    # The points are padded within groups, so that none moves if they are sharded among 2^k or
    # 3·2^k devices.
    groups = 1
    if not jax.export.is_symbolic_dim(count) and count > longest:
        groups = math.gcd(count, 3 * 2 ** ((count // longest).bit_length() - 1))
    length = count // groups
    runs = (length + longest - 1) // longest
    size = longest if jax.export.is_symbolic_dim(count) else -(-length // runs)
    before, after = x.shape[:axis], x.shape[axis + 1 :]
    widths = [(0, 0, 0)] * (axis + 1) + [(0, runs * size - length, 0)] + [(0, 0, 0)] * len(after)
    padded = lax.pad(x.reshape(*before, groups, length, *after), jnp.zeros((), x.dtype), widths)
    return padded.reshape(*before, groups * runs, size, *after)


def _mean_of_each_run(space: Space, fractions: Array, units: Array) -> Array:
    """For fractions that sum to 1, of shape (..., size), and units of shape (..., size, dim)."""
    grid = exact_product_grid(units.dtype)
    # Equal fractions would have equal tails, which add up. Rounded unalike, their tails cancel.
    fraction_head = space.rounded_once(
        lambda: jnp.floor(fractions * (1 / grid) + golden_sequence(fractions)) * grid
    )
    unit_head = space.rounded_once(lambda: jnp.floor(units * (1 / grid) + 0.5) * grid)
    rest = contract(fraction_head[..., None], units - unit_head, -2)
    rest += contract((fractions - fraction_head)[..., None], units, -2)
    return contract(fraction_head[..., None], unit_head, -2) + rest


def _weighted_mean_no_grad(space: Space, weights: Array, units: Array) -> Array:
    """For weights of shape (..., count), and unit vectors of shape (..., count, dim)."""
    longest, axis = min(max(space.dim, _SHORTEST_RUN), _LONGEST_RUN), weights.ndim - 1
    # The runs come first, or XLA would transpose both operands of each batched product.
    weights, units = (
        jnp.moveaxis(_into_runs(x, axis, longest), axis, 0)
        for x in lax.stop_gradient((weights, units))
    )
    totals = weights.sum(-1, keepdims=True)
    means = _mean_of_each_run(space, weights * divide(1.0, positive_or_one(totals)), units)
    if means.shape[0] == 1:
        return means[0]
    fractions = totals * divide(1.0, positive_or_one(totals.sum(0, keepdims=True)))
    rough = (fractions * means).sum(0, keepdims=True)
    # A tight cluster's runs are all near the rough mean, so their offsets give what it has lost.
    return rough[0] + (fractions * (means - rough)).sum(0)


class Resultant(NamedTuple):
    # A mean of zero has no direction, so its axis is e_n, which every function accepts.
    axis: Array
    length: Array
    weights: Array
    # The weights are not normalised, which would copy them, so averages divide by their total.
    total: Array
    # The points' values of 1 − cos θ from the axis give 1 − length, which would otherwise cancel.
    versines: Array
    # A set is valid if some point has weight, and each that does has a direction.
    valid: Array

    def average(self, values: Array) -> Array:
        return divide((self.weights * values).sum(-1), positive_or_one(self.total))

    @property
    def shortfall(self) -> Array:
        """1 − length, accurate when it is tiny."""
        return self.average(self.versines)


def find_resultant(space: Space, points: Direction, weights: Array) -> Resultant:
    """The mean of points whose batch has shape (..., count), by weights of that shape.

    The weights must be scaled already, so that their sum neither overflows nor vanishes.
    """
    has_direction = points.valid.astype(space.dtype)
    is_complete = (lax.stop_gradient(weights) * (1 - has_direction)).sum(-1) == 0
    # A point with no direction is masked, and so gives its weight no gradient either.
    weights = weights * has_direction
    total, units = weights.sum(-1), points.unit
    rough_mean = times(divide(1.0, positive_or_one(total)), contract(weights[..., None], units, -2))
    mean = with_gradient(_weighted_mean_no_grad(space, weights, units), rough_mean)
    largest = jnp.where(points.valid[..., None], abs(lax.stop_gradient(units)), 0).max(-2)
    cancels = (abs(mean) <= _CANCELLED * float(jnp.finfo(space.dtype).eps) * largest).all(
        -1, keepdims=True
    )
    mean = jnp.where(cancels, 0, mean)

    toward = space.make_direction(mean)
    axis = jnp.where(toward.valid[..., None], toward.unit, is_last(mean).astype(mean.dtype))
    versines = separate(space, points, space.make_direction(axis[..., None, :])).versine
    valid = (total > 0) & is_complete
    return Resultant(axis, space.length(mean), weights, total, versines, valid)
