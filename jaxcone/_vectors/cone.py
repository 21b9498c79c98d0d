"""A cone: whether a point is in it, forgiving rounding, and the nearest point that is."""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcone._math.derivatives import with_gradient
from jaxcone._math.floats import divide, is_positive
from jaxcone._math.trigonometry import angle_from_sin_cos_no_grad, sincos_0_to_pi
from jaxcone._vectors.plane import resolve, span
from jaxcone._vectors.projection import magnified_rows, minor_length_no_grad
from jaxcone._vectors.separation import Separation, separate
from jaxcone._vectors.space import Direction, Judged, Space, V, select, times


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
    """How far rounding can move a point whose minor length is at most `size`."""
    info = jnp.finfo(precision)
    working = info if info.bits >= 32 else jnp.finfo(np.float32)
    underflow = max(float(info.smallest_subnormal), 4 * float(working.tiny))
    # Small coordinates have small errors, so near a coordinate axis the slack shrinks too.
    size = jnp.where(size < 1, size, 1)
    return largest_slack(precision) * size + underflow * math.sqrt(space.dim)


def slacks_no_grad(space: Space, cone: Cone, precision: np.dtype) -> list[Array]:
    """How far rounding can move a point of dtype `precision` at each edge of the cone."""
    minor_length = minor_length_no_grad(space, cone.axis)
    edges = lax.stop_gradient(cone.angles)
    return [_slack_at(space, edge + minor_length, precision) for edge in edges]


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


def is_aimless(space: Space[V], minor_length: Array, sin: Array) -> Array:
    """True if a point with this sine is on an axis of this minor length or opposite, to rounding.

    Every way round the axis is then as good as another, and `first_tangent` is taken.
    """
    return sin <= _slack_at(space, minor_length, space.dtype) / 4


def nearest_inside(
    space: Space, x: Direction, axis: Direction, inner_angle: Array, angle: Array
) -> Judged:
    pair, angles = resolve(space, axis, x), Angles(inner_angle, angle)
    theta = angle_from_sin_cos_no_grad(pair.parts.across, pair.parts.along)
    theta = jnp.where(pair.valid, jnp.minimum(theta, math.pi), 0)
    is_kept, is_short = space.rounded_once(lambda: (angles.contains(theta), theta < inner_angle))
    is_unaimed = ~is_kept & is_aimless(space, pair.minor_length, pair.sin)
    # On its way to the rim, even the shortest offset is magnified.
    is_aimed, length = ~is_kept & ~is_unaimed, pair.other.length
    plane = span(space, pair, length, jnp.where(is_aimed, 0, length), is_unaimed)
    sin, cos = sincos_0_to_pi(jnp.where(is_short, inner_angle, angle))
    a = jnp.where(is_kept, plane.numbers.along * plane.length_to(-1), cos)
    b = jnp.where(is_aimed, sin * plane.offset_to(-1), jnp.where(is_kept, plane.length_to(-1), 0))
    nearest = plane.point(a, b, jnp.where(is_unaimed, sin, 0))
    # A point inside keeps its own coordinates, each to its own precision.
    unit = times(divide(1.0, length), magnified_rows(pair.other))
    return Judged(with_gradient(select(is_kept, unit, nearest), nearest), pair.valid)
