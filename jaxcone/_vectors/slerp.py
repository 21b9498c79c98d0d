"""Spherical linear interpolation of rows: find y's offset across x, then follow the circle."""

import jax.numpy as jnp
from jax import Array

from jaxcone._math.floats import divide, subtract_product_no_grad
from jaxcone._vectors.direction import Direction, collect_with, rescale
from jaxcone._vectors.great_circle import Parts, point_on_circle, with_lengths
from jaxcone._vectors.projection import (
    ProjectionNoGrad,
    magnified_rows,
    magnify_no_grad,
    round_to_one,
    spread_no_grad,
)
from jaxcone._vectors.rotation import first_tangent
from jaxcone._vectors.space import Judged, Space, V

# Two sums of the same terms differ by less than this many eps.
_SUMS_AGREE = 8


def ratio_no_grad(space: Space[V], x: Direction[V], y: Direction[V]) -> Array:
    """The multiple of x that is nearest to y, when both are magnified."""
    base, other = magnify_no_grad(space, x), magnify_no_grad(space, y)

    def product(x: Array, y: Array, x_scale: Array, y_scale: Array) -> Array:
        return rescale(x, x_scale, space.dtype) * rescale(y, y_scale, space.dtype)

    overlap = space.total(product, [base.raw, other.raw], [base.scale, other.scale])
    ratio, eps = divide(overlap, base.length**2), float(jnp.finfo(space.dtype).eps)
    # Equal vectors must leave an offset of exactly 0.
    return round_to_one(abs(abs(ratio) - 1) < _SUMS_AGREE * eps, ratio)


def _resolve_no_grad(
    space: Space, x: Direction, y: Direction, ratio: Array, spread: Array
) -> Parts:
    """The parts, with an offset that is right to a few eps of its own length however short that is.

    Nearly opposite vectors need that, since the path between them magnifies the offset's direction.
    """
    base, other = magnify_no_grad(space, x), magnify_no_grad(space, y)
    kept = space.keep(lambda: ratio)
    rough = space.reuse(
        lambda: subtract_product_no_grad(
            magnified_rows(other), kept[..., None], magnified_rows(base)
        )
    )
    # The ratio's own rounding has left a part along x, which a projection takes off.
    remainder = other._replace(raw=rough, scale=jnp.ones((1,) * ratio.ndim, space.dtype))
    offset, across, along = ProjectionNoGrad(space, remainder, base).offset_of_remainder()
    return Parts(offset, across, kept * base.length + along, other.length, spread)


def resolve(space: Space, x: Direction, y: Direction) -> tuple[Direction, Direction, Parts]:
    """The two directions with their sums `collect`ed, and y's parts across and along x."""
    x, y, sums = collect_with(space, x, y, [ratio_no_grad(space, x, y), spread_no_grad(space, x)])
    return x, y, _resolve_no_grad(space, x, y, *sums)


def slerp_directions(space: Space, x: Direction, y: Direction, t: Array) -> Judged:
    x, y, parts = resolve(space, x, y)
    point = point_on_circle(space, x, y, t, parts, first_tangent(space, x))
    return Judged(point, x.valid & y.valid)


def slerp_vectors(space: Space, x: Direction, y: Direction, t: Array) -> Array:
    """The path that keeps the scale. Here an invalid direction is a zero vector."""
    x, y, parts = resolve(space, x, y)
    point = point_on_circle(space, x, y, t, parts, first_tangent(space, x))
    return with_lengths(space, x, y, t, point)
