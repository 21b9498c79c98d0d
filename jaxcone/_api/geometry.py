"""Deterministic geometry: rotation, angles, membership and projection."""

import jax.numpy as jnp
from jax import Array

from jaxcone._calls.call import Call, cone
from jaxcone._calls.values import DIRECTION, VECTOR, Real
from jaxcone._math.elementary import sincos
from jaxcone._vectors.direction import Direction, is_last, make_direction
from jaxcone._vectors.membership import is_inside, slack
from jaxcone._vectors.rotation import rotate
from jaxcone._vectors.separation import ROWS, separate_rows


def _rotate(dim: int, x: Array, axis: Direction) -> Array:
    return rotate(x, axis)


def rotate_to_axis(x: Real, axis: Real) -> Array:
    """Apply to x the rotation that takes e_n to the unit axis μ, in O(dim).

    It turns the plane of e_n and μ, as in the paper: t ⟂ e_n goes to
    t − (μ·t)(e_n + μ)/(1 + μ_n). That is singular at −e_n, so where μ_n < −0.55 it is instead a
    half turn of the last two coordinates followed by the plane rotation from −e_n to μ.

    `x` (of any length) and `axis` have shape (..., dim) and broadcast to the result's shape.

    >>> [round(value, 4) for value in jaxcone.rotate_to_axis([0, 0, 2], [3, 0, 4]).tolist()]
    [1.2, 0.0, 1.6]
    """
    call = Call("rotate_to_axis", {"x": (VECTOR, x), "axis": (DIRECTION, axis)})
    return call.evaluate(_rotate, vector=True)


def _angle_between(dim: int, x: Direction, y: Direction) -> Array:
    return separate_rows(x, y).angle


def angle_between(x: Real, y: Real) -> Array:
    """The angle in [0, π] between two non-zero vectors of any length: atan2(|x ∧ y|, x·y).

    `x` and `y` have shape (..., dim), and the result has their broadcast batch shape. The gradient
    is 0 where they are exactly parallel or opposite.

    >>> print(f"{jaxcone.angle_between([1, 0], [1, 1e-30]):.3e}")
    1.000e-30
    """
    return Call("angle_between", {"x": (DIRECTION, x), "y": (DIRECTION, y)}).evaluate(
        _angle_between
    )


def contains(x: Real, axis: Real, angle: Real, *, inner_angle: Real = 0.0) -> Array:
    """Whether inner_angle − slack ≤ angle_between(x, axis) ≤ angle + slack.

    The slack forgives rounding, so that the samplers' own output always passes. It is at most
    16 eps radians for float32 and float64 `x`, and about 1 eps for half precision. Near a
    coordinate axis it shrinks with the cone: see docs/accuracy.md.

    Only the direction of `x` counts. `x` and `axis` have shape (..., dim), and the boolean result
    has the broadcast batch shape. Invalid traced rows give False.

    >>> print(jaxcone.contains([[0, 1, 2], [0, 2, 1]], [0, 0, 1], math.pi / 4))
    [ True False]
    """
    call = Call("contains", {"x": (DIRECTION, x), **cone(axis, angle, inner_angle)})
    return call.evaluate(is_inside, precision=call.precision("x"))


def _project(dim: int, x: Direction, axis: Direction, lo: Array, hi: Array) -> Array:
    theta, (offset,) = separate_rows(x, axis)
    sin, cos = sincos(jnp.where(theta < lo, lo, hi))
    # On the axis and opposite it every rim point is nearest, and the offset is only rounding.
    aimless = ROWS.length([offset]) <= slack(axis, jnp.zeros_like(theta), theta.dtype) / 4
    toward = make_direction(jnp.where(aimless[..., None], 1, offset), theta.dtype)
    default = rotate(is_last(offset, back=dim - 1).astype(theta.dtype), axis)
    tangent = jnp.where(aimless[..., None], default, toward.unit)
    on_rim = cos[..., None] * axis.unit + sin[..., None] * tangent
    return jnp.where(((lo <= theta) & (theta <= hi))[..., None], x.unit, on_rim)


def project(x: Real, axis: Real, angle: Real, *, inner_angle: Real = 0.0) -> Array:
    """The unit vector in the cone that is nearest to x.

    That is x/|x| if it is inside, and otherwise cos(α)·μ + sin(α)·t, for the nearer edge α and the
    unit vector t along x's offset from the unit axis μ. On the axis and opposite it, where every
    t is as near, t is rotate_to_axis(e_1, axis).

    `x` (non-zero) and `axis` have shape (..., dim), as does the result.

    >>> [round(value, 4) for value in jaxcone.project([5, 0, 0], [0, 0, 1], math.pi / 6).tolist()]
    [0.5, 0.0, 0.866]
    """
    call = Call("project", {"x": (DIRECTION, x), **cone(axis, angle, inner_angle)})
    return call.evaluate(_project, vector=True)
