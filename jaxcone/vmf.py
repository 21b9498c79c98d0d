"""The von Mises–Fisher distribution: a soft cone, with density ∝ exp(concentration·cos θ).

`angle` and `inner_angle` confine it to a cone. At concentration 0 it is uniform there.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike

from jaxcone._algorithm.cube import from_cube
from jaxcone._algorithm.recipe import Layout, sample_rows
from jaxcone._angle.implicit import AngleDistribution, Polar
from jaxcone._angle.moments import summarise_from_edge
from jaxcone._calls.check import check, optional_axis, optional_band, with_complement
from jaxcone._calls.kinds import (
    ANY_CONCENTRATION,
    ANY_LOG_SCALE_ANGLE,
    CUBE_POINT,
    LOG_SCALE_ANGLE,
    MEAN_DISTANCE,
    POINTS,
)
from jaxcone._calls.options import ShapeLike
from jaxcone._calls.run import LOG_PROBABILITY, PROBABILITY, UNIT, draw, run
from jaxcone._calls.sharding import OutSharding
from jaxcone._layouts.choice import KernelType, type_of_draw
from jaxcone._math.derivatives import clip_rounding, with_gradient
from jaxcone._math.floats import divide, is_positive, unit_scale
from jaxcone._math.random import Level, Stream, make_level
from jaxcone._math.trigonometry import sincos_0_to_pi
from jaxcone._types import PyTree, Real
from jaxcone._vectors.cone import (
    Angles,
    Cone,
    is_between,
    optional_angles,
    widen_no_grad,
    with_area,
)
from jaxcone._vectors.means import find_resultant
from jaxcone._vectors.separation import separate
from jaxcone._vectors.space import Direction, Space, Vector, mask_invalid, times
from jaxcone._vmf import cumulative, point_mass, sphere, truncated
from jaxcone._vmf.divergence import Tilt, divergence, log_mgf_at_any_scale
from jaxcone._vmf.fisher import FisherAngle, has_closed_form
from jaxcone._vmf.halley import WholeSphereAngle
from jaxcone._vmf.point_mass import collapse, is_on_axis, split_infinite
from jaxcone._vmf.sphere import concentration_for
from jaxcone._vmf.truncated import PanelledAngle

__all__ = [
    "angle_cdf",
    "angle_logpdf",
    "angle_logsf",
    "angle_quantile",
    "concentration_from_mean_cosine",
    "concentration_from_mean_cosine_distance",
    "entropy",
    "fit",
    "from_uniform",
    "kl_divergence",
    "log_mgf",
    "log_normalizer",
    "log_partition",
    "log_prob",
    "mean_cosine",
    "mean_cosine_distance",
    "sample",
]


def choose_distribution(dim: int, kappa: Array, angles: Angles | None) -> AngleDistribution[PyTree]:
    """The angle's distribution in a cone, or on the whole sphere if `angles` is None."""
    if has_closed_form(dim):
        zero = jnp.zeros((1,) * kappa.ndim, kappa.dtype)
        return FisherAngle(*collapse(kappa, angles or Angles(zero, zero + math.pi)))
    return WholeSphereAngle(kappa) if angles is None else PanelledAngle(*collapse(kappa, angles))


def _sample(
    space: Layout,
    stream: Stream,
    concentration: Array,
    axis: Direction | None = None,
    inner_angle: Array | None = None,
    angle: Array | None = None,
) -> Vector:
    distribution = choose_distribution(
        space.dim, concentration, optional_angles(inner_angle, angle)
    )
    return sample_rows(space, stream, axis, distribution)


def sample(
    key: Array,
    axis: Real | None,
    concentration: Real,
    shape: ShapeLike | None = None,
    dtype: DTypeLike | None = None,
    *,
    angle: Real = math.pi,
    inner_angle: Real = 0.0,
    dim: int | None = None,
    out_sharding: OutSharding = None,
) -> Array:
    """Draw unit vectors with density ∝ exp(concentration·cos θ), at the angle θ from `axis`.

    It is differentiable in the axis, the concentration and the angles, and the gradient of a mean
    over samples is unbiased.

    Args:
        key: one PRNG key, typed or legacy.
        axis: shape (..., dim), finite and not zero. None means the last coordinate axis, and needs
            `dim`.
        concentration: κ, from 0 to 1e30 (1e100 in float64), or inf; shape (...).
        shape: the whole batch shape, without `dim`. The parameters broadcast to it; None is their
            own.
        dtype: the result's float dtype. None promotes it from the arguments.
        angle: confines the distribution to a cone of this half-angle, in radians from 0 to π; shape
            (...).
        inner_angle: the inner half-angle of a hollow cone, from 0 to `angle`; shape (...).
        dim: the ambient dimension. If `axis` is given too, they must agree.
        out_sharding: the result's sharding, as in `jax.random`.

    Returns:
        Unit vectors of shape `shape + (dim,)`, in `dtype`.

    Raises:
        ValueError: for an invalid value. Traced, it gives NaN in its row. See `help(jaxcone)`.

    >>> x = jaxcone.vmf.sample(jax.random.key(0), jnp.eye(512)[0], 1000.0, (4096,))
    >>> print(f"{x[:, 0].mean():.2f}")
    0.78
    """
    name = "vmf.sample"
    about, band = optional_axis(name, axis, dim), optional_band(inner_angle, angle)
    call = check(name, **about, concentration=concentration, **band, dim=dim, dtype=dtype)
    kernel_type = type_of_draw(loops=not (call.dim and has_closed_form(call.dim)))
    return draw(_sample, call, kernel_type, key, shape, out_sharding=out_sharding, bounds=UNIT)


def _from_uniform(
    space: Space,
    u: Array,
    axis: Direction,
    concentration: Array,
    inner_angle: Array,
    angle: Array,
    complement: Array | None = None,
) -> Array:
    kappa, angles = collapse(concentration, Angles(inner_angle, angle))

    def angle_at(level: Level) -> Polar:
        (theta,) = space.once_per_row([cumulative.quantile(space.dim, level, kappa, angles)])
        return Polar(theta, *sincos_0_to_pi(theta))

    return from_cube(space, make_level(u, complement), axis, angle_at)


def from_uniform(
    u: Real, axis: Real, concentration: Real, *, angle: Real = math.pi, inner_angle: Real = 0.0
) -> Array:
    """Map points of the cube [0, 1]^(dim−1) to von Mises–Fisher draws, for quasi-Monte Carlo.

    It reads u as `cone_from_uniform` does. The angle from the axis is angle_quantile(u[..., 0]),
    and the other coordinates choose the direction around it. In two dimensions u runs along the
    arc, with the axis at 1/2. The map is differentiable in all its arguments. Only in three
    dimensions has the quantile a closed form; in others `sample` is far faster. Points reach 1 by
    rounding, so a level of 1 is taken as the nearest one below it.

    Args:
        u: points of the cube, from 0 to 1; shape (..., dim − 1).
        axis: shape (..., dim), finite and not zero. Its length does not count.
        concentration: κ, from 0 to 1e30 (1e100 in float64), or inf; shape (...).
        angle: confines the distribution to a cone of this half-angle, in radians from 0 to π; shape
            (...).
        inner_angle: the inner half-angle of a hollow cone, from 0 to `angle`; shape (...).

    Returns:
        Unit vectors, of shape (..., dim) and the promoted dtype.

    Raises:
        ValueError: for an invalid value. Traced, it gives NaN in its row. See `help(jaxcone)`.

    >>> x = jaxcone.vmf.from_uniform([0.5, 0.0], [0, 0, 1], 50.0)
    >>> print(f"{x[2]:.4f} {1 + math.log(0.5) / 50:.4f}")
    0.9861 0.9861
    """
    call = check(
        "vmf.from_uniform",
        u=u,
        axis=axis,
        concentration=concentration,
        inner_angle=inner_angle,
        angle=angle,
        kinds={"u": CUBE_POINT},
    )
    return run(
        _from_uniform,
        with_complement(call, "u"),
        KernelType.GEOMETRY,
        returns_vectors=True,
        bounds=UNIT,
    )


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
        (log_mass,) = space.once_per_row([sphere.log_mass(space.dim, finite)])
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
    call = check("vmf.log_prob", x=x, axis=axis, **band, concentration=concentration)
    kernel_type = KernelType.GEOMETRY if band else KernelType.BRIEF_GEOMETRY
    return run(_log_prob, call, kernel_type, x_dtype=call.rounding_dtype("x"))


def _log_normalizer(
    dim: int, concentration: Array, inner_angle: Array | None = None, angle: Array | None = None
) -> Array:
    (infinite, kappa), angles = split_infinite(concentration), optional_angles(inner_angle, angle)
    if angles is None:
        return jnp.where(infinite, jnp.inf, sphere.log_normalizer(dim, kappa))
    value = truncated.log_normalizer(summarise_from_edge(dim, kappa, angles))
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
    call = check("vmf.log_normalizer", concentration=concentration, **band, dim=dim, kinds=kinds)
    return run(_log_normalizer, call, KernelType.NUMBERS)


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
    call = check("vmf.log_partition", natural=natural)
    return run(_log_partition, call, KernelType.GEOMETRY)


def _log_mgf(space: Space, z: Array, axis: Direction, concentration: Array) -> Array:
    infinite, kappa = split_infinite(concentration)
    # The values come from z's direction, whose angles are accurate. The derivatives come from z
    # itself, and so hold at 0 too.
    toward = space.make_direction(lax.stop_gradient(z))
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
    call = check("vmf.log_mgf", z=z, axis=axis, concentration=concentration, kinds=kinds)
    return run(_log_mgf, call, KernelType.GEOMETRY)


def _mean_cosine(
    dim: int, concentration: Array, inner_angle: Array | None = None, angle: Array | None = None
) -> Array:
    (infinite, kappa), angles = split_infinite(concentration), optional_angles(inner_angle, angle)
    if angles is None:
        return jnp.where(infinite, 1, sphere.mean_cos(dim, kappa))
    value = truncated.mean_cos(summarise_from_edge(dim, kappa, angles))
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
    call = check("vmf.mean_cosine", concentration=concentration, **band, dim=dim)
    return run(_mean_cosine, call, KernelType.NUMBERS, bounds=UNIT)


def _mean_cosine_distance(dim: int, concentration: Array) -> Array:
    infinite, kappa = split_infinite(concentration)
    return jnp.where(infinite, 0, sphere.mean_versine(dim, kappa))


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
    call = check("vmf.mean_cosine_distance", concentration=concentration, dim=dim)
    return run(_mean_cosine_distance, call, KernelType.NUMBERS, bounds=PROBABILITY)


def _entropy(
    dim: int, concentration: Array, inner_angle: Array | None = None, angle: Array | None = None
) -> Array:
    (infinite, kappa), angles = split_infinite(concentration), optional_angles(inner_angle, angle)
    if angles is None:
        return jnp.where(infinite, -jnp.inf, sphere.entropy(dim, kappa))
    value = truncated.entropy(summarise_from_edge(dim, kappa, angles))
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
    call = check("vmf.entropy", concentration=concentration, **band, dim=dim, kinds=kinds)
    return run(_entropy, call, KernelType.NUMBERS)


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
    call = check(
        "vmf.kl_divergence",
        axis_p=axis_p,
        concentration_p=concentration_p,
        axis_q=axis_q,
        concentration_q=concentration_q,
    )
    return run(_divergence, call, KernelType.GEOMETRY)


def _cdf(dim: int, theta: Array, concentration: Array, inner_angle: Array, angle: Array) -> Array:
    kappa, angles = collapse(concentration, Angles(inner_angle, angle))
    inside = angles.contains(theta)
    fraction = cumulative.cdf(dim, jnp.where(inside, theta, angles.hi), kappa, angles)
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
    call = check(
        "vmf.angle_cdf",
        theta=theta,
        concentration=concentration,
        inner_angle=inner_angle,
        angle=angle,
        dim=dim,
        kinds={"angle": LOG_SCALE_ANGLE},
    )
    return run(_cdf, call, KernelType.NUMBERS, bounds=PROBABILITY)


def _logsf(dim: int, theta: Array, concentration: Array, inner_angle: Array, angle: Array) -> Array:
    kappa, angles = collapse(concentration, Angles(inner_angle, angle))
    inside = angles.contains(theta)
    value = cumulative.log_survival(dim, jnp.where(inside, theta, angles.hi), kappa, angles)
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
    call = check(
        "vmf.angle_logsf",
        theta=theta,
        concentration=concentration,
        inner_angle=inner_angle,
        angle=angle,
        dim=dim,
        kinds={"angle": LOG_SCALE_ANGLE},
    )
    return run(_logsf, call, KernelType.NUMBERS, bounds=LOG_PROBABILITY)


def _logpdf(
    dim: int, theta: Array, concentration: Array, inner_angle: Array, angle: Array
) -> Array:
    kappa, angles = collapse(concentration, Angles(inner_angle, angle))
    inside = angles.contains(theta)
    value = cumulative.log_density(dim, jnp.where(inside, theta, angles.hi), kappa, angles)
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
    call = check(
        "vmf.angle_logpdf",
        theta=theta,
        concentration=concentration,
        inner_angle=inner_angle,
        angle=angle,
        dim=dim,
        kinds={"theta": ANY_LOG_SCALE_ANGLE, "angle": LOG_SCALE_ANGLE},
    )
    return run(_logpdf, call, KernelType.NUMBERS)


def _quantile(
    dim: int,
    u: Array,
    concentration: Array,
    inner_angle: Array,
    angle: Array,
    complement: Array | None = None,
) -> Array:
    kappa, angles = collapse(concentration, Angles(inner_angle, angle))
    return cumulative.quantile(dim, make_level(u, complement), kappa, angles)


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
    call = check(
        "vmf.angle_quantile",
        u=u,
        concentration=concentration,
        inner_angle=inner_angle,
        angle=angle,
        dim=dim,
    )
    return run(_quantile, with_complement(call, "u"), KernelType.NUMBERS, returns_angles=True)


def _fit(space: Space, x: Direction, weights: Array | None = None) -> tuple[Array, Array]:
    mean = find_resultant(space, x, jnp.ones_like(x.length) if weights is None else weights)
    eps = float(jnp.finfo(space.dtype).eps)
    # Points within 2 eps of the axis, whose versines are below (2 eps)²/2, differ only by rounding.
    # But an infinite concentration would give a stray point no density.
    strays = mean.average((~is_on_axis(mean.versines, space.dtype)).astype(space.dtype))
    identical = (mean.shortfall < 2 * eps**2) & (strays < eps)
    kappa = concentration_for(space.dim, mean.length, jnp.where(identical, 1, mean.shortfall))
    kappa = jnp.where(identical, jnp.inf, kappa)
    axis = clip_rounding(mean.axis, *UNIT)
    return mask_invalid(axis, mean.valid), mask_invalid(kappa, mean.valid)


def fit(x: Real, weights: Real | None = None) -> tuple[Array, Array]:
    """The unit axis and the concentration of greatest likelihood, on the whole sphere.

    Both are differentiable in the points and the weights.

    - Points that are identical, to about 2 eps, give a concentration of inf, which every
      function takes.
    - A mean of zero, to about 2 eps, gives a concentration of 0, and e_n as the axis.
    - A point of weight 0 is ignored, and may be zero or NaN. Weights that are all 0 are invalid.

    Args:
        x: sets of points, of which only the directions count; shape (..., count, dim).
        weights: finite and not negative, and need not sum to 1; shape (..., count). A matrix of
            them against one set of points gives a fit for each row. None weighs the points equally.

    Returns:
        The unit axis, of shape (..., dim), in the promoted dtype; and the concentration, of shape
        (...), in at least float32.

    Raises:
        ValueError: for an invalid value. Traced, it gives NaN in its row. See `help(jaxcone)`.

    >>> x = jaxcone.vmf.sample(jax.random.key(0), [3.0, 0.0, 4.0], 50.0, (100_000,))
    >>> axis, concentration = jaxcone.vmf.fit(x)
    >>> print(f"{axis[0]:.2f} {axis[2]:.2f} {concentration:.0f}")
    0.60 0.80 50
    """
    if weights is None:
        call = check("vmf.fit", x=x, kinds={"x": POINTS})
    else:
        call = check("vmf.fit", x=x, weights=weights, kinds={"x": POINTS})
    return run(_fit, call, KernelType.GEOMETRY, out_dtypes=(call.dtype, call.working_dtype))


def _concentration(dim: int, mean: Array, distance: Array) -> Array:
    """The κ with this mean cosine and its distance from 1, each perhaps rounded past 0."""
    mean = with_gradient(jnp.maximum(mean, 0), mean)
    distance = with_gradient(jnp.minimum(distance, 1), distance)
    # The limit κ = (dim − 1)/(2·distance) errs by about `distance` of itself. Where that is below
    # rounding it replaces Newton's method, whose steps would overflow first.
    is_tight = distance < float(jnp.finfo(distance.dtype).eps) / 4
    loose = concentration_for(dim, *(jnp.where(is_tight, 0.5, x) for x in (mean, distance)))
    tight = jnp.where(is_tight & is_positive(distance), distance, 1)
    limit = jnp.where(is_positive(distance), divide((dim - 1) / 2, tight), jnp.inf)
    return jnp.where(is_tight, limit, loose)


def _from_mean(dim: int, mean_cosine: Array, complement: Array | None = None) -> Array:
    return _concentration(dim, *make_level(mean_cosine, complement))


def concentration_from_mean_cosine(dim: int, mean_cosine: Real) -> Array:
    """The inverse of `mean_cosine` on the whole sphere.

    The length of a running mean of unit vectors gives the concentration that `fit` would. 0 gives
    0 and 1 gives inf. Rounding past either is forgiven, up to 2⁻¹⁶ (4 eps in half precision).

    Args:
        dim: the ambient dimension, a static integer of at least 2.
        mean_cosine: from 0 to 1, of any shape.

    Returns:
        The concentration, in `mean_cosine`'s shape and float dtype, at least float32.

    Raises:
        ValueError: for an invalid value. Traced, it gives NaN in its row. See `help(jaxcone)`.

    >>> print(f"{jaxcone.vmf.concentration_from_mean_cosine(3, 0.9):.3f}")
    10.000
    """
    name = "vmf.concentration_from_mean_cosine"
    call = check(name, mean_cosine=mean_cosine, dim=dim)
    return run(_from_mean, with_complement(call, "mean_cosine"), KernelType.NUMBERS)


def _from_distance(dim: int, distance: Array, complement: Array | None = None) -> Array:
    return _concentration(dim, *make_level(distance, complement)[::-1])


def concentration_from_mean_cosine_distance(dim: int, distance: Real) -> Array:
    """The inverse of `mean_cosine_distance`.

    0 gives inf and 1 gives 0. Rounding past either is forgiven, up to 2⁻¹⁶ (4 eps in half
    precision). The round trip holds to 16 eps for κ from `dim` up to 1e30.

    Args:
        dim: the ambient dimension, a static integer of at least 2.
        distance: E[1 − cos θ], from 0 to 1, of any shape.

    Returns:
        The concentration, in `distance`'s shape and float dtype, at least float32.

    Raises:
        ValueError: for an invalid value. Traced, it gives NaN in its row. See `help(jaxcone)`.

    >>> print(f"{jaxcone.vmf.concentration_from_mean_cosine_distance(3, 1e-10):.4e}")
    1.0000e+10
    """
    name = "vmf.concentration_from_mean_cosine_distance"
    call = check(name, distance=distance, dim=dim, kinds={"distance": MEAN_DISTANCE})
    return run(_from_distance, with_complement(call, "distance"), KernelType.NUMBERS)
