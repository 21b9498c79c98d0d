"""The distribution of a uniform point in a cone, and of its angle from the axis."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcone._angle import density
from jaxcone._angle.moments import mean_cos
from jaxcone._angle.uniform import quantile
from jaxcone._calls.check import check, with_complement
from jaxcone._calls.kinds import LOG_SCALE_ANGLE, LOG_SCALE_NUMBER
from jaxcone._calls.run import PROBABILITY, UNIT, run
from jaxcone._math.compiling import hide_broadcast
from jaxcone._math.random import make_level
from jaxcone._types import Real
from jaxcone._vectors.cone import Angles, Cone, is_between, widen_no_grad, with_area
from jaxcone._vectors.separation import separate
from jaxcone._vectors.space import Direction, Space


def _cdf(space: Space, theta: Array, inner_angle: Array, angle: Array) -> Array:
    angles = Angles(inner_angle, angle)
    inside = angles.contains(theta)
    fraction = density.cdf(space.dim, jnp.where(inside, theta, angles.hi), *angles)
    return jnp.where(inside, fraction, (theta > angles.hi).astype(fraction.dtype))


def angle_cdf(theta: Real, dim: int, angle: Real, *, inner_angle: Real = 0.0) -> Array:
    """The probability that a uniform point in the cone is within `theta` of the axis.

    It is the area between `inner_angle` and `theta` over the cone's area: 0 below the cone and 1
    above it.

    Args:
        theta: an angle from the axis in radians, which may lie outside the cone; shape (...).
        dim: the ambient dimension, a static integer of at least 2.
        angle: the outer half-angle in radians, from 0 to π; shape (...).
        inner_angle: the inner half-angle of a hollow cone, from 0 to `angle`; shape (...).

    Returns:
        The probability, of the broadcast batch shape and the promoted dtype, at least float32.

    Raises:
        ValueError: for an invalid value. Traced, it gives NaN in its row. See `help(jaxcone)`.

    >>> print(f"{jaxcone.angle_cdf(math.pi / 3, 3, math.pi / 2):.4f}")
    0.5000
    """
    kinds = {"angle": LOG_SCALE_ANGLE}
    arguments = check(
        "angle_cdf", theta=theta, inner_angle=inner_angle, angle=angle, dim=dim, kinds=kinds
    )
    return run(_cdf, arguments, bounds=PROBABILITY)


def _logpdf(space: Space, theta: Array, inner_angle: Array, angle: Array) -> Array:
    angles = Angles(inner_angle, angle)
    inside = angles.contains(theta)
    value = density.log_density(space.dim, jnp.where(inside, theta, angles.hi), *angles)
    return jnp.where(inside, value, -jnp.inf)


def angle_logpdf(theta: Real, dim: int, angle: Real, *, inner_angle: Real = 0.0) -> Array:
    """The log density of the angle from the axis: log(sin^(dim−2) θ / ∫ sin^(dim−2)).

    It is -inf outside the cone, and +inf on a cone of no width.

    Args:
        theta: an angle from the axis in radians, which may lie outside the cone; shape (...).
        dim: the ambient dimension, a static integer of at least 2.
        angle: the outer half-angle in radians, from 0 to π; shape (...).
        inner_angle: the inner half-angle of a hollow cone, from 0 to `angle`; shape (...).

    Returns:
        The log density per radian, of the broadcast batch shape and the promoted dtype, at least
        float32.

    Raises:
        ValueError: for an invalid value. Traced, it gives NaN in its row. See `help(jaxcone)`.

    >>> print(f"{jnp.exp(jaxcone.angle_logpdf(math.pi / 2, 3, math.pi)):.4f}")
    0.5000
    """
    kinds = {"theta": LOG_SCALE_NUMBER, "angle": LOG_SCALE_ANGLE}
    arguments = check(
        "angle_logpdf", theta=theta, inner_angle=inner_angle, angle=angle, dim=dim, kinds=kinds
    )
    return run(_logpdf, arguments)


def _quantile(
    space: Space, u: Array, inner_angle: Array, angle: Array, complement: Array | None = None
) -> Array:
    return quantile(space.dim, make_level(hide_broadcast(u), complement), inner_angle, angle).angle


def angle_quantile(u: Real, dim: int, angle: Real, *, inner_angle: Real = 0.0) -> Array:
    """The θ with angle_cdf(θ) = u: `inner_angle` at 0 and `angle` at 1.

    Where the derivative in `u` is infinite (at a pole), the gradient in `u` is given as 0.

    Args:
        u: a probability, from 0 to 1; shape (...).
        dim: the ambient dimension, a static integer of at least 2.
        angle: the outer half-angle in radians, from 0 to π; shape (...).
        inner_angle: the inner half-angle of a hollow cone, from 0 to `angle`; shape (...).

    Returns:
        The angle in radians, of the broadcast batch shape and the promoted dtype.

    Raises:
        ValueError: for an invalid value. Traced, it gives NaN in its row. See `help(jaxcone)`.

    >>> print(f"{jaxcone.angle_quantile(0.5, 1000, 1.0):.4f}")
    0.9989
    """
    arguments = check("angle_quantile", u=u, inner_angle=inner_angle, angle=angle, dim=dim)
    return run(_quantile, with_complement(arguments, "u"), returns_angles=True)


def _mean_cosine(space: Space, inner_angle: Array, angle: Array) -> Array:
    return mean_cos(space.dim, Angles(inner_angle, angle))


def mean_cosine(dim: int, angle: Real, *, inner_angle: Real = 0.0) -> Array:
    """E[cos θ] for a uniform point in the cone; the mean point is this times the unit axis.

    It is (sin^(dim−1) angle − sin^(dim−1) inner_angle) / ((dim − 1)·∫ sin^(dim−2)).

    Args:
        dim: the ambient dimension, a static integer of at least 2.
        angle: the outer half-angle in radians, from 0 to π; shape (...).
        inner_angle: the inner half-angle of a hollow cone, from 0 to `angle`; shape (...).

    Returns:
        The mean cosine, of the broadcast batch shape and the promoted dtype, at least float32.

    Raises:
        ValueError: for an invalid value. Traced, it gives NaN in its row. See `help(jaxcone)`.

    >>> print(f"{jaxcone.mean_cosine(3, math.pi / 2):.4f}")
    0.5000
    """
    arguments = check("mean_cosine", inner_angle=inner_angle, angle=angle, dim=dim)
    return run(_mean_cosine, arguments, bounds=UNIT)


def _log_prob(
    space: Space, x: Direction, axis: Direction, inner_angle: Array, angle: Array, x_dtype: np.dtype
) -> Array:
    angles = Angles(inner_angle, angle)
    widened = Angles(*space.collect(widen_no_grad(space, Cone(axis, angles), x_dtype)))
    (log_area,) = space.set_apart([density.log_area(space.dim, *with_area(angles, widened))])
    return jnp.where(is_between(separate(space, x, axis), widened), -log_area, -jnp.inf)


def log_prob(x: Real, axis: Real, angle: Real, *, inner_angle: Real = 0.0) -> Array:
    """The log density of the direction of x under the uniform distribution on a cone.

    With respect to surface measure it is −(log_sphere_area + log_cone_fraction) wherever
    `contains` holds, and -inf elsewhere. A cone of no width is given the area of the slack that
    `contains` allows, so that its samples too have a finite density.

    It is flat inside the cone, so it cannot be maximised by gradient: the gradient in `x` and
    `axis` is 0, and that in the angles only shrinks the cone until a point falls out of it.
    To fit a direction, use `jaxcone.vmf`.

    Args:
        x: shape (..., dim), finite and not zero. Its length does not count.
        axis: shape (..., dim), finite and not zero. Its length does not count.
        angle: the outer half-angle in radians, from 0 to π; shape (...).
        inner_angle: the inner half-angle of a hollow cone, from 0 to `angle`; shape (...).

    Returns:
        The log density, of the broadcast batch shape and the promoted dtype, at least float32.

    Raises:
        ValueError: for an invalid value. Traced, it gives NaN in its row. See `help(jaxcone)`.

    >>> print(f"{jnp.exp(-jaxcone.log_prob([0, 1, 1], [0, 0, 1], math.pi / 2)) / math.pi:.4f}")
    2.0000
    """
    arguments = check("log_prob", x=x, axis=axis, inner_angle=inner_angle, angle=angle)
    return run(_log_prob, arguments, x_dtype=arguments.rounding_dtype("x"), is_brief=True)
