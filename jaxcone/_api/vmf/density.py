"""The von Mises–Fisher density, its normaliser, its moments and its divergence."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcone._angle.moments import summarise_from_edge
from jaxcone._calls.check import check, optional_band
from jaxcone._calls.kinds import ANY_CONCENTRATION, LOG_SCALE_ANGLE
from jaxcone._calls.run import PROBABILITY, UNIT, run
from jaxcone._math.derivatives import with_gradient
from jaxcone._math.floats import divide, unit_scale
from jaxcone._math.trigonometry import sincos_0_to_pi
from jaxcone._types import Real
from jaxcone._vectors.cone import Cone, is_between, optional_angles, widen_no_grad, with_area
from jaxcone._vectors.separation import separate
from jaxcone._vectors.space import Direction, Space, make_direction, times
from jaxcone._vmf import point_mass, sphere, truncated
from jaxcone._vmf.divergence import Tilt, divergence, log_mgf_at_any_scale
from jaxcone._vmf.point_mass import collapse, is_on_axis, split_infinite


def _log_prob(
    space: Space,
    x: Direction,
    axis: Direction,
    concentration: Array,
    x_dtype: np.dtype,
    inner_angle: Array | None = None,
    angle: Array | None = None,
) -> Array:
    apart, (infinite, finite) = separate(space, x, axis), split_infinite(concentration)
    angles = optional_angles(inner_angle, angle)
    if angles is None:
        (log_mass,) = space.set_apart([sphere.log_mass(space.dim, finite)])
        value = -finite * apart.versine - log_mass
        return jnp.where(infinite, point_mass.log_density(space.dim, apart.versine, x_dtype), value)
    cone = Cone(axis, collapse(concentration, angles)[1])
    widened = widen_no_grad(space, cone, x_dtype)
    summary = summarise_from_edge(space.dim, finite, with_area(cone.angles, widened))
    inside = is_between(apart, widened)
    value = jnp.where(inside, truncated.log_density(summary, apart.versine), -jnp.inf)
    at_axis = infinite & (angles.lo == 0)
    return jnp.where(at_axis, point_mass.log_density(space.dim, apart.versine, x_dtype), value)


def log_prob(
    x: Real, axis: Real, concentration: Real, *, angle: Real = math.pi, inner_angle: Real = 0.0
) -> Array:
    """The log density of the direction of x, for surface measure: κ·cos θ − log_normalizer.

    The two terms are never subtracted, so it is accurate at any concentration. Outside the cone it
    is -inf. Cones of no width are treated as in `jaxcone.log_prob`. So is an infinite
    concentration: the density is finite within rounding of the axis, and -inf elsewhere.

    Args:
        x: shape (..., dim), finite and not zero. Its length does not count.
        axis: shape (..., dim), finite and not zero. Its length does not count.
        concentration: κ, from 0 to 1e30 (1e100 in float64), or inf; shape (...).
        angle: confines the distribution to a cone of this half-angle, in radians from 0 to π; shape
            (...).
        inner_angle: the inner half-angle of a hollow cone, from 0 to `angle`; shape (...).

    Returns:
        The log density, of the broadcast batch shape and the promoted dtype, at least float32.

    Raises:
        ValueError: for an invalid value. Traced, it gives NaN in its row. See `help(jaxcone)`.

    >>> peak = jaxcone.vmf.log_prob([0, 0, 1], [0, 0, 1], 1e6)
    >>> print(f"{peak:.4f} {math.log(1e6 / (2 * math.pi)):.4f}")
    11.9776 11.9776
    """
    band = optional_band(inner_angle, angle)
    arguments = check("vmf.log_prob", x=x, axis=axis, **band, concentration=concentration)
    return run(_log_prob, arguments, x_dtype=arguments.rounding_dtype("x"), is_brief=not band)


def _log_normalizer(
    space: Space, concentration: Array, inner_angle: Array | None = None, angle: Array | None = None
) -> Array:
    (infinite, kappa), angles = split_infinite(concentration), optional_angles(inner_angle, angle)
    if angles is None:
        return jnp.where(infinite, jnp.inf, sphere.log_normalizer(space.dim, kappa))
    value = truncated.log_normalizer(summarise_from_edge(space.dim, kappa, angles))
    value = jnp.where(infinite, jnp.where(angles.lo < math.pi / 2, jnp.inf, -jnp.inf), value)
    return jnp.where(angles.have_width, value, -jnp.inf)


def log_normalizer(
    dim: int, concentration: Real, *, angle: Real = math.pi, inner_angle: Real = 0.0
) -> Array:
    """log ∫ exp(concentration·cos θ) dS over the cone, or -inf if that has no width.

    On the whole sphere it is log((2π)^(dim/2)·I(κ)/κ^(dim/2−1)), for the Bessel function I of order
    dim/2 − 1.

    Args:
        dim: the ambient dimension, a static integer of at least 2.
        concentration: κ, from 0 to 1e30 (1e100 in float64), or inf; shape (...).
        angle: confines the distribution to a cone of this half-angle, in radians from 0 to π; shape
            (...).
        inner_angle: the inner half-angle of a hollow cone, from 0 to `angle`; shape (...).

    Returns:
        The log normaliser, of the broadcast batch shape and the promoted dtype, at least float32.

    Raises:
        ValueError: for an invalid value. Traced, it gives NaN in its row. See `help(jaxcone)`.

    >>> print(f"{jaxcone.vmf.log_normalizer(512, 10.0):.2f}")
    -867.87
    """
    band, kinds = optional_band(inner_angle, angle), {"angle": LOG_SCALE_ANGLE}
    arguments = check(
        "vmf.log_normalizer", concentration=concentration, **band, dim=dim, kinds=kinds
    )
    return run(_log_normalizer, arguments)


def _log_partition(space: Space, natural: Array) -> Array:
    scale = unit_scale(space.peak_no_grad(natural))
    scaled = times(scale, natural)
    squared = space.dot(scaled, scaled)
    small = jnp.sqrt(squared) <= math.sqrt(space.dim) * scale
    near_zero = jnp.where(small[..., None], natural, 0)
    series = sphere.log_normalizer_of_square(space.dim, space.dot(near_zero, near_zero))
    kappa = divide(jnp.sqrt(jnp.where(small, 1, squared)), jnp.where(small, 1, scale))
    return jnp.where(small, series, sphere.log_normalizer(space.dim, kappa))


def log_partition(natural: Real) -> Array:
    """log ∫ exp(natural·x) dS over the whole sphere, for natural = κ times the unit axis.

    It is smooth to every order, at the zero vector too. Its gradient is the mean point, and its
    Hessian the covariance.

    Args:
        natural: coordinates from −1e30 to 1e30, which may all be 0; shape (..., dim).

    Returns:
        The log normaliser, of shape (...), in `natural`'s float dtype, at least float32.

    Raises:
        ValueError: for an invalid value. Traced, it gives NaN in its row. See `help(jaxcone)`.

    >>> print(f"{jaxcone.vmf.log_partition([0, 0, 0]):.4f} {math.log(4 * math.pi):.4f}")
    2.5310 2.5310
    """
    arguments = check("vmf.log_partition", natural=natural)
    return run(_log_partition, arguments)


def _log_mgf(space: Space, z: Array, axis: Direction, concentration: Array) -> Array:
    infinite, kappa = split_infinite(concentration)
    # The values come from z's direction, whose angles are accurate. The derivatives come from z
    # itself, and so hold at 0 too.
    toward = make_direction(space, lax.stop_gradient(z))
    sin, cos, _ = lax.stop_gradient(separate(space, toward, axis))
    size = jnp.where(toward.valid, toward.length, 0)
    along = with_gradient(divide(size * cos, toward.scale), space.contract(z, axis.unit))
    # A `zeros_like` would not be mapped by `vmap`, and the derivative that it carries is.
    energy = with_gradient(0 * size, space.dot(z, z) / 2)
    tilt = Tilt(along, energy, divide(size, toward.scale), sin, cos)
    return jnp.where(infinite, along, log_mgf_at_any_scale(space.dim, kappa, tilt))


def log_mgf(z: Real, axis: Real, concentration: Real) -> Array:
    """log E[exp(z·x)] for x drawn from the distribution on the whole sphere.

    It is log_partition(κμ + z) − log_partition(κμ) for the unit axis μ, without their cancellation,
    and with no array of every sum κμ + z. At an infinite concentration it is z·μ.

    Args:
        z: finite vectors, which may be zero; shape (..., dim). `z[:, None]` against many axes gives
            every pair.
        axis: shape (..., dim), finite and not zero. Its length does not count.
        concentration: κ, from 0 to inf; shape (...).

    Returns:
        The log of the mean, of the broadcast batch shape and the promoted dtype, at least float32.

    Raises:
        ValueError: for an invalid value. Traced, it gives NaN in its row. See `help(jaxcone)`.

    >>> value = jaxcone.vmf.log_mgf([0, 0, 1], [0, 0, 1], 2.0)
    >>> print(f"{value:.4f} {math.log(math.sinh(3) / 3 / (math.sinh(2) / 2)):.4f}")
    0.6105 0.6105
    """
    kinds = {"concentration": ANY_CONCENTRATION}
    arguments = check("vmf.log_mgf", z=z, axis=axis, concentration=concentration, kinds=kinds)
    return run(_log_mgf, arguments)


def _mean_cosine(
    space: Space, concentration: Array, inner_angle: Array | None = None, angle: Array | None = None
) -> Array:
    (infinite, kappa), angles = split_infinite(concentration), optional_angles(inner_angle, angle)
    if angles is None:
        return jnp.where(infinite, 1, sphere.mean_cos(space.dim, kappa))
    value = truncated.mean_cos(summarise_from_edge(space.dim, kappa, angles))
    return jnp.where(infinite, sincos_0_to_pi(angles.lo)[1], value)


def mean_cosine(
    dim: int, concentration: Real, *, angle: Real = math.pi, inner_angle: Real = 0.0
) -> Array:
    """E[cos θ], the mean resultant length. The mean point is this times the unit axis.

    It is the derivative of `log_normalizer` in κ.

    Args:
        dim: the ambient dimension, a static integer of at least 2.
        concentration: κ, from 0 to 1e30 (1e100 in float64), or inf; shape (...).
        angle: confines the distribution to a cone of this half-angle, in radians from 0 to π; shape
            (...).
        inner_angle: the inner half-angle of a hollow cone, from 0 to `angle`; shape (...).

    Returns:
        The mean cosine, of the broadcast batch shape and the promoted dtype, at least float32.

    Raises:
        ValueError: for an invalid value. Traced, it gives NaN in its row. See `help(jaxcone)`.

    >>> print(f"{jaxcone.vmf.mean_cosine(3, 2.0):.4f} {1 / math.tanh(2) - 1 / 2:.4f}")
    0.5373 0.5373
    """
    band = optional_band(inner_angle, angle)
    arguments = check("vmf.mean_cosine", concentration=concentration, **band, dim=dim)
    return run(_mean_cosine, arguments, bounds=UNIT)


def _mean_cosine_distance(space: Space, concentration: Array) -> Array:
    infinite, kappa = split_infinite(concentration)
    return jnp.where(infinite, 0, sphere.mean_versine(space.dim, kappa))


def mean_cosine_distance(dim: int, concentration: Real) -> Array:
    """1 − `mean_cosine` on the whole sphere, accurate to its own size: the spherical variance.

    At a large κ the mean cosine rounds to 1, and this does not. So a filter that goes from κ to a
    moment and back should use it, with `concentration_from_mean_cosine_distance`.

    Args:
        dim: the ambient dimension, a static integer of at least 2.
        concentration: κ, from 0 to 1e30 (1e100 in float64), or inf; shape (...).

    Returns:
        E[1 − cos θ], from 0 to 1, in `concentration`'s shape and float dtype, at least float32.

    Raises:
        ValueError: for an invalid value. Traced, it gives NaN in its row. See `help(jaxcone)`.

    >>> print(f"{jaxcone.vmf.mean_cosine_distance(3, 1e10):.4e}")
    1.0000e-10
    """
    arguments = check("vmf.mean_cosine_distance", concentration=concentration, dim=dim)
    return run(_mean_cosine_distance, arguments, bounds=PROBABILITY)


def _entropy(
    space: Space, concentration: Array, inner_angle: Array | None = None, angle: Array | None = None
) -> Array:
    (infinite, kappa), angles = split_infinite(concentration), optional_angles(inner_angle, angle)
    if angles is None:
        return jnp.where(infinite, -jnp.inf, sphere.entropy(space.dim, kappa))
    value = truncated.entropy(summarise_from_edge(space.dim, kappa, angles))
    return jnp.where(angles.have_width & ~infinite, value, -jnp.inf)


def entropy(
    dim: int, concentration: Real, *, angle: Real = math.pi, inner_angle: Real = 0.0
) -> Array:
    """The entropy for surface measure, log_normalizer − κ·mean_cosine, without their cancellation.

    A cone of no width gives -inf.

    Args:
        dim: the ambient dimension, a static integer of at least 2.
        concentration: κ, from 0 to 1e30 (1e100 in float64), or inf; shape (...).
        angle: confines the distribution to a cone of this half-angle, in radians from 0 to π; shape
            (...).
        inner_angle: the inner half-angle of a hollow cone, from 0 to `angle`; shape (...).

    Returns:
        The entropy in nats, of the broadcast batch shape and the promoted dtype, at least float32.

    Raises:
        ValueError: for an invalid value. Traced, it gives NaN in its row. See `help(jaxcone)`.

    >>> print(f"{jnp.exp(jaxcone.vmf.entropy(3, 0.0)) / math.pi:.4f}")
    4.0000
    """
    band, kinds = optional_band(inner_angle, angle), {"angle": LOG_SCALE_ANGLE}
    arguments = check("vmf.entropy", concentration=concentration, **band, dim=dim, kinds=kinds)
    return run(_entropy, arguments)


def _divergence(
    space: Space,
    axis_p: Direction,
    concentration_p: Array,
    axis_q: Direction,
    concentration_q: Array,
) -> Array:
    p_is_point, p = split_infinite(concentration_p)
    q_is_point, q = split_infinite(concentration_q)
    versine = separate(space, axis_p, axis_q).versine
    value = divergence(space.dim, p, q, versine)
    same_point = p_is_point & q_is_point & is_on_axis(versine, space.dtype)
    return jnp.where(same_point, 0, jnp.where(p_is_point | q_is_point, jnp.inf, value))


def kl_divergence(
    axis_p: Real, concentration_p: Real, axis_q: Real, concentration_q: Real
) -> Array:
    """KL(p ‖ q) for two distributions on the whole sphere. With concentration_q = 0, q is uniform.

    It is never negative, and keeps its relative accuracy as the concentrations meet.

    Args:
        axis_p: p's axis, finite and not zero; shape (..., dim).
        concentration_p: p's κ, from 0 to 1e30 (1e100 in float64), or inf; shape (...).
        axis_q: q's axis, likewise.
        concentration_q: q's κ, likewise.

    Returns:
        The divergence in nats, of the broadcast batch shape and the promoted dtype, at least
        float32.

    Raises:
        ValueError: for an invalid value. Traced, it gives NaN in its row. See `help(jaxcone)`.

    >>> print(f"{jaxcone.vmf.kl_divergence([0, 0, 1], 2.0, [0, 1, 0], 2.0):.4f}")
    1.0746
    """
    arguments = check(
        "vmf.kl_divergence",
        axis_p=axis_p,
        concentration_p=concentration_p,
        axis_q=axis_q,
        concentration_q=concentration_q,
    )
    return run(_divergence, arguments)
