"""The "inverse" method: the quantile of the angle, from a fitted guess and Newton's method."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from jaxcone._angle.band import Band, Mode, pole_drop
from jaxcone._angle.fits import Dims, cap_factor, guess_depth, hemisphere_factor
from jaxcone._angle.implicit import Draw, locate
from jaxcone._angle.law import Polar
from jaxcone._math.floats import divide, is_double, positive_or_one
from jaxcone._math.logarithms import log
from jaxcone._math.trigonometry import sincos
from jaxcone._random.uniforms import Level


def solve_drop(dim: Dims, mode: Mode, rarity: Array) -> Array:
    """The drop d whose tail is e^(−rarity) of the mode's:  a·d − log(H(d)/H(0)) = rarity."""
    a = (dim - 1) / 2
    rarity = jnp.minimum(rarity, a * pole_drop(rarity) + 30)
    mode_depth = jnp.minimum(-2 * log(mode.sin), pole_drop(rarity))
    # Near the equator the sine has rounded the depth away, and a series is enough for a guess.
    mode_depth = jnp.where(mode.cos < 0.1, mode.cos**2 * (1 + mode.cos**2 / 2), mode_depth)
    mode_rarity = a * mode_depth + log(hemisphere_factor(dim) / mode.factor)
    drop = guess_depth(dim, jnp.maximum(mode_rarity + rarity, 0)) - mode_depth
    # d(drop)/d(rarity) = cos·H/a rises from the mode's value to 1/a. Deep in a tail these
    # bounds are far tighter than the guess, which is a difference of two large depths.
    drop = jnp.clip(drop, rarity * (mode.cos * mode.factor / a), rarity / a)
    for _ in range(2 if is_double(rarity) else 1):
        cos = mode.cos_at(drop)
        factor = cap_factor(dim, cos)
        excess = a * drop - rarity - log(divide(factor, mode.factor))
        drop = jnp.maximum(drop - excess * cos * factor / a, 0)
    return drop


def invert_with(solve: Callable[[Array], Array], band: Band, level: Level) -> Draw:
    """Pick the side of the mode that holds `level`, and `solve` for the drop of its rarity."""
    mode, mass = band.mode, band.mass
    inward = mode.at_hi | (~mode.at_lo & (level.below * mass < 1 - band.inner.tail))
    tail = jnp.where(
        inward, band.inner.tail + level.below * mass, band.outer.tail + level.above * mass
    )
    drop = solve(jnp.maximum(-log(tail), 0))
    return locate(band, level, inward, jnp.where(tail < 1, drop, 0))


def _on_circle(band: Band, level: Level) -> Draw:
    """In two dimensions the angle is uniform."""
    lo, hi = band.lo, band.hi
    angle = jnp.minimum(lo + level.below * (hi - lo), hi)
    polar = Polar(angle, *sincos(angle))
    return Draw(polar, level, jnp.zeros_like(angle), lo_slope=level.above, hi_slope=level.below)


def _on_globe(band: Band, level: Level) -> Draw:
    """In three dimensions sin²(θ/2) and cos²(θ/2) are uniform."""
    lo, hi = band.lo, band.hi
    (sin_lo, cos_lo), (sin_hi, cos_hi) = sincos(lo / 2), sincos(hi / 2)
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
        drop=band.mode.drop(angle),
        lo_slope=level.above * sin_ratio / roots,
        hi_slope=level.below * cos_ratio / roots,
    )


def invert(band: Band, level: Level) -> Draw:
    """The angle whose CDF in the band is `level`."""
    if band.dim <= 3:
        return (_on_circle if band.dim == 2 else _on_globe)(band, level)
    return invert_with(lambda rarity: solve_drop(band.dim, band.mode, rarity), band, level)
