"""Three dimensions, where cos θ is a truncated exponential and its quantile has a closed form."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxcone._angle.band import Band, make_band_no_grad
from jaxcone._angle.implicit import differentiable
from jaxcone._angle.law import Polar
from jaxcone._angle.solvers.inverse import invert
from jaxcone._math.derivatives import with_slope
from jaxcone._math.floats import divide, polynomial
from jaxcone._math.logarithms import exp, expm1, log, log1p
from jaxcone._math.trigonometry import sincos_0_to_pi
from jaxcone._random.stream import Stream
from jaxcone._random.uniforms import Level
from jaxcone._vectors.cone import Angles


def _area_below(level: Level, decay: Array) -> Array:
    lost = level.below * expm1(-decay)
    far = lost < -0.5
    left = level.above + level.below * exp(-decay)
    return divide(-jnp.where(far, log(left), log1p(jnp.where(far, 0, lost))), decay)


def _series(level: Level, decay: Array) -> Array:
    """`_area_below` for a small decay, from the cumulants of a coin."""
    spread, skew = level.below * level.above, level.above - level.below
    terms = (-1 / 2, skew / 6, (6 * spread - 1) / 24, skew * (1 - 12 * spread) / 120)
    return level.below + spread * decay * polynomial(terms, decay)


def _uniform_level(level: Level, concentration: Array, angles: Angles) -> Level:
    """The level, under the uniform law, of the angle that has this level under ours."""
    lo, hi = angles
    # By how much the log density falls across the band: κ·(cos lo − cos hi).
    decay = 2 * concentration * sincos_0_to_pi((hi + lo) / 2)[0] * sincos_0_to_pi((hi - lo) / 2)[0]
    small = decay < (150 * float(jnp.finfo(decay.dtype).eps)) ** 0.2
    # The closed form's derivatives cancel as the decay vanishes.
    formula = jnp.where(
        small,
        _series(level, jnp.where(small, decay, 0)),
        _area_below(level, jnp.where(small, 1, decay)),
    )
    decay = jnp.maximum(decay, 1e-20)
    below = _area_below(level, decay)
    above = divide(log1p(level.above * expm1(jnp.minimum(decay, 30))), decay)
    return Level(with_slope(below, formula), jnp.where(decay < 30, above, 1 - below))


class FisherAngle(NamedTuple):
    """The `Law` of the angle in three dimensions: the uniform one, drawn at another level."""

    concentration: Array
    angles: Angles

    @property
    def iterates(self) -> bool:
        return False

    def precompute(self, dim: int) -> Band[int]:
        return make_band_no_grad(dim, *self.angles)

    def draw(self, precomputed: Band[int], stream: Stream) -> Polar:
        level = _uniform_level(stream.level(self.concentration.dtype), *self)
        draw = invert(precomputed, lax.stop_gradient(level))
        return differentiable(precomputed.dim, draw, *self.angles, level.below)
