"""An angle drawn from a band, and its implicit derivatives.

Holding the level u = CDF(θ) fixed while the band's ends move gives, for the density f,

    dθ = u·f(hi)/f(θ)·dhi + (1 − u)·f(lo)/f(θ)·dlo + du/f(θ).

This is the implicit reparameterisation of Figurnov, Mohamed and Mnih (NeurIPS 2018). It asks
nothing of how θ was found, so one rule serves all three methods.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcone._angle.band import Band, make_band_no_grad
from jaxcone._angle.density import log_fraction
from jaxcone._angle.distribution import Polar
from jaxcone._angle.steep import make_rim, make_steep_band
from jaxcone._math.derivatives import with_gradient, with_log_gradient, with_power_gradient
from jaxcone._math.floats import divide, is_positive, positive_or_one
from jaxcone._math.logarithms import exp, expm1, log
from jaxcone._math.trigonometry import sincos_0_to_pi
from jaxcone._random.uniforms import Level


class Draw(NamedTuple):
    """An angle as a solver finds it.

    No field has a gradient until `differentiable` gives it one.
    """

    polar: Polar
    level: Level
    deviance: Array
    # The solver supplies ∂θ/∂lo and ∂θ/∂hi at a fixed level, since only it has the deviances from
    # which they are accurate.
    by_lo: Array
    by_hi: Array


def locate(band: Band[int], level: Level, inward: Array, deviance: Array) -> Draw:
    """The draw of this deviance, toward `lo` where `inward` and toward `hi` elsewhere."""
    mode = band.mode
    deviance = jnp.minimum(deviance, jnp.where(inward, band.inner.deviance, band.outer.deviance))
    ratio = exp(-deviance / 2)
    sin, cos = mode.sin * ratio, mode.cos_at(deviance)

    # Near the mode, a step from it rounds better than the arctangent of the sine and cosine.
    near = deviance < 0.5
    step_sin = divide(-mode.sin * expm1(-deviance), positive_or_one(cos + mode.cos * ratio))
    step_cos = cos * mode.cos + sin * mode.sin
    cos = jnp.where(inward, cos, -cos)
    turn = jnp.arctan2(jnp.where(near, step_sin, sin), jnp.where(near, step_cos, cos))
    angle = jnp.where(near, mode.angle + jnp.where(inward, -turn, turn), turn)

    def derivative(weight: Array, edge_deviance: Array) -> Array:
        return exp(log(weight) + (band.dim - 2) / 2 * (deviance - edge_deviance))

    return Draw(
        Polar(jnp.clip(angle, band.lo, band.hi), sin, cos),
        level,
        deviance,
        by_lo=derivative(level.above, band.inner.deviance),
        by_hi=derivative(level.below, band.outer.deviance),
    )


_Inputs = tuple[Draw, Array, Array, Array | None]


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def differentiable(dim: int, draw: Draw, lo: Array, hi: Array, u: Array | None) -> Polar:
    """The drawn angle as a function of the band's ends and, unless it is None, of its level."""
    return draw.polar


@differentiable.defjvp
def _differentiable_jvp(dim: int, primals: _Inputs, tangents: _Inputs) -> tuple[Polar, Polar]:
    draw, lo, hi, u = primals
    _, d_lo, d_hi, d_u = tangents
    polar = differentiable(dim, draw, lo, hi, u)
    below, above = draw.level
    if u is not None:
        below, above = with_gradient(below, u), with_gradient(above, -u)

    # In a steep band, f(θ) is the density on the rim of the cap at θ, times that cap's area over
    # the band's. Neither factor holds a huge power, whose derivatives would cancel.
    steep = make_steep_band(dim, lo, hi)
    share = jnp.where(steep.at_lo, above, below)
    log_cap = log(positive_or_one(steep.hole + share * (1 - steep.hole)))
    log_reciprocal = -make_rim(dim, polar.sin, polar.cos).log_density - log_cap

    def derivative(value: Array, weight: Array, edge: Array, is_peak: Array) -> Array:
        log_weight = log(positive_or_one(weight))
        scaled = with_power_gradient(
            value, log_weight, sincos_0_to_pi(edge)[0], polar.sin, dim - 2.0
        )
        at_peak = with_log_gradient(value, log_weight + steep.near.log_density + log_reciprocal)
        return jnp.where(is_positive(weight), jnp.where(is_peak, at_peak, scaled), 0)

    d_angle = derivative(draw.by_lo, above, lo, steep.at_lo) * d_lo
    d_angle += derivative(draw.by_hi, below, hi, steep.at_hi) * d_hi
    if d_u is not None:
        by_u = _reciprocal_density(dim, draw, polar, lo, hi)
        if_steep = with_log_gradient(by_u, log(1 - steep.hole) + log_reciprocal)
        d_angle += jnp.where(steep.applies, if_steep, by_u) * d_u
    return polar, Polar(d_angle, polar.cos * d_angle, -polar.sin * d_angle)


def _reciprocal_density(dim: int, draw: Draw, polar: Polar, lo: Array, hi: Array) -> Array:
    """1/f(θ), or 0 where f(θ) is 0 and the quantile's derivative is infinite."""
    band = make_band_no_grad(dim, lo, hi)
    value = exp(log(band.spread * band.mode.sin) + (dim - 2) / 2 * draw.deviance)
    usable = jnp.isfinite(value) & (is_positive(draw.polar.sin) | (dim == 2))
    value = lax.stop_gradient(jnp.where(usable, value, 0))
    one = jnp.ones_like(polar.sin)
    return with_power_gradient(value, log_fraction(dim, lo, hi), polar.sin, one, 2.0 - dim)
