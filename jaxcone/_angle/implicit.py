"""What the sampler asks of a distribution of the angle, and the implicit derivatives of a draw.

Holding the level u = CDF(θ) fixed while the band's ends move gives, for the density f,

    dθ = u·f(hi)/f(θ)·dhi + (1 − u)·f(lo)/f(θ)·dlo + du/f(θ).

This is the implicit reparameterisation of Figurnov, Mohamed and Mnih (NeurIPS 2018). It asks
nothing of how θ was found, so one rule serves all three methods.
"""

import functools
from typing import NamedTuple, Protocol, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcone._angle.band import Band, make_band_no_grad
from jaxcone._angle.density import log_fraction, make_rim, make_steep_band
from jaxcone._math.derivatives import (
    differentiated_as,
    with_gradient,
    with_log_gradient,
    with_power_gradient,
)
from jaxcone._math.floats import divide, is_positive, positive_or_one
from jaxcone._math.logarithms import exp, expm1, log
from jaxcone._math.random import Level, Stream
from jaxcone._math.trigonometry import sincos_0_to_pi

Precomputed = TypeVar("Precomputed")


class Polar(NamedTuple):
    """An angle with its sine and cosine. Whichever of them goes unused is never computed."""

    angle: Array
    sin: Array
    cos: Array


class AngleDistribution(Protocol[Precomputed]):
    """A pytree of parameters, each a number for each row."""

    @property
    def iterates(self) -> bool:
        """Whether a draw runs a loop, and so costs too much to be repeated."""

    def precompute(self, dim: int) -> Precomputed:
        """All that can be found before a random number is seen, as a pytree with no gradient."""

    def draw(self, precomputed: Precomputed, stream: Stream) -> Polar:
        """An angle for each row of the stream, differentiable in the parameters."""


class FixedAngle(NamedTuple):
    """The distribution on a rim."""

    angle: Array

    @property
    def iterates(self) -> bool:
        return False

    def precompute(self, dim: int) -> None:
        return None

    def draw(self, precomputed: None, stream: Stream) -> Polar:
        return Polar(self.angle, *sincos_0_to_pi(self.angle))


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
    (draw, lo, hi, u), (_, d_lo, d_hi, d_u) = primals, tangents
    polar = differentiable(dim, draw, lo, hi, u)
    by_u = None if u is None else _reciprocal_density_no_grad(dim, draw, lo, hi)
    by_lo = jnp.where(is_positive(draw.level.above), draw.by_lo, 0)
    slopes = _Slopes(by_lo, jnp.where(is_positive(draw.level.below), draw.by_hi, 0), by_u)
    smooth = differentiated_as(lambda slopes, *_: slopes, functools.partial(_smooth_slopes, dim))
    by_lo, by_hi, by_u = smooth(slopes, draw.level, polar, lo, hi, u)
    d_angle = by_lo * d_lo + by_hi * d_hi
    if by_u is not None and d_u is not None:
        d_angle += by_u * d_u
    return polar, Polar(d_angle, polar.cos * d_angle, -polar.sin * d_angle)


def _reciprocal_density_no_grad(dim: int, draw: Draw, lo: Array, hi: Array) -> Array:
    """1/f(θ), or 0 where f(θ) is 0 and the quantile's derivative is infinite."""
    band = make_band_no_grad(dim, lo, hi)
    value = exp(log(band.relative_area * band.mode.sin) + (dim - 2) / 2 * draw.deviance)
    usable = jnp.isfinite(value) & (is_positive(draw.polar.sin) | (dim == 2))
    return lax.stop_gradient(jnp.where(usable, value, 0))


class _Slopes(NamedTuple):
    """The angle's derivatives in the band's ends, and in its level if that is an input."""

    by_lo: Array
    by_hi: Array
    by_u: Array | None


def _smooth_slopes(
    dim: int, slopes: _Slopes, level: Level, polar: Polar, lo: Array, hi: Array, u: Array | None
) -> _Slopes:
    """The same slopes, with the derivatives that a second derivative of the angle needs."""
    below, above = level if u is None else map(with_gradient, level, (u, -u))
    # In a steep band, f(θ) is the density on the rim of the cap at θ, times that cap's area over
    # the band's. Neither factor holds a huge power, whose derivatives would cancel.
    steep = make_steep_band(dim, lo, hi)
    share = jnp.where(steep.at_lo, above, below)
    log_cap = log(positive_or_one(steep.hole + share * (1 - steep.hole)))
    log_reciprocal = -make_rim(dim, polar.sin, polar.cos).log_density - log_cap

    def by_edge(value: Array, weight: Array, edge: Array, is_peak: Array) -> Array:
        log_weight = log(positive_or_one(weight))
        scaled = with_power_gradient(
            value, log_weight, sincos_0_to_pi(edge)[0], polar.sin, dim - 2.0
        )
        at_peak = with_log_gradient(value, log_weight + steep.near.log_density + log_reciprocal)
        return jnp.where(is_positive(weight), jnp.where(is_peak, at_peak, scaled), 0)

    if (by_u := slopes.by_u) is not None:
        one = jnp.ones_like(polar.sin)
        by_u = jnp.where(
            steep.applies,
            with_log_gradient(by_u, log(1 - steep.hole) + log_reciprocal),
            with_power_gradient(by_u, log_fraction(dim, lo, hi), polar.sin, one, 2.0 - dim),
        )
    by_lo = by_edge(slopes.by_lo, above, lo, steep.at_lo)
    return _Slopes(by_lo, by_edge(slopes.by_hi, below, hi, steep.at_hi), by_u)
