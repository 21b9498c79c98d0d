"""The paper's two non-uniform samplers, with the densities that re-weight them."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logsumexp
from jax.typing import DTypeLike

from jaxcone._angle.density import log_total_area
from jaxcone._api.sampling import uniform_directions
from jaxcone._calls.call import Call
from jaxcone._calls.options import Shape, ShapeLike
from jaxcone._calls.values import ACUTE_ANGLE, DIRECTION, POSITIVE, Real
from jaxcone._math.elementary import is_double, log1p, log_sin, positive_or_one, sincos
from jaxcone._random.gaussians import gaussians
from jaxcone._random.stream import Source, random_bits, to_level
from jaxcone._vectors.direction import Direction, make_direction
from jaxcone._vectors.separation import separate_rows


def _shifted_sphere(
    dim: int, axis: Direction, angle: Array, *, source: Source, shape: Shape
) -> Array:
    u = to_level(random_bits(source.fold(0), shape, angle.dtype)[0], angle.dtype).below
    radius = sincos(angle)[0] * u ** (1 / dim)
    offset = uniform_directions(dim, source=source, shape=shape, dtype=angle.dtype)
    return make_direction(axis.unit + radius[..., None] * offset, angle.dtype).unit


def sample_shifted_sphere(
    key: Array,
    axis: Real,
    angle: Real,
    shape: ShapeLike | None = None,
    dtype: DTypeLike | None = None,
) -> Array:
    """The direction of a uniform point in the ball of radius sin(angle) about the unit axis.

    The directions fill the cap, but not uniformly. `angle` is above 0 and at most π/2. The
    arguments and the result's shape are those of `jaxcone.sample_cone`.

    >>> x = baselines.sample_shifted_sphere(jax.random.key(0), jnp.ones(10), 0.5, (100,))
    >>> bool(jaxcone.contains(x, jnp.ones(10), 0.5).all())
    True
    """
    inputs = {"axis": (DIRECTION, axis), "angle": (ACUTE_ANGLE, angle)}
    return Call("sample_shifted_sphere", inputs, dtype=dtype).sample(_shifted_sphere, key, shape)


def _shifted_sphere_log_prob(dim: int, x: Direction, axis: Direction, angle: Array) -> Array:
    theta = separate_rows(x, axis).angle
    inside = theta < angle
    theta = jnp.where(inside, theta, angle / 2)
    # The ray is in the ball from cos θ − root to cos θ + root, where root² = sin²angle − sin²θ.
    root = jnp.sqrt(sincos(angle - theta)[0]) * jnp.sqrt(positive_or_one(sincos(angle + theta)[0]))
    far = sincos(theta)[1] + root
    # Short of 1 by a rounding, so that the gradient is finite when the ball touches the origin.
    chord = (2 - float(jnp.finfo(far.dtype).eps) * 4) * root / far
    log_share = jnp.log(-jnp.expm1(float(dim) * log1p(-chord)))
    value = float(dim) * (jnp.log(far) - log_sin(angle)) + log_share - log_total_area(dim)
    return jnp.where(inside, value, -jnp.inf)


def shifted_sphere_log_prob(x: Real, axis: Real, angle: Real) -> Array:
    """The log density of `sample_shifted_sphere` at x, with respect to surface measure.

    It is log((r₁ⁿ − r₂ⁿ) / (sₙ·sinⁿ angle)), where the ray through x is in the ball from r₂ to r₁
    and sₙ is the sphere's area; -inf outside the cap. `x` and `axis` have shape (..., dim), and
    the result has the broadcast batch shape. Its negative is the log weight of a sample.

    >>> print(f"{baselines.shifted_sphere_log_prob([0, 0, 1], [0, 0, 1], math.pi / 6):.4f}")
    0.7271
    """
    inputs = {"x": (DIRECTION, x), "axis": (DIRECTION, axis), "angle": (ACUTE_ANGLE, angle)}
    return Call("shifted_sphere_log_prob", inputs).evaluate(_shifted_sphere_log_prob)


def _shifted_normal(
    dim: int, axis: Direction, sigma: Array, *, source: Source, shape: Shape
) -> Array:
    noise = gaussians(source.fold(1), (*shape, dim), sigma.dtype)()
    return make_direction(axis.unit + sigma[..., None] * noise, sigma.dtype).unit


def sample_shifted_normal(
    key: Array,
    axis: Real,
    sigma: Real,
    shape: ShapeLike | None = None,
    dtype: DTypeLike | None = None,
) -> Array:
    """The direction of a Gaussian vector with mean the unit axis and deviation `sigma`.

    The directions cover the sphere: as in the paper, keep those in the cap (`jaxcone.contains`)
    and re-weight them. For a mean of length m, pass sigma/m. The other arguments and the result's
    shape are those of `jaxcone.sample_cone`.

    >>> x = baselines.sample_shifted_normal(jax.random.key(0), jnp.ones(100), 0.08, (4000,))
    >>> bool(0.97 < jaxcone.contains(x, jnp.ones(100), math.pi / 4).mean() < 0.995)
    True
    """
    inputs = {"axis": (DIRECTION, axis), "sigma": (POSITIVE, sigma)}
    return Call("sample_shifted_normal", inputs, dtype=dtype).sample(_shifted_normal, key, shape)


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
    move = peak[..., None] * jnp.expm1(t)
    log_weights = np.log(step * np.cosh(grid)).astype(centre.dtype)
    relative = logsumexp(n * (t - jnp.expm1(t)) - move**2 / 2 + log_weights, axis=-1)
    return n * jnp.log(peak) - gap**2 / 2 + jnp.log(width) + relative


def _shifted_normal_log_prob(dim: int, x: Direction, axis: Direction, sigma: Array) -> Array:
    sin, cos = sincos(separate_rows(x, axis).angle)
    radial = _log_radial_integral(dim, cos / sigma)
    return radial - (sin / sigma) ** 2 / 2 - dim / 2 * math.log(2 * math.pi)


def shifted_normal_log_prob(x: Real, axis: Real, sigma: Real) -> Array:
    """The log density of `sample_shifted_normal` at x, with respect to surface measure.

    At angle θ from the axis it is the log of

        (2π)^(−n/2) · exp(−sin²θ / 2σ²) · ∫₀^∞ r^(n−1) exp(−(r − cos θ/σ)²/2) dr.

    `x` and `axis` have shape (..., dim), and the result has the broadcast batch shape. Its
    negative is the log weight of a sample.

    >>> wide = baselines.shifted_normal_log_prob([1, 0, 0], [0, 0, 1], 1e6)
    >>> print(f"{wide + jaxcone.log_sphere_area(3) + 1:.4f}")
    1.0000
    """
    inputs = {"x": (DIRECTION, x), "axis": (DIRECTION, axis), "sigma": (POSITIVE, sigma)}
    return Call("shifted_normal_log_prob", inputs).evaluate(_shifted_normal_log_prob)
