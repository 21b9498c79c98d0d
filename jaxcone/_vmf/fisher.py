"""Three dimensions, where cos θ is a truncated exponential and its quantile has a closed form.

This is the distribution of Fisher (1953). The log density falls by some *decay* across the band,
in proportion to the area that is crossed. So a level's share of that fall is its share of the area.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxcone._angle.band import Band, make_band_no_grad
from jaxcone._angle.implicit import Polar, differentiable
from jaxcone._angle.uniform import invert
from jaxcone._math.derivatives import with_gradient
from jaxcone._math.floats import divide, polynomial, positive_or_one, tiny
from jaxcone._math.logarithms import exp, expm1, log, log1p
from jaxcone._math.random import Level, Stream
from jaxcone._math.trigonometry import angle_from_sin_cos_no_grad, sincos_0_to_pi
from jaxcone._vectors.cone import Angles

# A smaller decay changes no value, and could make a product underflow.
_FLATTEST = 1e-20
# Beyond this decay no level short of 1 comes near the far edge, so 1 − below does not cancel.
_STEEPEST = 60


def _sines(angles: Angles) -> list[Array]:
    """Two sines whose product is (cos lo − cos hi)/2, and does not cancel in a thin band."""
    lo, hi = angles
    return [sincos_0_to_pi(x)[0] for x in ((hi + lo) / 2, (hi - lo) / 2)]


def _fall(level: Level, decay: Array) -> Array:
    """The inverse of the CDF: how far the log density has fallen at this level."""
    lost = level.below * expm1(-decay)
    far = lost < -0.5
    left = jnp.maximum(level.above + level.below * exp(-decay), tiny(decay))
    return -jnp.where(far, log(left), log1p(jnp.where(far, 0, lost)))


def _areas(level: Level, decay: Array) -> Level:
    """The fractions of the band's area below this level and above it, each accurate if small."""
    below = divide(_fall(level, decay), decay)
    above = divide(log1p(level.above * expm1(jnp.minimum(decay, _STEEPEST))), decay)
    return Level(below, jnp.where(decay < _STEEPEST, above, jnp.maximum(1 - below, 0)))


def _series(level: Level, decay: Array) -> Array:
    """The fraction below, for a small decay, from the cumulants of a coin."""
    variance, skew = level.below * level.above, level.above - level.below
    terms = (-1 / 2, skew / 6, (6 * variance - 1) / 24, skew * (1 - 12 * variance) / 120)
    return level.below + variance * decay * polynomial(terms, decay)


def _uniform_level(level: Level, concentration: Array, angles: Angles) -> Level:
    """The level, under the uniform distribution, of the angle that has this level under ours."""
    sines = _sines(angles)
    decay = 2 * concentration * sines[0] * sines[1]
    small = decay < (150 * float(jnp.finfo(decay.dtype).eps)) ** 0.2
    # The closed form's derivatives cancel as the decay vanishes.
    formula = jnp.where(
        small,
        _series(level, jnp.where(small, decay, 0)),
        _areas(level, jnp.where(small, 1, decay)).below,
    )
    below, above = _areas(level, jnp.maximum(decay, _FLATTEST))
    return Level(with_gradient(below, formula), above)


def _hypot(x: Array, y: Array) -> Array:
    """√(x² + y²) for x, y ≥ 0, whose squares may underflow."""
    larger = jnp.maximum(x, y)
    return larger * jnp.sqrt(1 + divide(jnp.minimum(x, y), positive_or_one(larger)) ** 2)


def quantile_no_grad(level: Level, concentration: Array, angles: Angles) -> Array:
    """The angle at this level, with the relative accuracy of both tails.

    sin²(θ/2) and cos²(θ/2) grow with the areas below θ and above it. Far in the lower tail that
    area underflows though θ does not, so only its square root is formed.
    """
    (lo, hi), sines = angles, _sines(angles)
    decay = jnp.maximum(2 * concentration * sines[0] * sines[1], _FLATTEST)
    # Below a level of eps² the fall is in proportion to the level, so the slope there serves.
    raised = level._replace(below=jnp.maximum(level.below, float(jnp.finfo(decay.dtype).eps) ** 2))
    slope = divide(divide(_fall(raised, decay), raised.below), decay)
    below, above = jnp.sqrt(level.below) * jnp.sqrt(slope), jnp.sqrt(_areas(raised, decay).above)
    span = jnp.sqrt(sines[0]) * jnp.sqrt(sines[1])
    sin = _hypot(sincos_0_to_pi(lo / 2)[0], span * below)
    cos = _hypot(jnp.maximum(sincos_0_to_pi(hi / 2)[1], 0), span * above)
    return jnp.clip(2 * angle_from_sin_cos_no_grad(sin, cos), lo, hi)


class FisherAngle(NamedTuple):
    """The angle's distribution in three dimensions: the uniform one, drawn at another level."""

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


def has_closed_form(dim: int) -> bool:
    return dim == 3
