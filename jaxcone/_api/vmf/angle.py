"""The distribution of the angle between a von Mises–Fisher draw and its axis."""

import math

import jax.numpy as jnp
from jax import Array

from jaxcone._calls.check import check, with_complement
from jaxcone._calls.kinds import LOG_SCALE_ANGLE, LOG_SCALE_NUMBER
from jaxcone._calls.run import LOG_PROBABILITY, PROBABILITY, run
from jaxcone._math.random import make_level
from jaxcone._types import Real
from jaxcone._vectors.cone import Angles
from jaxcone._vectors.space import Space
from jaxcone._vmf import cumulative
from jaxcone._vmf.point_mass import collapse


def _cdf(
    space: Space, theta: Array, concentration: Array, inner_angle: Array, angle: Array
) -> Array:
    kappa, angles = collapse(concentration, Angles(inner_angle, angle))
    inside = angles.contains(theta)
    fraction = cumulative.cdf(space.dim, jnp.where(inside, theta, angles.hi), kappa, angles)
    return jnp.where(inside, fraction, (theta > angles.hi).astype(fraction.dtype))


def angle_cdf(
    theta: Real, dim: int, concentration: Real, *, angle: Real = math.pi, inner_angle: Real = 0.0
) -> Array:
    """The probability that a draw is within `theta` of the axis.

    It is 0 below the cone and 1 above it, and keeps its relative accuracy in the lower tail.

    Args:
        theta: an angle from the axis in radians, which may lie outside the cone; shape (...).
        dim: the ambient dimension, a static integer of at least 2.
        concentration: κ, from 0 to 1e30 (1e100 in float64), or inf; shape (...).
        angle: confines the distribution to a cone of this half-angle, in radians from 0 to π; shape
            (...).
        inner_angle: the inner half-angle of a hollow cone, from 0 to `angle`; shape (...).

    Returns:
        The probability, of the broadcast batch shape and the promoted dtype, at least float32.

    Raises:
        ValueError: for an invalid value. Traced, it gives NaN in its row. See `help(jaxcone)`.

    >>> print(f"{jaxcone.vmf.angle_cdf(2.145966e-3, 3, 1e6):.4f}")
    0.9000
    """
    arguments = check(
        "vmf.angle_cdf",
        theta=theta,
        concentration=concentration,
        inner_angle=inner_angle,
        angle=angle,
        dim=dim,
        kinds={"angle": LOG_SCALE_ANGLE},
    )
    return run(_cdf, arguments, bounds=PROBABILITY)


def _logsf(
    space: Space, theta: Array, concentration: Array, inner_angle: Array, angle: Array
) -> Array:
    kappa, angles = collapse(concentration, Angles(inner_angle, angle))
    inside = angles.contains(theta)
    value = cumulative.log_survival(space.dim, jnp.where(inside, theta, angles.hi), kappa, angles)
    return jnp.where(theta < angles.lo, 0, value)


def angle_logsf(
    theta: Real, dim: int, concentration: Real, *, angle: Real = math.pi, inner_angle: Real = 0.0
) -> Array:
    """The log of the probability that a draw is further than `theta` from the axis.

    It is log(1 − angle_cdf), accurate to its own size far into the upper tail. It is 0 below the
    cone, and -inf from its outer edge on.

    Args:
        theta: an angle from the axis in radians, which may lie outside the cone; shape (...).
        dim: the ambient dimension, a static integer of at least 2.
        concentration: κ, from 0 to 1e30 (1e100 in float64), or inf; shape (...).
        angle: confines the distribution to a cone of this half-angle, in radians from 0 to π; shape
            (...).
        inner_angle: the inner half-angle of a hollow cone, from 0 to `angle`; shape (...).

    Returns:
        The log probability, of the broadcast batch shape and the promoted dtype, at least float32.

    Raises:
        ValueError: for an invalid value. Traced, it gives NaN in its row. See `help(jaxcone)`.

    >>> print(f"{jaxcone.vmf.angle_logsf(0.01, 3, 1e8):.1f}")
    -5000.0
    """
    arguments = check(
        "vmf.angle_logsf",
        theta=theta,
        concentration=concentration,
        inner_angle=inner_angle,
        angle=angle,
        dim=dim,
        kinds={"angle": LOG_SCALE_ANGLE},
    )
    return run(_logsf, arguments, bounds=LOG_PROBABILITY)


def _logpdf(
    space: Space, theta: Array, concentration: Array, inner_angle: Array, angle: Array
) -> Array:
    kappa, angles = collapse(concentration, Angles(inner_angle, angle))
    inside = angles.contains(theta)
    value = cumulative.log_density(space.dim, jnp.where(inside, theta, angles.hi), kappa, angles)
    return jnp.where(inside, value, -jnp.inf)


def angle_logpdf(
    theta: Real, dim: int, concentration: Real, *, angle: Real = math.pi, inner_angle: Real = 0.0
) -> Array:
    """The log density of the angle from the axis, which is ∝ exp(κ·cos θ)·sin^(dim−2) θ.

    It is -inf outside the cone, and +inf on a cone of no width.

    Args:
        theta: an angle from the axis in radians, which may lie outside the cone; shape (...).
        dim: the ambient dimension, a static integer of at least 2.
        concentration: κ, from 0 to 1e30 (1e100 in float64), or inf; shape (...).
        angle: confines the distribution to a cone of this half-angle, in radians from 0 to π; shape
            (...).
        inner_angle: the inner half-angle of a hollow cone, from 0 to `angle`; shape (...).

    Returns:
        The log density per radian, of the broadcast batch shape and the promoted dtype, at least
        float32.

    Raises:
        ValueError: for an invalid value. Traced, it gives NaN in its row. See `help(jaxcone)`.

    >>> print(f"{jnp.exp(jaxcone.vmf.angle_logpdf(math.pi / 2, 3, 1.0)) * math.sinh(1):.4f}")
    0.5000
    """
    arguments = check(
        "vmf.angle_logpdf",
        theta=theta,
        concentration=concentration,
        inner_angle=inner_angle,
        angle=angle,
        dim=dim,
        kinds={"theta": LOG_SCALE_NUMBER, "angle": LOG_SCALE_ANGLE},
    )
    return run(_logpdf, arguments)


def _quantile(
    space: Space,
    u: Array,
    concentration: Array,
    inner_angle: Array,
    angle: Array,
    complement: Array | None = None,
) -> Array:
    kappa, angles = collapse(concentration, Angles(inner_angle, angle))
    return cumulative.quantile(space.dim, make_level(u, complement), kappa, angles)


def angle_quantile(
    u: Real, dim: int, concentration: Real, *, angle: Real = math.pi, inner_angle: Real = 0.0
) -> Array:
    """The θ with angle_cdf(θ) = u. At u = 0.95, the cone of that half-angle holds 95% of the draws.

    Where the derivative in `u` is infinite (at a pole), the gradient in `u` is given as 0.

    Args:
        u: a probability, from 0 to 1; shape (...).
        dim: the ambient dimension, a static integer of at least 2.
        concentration: κ, from 0 to 1e30 (1e100 in float64), or inf; shape (...).
        angle: confines the distribution to a cone of this half-angle, in radians from 0 to π; shape
            (...).
        inner_angle: the inner half-angle of a hollow cone, from 0 to `angle`; shape (...).

    Returns:
        The angle in radians, of the broadcast batch shape and the promoted dtype.

    Raises:
        ValueError: for an invalid value. Traced, it gives NaN in its row. See `help(jaxcone)`.

    >>> print(f"{jnp.degrees(jaxcone.vmf.angle_quantile(0.95, 3, 100.0)):.2f}")
    14.06
    """
    arguments = check(
        "vmf.angle_quantile",
        u=u,
        concentration=concentration,
        inner_angle=inner_angle,
        angle=angle,
        dim=dim,
    )
    return run(_quantile, with_complement(arguments, "u"), returns_angles=True)
