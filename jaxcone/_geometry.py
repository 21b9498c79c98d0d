"""Deterministic geometry: rotation, angles, membership, projection, interpolation and tangents."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcone._calls.check import check, with_complement
from jaxcone._calls.kinds import DIRECTION_OR_ZERO, VECTOR
from jaxcone._calls.options import check_flag
from jaxcone._calls.run import UNIT, run
from jaxcone._layouts.choice import KernelType
from jaxcone._math.trigonometry import angle_from_versines
from jaxcone._types import Real
from jaxcone._vectors.cone import Angles, Cone, is_inside, nearest_inside
from jaxcone._vectors.great_circle import exponential, logarithm, slerp_directions, slerp_vectors
from jaxcone._vectors.rotation import rotate
from jaxcone._vectors.separation import angle_apart
from jaxcone._vectors.space import Direction, Space


def rotate_to_axis(x: Real, axis: Real) -> Array:
    """Apply to x the rotation that takes e_n to the unit axis μ, in O(dim).

    It turns the plane of e_n and μ, as in the paper: t ⟂ e_n goes to
    t − (μ·t)(e_n + μ)/(1 + μ_n). That is singular at −e_n, so where μ_n < −0.55 it is instead a
    half turn of the last two coordinates followed by the plane rotation from −e_n to μ.

    Args:
        x: finite vectors, which may be zero; shape (..., dim).
        axis: shape (..., dim), finite and not zero. Its length does not count.

    Returns:
        Vectors as long as `x`, of shape (..., dim) and the promoted dtype.

    Raises:
        ValueError: for an invalid value. Traced, it gives NaN in its row. See `help(jaxcone)`.

    >>> [round(value, 4) for value in jaxcone.rotate_to_axis([0, 0, 2], [3, 0, 4]).tolist()]
    [1.2, 0.0, 1.6]
    """
    call = check("rotate_to_axis", x=x, axis=axis, kinds={"x": VECTOR})
    return run(rotate, call, KernelType.BRIEF_GEOMETRY, returns_vectors=True)


def angle_between(x: Real, y: Real) -> Array:
    """The angle in [0, π] between two non-zero vectors of any length: atan2(|x ∧ y|, x·y).

    The gradient in x has length 1/|x|, and rounding adds at most 1% to that. It is 0 where they
    are exactly parallel or opposite, and shrinks where they are so to within rounding. The
    angle has a corner there, so for a smooth squared distance, sum the squares of `log_map`.

    Args:
        x: shape (..., dim), finite and not zero. Its length does not count.
        y: the same. Batch shapes that broadcast to all pairs, as those of `x[:, None]` and `y` do,
            are compared pairwise by matrix products.

    Returns:
        The angle in radians, of the broadcast batch shape and the promoted dtype.

    Raises:
        ValueError: for an invalid value. Traced, it gives NaN in its row. See `help(jaxcone)`.

    >>> print(f"{jaxcone.angle_between([1, 0], [1, 1e-30]):.3e}")
    1.000e-30
    """
    return run(
        angle_apart,
        check("angle_between", x=x, y=y),
        KernelType.BRIEF_GEOMETRY,
        returns_angles=True,
    )


def _contains(
    space: Space, x: Direction, axis: Direction, inner_angle: Array, angle: Array, x_dtype: np.dtype
) -> Array:
    return is_inside(space, x, Cone(axis, Angles(inner_angle, angle)), x_dtype)


def contains(x: Real, axis: Real, angle: Real, *, inner_angle: Real = 0.0) -> Array:
    """Whether inner_angle − slack ≤ angle_between(x, axis) ≤ angle + slack.

    The slack forgives rounding, so that the samplers' own output always passes. It is at most
    16 eps radians for float32 and float64 `x`, and about 1 eps for half precision. It is
    multiplied by min(1, angle + s), where s is the length of the unit axis without any coordinate
    above 0.9, so near a coordinate axis it shrinks with the cone.

    Args:
        x: shape (..., dim), finite and not zero. Its length does not count.
        axis: shape (..., dim), finite and not zero. Its length does not count.
        angle: the outer half-angle in radians, from 0 to π; shape (...).
        inner_angle: the inner half-angle of a hollow cone, from 0 to `angle`; shape (...).

    Returns:
        Booleans of the broadcast batch shape. An invalid traced row gives False.

    Raises:
        ValueError: for an invalid value. Traced, it gives False. See `help(jaxcone)`.

    >>> print(jaxcone.contains([[0, 1, 2], [0, 2, 1]], [0, 0, 1], math.pi / 4))
    [ True False]
    """
    call = check("contains", x=x, axis=axis, inner_angle=inner_angle, angle=angle)
    return run(_contains, call, KernelType.BRIEF_GEOMETRY, x_dtype=call.rounding_dtype("x"))


def project(x: Real, axis: Real, angle: Real, *, inner_angle: Real = 0.0) -> Array:
    """The unit vector in the cone that is nearest to x.

    That is x/|x| if it is inside, and otherwise cos(α)·μ + sin(α)·t, for the nearer edge α and the
    unit vector t along x's offset from the unit axis μ. On the axis and opposite it, where every
    t is as near, t is rotate_to_axis(e_1, axis).

    Args:
        x: shape (..., dim), finite and not zero. Its length does not count.
        axis: shape (..., dim), finite and not zero. Its length does not count.
        angle: the outer half-angle in radians, from 0 to π; shape (...).
        inner_angle: the inner half-angle of a hollow cone, from 0 to `angle`; shape (...).

    Returns:
        Unit vectors, of shape (..., dim) and the promoted dtype.

    Raises:
        ValueError: for an invalid value. Traced, it gives NaN in its row. See `help(jaxcone)`.

    >>> [round(value, 4) for value in jaxcone.project([5, 0, 0], [0, 0, 1], math.pi / 6).tolist()]
    [0.5, 0.0, 0.866]
    """
    call = check("project", x=x, axis=axis, inner_angle=inner_angle, angle=angle)
    return run(nearest_inside, call, KernelType.GEOMETRY, returns_vectors=True, bounds=UNIT)


def slerp(x: Real, y: Real, t: Real, *, normalize: bool = True) -> Array:
    """Spherical linear interpolation: the point a fraction t of the way along the great circle.

    Opposite vectors have no one circle, so the path takes the direction that `project` takes
    there. The gradient is right where x and y are parallel too.

    With `normalize=False` the unit vector is multiplied by (1 − t)·|x| + t·|y|, so t = 0 gives x
    and t = 1 gives y; equal ends are returned exactly. For ends of one length that is the usual
    formula of diffusion and merging code, (sin((1 − t)θ)·x + sin(tθ)·y)/sin θ. For other ends that
    formula leans toward the longer, and grows without bound as they near opposite.

    Args:
        x: shape (..., dim), finite. It may be zero only with `normalize=False`, and the path is
            then the straight line.
        y: the same. The two batch shapes broadcast.
        t: the fraction of the way, any finite number; shape (...).
        normalize: whether to return unit vectors, or to keep the ends' scale. It is static.

    Returns:
        Vectors of shape (..., dim) and the promoted dtype.

    Raises:
        ValueError: for an invalid value. Traced, it gives NaN in its row. See `help(jaxcone)`.

    >>> [round(value, 4) for value in jaxcone.slerp([2, 0], [0, 5], 1 / 3).tolist()]
    [0.866, 0.5]
    >>> [round(v, 4) for v in jaxcone.slerp([2, 0], [0, 5], 1 / 3, normalize=False).tolist()]
    [2.5981, 1.5]
    """
    if check_flag("slerp", "normalize", normalize):
        call = check("slerp", x=x, y=y, t=t)
        return run(slerp_directions, call, KernelType.GEOMETRY, returns_vectors=True, bounds=UNIT)
    call = check("slerp", x=x, y=y, t=t, kinds=dict.fromkeys("xy", DIRECTION_OR_ZERO))
    return run(slerp_vectors, call, KernelType.GEOMETRY, returns_vectors=True)


def exp_map(base: Real, tangent: Real) -> Array:
    """The exponential map: the unit vector reached by going |tangent| radians from `base`.

    It is smooth at a zero tangent, where its derivatives of every order are right.

    Args:
        base: shape (..., dim), finite and not zero. Its length does not count.
        tangent: shape (..., dim), finite, and perhaps zero. Its part along `base` does not count.

    Returns:
        Unit vectors, of shape (..., dim) and the promoted dtype.

    Raises:
        ValueError: for an invalid value. Traced, it gives NaN in its row. See `help(jaxcone)`.

    >>> [round(value, 4) for value in jaxcone.exp_map([2, 0], [0, math.pi / 6]).tolist()]
    [0.866, 0.5]
    """
    call = check("exp_map", base=base, tangent=tangent)
    return run(exponential, call, KernelType.GEOMETRY, returns_vectors=True, bounds=UNIT)


def log_map(base: Real, point: Real) -> Array:
    """The logarithmic map: the tangent at `base` toward `point`, as long as the angle between them.

    It is the inverse of `exp_map`. For equal directions it is 0, and its derivatives of every
    order are right there. For opposite ones it goes the way that `slerp` goes, with gradient 0.

    Args:
        base: shape (..., dim), finite and not zero. Its length does not count.
        point: the same. The two batch shapes broadcast.

    Returns:
        Vectors orthogonal to `base`, of shape (..., dim) and the promoted dtype.

    Raises:
        ValueError: for an invalid value. Traced, it gives NaN in its row. See `help(jaxcone)`.

    >>> print(jaxcone.log_map([2, 0], [0, 5]).round(4))
    [0.     1.5708]
    """
    return run(
        logarithm,
        check("log_map", base=base, point=point),
        KernelType.GEOMETRY,
        returns_vectors=True,
    )


def _from_cosine(cosine: Array, complement: Array | None = None) -> Array:
    if complement is None:
        return angle_from_versines(1 - cosine, 1 + cosine)
    return angle_from_versines(
        jnp.where(cosine > 0, complement, 1 - cosine), jnp.where(cosine < 0, complement, 1 + cosine)
    )


def angle_from_cosine(cosine: Real) -> Array:
    """The angle in [0, π] with this cosine: an arccos for dot products.

    A value that rounding has taken past ±1, by up to 2⁻⁶ (2⁻⁵ in bfloat16), counts as ±1. That
    covers cosines of vectors that were normalised in half precision. The gradient there is 0.
    A float32 cosine near 1 has already lost a small angle, which `angle_from_cosine_distance`
    keeps.

    Args:
        cosine: from −1 to 1, of any shape.

    Returns:
        The angle in radians, in `cosine`'s shape and float dtype.

    Raises:
        ValueError: for an invalid value. Traced, it gives NaN in its row. See `help(jaxcone)`.

    >>> print(jaxcone.angle_from_cosine([1.0000002, 0.5]).round(4))
    [0.     1.0472]
    """
    call = with_complement(check("angle_from_cosine", cosine=cosine), "cosine")
    return run(_from_cosine, call, KernelType.NUMBERS, returns_angles=True)


def _from_distance(distance: Array, complement: Array | None = None) -> Array:
    return angle_from_versines(distance, 2 - distance if complement is None else complement)


def angle_from_cosine_distance(distance: Real) -> Array:
    """The angle θ in [0, π] with 1 − cos θ = distance.

    It keeps its relative accuracy near 0. Rounding past 0 and 2 is forgiven as in
    `angle_from_cosine`, and the gradient there is 0.

    Args:
        distance: from 0 to 2, of any shape.

    Returns:
        The angle in radians, in `distance`'s shape and float dtype.

    Raises:
        ValueError: for an invalid value. Traced, it gives NaN in its row. See `help(jaxcone)`.

    >>> print(f"{jaxcone.angle_from_cosine_distance(1e-8):.4e}")
    1.4142e-04
    """
    call = check("angle_from_cosine_distance", distance=distance)
    return run(
        _from_distance,
        with_complement(call, "distance", 2),
        KernelType.NUMBERS,
        returns_angles=True,
    )
