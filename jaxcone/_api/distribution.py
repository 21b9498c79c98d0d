"""The law of a uniform point in a cone, and of its angle from the axis."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcone._angle import density
from jaxcone._angle.moments import mean_cos
from jaxcone._angle.uniform import quantile
from jaxcone._calls.call import Call
from jaxcone._calls.given import argument, direction, given_angles, given_cone
from jaxcone._calls.kinds import LOG_SCALE_ANGLE, LOG_SCALE_NUMBER, NUMBER, QUANTILE_LEVEL
from jaxcone._types import Real
from jaxcone._vectors.cone import Angles, Cone
from jaxcone._vectors.direction import Direction
from jaxcone._vectors.membership import is_inside, with_area
from jaxcone._vectors.space import Space


def _cdf(space: Space, theta: Array, angles: Angles) -> Array:
    inside = angles.hold(theta)
    share = density.cdf(space.dim, jnp.where(inside, theta, angles.hi), *angles)
    return jnp.where(inside, share, (theta > angles.hi).astype(share.dtype))


def angle_cdf(theta: Real, dim: int, angle: Real, *, inner_angle: Real = 0.0) -> Array:
    """The probability that a uniform point in the cone is within `theta` of the axis.

    It is the area between `inner_angle` and `theta` over the cone's area: 0 below the cone and
    1 above it. The three real arguments broadcast to the result's shape.

    >>> print(f"{jaxcone.angle_cdf(math.pi / 3, 3, math.pi / 2):.4f}")
    0.5000
    """
    inputs = argument("theta", NUMBER, theta) + given_angles(angle, inner_angle, LOG_SCALE_ANGLE)
    return Call("angle_cdf", inputs, dim=dim).evaluate(_cdf)


def _logpdf(space: Space, theta: Array, angles: Angles) -> Array:
    inside = angles.hold(theta)
    value = density.log_density(space.dim, jnp.where(inside, theta, angles.hi), *angles)
    return jnp.where(inside, value, -jnp.inf)


def angle_logpdf(theta: Real, dim: int, angle: Real, *, inner_angle: Real = 0.0) -> Array:
    """The log density of the angle from the axis: log(sin^(dim−2) θ / ∫ sin^(dim−2)).

    It is -inf outside the cone, and +inf on a cone of no width. The three real arguments
    broadcast to the result's shape.

    >>> print(f"{jnp.exp(jaxcone.angle_logpdf(math.pi / 2, 3, math.pi)):.4f}")
    0.5000
    """
    angles = given_angles(angle, inner_angle, LOG_SCALE_ANGLE)
    inputs = argument("theta", LOG_SCALE_NUMBER, theta) + angles
    return Call("angle_logpdf", inputs, dim=dim).evaluate(_logpdf)


def _quantile(space: Space, u: Array, angles: Angles) -> Array:
    return quantile(space.dim, u, *angles).angle


def angle_quantile(u: Real, dim: int, angle: Real, *, inner_angle: Real = 0.0) -> Array:
    """The θ with angle_cdf(θ) = u: `inner_angle` at 0 and `angle` at 1.

    The three real arguments broadcast to the result's shape. Where the slope in `u` is infinite
    (at a pole), the gradient in `u` is given as 0.

    >>> print(f"{jaxcone.angle_quantile(0.5, 1000, 1.0):.4f}")
    0.9989
    """
    inputs = argument("u", QUANTILE_LEVEL, u) + given_angles(angle, inner_angle)
    return Call("angle_quantile", inputs, dim=dim).evaluate(_quantile)


def _mean_cosine(space: Space, angles: Angles) -> Array:
    return mean_cos(space.dim, angles)


def mean_cosine(dim: int, angle: Real, *, inner_angle: Real = 0.0) -> Array:
    """E[cos θ] for a uniform point in the cone; the mean point is this times the unit axis.

    It is (sin^(dim−1) angle − sin^(dim−1) inner_angle) / ((dim − 1)·∫ sin^(dim−2)). The result has
    the angles' broadcast shape.

    >>> print(f"{jaxcone.mean_cosine(3, math.pi / 2):.4f}")
    0.5000
    """
    return Call("mean_cosine", given_angles(angle, inner_angle), dim=dim).evaluate(_mean_cosine)


def _log_prob(space: Space, x: Direction, cone: Cone, precision: np.dtype) -> Array:
    log_area = density.log_area(space.dim, *with_area(space, cone, precision))
    return jnp.where(is_inside(space, x, cone, precision), -log_area, -jnp.inf)


def log_prob(x: Real, axis: Real, angle: Real, *, inner_angle: Real = 0.0) -> Array:
    """The log density of the direction of x under the uniform law on a cone.

    With respect to surface measure it is −(log_sphere_area + log_cone_fraction) wherever
    `contains` holds, and -inf elsewhere. A cone of no width is given the area of the slack that
    `contains` allows, so that its samples too have a finite density.

    It is flat inside the cone, so it cannot be maximised by gradient: the gradient in `x` and
    `axis` is 0, and that in the angles only shrinks the cone until a point falls out of it.
    To fit a direction, use `jaxcone.vmf`.

    `x` and `axis` have shape (..., dim), and the result has the broadcast batch shape. A float16
    result is widened to float32 above 512 dimensions, where it could overflow.

    >>> print(f"{jnp.exp(-jaxcone.log_prob([0, 1, 1], [0, 0, 1], math.pi / 2)) / math.pi:.4f}")
    2.0000
    """
    call = Call("log_prob", direction("x", x) + given_cone(axis, angle, inner_angle))
    return call.with_option(call.first_dtype).evaluate(_log_prob, dtype=call.log_density_dtype)
