"""A band of angles lo ≤ θ ≤ hi, described relative to the mode of its density sin^(dim−2) θ.

The mode is the point of the band nearest the equator. Any other point is given by its side of the
mode and its unit *deviance* d = −log(sin²θ / sin²mode) ≥ 0, so that the density is
∝ exp(−(dim − 2)·d/2). Deviances neither underflow in narrow cones nor round away in high
dimensions, as angles and areas do. Nothing here is differentiated.
"""

import math
from typing import Generic, NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcone._angle.fits import DimOrSweep, cap_factor
from jaxcone._math.floats import divide, is_double, positive_or_one, tiny
from jaxcone._math.logarithms import exp, expm1, log, log1p
from jaxcone._math.traces import traced_once
from jaxcone._math.trigonometry import past_quarter_turns, sincos_0_to_pi

D = TypeVar("D", bound=DimOrSweep)
# A band whose `mass` is below this is thin: the difference of its two caps would cancel.
THIN = 0.3


def pole_deviance(x: Array) -> float:
    """A finite deviance that stands for a pole: exp(−deviance/2) is exactly 0 in x's dtype."""
    return -4 * math.log(tiny(x))


def sine_loss(sin: Array, cos: Array, offset: Array) -> Array:
    """1 − sin θ / sin mode, `offset` radians poleward of a mode with this sine and |cosine|."""
    half_sin, half_cos = sincos_0_to_pi(offset / 2)
    return jnp.minimum(2 * half_sin * (divide(cos * half_cos, positive_or_one(sin)) + half_sin), 1)


def deviance_at_offset(sin: Array, cos: Array, offset: Array) -> Array:
    return jnp.minimum(-2 * log1p(-sine_loss(sin, cos, offset)), pole_deviance(offset))


class Mode(NamedTuple):
    """Where a band's density peaks."""

    angle: Array
    sin: Array
    # The cosine has no sign, since the density is symmetric about the equator.
    cos: Array
    # The mode is `hi` if the band lies wholly on the axis's side of the equator.
    at_hi: Array
    # The mode is `lo` if the band lies wholly on the far side.
    at_lo: Array
    # The mode's cap factor H(cos), from `fits`, is stored because every tail is divided by it.
    factor: Array

    def offset(self, theta: Array) -> Array:
        """theta − mode, measured from the true equator where the band crosses it."""
        from_equator = past_quarter_turns(theta, jnp.ones_like(theta))
        return jnp.where(self.at_hi | self.at_lo, theta - self.angle, from_equator)

    def deviance(self, theta: Array) -> Array:
        """The deviance of an angle inside the band."""
        ratio = divide(sincos_0_to_pi(theta)[0], positive_or_one(self.sin))
        near = deviance_at_offset(self.sin, self.cos, abs(self.offset(theta)))
        far = jnp.minimum(-2 * log(ratio), pole_deviance(theta))
        return jnp.where(ratio > 0.6, near, far)

    def cos_at(self, deviance: Array) -> Array:
        """|cos θ| at a deviance."""
        return jnp.sqrt(self.cos * self.cos - self.sin * self.sin * expm1(-deviance))


class Edge(NamedTuple):
    """One end of a band."""

    # A thin band is integrated in offsets from the mode, which reach this many radians at the edge.
    span: Array
    deviance: Array
    # The tail is the area between the edge and the nearer pole, over the same area for the mode.
    tail: Array


class Band(NamedTuple, Generic[D]):
    dim: D
    lo: Array
    hi: Array
    mode: Mode
    inner: Edge
    outer: Edge

    @property
    def mass(self) -> Array:
        """The band's area, in the unit of `Edge.tail`. It cancels if thin: see `relative_area`."""
        return (1 - self.inner.tail) + (1 - self.outer.tail)

    @property
    def relative_area(self) -> Array:
        """∫ (sin θ / sin mode)^(dim−2) dθ / sin mode over the band, to full relative accuracy."""
        mode, width = self.mode, self.hi - self.lo
        dim: DimOrSweep = self.dim
        # The density changes little across a thin band, so a few Gauss–Legendre nodes do.
        nodes, weights = np.polynomial.legendre.leggauss(8 if is_double(width) else 4)
        mean = jnp.zeros_like(width)
        for node, weight in zip(nodes.tolist(), weights.tolist(), strict=True):
            offset = abs((node + 1) / 2 * width - self.inner.span)
            deviance = deviance_at_offset(mode.sin, mode.cos, offset)
            mean += weight / 2 * exp(-(dim - 2) / 2 * deviance)
        thin = mean * divide(width, positive_or_one(mode.sin))
        return jnp.where(self.mass < THIN, thin, self.mass * mode.factor / (dim - 1.0))


def find_mode(dim: DimOrSweep, lo: Array, hi: Array) -> Mode:
    (sin_lo, cos_lo), (sin_hi, cos_hi) = sincos_0_to_pi(lo), sincos_0_to_pi(hi)
    at_hi, at_lo = cos_hi >= 0, cos_lo < 0
    cos = jnp.maximum(jnp.maximum(cos_hi, -cos_lo), 0)
    return Mode(
        angle=jnp.where(at_hi, hi, jnp.where(at_lo, lo, math.pi / 2)),
        sin=jnp.where(at_hi, sin_hi, jnp.where(at_lo, sin_lo, 1)),
        cos=cos,
        at_hi=at_hi,
        at_lo=at_lo,
        factor=cap_factor(dim, cos),
    )


def log_tail(dim: DimOrSweep, mode: Mode, deviance: Array, cos: Array) -> Array:
    """The log of the area poleward of a deviance whose |cos θ| is `cos`, over that of the mode."""
    return log(divide(cap_factor(dim, cos), mode.factor)) - (dim - 1) / 2 * deviance


@traced_once
def _describe(dim: DimOrSweep, lo: Array, hi: Array) -> tuple[Mode, Edge, Edge]:
    mode = find_mode(dim, lo, hi)

    def edge(theta: Array, is_mode: Array) -> Edge:
        # At angle 0 both ends are the pole. Calling one the mode gives the narrow cap's limit.
        deviance = jnp.where(is_mode, 0, mode.deviance(theta))
        factor = cap_factor(dim, abs(sincos_0_to_pi(theta)[1]))
        tail = jnp.minimum(exp(-(dim - 1) / 2 * deviance) * divide(factor, mode.factor), 1)
        return Edge(abs(mode.offset(theta)), deviance, jnp.where(deviance > 0, tail, 1))

    return mode, edge(lo, mode.at_lo), edge(hi, mode.at_hi)


def make_band_no_grad(dim: D, lo: Array, hi: Array) -> Band[D]:
    lo, hi = lax.stop_gradient((lo, hi))
    return Band(dim, lo, hi, *_describe(dim, lo, hi))
