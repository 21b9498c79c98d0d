"""A cone: whether a point is in it, forgiving rounding, and the nearest point that is."""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcone._math.floats import is_positive
from jaxcone._math.trigonometry import sincos_0_to_pi
from jaxcone._vectors.projection import magnify_no_grad, rough_ratio, spread_no_grad
from jaxcone._vectors.rotation import first_tangent
from jaxcone._vectors.separation import Separation, find_bearing, separate
from jaxcone._vectors.space import Direction, Judged, Space, V, sums_in_one_pass, times


class Angles(NamedTuple):
    """The angles from the axis that a cone spans: 0 ≤ lo ≤ hi ≤ π."""

    lo: Array
    hi: Array

    @property
    def have_width(self) -> Array:
        return is_positive(self.hi - self.lo)

    def contains(self, theta: Array) -> Array:
        return (self.lo <= theta) & (theta <= self.hi)


def optional_angles(inner_angle: Array | None, angle: Array | None) -> Angles | None:
    """The band of a kernel whose caller may have left it the whole sphere."""
    return None if inner_angle is None or angle is None else Angles(inner_angle, angle)


class Cone(NamedTuple):
    axis: Direction
    angles: Angles


def largest_slack(precision: np.dtype) -> float:
    """How far rounding can move a point of dtype `precision`."""
    eps = float(jnp.finfo(precision).eps)
    return 16 * eps if precision.itemsize >= 4 else eps + 16 * float(jnp.finfo(np.float32).eps)


def _slack_at(space: Space[V], size: Array, precision: np.dtype) -> Array:
    """How far rounding can move a point whose `off_coordinate` length is at most `size`."""
    info = jnp.finfo(precision)
    working = info if info.bits >= 32 else jnp.finfo(np.float32)
    underflow = max(float(info.smallest_subnormal), 4 * float(working.tiny))
    # Small coordinates have small errors, so near a coordinate axis the slack shrinks too.
    size = jnp.where(size < 1, size, 1)
    return largest_slack(precision) * size + underflow * math.sqrt(space.dim)


def slacks_no_grad(space: Space, cone: Cone, precision: np.dtype) -> list[Array]:
    """How far rounding can move a point of dtype `precision` at each edge of the cone."""
    spread = spread_no_grad(space, cone.axis)
    return [_slack_at(space, edge + spread, precision) for edge in lax.stop_gradient(cone.angles)]


def widen_no_grad(space: Space, cone: Cone, precision: np.dtype) -> Angles:
    """The cone's edges, each moved out by its slack."""
    (lo, hi), slacks = lax.stop_gradient(cone.angles), slacks_no_grad(space, cone, precision)
    return Angles(jnp.maximum(lo - slacks[0], 0), jnp.minimum(hi + slacks[1], math.pi))


def with_area(angles: Angles, widened: Angles) -> Angles:
    """A cone's own edges, or its widened ones if it has no width."""
    edges = zip(angles, widened, strict=True)
    return Angles(*(jnp.where(angles.have_width, own, wide) for own, wide in edges))


def is_between(apart: Separation, angles: Angles) -> Array:
    return angles.contains(jnp.minimum(lax.stop_gradient(apart).angle, math.pi))


def is_inside(space: Space, x: Direction, cone: Cone, precision: np.dtype) -> Array:
    return is_between(separate(space, x, cone.axis), widen_no_grad(space, cone, precision))


def is_aimless(space: Space[V], spread: Array, sin: Array) -> Array:
    """True if a point with this sine is on an axis of this spread or opposite it, to rounding.

    Every way round the axis is then as good as another, and `first_tangent` is taken.
    """
    return sin <= _slack_at(space, spread, space.dtype) / 4


def nearest_inside(
    space: Space, x: Direction, axis: Direction, inner_angle: Array, angle: Array
) -> Judged:
    lo, hi = angles = Angles(inner_angle, angle)
    ratio = rough_ratio(space, magnify_no_grad(space, x), magnify_no_grad(space, axis))
    x, axis, (ratio, spread) = sums_in_one_pass(
        space, x, axis, [ratio, spread_no_grad(space, axis)]
    )
    apart, toward = find_bearing(space, x, axis, ratio)
    theta = apart.angle
    sin, cos = sincos_0_to_pi(jnp.where(theta < lo, lo, hi))
    aimless = is_aimless(space, spread, apart.sin)
    tangent = jnp.where(aimless[..., None], first_tangent(space, axis), toward)
    on_rim = times(cos, axis.unit) + times(sin, tangent)
    nearest = jnp.where(angles.contains(theta)[..., None], x.unit, on_rim)
    return Judged(nearest, x.valid & axis.valid)
