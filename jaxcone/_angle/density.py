"""The area of a band and the density and CDF of its angle, with derivatives of every order.

Write m = dim − 2, Z for the integral of sin^m over the band and f = sin^m / Z. Every derivative
here is a multiple of f, so each rule is written with `density` and never passes through a fit.

In high dimensions a band is *steep*: its mass is pressed against its edge nearer the equator.
Moving that edge changes sin^(dim−2) and the band's area by nearly the same huge factor. The density
there is their ratio, and its derivative would be the difference of the two. Here the common power
is taken out first: with the cap factor H of `fits`, the density on a cap's rim is
(dim − 1)/(sin θ·H). Only the derivatives of a `SteepBand` are used.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcone._angle.band import THIN, make_band_no_grad
from jaxcone._angle.fits import DimOrSweep, hemisphere_factor
from jaxcone._math.derivatives import (
    differentiated_as,
    with_gradient,
    with_log_gradient,
    with_power_gradient,
)
from jaxcone._math.floats import divide, is_double, is_positive, positive_or_one
from jaxcone._math.logarithms import exp, expm1, log, log1p, log_on_host_or_device
from jaxcone._math.traces import traced_once
from jaxcone._math.trigonometry import log_sin_0_to_pi, sincos_0_to_pi

# Above this (dim − 1)·cos²θ, a few Gauss–Laguerre nodes give H. Below it little cancels.
_STEEP = 16
_OfBand = tuple[DimOrSweep, Array, Array]
_OfAngle = tuple[DimOrSweep, Array, Array, Array]


class Rim(NamedTuple):
    log_sin: Array
    factor: Array

    @property
    def log_density(self) -> Array:
        """The log density on the rim of the smaller cap, but for a constant."""
        return -self.log_sin - log(self.factor)


def make_rim(dim: DimOrSweep, sin: Array, cos: Array) -> Rim:
    """H is the mean of 1/|cos| over deviances from the rim, which are exponential."""
    nodes, weights = np.polynomial.laguerre.laggauss(16 if is_double(sin) else 5)
    rate = jnp.zeros_like(sin) + (dim - 1.0) / 2
    shape = (-1,) + (1,) * rate.ndim
    deviances = nodes.astype(sin.dtype).reshape(shape) / rate[None]
    sin_squared, cos_squared = ((x * x + 0 * rate)[None] for x in (sin, cos))
    cosines = jnp.sqrt(positive_or_one(cos_squared - sin_squared * expm1(-deviances)))
    factor = divide(weights.astype(sin.dtype).reshape(shape), cosines).sum(0)
    return Rim(log(positive_or_one(sin)), factor)


class SteepBand(NamedTuple):
    # At most one of these masks is true. Where neither is, the other fields are only finite.
    at_lo: Array
    at_hi: Array
    near: Rim
    far: Rim
    # This is the smaller cap at the far edge over that at the near one.
    hole: Array

    @property
    def applies(self) -> Array:
        return self.at_lo | self.at_hi

    @property
    def log_peak(self) -> Array:
        """The log density at the near edge, but for a constant."""
        return self.near.log_density - log(1 - self.hole)

    @property
    def mean_cos(self) -> Array:
        size = divide(1.0, self.near.factor) - divide(self.hole, self.far.factor)
        return divide(jnp.where(self.at_lo, -size, size), 1 - self.hole)


@traced_once
def make_steep_band(dim: DimOrSweep, lo: Array, hi: Array) -> SteepBand:
    band = make_band_no_grad(dim, lo, hi)
    mode = band.mode
    # In a thin band the width sets the density, and nothing cancels.
    applies = ((dim - 1.0) * mode.cos**2 > _STEEP) & (band.mass > THIN)
    ends = jnp.where(mode.at_hi, hi, lo), jnp.where(mode.at_hi, lo, hi)
    near, far = (make_rim(dim, *sincos_0_to_pi(jnp.where(applies, x, 1))) for x in ends)
    log_hole = (dim - 1.0) * (far.log_sin - near.log_sin) + log(divide(far.factor, near.factor))
    hole = with_log_gradient(
        jnp.where(applies, jnp.minimum(band.inner.tail, band.outer.tail), 0), log_hole
    )
    return SteepBand(applies & mode.at_lo, applies & mode.at_hi, near, far, hole)


def _sphere_normaliser(dim: DimOrSweep) -> Array | float:
    """1 / ∫₀^π sin^m."""
    return (dim - 1.0) * (0.5 / hemisphere_factor(dim))


def log_total_area(dim: int) -> float:
    """The log surface area of the unit sphere in `dim` dimensions, on the host."""
    return math.log(2) + dim / 2 * math.log(math.pi) - math.lgamma(dim / 2)


@jax.custom_jvp
@traced_once
def log_fraction(dim: DimOrSweep, lo: Array, hi: Array) -> Array:
    """The log of the band's fraction of the sphere."""
    band = make_band_no_grad(dim, lo, hi)
    power = (dim - 1.0) * log_sin_0_to_pi(band.mode.angle)
    direct = power + log(_sphere_normaliser(dim) * band.relative_area)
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


def _sphere_density(dim: DimOrSweep, theta: Array) -> Array:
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
    return fraction(dim, lo, hi), _sphere_density(dim, hi) * d_hi - _sphere_density(dim, lo) * d_lo


@traced_once
def log_density(dim: DimOrSweep, theta: Array, lo: Array, hi: Array) -> Array:
    """log f(theta) for theta in the band; +inf if the band has no width."""
    band = make_band_no_grad(dim, lo, hi)
    mode, sin = band.mode, sincos_0_to_pi(theta)[0]
    value = -log(band.relative_area) - log(mode.sin)
    value = value - (dim - 2) / 2 * mode.deviance(lax.stop_gradient(theta))
    value = jnp.where(~is_positive(sin) & is_positive(hi - lo) & (dim - 2.0 > 0), -jnp.inf, value)
    formula = (dim - 2.0) * log(positive_or_one(sin)) - log_fraction(dim, lo, hi)
    return with_gradient(value, jnp.where(jnp.isfinite(value), formula, 0))


@traced_once
def density(dim: DimOrSweep, theta: Array, lo: Array, hi: Array) -> Array:
    """f(theta) for theta in the band; 0 where it is infinite, to keep derivatives finite."""
    value = exp(log_density(dim, *lax.stop_gradient((theta, lo, hi))))
    finite = jnp.isfinite(value)
    band = make_band_no_grad(dim, lo, hi)
    log_peak = jnp.where(finite, -log(band.relative_area * band.mode.sin), 0)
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
@traced_once
def cdf(dim: DimOrSweep, theta: Array, lo: Array, hi: Array) -> Array:
    """The fraction of the band below theta, for theta in the band."""
    whole, part = make_band_no_grad(dim, lo, hi), make_band_no_grad(dim, lo, theta)
    # The ratio is taken through the deviance, since the two log areas can be too large to subtract.
    deviance = jnp.where(part.mode.at_hi, whole.mode.deviance(theta), 0)
    below = exp(-(dim - 1) / 2 * deviance) * divide(
        part.relative_area, positive_or_one(whole.relative_area)
    )
    return jnp.where(theta >= hi, 1, jnp.minimum(below, 1))


@cdf.defjvp
def _cdf_jvp(primals: _OfAngle, tangents: _OfAngle) -> tuple[Array, Array]:
    (dim, theta, lo, hi), (_, d_theta, d_lo, d_hi) = primals, tangents
    below = cdf(dim, theta, lo, hi)
    at_theta, at_lo, at_hi = (density(dim, x, lo, hi) for x in (theta, lo, hi))
    return below, at_theta * d_theta - (1 - below) * at_lo * d_lo - below * at_hi * d_hi
