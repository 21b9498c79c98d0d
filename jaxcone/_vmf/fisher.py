"""Three dimensions, where cos θ is a truncated exponential and its quantile has a closed form."""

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
    """The level, under the uniform distribution, of the angle that has this level under ours."""
    lo, hi = angles
    # The log density falls by κ·(cos lo − cos hi) across the band. As a product of sines, that does
    # not cancel in a thin one.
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
    return Level(with_gradient(below, formula), jnp.where(decay < 30, above, 1 - below))


def _hypot(x: Array, y: Array) -> Array:
    """√(x² + y²) for x, y ≥ 0, whose squares may underflow."""
    larger = jnp.maximum(x, y)
    return larger * jnp.sqrt(1 + divide(jnp.minimum(x, y), positive_or_one(larger)) ** 2)


def quantile_no_grad(level: Level, concentration: Array, angles: Angles) -> Array:
    """The angle at this level, with the relative accuracy of both tails.

    In the distribution of Fisher (1953), sin²(θ/2) is a truncated exponential, so the fraction of
    the band that it has crossed has a closed form. Far in a tail that fraction underflows though θ
    does not, so only its square root is formed.
    """
    (u, rest), (lo, hi) = level, angles
    sines = [sincos_0_to_pi(x)[0] for x in ((hi + lo) / 2, (hi - lo) / 2)]
    decay = jnp.maximum(2 * concentration * sines[0] * sines[1], 1e-20)
    reach = -expm1(-decay)
    lost = jnp.maximum(u * reach, 1e-20)
    far = -log(jnp.maximum(rest + u * exp(-decay), tiny(u)))
    stretch = divide(jnp.where(lost > 0.5, far, -log1p(-jnp.minimum(lost, 0.5))), lost)
    below = jnp.sqrt(u) * jnp.sqrt(stretch * divide(reach, decay))
    # Beyond this decay no level short of 1 comes near the far edge, so 1 − below² does not cancel.
    steepest = 60
    above = divide(log1p(rest * expm1(jnp.minimum(decay, steepest))), decay)
    above = jnp.sqrt(jnp.where(decay < steepest, above, jnp.maximum(1 - below**2, 0)))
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
