"""The paper's two non-uniform samplers, with the densities that re-weight them."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from jaxcone._algorithm.recipe import Layout, sample_anywhere
from jaxcone._angle.density import log_total_area
from jaxcone._calls.check import check
from jaxcone._calls.kinds import ACUTE_ANGLE
from jaxcone._calls.options import ShapeLike
from jaxcone._calls.run import UNIT, draw, run
from jaxcone._layouts.choice import KernelType
from jaxcone._layouts.rows import Rows
from jaxcone._math.floats import is_double, positive_or_one
from jaxcone._math.logarithms import exp, expm1, log, log1p, logsumexp
from jaxcone._math.random import Stream
from jaxcone._math.trigonometry import log_sin_0_to_pi, sincos_0_to_pi
from jaxcone._types import Real
from jaxcone._vectors.separation import angle_apart
from jaxcone._vectors.space import Direction, Space, times


def _shifted_sphere(space: Layout, stream: Stream, axis: Direction, angle: Array) -> Array:
    u = stream.level(angle.dtype).below
    radius = sincos_0_to_pi(angle)[0] * exp(log(u) / float(space.dim))
    return space.make_direction(axis.unit + times(radius, sample_anywhere(space, stream))).unit


def sample_shifted_sphere(
    key: Array,
    axis: Real,
    angle: Real,
    shape: ShapeLike | None = None,
    dtype: DTypeLike | None = None,
) -> Array:
    """The direction of a uniform point in the ball of radius sin(angle) about the unit axis.

    The directions fill the cap, but not uniformly.

    Args:
        key: one PRNG key, typed or legacy.
        axis: shape (..., dim), finite and not zero. Its length does not count.
        angle: the cap's half-angle in radians, above 0 and at most π/2; shape (...).
        shape: the whole batch shape, without `dim`. The parameters broadcast to it; None is their
            own.
        dtype: the result's float dtype. None promotes it from the arguments.

    Returns:
        Unit vectors of shape `shape + (dim,)`, in `dtype`.

    Raises:
        ValueError: for an invalid value. Traced, it gives NaN in its row. See `help(jaxcone)`.

    >>> x = baselines.sample_shifted_sphere(jax.random.key(0), jnp.ones(10), 0.5, (100,))
    >>> bool(jaxcone.contains(x, jnp.ones(10), 0.5).all())
    True
    """
    call = check(
        "sample_shifted_sphere", axis=axis, angle=angle, dtype=dtype, kinds={"angle": ACUTE_ANGLE}
    )
    return draw(_shifted_sphere, call, KernelType.DRAW, key, shape, bounds=UNIT)


def _shifted_sphere_log_prob(space: Space, x: Direction, axis: Direction, angle: Array) -> Array:
    dim, theta = space.dim, angle_apart(space, x, axis)
    inside = theta < angle
    theta = jnp.where(inside, theta, angle / 2)
    # The ray is in the ball from cos θ − root to cos θ + root, where root² = sin²angle − sin²θ.
    root = jnp.sqrt(sincos_0_to_pi(angle - theta)[0]) * jnp.sqrt(
        positive_or_one(sincos_0_to_pi(angle + theta)[0])
    )
    far = sincos_0_to_pi(theta)[1] + root
    # The chord is kept short of 1 by a rounding, so that the gradient is finite when the ball
    # touches the origin.
    chord = (2 - float(jnp.finfo(far.dtype).eps) * 4) * root / far
    log_fraction = log(-expm1(float(dim) * log1p(-chord)))
    value = float(dim) * (log(far) - log_sin_0_to_pi(angle)) + log_fraction - log_total_area(dim)
    return jnp.where(inside, value, -jnp.inf)


def shifted_sphere_log_prob(x: Real, axis: Real, angle: Real) -> Array:
    """The log density of `sample_shifted_sphere` at x, with respect to surface measure.

    It is log((r₁ⁿ − r₂ⁿ) / (sₙ·sinⁿ angle)), where the ray through x is in the ball from r₂ to r₁
    and sₙ is the sphere's area; -inf outside the cap. Its negative is the log weight of a sample.

    Args:
        x: shape (..., dim), finite and not zero. Its length does not count.
        axis: shape (..., dim), finite and not zero. Its length does not count.
        angle: the cap's half-angle in radians, above 0 and at most π/2; shape (...).

    Returns:
        The log density, of the broadcast batch shape and the promoted dtype, at least float32.

    Raises:
        ValueError: for an invalid value. Traced, it gives NaN in its row. See `help(jaxcone)`.

    >>> print(f"{baselines.shifted_sphere_log_prob([0, 0, 1], [0, 0, 1], math.pi / 6):.4f}")
    0.7271
    """
    call = check(
        "shifted_sphere_log_prob", x=x, axis=axis, angle=angle, kinds={"angle": ACUTE_ANGLE}
    )
    return run(_shifted_sphere_log_prob, call, KernelType.GEOMETRY)


def _shifted_normal(space: Rows, stream: Stream, axis: Direction, sigma: Array) -> Array:
    noise = space.draw_gaussians(stream, space.dim)
    return space.make_direction(axis.unit + times(sigma, noise)).unit


def sample_shifted_normal(
    key: Array,
    axis: Real,
    sigma: Real,
    shape: ShapeLike | None = None,
    dtype: DTypeLike | None = None,
) -> Array:
    """The direction of a Gaussian vector with mean the unit axis and deviation `sigma`.

    The directions cover the sphere: as in the paper, keep those in the cap (`jaxcone.contains`) and
    re-weight them. For a mean of length m, pass sigma/m.

    Args:
        key: one PRNG key, typed or legacy.
        axis: shape (..., dim), finite and not zero. Its length does not count.
        sigma: the standard deviation of each coordinate, positive and finite; shape (...).
        shape: the whole batch shape, without `dim`. The parameters broadcast to it; None is their
            own.
        dtype: the result's float dtype. None promotes it from the arguments.

    Returns:
        Unit vectors of shape `shape + (dim,)`, in `dtype`.

    Raises:
        ValueError: for an invalid value. Traced, it gives NaN in its row. See `help(jaxcone)`.

    >>> x = baselines.sample_shifted_normal(jax.random.key(0), jnp.ones(100), 0.08, (4000,))
    >>> bool(0.97 < jaxcone.contains(x, jnp.ones(100), math.pi / 4).mean() < 0.995)
    True
    """
    call = check("sample_shifted_normal", axis=axis, sigma=sigma, dtype=dtype)
    return draw(_shifted_normal, call, KernelType.DRAW, key, shape, bounds=UNIT)


def _log_radial_integral(dim: int, centre: Array) -> Array:
    """log ∫₀^∞ r^(n−1)·exp(−(r − centre)²/2) dr, by trapezoids in asinh of the scaled log r."""
    n = float(dim)
    # In t = log r the integrand peaks where r·(r − centre) = n, with curvature n + r².
    larger = (jnp.hypot(centre, 2 * math.sqrt(n)) + jnp.where(centre < 0, -centre, centre)) / 2
    peak = jnp.where(centre < 0, n / larger, larger)
    gap, width = n / peak, 1 / jnp.hypot(peak, math.sqrt(n))

    step = 1 / 20 if is_double(centre) else 1 / 8
    grid = np.arange(-4.25, 3, step).reshape((1,) * centre.ndim + (-1,))
    t = width[..., None] * np.sinh(grid).astype(centre.dtype)
    move = peak[..., None] * expm1(t)
    log_weights = np.log(step * np.cosh(grid)).astype(centre.dtype)
    relative = logsumexp(n * (t - expm1(t)) - move**2 / 2 + log_weights, axis=-1)
    return n * log(peak) - gap**2 / 2 + log(width) + relative


def _shifted_normal_log_prob(space: Space, x: Direction, axis: Direction, sigma: Array) -> Array:
    sin, cos = sincos_0_to_pi(angle_apart(space, x, axis))
    radial = _log_radial_integral(space.dim, cos / sigma)
    return radial - (sin / sigma) ** 2 / 2 - space.dim / 2 * math.log(2 * math.pi)


def shifted_normal_log_prob(x: Real, axis: Real, sigma: Real) -> Array:
    """The log density of `sample_shifted_normal` at x, with respect to surface measure.

    At angle θ from the axis it is the log of

        (2π)^(−n/2) · exp(−sin²θ / 2σ²) · ∫₀^∞ r^(n−1) exp(−(r − cos θ/σ)²/2) dr.

    Its negative is the log weight of a sample.

    Args:
        x: shape (..., dim), finite and not zero. Its length does not count.
        axis: shape (..., dim), finite and not zero. Its length does not count.
        sigma: the standard deviation of each coordinate, positive and finite; shape (...).

    Returns:
        The log density, of the broadcast batch shape and the promoted dtype, at least float32.

    Raises:
        ValueError: for an invalid value. Traced, it gives NaN in its row. See `help(jaxcone)`.

    >>> wide = baselines.shifted_normal_log_prob([1, 0, 0], [0, 0, 1], 1e6)
    >>> print(f"{wide + jaxcone.log_sphere_area(3) + 1:.4f}")
    1.0000
    """
    call = check("shifted_normal_log_prob", x=x, axis=axis, sigma=sigma)
    return run(_shifted_normal_log_prob, call, KernelType.GEOMETRY)
