"""A band whose mass is pressed against its edge nearer the equator, as it is in high dimensions.

Moving that edge changes sin^(dim−2) and the band's area by nearly the same huge factor. The density
there is their ratio, and its derivative would be the difference of the two. Here the common power
is taken out first: with the cap factor H of `fits`, the density on a cap's rim is
(dim − 1)/(sin θ·H). Only the derivatives of these formulas are used.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcone._angle.band import make_band_no_grad
from jaxcone._angle.fits import DimOrSweep
from jaxcone._math.derivatives import with_log_gradient
from jaxcone._math.floats import divide, is_double, positive_or_one
from jaxcone._math.logarithms import expm1, log
from jaxcone._math.trigonometry import sincos_0_to_pi

# Above this (dim − 1)·cos²θ, a few Gauss–Laguerre nodes give H. Below it little cancels.
_STEEP = 16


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


@jax.jit
def make_steep_band(dim: DimOrSweep, lo: Array, hi: Array) -> SteepBand:
    band = make_band_no_grad(dim, lo, hi)
    mode = band.mode
    # In a thin band the width sets the density, and nothing cancels.
    applies = ((dim - 1.0) * mode.cos**2 > _STEEP) & (band.mass > 0.3)
    ends = jnp.where(mode.at_hi, hi, lo), jnp.where(mode.at_hi, lo, hi)
    near, far = (make_rim(dim, *sincos_0_to_pi(jnp.where(applies, x, 1))) for x in ends)
    log_hole = (dim - 1.0) * (far.log_sin - near.log_sin) + log(divide(far.factor, near.factor))
    hole = with_log_gradient(
        jnp.where(applies, jnp.minimum(band.inner.tail, band.outer.tail), 0), log_hole
    )
    return SteepBand(applies & mode.at_lo, applies & mode.at_hi, near, far, hole)
