"""Deterministic geometry: rotation, angles, membership and projection."""

from jax import Array

from jaxcone._calls.call import Call
from jaxcone._calls.given import argument, direction, given_cone
from jaxcone._calls.kinds import VECTOR
from jaxcone._types import Real
from jaxcone._vectors.membership import is_inside, nearest_inside
from jaxcone._vectors.rotation import rotate
from jaxcone._vectors.separation import angle_apart


def rotate_to_axis(x: Real, axis: Real) -> Array:
    """Apply to x the rotation that takes e_n to the unit axis μ, in O(dim).

    It turns the plane of e_n and μ, as in the paper: t ⟂ e_n goes to
    t − (μ·t)(e_n + μ)/(1 + μ_n). That is singular at −e_n, so where μ_n < −0.55 it is instead a
    half turn of the last two coordinates followed by the plane rotation from −e_n to μ.

    `x` (of any length) and `axis` have shape (..., dim) and broadcast to the result's shape.

    >>> [round(value, 4) for value in jaxcone.rotate_to_axis([0, 0, 2], [3, 0, 4]).tolist()]
    [1.2, 0.0, 1.6]
    """
    inputs = argument("x", VECTOR, x) + direction("axis", axis)
    return Call("rotate_to_axis", inputs).evaluate(rotate, vector=True)


def angle_between(x: Real, y: Real) -> Array:
    """The angle in [0, π] between two non-zero vectors of any length: atan2(|x ∧ y|, x·y).

    `x` and `y` have shape (..., dim), and the result has their broadcast batch shape. The gradient
    is 0 where they are exactly parallel or opposite.

    >>> print(f"{jaxcone.angle_between([1, 0], [1, 1e-30]):.3e}")
    1.000e-30
    """
    inputs = direction("x", x) + direction("y", y)
    return Call("angle_between", inputs).evaluate(angle_apart)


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
    call = Call("contains", direction("x", x) + given_cone(axis, angle, inner_angle))
    return call.with_option(call.first_dtype).evaluate(is_inside)


def project(x: Real, axis: Real, angle: Real, *, inner_angle: Real = 0.0) -> Array:
    """The unit vector in the cone that is nearest to x.

    That is x/|x| if it is inside, and otherwise cos(α)·μ + sin(α)·t, for the nearer edge α and the
    unit vector t along x's offset from the unit axis μ. On the axis and opposite it, where every
    t is as near, t is rotate_to_axis(e_1, axis).

    `x` (non-zero) and `axis` have shape (..., dim), as does the result.

    >>> [round(value, 4) for value in jaxcone.project([5, 0, 0], [0, 0, 1], math.pi / 6).tolist()]
    [0.5, 0.0, 0.866]
    """
    call = Call("project", direction("x", x) + given_cone(axis, angle, inner_angle))
    return call.evaluate(nearest_inside, vector=True)
