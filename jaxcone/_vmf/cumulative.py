"""The density, CDF and quantile of the angle. Each tail has a quadrature of its own.

With f the density, F the CDF and c = cos − E[cos],

    dF = f(θ)·dθ − (1 − F)·f(lo)·dlo − F·f(hi)·dhi + (∫ c·f from lo to θ)·dκ.
"""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcone._angle.moments import (
    Profile,
    Summary,
    make_profile,
    narrowest_cap,
    summarise,
    summarise_from_edge,
)
from jaxcone._math.compiling import Terms, sum_terms
from jaxcone._math.derivatives import with_power_gradient
from jaxcone._math.floats import divide, is_positive, positive_or_one, tiny
from jaxcone._math.logarithms import exp, expm1, log, log1p
from jaxcone._math.random import Level
from jaxcone._math.trigonometry import log_sin_0_to_pi, sincos_0_to_pi
from jaxcone._vectors.cone import Angles
from jaxcone._vmf import fisher


def _log_height(profile: Profile, theta: Array) -> Array:
    """The log of the density over that at the mode, for any angle, however far from the mode."""
    point = profile.at(theta - profile.mode)
    if profile.dim == 2:
        return profile.concentration * point.delta_cos
    growth = divide(point.delta_sin, positive_or_one(profile.sin))
    near, far = (
        log1p(jnp.maximum(growth, -0.5)),
        log_sin_0_to_pi(theta) - log_sin_0_to_pi(profile.mode),
    )
    power = (profile.dim - 2.0) * jnp.where(growth > -0.4, near, far)
    return profile.concentration * point.delta_cos + power


def _log_density(summary: Summary, theta: Array) -> Array:
    return _log_height(summary.profile, theta) - log(summary.mean_height * summary.profile.width)


def _density(summary: Summary, theta: Array) -> Array:
    """The density, with the derivatives that its logarithm loses at a pole."""
    profile, value = summary.profile, exp(lax.stop_gradient(_log_density(summary, theta)))
    tilt = profile.concentration * profile.at(theta - profile.mode).delta_cos
    log_scale = tilt - log(summary.mean_height * profile.width)
    return with_power_gradient(
        value, log_scale, sincos_0_to_pi(theta)[0], profile.sin, profile.dim - 2.0
    )


def _zoom(dim: int, hi: Array) -> Array:
    """The factor that brings an outer angle up to `narrowest_cap`, or 1 if it is there already."""
    hi, least = lax.stop_gradient(hi), narrowest_cap(dim, hi)
    return jnp.where(hi < least, divide(least, jnp.maximum(hi, tiny(hi))), 1)


def _measure(whole: Profile, band: Angles, part: Angles, unit: Array) -> tuple[Array, Array]:
    """log(mass / `unit`) for part of the band, and the mean of cos θ − cos mode over that part."""
    # So near the pole that the quadrature cannot go there, the density is a power of the angle. A
    # part is then measured at a larger size, and its mass is scaled back.
    zoom, whole_zoom = (_zoom(whole.dim, x.hi) for x in (part, band))
    own = summarise(whole.dim, whole.concentration, Angles(part.lo * zoom, part.hi * zoom))
    shrinkage = (whole.dim - 1.0) * (log(whole_zoom) - log(zoom))
    mass = divide(own.mean_height * own.profile.width, unit)
    mean_delta_cos = whole.at(own.profile.mode - whole.mode).delta_cos + own.mean_delta_cos
    return _log_height(whole, own.profile.mode) + log(mass) + shrinkage, mean_delta_cos


def _tail(summary: Summary, part: Angles) -> tuple[Array, Array]:
    """The log probability of part of the distribution's band, and the mean of c over it."""
    whole_mass = summary.mean_height * summary.profile.width
    log_probability, mean_delta_cos = _measure(summary.profile, summary.angles, part, whole_mass)
    return log_probability, mean_delta_cos - summary.mean_delta_cos


def log_density(dim: int, theta: Array, kappa: Array, angles: Angles) -> Array:
    """The log density, for theta in the band; +inf if the band has no width."""
    value = _log_density(summarise_from_edge(dim, kappa, angles), theta)
    return jnp.where(angles.have_width, value, jnp.inf)


def _logit(dim: int, theta: Array, kappa: Array, angles: Angles) -> Array:
    """The log of the lower tail over the upper, which needs no quadrature of the whole band."""
    profile, (lo, hi) = make_profile(dim, kappa, angles), angles

    def signed_log_tail(sign: Array) -> Terms:
        part = Angles(jnp.where(sign > 0, lo, theta), jnp.where(sign > 0, theta, hi))
        return (sign * _measure(profile, angles, part, profile.width)[0],)

    (logit,) = sum_terms(signed_log_tail, np.array([1, -1], theta.dtype))
    return jnp.where(theta >= hi, jnp.inf, jnp.where(Angles(lo, theta).have_width, logit, -jnp.inf))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def cdf(dim: int, theta: Array, kappa: Array, angles: Angles) -> Array:
    """The CDF, for theta in the band."""
    logit = _logit(dim, theta, kappa, angles)
    odds = exp(-abs(logit))
    smaller = divide(odds, 1 + odds)
    return jnp.where(logit < 0, smaller, 1 - smaller)


def _at_fixed_angle(summary: Summary, theta: Array, tangents: tuple[Array, Angles]) -> Array:
    """dF, less its term in dθ."""
    (lo, hi), (d_kappa, (d_lo, d_hi)) = summary.angles, tangents
    parts = Angles(lo, theta), Angles(theta, hi)
    (log_below, shift_below), (log_above, shift_above) = (_tail(summary, part) for part in parts)
    # The smaller tail is the more accurate, and the two integrals of c·f sum to 0.
    lower = log_below < log_above
    smaller = exp(jnp.where(lower, log_below, log_above))
    below, above = jnp.where(lower, smaller, 1 - smaller), jnp.where(lower, 1 - smaller, smaller)
    by_kappa = smaller * jnp.where(lower, shift_below, -shift_above)
    return (
        by_kappa * d_kappa
        - above * _density(summary, lo) * d_lo
        - below * _density(summary, hi) * d_hi
    )


@cdf.defjvp
def _cdf_jvp(
    dim: int, primals: tuple[Array, Array, Angles], tangents: tuple[Array, Array, Angles]
) -> tuple[Array, Array]:
    (theta, kappa, angles), summary = primals, summarise(dim, *primals[1:])
    tangent = _density(summary, theta) * tangents[0] + _at_fixed_angle(summary, theta, tangents[1:])
    return cdf(dim, theta, kappa, angles), jnp.where(angles.have_width, tangent, 0)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def log_survival(dim: int, theta: Array, kappa: Array, angles: Angles) -> Array:
    """log(1 − CDF), for theta in the band."""
    logit = _logit(dim, theta, kappa, angles)
    return -jnp.maximum(logit, 0) - log1p(exp(-abs(logit)))


@log_survival.defjvp
def _log_survival_jvp(
    dim: int, primals: tuple[Array, Array, Angles], tangents: tuple[Array, Array, Angles]
) -> tuple[Array, Array]:
    # The tail may underflow, so f/(1 − F) is found as the density of the tail taken alone.
    (theta, kappa, angles), (d_theta, d_kappa, (d_lo, d_hi)) = primals, tangents
    value, whole, (lo, hi) = log_survival(dim, *primals), summarise(dim, kappa, angles), angles
    has_tail = jnp.isfinite(value)
    theta, log_above = jnp.where(has_tail, theta, lo), jnp.where(has_tail, value, 0)
    tail = summarise_from_edge(dim, kappa, Angles(theta, hi))
    shift_below, shift_above = (_tail(whole, x)[1] for x in (Angles(lo, theta), tail.angles))
    # The smaller tail's shift is the more accurate, and the two integrals of c·f sum to 0.
    odds = expm1(jnp.minimum(-log_above, 1))
    by_kappa = jnp.where(odds < 1, -odds * shift_below, shift_above)
    by_lo, by_hi = _density(whole, lo), -expm1(log_above) * _density(tail, hi)
    tangent = by_kappa * d_kappa + by_lo * d_lo + by_hi * d_hi - _density(tail, theta) * d_theta
    return value, jnp.where(has_tail, tangent, 0)


def _bisect(dim: int, level: Level, kappa: Array, angles: Angles) -> Array:
    """The angle at this level, in any dimension.

    We bisect the floats themselves, whose bits are in the same order as their values, and so end
    between two neighbours whatever the distribution. Newton's method can stall here: far from the
    axis the density is not log-concave.
    """
    summary, (lo, hi), u = summarise(dim, kappa, angles), angles, level.below
    lower = u <= 0.5
    target, width = log(positive_or_one(jnp.minimum(*level))), jnp.finfo(u.dtype).bits

    def halve(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        left, right = bracket
        middle = left + ((right - left) >> 1)
        theta = lax.bitcast_convert_type(middle, u.dtype)
        # The smaller tail is the one to compare, since the larger would round to 1.
        part = Angles(jnp.where(lower, lo, theta), jnp.where(lower, theta, hi))
        log_tail = _tail(summary, part)[0]
        is_short = jnp.where(lower, log_tail < target, log_tail > target)
        return jnp.where(is_short, middle, left), jnp.where(is_short, right, middle)

    # The zero gives the ends the sharding of every argument, as the loop's results will have.
    zero = 0 * (u + kappa + lo + hi)
    ends = tuple(lax.bitcast_convert_type(abs(x + zero), f"int{width}") for x in angles)
    return lax.bitcast_convert_type(lax.fori_loop(0, width - 1, halve, ends)[1], u.dtype)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def quantile(dim: int, level: Level, kappa: Array, angles: Angles) -> Array:
    """The angle whose CDF is `level.below`."""
    solve = fisher.quantile_no_grad if dim == 3 else functools.partial(_bisect, dim)
    theta = jnp.where(is_positive(level.above), solve(level, kappa, angles), angles.hi)
    return jnp.where(is_positive(level.below) & angles.have_width, theta, angles.lo)


def _fraction_of_thin_band(dim: int, level: Level, edge: Array) -> Array:
    """How far across a band the quantile lies, as the band shrinks to this edge.

    The density is flat across it, except at a pole, where it is a power of the distance.
    """

    def root(x: Array) -> Array:
        return jnp.where(is_positive(x), exp(log(positive_or_one(x)) / (dim - 1.0)), 0)

    u, rest = level
    at_far_pole = (edge >= math.pi) & is_positive(u)
    return jnp.where(is_positive(edge), jnp.where(at_far_pole, 1 - root(rest), u), root(u))


@quantile.defjvp
def _quantile_jvp(
    dim: int, primals: tuple[Level, Array, Angles], tangents: tuple[Level, Array, Angles]
) -> tuple[Array, Array]:
    (level, kappa, angles), ((d_u, _), _, (d_lo, d_hi)) = primals, tangents
    theta, summary = quantile(dim, *primals), summarise(dim, kappa, angles)
    density = _density(summary, theta)
    reciprocal = jnp.where(is_positive(density), divide(1.0, positive_or_one(density)), 0)
    inside = is_positive(jnp.minimum(*level)) & angles.have_width
    by_parameters = -_at_fixed_angle(summary, theta, tangents[1:]) * jnp.where(
        inside, reciprocal, 0
    )
    fraction = _fraction_of_thin_band(dim, level, angles.hi)
    by_end = jnp.where(inside, 0, 1 - fraction) * d_lo + jnp.where(inside, 0, fraction) * d_hi
    return theta, jnp.where(angles.have_width, reciprocal, 0) * d_u + by_parameters + by_end
