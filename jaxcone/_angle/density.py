"""The area of a band and the density and CDF of its angle, with derivatives of every order.

Write m = dim − 2, Z for the integral of sin^m over the band and f = sin^m / Z. Every derivative
here is a multiple of f, so each rule is written with `density` and never passes through a fit.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcone._angle.band import make_band_no_grad
from jaxcone._angle.fits import DimOrSweep, hemisphere_factor
from jaxcone._angle.steep import make_steep_band
from jaxcone._math.derivatives import (
    differentiated_as,
    with_gradient,
    with_log_gradient,
    with_power_gradient,
)
from jaxcone._math.floats import divide, is_positive, positive_or_one
from jaxcone._math.logarithms import exp, log, log1p, log_on_host_or_device
from jaxcone._math.trigonometry import log_sin_0_to_pi, sincos_0_to_pi

_OfBand = tuple[DimOrSweep, Array, Array]
_OfAngle = tuple[DimOrSweep, Array, Array, Array]


def _sphere_normaliser(dim: DimOrSweep) -> Array | float:
    """1 / ∫₀^π sin^m."""
    return (dim - 1.0) * (0.5 / hemisphere_factor(dim))


def log_total_area(dim: int) -> float:
    """The log surface area of the unit sphere in `dim` dimensions, on the host."""
    return math.log(2) + dim / 2 * math.log(math.pi) - math.lgamma(dim / 2)


@jax.custom_jvp
@jax.jit
def log_fraction(dim: DimOrSweep, lo: Array, hi: Array) -> Array:
    """The log of the band's fraction of the sphere."""
    band = make_band_no_grad(dim, lo, hi)
    power = (dim - 1.0) * log_sin_0_to_pi(band.mode.angle)
    direct = power + log(_sphere_normaliser(dim) * band.spread)
    from_complement = log1p(-(band.inner.tail + band.outer.tail) / 2)
    return jnp.where(band.mass > 1, from_complement, direct)


@log_fraction.defjvp
def _log_fraction_jvp(primals: _OfBand, tangents: _OfBand) -> tuple[Array, Array]:
    (dim, lo, hi), (_, d_lo, d_hi) = primals, tangents
    at_lo, at_hi = edge_densities(dim, lo, hi)
    return log_fraction(dim, lo, hi), at_hi * d_hi - at_lo * d_lo


def log_area(dim: int, lo: Array, hi: Array) -> Array:
    return log_fraction(dim, lo, hi) + log_total_area(dim)


def sphere_log_density(dim: DimOrSweep, theta: Array) -> Array:
    """log f(theta) for the whole sphere."""
    power = (dim - 2.0) * jnp.where(dim - 2.0 > 0, log_sin_0_to_pi(theta), 0)
    return power + log_on_host_or_device(_sphere_normaliser(dim))


def sphere_density(dim: DimOrSweep, theta: Array) -> Array:
    """f(theta) for the whole sphere."""
    value = exp(sphere_log_density(dim, lax.stop_gradient(theta)))
    log_scale = jnp.zeros_like(theta) + log_on_host_or_device(_sphere_normaliser(dim))
    return with_power_gradient(
        value, log_scale, sincos_0_to_pi(theta)[0], jnp.ones_like(theta), dim - 2.0
    )


@jax.custom_jvp
def fraction(dim: DimOrSweep, lo: Array, hi: Array) -> Array:
    """The band's fraction of the sphere. Its own rule keeps the derivative right at no width."""
    return exp(log_fraction(dim, lo, hi))


@fraction.defjvp
def _fraction_jvp(primals: _OfBand, tangents: _OfBand) -> tuple[Array, Array]:
    (dim, lo, hi), (_, d_lo, d_hi) = primals, tangents
    return fraction(dim, lo, hi), sphere_density(dim, hi) * d_hi - sphere_density(dim, lo) * d_lo


@jax.jit
def log_density(dim: DimOrSweep, theta: Array, lo: Array, hi: Array) -> Array:
    """log f(theta) for theta in the band; +inf if the band has no width."""
    band = make_band_no_grad(dim, lo, hi)
    mode, sin = band.mode, sincos_0_to_pi(theta)[0]
    value = -log(band.spread) - log(mode.sin)
    value = value - (dim - 2) / 2 * mode.deviance(lax.stop_gradient(theta))
    value = jnp.where(~is_positive(sin) & is_positive(hi - lo) & (dim - 2.0 > 0), -jnp.inf, value)
    formula = (dim - 2.0) * log(positive_or_one(sin)) - log_fraction(dim, lo, hi)
    return with_gradient(value, jnp.where(jnp.isfinite(value), formula, 0))


@jax.jit
def density(dim: DimOrSweep, theta: Array, lo: Array, hi: Array) -> Array:
    """f(theta) for theta in the band; 0 where it is infinite, to keep derivatives finite."""
    value = exp(log_density(dim, *lax.stop_gradient((theta, lo, hi))))
    finite = jnp.isfinite(value)
    band = make_band_no_grad(dim, lo, hi)
    log_peak = jnp.where(finite, -log(band.spread * band.mode.sin), 0)
    log_peak = with_gradient(log_peak, -log_fraction(dim, lo, hi))
    value = jnp.where(finite, value, 0)
    return with_power_gradient(value, log_peak, sincos_0_to_pi(theta)[0], band.mode.sin, dim - 2.0)


def edge_densities(dim: DimOrSweep, lo: Array, hi: Array) -> tuple[Array, Array]:
    """f(lo) and f(hi), whose derivatives do not cancel as the edge and the band move together."""

    def plain(dim: DimOrSweep, lo: Array, hi: Array) -> tuple[Array, Array]:
        return density(dim, lo, lo, hi), density(dim, hi, lo, hi)

    def uncancelled(dim: DimOrSweep, lo: Array, hi: Array) -> tuple[Array, Array]:
        steep, (at_lo, at_hi) = make_steep_band(dim, lo, hi), plain(dim, lo, hi)
        peak = with_log_gradient(jnp.where(steep.at_lo, at_lo, at_hi), steep.log_peak)
        return jnp.where(steep.at_lo, peak, at_lo), jnp.where(steep.at_hi, peak, at_hi)

    return differentiated_as(plain, uncancelled)(dim, lo, hi)


@jax.custom_jvp
@jax.jit
def cdf(dim: DimOrSweep, theta: Array, lo: Array, hi: Array) -> Array:
    """The fraction of the band below theta, for theta in the band."""
    whole, part = make_band_no_grad(dim, lo, hi), make_band_no_grad(dim, lo, theta)
    # The ratio is taken through the deviance, since the two log areas can be too large to subtract.
    deviance = jnp.where(part.mode.at_hi, whole.mode.deviance(theta), 0)
    below = exp(-(dim - 1) / 2 * deviance) * divide(part.spread, positive_or_one(whole.spread))
    return jnp.where(theta >= hi, 1, jnp.minimum(below, 1))


@cdf.defjvp
def _cdf_jvp(primals: _OfAngle, tangents: _OfAngle) -> tuple[Array, Array]:
    (dim, theta, lo, hi), (_, d_theta, d_lo, d_hi) = primals, tangents
    below = cdf(dim, theta, lo, hi)
    at_theta, at_lo, at_hi = (density(dim, x, lo, hi) for x in (theta, lo, hi))
    return below, at_theta * d_theta - (1 - below) * at_lo * d_lo - below * at_hi * d_hi
