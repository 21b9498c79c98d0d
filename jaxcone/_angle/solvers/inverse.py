"""The "inverse" method: the quantile of the angle, from a fitted guess and Newton's method.

It solves for the *surprisal* −log(tail), with tails as in `Edge`.
"""

import functools
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from jaxcone._angle.band import Band, Mode, pole_deviance
from jaxcone._angle.distribution import Polar
from jaxcone._angle.fits import DimOrSweep, cap_factor, guess_depth, hemisphere_factor
from jaxcone._angle.implicit import Draw, locate
from jaxcone._math.floats import divide, is_double, positive_or_one
from jaxcone._math.logarithms import log
from jaxcone._math.random import Level
from jaxcone._math.trigonometry import sincos_0_to_pi


def solve_deviance(dim: DimOrSweep, mode: Mode, surprisal: Array) -> Array:
    """The deviance d with a·d − log(H(d)/H(0)) = surprisal."""
    a = (dim - 1) / 2
    surprisal = jnp.minimum(surprisal, a * pole_deviance(surprisal) + 30)
    mode_depth = jnp.minimum(-2 * log(mode.sin), pole_deviance(surprisal))
    # Near the equator the sine has rounded the depth away, and a series is enough for a guess.
    mode_depth = jnp.where(mode.cos < 0.1, mode.cos**2 * (1 + mode.cos**2 / 2), mode_depth)
    mode_surprisal = a * mode_depth + log(hemisphere_factor(dim) / mode.factor)
    deviance = guess_depth(dim, jnp.maximum(mode_surprisal + surprisal, 0)) - mode_depth
    # d(deviance)/d(surprisal) = cos·H/a rises from the mode's value to 1/a. Deep in a tail these
    # bounds are far tighter than the guess, which is a difference of two large depths.
    deviance = jnp.clip(deviance, surprisal * (mode.cos * mode.factor / a), surprisal / a)
    for _ in range(2 if is_double(surprisal) else 1):
        cos = mode.cos_at(deviance)
        factor = cap_factor(dim, cos)
        excess = a * deviance - surprisal - log(divide(factor, mode.factor))
        deviance = jnp.maximum(deviance - excess * cos * factor / a, 0)
    return deviance


def invert_with(solve: Callable[[Array], Array], band: Band[int], level: Level) -> Draw:
    """Pick the side of the mode that holds `level`, and `solve` for its deviance."""
    mode, mass = band.mode, band.mass
    inward = mode.at_hi | (~mode.at_lo & (level.below * mass < 1 - band.inner.tail))
    tail = jnp.where(
        inward, band.inner.tail + level.below * mass, band.outer.tail + level.above * mass
    )
    deviance = solve(jnp.maximum(-log(tail), 0))
    return locate(band, level, inward, jnp.where(tail < 1, deviance, 0))


def _on_circle(band: Band[int], level: Level) -> Draw:
    """In two dimensions the angle is uniform."""
    lo, hi = band.lo, band.hi
    angle = jnp.minimum(lo + level.below * (hi - lo), hi)
    polar = Polar(angle, *sincos_0_to_pi(angle))
    return Draw(polar, level, jnp.zeros_like(angle), by_lo=level.above, by_hi=level.below)


def _on_two_sphere(band: Band[int], level: Level) -> Draw:
    """In three dimensions sin²(θ/2) and cos²(θ/2) are uniform, by Archimedes' theorem."""
    lo, hi = band.lo, band.hi
    (sin_lo, cos_lo), (sin_hi, cos_hi) = sincos_0_to_pi(lo / 2), sincos_0_to_pi(hi / 2)
    cos_lo, cos_hi = jnp.maximum(cos_lo, 0), jnp.maximum(cos_hi, 0)
    # Factoring out the larger end keeps the squares from underflowing in narrow cones.
    sin_ratio = divide(sin_lo, positive_or_one(sin_hi))
    cos_ratio = divide(cos_hi, positive_or_one(cos_lo))
    sin_root = jnp.sqrt(level.below + level.above * sin_ratio**2)
    cos_root = jnp.sqrt(level.above + level.below * cos_ratio**2)
    sin, cos = sin_hi * sin_root, cos_lo * cos_root
    angle = jnp.clip(2 * jnp.arctan2(sin, cos), lo, hi)
    roots = positive_or_one(sin_root * cos_root)
    return Draw(
        Polar(angle, 2 * sin * cos, (cos - sin) * (cos + sin)),
        level,
        deviance=band.mode.deviance(angle),
        by_lo=level.above * sin_ratio / roots,
        by_hi=level.below * cos_ratio / roots,
    )


def invert(band: Band[int], level: Level) -> Draw:
    """The angle whose CDF in the band is `level`."""
    if band.dim <= 3:
        return (_on_circle if band.dim == 2 else _on_two_sphere)(band, level)
    return invert_with(functools.partial(solve_deviance, band.dim, band.mode), band, level)
